//! A TCP or Unix socket on which a proxy's listener accepts.

use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::Path;
use std::task::{Context, Poll, ready};

use socket2::{Domain, SockAddr, SockRef, Type};
use tokio::net::{TcpListener, TcpStream, UnixListener, UnixStream};

use super::listener::listen;
use super::socket::Socket;
use crate::config::ListenAddress;
use crate::net::error::StartError;

pub(in crate::net) struct ListenSocket {
    listener: Bound,
    /// With the port that the system chose.
    pub(in crate::net) address: ListenAddress,
}

enum Bound {
    Tcp(TcpListener),
    /// With the inode of its file.
    Unix(UnixListener, u64),
}

/// A connection that belongs to no runtime yet, so that any worker can take it.
pub(in crate::net) struct Incoming {
    socket: socket2::Socket,
    /// `None` on a Unix socket.
    pub(in crate::net) address: Option<SocketAddr>,
}

impl ListenSocket {
    pub(in crate::net) fn bind(address: &ListenAddress) -> Result<Self, StartError> {
        Ok(match address {
            ListenAddress::Tcp(address) => {
                let listener = listen(*address)?;
                let address = ListenAddress::Tcp(listener.local_addr()?);
                Self { listener: Bound::Tcp(listener), address }
            }
            ListenAddress::Unix(path) => {
                let listener =
                    bind_unix(path).map_err(|error| StartError::Listen(address.clone(), error))?;
                Self { listener, address: address.clone() }
            }
        })
    }

    pub(in crate::net) fn poll_accept(&self, cx: &mut Context<'_>) -> Poll<io::Result<Incoming>> {
        Poll::Ready(Ok(match &self.listener {
            Bound::Tcp(listener) => {
                let (stream, address) = ready!(listener.poll_accept(cx))?;
                Incoming { socket: stream.into_std()?.into(), address: Some(address) }
            }
            Bound::Unix(listener, _) => {
                let (stream, _) = ready!(listener.poll_accept(cx))?;
                Incoming { socket: stream.into_std()?.into(), address: None }
            }
        }))
    }

    /// Takes a connection from the kernel's queue, even if the runtime has not heard of it yet.
    pub(in crate::net) fn accept_queued(&self) -> Option<Incoming> {
        let (socket, address) = match &self.listener {
            Bound::Tcp(listener) => SockRef::from(listener).accept().ok()?,
            Bound::Unix(listener, _) => SockRef::from(listener).accept().ok()?,
        };
        socket.set_nonblocking(true).ok()?;
        Some(Incoming { socket, address: address.as_socket() })
    }
}

impl Drop for ListenSocket {
    fn drop(&mut self) {
        // Another process may have put its own socket there since.
        if let (Bound::Unix(_, inode), ListenAddress::Unix(path)) = (&self.listener, &self.address)
            && path.symlink_metadata().is_ok_and(|file| file.ino() == *inode)
        {
            let _ = std::fs::remove_file(path);
        }
    }
}

impl Incoming {
    /// `None` on a Unix socket.
    pub(in crate::net) fn local_address(&self) -> Option<SocketAddr> {
        self.socket.local_addr().ok()?.as_socket()
    }

    /// Hands the connection to this thread's runtime.
    pub(in crate::net) fn into_socket(self) -> io::Result<Socket> {
        match self.address {
            Some(_) => TcpStream::from_std(self.socket.into()).map(Socket::from),
            None => UnixStream::from_std(self.socket.into()).map(Socket::from),
        }
    }
}

/// Replaces a socket that a killed process left behind, but no other file.
fn bind_unix(path: &Path) -> io::Result<Bound> {
    if path.symlink_metadata().is_ok_and(|file| file.file_type().is_socket()) {
        let probe = socket2::Socket::new(Domain::UNIX, Type::STREAM, None)?;
        probe.set_nonblocking(true)?;
        let refusal = probe.connect(&SockAddr::unix(path)?).err();
        if refusal.is_some_and(|error| error.kind() == ErrorKind::ConnectionRefused) {
            std::fs::remove_file(path)?;
        }
    }
    Ok(Bound::Unix(UnixListener::bind(path)?, path.symlink_metadata()?.ino()))
}
