//! The state that the connections of one worker thread share.

use std::cell::{RefCell, RefMut};
use std::rc::Rc;
use std::sync::Arc;
use std::time::Instant;

use tokio::sync::{OwnedSemaphorePermit, watch};

use super::active_config::ActiveConfig;
use super::bridge::Pool;
use super::descriptors::{Claim, Descriptors};
use super::io::Incoming;
use super::live_view::LiveView;
use super::log::{LogQueue, Reporter};
use super::memory::Budget;
use super::route_handle::RouteHandle;
use crate::bridge;
use crate::capture::Recorder;
use crate::event::{Event, Side, Sink};
use crate::relay::{self, Workspace};

/// The most that one read takes from a socket.
const READ_SIZE: usize = 128 << 10;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Stage {
    Running,
    Draining,
    /// The time for draining is up.
    Overdue,
}

pub(super) struct Accepted {
    pub(super) conn: u64,
    pub(super) incoming: Incoming,
    /// The config at the time, and the listener's index in it.
    pub(super) config: Arc<ActiveConfig>,
    pub(super) listener: usize,
    /// `None` if the connection is over the limit, and is only to be reported.
    pub(super) admission: Option<Admission>,
}

/// A client's place among the open connections, and its file descriptors.
pub(super) type Admission = (OwnedSemaphorePermit, Claim);

pub(super) struct Worker {
    shared: RefCell<WorkerState>,
    stage: watch::Sender<Stage>,
    queue: Arc<LogQueue>,
    pub(super) recorder: Option<Recorder>,
    pub(super) budget: Arc<Budget>,
}

/// Borrowed by one connection at a time, and never across an `await`.
pub(super) struct WorkerState {
    pub(super) config: Arc<ActiveConfig>,
    /// By listener and route. The thread has its own, so that streams count references without
    /// atomics.
    options: Vec<Vec<Rc<relay::Options>>>,
    pub(super) buffer: Vec<u8>,
    pub(super) space: Workspace,
    pub(super) bridge_space: bridge::BridgeBuffers,
    pub(super) pool: Pool,
    pub(super) reporter: Reporter,
    pub(super) open_streams: u64,
}

impl WorkerState {
    pub(super) fn options(&self, route: &RouteHandle) -> Rc<relay::Options> {
        match Arc::ptr_eq(&route.config, &self.config) {
            true => self.options[route.listener_index][route.route_index].clone(),
            false => Rc::new(route.get().options.clone()),
        }
    }

    #[inline]
    pub(super) fn context(&mut self, now: Instant) -> relay::Context<'_> {
        relay::Context { now, space: &mut self.space, sink: &mut self.reporter }
    }
}

impl Worker {
    pub(super) fn new(
        config: Arc<ActiveConfig>,
        queue: Arc<LogQueue>,
        live_view: Option<Arc<dyn LiveView>>,
        recorder: Option<Recorder>,
        budget: Arc<Budget>,
        descriptors: Arc<Descriptors>,
    ) -> Self {
        let shared = WorkerState {
            options: copy_options(&config),
            buffer: vec![0; READ_SIZE],
            space: Workspace::default(),
            bridge_space: bridge::BridgeBuffers::default(),
            pool: Pool::new(descriptors),
            reporter: Reporter::new(&config, queue.clone(), live_view),
            open_streams: 0,
            config,
        };
        Self {
            shared: RefCell::new(shared),
            stage: watch::Sender::new(Stage::Running),
            queue,
            recorder,
            budget,
        }
    }

    #[inline]
    pub(super) fn shared(&self) -> RefMut<'_, WorkerState> {
        let mut shared = self.shared.borrow_mut();
        // Only a connection that panicked leaves bytes here, and they must not reach another.
        Side::BOTH.into_iter().for_each(|side| shared.space.out[side].clear());
        shared.bridge_space.frames.clear();
        shared.bridge_space.bytes.clear();
        shared
    }

    pub(super) fn stage(&self) -> watch::Receiver<Stage> {
        self.stage.subscribe()
    }

    pub(super) fn set_stage(&self, stage: Stage) {
        self.stage.send_replace(stage);
    }

    pub(super) fn reload(&self, config: Arc<ActiveConfig>) {
        let mut shared = self.shared();
        shared.options = copy_options(&config);
        shared.reporter.reload(&config);
        shared.config = config;
        // Wakes the idle connections too, since they may have to drain.
        self.stage.send_modify(|_| {});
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
}

fn copy_options(config: &ActiveConfig) -> Vec<Vec<Rc<relay::Options>>> {
    let listeners = config.listeners.iter().map(|listener| listener.routes.iter());
    listeners.map(|routes| routes.map(|route| Rc::new(route.options.clone())).collect()).collect()
}
