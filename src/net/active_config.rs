//! A config made ready for use, with its certificates loaded. A reload replaces it whole.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::sync::Arc;

use super::bridge::Negotiator;
use super::error::StartError;
use super::forward_proxy::ForwardProxy;
use super::tls::{self, TrustedCas};
use super::upstream::{Dialer, Health};
use crate::config::{
    Config, Http1, ListenAddress, Listener, ProxySettings, Route, Target, UpstreamProtocol,
    UpstreamTls,
};
use crate::event::Renderer;
use crate::filter::Filter;
use crate::message::SecretNames;
use crate::relay::{self, Limits, Router};

pub(super) struct ActiveConfig {
    pub(super) listeners: Vec<ActiveListener>,
    /// For the limits that apply to the whole process.
    pub(super) limits: Limits,
    pub(super) renderer: Renderer,
    pub(super) filter: Filter,
}

pub(super) struct ActiveListener {
    pub(super) name: Option<String>,
    pub(super) address: ListenAddress,
    pub(super) proxy_protocol: bool,
    pub(super) http1: Http1,
    pub(super) acceptor: Option<tls::Acceptor>,
    pub(super) forward: Option<ForwardProxy>,
    /// For the limits that apply before a route is chosen.
    pub(super) limits: Limits,
    pub(super) router: Arc<Router>,
    pub(super) routes: Vec<ActiveRoute>,
    client_cas: TrustedCas,
    needs_certificate: bool,
}

pub(super) struct ActiveRoute {
    pub(super) name: Option<String>,
    pub(super) options: relay::Options,
    pub(super) upstream: Option<ActiveUpstream>,
    /// For a forward proxy, which has no fixed upstream.
    pub(super) connector: Option<tls::Connector>,
    upstream_protocol: UpstreamProtocol,
    upstream_tls: UpstreamTls,
    upstream_cas: TrustedCas,
}

pub(super) struct ActiveUpstream {
    pub(super) negotiator: Arc<Negotiator>,
    pub(super) health: Health,
}

impl ActiveConfig {
    /// `own_addresses` are those that the listeners and the admin port are bound to.
    pub(super) fn new(
        config: &Config,
        own_addresses: &[SocketAddr],
        colour: bool,
        earlier_secrets: &SecretNames,
    ) -> Result<Arc<Self>, StartError> {
        warn_if_blank(config);
        let global = config.global();
        let log = &global.log;
        Ok(Arc::new(Self {
            listeners: config
                .listeners
                .iter()
                .map(|listener| ActiveListener::new(listener, own_addresses))
                .collect::<Result<_, _>>()?,
            limits: global.relay.limits,
            filter: log.filter.clone(),
            renderer: Renderer {
                format: log.format,
                detail: log.detail,
                colour,
                redactor: log.redactor.clone().also_hiding(earlier_secrets),
            },
        }))
    }

    /// Loads all that [`Self::new`] would, but makes no local CA.
    pub(super) fn check(config: &Config) -> Result<(), StartError> {
        warn_if_blank(config);
        for listener in &config.listeners {
            listener.settings().tls.as_ref().map(tls::check).transpose()?;
        }
        config.routes().try_for_each(|route| ActiveRoute::new(route).map(drop))
    }

    pub(super) fn memory_limit(&self) -> usize {
        self.limits.memory.unwrap_or_else(super::memory::default_limit)
    }
}

impl ActiveListener {
    fn new(listener: &Listener, own_addresses: &[SocketAddr]) -> Result<Self, StartError> {
        let settings = listener.settings();
        let ip = settings.listen.tcp().map_or(IpAddr::from(Ipv4Addr::LOCALHOST), |it| it.ip());
        let acceptor = |tls| tls::Acceptor::new(tls, ip, settings.http1() != Http1::Refuse);
        let client_auth = settings.tls.as_ref().and_then(|tls| tls.client_auth.as_ref());
        Ok(Self {
            name: listener.name.clone(),
            address: settings.listen.clone(),
            proxy_protocol: settings.proxy_protocol,
            http1: settings.http1(),
            acceptor: settings.tls.as_ref().map(acceptor).transpose()?,
            forward: settings
                .forward
                .as_ref()
                .map(|it| ForwardProxy::new(it, own_addresses))
                .transpose()?,
            limits: settings.relay.limits,
            router: listener.router.clone(),
            routes: listener.routes.iter().map(ActiveRoute::new).collect::<Result<_, _>>()?,
            client_cas: TrustedCas::read(client_auth.map(|auth| &*auth.ca))?,
            needs_certificate: client_auth.is_some_and(|auth| auth.required),
        })
    }

    /// What events and diagnostics call it.
    pub(super) fn name(&self) -> &str {
        self.name.as_deref().unwrap_or(crate::event::DEFAULT_LISTENER)
    }

    pub(super) fn route_for(&self, host: &str) -> &ActiveRoute {
        &self.routes[self.router.choose(Some(host.as_bytes()))]
    }

    /// Whether this is `old` after a reload. A listener is found by its name or by its address.
    pub(super) fn succeeds(&self, old: &Self) -> bool {
        self.name == old.name || self.address == old.address && !self.address.is_any_port()
    }

    /// Whether every client that `old` let in would still be let in.
    pub(super) fn admits_all_of(&self, old: &Self) -> bool {
        let forwards = self.forward.as_ref().zip(old.forward.as_ref());
        forwards.is_none_or(|(new, old)| new.allows_all_of(old))
            && self.client_cas.includes(&old.client_cas)
            && self.needs_certificate <= old.needs_certificate
    }
}

impl ActiveRoute {
    fn new(Route { name, settings }: &Route) -> Result<Self, StartError> {
        let upstream = settings.upstream.as_ref();
        let ca = settings.upstream_tls.ca.as_deref().filter(|_| {
            !settings.upstream_tls.insecure
                && (settings.forward.is_some()
                    || matches!(upstream, Some(Target::Tcp { tls: true, .. })))
        });
        Ok(Self {
            name: name.clone(),
            options: settings.relay.clone(),
            upstream: upstream.map(|target| ActiveUpstream::new(target, settings)).transpose()?,
            upstream_protocol: settings.upstream_protocol(),
            connector: settings
                .forward
                .as_ref()
                .map(|_| tls::connector(&settings.upstream_tls))
                .transpose()?,
            upstream_tls: settings.upstream_tls.clone(),
            upstream_cas: TrustedCas::read(ca)?,
        })
    }

    /// Whether an upstream connection that was made for `old` may serve this route.
    pub(super) fn has_upstream_of(&self, old: &Self) -> bool {
        self.target() == old.target()
            && self.upstream_protocol == old.upstream_protocol
            && self.upstream_tls == old.upstream_tls
            && self.upstream_cas.includes(&old.upstream_cas)
            && self.options.rewrite == old.options.rewrite
    }

    pub(super) fn target(&self) -> Option<&Target> {
        self.upstream.as_ref().map(|upstream| upstream.negotiator.dialer().target())
    }
}

impl ActiveUpstream {
    fn new(target: &Target, settings: &ProxySettings) -> Result<Self, StartError> {
        let (tls, timeout) = (&settings.upstream_tls, settings.relay.limits.dial_timeout);
        let dialer = Dialer::new(target.clone(), tls, timeout)?;
        let negotiator =
            Negotiator::new(dialer, settings.upstream_protocol(), &settings.relay.limits);
        Ok(Self { negotiator: Arc::new(negotiator), health: Health::default() })
    }
}

fn warn_if_blank(config: &Config) {
    if config.global().is_file_blank {
        tracing::warn!("the config file is empty, so there are no rules");
    }
}
