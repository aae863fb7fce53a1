//! Who the client is.

use std::net::IpAddr;
use std::sync::Arc;

use super::networks::{Networks, list_items, parse_address};
use crate::hpack::HeaderList;

/// What is known of the client's connection.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Client {
    /// An IPv4 address is never in its IPv6-mapped form.
    pub(crate) ip: Option<IpAddr>,
    pub(crate) port: u16,
    pub(crate) sni: Option<String>,
    /// Of a verified client certificate, such as `CN=billing, O=Example`.
    pub(crate) subject: Option<String>,
    /// That certificate's DNS names, URIs, e-mail addresses and IP addresses.
    pub(crate) sans: Vec<String>,
}

/// The proxies in front of this one whose `x-forwarded-for` is believed.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct TrustedProxies(Arc<Networks>);

impl TrustedProxies {
    pub(crate) fn new(networks: Networks) -> Self {
        Self(Arc::new(networks))
    }

    /// Whether the connection comes from one of them.
    #[inline]
    pub(crate) fn include(&self, client: &Client) -> bool {
        !self.0.is_empty() && client.ip.is_some_and(|ip| self.0.contains(ip))
    }

    /// The address that a request comes from: the last hop that is not trusted, or else the first.
    ///
    /// `None` if that hop is not an address. The hop after it must not be used in its place,
    /// because rules often give the proxies' own network more rights.
    pub(crate) fn client_ip(&self, client: &Client, request: &HeaderList) -> Option<IpAddr> {
        if !self.include(client) {
            return client.ip;
        }
        if request.is_truncated() {
            return None;
        }
        let fields = (0..request.len()).rev().map(|position| request.at(position));
        let fields = fields.filter(|field| field.name() == b"x-forwarded-for");
        let mut ip = client.ip?;
        for hop in fields.flat_map(|field| list_items(field.value()).rev()) {
            ip = parse_address(hop)?;
            if !self.0.contains(ip) {
                break;
            }
        }
        Some(ip)
    }
}
