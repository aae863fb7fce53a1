//! The parts of an exchange that rules run on and look at.

use crate::hpack::HeaderList;
use crate::message::Name;

/// The part of an exchange that rules are run on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Phase {
    Request,
    RequestTrailers,
    /// The request of a PUSH_PROMISE, which the upstream wrote and the client will read.
    Push,
    Informational,
    Response,
    ResponseTrailers,
    /// A response that the proxy writes itself.
    Answer,
}

impl Phase {
    pub(crate) fn as_str(self) -> &'static str {
        match self {
            Self::Request => "request",
            Self::RequestTrailers => "request-trailers",
            Self::Push => "push",
            Self::Informational => "informational",
            Self::Response => "response",
            Self::ResponseTrailers => "response-trailers",
            Self::Answer => "answer",
        }
    }
}

/// A [`Phase`], with one more case: gRPC's response that is also its trailers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum ListKind {
    #[default]
    Request,
    RequestTrailers,
    Push,
    Informational,
    Response,
    TrailersOnly,
    ResponseTrailers,
    Answer,
}

impl ListKind {
    pub(super) const ALL: [Self; 8] = [
        Self::Request,
        Self::RequestTrailers,
        Self::Push,
        Self::Informational,
        Self::Response,
        Self::TrailersOnly,
        Self::ResponseTrailers,
        Self::Answer,
    ];

    pub(super) fn of(phase: Phase, list: &HeaderList, end_stream: bool) -> Self {
        match phase {
            Phase::Request => Self::Request,
            Phase::RequestTrailers => Self::RequestTrailers,
            Phase::Push => Self::Push,
            Phase::Informational => Self::Informational,
            Phase::Response if end_stream && list.known(Name::GrpcStatus).is_some() => {
                Self::TrailersOnly
            }
            Phase::Response => Self::Response,
            Phase::ResponseTrailers => Self::ResponseTrailers,
            Phase::Answer => Self::Answer,
        }
    }

    pub(super) fn is_request(self) -> bool {
        matches!(self, Self::Request | Self::Push)
    }
}

/// What a test or a variable looks at.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Part {
    Connection,
    Request,
    Response,
    /// The list that the rule is being run on.
    Own,
}
