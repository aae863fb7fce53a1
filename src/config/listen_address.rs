//! Where a listener listens.

use std::fmt;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::path::{self, Path, PathBuf};
use std::str::FromStr;

use super::target::Target;
use super::values::{self, ValueError};

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum ListenAddress {
    Tcp(SocketAddr),
    Unix(PathBuf),
}

impl ListenAddress {
    pub(crate) fn tcp(&self) -> Option<SocketAddr> {
        match self {
            Self::Tcp(address) => Some(*address),
            Self::Unix(_) => None,
        }
    }

    /// Whether the system chooses the port.
    pub(crate) fn is_any_port(&self) -> bool {
        self.tcp().is_some_and(|address| address.port() == 0)
    }

    /// Whether the two cannot be bound at once.
    pub(super) fn overlaps(&self, other: &Self) -> bool {
        let (own, other) = match (self, other) {
            (Self::Tcp(own), Self::Tcp(other)) => (own, other),
            (Self::Unix(own), Self::Unix(other)) => return is_same_path(own, other),
            _ => return false,
        };
        // `[::]` takes IPv4 too.
        let includes = |wide: &SocketAddr, narrow: &SocketAddr| {
            wide.ip() == narrow.ip()
                || wide.ip().is_unspecified() && (wide.is_ipv6() || narrow.is_ipv4())
        };
        !self.is_any_port()
            && own.port() == other.port()
            && (includes(own, other) || includes(other, own))
    }

    /// Whether dialling `target` would lead here, as far as can be told without a lookup.
    pub(super) fn is_reached_by(&self, target: &Target) -> bool {
        let (listener, host, port) = match (self, target) {
            (Self::Tcp(listener), Target::Tcp { host, port, .. }) => (listener, host, *port),
            (Self::Unix(own), Target::Unix(path)) => return is_same_path(own, path),
            _ => return false,
        };
        let named = host.eq_ignore_ascii_case("localhost").then_some(Ipv4Addr::LOCALHOST.into());
        let is_listened_on = |ip: IpAddr| {
            ip == listener.ip()
                || listener.ip().is_unspecified()
                    && ip.is_loopback()
                    && ip.is_ipv4() == listener.is_ipv4()
        };
        port == listener.port() && named.or(host.parse().ok()).is_some_and(is_listened_on)
    }
}

fn is_same_path(a: &Path, b: &Path) -> bool {
    a == b || path::absolute(a).is_ok_and(|a| path::absolute(b).is_ok_and(|b| a == b))
}

impl FromStr for ListenAddress {
    type Err = ValueError;

    fn from_str(text: &str) -> Result<Self, ValueError> {
        match text.parse() {
            Ok(Target::Unix(path)) => Ok(Self::Unix(path)),
            _ => values::address(text).map(Self::Tcp),
        }
    }
}

impl fmt::Display for ListenAddress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Tcp(address) => address.fmt(f),
            Self::Unix(path) => write!(f, "unix:{}", path.display()),
        }
    }
}
