//! What makes a request, a response or a trailer section well formed (RFC 9113 §8).

mod address;
mod authority;
pub(crate) mod grpc;
mod malformed;
mod name;
mod repair;
mod secrets;
mod syntax;
mod tag;
#[cfg(test)]
mod tests;
mod trace_id;

pub(crate) use address::{write_ip, write_socket_address};
pub(crate) use authority::Authority;
pub(crate) use malformed::{Flaw, Malformed};
pub(crate) use name::Name;
pub(crate) use repair::repair;
pub(crate) use secrets::{SecretNames, Secrets, glob_to_regex};
pub(crate) use syntax::{USUAL_METHODS, decimal, is_scheme, is_token_byte};
pub(crate) use tag::Tag;
pub(crate) use trace_id::TraceId;

use self::syntax::trim_blanks;
use crate::hpack::{Field, HeaderList};
use crate::scan::all_bytes;

/// The part of an exchange that a block holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    Request,
    Informational,
    Response,
    Trailers,
    /// The request of a PUSH_PROMISE.
    Push,
}

impl Kind {
    pub(crate) fn as_str(self) -> &'static str {
        match self {
            Self::Request => "request",
            Self::Informational => "informational",
            Self::Response => "response",
            Self::Trailers => "trailers",
            Self::Push => "push",
        }
    }
}

/// Departures from RFC 9113 §8.2 that real sites make and that an operator may allow.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Validation {
    /// Spaces and tabs at either end of a regular field's value.
    pub(crate) allow_blanks: bool,
    pub(crate) allow_connection_fields: bool,
    /// A response that has either fault, where it is not allowed, is mended and not refused.
    pub(crate) repair_responses: bool,
    /// Not the operator's choice: the receiver has sent [`grpc::BINARY_METADATA`].
    pub(crate) allow_grpc_binary: bool,
}

impl Default for Validation {
    fn default() -> Self {
        Self {
            allow_blanks: false,
            allow_connection_fields: false,
            repair_responses: true,
            allow_grpc_binary: false,
        }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Method {
    Head,
    Connect,
    #[default]
    Other,
}

/// What a relay needs to know of a list. It is filled in as far as possible for a malformed one.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Outline {
    pub(crate) method: Method,
    /// The request is an extended CONNECT (RFC 8441).
    pub(crate) has_protocol: bool,
    pub(crate) is_https: bool,
    pub(crate) status: Option<u16>,
    pub(crate) content_length: Option<u64>,
    pub(crate) is_grpc: bool,
    pub(crate) grpc_status: Option<u32>,
}

/// Summarises a list, and finds the first rule that it breaks as a message of this kind.
#[inline]
pub(crate) fn examine(
    list: &HeaderList,
    kind: Kind,
    validation: Validation,
) -> (Outline, Result<(), Malformed>) {
    let mut scan = Scan {
        kind,
        validation,
        outline: Outline::default(),
        pseudo: [None; PSEUDO.len()],
        in_regular: false,
        has_host: false,
    };
    let mut verdict = Ok(());
    for (position, tag) in list.tags().enumerate() {
        if tag.is_inert() {
            scan.in_regular = true;
        } else if let Err(flaw) = scan.field(list, position, tag) {
            verdict = verdict.and(Err(flaw.at(position)));
        }
    }
    let whole = match kind {
        Kind::Request | Kind::Push => scan.request(list),
        Kind::Informational | Kind::Response => scan.response(list),
        Kind::Trailers => Ok(()),
    };
    (scan.outline, verdict.and(whole))
}

/// Checks the bytes of one field, and that it is not specific to a connection.
#[inline]
pub(crate) fn check_field(field: &Field<'_>, validation: Validation) -> Result<(), Flaw> {
    let tag = field.tag();
    if tag.needs_validation() {
        check_bytes(field, validation)?;
    }
    match tag.name() {
        _ if validation.allow_connection_fields => Ok(()),
        name if is_connection_specific(name) => Err(Flaw::ConnectionField),
        Name::Te if !trim_blanks(field.value()).eq_ignore_ascii_case(b"trailers") => {
            Err(Flaw::BadTe)
        }
        _ => Ok(()),
    }
}

#[inline]
const fn is_connection_specific(name: Name) -> bool {
    matches!(
        name,
        Name::Connection
            | Name::KeepAlive
            | Name::ProxyConnection
            | Name::TransferEncoding
            | Name::Upgrade
    )
}

/// Whether `Scan` has to see a field of this name even if its bytes are valid.
#[inline]
const fn has_meaning(name: Name) -> bool {
    use Name::*;
    is_connection_specific(name)
        || matches!(
            name,
            Method
                | Scheme
                | Authority
                | Path
                | Protocol
                | Status
                | Host
                | ContentType
                | ContentLength
                | GrpcStatus
                | Te
        )
}

/// RFC 9113 §8.2.1, and no more: other control bytes, and values that are not UTF-8, are valid.
#[cold]
fn check_bytes(field: &Field<'_>, validation: Validation) -> Result<(), Flaw> {
    let is_pseudo = field.known_name().is_pseudo();
    let value = field.value();
    match field.name() {
        _ if is_pseudo => {}
        [] => return Err(Flaw::BadName),
        [b':', ..] => return Err(Flaw::UnknownPseudo),
        name if name.iter().any(u8::is_ascii_uppercase) => return Err(Flaw::UppercaseName),
        name if name.iter().any(|&byte| !byte.is_ascii_graphic() || byte == b':') => {
            return Err(Flaw::BadName);
        }
        _ => {}
    }
    if validation.allow_grpc_binary && field.name().ends_with(b"-bin") && value.starts_with(&[0]) {
        return Ok(());
    }
    if memchr::memchr3(0, b'\r', b'\n', value).is_some() {
        return Err(Flaw::BadValue);
    }
    let has_blank_end = trim_blanks(value).len() < value.len();
    if has_blank_end && (is_pseudo || !validation.allow_blanks) {
        return Err(Flaw::BlankEnd);
    }
    Ok(())
}

const PSEUDO: [Name; 6] =
    [Name::Method, Name::Scheme, Name::Authority, Name::Path, Name::Protocol, Name::Status];

struct Scan<'a> {
    kind: Kind,
    validation: Validation,
    outline: Outline,
    /// The values of `PSEUDO`.
    pseudo: [Option<&'a [u8]>; PSEUDO.len()],
    in_regular: bool,
    has_host: bool,
}

impl<'a> Scan<'a> {
    #[inline]
    fn field(&mut self, list: &'a HeaderList, position: usize, tag: Tag) -> Result<(), Flaw> {
        let value = list.at(position).value();
        let meaning = match tag.name() {
            Name::Method => self.pseudo(0, value),
            Name::Scheme => self.pseudo(1, value),
            Name::Authority => self.pseudo(2, value),
            Name::Path => self.pseudo(3, value),
            Name::Protocol => self.pseudo(4, value),
            Name::Status => self.pseudo(5, value),
            name => self.regular(name, value),
        };
        match tag.needs_validation() || !tag.name().is_pseudo() {
            true => check_field(&list.at(position), self.validation).and(meaning),
            false => meaning,
        }
    }

    /// RFC 9113 §8.3.
    #[inline]
    fn pseudo(&mut self, which: usize, value: &'a [u8]) -> Result<(), Flaw> {
        let belongs = match self.kind {
            Kind::Request | Kind::Push => PSEUDO[which] != Name::Status,
            Kind::Informational | Kind::Response => PSEUDO[which] == Name::Status,
            Kind::Trailers => false,
        };
        match self.pseudo[which].replace(value) {
            _ if !belongs => Err(Flaw::MisplacedPseudo),
            Some(_) => Err(Flaw::RepeatedPseudo),
            None if self.in_regular => Err(Flaw::LatePseudo),
            None => Ok(()),
        }
    }

    #[inline]
    fn regular(&mut self, name: Name, value: &[u8]) -> Result<(), Flaw> {
        self.in_regular = true;
        match name {
            Name::Host => self.has_host = true,
            Name::ContentType => self.outline.is_grpc |= grpc::is_content_type(value),
            Name::GrpcStatus => {
                self.outline.grpc_status = decimal(value).and_then(|code| code.try_into().ok())
            }
            Name::ContentLength if self.kind != Kind::Trailers => {
                let length = decimal(value).ok_or(Flaw::BadContentLength)?;
                if self
                    .outline
                    .content_length
                    .replace(length)
                    .is_some_and(|earlier| earlier != length)
                {
                    return Err(Flaw::BadContentLength);
                }
            }
            _ => {}
        }
        Ok(())
    }

    /// RFC 9113 §8.3.1, §8.4, §8.5 and RFC 8441 §4.
    #[inline]
    fn request(&mut self, list: &HeaderList) -> Result<(), Malformed> {
        let [method, scheme, authority, path, protocol, _] = self.pseudo;
        let required = |value: Option<&'a [u8]>, name: Name| {
            value.filter(|value| !value.is_empty()).ok_or(Flaw::MissingPseudo(name).whole())
        };
        let method = required(method, Name::Method)?;
        self.outline.has_protocol = protocol.is_some();
        self.outline.is_https = matches!(scheme, Some(b"https"));
        self.outline.method = match method {
            b"GET" | b"POST" => Method::Other,
            b"HEAD" => Method::Head,
            b"CONNECT" => Method::Connect,
            _ if method.iter().all(is_token_byte) => Method::Other,
            _ => return Err(Flaw::BadMethod.on(Name::Method, list)),
        };
        if self.kind == Kind::Push {
            required(authority, Name::Authority)?;
            if !matches!(method, b"GET" | b"HEAD")
                || self.outline.content_length.is_some_and(|length| length > 0)
            {
                return Err(Flaw::UnsafePush.on(Name::Method, list));
            }
        }
        match (self.outline.method, protocol) {
            (Method::Connect, None) => {
                let has_port =
                    Authority::parse(required(authority, Name::Authority)?, b"").port.is_some();
                let faults = [
                    (scheme.is_some(), Name::Scheme),
                    (path.is_some(), Name::Path),
                    (!has_port, Name::Authority),
                ];
                if let Some((_, name)) = faults.into_iter().find(|(is_wrong, _)| *is_wrong) {
                    return Err(Flaw::BadConnect.on(name, list));
                }
            }
            (Method::Head | Method::Other, Some(_)) => {
                return Err(Flaw::UnexpectedProtocol.on(Name::Protocol, list));
            }
            _ => {
                let scheme = required(scheme, Name::Scheme)?;
                if !is_scheme(scheme) {
                    return Err(Flaw::BadScheme.on(Name::Scheme, list));
                }
                let path = path.ok_or(Flaw::MissingPseudo(Name::Path).whole())?;
                // Other schemes may have an empty path, but none may have a relative one: an upstream
                // that resolved it would see a path that no rule has.
                let fits = match path {
                    [b'/', ..] => true,
                    b"*" => method == b"OPTIONS",
                    b"" => {
                        !scheme.eq_ignore_ascii_case(b"http")
                            && !scheme.eq_ignore_ascii_case(b"https")
                    }
                    _ => false,
                };
                if !fits {
                    return Err(Flaw::BadPath.on(Name::Path, list));
                }
            }
        }
        if authority.is_some() && has_userinfo(required(authority, Name::Authority)?) {
            return Err(Flaw::Userinfo.on(Name::Authority, list));
        }
        match self.has_host {
            true => check_hosts(list, authority, scheme.unwrap_or_default()),
            false => Ok(()),
        }
    }

    /// RFC 9113 §8.3.2, §8.6.
    #[inline]
    fn response(&mut self, list: &HeaderList) -> Result<(), Malformed> {
        let [.., status] = self.pseudo;
        let status = status.ok_or(Flaw::MissingPseudo(Name::Status).whole())?;
        self.outline.status = decimal(status)
            .filter(|code| status.len() == 3 && *code >= 100)
            .map(|code| code as u16);
        match self.outline.status {
            None | Some(101) => Err(Flaw::BadStatus.on(Name::Status, list)),
            Some(_) => Ok(()),
        }
    }
}

/// A `host` that names another server would let rules and the upstream see different ones.
fn check_hosts<'a>(
    list: &'a HeaderList,
    mut authority: Option<&'a [u8]>,
    scheme: &[u8],
) -> Result<(), Malformed> {
    for (position, host) in
        list.iter().enumerate().filter(|(_, field)| field.known_name() == Name::Host)
    {
        if has_userinfo(host.value()) {
            return Err(Flaw::Userinfo.at(position));
        }
        let first = *authority.get_or_insert(host.value());
        if Authority::parse(first, scheme) != Authority::parse(host.value(), scheme) {
            return Err(Flaw::HostMismatch.at(position));
        }
    }
    Ok(())
}

/// gRPC may put a socket's path or abstract name in the authority, and those may hold `@` too.
#[inline]
fn has_userinfo(authority: &[u8]) -> bool {
    let before_path = || authority.iter().take_while(|&&byte| byte != b'/');
    !all_bytes(authority, |byte| byte != b'@') && before_path().skip(1).any(|&byte| byte == b'@')
}
