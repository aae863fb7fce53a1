//! Errors of starting and reloading.

use std::io;
use std::path::PathBuf;

use super::tls;
use super::upstream::ProxyVariableError;
use crate::config::ListenAddress;

/// Why a proxy cannot start, or cannot take a new config. Each is one line.
#[derive(Debug, thiserror::Error)]
pub(crate) enum StartError {
    #[error("cannot listen on {0}: {1}")]
    Listen(ListenAddress, io::Error),
    #[error("cannot open the log file {path}: {1}", path = .0.display())]
    Log(PathBuf, io::Error),
    #[error(transparent)]
    Tls(#[from] tls::TlsError),
    #[error(transparent)]
    Record(#[from] crate::capture::RecordError),
    #[error(transparent)]
    ParentProxy(#[from] ProxyVariableError),
    #[error("`{0}` cannot change without a restart")]
    NeedsRestart(&'static str),
    #[error("the file is empty, as after a failed write; to drop every rule, write `rule = []`")]
    BlankConfig,
    #[error("cannot start: {0}")]
    System(#[from] io::Error),
}
