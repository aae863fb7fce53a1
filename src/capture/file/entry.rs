//! What the readers of both file formats give.

use std::io;
use std::time::Duration;

/// The largest packet. tcpdump's snapshot length is an eighth of it.
pub(super) const MAX_PACKET: usize = 2 << 20;

pub(crate) enum FileEntry<'a> {
    Packet(Packet<'a>),
    /// A packet that cannot be read. Those after it can.
    Malformed,
    /// The text of a TLS key log.
    Secrets(&'a [u8]),
    Other,
}

pub(crate) struct Packet<'a> {
    /// One of tcpdump.org's LINKTYPE values.
    pub(crate) link_type: u16,
    pub(crate) time: Duration,
    pub(crate) data: &'a [u8],
    /// Its length before the snapshot length was applied.
    pub(crate) original_len: u32,
    pub(crate) comment: Option<&'a str>,
}

/// Why a file gives no more packets.
pub(crate) enum Stop {
    End,
    NotACapture,
    Damaged(String),
    Io(io::Error),
}

impl From<io::Error> for Stop {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            // How the gzip decoder reports corrupt data.
            io::ErrorKind::InvalidInput | io::ErrorKind::InvalidData => {
                Self::Damaged(error.to_string())
            }
            _ => Self::Io(error),
        }
    }
}
