//! What a stream's later phases need to know of its earlier ones.

use std::cell::RefCell;

use super::matcher::Truth;
use crate::hpack::HeaderList;

/// Truths in one word, at two bits each.
const PER_WORD: usize = 32;

/// There is one for each open stream, and with most policies it allocates nothing.
#[derive(Debug, Default)]
pub(crate) struct Memo {
    truths: u64,
    /// Zero until it is first asked for.
    request_id: [u8; 16],
    rest: Option<Box<Rest>>,
}

#[derive(Debug, Default)]
struct Rest {
    truths: Vec<u64>,
    carried: HeaderList,
}

impl Memo {
    /// Each slot is noted at most once, and is `No` until then.
    #[inline]
    pub(super) fn note(&mut self, slot: usize, truth: Truth) {
        let word = match (slot / PER_WORD).checked_sub(1) {
            _ if truth == Truth::No => return,
            None => &mut self.truths,
            Some(word) => {
                let truths = &mut self.rest.get_or_insert_default().truths;
                truths.resize(truths.len().max(word + 1), 0);
                &mut truths[word]
            }
        };
        *word |= (truth as u64) << (slot % PER_WORD * 2);
    }

    #[inline]
    pub(super) fn recall(&self, slot: usize) -> Truth {
        let word = match (slot / PER_WORD).checked_sub(1) {
            None => Some(&self.truths),
            Some(word) => self.rest.as_ref().and_then(|rest| rest.truths.get(word)),
        };
        match word.map_or(0, |word| word >> (slot % PER_WORD * 2) & 3) {
            0 => Truth::No,
            1 => Truth::Maybe,
            _ => Truth::Yes,
        }
    }

    pub(super) fn carried(&self) -> Option<&HeaderList> {
        self.rest.as_ref().map(|rest| &rest.carried)
    }

    pub(super) fn carried_mut(&mut self) -> &mut HeaderList {
        &mut self.rest.get_or_insert_default().carried
    }

    /// A version 4 UUID (RFC 9562 §5.4). It is unique, but not made to be unguessable.
    pub(super) fn request_id(&mut self) -> [u8; 16] {
        thread_local!(static RANDOM: RefCell<fastrand::Rng> = RefCell::new(fastrand::Rng::with_seed(
            getrandom::u64().expect("the system has a source of randomness"),
        )));
        if self.request_id == [0; 16] {
            const VERSION_AND_VARIANT: u128 = 0x4000_8000 << 48;
            let random = RANDOM.with_borrow_mut(|random| random.u128(..));
            self.request_id = (random & !(0xf000_c000 << 48) | VERSION_AND_VARIANT).to_be_bytes();
        }
        self.request_id
    }
}
