//! A request's head, from HTTP/1.1 to HTTP/2 and back (RFC 9113 §8.3.1, RFC 8441 §5).

use httparse::Header;

use super::body::Framing;
use super::error::Error;
use super::fields::{self, ConnectionOptions, ControlFields, Known};
use super::head::RequestHead;
use super::link::PlainBlock;
use super::websocket;
use crate::hpack::HeaderList;
use crate::message::{decimal, is_scheme, is_token_byte};

/// What a request asks for beyond a response.
#[derive(Debug, PartialEq, Eq)]
pub(super) enum Tunnel {
    Connect,
    /// With the handshake's `sec-websocket-accept`.
    WebSocket(String),
}

/// A request from an HTTP/1.1 client that has been found valid.
pub(super) struct ReceivedRequest<'a> {
    pub(super) head: RequestHead<'a>,
    /// `None` where the target does not give one.
    scheme: Option<&'a str>,
    authority: Option<&'a [u8]>,
    path: &'a str,
    pub(super) framing: Framing,
    pub(super) tunnel: Option<Tunnel>,
    pub(super) keeps_alive: bool,
    pub(super) expects_continue: bool,
    pub(super) options: ConnectionOptions,
}

impl<'a> ReceivedRequest<'a> {
    /// RFC 9112 §3.2 and §6.3.
    pub(super) fn new(head: RequestHead<'a>) -> Result<Self, Error> {
        let control = ControlFields::of(&head.fields, head.is_http10)?;
        if control.is_length_repeated {
            return Err(Error::RepeatedLength);
        }
        if control.is_chunked && head.is_http10 {
            return Err(Error::BadTransferEncoding);
        }
        let (mut host, mut key, mut expects_continue) = (None, None, false);
        for &Header { name, value } in &head.fields {
            match Known::of(name.as_bytes()) {
                Known::Host if host.is_some() => return Err(Error::RepeatedHost),
                Known::Host => host = Some(value),
                Known::WebSocketKey => key = Some(value),
                Known::Expect => expects_continue |= fields::has_member(value, "100-continue"),
                _ => {}
            }
        }
        match host {
            Some(host) => check_host(host)?,
            None if head.is_http10 => {}
            None => return Err(Error::MissingHost),
        }

        let is_connect = head.method == "CONNECT";
        let (scheme, authority, path) = match head.target {
            target if is_connect => (None, Some(target), ""),
            target if target.starts_with('/') => (None, None, target),
            "*" if head.method == "OPTIONS" => (None, None, "*"),
            target => {
                let (scheme, rest) = target.split_once("://").ok_or(Error::BadTarget)?;
                let (authority, path) = rest.split_at(rest.find(['/', '?']).unwrap_or(rest.len()));
                (Some(scheme), Some(authority), path)
            }
        };
        let framing = match control.is_chunked {
            true => Framing::Chunked,
            false => Framing::Length(control.length.unwrap_or(0)),
        };
        if scheme.is_some_and(|scheme| !is_scheme(scheme.as_bytes())) {
            return Err(Error::BadTarget);
        }
        if is_connect && !has_port(head.target) {
            return Err(Error::BadTarget);
        }
        if is_connect && framing != Framing::EMPTY {
            return Err(Error::BadLength);
        }
        let authority = authority.map(str::as_bytes);
        authority.map(check_host).transpose()?;

        let may_upgrade =
            control.upgrades_to_websocket && head.method == "GET" && framing == Framing::EMPTY;
        let tunnel = match key {
            _ if is_connect => Some(Tunnel::Connect),
            Some(key) if may_upgrade => Some(Tunnel::WebSocket(websocket::accept(key))),
            _ => None,
        };
        Ok(Self {
            scheme,
            authority: authority.or(host),
            path,
            framing,
            tunnel,
            keeps_alive: control.keeps_alive,
            expects_continue: expects_continue && !head.is_http10 && framing != Framing::EMPTY,
            options: control.options,
            head,
        })
    }

    pub(super) fn remove_proxy_credentials(&mut self) {
        self.head
            .fields
            .retain(|field| Known::of(field.name.as_bytes()) != Known::ProxyAuthorization);
    }

    /// Writes the block. The scheme and the authority are for a request that names none.
    pub(super) fn translate(&self, scheme: &str, authority: &str, block: &mut PlainBlock) {
        let is_websocket = matches!(self.tunnel, Some(Tunnel::WebSocket(_)));
        block.clear();
        block.push(":method", if is_websocket { "CONNECT" } else { self.head.method });
        if is_websocket {
            block.push(":protocol", "websocket");
        }
        match self.scheme {
            _ if self.tunnel == Some(Tunnel::Connect) => {}
            Some(named) => block.push(":scheme", named.to_ascii_lowercase()),
            None => block.push(":scheme", scheme),
        }
        block.push(":authority", self.authority.unwrap_or(authority.as_bytes()));
        match self.path {
            _ if self.tunnel == Some(Tunnel::Connect) => {}
            "" if self.head.method == "OPTIONS" => block.push(":path", "*"),
            path if path.is_empty() || path.starts_with('?') => {
                block.push(":path", format!("/{path}"))
            }
            path => block.push(":path", path),
        }
        for &Header { name, value } in &self.head.fields {
            match Known::of(name.as_bytes()) {
                Known::Te if fields::has_member(value, "trailers") => block.push(name, "trailers"),
                Known::Host => {}
                Known::WebSocketKey | Known::ContentLength if self.tunnel.is_some() => {}
                Known::Expect if self.head.is_http10 => {}
                Known::ContentLength => block.push(name, value),
                known if known.is_hop_by_hop() || self.options.contains(name) => {}
                _ => block.push(name, value),
            }
        }
    }
}

/// A forward proxy, which is sent absolute-form targets (RFC 9112 §3.2.2).
#[derive(Clone)]
pub(crate) struct ParentProxy {
    /// The value of `proxy-authorization`.
    pub(crate) authorization: Option<String>,
}

/// A request that has been written for an HTTP/1.1 upstream.
pub(super) struct Written {
    pub(super) head: Vec<u8>,
    pub(super) framing: Framing,
    pub(super) is_head: bool,
    /// The `sec-websocket-accept` that is to come back, if it opens a WebSocket.
    pub(super) accept: Option<String>,
    /// It is idempotent and has no body, so it can be sent again (RFC 9112 §9.3.1).
    pub(super) is_retryable: bool,
    pub(super) keeps_alive: bool,
    /// It logs the connection in, not the request, so no other client may get that connection.
    pub(super) binds_connection: bool,
}

impl Written {
    pub(super) fn new(
        list: &HeaderList,
        end_stream: bool,
        parent: Option<&ParentProxy>,
    ) -> Result<Self, Error> {
        let (mut method, mut authority, mut path, mut protocol) = (&[][..], None, &[][..], None);
        for field in list.iter().take_while(|field| field.name().starts_with(b":")) {
            match field.name() {
                b":method" => method = field.value(),
                b":authority" => authority = Some(field.value()),
                b":path" => path = field.value(),
                b":protocol" => protocol = Some(field.value()),
                _ => {}
            }
        }
        // An app that answers 200 to any method would read requests from a plain tunnel, and no
        // rule would have seen those.
        let is_websocket = method == b"CONNECT";
        if is_websocket {
            protocol
                .filter(|protocol| protocol.eq_ignore_ascii_case(b"websocket"))
                .ok_or(Error::UnsupportedTunnel)?;
            method = b"GET";
        }
        if method.is_empty() || !method.iter().all(is_token_byte) {
            return Err(Error::BadStartLine);
        }
        check_path(path)?;
        let host = authority.or_else(|| list.value("host")).ok_or(Error::MissingHost)?;
        check_host(host)?;

        let mut head = Vec::with_capacity(list.size());
        let [scheme, origin, path]: [&[u8]; 3] = match parent {
            Some(_) => [b"http://", host, if path == b"*" { b"" } else { path }],
            None => [b"", b"", path],
        };
        for part in [method, b" ", scheme, origin, path, b" HTTP/1.1\r\n"] {
            head.extend_from_slice(part);
        }
        fields::write(b"host", host, &mut head);
        if let Some(credentials) = parent.and_then(|parent| parent.authorization.as_ref()) {
            fields::write(b"proxy-authorization", credentials.as_bytes(), &mut head);
        }
        let found = write_fields(list, is_websocket, &mut head)?;

        let expects_body = matches!(method, b"POST" | b"PUT" | b"PATCH");
        let framing = match found.length {
            _ if is_websocket => Framing::UntilClose,
            _ if end_stream => Framing::EMPTY,
            Some(length) if !found.announces_trailers => Framing::Length(length),
            _ => Framing::Chunked,
        };
        match framing {
            Framing::Length(length) if expects_body || found.length.is_some() => {
                fields::write_length(length, &mut head)
            }
            Framing::Chunked => fields::write(b"transfer-encoding", b"chunked", &mut head),
            Framing::Length(_) | Framing::UntilClose => {}
        }
        // A server that does not expect a body may leave it unread, and then take it for a request.
        let keeps_alive = expects_body || framing == Framing::EMPTY;
        let accept = is_websocket.then(|| {
            let key = websocket::new_key();
            fields::write(b"upgrade", b"websocket", &mut head);
            fields::write(b"sec-websocket-key", key.as_bytes(), &mut head);
            websocket::accept(key.as_bytes())
        });
        match (keeps_alive, found.accepts_trailers) {
            _ if is_websocket => fields::write(b"connection", b"Upgrade", &mut head),
            (true, false) => {}
            (true, true) => head.extend_from_slice(b"te: trailers\r\nconnection: te\r\n"),
            (false, false) => fields::write(b"connection", b"close", &mut head),
            (false, true) => head.extend_from_slice(b"te: trailers\r\nconnection: close, te\r\n"),
        }
        head.extend_from_slice(b"\r\n");

        let is_idempotent =
            matches!(method, b"GET" | b"HEAD" | b"OPTIONS" | b"TRACE" | b"PUT" | b"DELETE");
        Ok(Self {
            head,
            framing,
            is_head: method == b"HEAD",
            accept,
            is_retryable: is_idempotent && (end_stream || is_websocket),
            keeps_alive,
            binds_connection: found.binds_connection,
        })
    }
}

/// What a request's fields say of how it has to be sent.
#[derive(Default)]
struct RequestOptions {
    length: Option<u64>,
    announces_trailers: bool,
    accepts_trailers: bool,
    binds_connection: bool,
}

/// The rules have run by now. So a `connection` that got this far is dropped, and is not obeyed.
fn write_fields(
    list: &HeaderList,
    is_websocket: bool,
    out: &mut Vec<u8>,
) -> Result<RequestOptions, Error> {
    let (mut found, mut has_cookie) = (RequestOptions::default(), false);
    for (known, field) in fields::regular(list) {
        let value = field.value();
        found.announces_trailers |= known == Known::Trailer;
        found.binds_connection |= known == Known::Authorization && is_connection_login(value);
        match known {
            Known::ContentLength => found.length = Some(decimal(value).ok_or(Error::BadLength)?),
            Known::Te => found.accepts_trailers |= fields::has_member(value, "trailers"),
            Known::Cookie if has_cookie => {}
            Known::Cookie => {
                has_cookie = true;
                write_cookie(list, out)?;
            }
            Known::Host => {}
            Known::WebSocketKey if is_websocket => {}
            _ if known.is_hop_by_hop() => {}
            _ => fields::write_checked(field, out)?,
        }
    }
    Ok(found)
}

/// Joins the crumbs (RFC 9113 §8.2.3).
fn write_cookie(list: &HeaderList, out: &mut Vec<u8>) -> Result<(), Error> {
    out.extend_from_slice(b"cookie: ");
    let crumbs = list.iter().filter(|field| field.name() == b"cookie" && !field.value().is_empty());
    for (position, crumb) in crumbs.enumerate() {
        fields::check_value(crumb.value())?;
        out.extend_from_slice(if position == 0 { b"" } else { b"; " });
        out.extend_from_slice(crumb.value());
    }
    out.extend_from_slice(b"\r\n");
    Ok(())
}

fn is_connection_login(authorization: &[u8]) -> bool {
    let scheme = authorization.trim_ascii().split(|&byte| byte == b' ').next().unwrap_or_default();
    scheme.eq_ignore_ascii_case(b"ntlm") || scheme.eq_ignore_ascii_case(b"negotiate")
}

/// Clients do send UTF-8 without percent-encoding it, and servers take it.
fn check_path(path: &[u8]) -> Result<(), Error> {
    let is_valid = matches!(path, [b'/', ..] | b"*")
        && !path.iter().any(|&byte| byte.is_ascii_control() || byte == b' ')
        && (path.is_ascii()
            || str::from_utf8(path).is_ok_and(|path| !path.contains(char::is_whitespace)));
    if is_valid { Ok(()) } else { Err(Error::BadTarget) }
}

/// RFC 9110 §9.3.6.
fn has_port(target: &str) -> bool {
    let port = target.rsplit_once(':').and_then(|(_, port)| decimal(port.as_bytes()));
    matches!(port, Some(1..=65535))
}

/// The bytes of RFC 3986 §3.2.2 and §3.2.3, less the comma, by which repeated fields are joined.
fn check_host(host: &[u8]) -> Result<(), Error> {
    let is_allowed =
        |byte: &u8| byte.is_ascii_alphanumeric() || b".:-_[]~%!$&'()*+;=".contains(byte);
    match host {
        [] => Err(Error::MissingHost),
        _ if host.iter().all(is_allowed) => Ok(()),
        _ => Err(Error::BadHost),
    }
}
