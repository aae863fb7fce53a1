//! The unit in which traffic is queued for the recording, and the packets that it becomes.

use std::net::{Ipv4Addr, SocketAddrV4};
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::time::SystemTime;

use etherparse::{PacketBuilder, TcpOptionElement};

use crate::capture::leg_label::{Endpoints, SERVER_PORT};
use crate::event::{PerSide, Side};

/// What the relay read, followed by what it wrote in return. It stays together in the file.
pub(super) struct Batch {
    pub(super) connection: Arc<RecordedConnection>,
    pub(super) time: SystemTime,
    pub(super) steps: Vec<RecordedPacket>,
    pub(super) bytes: Vec<u8>,
}

pub(super) struct RecordedConnection {
    pub(super) route: Endpoints,
    /// For each leg, the `label_round` in which its label was last written.
    pub(super) labelled_in: PerSide<AtomicU64>,
}

#[derive(Clone)]
pub(super) struct RecordedPacket {
    pub(super) leg: Side,
    pub(super) sender: Side,
    pub(super) seq: u32,
    pub(super) ack: u32,
    pub(super) flag: Flag,
    /// Within the batch's bytes.
    pub(super) payload: Range<usize>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Flag {
    Syn,
    Ack,
    Push,
    Fin,
}

impl Batch {
    pub(super) fn new(connection: Arc<RecordedConnection>) -> Self {
        Self { connection, time: SystemTime::UNIX_EPOCH, steps: Vec::new(), bytes: Vec::new() }
    }

    /// The memory that it takes.
    pub(super) fn cost(&self) -> usize {
        size_of::<Self>()
            + self.bytes.capacity()
            + self.steps.capacity() * size_of::<RecordedPacket>()
    }

    /// Replaces `packet` with a step's Ethernet frame. Connection 7 comes from 10.0.0.7 on both
    /// legs, and goes to 192.0.2.1, the proxy, and to 192.0.2.2, the upstream.
    pub(super) fn packet(&self, step: &RecordedPacket, packet: &mut Vec<u8>) {
        let conn = self.connection.route.conn;
        let client = Ipv4Addr::from_bits(10 << 24 | conn as u32 & 0xff_ffff);
        let server = Ipv4Addr::new(192, 0, 2, if step.leg == Side::Client { 1 } else { 2 });
        let ends = PerSide::new(
            SocketAddrV4::new(client, 0xc000 | (conn >> 24) as u16),
            SocketAddrV4::new(server, SERVER_PORT),
        );
        let (from, to) = (ends[step.sender], ends[step.sender.other()]);
        let mac = |end: SocketAddrV4| {
            let [a, b, c, d] = end.ip().octets();
            [2, 0, a, b, c, d]
        };
        let tcp = PacketBuilder::ethernet2(mac(from), mac(to))
            .ipv4(from.ip().octets(), to.ip().octets(), 64)
            .tcp(from.port(), to.port(), step.seq, u16::MAX);
        let is_first = step.flag == Flag::Syn && step.sender == Side::Client;
        let tcp = if is_first { tcp } else { tcp.ack(step.ack) };
        let tcp = match step.flag {
            // The largest window, or Wireshark would warn of a full one that never was.
            Flag::Syn => tcp.syn().options(&[TcpOptionElement::WindowScale(14)]).expect("it fits"),
            Flag::Ack => tcp,
            Flag::Push => tcp.psh(),
            Flag::Fin => tcp.fin(),
        };
        packet.clear();
        tcp.write(packet, &self.bytes[step.payload.clone()]).expect("a segment fits in a packet");
    }
}
