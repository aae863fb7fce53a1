//! Keeps TLS sessions from outliving the certificates that they were made with.
//!
//! A resumed handshake shows no certificate, so rustls verifies none. All sessions are therefore
//! forgotten when the first of their certificates expires, and the next handshake is a full one.

use std::io;
use std::sync::atomic::{AtomicI64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError};

use rustls::pki_types::UnixTime;
use rustls::{CertificateError, CommonState, HandshakeKind};

/// A rustls config, and the session cache inside it.
pub(super) trait HasSessions {
    fn with_empty_cache(&self) -> Self;
}

pub(super) struct ExpiringSessions<C>(Mutex<Arc<Cache<C>>>);

struct Cache<C> {
    config: C,
    /// In Unix seconds. A certificate that had expired by then is no part of any verified chain.
    created: i64,
    /// The earliest expiry among the peers' other certificates.
    valid_until: AtomicI64,
}

/// The config for one handshake.
pub(super) struct SessionLease<C> {
    cache: Arc<Cache<C>>,
    began: i64,
}

impl<C: HasSessions> ExpiringSessions<C> {
    pub(super) fn new(config: C) -> Self {
        Self(Mutex::new(Cache::new(config)))
    }

    pub(super) fn lease(&self) -> SessionLease<C> {
        let now = now();
        let mut cache = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if now > cache.valid_until.load(Relaxed) {
            tracing::debug!("a peer's certificate has expired, so TLS sessions are forgotten");
            *cache = Cache::new(cache.config.with_empty_cache());
        }
        SessionLease { cache: cache.clone(), began: now }
    }
}

impl<C> Cache<C> {
    fn new(config: C) -> Arc<Self> {
        Arc::new(Self { config, created: now(), valid_until: AtomicI64::new(i64::MAX) })
    }
}

impl<C> SessionLease<C> {
    pub(super) fn config(&self) -> &C {
        &self.cache.config
    }

    /// Notes when the peer's certificates expire, once the handshake has succeeded.
    ///
    /// A handshake that fails at its very end leaves a session that has not been noted, so a
    /// resumed one is checked here too.
    pub(super) fn finish(self, connection: &CommonState) -> io::Result<()> {
        tracing::debug!(
            version = connection.protocol_version().map(tracing::field::debug),
            kind = connection.handshake_kind().map(tracing::field::debug),
            group = connection
                .negotiated_key_exchange_group()
                .map(|group| tracing::field::debug(group.name())),
            alpn = connection.alpn_protocol().and_then(|name| str::from_utf8(name).ok()),
            "TLS handshake finished"
        );
        let expiries = connection.peer_certificates().into_iter().flatten().filter_map(|der| {
            Some(x509_parser::parse_x509_certificate(der).ok()?.1.validity().not_after.timestamp())
        });
        let Some(earliest) = expiries.filter(|&expiry| expiry >= self.cache.created).min() else {
            return Ok(());
        };
        self.cache.valid_until.fetch_min(earliest, Relaxed);
        if earliest < self.began && connection.handshake_kind() == Some(HandshakeKind::Resumed) {
            let error = rustls::Error::from(CertificateError::Expired);
            return Err(io::Error::new(io::ErrorKind::InvalidData, error));
        }
        Ok(())
    }
}

fn now() -> i64 {
    UnixTime::now().as_secs().cast_signed()
}
