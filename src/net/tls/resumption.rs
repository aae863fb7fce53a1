//! Keeps TLS sessions from outliving the certificates that they were made with.
//!
//! A resumed handshake shows no certificate, so rustls verifies none. All sessions are therefore
//! forgotten when the first of their certificates expires, and the next handshake is a full one.

use std::sync::atomic::{AtomicI64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError};

use rustls::pki_types::UnixTime;
use rustls::{CommonState, HandshakeKind};

/// A rustls config, and the session cache inside it.
pub(super) trait HasSessions {
    fn with_empty_cache(&self) -> Self;
}

pub(super) struct ExpiringSessions<C>(Mutex<Arc<Cache<C>>>);

struct Cache<C> {
    config: C,
    /// The earliest expiry among the peers' certificates, in Unix seconds.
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
        let now = UnixTime::now().as_secs().cast_signed();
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
        Arc::new(Self { config, valid_until: AtomicI64::new(i64::MAX) })
    }
}

impl<C> SessionLease<C> {
    pub(super) fn config(&self) -> &C {
        &self.cache.config
    }

    /// Notes when the peer's certificates expire, once the handshake has succeeded.
    pub(super) fn finish(self, connection: &CommonState) {
        tracing::debug!(
            version = ?connection.protocol_version(),
            kind = ?connection.handshake_kind(),
            group = ?connection.negotiated_key_exchange_group().map(|group| group.name()),
            alpn = connection.alpn_protocol().and_then(|name| str::from_utf8(name).ok()),
            "TLS handshake finished"
        );
        if connection.handshake_kind() == Some(HandshakeKind::Resumed) {
            return;
        }
        let expiries = connection.peer_certificates().into_iter().flatten().filter_map(|der| {
            Some(x509_parser::parse_x509_certificate(der).ok()?.1.validity().not_after.timestamp())
        });
        // One that had already expired was no part of the verified chain.
        if let Some(earliest) = expiries.filter(|&expiry| expiry >= self.began).min() {
            self.cache.valid_until.fetch_min(earliest, Relaxed);
        }
    }
}
