//! Changing a request to suit its upstream, and mapping the upstream's URLs back for the client.

use std::net::IpAddr;

use crate::hpack::{Field, HeaderList};
use crate::message::Authority;

const FORWARDED: [&str; 3] = ["x-forwarded-for", "x-forwarded-proto", "x-forwarded-host"];

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum Scheme {
    Http,
    Https,
}

impl Scheme {
    pub(crate) fn as_str(self) -> &'static str {
        match self {
            Self::Http => "http",
            Self::Https => "https",
        }
    }
}

/// Applied after the rules, so that those see what the client asked for.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Rewrite {
    pub(crate) scheme: Option<Scheme>,
    pub(crate) authority: Option<String>,
    /// Writes the `x-forwarded-` fields, with this as the protocol.
    pub(crate) forwarded: Option<Scheme>,
}

/// The scheme and the authority that a client asked for.
#[derive(Debug)]
pub(super) struct ClientOrigin {
    scheme: Box<[u8]>,
    authority: Box<[u8]>,
    is_never_indexed: bool,
}

impl ClientOrigin {
    pub(super) fn heap_size(&self) -> usize {
        size_of::<Self>() + self.scheme.len() + self.authority.len()
    }

    /// `field` with a value that was made from this origin.
    fn replace<'a>(&self, field: Field<'a>, value: &'a [u8]) -> Field<'a> {
        let field = field.with_value(value);
        if self.is_never_indexed { field.never_indexed() } else { field }
    }
}

impl Rewrite {
    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        !self.changes_origin() && self.forwarded.is_none()
    }

    fn changes_origin(&self) -> bool {
        self.scheme.is_some() || self.authority.is_some()
    }

    /// What [`Self::response`] and [`Self::promise`] need to know of a request as it was received.
    pub(super) fn origin_of(&self, request: &HeaderList) -> Option<Box<ClientOrigin>> {
        let authority = authority_of(request).filter(|_| self.changes_origin())?;
        Some(Box::new(ClientOrigin {
            scheme: request.value(":scheme")?.into(),
            authority: authority.value().into(),
            is_never_indexed: authority.is_never_indexed(),
        }))
    }

    /// `list` is what the rules made of `received`. `is_trusted` says that `client` is a proxy
    /// whose `x-forwarded-` fields are believed.
    pub(super) fn request(
        &self,
        received: &HeaderList,
        list: &HeaderList,
        client: Option<IpAddr>,
        is_trusted: bool,
        out: &mut HeaderList,
    ) {
        // A plain CONNECT has no scheme, and its authority is the tunnel's target.
        let authority = self.authority.as_ref().filter(|_| list.value(":scheme").is_some());
        for field in list.iter().filter(|field| !self.replaces(field)) {
            match (field.name(), self.scheme, authority) {
                (b":scheme", Some(scheme), _) => {
                    out.push(field.with_value(scheme.as_str().as_bytes()))
                }
                (b":authority" | b"host", _, Some(authority)) => {
                    out.push(field.with_value(authority.as_bytes()))
                }
                _ => out.push(field),
            }
            if let (b":scheme", Some(authority)) = (field.name(), authority)
                && authority_of(list).is_none()
            {
                out.push(Field::new(":authority", authority));
            }
        }
        let Some(protocol) = self.forwarded else { return };
        let [for_name, proto_name, host_name] = FORWARDED;
        let given = |name: &'static str| {
            let is_given = move |field: &Field<'_>| {
                is_trusted && field.name() == name.as_bytes() && !field.value().is_empty()
            };
            list.iter().filter(is_given)
        };
        if let Some(client) = client.map(|client| client.to_string()) {
            // Some servers read only one copy of the field, so all the hops go in one.
            let hops = given(for_name).map(|hops| hops.value()).chain([client.as_bytes()]);
            let hops = hops.collect::<Vec<_>>().join(&b", "[..]);
            let model = given(for_name).max_by_key(Field::is_never_indexed);
            out.push(model.map_or(Field::new(for_name, &hops), |model| model.with_value(&hops)));
        }
        let host = authority_of(received).map(|host| renamed(host, host_name));
        let protocol = Field::new(proto_name, protocol.as_str());
        for (name, own) in [(proto_name, Some(protocol)), (host_name, host)] {
            let own = own.filter(|_| given(name).next().is_none());
            given(name).chain(own).for_each(|field| out.push(field));
        }
    }

    /// Some servers merge trailers into the headers, so a client's forwarded fields go here too.
    pub(super) fn request_trailers(&self, list: &HeaderList, out: &mut HeaderList) {
        list.iter().filter(|field| !self.replaces(field)).for_each(|field| out.push(field));
    }

    pub(super) fn response(&self, origin: &ClientOrigin, list: &HeaderList, out: &mut HeaderList) {
        for field in list {
            let is_url = matches!(field.name(), b"location" | b"content-location");
            match is_url.then(|| self.map_back(origin, field.value())).flatten() {
                Some(url) => out.push(origin.replace(field, &url)),
                None => out.push(field),
            }
        }
    }

    /// A client refuses a promise for an origin that it did not ask for (RFC 9113 §8.4).
    pub(super) fn promise(&self, origin: &ClientOrigin, list: &HeaderList, out: &mut HeaderList) {
        let scheme = list.value(":scheme").unwrap_or_default();
        let is_ours = list.value(":authority").is_some_and(|it| self.was_sent(origin, scheme, it));
        for field in list {
            out.push(match field.name() {
                b":scheme" if is_ours => field.with_value(&origin.scheme),
                b":authority" | b"host" if is_ours => origin.replace(field, &origin.authority),
                _ => field,
            });
        }
    }

    fn replaces(&self, field: &Field<'_>) -> bool {
        self.forwarded.is_some() && FORWARDED.iter().any(|name| name.as_bytes() == field.name())
    }

    /// `url` on the client's origin, if it is on the one that the upstream was sent.
    fn map_back(&self, origin: &ClientOrigin, url: &[u8]) -> Option<Vec<u8>> {
        let (before, after) = url.split_at(memchr::memmem::find(url, b"//")?);
        let after = &after[2..];
        let scheme = match before.to_ascii_lowercase().as_slice() {
            b"" => self.sent_scheme(origin),
            b"http:" => b"http",
            b"https:" => b"https",
            _ => return None,
        };
        // A redirect from http to https is meant, and undoing it would make a loop.
        let is_upgrade = scheme == b"https"
            && self.sent_scheme(origin) != b"https"
            && *origin.scheme != *b"https";
        let end = after.iter().position(|byte| b"/?#".contains(byte)).unwrap_or(after.len());
        let (authority, rest) = after.split_at(end);
        self.was_sent(origin, scheme, authority).then(|| match (before.is_empty(), is_upgrade) {
            (false, false) => [&origin.scheme, &b"://"[..], &origin.authority, rest].concat(),
            _ => [before, b"//", &origin.authority, rest].concat(),
        })
    }

    fn sent_scheme<'a>(&self, origin: &'a ClientOrigin) -> &'a [u8] {
        self.scheme.map_or(&origin.scheme, |scheme| scheme.as_str().as_bytes())
    }

    fn was_sent(&self, origin: &ClientOrigin, scheme: &[u8], authority: &[u8]) -> bool {
        let sent = self.authority.as_ref().map_or(&*origin.authority, String::as_bytes);
        Authority::parse(authority, scheme) == Authority::parse(sent, scheme)
    }
}

/// `:authority`, or else `host`.
pub(super) fn authority_of(request: &HeaderList) -> Option<Field<'_>> {
    request.iter().find(|field| matches!(field.name(), b":authority" | b"host"))
}

/// A field's value under another name. It stays as well protected as it was.
pub(super) fn renamed<'a>(field: Field<'a>, name: &'a str) -> Field<'a> {
    let copy = Field::new(name, field.value());
    let copy = if field.is_never_indexed() { copy.never_indexed() } else { copy };
    if field.is_secret() { copy.secret() } else { copy }
}
