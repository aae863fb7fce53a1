//! What comes of a packet: a TCP segment, or a reason to skip it.

use std::fmt;
use std::net::SocketAddr;

use etherparse::IpNumber;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Segment<'a> {
    pub(crate) source: SocketAddr,
    pub(crate) destination: SocketAddr,
    /// `None` for an exported PDU, which follows its sender's previous one.
    pub(crate) seq: Option<u32>,
    pub(crate) ack: Option<u32>,
    pub(crate) syn: bool,
    pub(crate) fin: bool,
    pub(crate) rst: bool,
    pub(crate) payload: &'a [u8],
    /// How much more payload there was, before the snapshot length cut it off.
    pub(crate) cut_off: u32,
}

/// A kind of packet that holds no TCP segment that can be read.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum UnreadPacket {
    LinkType(u16),
    EtherType(u16),
    IpProtocol(u8),
    Quic,
    Gre(u16),
    ExportedPdu,
    BadHeader,
    TooDeep,
    Fragment,
}

impl fmt::Display for UnreadPacket {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::LinkType(number) => write!(
                f,
                "of link type {number} (h2tap reads Ethernet, Linux cooked, loopback, raw IP and \
                 exported PDUs)"
            ),
            Self::EtherType(0x0806) => write!(f, "of ARP"),
            Self::EtherType(number) => write!(f, "of EtherType {number:#06x}"),
            Self::IpProtocol(number) => match IpNumber(number).keyword_str() {
                Some(name) => write!(f, "of {name}"),
                None => write!(f, "of IP protocol {number}"),
            },
            Self::Quic => write!(f, "of UDP on port 443 (probably HTTP/3)"),
            Self::Gre(number) => write!(f, "of GRE with protocol {number:#06x}"),
            Self::ExportedPdu => write!(f, "with an exported PDU that is not from TCP"),
            Self::BadHeader => write!(f, "with a header that is malformed or cut off"),
            Self::TooDeep => write!(f, "inside too many tunnels"),
            Self::Fragment => write!(f, "with a fragment of an incomplete IP datagram"),
        }
    }
}
