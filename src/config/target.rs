//! The address of an HTTP/2 server.

use std::fmt;
use std::path::PathBuf;
use std::str::FromStr;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Target {
    /// An IPv6 `host` has no brackets.
    Tcp {
        host: String,
        port: u16,
        tls: bool,
    },
    Unix(PathBuf),
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum TargetError {
    #[error("expected https://HOST:PORT, http://HOST:PORT (without TLS) or unix:PATH")]
    Form,
    #[error("the port is not a number from 1 to 65535")]
    Port,
    #[error("the URL may hold only a scheme, a host and a port; paths are forwarded as they come")]
    Extra,
}

impl FromStr for Target {
    type Err = TargetError;

    fn from_str(url: &str) -> Result<Self, TargetError> {
        let (scheme, rest) = url.trim().split_once(':').ok_or(TargetError::Form)?;
        let (tls, default_port) = match scheme.to_ascii_lowercase().as_str() {
            "unix" if !rest.is_empty() => {
                return Ok(Self::Unix(rest.strip_prefix("//").unwrap_or(rest).into()));
            }
            "http" => (false, 80),
            "https" => (true, 443),
            _ => return Err(TargetError::Form),
        };
        let rest = rest.strip_prefix("//").ok_or(TargetError::Form)?.trim_end_matches('/');
        if rest.contains(['/', '?', '#', '@']) {
            return Err(TargetError::Extra);
        }
        let authority: http::uri::Authority = rest.parse().map_err(|_| TargetError::Form)?;
        let port = match authority.port_u16() {
            None if authority.host() == rest => default_port,
            None | Some(0) => return Err(TargetError::Port),
            Some(port) => port,
        };
        match authority.host().trim_matches(['[', ']']) {
            "" => Err(TargetError::Form),
            host => Ok(Self::Tcp { host: host.to_owned(), port, tls }),
        }
    }
}

impl fmt::Display for Target {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Unix(path) => write!(f, "unix:{}", path.display()),
            Self::Tcp { host, port, tls } => {
                let scheme = if *tls { "https" } else { "http" };
                match host.contains(':') {
                    true => write!(f, "{scheme}://[{host}]:{port}"),
                    false => write!(f, "{scheme}://{host}:{port}"),
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn urls_are_normalised() {
        for (typed, meant) in [
            ("HTTPS://example.com/", "https://example.com:443"),
            (" http://[::1]:8080", "http://[::1]:8080"),
            ("unix:///run/app.sock", "unix:/run/app.sock"),
            ("unix:app.sock", "unix:app.sock"),
        ] {
            assert_eq!(typed.parse::<Target>().unwrap().to_string(), meant);
        }
    }

    #[test]
    fn mistakes_are_named() {
        for (typed, error) in [
            ("localhost:8080", TargetError::Form),
            ("http://", TargetError::Form),
            ("http://a:99999", TargetError::Port),
            ("http://a:0", TargetError::Port),
            ("http://a/api", TargetError::Extra),
            ("http://user:pw@a", TargetError::Extra),
        ] {
            assert_eq!(typed.parse::<Target>(), Err(error), "{typed}");
        }
    }
}
