//! From a captured packet, through any tunnels and IP fragments, to the TCP segment in it.

mod exported_pdu;
mod fragments;
mod segment;
mod tunnel;

use std::net::IpAddr;
use std::time::SystemTime;

use etherparse::{IpNumber, Ipv6ExtensionSlice, LaxIpSlice, TcpSlice};

use self::exported_pdu::Exported;
pub(super) use self::fragments::Fragments;
use self::fragments::{DatagramId, Fragment};
pub(super) use self::segment::{Segment, UnreadPacket};
use self::tunnel::{ETHERNET, IPV4, IPV6, after, be16};

/// How many headers a packet may have above IP, such as tags and tunnels.
const MAX_DEPTH: usize = 32;

/// Takes one packet apart.
pub(super) struct Dissector<'a, F> {
    pub(super) fragments: &'a mut Fragments,
    pub(super) time: SystemTime,
    /// How many bytes the capture lacks at the end of the layer that is being read.
    pub(super) cut_off: u32,
    pub(super) depth: usize,
    pub(super) take: F,
}

impl<F: FnMut(&Segment<'_>)> Dissector<'_, F> {
    /// The numbers are tcpdump.org's LINKTYPE values.
    pub(super) fn link(&mut self, link_type: u16, packet: &[u8]) -> Result<(), UnreadPacket> {
        match link_type {
            1 => self.ether_type(ETHERNET, packet),
            // Linux's "any" device, in its two versions.
            113 => self.ether_type(be16(packet, 14)?, after(packet, 16)?),
            276 => self.ether_type(be16(packet, 0)?, after(packet, 20)?),
            // BSD loopback.
            0 | 108 => self.ip(after(packet, 4)?),
            12 | 14 | 101 | 228 | 229 => self.ip(packet),
            252 => match exported_pdu::parse(packet)? {
                Exported::Packet(ether_type, packet) => self.ether_type(ether_type, packet),
                Exported::Segment(segment) => {
                    (self.take)(&Segment { cut_off: self.cut_off, ..segment });
                    Ok(())
                }
            },
            _ => Err(UnreadPacket::LinkType(link_type)),
        }
    }

    fn ether_type(&mut self, ether_type: u16, bytes: &[u8]) -> Result<(), UnreadPacket> {
        self.depth += 1;
        match ether_type {
            _ if self.depth > MAX_DEPTH => Err(UnreadPacket::TooDeep),
            IPV4 | IPV6 => self.ip(bytes),
            _ => {
                let (inner_type, inner) = tunnel::below_ip(ether_type, bytes)?;
                self.ether_type(inner_type, inner)
            }
        }
    }

    fn ip(&mut self, packet: &[u8]) -> Result<(), UnreadPacket> {
        let (ip, _) = LaxIpSlice::from_slice(packet).map_err(|_| UnreadPacket::BadHeader)?;
        let total_len = match &ip {
            LaxIpSlice::Ipv4(ip) => u32::from(ip.header().total_len()),
            LaxIpSlice::Ipv6(ip) if ip.header().payload_length() == 0 => 0,
            LaxIpSlice::Ipv6(ip) => 40 + u32::from(ip.header().payload_length()),
        };
        // With segmentation offload, the length may be left as zero.
        if total_len > 0 {
            self.cut_off = total_len.saturating_sub(packet.len() as u32);
        }
        let (ends, payload) = ([ip.source_addr(), ip.destination_addr()], ip.payload());
        let Some((number, offset, is_last)) = fragment_of(&ip) else {
            return self.transport(ends, payload.ip_number, payload.payload);
        };
        let id = DatagramId { ends, protocol: payload.ip_number.0, number };
        let fragment = Fragment { offset, bytes: payload.payload, cut_off: self.cut_off, is_last };
        let Some((whole, cut_off)) = self.fragments.add(id, fragment, self.time) else {
            return Ok(());
        };
        self.cut_off = cut_off;
        self.transport(ends, payload.ip_number, &whole)
    }

    fn transport(
        &mut self,
        [source, destination]: [IpAddr; 2],
        protocol: IpNumber,
        bytes: &[u8],
    ) -> Result<(), UnreadPacket> {
        if protocol != IpNumber::TCP {
            let (inner_type, inner) = tunnel::above_ip(protocol.0, bytes)?;
            return self.ether_type(inner_type, inner);
        }
        let tcp = TcpSlice::from_slice(bytes).map_err(|_| UnreadPacket::BadHeader)?;
        (self.take)(&Segment {
            source: (source, tcp.source_port()).into(),
            destination: (destination, tcp.destination_port()).into(),
            seq: Some(tcp.sequence_number()),
            ack: tcp.ack().then(|| tcp.acknowledgment_number()),
            syn: tcp.syn(),
            fin: tcp.fin(),
            rst: tcp.rst(),
            payload: tcp.payload(),
            cut_off: self.cut_off,
        });
        Ok(())
    }
}

/// For a fragment: its datagram's number, its offset, and whether it is the last.
fn fragment_of(ip: &LaxIpSlice<'_>) -> Option<(u32, usize, bool)> {
    let (number, offset, has_more) = match ip {
        _ if !ip.is_fragmenting_payload() => return None,
        LaxIpSlice::Ipv4(ip) => {
            let header = ip.header();
            (header.identification().into(), header.fragments_offset(), header.more_fragments())
        }
        LaxIpSlice::Ipv6(ip) => ip.extensions().clone().into_iter().find_map(|it| match it {
            Ipv6ExtensionSlice::Fragment(it) => {
                Some((it.identification(), it.fragment_offset(), it.more_fragments()))
            }
            _ => None,
        })?,
    };
    Some((number, usize::from(offset.value()) * 8, !has_more))
}
