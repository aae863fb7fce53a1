//! The part of the settings that a reload replaces, made ready for use.

use std::path::PathBuf;
use std::sync::Arc;

use super::error::StartError;
use super::tls;
use super::upstream::{Dialer, Health};
use crate::config::{Settings, UpstreamTls};
use crate::event::Renderer;
use crate::relay;

pub(super) struct ActiveConfig {
    pub(super) upstream_tls: UpstreamTls,
    pub(super) health: Health,
    pub(super) acceptor: Option<tls::Acceptor>,
    pub(super) dialer: Dialer,
    /// Dials for HTTP/1.1 clients, if they are let through.
    pub(super) tunnel: Option<Dialer>,
    pub(super) options: relay::Options,
    pub(super) renderer: Renderer,
}

impl ActiveConfig {
    /// Whether a connection that was made by one config may go on under the other.
    pub(super) fn has_same_upstream(&self, other: &Self) -> bool {
        self.dialer.target() == other.dialer.target()
            && self.upstream_tls == other.upstream_tls
            && self.options.rewrite == other.options.rewrite
    }

    pub(super) fn memory_limit(&self) -> usize {
        self.options.limits.memory.unwrap_or_else(super::memory::default_limit)
    }
}

/// Also returns the certificate of the local CA, if that is in use.
pub(super) fn prepare(
    settings: &Settings,
    colour: bool,
) -> Result<(Arc<ActiveConfig>, Option<PathBuf>), StartError> {
    if settings.is_file_blank {
        tracing::warn!("the config file is empty, so there are no rules");
    }
    let acceptor = settings
        .tls
        .as_ref()
        .map(|tls| tls::Acceptor::new(tls, settings.listen.ip(), settings.tunnel_http1))
        .transpose()?;
    let local_ca = acceptor.as_ref().and_then(|acceptor| acceptor.local_ca.clone());
    let dialer = |protocol| {
        Dialer::offering(
            protocol,
            settings.upstream.clone(),
            &settings.upstream_tls,
            settings.relay.limits.dial_timeout,
        )
    };
    let log = &settings.log;
    let config = ActiveConfig {
        upstream_tls: settings.upstream_tls.clone(),
        health: Health::default(),
        acceptor,
        dialer: dialer(tls::H2)?,
        tunnel: settings.tunnel_http1.then(|| dialer(tls::HTTP1)).transpose()?,
        options: settings.relay.clone(),
        renderer: Renderer {
            format: log.format,
            detail: log.detail,
            colour,
            redactor: log.redactor.clone(),
        },
    };
    Ok((Arc::new(config), local_ca))
}

/// Half a config is worse than none: with another mode, say, open connections would skip the rules.
pub(super) fn check_reloadable(old: &Settings, new: &Settings) -> Result<(), StartError> {
    if new.is_file_blank && !old.relay.policy.is_empty() {
        return Err(StartError::BlankConfig);
    }
    let kept = [
        ("listen", old.listen == new.listen),
        ("admin", old.admin == new.admin),
        ("threads", old.threads == new.threads),
        ("mode", old.relay.mode == new.relay.mode),
        ("tunnel_http1", old.tunnel_http1 == new.tunnel_http1),
        ("record", old.record == new.record),
        ("log.file", old.log.file == new.log.file),
        ("log.format", old.log.format == new.log.format),
        ("log.on_full", old.log.on_full == new.log.on_full),
    ];
    kept.into_iter()
        .find(|(_, is_kept)| !is_kept)
        .map_or(Ok(()), |(key, _)| Err(StartError::NeedsRestart(key)))
}
