//! Reaching a running proxy's threads.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use tokio::sync::{Semaphore, oneshot, watch};
use tokio::task::JoinSet;
use tokio::time::timeout;

use super::worker_thread::{WorkerCommand, WorkerThread, span};
use crate::capture::Recorder;
use crate::net::active_config::ActiveConfig;
use crate::net::log::LogQueue;
use crate::net::memory::Budget;
use crate::net::metrics::{Counts, Family};
use crate::net::worker::{Accepted, Stage};
use crate::relay::Outage;

/// How long the last steps of a shutdown may each take, once the time for streams is up.
const LAST_STEP: Duration = Duration::from_secs(2);

#[derive(Clone)]
pub(crate) struct Control(pub(super) Arc<Threads>);

pub(super) struct Threads {
    pub(super) workers: Vec<WorkerThread>,
    pub(super) log: Arc<LogQueue>,
    pub(super) recorder: Option<Recorder>,
    pub(super) budget: Arc<Budget>,
    pub(super) config: watch::Sender<Arc<ActiveConfig>>,
    /// Each open connection holds one permit.
    pub(super) slots: Arc<Semaphore>,
    pub(super) slot_count: u32,
    pub(super) is_draining: AtomicBool,
    /// Failed, succeeded.
    pub(super) reloads: [AtomicU64; 2],
}

impl Control {
    /// Waits until every event so far is in the log.
    pub(crate) async fn flush_log(&self) {
        self.counts().await;
        self.0.log.written().await;
    }

    pub(super) fn is_draining(&self) -> bool {
        self.0.is_draining.load(Relaxed)
    }

    pub(super) fn config(&self) -> Arc<ActiveConfig> {
        self.0.config.borrow().clone()
    }

    /// For each listener of `config`, whether all of its upstreams can be reached.
    pub(super) async fn check_upstreams(config: &Arc<ActiveConfig>) -> Vec<Result<(), Outage>> {
        let mut checks = JoinSet::new();
        for (listener, routes) in config.listeners.iter().map(|it| it.routes.len()).enumerate() {
            for route in 0..routes {
                let config = config.clone();
                checks.spawn(async move {
                    let upstream = config.listeners[listener].routes[route].upstream.as_ref()?;
                    Some((
                        listener,
                        upstream.health.check(upstream.negotiator.dialer()).await.err()?,
                    ))
                });
            }
        }
        let mut results = vec![Ok(()); config.listeners.len()];
        for (listener, outage) in checks.join_all().await.into_iter().flatten() {
            results[listener] = Err(outage);
        }
        results
    }

    /// The counts, and the gauges that only a scrape needs.
    pub(super) async fn metrics(&self) -> Counts {
        let config = self.config();
        let checks = Self::check_upstreams(&config).await;
        let mut counts = self.counts().await;
        for (listener, check) in config.listeners.iter().zip(checks) {
            let mut gauge = Counts::default();
            gauge.add(Family::UpstreamUp, [], check.is_ok().into());
            counts.merge(gauge.of_listener(listener.name.as_deref()));
        }
        let (used, limit) = self.0.budget.usage();
        counts.add(Family::Memory, [], used as u64);
        counts.add(Family::MemoryLimit, [], limit as u64);
        counts
    }

    pub(super) async fn counts(&self) -> Counts {
        let mut counts = Counts::default();
        for worker in &self.0.workers {
            let (reply, replied) = oneshot::channel();
            let _ = worker.commands.send(WorkerCommand::Report(reply)).await;
            counts.merge(replied.await.unwrap_or_default());
        }
        // The accepting loop holds one slot for the connection to come.
        let waiting = u32::from(!self.is_draining());
        counts.add(
            Family::OpenConnections,
            [],
            self.open_connections().saturating_sub(waiting).into(),
        );
        counts.add(Family::DroppedEvents, [], self.0.log.lost());
        for (result, count) in ["failed", "ok"].into_iter().zip(&self.0.reloads) {
            counts.add(Family::Reloads, [result], count.load(Relaxed));
        }
        counts
    }

    pub(super) fn open_connections(&self) -> u32 {
        self.0.slot_count - self.0.slots.available_permits() as u32
    }

    /// Gives a connection to the worker that has the fewest.
    pub(super) async fn dispatch(&self, accepted: Accepted) {
        let workers = self.0.workers.iter().enumerate();
        if let Some((number, worker)) = workers.min_by_key(|(_, worker)| worker.connections()) {
            tracing::debug!(parent: &span(&accepted), worker = number, "accepted");
            worker.serve(accepted).await;
        }
    }

    pub(super) async fn broadcast(&self, command: impl Fn() -> WorkerCommand) {
        for worker in &self.0.workers {
            let _ = worker.commands.send(command()).await;
        }
    }

    pub(super) async fn drain(&self, time_limit: Duration) {
        let began = Instant::now();
        tracing::debug!(connections = self.open_connections(), "draining");
        let all_closed = || self.0.slots.acquire_many(self.0.slot_count);
        self.broadcast(|| WorkerCommand::Advance(Stage::Draining)).await;
        if timeout(time_limit, all_closed()).await.is_err() {
            self.broadcast(|| WorkerCommand::Advance(Stage::Overdue)).await;
            let _ = timeout(LAST_STEP, all_closed()).await;
        }
        if let Some(recorder) = self.0.recorder.clone() {
            let flushed =
                tokio::task::spawn_blocking(move || recorder.flush(time_limit.max(LAST_STEP)));
            if !flushed.await.unwrap_or(false) {
                tracing::warn!(
                    "writing to the disk timed out, so the recording's last packets are lost"
                );
            }
        }
        if timeout(time_limit.saturating_sub(began.elapsed()).max(LAST_STEP), self.flush_log())
            .await
            .is_err()
        {
            tracing::warn!("the log's reader has stopped, so its last events are lost");
        }
    }
}
