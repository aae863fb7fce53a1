//! What an encoder has learnt about each name on its connection.

use std::collections::HashMap;

use foldhash::fast::FixedState;

use super::field_meta::FieldMeta;
use super::searchable_table::EntryId;
use super::static_table::STATIC_TABLE_LEN;

/// When a connection has used more names than this, learning starts over.
const MAX_OTHER_NAMES: usize = 512;

#[derive(Clone, Debug)]
pub(super) struct NameHistories {
    /// For each static name, one more than its place in `statics`. These are never forgotten.
    places: [u8; STATIC_TABLE_LEN + 1],
    statics: Vec<NameHistory>,
    /// By the name's hash, which is keyed already.
    others: HashMap<u32, NameHistory, FixedState>,
    has_started_over: bool,
}

impl NameHistories {
    pub(super) fn new() -> Self {
        Self {
            places: [0; _],
            statics: Vec::new(),
            others: HashMap::default(),
            has_started_over: false,
        }
    }

    #[inline(always)]
    pub(super) fn of(&mut self, meta: &FieldMeta) -> &mut NameHistory {
        if meta.static_name == 0 {
            if self.others.len() >= MAX_OTHER_NAMES {
                self.others.clear();
                self.has_started_over = true;
            }
            return self.others.entry(meta.name_hash).or_default();
        }
        let place = &mut self.places[usize::from(meta.static_name)];
        if *place == 0 {
            self.statics.push(NameHistory::default());
            *place = self.statics.len() as u8;
        }
        &mut self.statics[usize::from(*place) - 1]
    }

    /// Whether so many values have been tried that one of this length could be found by guessing,
    /// if matches went on showing in the size of blocks (RFC 7541 §7.1.2).
    ///
    /// A flood of other names can wipe a name's count. The answer is then yes.
    #[inline]
    pub(super) fn is_being_guessed(&mut self, meta: &FieldMeta, value_len: usize) -> bool {
        self.of(meta).distinct_values as usize >= (4 * value_len).clamp(16, 512)
            || meta.static_name == 0 && self.has_started_over
    }

    pub(super) fn heap_size(&self) -> usize {
        self.statics.capacity() * size_of::<NameHistory>()
            + self.others.capacity() * (size_of::<(u32, NameHistory)>() + 1)
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) struct NameHistory {
    /// The newest entry with this name.
    pub(super) entry: EntryId,
    /// Hashes of the latest values that were not in the table.
    recent: [u32; 8],
    distinct_values: u32,
    /// A moving average of how often a new value has come again, out of `CERTAIN`.
    repeat_rate: u32,
}

const CERTAIN: u32 = 256;

/// One new value in this many enters the table as a trial. Otherwise a name that cycles through more
/// values than `recent` holds would never be seen to repeat.
const TRIAL_EVERY: u32 = 64;

impl NameHistory {
    /// Notes a value that is not in the table, and predicts whether it is worth a place there.
    #[inline]
    pub(super) fn note_miss(&mut self, hash: u32) -> bool {
        if self.recent.iter().fold(false, |seen, &recent| seen | (recent == hash)) {
            return true;
        }
        let worthwhile = self.repeat_rate >= CERTAIN * 9 / 20
            || self.distinct_values.is_multiple_of(TRIAL_EVERY);
        self.recent[self.distinct_values as usize % self.recent.len()] = hash;
        self.distinct_values = self.distinct_values.saturating_add(1);
        self.repeat_rate -= self.repeat_rate / 8;
        worthwhile
    }

    /// Notes that an entry with this name has been referred to for the first time.
    #[inline]
    pub(super) fn note_reuse(&mut self) {
        self.repeat_rate = (self.repeat_rate + CERTAIN / 8).min(CERTAIN);
    }
}

impl Default for NameHistory {
    fn default() -> Self {
        Self {
            entry: EntryId::default(),
            recent: [0; 8],
            distinct_values: 0,
            repeat_rate: CERTAIN / 2,
        }
    }
}
