//! What the encoder needs to know of a field, worked out once for a literal and then kept with its
//! table entry.

use std::hash::Hasher;
use std::sync::LazyLock;

use foldhash::SharedSeed;
use foldhash::fast::FoldHasher;

use super::static_table::{self, STATIC_TABLE_LEN};

/// A field that arrives as an index is not hashed again.
#[derive(Clone, Copy, Debug)]
pub(crate) struct FieldMeta {
    /// Keyed hash of name and value.
    pub(super) hash: u32,
    /// Equal for equal names.
    pub(crate) name_hash: u32,
    /// The first static entry with the field's name, or 0.
    pub(super) static_name: u8,
    /// The static entry that equals the field, or 0.
    pub(super) static_index: u8,
    flags: u8,
}

/// The name is in an entry that was inserted before the decoder joined the connection.
const UNKNOWN_NAME: u8 = 1;
const UNKNOWN_VALUE: u8 = 2;
/// Only the members about the name have been worked out.
const NAME_ONLY: u8 = 4;
/// The name marks the value as a credential (RFC 7541 §7.1.3).
const CREDENTIAL: u8 = 8;

/// Fills in the *tag*: one word that a field and its table entry carry for the layers above, so that
/// they examine a literal once and not each time that it is indexed. HPACK does not read it. A field
/// that no tagger has seen has the tag 0.
pub(crate) trait Tagger {
    /// False skips tagging and hashing, for a list that will only be read.
    const IS_ON: bool = true;
    const STATIC_TAGS: [u32; STATIC_TABLE_LEN];

    fn tag_name(name: &[u8], meta: &FieldMeta) -> u32;

    /// `name_tag` is from [`Self::tag_name`], or is the tag of the entry that gave the name.
    fn tag_value(name_tag: u32, value: &[u8]) -> u32;
}

pub(super) struct Untagged;

impl Tagger for Untagged {
    const IS_ON: bool = false;
    const STATIC_TAGS: [u32; STATIC_TABLE_LEN] = [0; _];

    fn tag_name(_: &[u8], _: &FieldMeta) -> u32 {
        0
    }

    fn tag_value(_: u32, _: &[u8]) -> u32 {
        0
    }
}

impl FieldMeta {
    pub(super) const UNKNOWN: Self =
        Self { flags: UNKNOWN_NAME | UNKNOWN_VALUE, ..Self::of_static(0, 0) };

    /// For a field whose value has yet to be hashed.
    #[inline(never)]
    pub(crate) fn of_name(name: &[u8]) -> Self {
        Self::identify(name)
    }

    #[inline(always)]
    pub(super) fn of_field(name: &[u8], value: &[u8]) -> Self {
        Self::identify(name).with_value(value)
    }

    #[inline(always)]
    fn identify(name: &[u8]) -> Self {
        match static_table::index_of_name(name) {
            0 => {
                let is_credential = name.ends_with(b"token")
                    || name.ends_with(b"api-key")
                    || name.ends_with(b"apikey");
                Self {
                    // The top bit keeps these apart from static names, which hash to their index.
                    name_hash: keyed_hash(0, name) | 1 << 31,
                    flags: NAME_ONLY | if is_credential { CREDENTIAL } else { 0 },
                    ..Self::of_static(0, 0)
                }
            }
            index => Self::of_static(index, 0).without_value(),
        }
    }

    #[inline(always)]
    pub(super) const fn of_static(static_name: u8, static_index: u8) -> Self {
        use static_table::{AUTHORIZATION, COOKIE, PROXY_AUTHORIZATION, SET_COOKIE};
        let flags = match static_name {
            AUTHORIZATION | COOKIE | PROXY_AUTHORIZATION | SET_COOKIE => CREDENTIAL,
            _ => 0,
        };
        Self { hash: 0, name_hash: static_name as u32, static_name, static_index, flags }
    }

    /// For a field that has this one's name and another value.
    #[inline(always)]
    pub(super) fn with_value(self, value: &[u8]) -> Self {
        Self {
            hash: keyed_hash(self.name_hash, value),
            static_index: static_table::index_of(self.static_name, value),
            flags: self.flags & (UNKNOWN_NAME | CREDENTIAL),
            ..self
        }
    }

    #[inline(always)]
    pub(super) fn without_value(self) -> Self {
        Self { flags: self.flags & (UNKNOWN_NAME | CREDENTIAL) | NAME_ONLY, ..self }
    }

    #[inline(always)]
    pub(super) fn is_complete(self) -> bool {
        self.flags & NAME_ONLY == 0
    }

    #[inline]
    pub(super) fn is_credential(self) -> bool {
        self.flags & CREDENTIAL != 0
    }

    #[inline]
    pub(super) fn name_is_unknown(self) -> bool {
        self.flags & UNKNOWN_NAME != 0
    }

    #[inline]
    pub(super) fn value_is_unknown(self) -> bool {
        self.flags & UNKNOWN_VALUE != 0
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
