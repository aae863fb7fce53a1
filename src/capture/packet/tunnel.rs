//! Headers that wrap another packet. Each function gives that packet and its EtherType.

use super::segment::UnreadPacket;

pub(super) const IPV4: u16 = 0x0800;
pub(super) const IPV6: u16 = 0x86dd;
/// A whole Ethernet frame.
pub(super) const ETHERNET: u16 = 0x6558;
const MPLS: u16 = 0x8847;
const PPPOE: u16 = 0x8864;
const VLAN_TAGS: [u16; 3] = [0x8100, 0x88a8, 0x9100];
/// What switches send mirrored traffic in.
const ERSPAN_1_OR_2: u16 = 0x88be;
const ERSPAN_3: u16 = 0x22eb;

const UDP: u8 = 17;
/// IANA's, and the one that Linux, Flannel and Cilium use.
const VXLAN_PORTS: [u16; 2] = [4789, 8472];
const VXLAN_GPE_PORT: u16 = 4790;
const GENEVE_PORT: u16 = 6081;

type Inner<'a> = Result<(u16, &'a [u8]), UnreadPacket>;

pub(super) fn below_ip(ether_type: u16, bytes: &[u8]) -> Inner<'_> {
    match ether_type {
        ETHERNET => Ok((be16(bytes, 12)?, after(bytes, 14)?)),
        _ if VLAN_TAGS.contains(&ether_type) => Ok((be16(bytes, 2)?, after(bytes, 4)?)),
        // Labels follow each other down to one that is marked as the last.
        MPLS => Ok((if be16(bytes, 2)? & 0x100 == 0 { MPLS } else { IPV4 }, after(bytes, 4)?)),
        PPPOE if matches!(be16(bytes, 6)?, 0x21 | 0x57) => Ok((IPV4, after(bytes, 8)?)),
        _ => Err(UnreadPacket::EtherType(ether_type)),
    }
}

pub(super) fn above_ip(protocol: u8, bytes: &[u8]) -> Inner<'_> {
    match protocol {
        4 => Ok((IPV4, bytes)),
        41 => Ok((IPV6, bytes)),
        47 => gre(bytes),
        UDP => udp(bytes),
        _ => Err(UnreadPacket::IpProtocol(protocol)),
    }
}

/// RFC 2784 and RFC 2890.
fn gre(bytes: &[u8]) -> Inner<'_> {
    const CHECKSUM_KEY_SEQUENCE: u16 = 0xb000;
    const SEQUENCE: u16 = 0x1000;
    let (flags, protocol) = (be16(bytes, 0)?, be16(bytes, 2)?);
    let inner = after(bytes, 4 + 4 * (flags & CHECKSUM_KEY_SEQUENCE).count_ones() as usize)?;
    match protocol {
        IPV4 | IPV6 | ETHERNET | MPLS => Ok((protocol, inner)),
        ERSPAN_1_OR_2 if flags & SEQUENCE == 0 => Ok((ETHERNET, inner)),
        ERSPAN_1_OR_2 => Ok((ETHERNET, after(inner, 8)?)),
        ERSPAN_3 => Ok((ETHERNET, after(inner, if be16(inner, 10)? & 1 == 0 { 12 } else { 20 })?)),
        _ => Err(UnreadPacket::Gre(protocol)),
    }
}

/// VXLAN (RFC 7348) and Geneve (RFC 8926). On other ports than theirs, the header has to be exact.
fn udp(bytes: &[u8]) -> Inner<'_> {
    let (ports, payload) = ([be16(bytes, 0)?, be16(bytes, 2)?], after(bytes, 8)?);
    let is_ip_at = |offset| matches!(be16(payload, offset), Ok(IPV4 | IPV6));
    let geneve = |first: u8| Ok((be16(payload, 2)?, after(payload, 8 + 4 * usize::from(first))?));
    match (ports[1], payload) {
        (port, _) if VXLAN_PORTS.contains(&port) => Ok((ETHERNET, after(payload, 8)?)),
        (VXLAN_GPE_PORT, [_, _, _, 1 | 2, ..]) => Ok((IPV4, after(payload, 8)?)),
        (VXLAN_GPE_PORT, [_, _, _, 3, ..]) => Ok((ETHERNET, after(payload, 8)?)),
        (GENEVE_PORT, &[first @ ..0x40, ..]) => geneve(first),
        (_, [8, 0, 0, 0, _, _, _, 0, ..]) if is_ip_at(20) => Ok((ETHERNET, after(payload, 8)?)),
        (_, &[first @ ..0x40, 0 | 0x40, 0x65, 0x58, _, _, _, 0, ..]) => geneve(first),
        _ if ports.contains(&443) => Err(UnreadPacket::Quic),
        _ => Err(UnreadPacket::IpProtocol(UDP)),
    }
}

pub(super) fn be16(bytes: &[u8], offset: usize) -> Result<u16, UnreadPacket> {
    after(bytes, offset)?
        .first_chunk()
        .copied()
        .map(u16::from_be_bytes)
        .ok_or(UnreadPacket::BadHeader)
}

pub(super) fn after(bytes: &[u8], len: usize) -> Result<&[u8], UnreadPacket> {
    bytes.get(len..).ok_or(UnreadPacket::BadHeader)
}
