//! Reaching a running proxy's threads.

use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use tokio::net::TcpStream;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, oneshot, watch};
use tokio::time::timeout;

use super::worker_thread::{Command, WorkerThread, span};
use crate::capture::Recorder;
use crate::net::active_config::ActiveConfig;
use crate::net::log::Queue;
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
    pub(super) log: Arc<Queue>,
    pub(super) recorder: Option<Recorder>,
    pub(super) budget: Arc<Budget>,
    pub(super) config: watch::Sender<Arc<ActiveConfig>>,
    /// One permit for each connection that the file descriptors allow.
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

    pub(super) async fn check_upstream(&self) -> Result<(), Outage> {
        let config = self.config();
        config.health.check(&config.dialer).await
    }

    /// The counts, and the gauges that only a scrape needs.
    pub(super) async fn metrics(&self) -> Counts {
        let is_up = self.check_upstream().await.is_ok();
        let mut counts = self.counts().await;
        let (used, limit) = self.0.budget.usage();
        counts.add(Family::UpstreamUp, [], is_up.into());
        counts.add(Family::Memory, [], used as u64);
        counts.add(Family::MemoryLimit, [], limit as u64);
        counts
    }

    pub(super) async fn counts(&self) -> Counts {
        let mut counts = Counts::default();
        for worker in &self.0.workers {
            let (reply, replied) = oneshot::channel();
            let _ = worker.commands.send(Command::Report(reply)).await;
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

    pub(super) async fn dispatch(
        &self,
        conn: u64,
        stream: TcpStream,
        address: SocketAddr,
        permit: Option<OwnedSemaphorePermit>,
    ) {
        let workers = self.0.workers.iter().enumerate();
        let least_loaded = workers.min_by_key(|(_, worker)| worker.connections());
        if let (Some((number, worker)), Ok(stream)) = (least_loaded, stream.into_std()) {
            let accepted = Accepted { conn, stream, address, permit };
            tracing::debug!(parent: &span(&accepted), worker = number, "accepted");
            worker.serve(accepted).await;
        }
    }

    pub(super) async fn broadcast(&self, command: impl Fn() -> Command) {
        for worker in &self.0.workers {
            let _ = worker.commands.send(command()).await;
        }
    }

    pub(super) async fn drain(&self, time_limit: Duration) {
        let began = Instant::now();
        tracing::debug!(connections = self.open_connections(), "draining");
        let all_closed = || self.0.slots.acquire_many(self.0.slot_count);
        self.broadcast(|| Command::Advance(Stage::Draining)).await;
        if timeout(time_limit, all_closed()).await.is_err() {
            self.broadcast(|| Command::Advance(Stage::Overdue)).await;
            let _ = timeout(LAST_STEP, all_closed()).await;
        }
        if let Some(recorder) = self.0.recorder.clone() {
            let flushed =
                tokio::task::spawn_blocking(move || recorder.flush(time_limit.max(LAST_STEP)));
            if !flushed.await.unwrap_or(false) {
                tracing::warn!("the disk has stopped, so the recording's last packets are lost");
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
