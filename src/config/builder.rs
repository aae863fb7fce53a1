//! Settings while they are being gathered, and the checks that span several of them.

use std::net::SocketAddr;
use std::path::PathBuf;

use ipnet::IpNet;

use super::error::ConfigError;
use super::filter::FilterSettings;
use super::listen_address::ListenAddress;
use super::settings::{
    Admin, ClientAuth, Forward, Http1, Identity, ListenerTls, ProxySettings, Record,
    UpstreamProtocol, UpstreamTls,
};
use super::target::Target;
use crate::event::{Redactor, Side};
use crate::hpack::DEFAULT_TABLE_SIZE;
use crate::hpack::Field;
use crate::message::Secrets;
use crate::policy::TrustedProxies;
use crate::relay::{Encoding, Mode, Scheme};

/// Most settings go straight into `settings`. The other fields wait for [`SettingsBuilder::build`],
/// because they mean something only together.
#[derive(Clone, Debug, Default)]
pub(super) struct SettingsBuilder {
    pub(super) settings: ProxySettings,
    pub(super) is_forward: Option<bool>,
    pub(super) forward: Forward,
    pub(super) upstream_cert: Option<PathBuf>,
    pub(super) upstream_key: Option<PathBuf>,
    pub(super) certificates: Certificates,
    pub(super) cert_names: Vec<String>,
    pub(super) client_ca: Option<PathBuf>,
    pub(super) client_auth: Option<ClientCertificate>,
    pub(super) admin: Option<SocketAddr>,
    pub(super) admin_token: Option<String>,
    pub(super) forwarded: bool,
    pub(super) trusted_proxies: Vec<IpNet>,
    pub(super) filter: FilterSettings,
    pub(super) show_secrets: bool,
    pub(super) redact: Vec<String>,
    pub(super) redact_query: Vec<String>,
    pub(super) show: Vec<String>,
    /// Off while its `file` is empty.
    pub(super) record: Record,
    has_encoder_options: bool,
}

/// The choice between TLS and none, which each layer of settings makes anew.
#[derive(Clone, Debug, Default)]
pub(super) struct Certificates {
    pub(super) plaintext: Option<bool>,
    pub(super) certs: Vec<PathBuf>,
    pub(super) keys: Vec<PathBuf>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub(super) enum ClientCertificate {
    /// Refuse a client that has no certificate
    Required,
    /// Let it in, and leave the decision to rules
    Optional,
}

impl SettingsBuilder {
    /// Applies one source of settings, such as the flags, over those that came before.
    pub(super) fn layer(&mut self, assign: impl FnOnce(&mut Self)) {
        let below = std::mem::take(&mut self.certificates);
        let (upstream, is_forward) = (self.settings.upstream.take(), self.is_forward.take());
        assign(self);
        // `forward` replaces the upstream and the certificates of the layers below, and an upstream
        // replaces their `forward`.
        if self.is_forward != Some(true) {
            self.certificates.inherit(below);
            if self.settings.upstream.is_none() {
                (self.settings.upstream, self.is_forward) =
                    (upstream, self.is_forward.or(is_forward));
            }
        }
    }

    pub(super) fn encoding(&mut self, to: Side) -> &mut Encoding {
        self.has_encoder_options = true;
        &mut self.settings.relay.encoding[to]
    }

    pub(super) fn build(mut self) -> Result<ProxySettings, ConfigError> {
        let ProxySettings { listen, upstream, .. } = &self.settings;
        if upstream.as_ref().is_some_and(|upstream| listen.is_reached_by(upstream)) {
            return Err(ConfigError::Loop(listen.clone()));
        }
        if let Some(admin) = self.admin.filter(|&it| listen.overlaps(&ListenAddress::Tcp(it))) {
            return Err(ConfigError::AdminOnListener(admin));
        }
        self.settings.forward = self.forward()?;
        self.check_relay()?;
        self.settings.tls = self.listener_tls()?.filter(|_| self.settings.forward.is_none());
        self.settings.upstream_tls = self.upstream_tls()?;
        let relay = &mut self.settings.relay;
        let scheme = if self.settings.tls.is_some() { Scheme::Https } else { Scheme::Http };
        relay.rewrite.forwarded = self.forwarded.then_some(scheme);
        relay.trusted_proxies = TrustedProxies::new(self.trusted_proxies.drain(..).collect());
        relay.upstream_has_tls = self.settings.forward.is_some()
            || matches!(self.settings.upstream, Some(Target::Tcp { tls: true, .. }));
        let filter =
            std::mem::take(&mut self.filter).build(&mut self.redact, &mut self.redact_query);
        self.settings.log.filter = filter.map_err(ConfigError::Redact)?;
        let log = &mut self.settings.relay.log;
        // A stream that hangs is reported only if the filter can tell by then that it is slow.
        log.ongoing_after = log.ongoing_after.max(self.settings.log.filter.longest_wait());
        let mut seen = std::collections::HashSet::new();
        log.fields.retain(|name| seen.insert(name.clone()));
        self.settings.log.redactor = self.redactor()?;
        Ok(ProxySettings {
            record: Some(self.record).filter(|record| !record.file.as_os_str().is_empty()),
            admin: self.admin.map(|listen| Admin { listen, token: self.admin_token }),
            ..self.settings
        })
    }

    fn forward(&self) -> Result<Option<Forward>, ConfigError> {
        let settings = &self.settings;
        if self.is_forward != Some(true) {
            return Ok(None);
        }
        let conflicts = [
            ("an upstream", settings.upstream.is_some()),
            ("--upstream-sni", settings.upstream_tls.sni.is_some()),
            ("--upstream-protocol", settings.upstream_protocol != UpstreamProtocol::Auto),
            ("--upstream-scheme or --upstream-authority", !settings.relay.rewrite.is_empty()),
            ("--forwarded", self.forwarded),
            (
                "--cert or --client-ca",
                !self.certificates.certs.is_empty() || self.client_ca.is_some(),
            ),
        ];
        if let Some((what, _)) = conflicts.into_iter().find(|(_, is_set)| *is_set) {
            return Err(ConfigError::ForwardWith(what));
        }
        let is_local = settings.listen.tcp().is_none_or(|it| it.ip().to_canonical().is_loopback());
        // A PROXY header means that a load balancer brings clients from elsewhere.
        if self.forward.allow.is_empty() && (!is_local || settings.proxy_protocol) {
            return Err(ConfigError::OpenProxy);
        }
        Ok(Some(self.forward.clone()))
    }

    fn check_relay(&self) -> Result<(), ConfigError> {
        let relay = &self.settings.relay;
        if self.settings.http1() == Http1::Tunnel && !relay.policy.is_empty() {
            return Err(ConfigError::TunnelWithRules);
        }
        if relay.mode == Mode::Passthrough && !relay.policy.is_empty() {
            return Err(ConfigError::PassthroughWith("rules"));
        }
        if relay.mode == Mode::Passthrough && self.settings.http1() == Http1::Bridge {
            return Err(ConfigError::PassthroughWith("--http1 bridge"));
        }
        if relay.mode == Mode::Passthrough
            && self.settings.upstream_protocol == UpstreamProtocol::Http1
        {
            return Err(ConfigError::PassthroughWith("--upstream-protocol http1"));
        }
        if relay.mode == Mode::Passthrough && self.has_encoder_options {
            return Err(ConfigError::PassthroughWith("encoder options"));
        }
        if relay.mode == Mode::Passthrough && (self.forwarded || !relay.rewrite.is_empty()) {
            let flags = "--upstream-scheme, --upstream-authority or --forwarded";
            return Err(ConfigError::PassthroughWith(flags));
        }
        let limit = relay.limits.table_size;
        for to in Side::BOTH {
            let Encoding { encoder, advertised_table_size, .. } = relay.encoding[to];
            if encoder.table_size > DEFAULT_TABLE_SIZE.max(limit as usize)
                || advertised_table_size > Some(limit)
            {
                return Err(ConfigError::TableOverLimit { to, limit });
            }
        }
        Ok(())
    }

    fn listener_tls(&self) -> Result<Option<ListenerTls>, ConfigError> {
        let Certificates { plaintext, certs, keys } = self.certificates.clone();
        let required = self.client_auth != Some(ClientCertificate::Optional);
        let client_auth = self.client_ca.clone().map(|ca| ClientAuth { ca, required });
        match plaintext {
            _ if client_auth.is_none() && self.client_auth.is_some() => {
                Err(ConfigError::NoClientCa)
            }
            Some(true) if client_auth.is_some() => Err(ConfigError::PlaintextWith("a client CA")),
            Some(true) if !certs.is_empty() => Err(ConfigError::PlaintextWith("a certificate")),
            Some(true) => Ok(None),
            _ if certs.len() != keys.len() => Err(ConfigError::Unpaired),
            _ => {
                let pairs = certs.into_iter().zip(keys);
                let identities = pairs.map(|(cert, key)| Identity { cert, key }).collect();
                Ok(Some(ListenerTls { identities, names: self.cert_names.clone(), client_auth }))
            }
        }
    }

    fn upstream_tls(&self) -> Result<UpstreamTls, ConfigError> {
        let identity = match (self.upstream_cert.clone(), self.upstream_key.clone()) {
            (Some(cert), Some(key)) => Some(Identity { cert, key }),
            (None, None) => None,
            _ => return Err(ConfigError::UnpairedUpstream),
        };
        let tls = UpstreamTls { identity, ..self.settings.upstream_tls.clone() };
        if let Some(upstream @ Target::Tcp { tls: false, .. }) = &self.settings.upstream
            && tls != UpstreamTls::default()
        {
            tracing::warn!(%upstream, "the upstream has no TLS, so its TLS options are unused");
        }
        Ok(tls)
    }

    fn redactor(&self) -> Result<Redactor, ConfigError> {
        let hiding = |fields: &[String]| {
            let secrets = Secrets::new(fields, &self.redact_query);
            secrets.and_then(|it| it.showing(&self.show)).map_err(ConfigError::Redact)
        };
        let mut secrets = hiding(&self.redact)?;
        // `--forwarded` copies the authority.
        if self.forwarded
            && [":authority", "host"].iter().any(|it| secrets.covers(&Field::new(it, "")))
        {
            secrets = hiding(&[&self.redact[..], &["x-forwarded-host".into()]].concat())?;
        }
        Ok(if self.show_secrets { Redactor::showing_all() } else { Redactor::hiding(secrets) })
    }
}

impl Certificates {
    pub(super) fn push(&mut self, Identity { cert, key }: Identity) {
        self.certs.push(cert);
        self.keys.push(key);
    }

    /// `plaintext` drops the certificates of the layers below, and a certificate drops theirs.
    fn inherit(&mut self, below: Self) {
        if self.plaintext == Some(true) {
            return;
        }
        if self.certs.is_empty() {
            self.plaintext = self.plaintext.or(below.plaintext);
            self.certs = below.certs;
        }
        if self.keys.is_empty() {
            self.keys = below.keys;
        }
    }
}
