//! Errors of setting TLS up, and plain words for those of a handshake.

use std::io;
use std::path::{Path, PathBuf};

use rustls::CertificateError;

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
    pub(super) fn file(path: &Path, role: &'static str, problem: impl ToString) -> Self {
        Self::File { path: path.to_owned(), role, problem: problem.to_string() }
    }
}

/// The TLS error inside an I/O error, if it is one.
pub(in crate::net) fn cause(error: &io::Error) -> Option<&rustls::Error> {
    error.get_ref()?.downcast_ref()
}

/// The text of a failed handshake's error.
pub(in crate::net) fn explain(error: &io::Error) -> String {
    cause(error).map_or_else(|| error.to_string(), in_words)
}

pub(super) fn in_words(error: &rustls::Error) -> String {
    match error {
        // rustls passes this error of webpki on without a variant of its own.
        rustls::Error::InvalidCertificate(CertificateError::Other(other))
            if other.to_string().contains("UnsupportedCertVersion") =>
        {
            "the certificate is X.509 version 1, and version 3 is needed: issue it again with a \
             subjectAltName extension"
                .into()
        }
        rustls::Error::InvalidCertificate(CertificateError::Other(other))
            if other.to_string().contains("CaUsedAsEndEntity") =>
        {
            "the certificate is self-signed, or is a CA's own".into()
        }
        rustls::Error::AlertReceived(rustls::AlertDescription::CertificateRequired) => {
            format!("{error}; give it a client certificate with --upstream-cert and --upstream-key")
        }
        _ => error.to_string(),
    }
}
