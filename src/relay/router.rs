//! Which of a listener's routes a host belongs to.
//!
//! A connection gets its route once, by SNI. A client may then reuse it for any host that the
//! certificate covers (RFC 9113 §9.1.1), so each request's host is looked up again.

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use percent_encoding::percent_decode;

use crate::hpack::HeaderList;

/// A host name in lower case, in which `*` matches anything.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct HostPattern(String);

/// The patterns of each route, in order. The listener's own upstream comes after the last route.
#[derive(Debug, Default)]
pub(crate) struct Router {
    pub(crate) routes: Vec<Vec<HostPattern>>,
    /// Whether the listener has an upstream for the hosts that no route matches.
    pub(crate) has_fallback: bool,
}

/// The route that one connection has.
#[derive(Clone, Debug)]
pub(crate) struct OwnRoute {
    pub(crate) router: Arc<Router>,
    pub(crate) index: usize,
}

impl HostPattern {
    /// Takes a host as [`normal_host`] gives it.
    pub(crate) fn matches(&self, host: &str) -> bool {
        let Some((head, rest)) = self.0.split_once('*') else { return self.0 == host };
        let (middle, tail) = rest.rsplit_once('*').unwrap_or(("", rest));
        let between = host.strip_prefix(head).and_then(|host| host.strip_suffix(tail));
        let skip = |text, part| str::split_once(text, part).map(|(_, after)| after);
        between.and_then(|between| middle.split('*').try_fold(between, skip)).is_some()
    }

    /// Whether this matches every host that `other` does. Only a `*` can match a `*`.
    pub(crate) fn covers(&self, other: &Self) -> bool {
        self.matches(&other.0)
    }

    pub(crate) fn is_glob(&self) -> bool {
        self.0.contains('*')
    }
}

impl FromStr for HostPattern {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let name = text.trim().trim_end_matches('.').to_ascii_lowercase();
        let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"*-._".contains(&byte);
        match name {
            _ if !name.is_ascii() => Err("write a name that is not ASCII in its xn-- form"),
            _ if !name.bytes().all(is_allowed) || name.split('.').any(str::is_empty) => {
                Err("expected a host name, such as api.example or *.example, and nothing more")
            }
            _ => Ok(Self(name)),
        }
    }
}

impl fmt::Display for HostPattern {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl Router {
    /// The index of the first route that matches, or else the number of routes.
    pub(crate) fn choose(&self, host: Option<&[u8]>) -> usize {
        let host = host.filter(|_| !self.routes.is_empty()).map(normal_host);
        let matches = |pattern: &HostPattern| host.as_ref().is_some_and(|it| pattern.matches(it));
        self.routes.iter().take_while(|patterns| !patterns.iter().any(matches)).count()
    }
}

impl OwnRoute {
    /// Whether a request names a host that belongs to another route.
    pub(super) fn is_misdirected(&self, request: &HeaderList) -> bool {
        [":authority", "host"].into_iter().filter_map(|name| request.value(name)).any(|host| {
            let index = self.router.choose(Some(host));
            index != self.index && (index < self.router.routes.len() || self.router.has_fallback)
        })
    }
}

/// The host of an authority, as the most lenient server would read it.
pub(crate) fn normal_host(authority: &[u8]) -> String {
    let decoded = percent_decode(authority).decode_utf8_lossy();
    let after_user = decoded.rsplit('@').next().unwrap_or_default().trim();
    let host = after_user.split([':', '/', '\\', '?', '#']).next().unwrap_or_default();
    host.trim_end_matches('.').to_ascii_lowercase()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::hpack::Field;

    fn pattern(text: &str) -> HostPattern {
        text.parse().unwrap()
    }

    #[test]
    fn a_star_matches_anything() {
        for (text, host, matches) in [
            ("A.example.", "a.example", true),
            ("a.example", "ba.example", false),
            ("*.example", "a.b.example", true),
            ("*.example", "example", false),
            ("a*a", "a", false),
            ("api-*.*.example", "api-1.eu.example", true),
            ("api-*.*.example", "api-1.example", false),
            ("*", "", true),
        ] {
            assert_eq!(pattern(text).matches(host), matches, "{text} {host}");
        }
        assert!(pattern("*.example").covers(&pattern("*.api.example")));
        assert!(!pattern("a.example").covers(&pattern("*.example")));
    }

    #[test]
    fn no_spelling_of_a_host_reaches_it_through_another_route() {
        let routes = vec![vec![pattern("admin.example")], vec![pattern("*")]];
        let own = OwnRoute { router: Arc::new(Router { routes, has_fallback: false }), index: 1 };
        let is_misdirected = |name: &str, host: &str| {
            own.is_misdirected(&[Field::new(name, host)].into_iter().collect())
        };
        for host in [
            "ADMIN.example",
            "admin.example.:443",
            "%61dmin.example",
            " admin.example:x",
            "u@admin.example..",
        ] {
            assert!(is_misdirected(":authority", host) && is_misdirected("host", host), "{host}");
        }
        assert!(!is_misdirected(":authority", "www.example") && !is_misdirected("host", "[::1]:1"));
    }
}
