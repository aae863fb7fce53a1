//! The outcomes of a step, and the patterns that `expect` matches them with.

use std::fmt::{self, Display};
use std::str::FromStr;

use rustix::process::Signal;

use crate::config::values::{ValueError, number_in, one_of};
use crate::frame::ErrorCode;

/// What the peer did.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Reaction {
    Status(u16),
    /// It finished its side of the stream, with this `grpc-status`.
    End(Option<u32>),
    Reset(ErrorCode),
    GoAway(ErrorCode),
    Close,
    Ack,
    /// It read everything so far, and still answers PING.
    Accepted,
    Silence,
    /// What it sent breaks the rule that has this code.
    Violation(&'static str),
    /// The client's command failed with this exit status: 128 plus the signal, if one ended it.
    Exit(i32),
    /// With `--echo`: it did not return a field as it was sent.
    WrongField,
}

impl Reaction {
    /// Whether no later step can get an answer.
    pub(crate) fn is_final(self) -> bool {
        use Reaction::{Close, Exit, GoAway, Silence, Violation};
        matches!(self, GoAway(_) | Close | Silence | Violation(_) | Exit(_))
    }
}

impl Display for Reaction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Status(status) => ReactionPattern::Status(status).fmt(f),
            Self::End(grpc_status) => {
                grpc_status.map_or(ReactionPattern::End, ReactionPattern::GrpcStatus).fmt(f)
            }
            Self::Reset(code) => ReactionPattern::Reset(Some(code)).fmt(f),
            Self::GoAway(code) => ReactionPattern::GoAway(Some(code)).fmt(f),
            Self::Close => ReactionPattern::Close.fmt(f),
            Self::Ack => ReactionPattern::Ack.fmt(f),
            Self::Accepted => ReactionPattern::Accepted.fmt(f),
            Self::Silence => ReactionPattern::Silence.fmt(f),
            Self::Violation(code) => ReactionPattern::Violation(code).fmt(f),
            Self::Exit(status) => write!(f, "exit status {status}"),
            Self::WrongField => f.write_str("a wrong field"),
        }
    }
}

/// A set of outcomes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum ReactionPattern {
    Response,
    /// A response other than 400, 431 and 5xx, which blame the request's form or the server.
    Served,
    Status(u16),
    End,
    GrpcStatus(u32),
    Reset(Option<ErrorCode>),
    GoAway(Option<ErrorCode>),
    Close,
    /// Any GOAWAY with an error, or a close: RFC 9113 §5.4 allows generic codes, and no GOAWAY.
    ConnectionError,
    Ack,
    Accepted,
    Silence,
    /// What a recorded server did. A scenario file cannot ask for it.
    Violation(&'static str),
}

const WORDS: [(&str, ReactionPattern); 12] = [
    ("response", ReactionPattern::Response),
    ("served", ReactionPattern::Served),
    ("status", ReactionPattern::Status(0)),
    ("end", ReactionPattern::End),
    ("grpc-status", ReactionPattern::GrpcStatus(0)),
    ("reset", ReactionPattern::Reset(None)),
    ("goaway", ReactionPattern::GoAway(None)),
    ("close", ReactionPattern::Close),
    ("connection-error", ReactionPattern::ConnectionError),
    ("ack", ReactionPattern::Ack),
    ("accepted", ReactionPattern::Accepted),
    ("silence", ReactionPattern::Silence),
];

impl ReactionPattern {
    pub(in crate::lab) fn matches(self, outcome: Reaction) -> bool {
        match (self, outcome) {
            (Self::Served, Reaction::Status(status)) => !matches!(status, 400 | 431 | 500..),
            (Self::Status(wanted), Reaction::Status(status)) => wanted == status,
            (Self::GrpcStatus(wanted), Reaction::End(status)) => Some(wanted) == status,
            (Self::Reset(wanted), Reaction::Reset(code))
            | (Self::GoAway(wanted), Reaction::GoAway(code)) => {
                wanted.is_none_or(|wanted| wanted == code)
            }
            (Self::Violation(wanted), Reaction::Violation(code)) => wanted == code,
            (Self::ConnectionError, Reaction::GoAway(code)) => code != ErrorCode::NO_ERROR,
            (Self::Close | Self::ConnectionError, Reaction::Exit(status)) => !is_crash(status),
            (Self::Response, Reaction::Status(_))
            | (Self::End, Reaction::End(_))
            | (Self::Close | Self::ConnectionError, Reaction::Close)
            | (Self::Ack, Reaction::Ack)
            | (Self::Accepted, Reaction::Accepted)
            | (Self::Silence, Reaction::Silence) => true,
            _ => false,
        }
    }

    pub(in crate::lab) fn is_about_status(self) -> bool {
        matches!(self, Self::Response | Self::Served | Self::Status(_))
    }

    pub(in crate::lab) fn is_about_end(self) -> bool {
        matches!(self, Self::End | Self::GrpcStatus(_))
    }

    pub(in crate::lab) fn is_error(self) -> bool {
        matches!(self, Self::Reset(_) | Self::GoAway(_) | Self::ConnectionError)
    }

    pub(in crate::lab) fn is_about_connection(self) -> bool {
        matches!(self, Self::GoAway(_) | Self::Close | Self::ConnectionError)
    }
}

/// Whether a client's reset is a complaint. It may use the other codes once it has what it wanted.
pub(in crate::lab) fn is_objection(code: ErrorCode) -> bool {
    ![ErrorCode::NO_ERROR, ErrorCode::CANCEL, ErrorCode::STREAM_CLOSED].contains(&code)
}

/// A client may refuse a block by failing, but not by crashing.
fn is_crash(exit_status: i32) -> bool {
    [Signal::ILL, Signal::BUS, Signal::FPE, Signal::SEGV]
        .iter()
        .any(|signal| exit_status == 128 + signal.as_raw())
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum PatternError {
    #[error(transparent)]
    Value(#[from] ValueError),
    #[error("expected an error code, such as COMPRESSION_ERROR or 9")]
    Code,
    #[error("nothing may follow `{0}`")]
    Extra(ReactionPattern),
}

impl FromStr for ReactionPattern {
    type Err = PatternError;

    fn from_str(text: &str) -> Result<Self, PatternError> {
        let text = text.trim();
        if let Ok(status) = number_in(100..=999)(text) {
            return Ok(Self::Status(status));
        }
        let (word, rest) = text.split_once(char::is_whitespace).unwrap_or((text, ""));
        Ok(match (one_of(word, &WORDS)?, rest.trim()) {
            (Self::Status(_), status) => Self::Status(number_in(100..=999)(status)?),
            (Self::GrpcStatus(_), status) => {
                Self::GrpcStatus(number_in(0..=u32::MAX.into())(status)?)
            }
            (pattern, "") => pattern,
            (Self::Reset(_), code) => Self::Reset(Some(error_code(code)?)),
            (Self::GoAway(_), code) => Self::GoAway(Some(error_code(code)?)),
            (pattern, _) => return Err(PatternError::Extra(pattern)),
        })
    }
}

impl Display for ReactionPattern {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let is_same_kind =
            |pattern| std::mem::discriminant(pattern) == std::mem::discriminant(self);
        f.write_str(
            WORDS.iter().find(|(_, pattern)| is_same_kind(pattern)).map_or("", |word| word.0),
        )?;
        match self {
            Self::Status(status) => write!(f, " {status}"),
            Self::GrpcStatus(status) => write!(f, " {status}"),
            Self::Reset(Some(code)) | Self::GoAway(Some(code)) => write!(f, " {code}"),
            Self::Violation(code) => write!(f, "violation {code}"),
            _ => Ok(()),
        }
    }
}

pub(super) fn error_code(text: &str) -> Result<ErrorCode, PatternError> {
    registered(text, ErrorCode::from_name, ErrorCode).ok_or(PatternError::Code)
}

/// A registry's value by its name, or by its number in decimal or hex.
pub(super) fn registered<T, N: TryFrom<u64>>(
    text: &str,
    from_name: fn(&str) -> Option<T>,
    from_number: fn(N) -> T,
) -> Option<T> {
    let text = crate::config::values::fold(text);
    let number = text.strip_prefix("0x").map_or(text.parse(), |hex| u64::from_str_radix(hex, 16));
    from_name(&text).or_else(|| Some(from_number(number.ok()?.try_into().ok()?)))
}

/// Patterns of which one has to match. With none, a step does not wait.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Expectation(pub(in crate::lab) Vec<ReactionPattern>);

impl Expectation {
    pub(crate) fn allows(&self, outcome: Reaction) -> bool {
        self.any(|pattern| pattern.matches(outcome))
    }

    pub(in crate::lab) fn any(&self, test: impl Fn(ReactionPattern) -> bool) -> bool {
        self.0.iter().copied().any(test)
    }

    pub(in crate::lab) fn is_one_status(&self) -> bool {
        matches!(self.0[..], [ReactionPattern::Status(_)])
    }

    pub(in crate::lab) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

impl From<ReactionPattern> for Expectation {
    fn from(pattern: ReactionPattern) -> Self {
        Self(vec![pattern])
    }
}

impl Display for Expectation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let words: Vec<String> = self.0.iter().map(ReactionPattern::to_string).collect();
        f.write_str(&words.join(" or "))
    }
}
