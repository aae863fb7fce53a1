//! One relayed connection as two made-up TCP connections, one for each leg.

use std::net::{Ipv4Addr, SocketAddrV4};
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::time::SystemTime;

use etherparse::{PacketBuilder, TcpOptionElement};

use super::{Recorder, Route};
use crate::event::{PerSide, Side};

/// Wireshark looks for HTTP/2 without TLS on this port, and on few others.
pub(super) const PORT: u16 = 80;

/// Records a connection's bytes. Dropping it ends the connection in the recording.
pub(crate) struct Tap {
    recorder: Recorder,
    legs: PerSide<TcpState>,
    turn: Turn,
}

/// By the side of the leg's own TCP connection.
#[derive(Default)]
struct TcpState {
    seq: PerSide<u32>,
    is_open: PerSide<bool>,
}

/// What the relay read, followed by what it wrote in return. It stays together in the file.
pub(super) struct Turn {
    pub(super) subject: Arc<Subject>,
    pub(super) time: SystemTime,
    pub(super) steps: Vec<Step>,
    pub(super) bytes: Vec<u8>,
}

pub(super) struct Subject {
    pub(super) route: Route,
    /// For each leg, the stretch of the recording in which it was last given its label.
    pub(super) labelled_in: PerSide<AtomicU64>,
}

#[derive(Clone)]
pub(super) struct Step {
    pub(super) leg: Side,
    sender: Side,
    seq: u32,
    ack: u32,
    pub(super) flag: Flag,
    /// Within the turn's bytes.
    payload: Range<usize>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Flag {
    Syn,
    Ack,
    Push,
    Fin,
}

impl Tap {
    pub(super) fn new(recorder: Recorder, route: Route, has_upstream: bool) -> Self {
        let subject = Arc::new(Subject { route, labelled_in: PerSide::default() });
        let mut tap = Self { recorder, legs: PerSide::default(), turn: Turn::new(subject) };
        for leg in Side::BOTH.into_iter().filter(|&leg| leg == Side::Client || has_upstream) {
            tap.legs[leg].is_open = PerSide::new(true, true);
            tap.step(leg, Side::Client, Flag::Syn, &[]);
            tap.step(leg, Side::Upstream, Flag::Syn, &[]);
            tap.step(leg, Side::Client, Flag::Ack, &[]);
        }
        tap.submit();
        tap
    }

    /// The relay has taken these bytes from a side.
    #[cold]
    pub(crate) fn received(&mut self, from: Side, bytes: &[u8]) {
        self.data(from, from, bytes);
    }

    #[cold]
    pub(crate) fn received_end(&mut self, from: Side) {
        self.step(from, from, Flag::Fin, &[]);
    }

    /// The relay has written these bytes, by receiver, for all that it has taken since the last call.
    #[cold]
    pub(crate) fn sent(&mut self, out: &PerSide<Vec<u8>>) {
        Side::BOTH.into_iter().for_each(|to| self.data(to, to.other(), &out[to]));
        self.submit();
    }

    fn data(&mut self, leg: Side, sender: Side, bytes: &[u8]) {
        for segment in bytes.chunks(self.recorder.segment_size()) {
            self.step(leg, sender, Flag::Push, segment);
        }
    }

    fn step(&mut self, leg: Side, sender: Side, flag: Flag, payload: &[u8]) {
        let (TcpState { seq, is_open }, Turn { steps, bytes, .. }) =
            (&mut self.legs[leg], &mut self.turn);
        if !is_open[sender] {
            return;
        }
        is_open[sender] = flag != Flag::Fin;
        let range = bytes.len()..bytes.len() + payload.len();
        bytes.extend_from_slice(payload);
        steps.push(Step {
            leg,
            sender,
            seq: seq[sender],
            ack: seq[sender.other()],
            flag,
            payload: range,
        });
        let len = payload.len() as u32 + u32::from(matches!(flag, Flag::Syn | Flag::Fin));
        seq[sender] = seq[sender].wrapping_add(len);
    }

    fn submit(&mut self) {
        if !self.turn.steps.is_empty() {
            let next = Turn::new(self.turn.subject.clone());
            let turn = std::mem::replace(&mut self.turn, next);
            self.recorder.submit(Turn { time: SystemTime::now(), ..turn });
        }
    }
}

impl Drop for Tap {
    fn drop(&mut self) {
        for leg in Side::BOTH {
            self.step(leg, leg.other(), Flag::Fin, &[]);
            self.step(leg, leg, Flag::Fin, &[]);
        }
        self.submit();
    }
}

impl Turn {
    fn new(subject: Arc<Subject>) -> Self {
        Self { subject, time: SystemTime::UNIX_EPOCH, steps: Vec::new(), bytes: Vec::new() }
    }

    /// The memory that it takes.
    pub(super) fn cost(&self) -> usize {
        size_of::<Self>() + self.bytes.capacity() + self.steps.capacity() * size_of::<Step>()
    }

    /// Replaces `packet` with a step's Ethernet frame. Connection 7 comes from 10.0.0.7 on both
    /// legs, and goes to 192.0.2.1, the proxy, and to 192.0.2.2, the upstream.
    pub(super) fn packet(&self, step: &Step, packet: &mut Vec<u8>) {
        let conn = self.subject.route.conn;
        let client = Ipv4Addr::from_bits(10 << 24 | conn as u32 & 0xff_ffff);
        let server = Ipv4Addr::new(192, 0, 2, if step.leg == Side::Client { 1 } else { 2 });
        let ends = PerSide::new(
            SocketAddrV4::new(client, 0xc000 | (conn >> 24) as u16),
            SocketAddrV4::new(server, PORT),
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
