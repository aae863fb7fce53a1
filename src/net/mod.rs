//! Sockets, TLS, threads and signals around the relay.
//!
//! The main thread accepts connections, serves the admin port and takes signals. Each worker
//! thread runs its connections to their end and shares nothing with the others on the way, unless
//! the live page is watching. One more thread writes the log, and another any recording.

mod admin;
mod connection;
mod control;
mod dial;
mod generation;
mod http1;
mod leg;
mod listener;
mod log;
mod metrics;
mod pump;
mod server;
mod signals;
mod socket;
pub(crate) mod tls;
mod worker;

use std::io;
use std::net::SocketAddr;
use std::path::PathBuf;

pub(crate) use admin::{Body, Spectator};
pub(crate) use control::Control;
pub(crate) use dial::{DialError, Dialer};
pub(crate) use listener::{accept, listen};
pub(crate) use server::Proxy;
pub(crate) use signals::Stop;
pub(crate) use socket::{Io, Socket, Wire};

/// Why a proxy cannot start, or cannot take a new config. Each is one line.
#[derive(Debug, thiserror::Error)]
pub(crate) enum StartError {
    #[error("cannot listen on {0}: {1}")]
    Listen(SocketAddr, io::Error),
    #[error("cannot open the log file {path}: {1}", path = .0.display())]
    Log(PathBuf, io::Error),
    #[error(transparent)]
    Tls(#[from] tls::TlsError),
    #[error(transparent)]
    Record(#[from] crate::capture::RecordError),
    #[error("`{0}` cannot change without a restart")]
    NeedsRestart(&'static str),
    #[error("the file is empty, as after a failed write; to drop every rule, write `rule = []`")]
    BlankConfig,
    #[error("cannot start: {0}")]
    System(#[from] io::Error),
}
