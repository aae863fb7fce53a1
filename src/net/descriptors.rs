//! The limit on open files, which bounds the connections.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

/// A client's own socket, and one to its upstream.
const PER_CLIENT: u32 = 2;
const MAX_RESERVED: usize = 64;

/// Raises the limit as far as it goes. Each worker thread needs descriptors too, so this comes
/// before they start.
pub(crate) fn raise_descriptor_limit() {
    let Rlimit { maximum, .. } = getrlimit(Resource::Nofile);
    if let Err(error) = setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum }) {
        tracing::debug!(%error, "cannot raise the limit on file descriptors");
    }
}

/// The file descriptors that connections may use, shared by all threads.
pub(super) struct Descriptors {
    free: Arc<Semaphore>,
    /// Only new clients may take this many of the last ones.
    reserved: AtomicUsize,
}

/// The right to some descriptors, until it is dropped.
pub(super) type Claim = OwnedSemaphorePermit;

impl Descriptors {
    /// None are free until they are [counted](Self::count).
    pub(super) fn new() -> Arc<Self> {
        Arc::new(Self { free: Arc::new(Semaphore::new(0)), reserved: AtomicUsize::new(0) })
    }

    /// Call this once, when the threads have theirs. Returns how many clients fit.
    pub(super) fn count(&self, admin_connections: usize) -> u32 {
        let limit = getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX).min(1 << 24) as usize;
        let in_use = std::fs::read_dir("/dev/fd").map_or(32, Iterator::count);
        // For reloads, name lookups and the admin port.
        let set_aside = (8 + admin_connections).min(limit / 8);
        let free = limit.saturating_sub(in_use + set_aside).max(PER_CLIENT as usize);
        self.reserved.store((free / 4).min(MAX_RESERVED), Relaxed);
        self.free.add_permits(free);
        free as u32 / PER_CLIENT
    }

    pub(super) async fn claim_for_client(&self) -> Option<Claim> {
        self.free.clone().acquire_many_owned(PER_CLIENT).await.ok()
    }

    pub(super) fn try_claim_for_client(&self) -> Option<Claim> {
        self.free.clone().try_acquire_many_owned(PER_CLIENT).ok()
    }

    /// For an HTTP/1.1 connection that is idle, or is not the only one of its client.
    pub(super) fn try_claim_extra(&self) -> Option<Claim> {
        let is_plenty = self.free.available_permits() > self.reserved.load(Relaxed);
        is_plenty.then(|| self.free.clone().try_acquire_owned().ok())?
    }
}
