//! Taking connections, as far as file descriptors allow.

use std::io::ErrorKind;
use std::net::SocketAddr;
use std::time::Duration;

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::time::sleep;

use crate::net::error::StartError;

pub(crate) fn listen(address: SocketAddr) -> Result<TcpListener, StartError> {
    let bind = || {
        let socket = if address.is_ipv4() { TcpSocket::new_v4()? } else { TcpSocket::new_v6()? };
        socket.set_reuseaddr(true)?;
        socket.bind(address)?;
        socket.listen(4096)
    };
    bind().map_err(|error| StartError::Listen(address, error))
}

/// Accepts a connection, pausing while the system is short of descriptors or memory.
pub(crate) async fn accept(listener: &TcpListener) -> (TcpStream, SocketAddr) {
    let mut has_warned = false;
    loop {
        match listener.accept().await {
            Ok(accepted) => return accepted,
            Err(error)
                if matches!(
                    error.kind(),
                    ErrorKind::ConnectionAborted | ErrorKind::ConnectionReset
                ) => {}
            Err(error) => {
                if !std::mem::replace(&mut has_warned, true) {
                    tracing::warn!("accepting is paused: {error}");
                }
                sleep(Duration::from_millis(100)).await;
            }
        }
    }
}

/// Raises the limit on file descriptors as far as it goes, and divides it up. A client that is
/// accepted has one left for its upstream connection.
pub(crate) fn connections_that_fit(admin_connections: usize) -> u32 {
    let Rlimit { maximum, .. } = getrlimit(Resource::Nofile);
    let _ = setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum });
    let limit = getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX).min(1 << 24);
    let in_use = std::fs::read_dir("/dev/fd").map_or(32, Iterator::count) as u64;
    // For reloads, name lookups and the admin port.
    let spare = (8 + admin_connections as u64).min(limit / 8);
    (limit.saturating_sub(in_use + spare) / 2).max(1) as u32
}
