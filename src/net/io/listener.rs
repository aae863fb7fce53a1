//! Listening, and accepting connections.

use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::time::Duration;

use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::time::sleep;

use crate::config::ListenAddress;
use crate::net::error::StartError;

pub(crate) fn listen(address: SocketAddr) -> Result<TcpListener, StartError> {
    let bind = || {
        let socket = if address.is_ipv4() { TcpSocket::new_v4()? } else { TcpSocket::new_v6()? };
        socket.set_reuseaddr(true)?;
        socket.bind(address)?;
        socket.listen(4096)
    };
    bind().map_err(|error| StartError::Listen(ListenAddress::Tcp(address), error))
}

pub(crate) async fn accept(listener: &TcpListener) -> (TcpStream, SocketAddr) {
    until_accepted(|| listener.accept()).await
}

/// Repeats `accept` until it succeeds, pausing while the system is short of descriptors or memory.
pub(in crate::net) async fn until_accepted<T, F: Future<Output = io::Result<T>>>(
    accept: impl Fn() -> F,
) -> T {
    let mut has_warned = false;
    loop {
        match accept().await {
            Ok(accepted) => return accepted,
            Err(error)
                if matches!(
                    error.kind(),
                    ErrorKind::ConnectionAborted | ErrorKind::ConnectionReset
                ) => {}
            Err(error) => {
                if !std::mem::replace(&mut has_warned, true) {
                    tracing::warn!(%error, "accepting is paused");
                }
                sleep(Duration::from_millis(100)).await;
            }
        }
    }
}
