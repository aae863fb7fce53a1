//! What can go wrong in a bridge, each with its code and its RFC section.

use crate::event::{Consequence, Event, Party, Violation};
use crate::frame::StreamId;
use crate::relay::{Context, Limit, Outage, Relay};

/// The texts hold nothing that a peer sent, so they can go in `proxy-status`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Error {
    #[error("the first line is not that of an HTTP/1.1 or HTTP/1.0 message")]
    BadStartLine,
    #[error(
        "the upstream answered HTTP/1.1 with an HTTP/2 frame. Leave out --upstream-protocol http1, \
         or in a forward proxy have the client use CONNECT, as curl --proxytunnel does"
    )]
    Http2Answer,
    #[error("the upstream has changed to HTTP/2, which new connections will use; try again")]
    NowHttp2,
    #[error("the parent proxy answered with 407; give http_proxy a valid USER:PASSWORD@")]
    ParentWantsLogin,
    #[error("the request's target is not valid in HTTP/1.1")]
    BadTarget,
    #[error("a field's name is not a token, as HTTP/1.1 requires")]
    BadName,
    #[error("a field's value holds a control byte, which HTTP/1.1 does not allow")]
    BadValue,
    #[error("a field is folded over several lines")]
    FoldedLine,
    #[error("a blank stands between a field's name and its colon")]
    BlankBeforeColon,
    #[error("a line ends in CR or LF alone, where CRLF is needed")]
    BadLineEnd,
    #[error("the request names no host")]
    MissingHost,
    #[error("`host` is repeated")]
    RepeatedHost,
    #[error("the host is not a name or an address with an optional port")]
    BadHost,
    #[error("`content-length` is not one decimal number")]
    BadLength,
    #[error("`content-length` is repeated")]
    RepeatedLength,
    #[error("the message has both `content-length` and `transfer-encoding`")]
    TwoFramings,
    #[error("the only `transfer-encoding` allowed is a single `chunked`, and only in HTTP/1.1")]
    BadTransferEncoding,
    #[error("a chunk's size line or its end is malformed")]
    BadChunk,
    #[error("`connection` names more than 32 fields")]
    TooManyOptions,
    #[error("the body was cut short")]
    CutBody,
    #[error("the upstream switched to a protocol that the request did not ask for")]
    UnexpectedSwitch,
    #[error("the upstream did not complete the WebSocket handshake")]
    WebSocketDeclined,
    #[error(
        "the upstream does not offer WebSockets over HTTP/2, so the request went on without its \
         upgrade. Enable extended CONNECT there, or use --upstream-protocol http1"
    )]
    NoExtendedConnect,
    #[error("the upstream neither offers WebSockets over HTTP/2, nor speaks HTTP/1.1")]
    NoWebSockets,
    #[error("the only tunnel that is opened to an HTTP/1.1 upstream is a WebSocket")]
    UnsupportedTunnel,
    #[error("{0}")]
    Limit(Limit),
    #[error("{0}")]
    Outage(Outage),
}

impl Error {
    /// The stable code, and where the rule stands.
    fn rule(self) -> (&'static str, Option<&'static str>) {
        let (code, section) = match self {
            Self::BadStartLine | Self::Http2Answer | Self::NowHttp2 => {
                ("http1-bad-start-line", "RFC 9112 §2.1")
            }
            Self::ParentWantsLogin => (Outage::Unreachable.code(), "RFC 9110 §11.7.1"),
            Self::BadTarget => ("http1-bad-target", "RFC 9112 §3.2"),
            Self::BadName => ("http1-bad-field-name", "RFC 9110 §5.1"),
            Self::BadValue => ("http1-bad-field-value", "RFC 9110 §5.5"),
            Self::FoldedLine => ("http1-folded-line", "RFC 9112 §5.2"),
            Self::BlankBeforeColon => ("http1-blank-before-colon", "RFC 9112 §5.1"),
            Self::BadLineEnd => ("http1-bad-line-end", "RFC 9112 §2.2"),
            Self::MissingHost | Self::RepeatedHost | Self::BadHost => {
                ("http1-bad-host", "RFC 9112 §3.2")
            }
            Self::BadLength | Self::RepeatedLength | Self::TwoFramings => {
                ("http1-bad-content-length", "RFC 9112 §6.3")
            }
            Self::BadTransferEncoding => ("http1-bad-transfer-encoding", "RFC 9112 §6.1"),
            Self::BadChunk => ("http1-bad-chunk", "RFC 9112 §7.1"),
            Self::TooManyOptions => ("http1-bad-connection", "RFC 9110 §7.6.1"),
            Self::CutBody => ("http1-cut-body", "RFC 9112 §8"),
            Self::UnexpectedSwitch => ("http1-unexpected-switch", "RFC 9110 §7.8"),
            Self::WebSocketDeclined => ("websocket-declined", "RFC 6455 §4.1"),
            Self::NoExtendedConnect | Self::NoWebSockets => {
                ("websocket-not-offered", "RFC 8441 §3")
            }
            Self::UnsupportedTunnel => ("http1-unsupported-tunnel", "RFC 9110 §9.3.6"),
            Self::Limit(limit) => return (limit.code(), None),
            Self::Outage(outage) => return (outage.code(), None),
        };
        (code, Some(section))
    }

    /// The status that the client gets, and the `error` of its `proxy-status` (RFC 9209 §2.3).
    pub(super) fn answer(self, from: Party) -> (u16, &'static str) {
        match (self, from) {
            (Self::Outage(outage), _) => (502, outage.proxy_error()),
            (Self::Limit(Limit::UpstreamConnections), _) => (503, "connection_limit_reached"),
            (Self::Limit(Limit::WriteTimeout), _) => (504, "connection_write_timeout"),
            (Self::Limit(Limit::BlockTimeout), Party::Client) => (408, "http_request_error"),
            (Self::Limit(Limit::BlockTimeout), _) => (504, "http_response_timeout"),
            (Self::Limit(_), Party::Client) => (431, "http_request_error"),
            (Self::Limit(_), _) => (502, "http_response_header_section_size"),
            (Self::UnsupportedTunnel, _) => (501, "http_request_error"),
            (_, Party::Client) => (400, "http_request_error"),
            (Self::ParentWantsLogin, _) => (502, "proxy_configuration_error"),
            (Self::CutBody, _) => (502, "http_response_incomplete"),
            (Self::UnexpectedSwitch | Self::WebSocketDeclined | Self::NoWebSockets, _) => {
                (502, "http_upgrade_failed")
            }
            _ => (502, "http_protocol_error"),
        }
    }
}

/// An error, with who made it and what it cost.
#[derive(Debug)]
pub(crate) struct BridgeFault {
    pub(crate) error: Error,
    pub(crate) from: Party,
    pub(super) stream: Option<StreamId>,
    pub(super) consequence: Consequence,
    /// For the operator, not for clients.
    pub(super) detail: Option<String>,
}

impl BridgeFault {
    pub(super) fn new(
        error: Error,
        from: Party,
        stream: Option<StreamId>,
        consequence: Consequence,
    ) -> Self {
        Self { error, from, stream, consequence, detail: None }
    }

    /// Emits the `violation` event, and has the relay answer a stream that the fault has ended. The
    /// relay must have been given the bridge's earlier frames.
    pub(crate) fn report(&self, relay: &mut Relay, cx: &mut Context<'_>) {
        let (code, section) = self.error.rule();
        let public = self.error.to_string();
        let message = self.detail.as_ref().map(|detail| format!("{public}: {detail}"));
        cx.sink.emit(&Event::Violation(&Violation {
            section,
            stream: self.stream,
            consequence: self.consequence,
            ..Violation::fatal(code, self.from, message.as_ref().unwrap_or(&public))
        }));
        if let (Some(stream), Consequence::StreamEnded) = (self.stream, self.consequence) {
            let (status, error) = self.error.answer(self.from);
            relay.handle_failed_stream(stream, status, error, &public, cx);
        }
    }
}
