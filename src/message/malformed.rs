//! The ways in which a message can be malformed.

use crate::hpack::HeaderList;
use crate::message::name::Name;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Malformed {
    pub(crate) flaw: Flaw,
    /// The offending field's place in its list, if one field is to blame.
    pub(crate) position: Option<usize>,
}

/// The messages never quote a value, since values may be secret.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Flaw {
    #[error("the name is empty, or holds a colon, a blank, a control byte or a byte above 0x7e")]
    BadName,
    #[error("the name has an upper-case letter")]
    UppercaseName,
    #[error("the value holds NUL, CR or LF")]
    BadValue,
    #[error("the value starts or ends with a space or tab")]
    BlankEnd,
    #[error("connection-specific fields are not allowed in HTTP/2")]
    ConnectionField,
    #[error("the only value allowed is `trailers`")]
    BadTe,
    #[error("there is no such pseudo-header field")]
    UnknownPseudo,
    #[error("this pseudo-header field does not belong in this part of a message")]
    MisplacedPseudo,
    #[error("a pseudo-header field is repeated")]
    RepeatedPseudo,
    #[error("a pseudo-header field follows a regular one")]
    LatePseudo,
    #[error("`{}` is missing or empty", .0.as_str())]
    MissingPseudo(Name),
    #[error("the method is not a token")]
    BadMethod,
    #[error("the scheme is not a letter followed by letters, digits, `+`, `-` or `.`")]
    BadScheme,
    #[error("the path does not start with `/`")]
    BadPath,
    #[error("the status is not three digits, or is 101")]
    BadStatus,
    #[error("a CONNECT request names a host and a port, and has no scheme and no path")]
    BadConnect,
    #[error("only a CONNECT request may have it, and only if the server has offered that")]
    UnexpectedProtocol,
    #[error("a promised request must be a GET or HEAD without content")]
    UnsafePush,
    #[error("it names another server than `:authority` or an earlier `host` does")]
    HostMismatch,
    #[error("an authority may not hold a user name or password")]
    Userinfo,
    #[error("the value is not one decimal number")]
    BadContentLength,
    #[error("the body's length is not the one in `content-length`")]
    WrongBodyLength,
    #[error("a response has a body, although its status is 204 or 304, or it answers HEAD")]
    UnexpectedBody,
    #[error("an informational response ends the stream")]
    InformationalEndsStream,
    #[error("a block after the headers does not end the stream")]
    TrailersWithoutEnd,
    #[error("DATA comes before the final response's headers")]
    DataBeforeHeaders,
    #[error("a block is sent inside a CONNECT tunnel")]
    BlockInTunnel,
}

impl Flaw {
    pub(crate) fn at(self, position: usize) -> Malformed {
        Malformed { flaw: self, position: Some(position) }
    }

    /// Blames the first field with this name.
    pub(crate) fn on(self, name: Name, list: &HeaderList) -> Malformed {
        Malformed { flaw: self, position: list.tags().position(|tag| tag.name() == name) }
    }

    pub(crate) fn whole(self) -> Malformed {
        Malformed { flaw: self, position: None }
    }

    /// The flag that allows it. A response with such a flaw can also be repaired.
    pub(crate) fn switch(self) -> Option<&'static str> {
        match self {
            Self::BlankEnd => Some("--allow-blanks"),
            Self::ConnectionField | Self::BadTe => Some("--allow-connection-fields"),
            _ => None,
        }
    }

    /// The violation's code, and its RFC section.
    pub(crate) fn rule(self) -> (&'static str, &'static str) {
        match self {
            Self::BadName => ("bad-field-name", "RFC 9113 §8.2.1"),
            Self::UppercaseName => ("uppercase-field-name", "RFC 9113 §8.2.1"),
            Self::BadValue => ("bad-field-value", "RFC 9113 §8.2.1"),
            Self::BlankEnd => ("blank-around-value", "RFC 9113 §8.2.1"),
            Self::ConnectionField => ("connection-field", "RFC 9113 §8.2.2"),
            Self::BadTe => ("bad-te", "RFC 9113 §8.2.2"),
            Self::UnknownPseudo => ("unknown-pseudo-header", "RFC 9113 §8.3"),
            Self::MisplacedPseudo => ("misplaced-pseudo-header", "RFC 9113 §8.3"),
            Self::RepeatedPseudo => ("repeated-pseudo-header", "RFC 9113 §8.3"),
            Self::LatePseudo => ("late-pseudo-header", "RFC 9113 §8.3"),
            Self::MissingPseudo(Name::Status) => ("missing-pseudo-header", "RFC 9113 §8.3.2"),
            Self::MissingPseudo(_) => ("missing-pseudo-header", "RFC 9113 §8.3.1"),
            Self::BadMethod => ("bad-method", "RFC 9113 §8.3.1"),
            Self::BadScheme => ("bad-scheme", "RFC 9113 §8.3.1"),
            Self::BadPath => ("bad-path", "RFC 9113 §8.3.1"),
            Self::BadStatus => ("bad-status", "RFC 9113 §8.3.2"),
            Self::BadConnect => ("bad-connect", "RFC 9113 §8.5"),
            Self::UnexpectedProtocol => ("unexpected-protocol", "RFC 8441 §4"),
            Self::UnsafePush => ("unsafe-push", "RFC 9113 §8.4"),
            Self::HostMismatch => ("host-mismatch", "RFC 9113 §8.3.1"),
            Self::Userinfo => ("userinfo-in-authority", "RFC 9113 §8.3.1"),
            Self::BadContentLength => ("bad-content-length", "RFC 9110 §8.6"),
            Self::WrongBodyLength | Self::UnexpectedBody => {
                ("wrong-body-length", "RFC 9113 §8.1.1")
            }
            Self::InformationalEndsStream => ("informational-ends-stream", "RFC 9113 §8.1"),
            Self::TrailersWithoutEnd => ("trailers-without-end", "RFC 9113 §8.1"),
            Self::DataBeforeHeaders => ("data-before-headers", "RFC 9113 §8.1"),
            Self::BlockInTunnel => ("block-in-tunnel", "RFC 9113 §8.5"),
        }
    }
}

impl Malformed {
    /// The same fault, found in `copy`, as a fault of the list that it was made from.
    pub(crate) fn moved(self, copy: &HeaderList, original: &HeaderList) -> Self {
        let name = self.position.and_then(|position| copy.get(position)).map(|field| field.name());
        Self { position: original.iter().position(|field| Some(field.name()) == name), ..self }
    }

    /// Says what is wrong, naming the field. The result is printable ASCII of bounded length.
    pub(crate) fn describe(&self, list: &HeaderList) -> String {
        match self.position.and_then(|position| list.get(position)) {
            Some(field) => {
                let name = &field.name()[..field.name().len().min(64)];
                format!("field `{}`: {}", name.escape_ascii(), self.flaw)
            }
            None => self.flaw.to_string(),
        }
    }
}
