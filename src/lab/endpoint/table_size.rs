//! The HEADER_TABLE_SIZE that limits a peer's encoder, as our SETTINGS are sent and acknowledged.

use std::collections::VecDeque;

use crate::frame::{Setting, SettingId};
use crate::hpack::{DEFAULT_TABLE_SIZE, Decoder};

pub(in crate::lab) struct TableSizeLimit {
    acknowledged: usize,
    /// For each SETTINGS that is in flight, its HEADER_TABLE_SIZE values.
    in_flight: VecDeque<Vec<usize>>,
    /// The largest value in flight.
    largest: usize,
}

impl TableSizeLimit {
    pub(in crate::lab) fn new() -> Self {
        Self { acknowledged: DEFAULT_TABLE_SIZE, in_flight: VecDeque::new(), largest: 0 }
    }

    /// A larger table may be used from the moment that it is offered.
    pub(in crate::lab) fn send(
        &mut self,
        settings: impl Iterator<Item = Setting>,
        decoder: &mut Decoder,
    ) {
        let sizes = settings.filter(|setting| setting.id == SettingId::HEADER_TABLE_SIZE);
        let sizes: Vec<usize> = sizes.map(|setting| setting.value as usize).collect();
        self.largest = sizes.iter().copied().fold(self.largest, usize::max);
        self.in_flight.push_back(sizes);
        decoder.set_table_size_limit(self.acknowledged.max(self.largest));
    }

    pub(in crate::lab) fn acknowledge(&mut self, decoder: &mut Decoder) {
        for size in self.in_flight.pop_front().into_iter().flatten() {
            self.acknowledged = size;
            decoder.set_table_size_limit(size);
        }
        self.largest = self.in_flight.iter().flatten().copied().max().unwrap_or(0);
        decoder.set_table_size_limit(self.acknowledged.max(self.largest));
    }

    /// How many SETTINGS have not been acknowledged.
    pub(in crate::lab) fn in_flight(&self) -> usize {
        self.in_flight.len()
    }
}
