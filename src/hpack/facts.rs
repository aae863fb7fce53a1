//! What is worked out once for a literal and then travels with its table entry.

use std::hash::Hasher;
use std::sync::LazyLock;

use foldhash::SharedSeed;
use foldhash::fast::FoldHasher;

use super::name::Name;
use super::static_table;

/// A field that arrives as an index is neither hashed nor scanned again.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Facts {
    /// Keyed hash of name and value.
    pub(super) hash: u32,
    pub(crate) name_hash: u32,
    pub(crate) name: Name,
    /// The static entry that equals the field, or 0.
    pub(super) static_index: u8,
    flags: u8,
}

/// The name is empty, or holds a colon or a byte that RFC 9113 §8.2.1 forbids.
const ODD_NAME: u8 = 1;
/// The value holds a byte up to CR, or has a space at either end.
const ODD_VALUE: u8 = 2;
const UNKNOWN_NAME: u8 = 4;
const UNKNOWN_VALUE: u8 = 8;

impl Facts {
    /// An entry that was inserted before a capture began.
    pub(super) const UNKNOWN: Self =
        Self { flags: UNKNOWN_NAME | UNKNOWN_VALUE, ..Self::of_static(Name::Other, 0) };

    /// The facts that a lookup needs, without those about validity.
    #[inline]
    pub(super) fn for_lookup(name: &[u8], value: &[u8]) -> Self {
        Self::identify(name).hashed_with(value)
    }

    #[inline]
    pub(super) fn of_name(name: &[u8]) -> Self {
        let mut facts = Self::identify(name);
        if facts.name == Name::Other && is_odd_name(name) {
            facts.flags = ODD_NAME;
        }
        facts
    }

    pub(super) const fn of_static(name: Name, static_index: u8) -> Self {
        Self { hash: 0, name_hash: name as u32, name, static_index, flags: 0 }
    }

    /// The facts of a field that has this one's name and another value.
    #[inline(always)]
    pub(super) fn with_value(self, value: &[u8]) -> Self {
        let of_value = if is_odd_value(value) { ODD_VALUE } else { 0 };
        Self { flags: self.flags & (ODD_NAME | UNKNOWN_NAME) | of_value, ..self.hashed_with(value) }
    }

    /// False means that the field's bytes are certainly valid in HTTP/2.
    #[inline]
    pub(crate) fn needs_validation(self) -> bool {
        self.flags & (ODD_NAME | ODD_VALUE) != 0
    }

    pub(crate) fn name_is_unknown(self) -> bool {
        self.flags & UNKNOWN_NAME != 0
    }

    pub(crate) fn value_is_unknown(self) -> bool {
        self.flags & UNKNOWN_VALUE != 0
    }

    #[inline]
    fn identify(name: &[u8]) -> Self {
        match Name::of(name) {
            Name::Other => Self {
                // The top bit keeps these apart from the known names, which hash to their number.
                name_hash: keyed_hash(0, name) | 1 << 31,
                ..Self::of_static(Name::Other, 0)
            },
            known => Self::of_static(known, 0),
        }
    }

    #[inline(always)]
    fn hashed_with(self, value: &[u8]) -> Self {
        Self {
            hash: keyed_hash(self.name_hash, value),
            static_index: static_table::index_of(self.name, value),
            ..self
        }
    }
}

/// The key is drawn once per process, so a peer can neither aim for collisions nor learn from the
/// time of a comparison how close a guess came (RFC 7541 §7.1).
#[inline(always)]
fn keyed_hash(salt: u32, bytes: &[u8]) -> u32 {
    static KEY: LazyLock<(u64, SharedSeed)> = LazyLock::new(|| {
        let draw = || getrandom::u64().expect("the system has a source of randomness");
        (draw(), SharedSeed::from_u64(draw()))
    });
    let (seed, shared) = &*KEY;
    let mut hasher = FoldHasher::with_seed(seed ^ u64::from(salt), shared);
    hasher.write(bytes);
    let hash = hasher.finish();
    (hash ^ hash >> 32) as u32
}

fn is_odd_name(name: &[u8]) -> bool {
    let odd = |byte: u8| !byte.is_ascii_graphic() | byte.is_ascii_uppercase() | (byte == b':');
    name.is_empty() || name.iter().fold(false, |found, &byte| found | odd(byte))
}

#[inline(always)]
fn is_odd_value(value: &[u8]) -> bool {
    const ONES: u64 = u64::from_ne_bytes([1; 8]);
    // Leaves a top bit set exactly when one of the eight bytes is CR or lower.
    let low_bytes = |word: &[u8; 8]| {
        let word = u64::from_ne_bytes(*word);
        word.wrapping_sub(ONES * (u64::from(b'\r') + 1)) & !word & (ONES << 7)
    };
    let has_low_byte = match value.last_chunk() {
        Some(last) => {
            let (words, _) = value.as_chunks();
            words.iter().fold(low_bytes(last), |found, word| found | low_bytes(word)) != 0
        }
        None => value.iter().any(|&byte| byte <= b'\r'),
    };
    has_low_byte || value.first() == Some(&b' ') || value.last() == Some(&b' ')
}
