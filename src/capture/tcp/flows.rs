//! Sorting segments into connections, in bounded memory.

use std::collections::{HashMap, VecDeque};
use std::net::SocketAddr;
use std::time::{Duration, SystemTime};

use foldhash::fast::RandomState;

use super::flow::{EndedFlow, Flow};
use crate::capture::packet::Segment;
use crate::capture::{Chunk, Label};

const MAX_OPEN: usize = 1 << 17;
const MAX_HELD: usize = 32 << 20;
/// How many ended connections are remembered, so that a late repeat is not taken for a new one.
const MAX_ENDED: usize = 1 << 14;
/// A connection stays open this long after a reset, for the segments that were still in flight.
const RESET_GRACE: Duration = Duration::from_secs(1);
const MAX_RESET: usize = 256;

type FlowKey = [SocketAddr; 2];

#[derive(Default)]
pub(super) struct Flows {
    open: HashMap<FlowKey, Flow, RandomState>,
    /// The open connections that have been reset: when, their key and their id. Oldest first.
    reset: VecDeque<(SystemTime, FlowKey, u64)>,
    ended: HashMap<FlowKey, EndedFlow, RandomState>,
    ended_in_order: VecDeque<FlowKey>,
    count: u64,
    held_bytes: usize,
    pub(super) ready: VecDeque<Chunk>,
}

impl Flows {
    pub(super) fn add(&mut self, segment: &Segment<'_>, time: SystemTime, label: Option<Label>) {
        self.close_reset(time);
        let mut key = [segment.source, segment.destination];
        key.sort();
        // Each run of the proxy makes up the same addresses and sequence numbers.
        let is_another_run = label.is_some() && segment.syn && segment.ack.is_none();
        if is_another_run || self.open.get(&key).is_some_and(|flow| flow.is_replaced_by(segment)) {
            self.close(key);
        }
        if !self.open.contains_key(&key) {
            let has_data = !segment.payload.is_empty() || segment.cut_off > 0;
            let is_repeat = self.ended.get(&key).is_some_and(|ended| ended.covers(segment, time));
            if label.is_none() && (is_repeat || segment.rst || !segment.syn && !has_data) {
                return;
            }
            self.make_room();
            self.count += 1;
        }
        let flow = self.open.entry(key).or_insert_with(|| Flow::new(self.count, segment, time));
        if segment.rst {
            return self.reset.push_back((time, key, flow.id));
        }
        self.held_bytes -= flow.held_bytes;
        flow.add(segment, time, label, &mut self.ready);
        self.held_bytes += flow.held_bytes;
        if flow.has_ended() {
            self.close(key);
        }
        if self.held_bytes > MAX_HELD {
            for key in self.keys_by(|flow| flow.id) {
                let flow = self.open.get_mut(&key);
                flow.into_iter().for_each(|flow| flow.release(true, &mut self.ready));
            }
            self.held_bytes = 0;
        }
    }

    pub(super) fn close_all(&mut self) {
        self.keys_by(|flow| flow.id).into_iter().for_each(|key| self.close(key));
    }

    fn close_reset(&mut self, now: SystemTime) {
        while let Some(&(time, key, id)) = self.reset.front()
            && (self.reset.len() > MAX_RESET
                || now.duration_since(time).is_ok_and(|waited| waited > RESET_GRACE))
        {
            self.reset.pop_front();
            if self.open.get(&key).is_some_and(|flow| flow.id == id) {
                self.close(key);
            }
        }
    }

    /// Forgets the connections that have been quiet longest. If one continues, it is read as if
    /// the capture started there.
    fn make_room(&mut self) {
        if self.open.len() >= MAX_OPEN {
            for key in self.keys_by(|flow| (flow.last_seen, flow.id)).into_iter().take(MAX_OPEN / 2)
            {
                self.close(key);
                self.ended.remove(&key);
            }
        }
    }

    fn close(&mut self, key: FlowKey) {
        let Some(flow) = self.open.remove(&key) else { return };
        self.held_bytes -= flow.held_bytes;
        if self.ended.insert(key, flow.close(&mut self.ready)).is_none() {
            self.ended_in_order.push_back(key);
        }
        if self.ended_in_order.len() > MAX_ENDED
            && let Some(oldest) = self.ended_in_order.pop_front()
        {
            self.ended.remove(&oldest);
        }
    }

    fn keys_by<T: Ord>(&self, order: impl Fn(&Flow) -> T) -> Vec<FlowKey> {
        let mut keys: Vec<_> = self.open.iter().map(|(key, flow)| (order(flow), *key)).collect();
        keys.sort();
        keys.into_iter().map(|(_, key)| key).collect()
    }
}
