//! Picking fields by name, mostly without comparing strings.

use super::Pattern;
use crate::hpack::{Field, HeaderList, Name};
use crate::message::glob_to_regex;

/// A Bloom filter of names: one pass over a list tells every rule which names it cannot hold.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Filter(u128);

impl Filter {
    #[inline]
    pub(super) fn of_list(list: &HeaderList) -> Self {
        Self(list.facts().fold(0, |bits, facts| bits | Self::of(facts.name_hash).0))
    }

    #[inline]
    fn of(name_hash: u32) -> Self {
        Self(1 << (name_hash % u128::BITS))
    }

    #[inline]
    pub(super) fn add(&mut self, key: &Key) {
        self.0 |= key.filter.0;
    }

    #[inline]
    pub(super) fn may_hold(self, key: &Key) -> bool {
        self.0 & key.filter.0 != 0
    }
}

/// One name, in lower case.
#[derive(Clone, Debug)]
pub(crate) struct Key {
    text: Box<str>,
    known: Name,
    hash: u32,
    filter: Filter,
}

impl Key {
    pub(crate) fn new(name: &str) -> Self {
        let text = name.to_ascii_lowercase();
        let facts = Field::new(&text, "").facts();
        let (known, hash) = (facts.name, facts.name_hash);
        Self { text: text.into(), known, hash, filter: Filter::of(hash) }
    }

    pub(crate) fn as_str(&self) -> &str {
        &self.text
    }

    pub(crate) fn known(&self) -> Name {
        self.known
    }

    pub(crate) fn is_pseudo(&self) -> bool {
        self.text.starts_with(':')
    }

    /// `:authority` and `host` are two spellings of one thing.
    pub(crate) fn is_authority(&self) -> bool {
        matches!(self.known, Name::Authority | Name::Host)
    }

    /// The fields of a list that have this name, with their positions.
    #[inline(always)]
    pub(super) fn find_in<'a>(
        &self,
        list: &'a HeaderList,
    ) -> impl Iterator<Item = (usize, Field<'a>)> {
        list.with_name_hash(self.hash)
            .filter(|(_, field)| self.known != Name::Other || field.name() == self.text.as_bytes())
    }

    #[inline(always)]
    pub(super) fn names(&self, field: &Field<'_>) -> bool {
        field.facts().name_hash == self.hash
            && (self.known != Name::Other || field.name() == self.text.as_bytes())
    }
}

impl PartialEq for Key {
    fn eq(&self, other: &Self) -> bool {
        self.text == other.text
    }
}

/// A name in which `*` is any run of bytes.
#[derive(Clone, Debug)]
pub(crate) struct Glob {
    text: Box<str>,
    shape: Shape,
}

#[derive(Clone, Debug)]
enum Shape {
    Whole,
    Prefix,
    Other(Pattern),
}

impl Glob {
    pub(crate) fn new(text: &str) -> Result<Self, regex::Error> {
        let shape = match text.find('*') {
            None => Shape::Whole,
            Some(star) if star + 1 == text.len() => Shape::Prefix,
            Some(_) => Shape::Other(Pattern::new(&glob_to_regex(text), false)?),
        };
        Ok(Self { text: text.into(), shape })
    }

    #[inline(always)]
    pub(super) fn matches(&self, name: &[u8]) -> bool {
        let text = self.text.as_bytes();
        match &self.shape {
            Shape::Whole => name == text,
            Shape::Prefix => {
                // Nearly every name differs in its first byte, sooner than a call would return.
                let prefix = &text[..text.len() - 1];
                prefix.first().is_none_or(|first| name.first() == Some(first))
                    && name.starts_with(prefix)
            }
            Shape::Other(pattern) => pattern.regex().is_match(name),
        }
    }
}

/// A set of names. A pseudo-header field is in it only if it is named in full.
#[derive(Clone, Debug, Default)]
pub(crate) struct Names {
    keys: Vec<Key>,
    filter: Filter,
    globs: Vec<Glob>,
    patterns: Vec<Pattern>,
}

impl Names {
    pub(crate) fn add_key(&mut self, key: Key) {
        self.filter.add(&key);
        self.keys.push(key);
    }

    pub(crate) fn add_glob(&mut self, glob: Glob) {
        self.globs.push(glob);
    }

    pub(crate) fn add_pattern(&mut self, pattern: Pattern) {
        self.patterns.push(pattern);
    }

    /// The names and globs as they were written.
    pub(super) fn texts(&self) -> impl Iterator<Item = &str> {
        self.keys.iter().map(Key::as_str).chain(self.globs.iter().map(|glob| &*glob.text))
    }

    #[inline]
    pub(super) fn may_be_in(&self, list: Filter) -> bool {
        self.filter.0 & list.0 != 0 || self.is_open()
    }

    #[inline(always)]
    pub(super) fn contains(&self, field: &Field<'_>) -> bool {
        let name = field.name();
        self.filter.0 & Filter::of(field.facts().name_hash).0 != 0
            && self.keys.iter().any(|key| key.names(field))
            || self.is_open()
                && !name.starts_with(b":")
                && (self.globs.iter().any(|glob| glob.matches(name))
                    || self.patterns.iter().any(|pattern| pattern.regex().is_match(name)))
    }

    #[inline]
    fn is_open(&self) -> bool {
        !self.globs.is_empty() || !self.patterns.is_empty()
    }
}
