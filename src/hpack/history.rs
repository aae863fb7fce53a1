//! What an encoder has learnt about each name on its connection.

use std::collections::HashMap;

use foldhash::fast::FixedState;

use super::facts::Facts;
use super::lookup::EntryId;
use super::name::Name;

/// When a connection has used more names than this, learning starts over.
const MAX_OTHER_NAMES: usize = 512;

#[derive(Clone, Debug)]
pub(super) struct History {
    /// For each known name, one more than its place in `known`. These are never forgotten, so a
    /// flood of other names cannot wipe a credential's count of guesses.
    places: [u8; Name::COUNT],
    known: Vec<NameHistory>,
    /// By the name's hash, which is keyed already.
    others: HashMap<u32, NameHistory, FixedState>,
}

impl History {
    pub(super) fn new() -> Self {
        Self { places: [0; Name::COUNT], known: Vec::new(), others: HashMap::default() }
    }

    #[inline(always)]
    pub(super) fn of(&mut self, facts: &Facts) -> &mut NameHistory {
        if facts.name == Name::Other {
            if self.others.len() >= MAX_OTHER_NAMES {
                self.others.clear();
            }
            return self.others.entry(facts.name_hash).or_default();
        }
        let place = &mut self.places[facts.name as usize];
        if *place == 0 {
            self.known.push(NameHistory::default());
            *place = self.known.len() as u8;
        }
        &mut self.known[usize::from(*place) - 1]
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

/// One new value in so many enters the table on trial, or a name that has more values in turn than
/// `recent` holds could never be found to repeat.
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

    /// Whether so many values have been tried that one of this length could be found by guessing,
    /// if matches went on showing in the size of blocks (RFC 7541 §7.1.2).
    #[inline]
    pub(super) fn is_being_guessed(&self, value_len: usize) -> bool {
        self.distinct_values as usize >= (4 * value_len).clamp(16, 512)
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
