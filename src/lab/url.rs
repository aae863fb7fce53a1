//! The URL of a server under test.

use std::str::FromStr;

use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};

use crate::config::Target;

const NOT_IN_PATH: &AsciiSet = &CONTROLS.add(b' ');

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Url {
    pub(crate) target: Target,
    pub(super) scheme: &'static str,
    pub(super) authority: String,
    /// With the query.
    pub(super) path: String,
    /// The path names a gRPC method, whose server may refuse any request but a call.
    pub(crate) is_grpc: bool,
}

impl Url {
    /// A placeholder, for blocks that are written but not sent to a server.
    pub(crate) fn example() -> Self {
        "http://localhost/".parse().expect("the URL is valid")
    }
}

impl FromStr for Url {
    type Err = <Target as FromStr>::Err;

    fn from_str(url: &str) -> Result<Self, Self::Err> {
        let url = url.trim();
        if let Ok(target @ Target::Unix(_)) = url.parse() {
            return Ok(Self {
                target,
                scheme: "http",
                authority: "localhost".into(),
                path: "/".into(),
                is_grpc: false,
            });
        }
        let start = url.find("://").map_or(0, |separator| separator + 3);
        let end = url[start..].find(['/', '?', '#']).map_or(url.len(), |len| start + len);
        let target: Target = url[..end].parse()?;
        let path = url[end..].split('#').next().unwrap_or_default();
        let path = utf8_percent_encode(path.strip_prefix('/').unwrap_or(path), NOT_IN_PATH);
        Ok(Self {
            scheme: if matches!(target, Target::Tcp { tls: true, .. }) { "https" } else { "http" },
            target,
            authority: url[start..end].to_owned(),
            path: format!("/{path}"),
            is_grpc: false,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_url_gives_the_pseudo_headers() {
        for (typed, meant) in [
            ("HTTPS://example.com", ("https", "example.com", "/")),
            ("http://[::1]:81/a b?c=d#e", ("http", "[::1]:81", "/a%20b?c=d")),
            ("http://a?b", ("http", "a", "/?b")),
            ("unix:///run/a.sock", ("http", "localhost", "/")),
        ] {
            let url: Url = typed.parse().unwrap();
            assert_eq!((url.scheme, &*url.authority, &*url.path), meant);
        }
    }
}
