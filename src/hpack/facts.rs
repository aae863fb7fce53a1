//! What is worked out once for a literal and then travels with its table entry.

use std::hash::Hasher;
use std::sync::LazyLock;

use foldhash::SharedSeed;
use foldhash::fast::FoldHasher;

use super::name::Name;
use super::scan::all_bytes;
use super::static_table;

/// A field that arrives as an index is neither hashed nor scanned again.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Facts {
    /// Keyed hash of name and value.
    pub(crate) hash: u32,
    pub(crate) name_hash: u32,
    pub(crate) name: Name,
    /// Below [`Self::BUCKETS`]. Each known name has its own, and the others share the rest.
    pub(crate) bucket: u8,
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
/// Only the facts about the name have been worked out.
const UNEXAMINED: u8 = 16;
/// The value is printable ASCII without `"`, `\`, `?`, `#` or `@`.
const PLAIN_VALUE: u8 = 32;

impl Facts {
    pub(crate) const BUCKETS: usize = 128;

    /// An entry that was inserted before a capture began.
    pub(super) const UNKNOWN: Self =
        Self { flags: UNKNOWN_NAME | UNKNOWN_VALUE, ..Self::of_known(Name::Other) };

    /// The facts that a lookup needs, without those about validity.
    #[inline(always)]
    pub(super) fn for_lookup(name: &[u8], value: &[u8]) -> Self {
        let facts = Self::identify(name);
        match static_table::index_of(facts.name, value) {
            0 => Self { hash: keyed_hash(facts.name_hash, value), ..facts },
            static_index => Self { static_index, ..facts },
        }
    }

    /// The facts of a field whose value has yet to be examined.
    #[inline(never)]
    pub(crate) fn of_name(name: &[u8]) -> Self {
        let facts = Self::identify(name);
        let is_odd = facts.name == Name::Other && is_odd_name(name);
        Self { flags: UNEXAMINED | if is_odd { ODD_NAME } else { 0 }, ..facts }
    }

    pub(super) const fn of_static(name: Name, static_index: u8) -> Self {
        Self { static_index, flags: PLAIN_VALUE, ..Self::of_known(name) }
    }

    const fn of_known(name: Name) -> Self {
        Self {
            hash: 0,
            name_hash: name as u32,
            name,
            bucket: name as u8,
            static_index: 0,
            flags: 0,
        }
    }

    /// The facts of a field that has this one's name and another value.
    #[inline(always)]
    pub(super) fn with_value(self, value: &[u8]) -> Self {
        Self {
            flags: self.flags & (ODD_NAME | UNKNOWN_NAME) | value_flags(value),
            ..self.hashed_with(value)
        }
    }

    #[inline(always)]
    pub(super) fn with_unexamined_value(self) -> Self {
        Self { flags: self.flags & (ODD_NAME | UNKNOWN_NAME) | UNEXAMINED, ..self }
    }

    #[inline(always)]
    pub(super) fn is_complete(self) -> bool {
        self.flags & UNEXAMINED == 0
    }

    /// False means that the field's bytes are certainly valid in HTTP/2.
    #[inline]
    pub(crate) fn needs_validation(self) -> bool {
        self.flags & (ODD_NAME | ODD_VALUE | UNEXAMINED) != 0
    }

    /// True means that a log can show the value without escaping it or looking for a query or a password.
    #[inline]
    pub(crate) fn value_is_plain(self) -> bool {
        self.flags & PLAIN_VALUE != 0
    }

    #[inline]
    pub(crate) fn name_is_unknown(self) -> bool {
        self.flags & UNKNOWN_NAME != 0
    }

    #[inline]
    pub(crate) fn value_is_unknown(self) -> bool {
        self.flags & UNKNOWN_VALUE != 0
    }

    #[inline(always)]
    fn identify(name: &[u8]) -> Self {
        match Name::of(name) {
            Name::Other => {
                const SHARED: usize = Facts::BUCKETS - Name::COUNT;
                let hash = keyed_hash(0, name);
                Self {
                    // The top bit keeps these apart from known names, which hash to their number.
                    name_hash: hash | 1 << 31,
                    bucket: (Name::COUNT + usize::from(hash as u8) * SHARED / 256) as u8,
                    ..Self::of_known(Name::Other)
                }
            }
            known => Self::of_known(known),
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
    name.is_empty()
        || !all_bytes(name, |byte| {
            byte.is_ascii_graphic() & !byte.is_ascii_uppercase() & (byte != b':')
        })
}

#[inline(always)]
fn value_flags(value: &[u8]) -> u8 {
    let is_plain = |byte: u8| {
        (b' '..=b'~').contains(&byte)
            & (byte != b'"')
            & (byte != b'#')
            & (byte != b'?')
            & (byte != b'@')
            & (byte != b'\\')
    };
    let has_space_at_end = value.first() == Some(&b' ') || value.last() == Some(&b' ');
    let flags = if has_space_at_end { ODD_VALUE } else { 0 };
    match all_bytes(value, is_plain) {
        true => flags | PLAIN_VALUE,
        false if all_bytes(value, |byte| byte > b'\r') => flags,
        false => ODD_VALUE,
    }
}
