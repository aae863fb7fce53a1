//! What h2tap reports: typed events, redaction, and their text and JSON forms.
//!
//! Events borrow what they describe and hold it unredacted. Only a [`Renderer`] turns them into
//! bytes, and it hides secrets and escapes every byte that a peer chose.

mod exchange;
pub(crate) mod json;
mod json_writer;
mod redact;
mod render;
mod renderer;
mod side;
mod stamp;
#[cfg(test)]
mod tests;
pub(crate) mod text;

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

pub(crate) use exchange::{Exchange, Extras, Outcome};
pub(crate) use json_writer::Object;
pub(crate) use redact::{Redactor, Shown};
pub(crate) use renderer::{Format, Renderer};
pub(crate) use side::{Party, PerSide, Protocol, Side};
pub(crate) use stamp::Stamp;

use crate::frame::{Frame, Head, Setting, StreamId};
use crate::hpack::{DynamicTable, HeaderList, Trace};
use crate::message::Kind;
use crate::policy::{Client, Phase, Policy, Report};

/// The name of the one listener in a config that declares none.
pub(crate) const DEFAULT_LISTENER: &str = "default";

/// Takes the events of a connection as they happen.
pub(crate) trait Sink {
    /// How much is worth preparing. Events above this level may come incomplete, or not at all.
    fn detail(&self) -> Detail;

    fn emit(&mut self, event: &Event<'_>);

    /// Says who sent the request whose block is reported next, and what its `client.ip` is.
    fn identify(&mut self, _client: &Client, _client_ip: Option<IpAddr>) {}

    /// The bytes that it holds for this connection's open streams.
    fn held_size(&self) -> usize {
        0
    }

    /// Whether so much is waiting to be written that no more input should be taken for now.
    fn is_backed_up(&self) -> bool {
        false
    }
}

/// Each level includes those before it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, clap::ValueEnum)]
pub(crate) enum Detail {
    /// Nothing
    Off,
    /// One line for each exchange, denial and violation
    Requests,
    /// Also connections, and every field with how it was encoded
    #[default]
    Headers,
    /// Also every frame
    Frames,
    /// Also each block's bytes and table changes, as received and as sent
    Hpack,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Event<'a> {
    Open(&'a Open<'a>),
    Close(&'a Close),
    Headers(&'a Headers<'a>),
    Exchange(&'a Exchange<'a>),
    /// A stream is still open after some seconds.
    Ongoing(&'a Exchange<'a>),
    Frame(&'a FrameSeen<'a>),
    Denied(&'a RuleReply<'a>),
    Responded(&'a RuleReply<'a>),
    Violation(&'a Violation<'a>),
    Dropped(Dropped),
}

impl Event<'_> {
    /// The lowest level at which the event is logged.
    #[inline]
    pub(crate) fn detail(&self) -> Detail {
        match self {
            Self::Exchange(_)
            | Self::Ongoing(_)
            | Self::Denied(_)
            | Self::Responded(_)
            | Self::Violation(_)
            | Self::Dropped(Dropped::Events(_)) => Detail::Requests,
            Self::Open(_) | Self::Close(_) | Self::Headers(_) | Self::Dropped(_) => Detail::Headers,
            Self::Frame(_) => Detail::Frames,
        }
    }
}

#[derive(Debug)]
pub(crate) struct Open<'a> {
    pub(crate) client: &'a Client,
    /// Such as `1.3`; `None` for h2c.
    pub(crate) tls: Option<&'static str>,
    pub(crate) upstream: &'a str,
    /// `None` in a capture.
    pub(crate) listener: Option<&'a str>,
    pub(crate) route: Option<&'a str>,
    /// Why the connection is tunnelled without being read, if it is.
    pub(crate) unread: Option<&'static str>,
    /// Each is `None` where it is not known.
    pub(crate) client_protocol: Option<Protocol>,
    pub(crate) upstream_protocol: Option<Protocol>,
}

impl Open<'_> {
    fn address(&self) -> Option<SocketAddr> {
        self.client.ip.map(|ip| SocketAddr::new(ip, self.client.port))
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Close {
    pub(crate) by: Party,
    pub(crate) reason: String,
    pub(crate) duration: Duration,
    pub(crate) streams: u64,
    /// By sender.
    pub(crate) totals: PerSide<Totals>,
}

/// What one side has sent.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Totals {
    pub(crate) blocks: u64,
    /// Names and values, uncompressed.
    pub(crate) plain_bytes: u64,
    pub(crate) bytes_in: u64,
    pub(crate) bytes_out: u64,
    pub(crate) body_bytes: u64,
}

impl Totals {
    /// The size of the blocks received, as a share of what they held.
    fn ratio(&self) -> Option<f64> {
        (self.plain_bytes > 0 && self.bytes_in > 0)
            .then(|| self.bytes_in as f64 / self.plain_bytes as f64)
    }
}

/// A block has passed, or has been refused, or the proxy has written one.
#[derive(Debug)]
pub(crate) struct Headers<'a> {
    /// `None` for a bare block, which belongs to no connection.
    pub(crate) place: Option<Place>,
    /// As received or, if it is from the proxy, as written. At [`Detail::Off`], only its sizes hold.
    pub(crate) block: Decoded<'a>,
    /// 0 if nothing was sent on; `None` where no block ever is: in a capture, or toward HTTP/1.1.
    pub(crate) bytes_out: Option<usize>,
    /// The re-encoded block, at [`Detail::Hpack`].
    pub(crate) sent: Option<Decoded<'a>>,
    pub(crate) rules: Option<(&'a Arc<Policy>, &'a Report)>,
}

impl Headers<'_> {
    /// The version of HTTP/1 in which the fields came, or the proxy wrote them. There was no block.
    pub(crate) fn http1(&self) -> Option<Protocol> {
        let place = self.place?;
        let side = if place.from == Party::Upstream { Side::Upstream } else { Side::Client };
        Some(place.protocols[side]).filter(|&protocol| protocol != Protocol::Http2)
    }

    /// The version of HTTP/1 in which the fields were sent on.
    pub(crate) fn sent_as_http1(&self) -> Option<Protocol> {
        let place = self.place.filter(|_| self.bytes_out.is_none())?;
        let side = if place.from == Party::Client { Side::Upstream } else { Side::Client };
        Some(place.protocols[side]).filter(|&protocol| protocol != Protocol::Http2)
    }

    pub(crate) fn bytes_in(&self) -> usize {
        match self.place {
            Some(Place { from: Party::Proxy, .. }) => 0,
            _ => self.block.bytes.len(),
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Place {
    pub(crate) stream: StreamId,
    pub(crate) from: Party,
    pub(crate) kind: Kind,
    pub(crate) end_stream: bool,
    pub(crate) promised: Option<StreamId>,
    pub(crate) protocols: PerSide<Protocol>,
}

/// A block and what came of decoding it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Decoded<'a> {
    pub(crate) bytes: &'a [u8],
    pub(crate) list: &'a HeaderList,
    /// Present at [`Detail::Hpack`].
    pub(crate) trace: Option<&'a Trace>,
    /// As the block left it.
    pub(crate) table: &'a DynamicTable,
}

/// A frame was received, or the proxy has made one.
#[derive(Debug)]
pub(crate) struct FrameSeen<'a> {
    pub(crate) from: Party,
    pub(crate) to: Side,
    pub(crate) head: Head,
    /// `None` for DATA, and for a frame that does not parse.
    pub(crate) frame: Option<&'a Frame<'a>>,
}

/// A rule's `deny` or `respond` has matched.
#[derive(Debug)]
pub(crate) struct RuleReply<'a> {
    pub(crate) stream: StreamId,
    pub(crate) request: Option<&'a HeaderList>,
    pub(crate) rule: &'a str,
    pub(crate) on: Phase,
    pub(crate) status: u16,
    /// The rule only reports; the stream went on.
    pub(crate) shadow: bool,
}

/// A rule of the protocol or a limit was broken, or the upstream failed.
#[derive(Debug)]
pub(crate) struct Violation<'a> {
    pub(crate) code: &'static str,
    /// Who is at fault.
    pub(crate) from: Party,
    /// Holds no field's value.
    pub(crate) message: &'a str,
    pub(crate) section: Option<&'static str>,
    pub(crate) stream: Option<StreamId>,
    pub(crate) offset: Option<Offset>,
    /// The offending field's name.
    pub(crate) field: Option<&'a [u8]>,
    pub(crate) consequence: Consequence,
    /// A block that failed to decode: the fields before the fault, and the table as it stood.
    pub(crate) block: Option<Decoded<'a>>,
}

impl<'a> Violation<'a> {
    /// One that ends a connection, and has no place in its bytes.
    pub(crate) fn fatal(code: &'static str, from: Party, message: &'a str) -> Self {
        Self {
            code,
            from,
            message,
            section: None,
            stream: None,
            offset: None,
            field: None,
            consequence: Consequence::ConnectionEnded,
            block: None,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Offset {
    Block(usize),
    /// Of a frame, among all the bytes that its sender has sent.
    Connection(u64),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Consequence {
    StreamEnded,
    ConnectionEnded,
    Forwarded,
    /// The message was mended, and then forwarded.
    Repaired,
    /// It was found in a file.
    None,
}

impl Consequence {
    fn as_str(self) -> Option<&'static str> {
        match self {
            Self::StreamEnded => Some("stream-ended"),
            Self::ConnectionEnded => Some("connection-ended"),
            Self::Forwarded => Some("forwarded"),
            Self::Repaired => Some("repaired"),
            Self::None => None,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Dropped {
    /// A frame of a type that is not understood.
    Frame(Side, Head),
    /// Settings that are not understood: the first of a frame's, and their number.
    Settings(Side, Setting, usize),
    /// Events that the log could not take.
    Events(u64),
}
