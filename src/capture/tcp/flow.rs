//! Putting one TCP connection's segments back in order.
//!
//! A segment waits for those before it, and for the other side's segments that it acknowledges. So
//! a response never comes out before its request. Bytes that do not arrive in time become a gap.

use std::collections::{BTreeMap, VecDeque};
use std::net::SocketAddr;
use std::rc::Rc;
use std::time::{Duration, SystemTime};

use crate::capture::http2::guess_sender;
use crate::capture::leg_label::SERVER_PORT;
use crate::capture::packet::Segment;
use crate::capture::{CapturedConnection, Chunk, Content, Label};
use crate::event::{PerSide, Side};

/// More than a sender has in flight behind a lost segment.
const MAX_HELD: usize = 16 << 20;
/// What a held segment costs beyond its bytes.
const OVERHEAD: usize = 128;
/// Longer than a retransmission takes.
const MAX_WAIT: Duration = Duration::from_secs(30);
/// Without a SYN, the lowest of this many segments is taken for the first.
const OPENING_SEGMENTS: usize = 64;
/// If those do not show who the client is, it waits for up to this many.
const MAX_OPENING_SEGMENTS: usize = 1024;
const GRPC_PORT: u16 = 50051;
/// A SYN that is seen again within this time is a copy, such as one from another interface.
const MAX_SYN_REPEAT: Duration = Duration::from_secs(60);

pub(super) struct Flow {
    pub(super) id: u64,
    /// In the order in which they were first seen to send.
    halves: [HalfFlow; 2],
    /// Which half is the client's, once that is known.
    client: Option<usize>,
    label: Option<Label>,
    is_exported: bool,
    /// Set when the first chunk comes out.
    connection: Option<Rc<CapturedConnection>>,
    /// How many segments to wait for before the first chunk, if there is no handshake.
    opening_segments: usize,
    /// How many segments it has had.
    arrivals: u64,
    pub(super) held_bytes: usize,
    pub(super) last_seen: SystemTime,
}

/// Enough of a connection that has ended to recognise more of its segments.
pub(super) struct EndedFlow {
    first_sender: SocketAddr,
    /// For each half, the offsets of its first byte and of the one after its last.
    spans: [Option<(i64, i64)>; 2],
    last_seen: SystemTime,
}

/// One direction. Offsets are sequence numbers that do not wrap.
struct HalfFlow {
    address: SocketAddr,
    syn: Option<u32>,
    /// The offset of the first byte that came out, or that follows the SYN.
    start: Option<i64>,
    /// The highest offset that either side's segments show to have been sent.
    reach: Option<i64>,
    /// The offset of the next byte to come out.
    next: Option<i64>,
    held: BTreeMap<i64, HeldSegment>,
    has_ended: bool,
}

struct HeldSegment {
    arrival: u64,
    time: SystemTime,
    ack: Option<u32>,
    bytes: Vec<u8>,
    cut_off: u32,
    fin: bool,
}

impl Flow {
    pub(super) fn new(id: u64, first: &Segment<'_>, time: SystemTime) -> Self {
        Self {
            id,
            halves: [first.source, first.destination].map(HalfFlow::new),
            client: None,
            label: None,
            is_exported: first.seq.is_none(),
            connection: None,
            opening_segments: OPENING_SEGMENTS,
            arrivals: 0,
            held_bytes: 0,
            last_seen: time,
        }
    }

    /// Whether a segment opens another connection between the same addresses.
    pub(super) fn is_replaced_by(&self, segment: &Segment<'_>) -> bool {
        let half = &self.halves[self.sender_of(segment)];
        let is_new = half.start.map(|start| (start as u32).wrapping_sub(1)) != segment.seq;
        let has_begun = self.connection.is_some();
        segment.syn
            && is_new
            && match segment.ack {
                None => has_begun || half.syn.is_some(),
                Some(_) => has_begun && half.syn.is_some(),
            }
    }

    pub(super) fn has_ended(&self) -> bool {
        self.halves.iter().all(|half| half.has_ended)
    }

    pub(super) fn add(
        &mut self,
        segment: &Segment<'_>,
        time: SystemTime,
        label: Option<Label>,
        out: &mut VecDeque<Chunk>,
    ) {
        let sender = self.sender_of(segment);
        self.last_seen = time;
        if label.is_some() {
            self.label = label;
            self.client = Some(usize::from(self.halves[0].address.port() == SERVER_PORT));
        }
        let half = &mut self.halves[sender];
        let offset = match segment.seq {
            Some(seq) => half.offset_of(seq) + i64::from(segment.syn),
            None => half.reach.unwrap_or_default(),
        };
        if segment.syn && half.next.is_none() {
            (half.syn, half.start, half.next) = (segment.seq, Some(offset), Some(offset));
            self.client.get_or_insert(if segment.ack.is_some() { 1 - sender } else { sender });
        }
        let Segment { ack, cut_off, fin, payload, .. } = *segment;
        self.arrivals += 1;
        let held = HeldSegment {
            arrival: self.arrivals,
            time,
            ack,
            bytes: payload.to_vec(),
            cut_off,
            fin,
        };
        half.reach = half.reach.max(Some(offset + held.len()));
        let other = &mut self.halves[1 - sender];
        if other.reach.is_some() {
            other.reach = other.reach.max(ack.map(|ack| other.offset_of(ack)));
        }
        self.hold(sender, offset, held);
        self.release(false, out);
    }

    /// Emits the segments that are in order. With `everything`, it stops waiting for the missing ones.
    pub(super) fn release(&mut self, everything: bool, out: &mut VecDeque<Chunk>) {
        while let Some(oldest) = self.oldest(|_| true) {
            let waited = self.halves[oldest].first().map(|(_, held)| held.time);
            let waited = waited.and_then(|since| self.last_seen.duration_since(since).ok());
            // A recording is in order, so what it lacks will not come later.
            let is_overdue = everything
                || self.label.is_some()
                || self.held_bytes > MAX_HELD
                || waited.is_some_and(|waited| waited > MAX_WAIT);
            if !self.begin(is_overdue, out) {
                return;
            }
            match self.oldest(|half| self.halves[half].is_ready() && self.unseen(half) == 0) {
                Some(ready) => self.deliver(ready, out),
                None if is_overdue => self.give_up_waiting(oldest, out),
                None => return,
            }
        }
    }

    pub(super) fn close(mut self, out: &mut VecDeque<Chunk>) -> EndedFlow {
        self.release(true, out);
        for (index, half) in self.halves.iter().enumerate().filter(|(_, half)| !half.has_ended) {
            // A single unseen byte is probably a FIN.
            if let Some(lost @ 2..) = half.reach.zip(half.next).map(|(reach, next)| reach - next) {
                self.emit(self.last_seen, Content::Gap(self.side(index), lost as u64), out);
            }
        }
        self.emit(self.last_seen, Content::Closed, out);
        EndedFlow {
            first_sender: self.halves[0].address,
            spans: self.halves.each_ref().map(|half| half.start.zip(half.next)),
            last_seen: self.last_seen,
        }
    }

    fn hold(&mut self, sender: usize, offset: i64, held: HeldSegment) {
        let half = &mut self.halves[sender];
        let reach = |held: &HeldSegment| (held.bytes.len(), held.len());
        let is_new = held.len() > 0
            && !half.has_ended
            && half.next.is_none_or(|next| offset + held.len() > next)
            && half.held.get(&offset).is_none_or(|earlier| reach(earlier) < reach(&held));
        if is_new {
            self.held_bytes += held.cost();
            self.held_bytes -= half.held.insert(offset, held).map_or(0, |earlier| earlier.cost());
        }
    }

    /// Decides where each half starts and who the client is. False if it needs more segments for that.
    fn begin(&mut self, is_overdue: bool, out: &mut VecDeque<Chunk>) -> bool {
        if self.connection.is_none() {
            let count: usize = self.halves.iter().map(|half| half.held.len()).sum();
            let has_handshake = self.halves.iter().all(|half| half.syn.is_some());
            if !(has_handshake || is_overdue || count >= self.opening_segments) {
                return false;
            }
            let known = self.client.or_else(|| self.client_by_content());
            if known.is_none() && !is_overdue && count < MAX_OPENING_SEGMENTS {
                self.opening_segments = 4 * count;
                return false;
            }
            let client = known.unwrap_or_else(|| self.client_by_port());
            let half = |side: Side| &self.halves[client ^ usize::from(side == Side::Upstream)];
            self.connection = Some(Rc::new(CapturedConnection {
                id: self.id,
                addresses: PerSide::from_fn(|side| half(side).address),
                has_start: PerSide::from_fn(|side| half(side).syn.is_some()),
                is_client_guessed: known.is_none(),
                is_exported: self.is_exported,
                label: self.label.clone(),
            }));
            self.client = Some(client);
            (0..2).for_each(|half| self.report_missing_start(half, out));
        }
        for half in &mut self.halves {
            half.next = half.next.or(half.first().map(|(offset, _)| offset));
            half.start = half.start.or(half.next);
        }
        true
    }

    /// Without a half's SYN, only the other half's acknowledgements show what is missing of it.
    fn report_missing_start(&self, half: usize, out: &mut VecDeque<Chunk>) {
        let (this, other) = (&self.halves[half], &self.halves[1 - half]);
        if this.syn.is_some() || self.label.is_some() {
            return;
        }
        let acked = other.first().and_then(|(_, held)| held.ack).map(|ack| this.offset_of(ack));
        let len = match (this.first(), acked) {
            (None, _) => 0,
            (Some((first, _)), Some(acked)) if first > acked => (first - acked) as u64,
            _ => return,
        };
        let time = other.first().map_or(self.last_seen, |(_, held)| held.time);
        self.emit(time, Content::Gap(self.side(half), len), out);
    }

    fn client_by_content(&self) -> Option<usize> {
        (0..2).find_map(|half| {
            // Bytes on the two sides of a hole could look like a block that was never sent.
            let (mut runs, mut end) = (Vec::<Vec<u8>>::new(), None);
            for (&offset, held) in &self.halves[half].held {
                match runs.last_mut().filter(|_| end == Some(offset)) {
                    Some(run) => run.extend(&held.bytes),
                    None => runs.push(held.bytes.clone()),
                }
                end = Some(offset + held.bytes.len() as i64);
            }
            let sender = runs.iter().find_map(|run| guess_sender(run))?;
            Some(half ^ usize::from(sender == Side::Upstream))
        })
    }

    /// A server's port is usually the lower, except for gRPC's.
    fn client_by_port(&self) -> usize {
        let [first, second] = self.halves.each_ref().map(|half| half.address.port());
        usize::from((first != GRPC_PORT, first) < (second != GRPC_PORT, second))
    }

    /// Of the halves that pass the filter, the one whose first held segment was captured first.
    fn oldest(&self, filter: impl Fn(usize) -> bool) -> Option<usize> {
        let firsts = (0..2).filter_map(|half| Some((self.halves[half].first()?.1.arrival, half)));
        firsts.filter(|&(_, half)| filter(half)).min().map(|(_, half)| half)
    }

    /// How many bytes that have not come out yet a half's first held segment acknowledges.
    fn unseen(&self, half: usize) -> i64 {
        let other = &self.halves[1 - half];
        match (self.halves[half].first().and_then(|(_, held)| held.ack), other.next) {
            (Some(ack), Some(next)) if !other.has_ended => (other.offset_of(ack) - next).max(0),
            _ => 0,
        }
    }

    fn give_up_waiting(&mut self, half: usize, out: &mut VecDeque<Chunk>) {
        let (unseen, other) = (self.unseen(half), &self.halves[1 - half]);
        let time = self.halves[half].first().map_or(self.last_seen, |(_, held)| held.time);
        let (lacking, len) = match self.halves[half].hole() {
            // A single unseen byte is probably a FIN. And both sides cannot be ahead of each other.
            0 if unseen == 1 && other.held.is_empty() || other.is_ready() => {
                self.emit(time, Content::Gap(self.side(1 - half), 0), out);
                return self.deliver(half, out);
            }
            0 if other.held.is_empty() => (1 - half, unseen),
            0 => (1 - half, other.hole()),
            hole => (half, hole),
        };
        self.halves[lacking].next.iter_mut().for_each(|next| *next += len);
        self.emit(time, Content::Gap(self.side(lacking), len as u64), out);
    }

    fn deliver(&mut self, sender: usize, out: &mut VecDeque<Chunk>) {
        let (side, half) = (self.side(sender), &mut self.halves[sender]);
        let (Some((offset, mut held)), Some(next)) = (half.held.pop_first(), half.next) else {
            return;
        };
        self.held_bytes -= held.cost();
        let end = offset + held.len();
        if end <= next || half.has_ended {
            return;
        }
        (half.next, half.has_ended) = (Some(end), held.fin);
        let repeated = (next - offset) as u64;
        let cut_off = u64::from(held.cut_off)
            .saturating_sub(repeated.saturating_sub(held.bytes.len() as u64));
        held.bytes.drain(..held.bytes.len().min(repeated as usize));
        let contents = [
            (!held.bytes.is_empty()).then_some(Content::Bytes(side, held.bytes)),
            (cut_off > 0).then_some(Content::Gap(side, cut_off)),
            held.fin.then_some(Content::End(side)),
        ];
        contents.into_iter().flatten().for_each(|content| self.emit(held.time, content, out));
    }

    fn emit(&self, time: SystemTime, content: Content, out: &mut VecDeque<Chunk>) {
        out.extend(self.connection.clone().map(|connection| Chunk { connection, time, content }));
    }

    fn sender_of(&self, segment: &Segment<'_>) -> usize {
        usize::from(segment.source != self.halves[0].address)
    }

    fn side(&self, half: usize) -> Side {
        if self.client == Some(half) { Side::Client } else { Side::Upstream }
    }
}

impl EndedFlow {
    /// Whether a segment belongs to this connection, and not to a new one with its addresses.
    pub(super) fn covers(&self, segment: &Segment<'_>, time: SystemTime) -> bool {
        let span = self.spans[usize::from(segment.source != self.first_sender)];
        let (Some((start, end)), Some(seq)) = (span, segment.seq) else { return false };
        let is_recent = time.duration_since(self.last_seen).unwrap_or_default() < MAX_SYN_REPEAT;
        match segment.syn {
            true => is_recent && seq.wrapping_add(1) == start as u32,
            false => i64::from(seq.wrapping_sub(start as u32)) < end - start,
        }
    }
}

impl HalfFlow {
    fn new(address: SocketAddr) -> Self {
        Self {
            address,
            syn: None,
            start: None,
            reach: None,
            next: None,
            held: BTreeMap::new(),
            has_ended: false,
        }
    }

    fn offset_of(&self, seq: u32) -> i64 {
        let near = self.next.or(self.reach).unwrap_or(seq.into());
        near + i64::from(seq.wrapping_sub(near as u32) as i32)
    }

    fn first(&self) -> Option<(i64, &HeldSegment)> {
        self.held.first_key_value().map(|(&offset, held)| (offset, held))
    }

    /// How many bytes are missing before the first held segment.
    fn hole(&self) -> i64 {
        self.first().zip(self.next).map_or(0, |((offset, _), next)| (offset - next).max(0))
    }

    fn is_ready(&self) -> bool {
        !self.held.is_empty() && self.hole() == 0
    }
}

impl HeldSegment {
    /// In sequence numbers.
    fn len(&self) -> i64 {
        self.bytes.len() as i64 + i64::from(self.cut_off) + i64::from(self.fin)
    }

    fn cost(&self) -> usize {
        self.bytes.len() + OVERHEAD
    }
}
