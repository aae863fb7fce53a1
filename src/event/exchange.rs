//! What the log says of an exchange as a whole.

use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use super::side::{Party, PerSide};
use crate::frame::{ErrorCode, StreamId};
use crate::hpack::{Field, HeaderList};
use crate::message::{Name, TraceId};

/// A stream has ended, or has been open for a while. Each request and each promise ends once.
#[derive(Debug)]
pub(crate) struct Exchange<'a> {
    pub(crate) stream: StreamId,
    /// `:method`, `:authority` and `:path` as received, and the fields that `extras` points to.
    /// Present from [`Detail::Requests`](super::Detail::Requests) up.
    pub(crate) request: Option<&'a HeaderList>,
    pub(crate) extras: Extras,
    /// The other end of the connection.
    pub(crate) client: Option<SocketAddr>,
    pub(crate) status: Option<u16>,
    /// False if it is certain that no response was sent.
    pub(crate) may_have_response: bool,
    pub(crate) grpc_status: Option<u32>,
    pub(crate) duration: Duration,
    /// By sender.
    pub(crate) body_bytes: PerSide<u64>,
    /// `Unfinished` while the stream is open.
    pub(crate) outcome: Outcome,
}

/// The positions of further fields in [`Exchange::request`]. They stay fields, so that they are
/// redacted like any other.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Extras {
    pub(crate) trace: Option<u8>,
    pub(crate) request_id: Option<u8>,
    /// A bit for each of `log.fields`.
    pub(crate) fields: u32,
    /// The request's `client.ip`, if it came through a trusted proxy.
    pub(crate) forwarded_for: Option<IpAddr>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Outcome {
    Complete,
    /// The proxy gave the answer.
    Answered,
    Reset(Party, ErrorCode),
    /// A GOAWAY, or the connection's end, came first.
    Unfinished,
}

impl<'a> Exchange<'a> {
    pub(crate) fn has_error_status(&self) -> bool {
        self.status >= Some(500) || self.grpc_status > Some(0)
    }

    /// Whether it ended without a whole response.
    pub(crate) fn was_broken_off(&self) -> bool {
        match self.outcome {
            Outcome::Complete | Outcome::Answered => false,
            // RFC 9113 §8.1: a server that has answered in full may stop the request so.
            Outcome::Reset(_, ErrorCode::NO_ERROR) => self.status.is_none(),
            Outcome::Reset(..) | Outcome::Unfinished => true,
        }
    }

    /// The trace's id, and the field that it is from.
    pub(super) fn trace(&self) -> Option<(TraceId, Field<'a>)> {
        let field = self.request?.get(self.extras.trace?.into())?;
        Some((TraceId::parse(field.name(), field.value())?, field))
    }

    pub(super) fn request_id(&self) -> Option<Field<'a>> {
        self.request?.get(self.extras.request_id?.into())
    }

    pub(super) fn fields(&self) -> impl Iterator<Item = Field<'a>> {
        let fields = self.request.into_iter().flatten().zip(0..u32::BITS);
        fields.filter(|&(_, bit)| self.extras.fields >> bit & 1 == 1).map(|(field, _)| field)
    }
}

/// The method, the authority and the path in an [`Exchange::request`].
pub(super) fn request_line(request: Option<&HeaderList>) -> impl Iterator<Item = Field<'_>> {
    let is_part =
        |it: &Field<'_>| matches!(it.known_name(), Name::Method | Name::Authority | Name::Path);
    request.into_iter().flatten().take_while(is_part)
}

impl Outcome {
    pub(crate) fn as_str(self) -> &'static str {
        match self {
            Self::Complete => "complete",
            Self::Answered => "answered",
            Self::Reset(..) => "reset",
            Self::Unfinished => "unfinished",
        }
    }
}
