//! What the stages of the capture reader hand to each other.

use std::net::SocketAddr;
use std::rc::Rc;
use std::time::SystemTime;

use super::leg_label::Label;
use crate::event::{PerSide, Side};

/// The next thing that happened on one TCP connection.
#[derive(Clone, Debug)]
pub(crate) struct Chunk<T = Content> {
    pub(crate) connection: Rc<CapturedConnection>,
    pub(crate) time: SystemTime,
    pub(crate) content: T,
}

/// A piece of a byte stream. The sides are the TCP connection's own: `Upstream` is its server.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Content {
    Bytes(Side, Vec<u8>),
    /// This many bytes were sent, but are not in the capture. Zero means that some may be missing.
    Gap(Side, u64),
    /// The side has closed its half.
    End(Side),
    /// The capture has no more of the connection. It is the last chunk of each.
    Closed,
}

#[derive(Debug)]
pub(crate) struct CapturedConnection {
    /// Counts TCP connections from 1, so the two legs of a recording have different ones.
    pub(crate) id: u64,
    /// As the packets have them. A recording's real ones are in its label.
    pub(crate) addresses: PerSide<SocketAddr>,
    /// Whether the capture has the side's SYN, and so knows which of its bytes is the first.
    pub(crate) has_start: PerSide<bool>,
    /// Only the ports suggest which end is the client.
    pub(crate) is_client_guessed: bool,
    /// Its chunks are PDUs that Wireshark exported.
    pub(crate) is_exported: bool,
    /// Present in h2tap's own recordings.
    pub(crate) label: Option<Label>,
}

impl CapturedConnection {
    /// The number that users see. In a recording, it is the one in the live log.
    pub(crate) fn number(&self) -> u64 {
        self.label.as_ref().map_or(self.id, |label| label.route.conn)
    }
}
