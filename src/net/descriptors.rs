//! The limit on open files, which bounds the connections.

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

/// Raises the limit as far as it goes. Each worker thread needs descriptors too, so this comes
/// before they start.
pub(crate) fn raise_descriptor_limit() {
    let Rlimit { maximum, .. } = getrlimit(Resource::Nofile);
    if let Err(error) = setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum }) {
        tracing::debug!(%error, "cannot raise the limit on file descriptors");
    }
}

/// Divides the limit up. A client that is accepted has one left for its upstream connection.
pub(super) fn connections_that_fit(admin_connections: usize) -> u32 {
    let limit = getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX).min(1 << 24);
    let in_use = std::fs::read_dir("/dev/fd").map_or(32, Iterator::count) as u64;
    // For reloads, name lookups and the admin port.
    let spare = (8 + admin_connections as u64).min(limit / 8);
    (limit.saturating_sub(in_use + spare) / 2).max(1) as u32
}
