//! What Wireshark's "Export PDUs to File" writes: a list of tags, and then the bytes of one layer.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};

use super::segment::{Segment, UnreadPacket};
use super::tunnel::{ETHERNET, IPV4, after, be16};

const END: u16 = 0;
const DISSECTOR: u16 = 12;
const IPV4_SOURCE: u16 = 20;
const IPV4_DESTINATION: u16 = 21;
const IPV6_SOURCE: u16 = 22;
const IPV6_DESTINATION: u16 = 23;
const PORT_TYPE: u16 = 24;
const SOURCE_PORT: u16 = 25;
const DESTINATION_PORT: u16 = 26;
const DIRECTION: u16 = 35;

pub(super) enum Exported<'a> {
    /// A layer below TCP, with its EtherType.
    Packet(u16, &'a [u8]),
    Segment(Segment<'a>),
}

pub(super) fn parse(mut bytes: &[u8]) -> Result<Exported<'_>, UnreadPacket> {
    // An export need not have addresses, but its two directions have to differ.
    let [mut source, mut destination] =
        [2, 1].map(|port| SocketAddr::new(Ipv4Addr::UNSPECIFIED.into(), port));
    let (mut dissector, mut is_tcp, mut is_received) = (&[][..], true, false);
    loop {
        let (tag, len) = (be16(bytes, 0)?, be16(bytes, 2)?);
        let value;
        (value, bytes) = bytes[4..].split_at_checked(len.into()).ok_or(UnreadPacket::BadHeader)?;
        match tag {
            END => break,
            DISSECTOR => dissector = value.split(|&byte| byte == 0).next().unwrap_or_default(),
            IPV4_SOURCE | IPV6_SOURCE => source.set_ip(address(value)?),
            IPV4_DESTINATION | IPV6_DESTINATION => destination.set_ip(address(value)?),
            SOURCE_PORT => source.set_port(be16(value, 2)?),
            DESTINATION_PORT => destination.set_port(be16(value, 2)?),
            // 0 is none, and 2 is TCP.
            PORT_TYPE => is_tcp = matches!(be16(value, 2)?, 0 | 2),
            DIRECTION => is_received = after(value, 3)? == [1],
            _ => {}
        }
    }
    if is_received && source.ip().is_unspecified() {
        (source, destination) = (destination, source);
    }
    match dissector {
        b"ip" | b"ipv6" => Ok(Exported::Packet(IPV4, bytes)),
        [b'e', b't', b'h', ..] => Ok(Exported::Packet(ETHERNET, bytes)),
        _ if is_tcp => Ok(Exported::Segment(Segment {
            source,
            destination,
            seq: None,
            ack: None,
            syn: false,
            fin: false,
            rst: false,
            payload: bytes,
            cut_off: 0,
        })),
        _ => Err(UnreadPacket::ExportedPdu),
    }
}

fn address(value: &[u8]) -> Result<IpAddr, UnreadPacket> {
    let ipv4 = <[u8; 4]>::try_from(value).map(IpAddr::from);
    ipv4.or(<[u8; 16]>::try_from(value).map(IpAddr::from)).map_err(|_| UnreadPacket::BadHeader)
}
