//! Everything that can go wrong on a connection, each with its code and its RFC section.

use crate::frame::{ErrorCode, FrameError, StreamId};
use crate::hpack::DecodeError;
use crate::message::Malformed;

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Fault {
    #[error("{0}")]
    Frame(FrameError),
    #[error("{}", .0.kind)]
    Hpack(DecodeError),
    #[error("{}", .0.flaw)]
    Malformed(Malformed),
    #[error("{0}")]
    StateError(StateError),
    #[error("{0}")]
    Limit(Limit),
}

impl Fault {
    pub(super) fn on_stream(self, stream: StreamId) -> Failure {
        Failure { fault: self, stream: Some(stream), scope: Scope::Stream }
    }

    pub(super) fn on_connection(self) -> Failure {
        Failure { fault: self, stream: None, scope: Scope::Connection }
    }

    /// The violation's code, its RFC section, and the error code for the peer.
    pub(super) fn rule(&self) -> (&'static str, &'static str, ErrorCode) {
        match self {
            Self::Frame(error) => (error.code(), error.section(), error.error_code()),
            Self::Hpack(error) => {
                (error.kind.code(), error.kind.section(), ErrorCode::COMPRESSION_ERROR)
            }
            Self::Malformed(malformed) => {
                let (code, section) = malformed.flaw.rule();
                (code, section, ErrorCode::PROTOCOL_ERROR)
            }
            Self::StateError(error) => error.rule(),
            Self::Limit(Limit::ConcurrentStreams) => {
                (Limit::ConcurrentStreams.code(), "RFC 9113 §5.1.2", ErrorCode::REFUSED_STREAM)
            }
            Self::Limit(limit @ Limit::ConnectionMemory) => {
                (limit.code(), "RFC 9113 §10.5", ErrorCode::REFUSED_STREAM)
            }
            Self::Limit(limit) => (limit.code(), "RFC 9113 §10.5", ErrorCode::ENHANCE_YOUR_CALM),
        }
    }

    /// Whether the fault exceeds one of our limits, which passthrough enforces too.
    pub(super) fn is_limit(&self) -> bool {
        self.rule().2 == ErrorCode::ENHANCE_YOUR_CALM || matches!(self, Self::Limit(_))
    }
}

/// A fault, and whether it ends the stream or the connection.
#[derive(Clone, Copy, Debug)]
pub(super) struct Failure {
    pub(super) fault: Fault,
    pub(super) stream: Option<StreamId>,
    pub(super) scope: Scope,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Scope {
    Stream,
    Connection,
}

impl From<FrameError> for Failure {
    fn from(error: FrameError) -> Self {
        let scope = if error.is_stream_error() { Scope::Stream } else { Scope::Connection };
        let stream = Some(error.head.stream).filter(|&stream| stream != StreamId::CONNECTION);
        Self { fault: Fault::Frame(error), stream, scope }
    }
}

impl From<Limit> for Failure {
    fn from(limit: Limit) -> Self {
        Fault::Limit(limit).on_connection()
    }
}

/// A frame that is valid by itself, but not after those before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum StateError {
    #[error("the connection does not start with HTTP/2's preface")]
    BadPreface,
    #[error("the first frame is not SETTINGS")]
    NoSettings,
    #[error("a SETTINGS ACK came, but no SETTINGS frame was waiting for one")]
    UnexpectedAck,
    #[error("a server enables push")]
    ServerEnablesPush,
    #[error("ENABLE_CONNECT_PROTOCOL is withdrawn")]
    ConnectProtocolWithdrawn,
    #[error("a frame is on a stream that has not been opened")]
    IdleStream,
    #[error("a new stream's number has the wrong parity, or is not above the earlier ones")]
    BadStreamId,
    #[error("a frame follows its sender's end of the stream")]
    StreamClosed,
    #[error(
        "a promise comes from a client, or with push disabled, or on a stream that cannot carry one"
    )]
    UnexpectedPush,
    #[error("a frame is on a promised stream that allows no such frame before its response")]
    ReservedStream,
    #[error("DATA is longer than the flow-control window")]
    WindowExceeded,
    #[error("a flow-control window grows beyond 2147483647")]
    WindowOverflow,
    #[error("more streams are open than MAX_CONCURRENT_STREAMS allows")]
    TooManyStreams,
}

impl StateError {
    pub(super) fn on_stream(self, stream: StreamId) -> Failure {
        Fault::StateError(self).on_stream(stream)
    }

    pub(super) fn on_connection(self) -> Failure {
        Fault::StateError(self).on_connection()
    }

    /// Ends the connection over a frame on this stream.
    pub(super) fn fatal_at(self, stream: StreamId) -> Failure {
        Failure { stream: Some(stream), ..self.on_connection() }
    }

    fn rule(self) -> (&'static str, &'static str, ErrorCode) {
        use ErrorCode as Code;
        match self {
            Self::BadPreface => ("bad-preface", "RFC 9113 §3.4", Code::PROTOCOL_ERROR),
            Self::NoSettings => ("no-settings", "RFC 9113 §3.4", Code::PROTOCOL_ERROR),
            Self::UnexpectedAck => {
                ("unexpected-settings-ack", "RFC 9113 §6.5.3", Code::PROTOCOL_ERROR)
            }
            Self::ServerEnablesPush => ("bad-setting", "RFC 9113 §6.5.2", Code::PROTOCOL_ERROR),
            Self::ConnectProtocolWithdrawn => ("bad-setting", "RFC 8441 §3", Code::PROTOCOL_ERROR),
            Self::IdleStream => ("idle-stream", "RFC 9113 §5.1", Code::PROTOCOL_ERROR),
            Self::ReservedStream => ("reserved-stream", "RFC 9113 §5.1", Code::PROTOCOL_ERROR),
            Self::BadStreamId => ("bad-stream-id", "RFC 9113 §5.1.1", Code::PROTOCOL_ERROR),
            Self::StreamClosed => ("stream-closed", "RFC 9113 §5.1", Code::STREAM_CLOSED),
            Self::UnexpectedPush => ("unexpected-push", "RFC 9113 §6.6", Code::PROTOCOL_ERROR),
            Self::WindowExceeded => {
                ("window-exceeded", "RFC 9113 §6.9.1", Code::FLOW_CONTROL_ERROR)
            }
            Self::WindowOverflow => {
                ("window-overflow", "RFC 9113 §6.9.1", Code::FLOW_CONTROL_ERROR)
            }
            Self::TooManyStreams => ("too-many-streams", "RFC 9113 §5.1.2", Code::REFUSED_STREAM),
        }
    }
}

/// A key of `[limits]` that has been exceeded. Those for blocks are in `FrameErrorKind`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Limit {
    #[error("the header list is larger than limits.header_list_size")]
    HeaderListSize,
    #[error("the dynamic table is larger than limits.table_size")]
    TableSize,
    #[error("a frame is larger than limits.frame_size")]
    FrameSize,
    #[error("more streams are open than limits.concurrent_streams")]
    ConcurrentStreams,
    #[error("more SETTINGS frames await their ACK than limits.unacked_settings")]
    UnackedSettings,
    #[error("more connections are open than limits.connections")]
    Connections,
    #[error(
        "no connection to the upstream became free; raise limits.upstream_connections, or the limit on open files"
    )]
    UpstreamConnections,
    #[error("the connection holds more than limits.connection_memory")]
    ConnectionMemory,
    #[error("all connections hold more than limits.memory, and this one holds the most")]
    Memory,
    #[error("streams are reset faster than limits.reset_rate")]
    ResetRate,
    #[error("PINGs come faster than limits.ping_rate")]
    PingRate,
    #[error("SETTINGS come faster than limits.settings_rate")]
    SettingsRate,
    #[error("frames that carry nothing come faster than limits.empty_frame_rate")]
    EmptyFrameRate,
    #[error("requests need a local answer faster than limits.local_answer_rate")]
    LocalAnswerRate,
    #[error(
        "the handshake (TLS, PROXY header or CONNECT) took longer than limits.handshake_timeout"
    )]
    HandshakeTimeout,
    #[error("no preface came within limits.preface_timeout")]
    PrefaceTimeout,
    #[error("a header block stayed unfinished for limits.block_timeout")]
    BlockTimeout,
    #[error("no connection was made within limits.dial_timeout")]
    DialTimeout,
    #[error("nothing could be written for limits.write_timeout")]
    WriteTimeout,
    #[error("no stream was open for limits.idle_timeout")]
    IdleTimeout,
    #[error("streams were still open after limits.shutdown_timeout")]
    ShutdownTimeout,
}

impl Limit {
    pub(crate) fn code(self) -> &'static str {
        match self {
            Self::HeaderListSize => "limit-header-list-size",
            Self::TableSize => "limit-table-size",
            Self::FrameSize => "limit-frame-size",
            Self::ConcurrentStreams => "limit-concurrent-streams",
            Self::UnackedSettings => "limit-unacked-settings",
            Self::Connections => "limit-connections",
            Self::UpstreamConnections => "limit-upstream-connections",
            Self::ConnectionMemory => "limit-connection-memory",
            Self::Memory => "limit-memory",
            Self::ResetRate => "limit-reset-rate",
            Self::PingRate => "limit-ping-rate",
            Self::SettingsRate => "limit-settings-rate",
            Self::EmptyFrameRate => "limit-empty-frame-rate",
            Self::LocalAnswerRate => "limit-local-answer-rate",
            Self::HandshakeTimeout => "limit-handshake-timeout",
            Self::PrefaceTimeout => "limit-preface-timeout",
            Self::BlockTimeout => "limit-block-timeout",
            Self::DialTimeout => "limit-dial-timeout",
            Self::WriteTimeout => "limit-write-timeout",
            Self::IdleTimeout => "limit-idle-timeout",
            Self::ShutdownTimeout => "limit-shutdown-timeout",
        }
    }
}
