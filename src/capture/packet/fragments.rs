//! Joining IP fragments, in bounded memory.

use std::collections::{BTreeMap, HashMap};
use std::net::IpAddr;
use std::time::{Duration, SystemTime};

const MAX_HELD: usize = 4 << 20;
/// What a held fragment costs beyond its bytes.
const OVERHEAD: usize = 256;
/// After this long, a datagram's number may be used again.
const MAX_WAIT: Duration = Duration::from_secs(30);

#[derive(Default)]
pub(crate) struct Fragments {
    datagrams: HashMap<DatagramId, Datagram>,
    held_bytes: usize,
    dropped: u64,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct DatagramId {
    pub(super) ends: [IpAddr; 2],
    pub(super) protocol: u8,
    pub(super) number: u32,
}

pub(super) struct Fragment<'a> {
    pub(super) offset: usize,
    pub(super) bytes: &'a [u8],
    /// How many more bytes it had, before the snapshot length cut it off.
    pub(super) cut_off: u32,
    pub(super) is_last: bool,
}

struct Datagram {
    since: SystemTime,
    /// By offset: where each fragment ends, and what was captured of it.
    pieces: BTreeMap<usize, (usize, Vec<u8>)>,
    /// No byte before this offset is missing.
    covered: usize,
    len: Option<usize>,
    cost: usize,
}

impl Fragments {
    /// Returns the datagram that the fragment completes, and how many bytes its end lacks.
    pub(super) fn add(
        &mut self,
        id: DatagramId,
        fragment: Fragment<'_>,
        time: SystemTime,
    ) -> Option<(Vec<u8>, u32)> {
        let is_stale = |it: &Datagram| time.duration_since(it.since).is_ok_and(|it| it > MAX_WAIT);
        if self.datagrams.get(&id).is_some_and(is_stale) {
            self.drop_datagram(id);
        }
        if self.held_bytes > MAX_HELD {
            let mut ids: Vec<_> = self.datagrams.iter().map(|(id, it)| (it.since, *id)).collect();
            ids.sort_by_key(|&(since, id)| (since, id.number, id.ends));
            ids[..ids.len().div_ceil(2)].iter().for_each(|&(_, id)| self.drop_datagram(id));
        }
        let datagram = self.datagrams.entry(id).or_insert_with(|| Datagram::new(time));
        self.held_bytes -= datagram.cost;
        datagram.add(fragment);
        if datagram.len.is_none_or(|len| datagram.covered < len) {
            self.held_bytes += datagram.cost;
            return None;
        }
        self.datagrams.remove(&id).map(Datagram::join)
    }

    /// How many fragments have not become part of a whole datagram.
    pub(crate) fn unused(&self) -> u64 {
        self.dropped + self.datagrams.values().map(|it| it.pieces.len() as u64).sum::<u64>()
    }

    fn drop_datagram(&mut self, id: DatagramId) {
        if let Some(datagram) = self.datagrams.remove(&id) {
            self.held_bytes -= datagram.cost;
            self.dropped += datagram.pieces.len() as u64;
        }
    }
}

impl Datagram {
    fn new(since: SystemTime) -> Self {
        Self { since, pieces: BTreeMap::new(), covered: 0, len: None, cost: 0 }
    }

    fn add(&mut self, Fragment { offset, bytes, cut_off, is_last }: Fragment<'_>) {
        let end = offset + bytes.len() + cut_off as usize;
        self.len = self.len.or(is_last.then_some(end));
        if self.pieces.get(&offset).is_some_and(|&(earlier_end, _)| earlier_end >= end) {
            return;
        }
        self.cost += bytes.len() + OVERHEAD;
        self.pieces.insert(offset, (end, bytes.to_vec()));
        for (&start, &(end, _)) in self.pieces.range(offset..) {
            if start > self.covered {
                break;
            }
            self.covered = self.covered.max(end);
        }
    }

    fn join(self) -> (Vec<u8>, u32) {
        let (mut whole, len) = (Vec::new(), self.len.unwrap_or_default());
        for (offset, (_, bytes)) in self.pieces {
            let Some(overlap) = whole.len().checked_sub(offset) else { break };
            whole.extend_from_slice(bytes.get(overlap..).unwrap_or_default());
        }
        whole.truncate(len);
        let cut_off = len - whole.len();
        (whole, cut_off as u32)
    }
}
