//! Why an endpoint stops reading.

use crate::frame::{ErrorCode, FrameError, StreamId};
use crate::hpack::DecodeError;

/// Why nothing more can be read.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum ReadError {
    #[error("the connection was closed")]
    Closed,
    #[error(transparent)]
    Peer(#[from] PeerError),
}

/// A protocol rule that the peer broke.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum PeerError {
    #[error("the peer did not send the HTTP/2 preface (RFC 9113 §3.4)")]
    Preface,
    #[error("{0} ({section})", section = .0.section())]
    Frame(FrameError),
    #[error(transparent)]
    Block(DecodeError),
    #[error("a flow-control window grew too large (RFC 9113 §6.9.1)")]
    WindowOverflow,
    #[error("too many SETTINGS frames (RFC 9113 §10.5)")]
    TooManySettings,
    #[error("a frame is not allowed in the state of stream {0} (RFC 9113 §5.1)")]
    StreamState(StreamId),
}

impl PeerError {
    /// A stable name for programs.
    pub(in crate::lab) fn code(self) -> &'static str {
        match self {
            Self::Preface => "bad-preface",
            Self::Frame(error) => error.code(),
            Self::Block(error) => error.kind.code(),
            Self::WindowOverflow => "window-overflow",
            Self::TooManySettings => "limit-unacked-settings",
            Self::StreamState(_) => "wrong-stream-state",
        }
    }

    pub(super) fn error_code(self) -> ErrorCode {
        match self {
            Self::Preface | Self::StreamState(_) => ErrorCode::PROTOCOL_ERROR,
            Self::Frame(error) => error.error_code(),
            Self::Block(_) => ErrorCode::COMPRESSION_ERROR,
            Self::WindowOverflow => ErrorCode::FLOW_CONTROL_ERROR,
            Self::TooManySettings => ErrorCode::ENHANCE_YOUR_CALM,
        }
    }
}
