//! A thread that runs connections, and the commands that it takes.

use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use tokio::sync::{mpsc, oneshot};
use tokio::task::{LocalSet, spawn_local};
use tracing::Instrument;

use crate::net::active_config::ActiveConfig;
use crate::net::connection;
use crate::net::metrics::{Counts, Family};
use crate::net::worker::{Accepted, Stage, Worker};

/// How long events wait for others to share a write with.
const LOG_DELAY: Duration = Duration::from_millis(2);

pub(super) enum WorkerCommand {
    Serve(Accepted, Load),
    Reload(Arc<ActiveConfig>),
    Advance(Stage),
    /// Hands in the events so far, and answers with the counts.
    Report(oneshot::Sender<Counts>),
}

/// The thread ends when this is dropped.
pub(super) struct WorkerThread {
    pub(super) commands: mpsc::Sender<WorkerCommand>,
    connections: Arc<AtomicUsize>,
}

/// Counts one connection against its worker until it is dropped.
pub(super) struct Load(Arc<AtomicUsize>);

impl WorkerThread {
    pub(super) fn spawn(
        make_worker: impl FnOnce() -> Worker + Send + 'static,
    ) -> std::io::Result<Self> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let (commands, inbox) = mpsc::channel(256);
        std::thread::Builder::new().name("h2tap-worker".into()).spawn(move || {
            LocalSet::new().block_on(&runtime, run(Rc::new(make_worker()), inbox));
        })?;
        Ok(Self { commands, connections: Arc::default() })
    }

    pub(super) fn connections(&self) -> usize {
        self.connections.load(Relaxed)
    }

    pub(super) async fn serve(&self, accepted: Accepted) {
        self.connections.fetch_add(1, Relaxed);
        let _ = self
            .commands
            .send(WorkerCommand::Serve(accepted, Load(self.connections.clone())))
            .await;
    }
}

impl Drop for Load {
    fn drop(&mut self) {
        self.0.fetch_sub(1, Relaxed);
    }
}

/// What the diagnostics about one connection share.
pub(super) fn span(accepted: &Accepted) -> tracing::Span {
    let (conn, listener) = (accepted.conn, accepted.config.listeners[accepted.listener].name());
    let client = accepted.incoming.address.map(tracing::field::display);
    tracing::debug_span!("connection", conn, listener, client)
}

async fn run(worker: Rc<Worker>, mut inbox: mpsc::Receiver<WorkerCommand>) {
    spawn_local(flush_log(worker.clone()));
    while let Some(command) = inbox.recv().await {
        match command {
            WorkerCommand::Serve(accepted, load) => {
                let (span, worker) = (span(&accepted), worker.clone());
                let (conn, listener) =
                    (accepted.conn, &accepted.config.listeners[accepted.listener]);
                worker.shared().reporter.counters.open(conn, &listener.name);
                let serve = async move {
                    connection::serve(worker.clone(), accepted).await;
                    worker.shared().reporter.forget(conn);
                    drop(load);
                    tracing::debug!("closed");
                };
                spawn_local(serve.instrument(span));
            }
            WorkerCommand::Reload(config) => worker.reload(config),
            WorkerCommand::Advance(stage) => worker.set_stage(stage),
            WorkerCommand::Report(reply) => {
                let mut shared = worker.shared();
                let mut counts = shared.reporter.report();
                counts.add(Family::OpenStreams, [], shared.open_streams);
                let _ = reply.send(counts);
            }
        }
    }
}

async fn flush_log(worker: Rc<Worker>) {
    let has_events = worker.shared().reporter.has_events();
    loop {
        has_events.notified().await;
        tokio::time::sleep(LOG_DELAY).await;
        worker.shared().reporter.flush();
    }
}
