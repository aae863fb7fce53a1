//! Where a forward proxy may connect.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};

use crate::config::{DestinationPattern, Hosts};
use crate::preamble::connect::Destination;

pub(in crate::net) struct Guard {
    /// If it is empty, everything is allowed.
    pub(in crate::net) allow: Vec<DestinationPattern>,
    /// Of every listener and of the admin port.
    pub(in crate::net) own_addresses: Vec<SocketAddr>,
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub(in crate::net) enum Forbidden {
    #[error("no --allow entry matches it")]
    Unlisted,
    #[error("its name is allowed, but it has the internal address {0}; add that to --allow too")]
    Internal(IpAddr),
    #[error("that is the proxy's own port")]
    OwnPort,
}

impl Guard {
    /// Checks a destination as it was written, which is all that can be done if a parent proxy
    /// looks it up.
    pub(in crate::net) fn check_name(&self, to: &Destination) -> Result<(), Forbidden> {
        let is_listed = self.allow.iter().any(|entry| entry.matches(&to.host, to.port));
        if self.allow.is_empty() || is_listed { Ok(()) } else { Err(Forbidden::Unlisted) }
    }

    /// Whether an address entry could still allow a name that is not listed itself.
    pub(in crate::net) fn lists_addresses(&self, port: u16) -> bool {
        (self.allow.iter()).any(|it| matches!(it.hosts, Hosts::Addresses(_)) && it.has_port(port))
    }

    /// Those of a destination's addresses that may be dialled, if there are any.
    pub(in crate::net) fn check_addresses(
        &self,
        to: &Destination,
        addresses: &[SocketAddr],
    ) -> Result<Vec<SocketAddr>, Forbidden> {
        let (mut allowed, mut refusal) = (Vec::new(), Forbidden::Unlisted);
        for address in addresses.iter().copied().map(really_dialled) {
            if self.is_own(address) {
                return Err(Forbidden::OwnPort);
            }
            match self.check_address(to, address.ip()) {
                Ok(()) => allowed.push(address),
                Err(forbidden) => refusal = forbidden,
            }
        }
        if allowed.is_empty() { Err(refusal) } else { Ok(allowed) }
    }

    /// Whoever controls a name's DNS chooses its address. So a name does not vouch for an address
    /// on this machine or link, nor a glob for one in a private network.
    fn check_address(&self, to: &Destination, ip: IpAddr) -> Result<(), Forbidden> {
        if self.check_name(&Destination { host: ip.to_string(), port: to.port }).is_ok() {
            return Ok(());
        }
        self.check_name(to)?;
        let is_named_in_full = self.allow.iter().any(|entry| {
            matches!(&entry.hosts, Hosts::Names(name) if !name.is_glob())
                && entry.matches(&to.host, to.port)
        });
        let (is_link_local, is_private) = match ip {
            // The second range is RFC 6598's.
            IpAddr::V4(ip) => {
                (ip.is_link_local(), ip.is_private() || matches!(ip.octets(), [100, 64..128, ..]))
            }
            IpAddr::V6(ip) => (ip.is_unicast_link_local(), ip.is_unique_local()),
        };
        let is_internal = is_link_local
            || ip.is_loopback() && !is_localhost(&to.host)
            || is_private && !is_named_in_full;
        if is_internal { Err(Forbidden::Internal(ip)) } else { Ok(()) }
    }

    pub(in crate::net) fn is_own_port(&self, port: u16) -> bool {
        self.own_addresses.iter().any(|own| own.port() == port)
    }

    pub(in crate::net) fn is_any_own(&self, addresses: &[SocketAddr]) -> bool {
        addresses.iter().any(|&address| self.is_own(address))
    }

    fn is_own(&self, address: SocketAddr) -> bool {
        let ip = really_dialled(address).ip();
        // Only an address of this machine can be bound.
        let is_local = || ip.is_loopback() || UdpSocket::bind((ip, 0)).is_ok();
        let on_port = self.own_addresses.iter().filter(|own| own.port() == address.port());
        on_port
            .map(|own| own.ip().to_canonical())
            .any(|own| own == ip || own.is_unspecified() && is_local())
    }
}

/// RFC 6761 §6.3.
pub(in crate::net) fn is_localhost(host: &str) -> bool {
    host.trim_end_matches('.').rsplit('.').next() == Some("localhost")
}

/// The kernel takes an IPv4-mapped address as IPv4, and an unspecified one as loopback.
fn really_dialled(address: SocketAddr) -> SocketAddr {
    let ip = match address.ip().to_canonical() {
        IpAddr::V4(Ipv4Addr::UNSPECIFIED) => Ipv4Addr::LOCALHOST.into(),
        IpAddr::V6(Ipv6Addr::UNSPECIFIED) => Ipv6Addr::LOCALHOST.into(),
        ip => ip,
    };
    SocketAddr::new(ip, address.port())
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The guard only compares addresses; nothing here is dialled.
    #[test]
    fn the_list_is_held_against_the_name_and_the_address() {
        let internal = |ip: &str| Err(Forbidden::Internal(ip.parse().unwrap()));
        for (allow, host, ip, expected) in [
            ("", "a.test", "127.0.0.1", Ok(())),
            ("*", "a.test", "127.0.0.1", Ok(())),
            ("*.test", "a.test", "192.0.2.1", Ok(())),
            ("*.test:80", "a.test", "192.0.2.1", Err(Forbidden::Unlisted)),
            ("b.test", "a.test", "192.0.2.1", Err(Forbidden::Unlisted)),
            ("192.0.2.0/24", "a.test", "192.0.2.1", Ok(())),
            ("192.0.2.0/24", "a.test", "127.0.0.1", Err(Forbidden::Unlisted)),
            ("a.test", "a.test", "::ffff:127.0.0.1", internal("127.0.0.1")),
            ("a.test", "a.test", "0.0.0.0", internal("127.0.0.1")),
            ("a.test", "a.test", "fe80::1", internal("fe80::1")),
            ("a.test", "a.test", "fd00::1", Ok(())),
            ("*.test", "a.test", "fd00::1", internal("fd00::1")),
            ("*.test 127.0.0.1", "a.test", "127.0.0.1", Ok(())),
            ("localhost", "localhost", "::1", Ok(())),
            ("localhost", "127.0.0.1", "127.0.0.1", Err(Forbidden::Unlisted)),
        ] {
            let allow = allow.split_whitespace().map(|entry| entry.parse().unwrap()).collect();
            let guard = Guard { allow, own_addresses: Vec::new() };
            let to = Destination { host: host.into(), port: 443 };
            let address = SocketAddr::new(ip.parse().unwrap(), 443);
            assert_eq!(guard.check_addresses(&to, &[address]).map(drop), expected, "{host} {ip}");
        }
    }

    #[test]
    fn every_way_to_reach_an_own_port_is_known() {
        let own_addresses = ["127.0.0.1:1", "0.0.0.0:2"].map(|it| it.parse().unwrap()).into();
        let guard = Guard { allow: Vec::new(), own_addresses };
        let is_own = |address: &str| guard.is_own(address.parse().unwrap());
        assert!(
            ["127.0.0.1:1", "0.0.0.0:1", "[::ffff:127.0.0.1]:1", "127.0.0.9:2"]
                .into_iter()
                .all(is_own)
        );
        assert!(!["127.0.0.2:1", "127.0.0.1:3"].into_iter().any(is_own));
    }
}
