//! The files through which a command comes to trust the run's CA.

use std::io;
use std::path::{Path, PathBuf};

use aws_lc_rs::digest::{SHA1_FOR_LEGACY_USE_ONLY, digest};
use base64::prelude::{BASE64_STANDARD, Engine};
use rustls::RootCertStore;
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;

/// The variables with which runtimes are given a PEM file of CAs.
pub(super) const BUNDLE_VARIABLES: [&str; 11] = [
    "SSL_CERT_FILE",
    "CURL_CA_BUNDLE",
    "GIT_SSL_CAINFO",
    "REQUESTS_CA_BUNDLE",
    "GRPC_DEFAULT_SSL_ROOTS_FILE_PATH",
    "NODE_EXTRA_CA_CERTS",
    "AWS_CA_BUNDLE",
    "CARGO_HTTP_CAINFO",
    "DENO_CERT",
    "NIX_SSL_CERT_FILE",
    "PIP_CERT",
];

/// Java's usual one. The store holds nothing secret.
pub(super) const JAVA_PASSWORD: &str = "changeit";

/// What the command would have trusted without h2tap: the system's roots, and the files that its
/// variables name.
pub(super) fn usual_roots() -> Vec<CertificateDer<'static>> {
    let mut roots = rustls_native_certs::load_native_certs().certs;
    let mut files: Vec<PathBuf> =
        BUNDLE_VARIABLES.iter().filter_map(std::env::var_os).map(Into::into).collect();
    files.sort();
    files.dedup();
    roots.extend(files.iter().flat_map(|file| certificates_in(file)));
    roots.sort_by(|a, b| a[..].cmp(&b[..]));
    roots.dedup();
    roots.retain(|root| RootCertStore::empty().add(root.clone()).is_ok());
    roots
}

/// A file that cannot be read gives none, as it would in most runtimes.
pub(super) fn certificates_in(file: &Path) -> Vec<CertificateDer<'static>> {
    let text = crate::config::text::read(file).unwrap_or_default();
    CertificateDer::pem_slice_iter(text.as_bytes()).flatten().collect()
}

pub(super) fn write_pem(path: &Path, certificates: &[CertificateDer<'_>]) -> io::Result<()> {
    let mut pem = String::new();
    for certificate in certificates {
        pem.push_str("-----BEGIN CERTIFICATE-----\n");
        pem.extend(certificate.chunks(48).map(|line| BASE64_STANDARD.encode(line) + "\n"));
        pem.push_str("-----END CERTIFICATE-----\n");
    }
    std::fs::write(path, pem)
}

/// Java reads no PEM bundle, so this writes a key store in its JKS format.
pub(super) fn write_jks(path: &Path, certificates: &[CertificateDer<'_>]) -> io::Result<()> {
    const MAGIC: u32 = 0xfeed_feed;
    const VERSION: u32 = 2;
    const TRUSTED_CERTIFICATE: u32 = 2;
    /// The format puts these words between the password and the data that its checksum covers.
    const SALT: &[u8] = b"Mighty Aphrodite";

    let text = |text: &str| [&(text.len() as u16).to_be_bytes(), text.as_bytes()].concat();
    let mut store = [MAGIC, VERSION, certificates.len() as u32].map(u32::to_be_bytes).concat();
    for (number, certificate) in certificates.iter().enumerate() {
        store.extend(TRUSTED_CERTIFICATE.to_be_bytes());
        store.extend(text(&format!("ca-{number}")));
        // The time at which it was added.
        store.extend(0u64.to_be_bytes());
        store.extend(text("X.509"));
        store.extend((certificate.len() as u32).to_be_bytes());
        store.extend_from_slice(certificate);
    }
    let password: Vec<u8> = JAVA_PASSWORD.encode_utf16().flat_map(u16::to_be_bytes).collect();
    let checksum = digest(&SHA1_FOR_LEGACY_USE_ONLY, &[&password, SALT, &store].concat());
    store.extend_from_slice(checksum.as_ref());
    std::fs::write(path, store)
}
