//! Pasted packets, and both directions of a connection, as a capture in memory.

use etherparse::PacketBuilder;

use super::sniff::{first_frame, ip_len};
use crate::event::{PerSide, Side};

const LINKTYPE_RAW: u32 = 101;
/// The payload of a made-up segment.
const MAX_SEGMENT: usize = 32 << 10;

/// A pcap file of IP packets. All have the same time.
pub(super) fn capture<'a>(packets: impl IntoIterator<Item = &'a [u8]>) -> Vec<u8> {
    // The magic number, version 2.4, two reserved words, the snapshot length and the link type.
    let header = [0xa1b2_c3d4, 0x0002_0004, 0, 0, 1 << 18, LINKTYPE_RAW];
    let mut file = header.map(u32::to_be_bytes).concat();
    for packet in packets {
        let sent = ip_len(packet).unwrap_or(0).max(packet.len());
        file.extend([0, 0, packet.len() as u32, sent as u32].map(u32::to_be_bytes).concat());
        file.extend_from_slice(packet);
    }
    file
}

/// A pcap file of one made-up TCP connection.
pub(super) fn connection(turns: &[(Side, Vec<u8>)]) -> Vec<u8> {
    let mut seq = PerSide::new(0_u32, 0_u32);
    let mut packets = Vec::new();
    let mut send = |from: Side, is_syn: bool, payload: &[u8]| {
        let ports = PerSide::new(49152, 80);
        let ip = PacketBuilder::ipv4([192, 0, 2, 1], [192, 0, 2, 1], 64);
        let tcp = ip.tcp(ports[from], ports[from.other()], seq[from], u16::MAX);
        let tcp = if is_syn { tcp.syn() } else { tcp };
        let tcp = if is_syn && from == Side::Client { tcp } else { tcp.ack(seq[from.other()]) };
        tcp.write(packets.push_mut(Vec::new()), payload).expect("a segment fits in a packet");
        seq[from] = seq[from].wrapping_add(payload.len() as u32 + u32::from(is_syn));
    };
    // A handshake tells the capture's reader that nothing came before these bytes.
    let is_whole = |side| {
        let sent = turns.iter().filter(|turn| turn.0 == side).flat_map(|turn| &turn.1);
        first_frame(&Vec::from_iter(sent.take(MAX_SEGMENT).copied())).is_some()
    };
    if Side::BOTH.into_iter().all(is_whole) {
        Side::BOTH.into_iter().for_each(|side| send(side, true, &[]));
    }
    for (from, bytes) in turns {
        bytes.chunks(MAX_SEGMENT).for_each(|payload| send(*from, false, payload));
    }
    capture(packets.iter().map(Vec::as_slice))
}
