//! From a captured packet to the TCP segment in it.

use std::net::{IpAddr, SocketAddr};

use etherparse::{EtherType, LaxNetSlice, LaxSlicedPacket, TransportSlice};

#[derive(Clone, Copy, Debug)]
pub(super) struct Segment<'a> {
    pub(super) source: SocketAddr,
    pub(super) destination: SocketAddr,
    pub(super) seq: u32,
    pub(super) ack: Option<u32>,
    pub(super) syn: bool,
    pub(super) fin: bool,
    pub(super) rst: bool,
    pub(super) payload: &'a [u8],
    /// How much more payload there was, before the snapshot length cut it off.
    pub(super) cut_off: u32,
}

/// What comes before the IP header.
#[derive(Clone, Copy, Debug)]
pub(super) enum Link {
    Ethernet,
    /// Linux's "any" device.
    Cooked {
        protocol_at: usize,
        len: usize,
    },
    /// This many bytes that need not be read.
    Opaque(usize),
}

impl Link {
    /// The numbers are tcpdump.org's LINKTYPE values.
    pub(super) fn of(link_type: u32) -> Option<Self> {
        Some(match link_type {
            1 => Self::Ethernet,
            113 => Self::Cooked { protocol_at: 14, len: 16 },
            276 => Self::Cooked { protocol_at: 0, len: 20 },
            0 | 108 => Self::Opaque(4),
            12 | 14 | 101 | 228 | 229 => Self::Opaque(0),
            _ => return None,
        })
    }

    /// `None` for anything but TCP.
    pub(super) fn segment(self, packet: &[u8], original_len: u32) -> Option<Segment<'_>> {
        let sliced = match self {
            Self::Ethernet => LaxSlicedPacket::from_ethernet(packet).ok()?,
            Self::Cooked { protocol_at, len } => {
                let protocol = u16::from_be_bytes(*packet.get(protocol_at..)?.first_chunk()?);
                LaxSlicedPacket::from_ether_type(EtherType(protocol), packet.get(len..)?)
            }
            Self::Opaque(len) => LaxSlicedPacket::from_ip(packet.get(len..)?).ok()?,
        };
        let is_cut_off = sliced.ip_payload()?.incomplete;
        let (source, destination): (IpAddr, IpAddr) = match sliced.net? {
            LaxNetSlice::Ipv4(ip) => {
                (ip.header().source_addr().into(), ip.header().destination_addr().into())
            }
            LaxNetSlice::Ipv6(ip) => {
                (ip.header().source_addr().into(), ip.header().destination_addr().into())
            }
            LaxNetSlice::Arp(_) => return None,
        };
        let TransportSlice::Tcp(tcp) = sliced.transport? else { return None };
        Some(Segment {
            source: (source, tcp.source_port()).into(),
            destination: (destination, tcp.destination_port()).into(),
            seq: tcp.sequence_number(),
            ack: tcp.ack().then(|| tcp.acknowledgment_number()),
            syn: tcp.syn(),
            fin: tcp.fin(),
            rst: tcp.rst(),
            payload: tcp.payload(),
            cut_off: if is_cut_off { original_len.saturating_sub(packet.len() as u32) } else { 0 },
        })
    }
}
