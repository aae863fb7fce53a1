//! Flow-control windows, in both directions (RFC 9113 §6.9).

use std::collections::BTreeMap;

use super::error::PeerError;
use crate::frame::{DEFAULT_WINDOW, Frame, LARGEST_WINDOW, StreamId};

/// The most streams whose credit is held back. Others get theirs at once.
const MAX_HELD_BACK: usize = 1024;

/// How much DATA the peer will take.
pub(super) struct SendWindows {
    initial: i64,
    connection: i64,
    streams: BTreeMap<StreamId, i64>,
}

impl SendWindows {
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
    pub(super) fn set_initial(&mut self, size: u32) -> Result<(), PeerError> {
        let change = i64::from(size) - std::mem::replace(&mut self.initial, size.into());
        self.streams.values_mut().try_for_each(|window| grow(window, change))
    }

    pub(super) fn add(&mut self, stream: StreamId, increment: u32) -> Result<(), PeerError> {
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

fn grow(window: &mut i64, change: i64) -> Result<(), PeerError> {
    *window += change;
    if *window > LARGEST_WINDOW.into() { Err(PeerError::WindowOverflow) } else { Ok(()) }
}

/// Returns credit once half of a window is used, as ordinary peers do. Some servers take a
/// WINDOW_UPDATE for every small DATA frame as an attack.
pub(super) struct ReceiveWindows {
    initial: u32,
    /// The bytes received and not yet credited, by stream. Stream 0 is the connection.
    used: BTreeMap<StreamId, u32>,
}

impl ReceiveWindows {
    pub(super) fn new() -> Self {
        Self { initial: DEFAULT_WINDOW, used: BTreeMap::new() }
    }

    /// The window of a new stream.
    pub(super) fn initial(&self) -> u32 {
        self.initial
    }

    /// Returns all credit, because a smaller window could be used up already.
    pub(super) fn set_initial(&mut self, size: u32, output: &mut Vec<u8>) {
        self.initial = size;
        for (stream, increment) in std::mem::take(&mut self.used) {
            Frame::WindowUpdate { stream, increment }.write(output);
        }
    }

    pub(super) fn consume(&mut self, stream: StreamId, len: u32, output: &mut Vec<u8>) {
        let window = if stream == StreamId::CONNECTION { DEFAULT_WINDOW } else { self.initial };
        match self.used.remove(&stream).unwrap_or(0) + len {
            0 => {}
            used if used < window / 2 && self.used.len() < MAX_HELD_BACK => {
                self.used.insert(stream, used);
            }
            increment => Frame::WindowUpdate { stream, increment }.write(output),
        }
    }

    pub(super) fn forget(&mut self, stream: StreamId) {
        if stream != StreamId::CONNECTION {
            self.used.remove(&stream);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn credit_is_returned_once_half_a_window_is_used() {
        let (mut windows, mut output) = (ReceiveWindows::new(), Vec::new());
        (0..327).for_each(|_| windows.consume(StreamId::new(1), 100, &mut output));
        assert!(output.is_empty());
        windows.consume(StreamId::new(1), 100, &mut output);
        assert_eq!(hex::encode(&output), "00000408000000000100008020");
    }
}
