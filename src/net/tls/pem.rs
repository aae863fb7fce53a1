//! Certificates and keys from PEM files.

use std::path::Path;

use rustls::RootCertStore;
use rustls::pki_types::pem::{self, PemObject};
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::sign::CertifiedKey;

use super::error::{TlsError, in_words};
use super::provider::provider;
use crate::config::{Identity, text};

const CERTIFICATE: &str = "a certificate";
const KEY: &str = "a private key";

/// The certificates of a CA file, if there is one, for telling whether a reload has dropped any.
pub(in crate::net) struct TrustedCas(Vec<CertificateDer<'static>>);

impl TrustedCas {
    pub(in crate::net) fn read(path: Option<&Path>) -> Result<Self, TlsError> {
        Ok(Self(path.map(certificates).transpose()?.unwrap_or_default()))
    }

    pub(in crate::net) fn includes(&self, other: &Self) -> bool {
        other.0.iter().all(|ca| self.0.contains(ca))
    }
}

pub(super) fn identity(Identity { cert, key }: &Identity) -> Result<CertifiedKey, TlsError> {
    CertifiedKey::from_der(certificates(cert)?, private_key(key)?, &provider()).map_err(|error| {
        match error {
            rustls::Error::InconsistentKeys(_) => {
                TlsError::file(key, KEY, format!("it does not belong to {}", cert.display()))
            }
            rustls::Error::InvalidCertificate(_) => {
                TlsError::file(cert, CERTIFICATE, in_words(&error))
            }
            _ => TlsError::file(key, KEY, error),
        }
    })
}

pub(super) fn roots(path: &Path) -> Result<RootCertStore, TlsError> {
    let mut roots = RootCertStore::empty();
    for certificate in certificates(path)? {
        roots.add(certificate).map_err(|error| TlsError::file(path, "a CA", error))?;
    }
    Ok(roots)
}

pub(super) fn certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>, TlsError> {
    let text = read(path, CERTIFICATE)?;
    match CertificateDer::pem_slice_iter(text.as_bytes()).collect::<Result<Vec<_>, _>>() {
        Ok(chain) if chain.is_empty() => {
            Err(TlsError::file(path, CERTIFICATE, "it holds no PEM certificate"))
        }
        chain => chain.map_err(|_| TlsError::file(path, CERTIFICATE, "its PEM is damaged")),
    }
}

/// PKCS#8, PKCS#1 or SEC1.
pub(super) fn private_key(path: &Path) -> Result<PrivateKeyDer<'static>, TlsError> {
    let text = read(path, KEY)?;
    // The parser's own errors quote the file, which is secret.
    PrivateKeyDer::from_pem_slice(text.as_bytes()).map_err(|error| {
        let problem = match error {
            _ if text.contains("ENCRYPTED") => "it is encrypted; decrypt it with `openssl pkey`",
            pem::Error::NoItemsFound => "it holds no PEM private key",
            _ => "its PEM is damaged",
        };
        TlsError::file(path, KEY, problem)
    })
}

fn read(path: &Path, role: &'static str) -> Result<String, TlsError> {
    text::read(path).map_err(|error| match error {
        text::TextError::Encoding { .. } => {
            TlsError::file(path, role, "it is not PEM text; convert DER or PKCS#12 with openssl")
        }
        error => TlsError::file(path, role, error),
    })
}
