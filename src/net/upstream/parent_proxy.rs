//! The proxies that the user's own environment names, through which a forward proxy goes.

use std::sync::Arc;

use base64::prelude::{BASE64_STANDARD, Engine};
use percent_encoding::percent_decode_str;
use tokio::io::AsyncWriteExt;

use crate::config::{DestinationPattern, Hosts, Target};
use crate::net::io::Socket;
use crate::preamble::Parsed;
use crate::preamble::connect::{self, Destination};

#[derive(Default)]
pub(in crate::net) struct ParentProxies {
    /// For CONNECT, and for `https://` URLs.
    pub(in crate::net) https: Option<Arc<ProxyServer>>,
    pub(in crate::net) http: Option<Arc<ProxyServer>>,
    /// The hosts of `no_proxy`.
    direct: Vec<DestinationPattern>,
}

pub(in crate::net) struct ProxyServer {
    pub(in crate::net) address: Destination,
    /// The value of `proxy-authorization`, which is secret.
    pub(in crate::net) authorization: Option<String>,
}

/// It does not quote the value, which may hold a password.
#[derive(Debug, thiserror::Error)]
#[error(
    "{0} is not of the form http://[USER:PASSWORD@]HOST[:PORT], the only kind of proxy that h2tap can go through"
)]
pub(crate) struct ProxyVariableError(String);

impl ParentProxies {
    /// As with curl, a name in lower case wins over one in capitals.
    pub(in crate::net) fn read(
        variable: impl Fn(&str) -> Option<String>,
    ) -> Result<Self, ProxyVariableError> {
        let find = |name: &str| {
            let value =
                |name: String| Some((variable(&name).filter(|it| !it.trim().is_empty())?, name));
            value(name.to_owned()).or_else(|| value(name.to_uppercase()))
        };
        let proxy = |name: &str| match find(name).or_else(|| find("all_proxy")) {
            Some((url, name)) => ProxyServer::parse(&url)
                .map(|it| Some(Arc::new(it)))
                .ok_or(ProxyVariableError(name)),
            None => Ok(None),
        };
        let (no_proxy, _) = find("no_proxy").unwrap_or_default();
        let direct = no_proxy.split([',', ' ']).flat_map(no_proxy_entry).collect();
        Ok(Self { https: proxy("https_proxy")?, http: proxy("http_proxy")?, direct })
    }

    pub(in crate::net) fn choose(
        &self,
        to: &Destination,
        is_tunnel: bool,
    ) -> Option<&Arc<ProxyServer>> {
        let proxy = if is_tunnel { &self.https } else { &self.http };
        proxy.as_ref().filter(|_| !self.direct.iter().any(|it| it.matches(&to.host, to.port)))
    }
}

/// `example.com`, `.example.com` and `*.example.com` each stand for the domain and all below it.
fn no_proxy_entry(entry: &str) -> Vec<DestinationPattern> {
    let domain = entry.strip_prefix("*.").unwrap_or(entry).trim_start_matches('.');
    match domain.parse::<DestinationPattern>() {
        Ok(own) if matches!(own.hosts, Hosts::Names(_)) => {
            format!("*.{domain}").parse().into_iter().chain([own]).collect()
        }
        Ok(own) => vec![own],
        Err(error) => {
            if !entry.is_empty() {
                tracing::warn!(entry, error, "an entry of no_proxy is ignored");
            }
            Vec::new()
        }
    }
}

impl ProxyServer {
    fn parse(url: &str) -> Option<Self> {
        let (scheme, rest) = url.trim().split_once("://").unwrap_or(("http", url.trim()));
        let (user, host) =
            rest.rsplit_once('@').map_or((None, rest), |(user, host)| (Some(user), host));
        let Ok(Target::Tcp { host, port, tls: false }) = format!("{scheme}://{host}").parse()
        else {
            return None;
        };
        let authorization = user.map(|user| {
            let mut credentials: Vec<u8> = percent_decode_str(user).collect();
            credentials.extend((!user.contains(':')).then_some(b':'));
            format!("Basic {}", BASE64_STANDARD.encode(credentials))
        });
        Some(Self { address: Destination { host: host.to_ascii_lowercase(), port }, authorization })
    }

    /// Asks the proxy, which `socket` is connected to, for a tunnel.
    pub(super) async fn open_tunnel(
        &self,
        socket: &mut Socket,
        to: &Destination,
    ) -> Result<(), String> {
        let mut request = format!("CONNECT {to} HTTP/1.1\r\nHost: {to}\r\n");
        request
            .extend(self.authorization.iter().map(|it| format!("Proxy-Authorization: {it}\r\n")));
        request.push_str("\r\n");
        socket.write_all(request.as_bytes()).await.map_err(|error| error.to_string())?;
        loop {
            return Err(match socket.read_preamble(connect::parse_response).await {
                // The dial's time-out bounds their number.
                Ok(Parsed::Complete(100..200, _)) => continue,
                Ok(Parsed::Complete(200..300, _)) => return Ok(()),
                Ok(Parsed::Complete(407, _)) => {
                    "it answered CONNECT with 407; give https_proxy a valid USER:PASSWORD@".into()
                }
                Ok(Parsed::Complete(status, _)) => format!("it answered CONNECT with {status}"),
                Ok(Parsed::Incomplete | Parsed::Absent) => "it did not answer in HTTP/1.1".into(),
                Err(error) => error.to_string(),
            });
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(variables: &[(&str, &str)]) -> Result<ParentProxies, ProxyVariableError> {
        ParentProxies::read(|name| Some(variables.iter().find(|it| it.0 == name)?.1.to_owned()))
    }

    #[test]
    fn the_variables_are_read_as_other_programs_read_them() {
        let proxies = read(&[
            ("https_proxy", "HTTP://me:p%40ss@secure.test:3128/"),
            ("HTTPS_PROXY", "http://ignored.test"),
            ("http_proxy", ""),
            ("ALL_PROXY", "any.test:8080"),
            ("NO_PROXY", "a.test, .b.test:8443,127.0.0.0/8"),
        ])
        .unwrap();
        let chosen = |to: &str, is_tunnel| {
            proxies
                .choose(&Destination::parse(to).unwrap(), is_tunnel)
                .map(|it| it.address.to_string())
        };
        assert_eq!(chosen("c.test:80", false).unwrap(), "any.test:8080");
        for to in ["ba.test:443", "x.b.test:443", "localhost:443"] {
            assert_eq!(chosen(to, true).unwrap(), "secure.test:3128");
        }
        for to in ["a.test:443", "x.a.test:1", "b.test:8443", "127.0.0.2:1"] {
            assert_eq!(chosen(to, true), None, "{to}");
        }
        assert_eq!(proxies.https.unwrap().authorization.as_deref(), Some("Basic bWU6cEBzcw=="));

        let error = read(&[("all_proxy", "socks5://me:hunter2@a.test")]).err().unwrap().to_string();
        assert!(error.starts_with("all_proxy is not") && !error.contains("hunter2"), "{error}");
    }
}
