//! rustls set-ups for the listener and toward the upstream.

mod client;
mod local_ca;
mod pem;
mod server;

use std::io;
use std::path::{Path, PathBuf};
use std::sync::{Arc, LazyLock};

pub(super) use client::connector;
use rustls::crypto::{CryptoProvider, aws_lc_rs};
use rustls::{KeyLog, KeyLogFile};
pub(crate) use server::acceptor;
pub(super) use server::{check, describe};

use crate::relay::Outage;

/// The ALPN name of HTTP/2.
pub(super) const H2: &[u8] = b"h2";
pub(super) const HTTP1: &[u8] = b"http/1.1";

#[derive(Debug, thiserror::Error)]
pub(crate) enum TlsError {
    #[error("cannot use {} as {role}: {problem}", path.display())]
    File { path: PathBuf, role: &'static str, problem: String },
    #[error("`{0}` is not a valid host name")]
    Name(String),
    #[error("the system has no root certificates; give the upstream's CA with --upstream-ca")]
    NoRoots,
    #[error(
        "there is no data folder for the local CA; set XDG_DATA_HOME, or give --cert and --key"
    )]
    NoDataFolder,
    #[error("cannot make a certificate: {0}")]
    Issue(#[from] rcgen::Error),
    #[error("cannot set TLS up: {0}")]
    Rustls(#[from] rustls::Error),
}

impl TlsError {
    fn file(path: &Path, role: &'static str, problem: impl ToString) -> Self {
        Self::File { path: path.to_owned(), role, problem: problem.to_string() }
    }
}

/// The TLS error inside an I/O error, if it is one.
pub(super) fn cause(error: &io::Error) -> Option<&rustls::Error> {
    error.get_ref()?.downcast_ref()
}

/// How a failed handshake with the upstream is told to the client.
pub(super) fn outage(error: &io::Error) -> Outage {
    match cause(error) {
        Some(rustls::Error::AlertReceived(_)) => Outage::TlsAlert,
        _ => Outage::Tls,
    }
}

/// All of its cipher suites are ones that HTTP/2 allows (RFC 9113 §9.2.2).
fn provider() -> Arc<CryptoProvider> {
    Arc::new(aws_lc_rs::default_provider())
}

/// Appends to the file that SSLKEYLOGFILE names, if it names one.
fn key_log() -> Arc<dyn KeyLog> {
    static LOG: LazyLock<Arc<KeyLogFile>> = LazyLock::new(|| {
        if let Some(path) = std::env::var_os("SSLKEYLOGFILE").filter(|path| !path.is_empty()) {
            // rustls would create it readable by everyone.
            let path = Path::new(&path);
            match pem::private_file().append(true).create(true).open(path) {
                Ok(_) => tracing::warn!(
                    "SSLKEYLOGFILE is set: whoever reads {} can decrypt this traffic",
                    path.display()
                ),
                Err(error) => tracing::warn!(
                    "SSLKEYLOGFILE is set, but {} cannot be opened: {error}",
                    path.display()
                ),
            }
        }
        Arc::new(KeyLogFile::new())
    });
    LOG.clone()
}
