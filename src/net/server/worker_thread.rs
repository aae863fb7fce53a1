//! A thread that runs connections, and the commands that it takes.

use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{mpsc, oneshot};
use tokio::task::{LocalSet, spawn_local};

use crate::net::active_config::ActiveConfig;
use crate::net::connection;
use crate::net::metrics::{Counts, Family};
use crate::net::worker::{Accepted, Stage, Worker};

/// How long events wait for others to share a write with.
const LOG_DELAY: Duration = Duration::from_millis(2);

pub(super) enum Command {
    Serve(Accepted),
    Reload(Arc<ActiveConfig>),
    Advance(Stage),
    /// Hands in the events so far, and answers with the counts.
    Report(oneshot::Sender<Counts>),
}

/// Starts a thread, which ends when the returned sender and its clones are dropped.
pub(super) fn spawn(
    make_worker: impl FnOnce() -> Worker + Send + 'static,
) -> std::io::Result<mpsc::Sender<Command>> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let (commands, inbox) = mpsc::channel(256);
    std::thread::Builder::new().name("h2tap-worker".into()).spawn(move || {
        LocalSet::new().block_on(&runtime, run(Rc::new(make_worker()), inbox));
    })?;
    Ok(commands)
}

async fn run(worker: Rc<Worker>, mut inbox: mpsc::Receiver<Command>) {
    spawn_local(flush_log(worker.clone()));
    while let Some(command) = inbox.recv().await {
        match command {
            Command::Serve(accepted) => {
                drop(spawn_local(connection::serve(worker.clone(), accepted)))
            }
            Command::Reload(config) => worker.reload(config),
            Command::Advance(stage) => worker.set_stage(stage),
            Command::Report(reply) => {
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
