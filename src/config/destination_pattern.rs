//! An entry of `--allow` or `--tunnel-host`.

use std::net::IpAddr;
use std::str::FromStr;

use ipnet::IpNet;

use crate::relay::HostPattern;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct DestinationPattern {
    pub(crate) hosts: Hosts,
    /// `None` is any.
    port: Option<u16>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Hosts {
    /// A lone `*`.
    All,
    Names(HostPattern),
    Addresses(IpNet),
}

impl DestinationPattern {
    pub(crate) fn has_port(&self, port: u16) -> bool {
        self.port.is_none_or(|own| own == port)
    }

    /// Whether it matches every host that `hosts` does, on every port.
    pub(super) fn covers(&self, hosts: &HostPattern) -> bool {
        self.port.is_none()
            && match &self.hosts {
                Hosts::All => true,
                Hosts::Names(names) => names.covers(hosts),
                Hosts::Addresses(_) => false,
            }
    }

    /// Whether it matches a host as a client wrote it, without a lookup.
    pub(crate) fn matches(&self, host: &str, port: u16) -> bool {
        let is_match = match (&self.hosts, host.parse::<IpAddr>()) {
            (Hosts::All, _) => true,
            (Hosts::Names(names), Err(_)) => names.matches(host.trim_end_matches('.')),
            (Hosts::Addresses(block), Ok(ip)) => block.contains(&ip.to_canonical()),
            _ => false,
        };
        is_match && self.has_port(port)
    }
}

impl FromStr for DestinationPattern {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        const FORMS: &str = "expected a name, a glob, an address or a CIDR block, and perhaps a \
                             port, such as *.example:443, 10.0.0.0/8 or [::1]:8080";
        let text = text.trim();
        let (host, port) = match text.rsplit_once(':') {
            // A bare IPv6 address has colons of its own.
            Some((host, port)) if !host.contains(':') || host.contains([']', '/']) => {
                (host, Some(port.parse().ok().filter(|&port| port != 0).ok_or(FORMS)?))
            }
            _ => (text, None),
        };
        let bare = host.replace(['[', ']'], "");
        let address = bare.parse().map(|ip: IpAddr| ip.to_canonical().into());
        let hosts = match address.or_else(|_| bare.parse()) {
            Ok(block) => Hosts::Addresses(block),
            Err(_) if host == "*" => Hosts::All,
            Err(_) if host.bytes().all(|byte| b"0123456789.*".contains(&byte)) => {
                return Err("write a range of addresses as a CIDR block, such as 10.0.0.0/8");
            }
            Err(_) => Hosts::Names(host.parse().map_err(|_| FORMS)?),
        };
        Ok(Self { hosts, port })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_form_matches_its_hosts_and_ports() {
        for (pattern, host, port, matches) in [
            ("API.test", "api.test.", 1, true),
            ("*.test:443", "a.test", 443, true),
            ("*.test:443", "a.test", 80, false),
            ("*:443", "::1", 443, true),
            ("127.0.0.0/8:80", "::ffff:127.0.0.9", 80, true),
            ("127.0.0.0/8", "localhost", 80, false),
            ("::1", "::1", 1, true),
            ("[::1]:8080", "::1", 1, false),
            ("::/127:80", "::1", 80, true),
        ] {
            let parsed: DestinationPattern = pattern.parse().unwrap();
            assert_eq!(parsed.matches(host, port), matches, "{pattern} {host}");
        }
        for bad in ["https://a.test", "a.test:0", "a.test/x", "10.*", "10.0.0.0/33", ":443"] {
            assert!(bad.parse::<DestinationPattern>().is_err(), "{bad}");
        }
    }
}
