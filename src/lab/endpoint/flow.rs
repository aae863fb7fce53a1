//! How much DATA the peer will take (RFC 9113 §6.9).

use std::collections::BTreeMap;

use super::Fault;
use crate::frame::{DEFAULT_WINDOW, LARGEST_WINDOW, StreamId};

pub(super) struct Windows {
    initial: i64,
    connection: i64,
    streams: BTreeMap<StreamId, i64>,
}

impl Windows {
    pub(super) fn new() -> Self {
        let initial = DEFAULT_WINDOW.into();
        Self { initial, connection: initial, streams: BTreeMap::new() }
    }

    pub(super) fn open(&mut self, stream: StreamId) {
        self.streams.entry(stream).or_insert(self.initial);
    }

    pub(super) fn is_open(&self, stream: StreamId) -> bool {
        self.streams.contains_key(&stream)
    }

    pub(super) fn forget(&mut self, stream: StreamId) {
        self.streams.remove(&stream);
    }

    /// Open streams move by the difference, and may go below zero (RFC 9113 §6.9.2).
    pub(super) fn set_initial(&mut self, size: u32) -> Result<(), Fault> {
        let change = i64::from(size) - std::mem::replace(&mut self.initial, size.into());
        self.streams.values_mut().try_for_each(|window| grow(window, change))
    }

    pub(super) fn add(&mut self, stream: StreamId, increment: u32) -> Result<(), Fault> {
        let window = match stream {
            StreamId::CONNECTION => Some(&mut self.connection),
            _ => self.streams.get_mut(&stream),
        };
        window.map_or(Ok(()), |window| grow(window, increment.into()))
    }

    /// Spends up to `wanted` bytes, and returns how many.
    pub(super) fn take(&mut self, stream: StreamId, wanted: usize) -> usize {
        let window = self.streams.entry(stream).or_insert(self.initial);
        let taken = self.connection.min(*window).clamp(0, wanted as i64);
        *window -= taken;
        self.connection -= taken;
        taken as usize
    }
}

fn grow(window: &mut i64, change: i64) -> Result<(), Fault> {
    *window += change;
    if *window > LARGEST_WINDOW.into() { Err(Fault::WindowOverflow) } else { Ok(()) }
}
