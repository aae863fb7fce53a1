//! What a listener needs to be a forward proxy, and how it finds the way to a destination.

use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr, ToSocketAddrs};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use rustls::pki_types::CertificateDer;
use tokio::time::timeout;

use super::error::StartError;
use super::tls::{Interceptor, LocalCa};
use super::upstream::{
    DialError, Dialer, Forbidden, Guard, ParentProxies, Path, is_localhost, resolve,
};
use crate::config::{DestinationPattern, Forward};
use crate::preamble::connect::Destination;
use crate::relay::{Limit, Outage};

pub(crate) struct ForwardProxy {
    pub(super) interceptor: Interceptor,
    pub(crate) sightings: Arc<Sightings>,
    guard: Guard,
    parents: ParentProxies,
    tunnel_hosts: Vec<DestinationPattern>,
}

pub(super) enum NoWay {
    Forbidden(Forbidden),
    Unreachable(DialError),
}

/// What clients have done so far, for the advice that `h2tap run` ends with.
#[derive(Default)]
pub(crate) struct Sightings {
    pub(super) has_connections: AtomicBool,
    pub(super) has_requests: AtomicBool,
    /// The first host for which a client failed the handshake.
    pub(super) refused: OnceLock<String>,
    /// The first host for which a client closed without sending. Node does that if it distrusts a
    /// certificate, but any client may do it with a spare connection.
    pub(super) abandoned: OnceLock<String>,
}

impl ForwardProxy {
    pub(super) fn new(
        settings: &Forward,
        own_addresses: &[SocketAddr],
    ) -> Result<Self, StartError> {
        let guard = Guard { allow: settings.allow.clone(), own_addresses: own_addresses.into() };
        let mut parents = ParentProxies::read(|name| std::env::var(name).ok())?;
        for parent in [&mut parents.https, &mut parents.http] {
            if let Some(own) = parent.take_if(|parent| is_own(&guard, &parent.address)) {
                tracing::warn!(proxy = %own.address, "a proxy variable names h2tap itself, and is ignored");
            }
        }
        let ca = if settings.has_temporary_ca { LocalCa::temporary() } else { LocalCa::open() };
        Ok(Self {
            interceptor: Interceptor::new(ca?)?,
            sightings: Arc::default(),
            guard,
            parents,
            tunnel_hosts: settings.tunnel_hosts.clone(),
        })
    }

    /// The certificate of the CA, if that exists only in this process.
    pub(crate) fn temporary_ca(&self) -> Option<&CertificateDer<'static>> {
        self.interceptor.ca.unstored.as_ref()
    }

    pub(super) fn is_tunnelled(&self, host: &str, port: u16) -> bool {
        self.tunnel_hosts.iter().any(|entry| entry.matches(host, port))
    }

    /// Whether every entry of the old list is still there.
    pub(super) fn allows_all_of(&self, old: &Self) -> bool {
        let (own, old) = (&self.guard.allow, &old.guard.allow);
        own.is_empty() || !old.is_empty() && old.iter().all(|entry| own.contains(entry))
    }

    /// A dialer without TLS that can reach only what the guard has passed. `is_tunnel` is false for
    /// a request that a parent proxy can be sent as it is.
    pub(super) async fn dialer(
        &self,
        to: &Destination,
        is_tunnel: bool,
        time_limit: Duration,
    ) -> Result<Dialer, NoWay> {
        let mut addresses = fixed_addresses(to);
        if let Some(parent) = self.parents.choose(to, is_tunnel) {
            self.guard.check_name(to)?;
            if addresses.is_empty() && self.guard.is_own_port(to.port) {
                let found = timeout(time_limit, resolve(&to.host, to.port)).await;
                // A name that only the parent proxy can resolve is not one of our listeners.
                addresses.extend(found.into_iter().flatten().flatten());
            }
            if self.guard.is_any_own(&addresses) {
                return Err(Forbidden::OwnPort.into());
            }
            let path = Path::Parent { proxy: parent.clone(), is_tunnel };
            return Ok(Dialer::forwarding(to, path, time_limit));
        }
        // A lookup is itself a message to the outside, so none is made for a name that cannot pass.
        if !self.guard.lists_addresses(to.port) {
            self.guard.check_name(to)?;
        }
        if addresses.is_empty() {
            let found = match timeout(time_limit, resolve(&to.host, to.port)).await {
                Ok(found) => found.map_err(|error| (Outage::Dns, error.to_string())),
                Err(_) => Err((Outage::TimedOut, Limit::DialTimeout.to_string())),
            };
            addresses = match found {
                Ok(found) => found,
                Err((outage, cause)) => {
                    self.guard.check_name(to)?;
                    return Err(NoWay::Unreachable(DialError {
                        outage,
                        detail: format!("{to}: {cause}"),
                    }));
                }
            };
        }
        let allowed = self.guard.check_addresses(to, &addresses)?;
        Ok(Dialer::forwarding(to, Path::Addresses(allowed), time_limit))
    }
}

impl From<Forbidden> for NoWay {
    fn from(forbidden: Forbidden) -> Self {
        Self::Forbidden(forbidden)
    }
}

impl Sightings {
    pub(crate) fn has_connections(&self) -> bool {
        self.has_connections.load(Relaxed)
    }

    pub(crate) fn distrusting_host(&self) -> Option<&String> {
        self.refused.get().or(self.abandoned.get().filter(|_| !self.has_requests.load(Relaxed)))
    }
}

/// It may block on a lookup, but only if the port is one of the proxy's own.
fn is_own(guard: &Guard, parent: &Destination) -> bool {
    let mut addresses = fixed_addresses(parent);
    if addresses.is_empty() && guard.is_own_port(parent.port) {
        addresses.extend((&*parent.host, parent.port).to_socket_addrs().into_iter().flatten());
    }
    guard.is_any_own(&addresses)
}

/// The addresses of a destination that needs no lookup. Otherwise none.
fn fixed_addresses(to: &Destination) -> Vec<SocketAddr> {
    let ips = match to.host.parse() {
        Ok(ip) => vec![ip],
        Err(_) if is_localhost(&to.host) => {
            vec![Ipv4Addr::LOCALHOST.into(), Ipv6Addr::LOCALHOST.into()]
        }
        Err(_) => Vec::new(),
    };
    ips.into_iter().map(|ip| SocketAddr::new(ip, to.port)).collect()
}
