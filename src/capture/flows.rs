//! Sorting segments into connections, in bounded memory.

use std::collections::{HashMap, HashSet, VecDeque};
use std::net::SocketAddr;
use std::time::SystemTime;

use super::flow::Flow;
use super::packet::Segment;
use super::{Chunk, Label};

const MAX_OPEN: usize = 1 << 17;
const MAX_HELD: usize = 32 << 20;
/// How many ended connections are remembered, so that a late repeat is not taken for a new one.
const MAX_ENDED: usize = 4096;

type Key = [SocketAddr; 2];

#[derive(Default)]
pub(super) struct Flows {
    open: HashMap<Key, Flow>,
    ended: HashSet<Key>,
    ended_in_order: VecDeque<Key>,
    count: u64,
    held_bytes: usize,
    pub(super) ready: VecDeque<Chunk>,
}

impl Flows {
    pub(super) fn add(&mut self, segment: &Segment<'_>, time: SystemTime, label: Option<Label>) {
        let mut key = [segment.source, segment.destination];
        key.sort();
        // Each run of the proxy makes up the same addresses and sequence numbers.
        let is_another_run = label.is_some() && segment.syn && segment.ack.is_none();
        if is_another_run || self.open.get(&key).is_some_and(|flow| flow.is_replaced_by(segment)) {
            self.close(key);
        }
        if !self.open.contains_key(&key) {
            let has_data = !segment.payload.is_empty() || segment.cut_off > 0;
            if !(segment.syn || label.is_some() || has_data && !self.ended.contains(&key)) {
                return;
            }
            self.make_room();
            self.count += 1;
        }
        let flow = self.open.entry(key).or_insert_with(|| Flow::new(self.count, segment, time));
        self.held_bytes -= flow.held_bytes;
        if !segment.rst {
            flow.add(segment, time, label, &mut self.ready);
        }
        self.held_bytes += flow.held_bytes;
        if segment.rst || flow.has_ended() {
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

    /// Forgets the connections that have been quiet longest. One that goes on is joined late.
    fn make_room(&mut self) {
        if self.open.len() >= MAX_OPEN {
            for key in self.keys_by(|flow| (flow.last_seen, flow.id)).into_iter().take(MAX_OPEN / 2)
            {
                self.close(key);
                self.ended.remove(&key);
            }
        }
    }

    fn close(&mut self, key: Key) {
        let Some(flow) = self.open.remove(&key) else { return };
        self.held_bytes -= flow.held_bytes;
        flow.close(&mut self.ready);
        self.ended.insert(key);
        self.ended_in_order.push_back(key);
        if self.ended_in_order.len() > MAX_ENDED
            && let Some(oldest) = self.ended_in_order.pop_front()
        {
            self.ended.remove(&oldest);
        }
    }

    fn keys_by<T: Ord>(&self, order: impl Fn(&Flow) -> T) -> Vec<Key> {
        let mut keys: Vec<_> = self.open.iter().map(|(key, flow)| (order(flow), *key)).collect();
        keys.sort();
        keys.into_iter().map(|(_, key)| key).collect()
    }
}
