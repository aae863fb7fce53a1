//! Packet captures: reading pcap and pcapng as TCP streams, and writing the proxy's recordings.

mod boundary;
mod files;
mod flow;
mod flows;
mod label;
mod packet;
mod reader;
mod recorder;
mod tap;
#[cfg(test)]
pub(crate) mod tests;

use std::net::SocketAddr;
use std::rc::Rc;
use std::time::SystemTime;

pub(crate) use boundary::{
    Boundary, find_frames, guess_sender, is_cut_off_headers, opens_connection,
};
pub(crate) use files::RecordError;
pub(crate) use label::{Label, Route};
pub(crate) use reader::{Defect, Reader, is_capture};
pub(crate) use recorder::Recorder;
pub(crate) use tap::Tap;

use crate::event::{PerSide, Side};

/// The next thing that happened on one TCP connection.
#[derive(Clone, Debug)]
pub(crate) struct Chunk {
    pub(crate) connection: Rc<Connection>,
    pub(crate) time: SystemTime,
    pub(crate) content: Content,
}

/// The sides are the TCP connection's own: `Upstream` is its server, whatever that is.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Content {
    Bytes(Side, Vec<u8>),
    /// This many bytes were sent, but are not in the capture.
    Gap(Side, u64),
    /// The side has closed its half.
    End(Side),
    /// The capture has no more of the connection. It is the last chunk of each.
    Closed,
}

#[derive(Debug)]
pub(crate) struct Connection {
    /// Counts TCP connections from 1, so the two legs of a recording have different ones.
    pub(crate) id: u64,
    /// As the packets have them. A recording's real ones are in its label.
    pub(crate) addresses: PerSide<SocketAddr>,
    /// Whether the capture has the side's SYN, and so knows which of its bytes is the first.
    pub(crate) has_start: PerSide<bool>,
    /// Present in h2tap's own recordings.
    pub(crate) label: Option<Label>,
}

impl Connection {
    /// What users know the connection by: in a recording, its number in the live log.
    pub(crate) fn number(&self) -> u64 {
        self.label.as_ref().map_or(self.id, |label| label.route.conn)
    }
}
