//! What validation, the rules and the log need to know of a field, worked out once.
//!
//! HPACK carries one word with each field and table entry, and does not look into it. This file
//! gives that word its meaning. A field that arrives as an index is thus not examined again. A field
//! whose word is not filled in, such as one that a rule made, is examined when it is asked about.

use super::name::Name;
use crate::hpack::{
    DecodeError, Decoder, Field, FieldMeta, HeaderList, STATIC_ENTRIES, STATIC_TABLE_LEN, Tagger,
    Trace,
};
use crate::scan::all_bytes;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Tag(u32);

/// See [`Tag::bucket`].
const BUCKET: u32 = Tag::BUCKETS as u32 - 1;
const NAME_EXAMINED: u32 = 1 << 8;
/// The name is empty, or holds a colon or a byte that RFC 9113 §8.2.1 forbids.
const SUSPECT_NAME: u32 = 1 << 9;
/// Validation has to see the field even if its bytes are valid.
const HAS_MEANING: u32 = 1 << 15;
const OF_NAME: u32 = BUCKET | NAME_EXAMINED | SUSPECT_NAME | HAS_MEANING;

const VALUE_EXAMINED: u32 = 1 << 10;
/// The value holds a byte up to CR, or has a space at either end.
const SUSPECT_VALUE: u32 = 1 << 11;
const NEEDS_ESCAPING: u32 = 1 << 12;
const MAY_HAVE_URL_SECRET: u32 = 1 << 13;
const EXAMINED: u32 = NAME_EXAMINED | VALUE_EXAMINED;

/// A rule has asked for the value to be hidden in logs.
const SECRET: u32 = 1 << 14;

impl Tag {
    pub(crate) const BUCKETS: usize = 128;

    /// A tag of which only the part about the name can be relied on.
    #[inline(never)]
    pub(crate) fn of_name(name: &[u8], meta: &FieldMeta) -> Self {
        const SHARED_BUCKETS: usize = Tag::BUCKETS - Name::COUNT;
        let known = Name::of(name);
        if known != Name::Other {
            return Self::of_known(known);
        }
        let bucket = Name::COUNT + usize::from(meta.name_hash as u8) * SHARED_BUCKETS / 256;
        let is_valid =
            |byte: u8| byte.is_ascii_graphic() & !byte.is_ascii_uppercase() & (byte != b':');
        let is_suspect = name.is_empty() || !all_bytes(name, is_valid);
        Self(NAME_EXAMINED | bucket as u32 | flag(is_suspect, SUSPECT_NAME))
    }

    const fn of_known(name: Name) -> Self {
        Self(NAME_EXAMINED | name as u32 | flag(super::has_meaning(name), HAS_MEANING))
    }

    #[inline]
    pub(crate) fn name(self) -> Name {
        static NAMES: [Name; Tag::BUCKETS] = {
            let (mut names, mut bucket) = ([Name::Other; _], 0);
            while bucket < Name::COUNT {
                names[bucket] = Name::ALL[bucket];
                bucket += 1;
            }
            names
        };
        NAMES[self.bucket()]
    }

    /// A number below [`Self::BUCKETS`] that is equal for equal names. A known name has its own,
    /// which is its [`Name`] as a number. Other names share the rest.
    #[inline]
    pub(crate) fn bucket(self) -> usize {
        (self.0 & BUCKET) as usize
    }

    /// False means that the field's bytes are certainly valid in HTTP/2.
    #[inline]
    pub(crate) fn needs_validation(self) -> bool {
        self.0 & (SUSPECT_NAME | SUSPECT_VALUE) != 0
    }

    /// Whether this is a regular field that can be added to a list without validating it again.
    #[inline]
    pub(crate) fn is_inert(self) -> bool {
        self.0 & (SUSPECT_NAME | SUSPECT_VALUE | HAS_MEANING) == 0
    }

    /// False means that the value is printable ASCII without `"` or `\`.
    #[inline]
    pub(crate) fn needs_escaping(self) -> bool {
        self.0 & NEEDS_ESCAPING != 0
    }

    /// False means that the value need not be searched for secrets in URLs.
    #[inline]
    pub(crate) fn may_have_url_secret(self) -> bool {
        self.0 & MAY_HAVE_URL_SECRET != 0
    }

    /// The tag of a field that has this one's name and another value.
    #[inline]
    fn with_value(self, value: &[u8]) -> Self {
        let found = value.iter().fold(0, |found, &byte| found | BYTE_CLASSES[usize::from(byte)]);
        let has = |class: u8| found & class != 0;
        // These have parameters of their own, such as `;q=0.9`, in nearly every message.
        let is_list_of_tokens = || {
            use Name::*;
            matches!(
                self.name(),
                Accept | AcceptEncoding | AcceptLanguage | CacheControl | ContentType
            )
        };
        let may_have_url_secret =
            has(UNPRINTABLE) || has(STARTS_SECRET) && (has(IN_URL) || !is_list_of_tokens());
        let has_space_at_end = value.first() == Some(&b' ') || value.last() == Some(&b' ');
        Self(
            self.0 & OF_NAME
                | VALUE_EXAMINED
                | flag(has(UP_TO_CR) || has_space_at_end, SUSPECT_VALUE)
                | flag(has(UNPRINTABLE), NEEDS_ESCAPING)
                | flag(may_have_url_secret, MAY_HAVE_URL_SECRET),
        )
    }
}

const UP_TO_CR: u8 = 1;
/// Not printable ASCII, or `"` or `\`.
const UNPRINTABLE: u8 = 2;
/// A secret in a URL needs `=` or `@`, encoded or not.
const STARTS_SECRET: u8 = 4;
const IN_URL: u8 = 8;

/// One pass over a value with this table finds all that its tag says.
static BYTE_CLASSES: [u8; 256] = {
    let (mut classes, mut byte) = ([0; _], 0);
    while byte < classes.len() {
        classes[byte] = match byte as u8 {
            ..=b'\r' => UP_TO_CR | UNPRINTABLE,
            0x0e..b' ' | b'"' | b'\\' | 0x7f.. => UNPRINTABLE,
            b'=' => STARTS_SECRET,
            b'@' | b'%' => STARTS_SECRET | IN_URL,
            b'?' | b'#' | b'&' | b':' => IN_URL,
            _ => 0,
        };
        byte += 1;
    }
    classes
};

impl Tagger for Tag {
    const STATIC_TAGS: [u32; STATIC_TABLE_LEN] = {
        let (mut tags, mut position) = ([0; _], 0);
        while position < STATIC_TABLE_LEN {
            tags[position] =
                EXAMINED | Self::of_known(Name::of_const(STATIC_ENTRIES[position].0)).0;
            position += 1;
        }
        tags
    };

    #[inline]
    fn tag_name(name: &[u8], meta: &FieldMeta) -> u32 {
        Self::of_name(name, meta).0
    }

    #[inline]
    fn tag_value(name_tag: u32, value: &[u8]) -> u32 {
        Self(name_tag).with_value(value).0
    }
}

impl Decoder {
    /// Decodes a block whose list will be validated, logged or encoded again, and tags its literals.
    /// `trace` is replaced with what happened to the table.
    pub(crate) fn decode_traced(
        &mut self,
        block: &[u8],
        list: &mut HeaderList,
        trace: Option<&mut Trace>,
    ) -> Result<(), DecodeError> {
        self.decode_tagged::<Tag>(block, list, trace)
    }
}

impl<'a> Field<'a> {
    /// A field whose name has been examined already.
    #[inline]
    pub(crate) fn with_examined_name(
        name: &'a [u8],
        meta: &'a FieldMeta,
        tag: Tag,
        value: &'a [u8],
    ) -> Self {
        Self::with_name_meta(name, meta, value).with_raw_tag(tag.with_value(value).0)
    }

    #[inline]
    pub(crate) fn tag(&self) -> Tag {
        match self.raw_tag() {
            tag if tag & EXAMINED == EXAMINED => Tag(tag),
            _ => examine(*self),
        }
    }

    #[inline]
    pub(crate) fn known_name(&self) -> Name {
        match self.raw_tag() {
            tag if tag & NAME_EXAMINED != 0 => Tag(tag).name(),
            _ => Name::of(self.name()),
        }
    }

    /// The same name and marks with another value.
    #[must_use]
    pub(crate) fn with_value(self, value: &'a [u8]) -> Self {
        self.with_untagged_value(value).with_raw_tag(self.raw_tag() & (OF_NAME | SECRET))
    }

    /// The same field, marked so that logs hide its value. This has no effect on the wire.
    #[must_use]
    pub(crate) fn secret(self) -> Self {
        self.with_raw_tag(self.raw_tag() | SECRET)
    }

    #[inline]
    pub(crate) fn is_secret(&self) -> bool {
        self.raw_tag() & SECRET != 0
    }
}

impl HeaderList {
    /// Each field's tag, mostly without a look at its bytes.
    #[inline]
    pub(crate) fn tags(&self) -> impl DoubleEndedIterator<Item = Tag> {
        self.raw_tags().enumerate().map(|(position, tag)| match tag & EXAMINED {
            EXAMINED => Tag(tag),
            _ => examine_at(self, position),
        })
    }

    /// The first value under a known name.
    #[inline]
    pub(crate) fn known(&self, name: Name) -> Option<&[u8]> {
        self.known_field(name).map(|field| field.value())
    }

    #[inline]
    pub(crate) fn known_field(&self, name: Name) -> Option<Field<'_>> {
        self.get(self.tags().position(|tag| tag.bucket() == name as usize)?)
    }

    /// The fields whose name is [`Name::Other`], with their positions.
    #[inline]
    pub(crate) fn other_fields(&self) -> impl Iterator<Item = (usize, Field<'_>)> {
        let positions = self.tags().enumerate().filter(|(_, tag)| tag.name() == Name::Other);
        positions.map(|(position, _)| (position, self.at(position)))
    }

    /// Puts `field` in another's place. It inherits the other's marks, so a secret stays one.
    pub(crate) fn replace(&mut self, position: usize, field: Field<'_>) {
        let was_secret = self.at(position).is_secret();
        self.set(position, if was_secret { field.secret() } else { field });
    }

    /// Has logs hide a field's value.
    pub(crate) fn mark_secret(&mut self, position: usize) {
        self.set_raw_tag(position, self.at(position).raw_tag() | SECRET);
    }
}

#[cold]
fn examine(field: Field<'_>) -> Tag {
    let tag = match field.raw_tag() {
        tag if tag & NAME_EXAMINED != 0 => Tag(tag),
        _ => Tag::of_name(field.name(), &field.name_meta()),
    };
    tag.with_value(field.value())
}

#[cold]
fn examine_at(list: &HeaderList, position: usize) -> Tag {
    examine(list.at(position))
}

#[inline]
const fn flag(is_set: bool, flag: u32) -> u32 {
    if is_set { flag } else { 0 }
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;
    use crate::hpack::Encoder;
    use crate::testing::seeded;

    #[test]
    fn static_entries_have_the_tags_that_examining_them_gives() {
        for ((name, value), tag) in STATIC_ENTRIES.into_iter().zip(Tag::STATIC_TAGS) {
            assert_eq!(Field::new(name, value).tag().0, tag, "{name}");
        }
    }

    #[test]
    fn a_secret_stays_one_when_its_value_changes() {
        let secret = Field::new("x-a", "1").secret();
        let mut list = HeaderList::from_iter([secret.with_value(b"2")]);
        list.replace(0, Field::new("x-b", "3"));
        assert!(list.at(0).is_secret() && list.at(0).name() == b"x-b");
    }

    proptest! {
        #![proptest_config(seeded(96))]

        #[test]
        fn the_quick_validity_scan_misses_nothing(
            value in vec(prop_oneof![9 => 0x21..=0xffu8, 1 => 0..0x21u8], 0..40),
        ) {
            let is_suspect = value.iter().any(|byte| b"\0\r\n\t".contains(byte))
                || value.starts_with(b" ")
                || value.ends_with(b" ");
            prop_assert!(!is_suspect || Field::new("x-a", &value).tag().needs_validation());
        }

        #[test]
        fn a_tag_from_the_table_equals_a_fresh_one(
            blocks in vec((any::<bool>(), vec(("te|accept|x-a|X|", "[a=?\r ]{0,2}"), 0..6)), 1..6),
        ) {
            let (mut encoder, mut decoder) = (Encoder::new(), Decoder::new());
            for (is_tagged, pairs) in blocks {
                let fields = || pairs.iter().map(|(name, value)| Field::new(name, value));
                let (mut block, mut list) = (Vec::new(), HeaderList::new());
                encoder.encode(fields(), &mut block);
                match is_tagged {
                    true => decoder.decode_traced(&block, &mut list, None).unwrap(),
                    false => decoder.decode(&block, &mut list).unwrap(),
                }
                prop_assert!(list.tags().map(|tag| tag.0).eq(fields().map(|field| field.tag().0)));
            }
        }
    }
}
