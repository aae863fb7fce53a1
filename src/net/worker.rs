//! A thread that runs connections, and the state that they share.

use std::cell::{RefCell, RefMut};
use std::net::SocketAddr;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{OwnedSemaphorePermit, mpsc, oneshot, watch};
use tokio::task::LocalSet;

use super::generation::Generation;
use super::log::{Queue, Reporter};
use super::metrics::{Counts, Family};
use super::{Spectator, connection};
use crate::capture::Recorder;
use crate::event::{Event, Side, Sink};
use crate::relay::{self, Workspace};

/// The most that one read takes from a socket.
const READ_SIZE: usize = 128 << 10;

/// How long events wait for others to share a write with.
const LOG_DELAY: Duration = Duration::from_millis(2);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Stage {
    Running,
    Draining,
    /// The time for draining is up.
    Overdue,
}

pub(super) enum Command {
    Serve(Accepted),
    Reload(Arc<Generation>),
    Advance(Stage),
    /// Hands in the events so far, and answers with the counts.
    Report(oneshot::Sender<Counts>),
}

pub(super) struct Accepted {
    pub(super) conn: u64,
    pub(super) stream: std::net::TcpStream,
    pub(super) address: SocketAddr,
    /// `None` if the connection is over the limit, and is only to be reported.
    pub(super) permit: Option<OwnedSemaphorePermit>,
}

pub(super) struct Worker {
    shared: RefCell<Shared>,
    stage: watch::Sender<Stage>,
    queue: Arc<Queue>,
    pub(super) recorder: Option<Recorder>,
}

/// Borrowed by one connection at a time, and never across an `await`.
pub(super) struct Shared {
    pub(super) generation: Arc<Generation>,
    /// The thread's own copy, so that streams count references without atomics.
    pub(super) options: Rc<relay::Options>,
    pub(super) buffer: Vec<u8>,
    pub(super) space: Workspace,
    pub(super) reporter: Reporter,
    pub(super) open_streams: u64,
}

impl Worker {
    /// Starts a thread, which ends when the returned sender and its clones are dropped.
    pub(super) fn spawn(
        generation: Arc<Generation>,
        queue: Arc<Queue>,
        spectator: Option<Arc<dyn Spectator>>,
        recorder: Option<Recorder>,
    ) -> std::io::Result<mpsc::Sender<Command>> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let (commands, inbox) = mpsc::channel(256);
        std::thread::Builder::new().name("h2tap-worker".into()).spawn(move || {
            let shared = Shared {
                options: Rc::new(generation.options.clone()),
                buffer: vec![0; READ_SIZE],
                space: Workspace::default(),
                reporter: Reporter::new(&generation, queue.clone(), spectator),
                open_streams: 0,
                generation,
            };
            let worker = Self {
                shared: RefCell::new(shared),
                stage: watch::Sender::new(Stage::Running),
                queue,
                recorder,
            };
            LocalSet::new().block_on(&runtime, Rc::new(worker).run(inbox));
        })?;
        Ok(commands)
    }

    #[inline]
    pub(super) fn shared(&self) -> RefMut<'_, Shared> {
        let mut shared = self.shared.borrow_mut();
        // Only a connection that panicked leaves bytes here, and they must not reach another.
        Side::BOTH.into_iter().for_each(|side| shared.space.out[side].clear());
        shared
    }

    pub(super) fn stage(&self) -> watch::Receiver<Stage> {
        self.stage.subscribe()
    }

    pub(super) async fn log_has_room(&self) {
        self.queue.has_room().await;
    }

    /// Reports something that happens outside a relay.
    pub(super) fn emit(&self, conn: u64, event: &Event<'_>) {
        let reporter = &mut self.shared().reporter;
        reporter.begin(conn);
        reporter.emit(event);
        reporter.end();
    }

    async fn run(self: Rc<Self>, mut inbox: mpsc::Receiver<Command>) {
        tokio::task::spawn_local(self.clone().flush_log());
        while let Some(command) = inbox.recv().await {
            match command {
                Command::Serve(accepted) => {
                    drop(tokio::task::spawn_local(connection::serve(self.clone(), accepted)))
                }
                Command::Reload(generation) => {
                    let mut shared = self.shared();
                    shared.options = Rc::new(generation.options.clone());
                    shared.reporter.reload(&generation);
                    shared.generation = generation;
                }
                Command::Advance(stage) => drop(self.stage.send_replace(stage)),
                Command::Report(reply) => {
                    let mut shared = self.shared();
                    let mut counts = shared.reporter.report();
                    counts.add(Family::OpenStreams, [], shared.open_streams);
                    let _ = reply.send(counts);
                }
            }
        }
    }

    async fn flush_log(self: Rc<Self>) {
        let has_events = self.shared().reporter.has_events();
        loop {
            has_events.notified().await;
            tokio::time::sleep(LOG_DELAY).await;
            self.shared().reporter.flush();
        }
    }
}
