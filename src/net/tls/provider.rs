//! The cryptography and the key log that both sides share.

use std::fs::OpenOptions;
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;
use std::sync::{Arc, LazyLock};

use rustls::crypto::aws_lc_rs::kx_group::{SECP256R1, SECP384R1, X25519, X25519MLKEM768};
use rustls::crypto::{CryptoProvider, aws_lc_rs};
use rustls::{KeyLog, KeyLogFile};

/// All of its cipher suites are ones that HTTP/2 allows (RFC 9113 §9.2.2).
pub(super) fn provider() -> Arc<CryptoProvider> {
    let kx_groups = vec![X25519MLKEM768, X25519, SECP256R1, SECP384R1];
    Arc::new(CryptoProvider { kx_groups, ..aws_lc_rs::default_provider() })
}

/// A rustls server chooses P-384 over X25519 and P-256 whatever the order of its list. That costs
/// most clients a round trip, and 40% of the handshake's CPU.
pub(super) fn provider_without_p384() -> Arc<CryptoProvider> {
    let mut provider = provider();
    Arc::make_mut(&mut provider).kx_groups.retain(|group| group.name() != SECP384R1.name());
    provider
}

/// Appends to the file that SSLKEYLOGFILE names, if it names one.
pub(super) fn key_log() -> Arc<dyn KeyLog> {
    static LOG: LazyLock<Arc<KeyLogFile>> = LazyLock::new(|| {
        if let Some(path) = std::env::var_os("SSLKEYLOGFILE").filter(|path| !path.is_empty()) {
            let file = Path::new(&path).display();
            // rustls would create it readable by everyone.
            match OpenOptions::new().append(true).create(true).mode(0o600).open(&path) {
                Ok(_) => {
                    tracing::warn!(%file, "SSLKEYLOGFILE is set: its readers can decrypt this traffic")
                }
                Err(error) => {
                    tracing::warn!(%file, %error, "SSLKEYLOGFILE is set, but cannot be opened")
                }
            }
        }
        Arc::new(KeyLogFile::new())
    });
    LOG.clone()
}
