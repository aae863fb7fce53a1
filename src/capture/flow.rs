//! Putting one TCP connection's segments back in order.
//!
//! A segment waits for those before it, and also for the other side's that it acknowledges, so that
//! no answer comes out ahead of its question. Bytes that are not worth more waiting become a gap.

use std::collections::{BTreeMap, VecDeque};
use std::net::SocketAddr;
use std::rc::Rc;
use std::time::{Duration, SystemTime};

use super::packet::Segment;
use super::{Chunk, Connection, Content, Label, guess_sender};
use crate::event::{PerSide, Side};

/// More than a sender has in flight behind a lost segment.
const MAX_HELD: usize = 16 << 20;
/// What a held segment costs beyond its bytes.
const OVERHEAD: usize = 128;
/// Longer than a retransmission takes.
const MAX_WAIT: Duration = Duration::from_secs(30);
/// Without a SYN, the lowest of this many segments is taken for the first.
const OPENING_SEGMENTS: usize = 64;

pub(super) struct Flow {
    pub(super) id: u64,
    /// In the order in which they were first seen to send.
    halves: [Half; 2],
    /// Which half is the client's, once that is known.
    client: Option<usize>,
    label: Option<Label>,
    /// Set when the first chunk comes out.
    connection: Option<Rc<Connection>>,
    pub(super) held_bytes: usize,
    pub(super) last_seen: SystemTime,
}

/// Offsets are sequence numbers that do not wrap.
struct Half {
    address: SocketAddr,
    syn: Option<u32>,
    /// The offset of the latest segment.
    latest: Option<i64>,
    /// The offset of the next byte to come out.
    next: Option<i64>,
    held: BTreeMap<i64, Held>,
    has_ended: bool,
}

struct Held {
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
            halves: [first.source, first.destination].map(Half::new),
            client: None,
            label: None,
            connection: None,
            held_bytes: 0,
            last_seen: time,
        }
    }

    /// Whether a segment opens another connection between the same addresses.
    pub(super) fn is_replaced_by(&self, segment: &Segment<'_>) -> bool {
        let syn = self.halves[self.sender_of(segment)].syn;
        segment.syn
            && segment.ack.is_none()
            && syn.map_or(self.connection.is_some(), |syn| syn != segment.seq)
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
            self.client = Some(usize::from(self.halves[0].address.port() == super::tap::PORT));
        }
        let half = &mut self.halves[sender];
        let offset = half.offset_of(segment.seq) + i64::from(segment.syn);
        half.latest = Some(offset);
        if segment.syn && half.next.is_none() {
            (half.syn, half.next) = (Some(segment.seq), Some(offset));
            self.client.get_or_insert(if segment.ack.is_some() { 1 - sender } else { sender });
        }
        let Segment { ack, cut_off, fin, payload, .. } = *segment;
        self.hold(sender, offset, Held { time, ack, bytes: payload.to_vec(), cut_off, fin });
        self.release(false, out);
    }

    /// Lets out what is in order, and with `everything`, the rest as well.
    pub(super) fn release(&mut self, everything: bool, out: &mut VecDeque<Chunk>) {
        while let Some(oldest) = self.oldest(|_| true) {
            let waited = self.halves[oldest].first().map(|(_, held)| held.time);
            let waited = waited.and_then(|since| self.last_seen.duration_since(since).ok());
            // A recording is in order, so what it lacks will not come later.
            let is_overdue = everything
                || self.label.is_some()
                || self.held_bytes > MAX_HELD
                || waited.is_some_and(|waited| waited > MAX_WAIT);
            if !self.begin(is_overdue) {
                return;
            }
            match self.oldest(|half| self.halves[half].is_in_turn() && self.unseen(half) == 0) {
                Some(ready) => self.deliver(ready, out),
                None if is_overdue => self.give_up_waiting(oldest, out),
                None => return,
            }
        }
    }

    pub(super) fn close(mut self, out: &mut VecDeque<Chunk>) {
        self.release(true, out);
        self.emit(self.last_seen, Content::Closed, out);
    }

    fn hold(&mut self, sender: usize, offset: i64, held: Held) {
        let half = &mut self.halves[sender];
        let reach = |held: &Held| (held.bytes.len(), held.len());
        let is_new = held.len() > 0
            && !half.has_ended
            && half.next.is_none_or(|next| offset + held.len() > next)
            && half.held.get(&offset).is_none_or(|earlier| reach(earlier) < reach(&held));
        if is_new {
            self.held_bytes += held.cost();
            self.held_bytes -= half.held.insert(offset, held).map_or(0, |earlier| earlier.cost());
        }
    }

    /// Settles where each half starts and who the client is. False if that is better left for later.
    fn begin(&mut self, is_overdue: bool) -> bool {
        if self.connection.is_none() {
            let count: usize = self.halves.iter().map(|half| half.held.len()).sum();
            let has_handshake = self.halves.iter().all(|half| half.syn.is_some());
            if !(has_handshake || is_overdue || count >= OPENING_SEGMENTS) {
                return false;
            }
            let client = self.client.unwrap_or_else(|| self.guess_client());
            let half = |side: Side| &self.halves[client ^ usize::from(side == Side::Upstream)];
            self.connection = Some(Rc::new(Connection {
                id: self.id,
                addresses: PerSide::from_fn(|side| half(side).address),
                has_start: PerSide::from_fn(|side| half(side).syn.is_some()),
                label: self.label.clone(),
            }));
            self.client = Some(client);
        }
        for half in &mut self.halves {
            half.next = half.next.or(half.first().map(|(offset, _)| offset));
        }
        true
    }

    fn guess_client(&self) -> usize {
        let by_content = (0..2).find_map(|half| {
            let held = self.halves[half].held.values();
            let bytes: Vec<u8> = held.flat_map(|held| &held.bytes).copied().collect();
            Some(half ^ usize::from(guess_sender(&bytes)? == Side::Upstream))
        });
        let [first, second] = self.halves.each_ref().map(|half| half.address.port());
        by_content.unwrap_or(usize::from(first < second))
    }

    /// Of the halves that pass the filter, the one whose first held segment was captured first.
    fn oldest(&self, filter: impl Fn(usize) -> bool) -> Option<usize> {
        let times = (0..2).filter_map(|half| Some((self.halves[half].first()?.1.time, half)));
        times.filter(|&(_, half)| filter(half)).min().map(|(_, half)| half)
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
        let (lacking, len) = match self.halves[half].hole() {
            // One more than was seen is a FIN; and both sides cannot be ahead of each other.
            0 if unseen == 1 && other.held.is_empty() || other.is_in_turn() => {
                return self.deliver(half, out);
            }
            0 if other.held.is_empty() => (1 - half, unseen),
            0 => (1 - half, other.hole()),
            hole => (half, hole),
        };
        let time = self.halves[half].first().map_or(self.last_seen, |(_, held)| held.time);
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

impl Half {
    fn new(address: SocketAddr) -> Self {
        Self {
            address,
            syn: None,
            latest: None,
            next: None,
            held: BTreeMap::new(),
            has_ended: false,
        }
    }

    fn offset_of(&self, seq: u32) -> i64 {
        let near = self.next.or(self.latest).unwrap_or(seq.into());
        near + i64::from(seq.wrapping_sub(near as u32) as i32)
    }

    fn first(&self) -> Option<(i64, &Held)> {
        self.held.first_key_value().map(|(&offset, held)| (offset, held))
    }

    /// How many bytes are missing before the first held segment.
    fn hole(&self) -> i64 {
        self.first().zip(self.next).map_or(0, |((offset, _), next)| (offset - next).max(0))
    }

    fn is_in_turn(&self) -> bool {
        !self.held.is_empty() && self.hole() == 0
    }
}

impl Held {
    /// In sequence numbers.
    fn len(&self) -> i64 {
        self.bytes.len() as i64 + i64::from(self.cut_off) + i64::from(self.fin)
    }

    fn cost(&self) -> usize {
        self.bytes.len() + OVERHEAD
    }
}
