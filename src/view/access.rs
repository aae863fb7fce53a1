//! Access to the live web UI. Other sites' scripts are refused, and a non-loopback address needs a token.

use std::borrow::Cow;
use std::net::IpAddr;

use http::request::Parts;
use http::uri::Authority;
use http::{StatusCode, header};
use percent_encoding::percent_decode_str;
use subtle::ConstantTimeEq;

use super::document::sha256;

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(super) enum AccessError {
    #[error("open the web UI by IP address or as localhost, not by a host name")]
    Host,
    #[error("other sites may not read the web UI")]
    Origin,
    #[error(
        "the web UI needs ?token=TOKEN in its address: the value of --admin-token, or else the one \
         that h2tap printed when it started"
    )]
    Token,
}

impl AccessError {
    pub(super) fn status(self) -> StatusCode {
        match self {
            Self::Host | Self::Origin => StatusCode::FORBIDDEN,
            Self::Token => StatusCode::UNAUTHORIZED,
        }
    }
}

pub(super) fn check(request: &Parts, token: Option<&str>) -> Result<(), AccessError> {
    let host =
        text(request, "host").filter(|host| is_ip_or_localhost(host)).ok_or(AccessError::Host)?;
    if is_from_another_site(request, host) {
        return Err(AccessError::Origin);
    }
    // Digests are compared, so that the time taken does not reveal the token's length either.
    let is_right = |token: &str| {
        offered(request).any(|one| sha256(&one).ct_eq(&sha256(token.as_bytes())).into())
    };
    token.is_none_or(is_right).then_some(()).ok_or(AccessError::Token)
}

/// With any other name, a site could point its own DNS here and pass as the same origin (DNS rebinding).
fn is_ip_or_localhost(host: &str) -> bool {
    host.parse::<Authority>().is_ok_and(|authority| {
        let name = authority.host().trim_matches(['[', ']']);
        name.eq_ignore_ascii_case("localhost") || name.parse::<IpAddr>().is_ok()
    })
}

/// An `<img>` sends no Origin, but could still start a feed. A link to the web UI is harmless.
fn is_from_another_site(request: &Parts, host: &str) -> bool {
    let is_ours = |origin: &str| matches!(origin.split_once("://"), Some(("http" | "https", at)) if at.eq_ignore_ascii_case(host));
    let is_link = request.uri.path() == "/" && text(request, "sec-fetch-dest") == Some("document");
    request.headers.get_all(header::ORIGIN).iter().any(|origin| !origin.to_str().is_ok_and(is_ours))
        || !is_link && matches!(text(request, "sec-fetch-site"), Some("cross-site" | "same-site"))
}

fn offered(request: &Parts) -> impl Iterator<Item = Cow<'_, [u8]>> {
    let parameters = request.uri.query().unwrap_or_default().split('&');
    let in_query = parameters.filter_map(|parameter| parameter.strip_prefix("token="));
    let bearer = text(request, "authorization")
        .and_then(|value| value.split_once(' '))
        .filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer"));
    in_query
        .map(|token| percent_decode_str(token).into())
        .take(1)
        .chain(bearer.map(|(_, token)| token.as_bytes().into()))
}

fn text<'a>(request: &'a Parts, name: &str) -> Option<&'a str> {
    request.headers.get(name)?.to_str().ok()
}
