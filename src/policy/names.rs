//! Picking fields by name, mostly without comparing strings.

use super::Pattern;
use crate::hpack::{Facts, Field, HeaderList, Name, same};
use crate::message::glob_to_regex;

/// A set of [buckets](Facts::bucket): one pass over a list tells every rule which names it cannot
/// hold. For known names it is exact.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Filter(u128);

impl Filter {
    /// Meets every list, even an empty one.
    pub(super) const ALWAYS: Self = Self::of_known(Name::Other);
    const OTHER_NAMES: Self = Self(u128::MAX << Name::COUNT);

    #[inline]
    pub(super) fn of_list(list: &HeaderList) -> Self {
        list.facts().map(Self::of).fold(Self::ALWAYS, Self::with)
    }

    pub(super) const fn of_known(name: Name) -> Self {
        Self(1 << name as u8)
    }

    #[inline]
    fn of(facts: Facts) -> Self {
        // Quicker than shifting two words.
        static SINGLES: [Filter; Facts::BUCKETS] = {
            let (mut singles, mut bucket) = ([Filter(0); _], 0);
            while bucket < Facts::BUCKETS {
                singles[bucket] = Filter(1 << bucket);
                bucket += 1;
            }
            singles
        };
        SINGLES[usize::from(facts.bucket) % Facts::BUCKETS]
    }

    #[inline]
    #[must_use]
    pub(super) fn with(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    #[inline]
    pub(super) fn meets(self, other: Self) -> bool {
        self.0 & other.0 != 0
    }
}

/// One name, in lower case.
#[derive(Clone, Debug)]
pub(crate) struct Key {
    text: Box<str>,
    pub(super) facts: Facts,
    pub(super) filter: Filter,
    /// It is a pseudo-header field, or `host`.
    pub(super) is_of_target: bool,
}

impl Key {
    pub(crate) fn new(name: &str) -> Self {
        let text = name.to_ascii_lowercase();
        let facts = Facts::of_name(text.as_bytes());
        let is_of_target = facts.name.is_pseudo() || facts.name == Name::Host;
        Self { text: text.into(), facts, filter: Filter::of(facts), is_of_target }
    }

    pub(crate) fn as_str(&self) -> &str {
        &self.text
    }

    pub(crate) fn known(&self) -> Name {
        self.facts.name
    }

    pub(crate) fn is_pseudo(&self) -> bool {
        self.text.starts_with(':')
    }

    /// `:authority` and `host` are two spellings of one thing.
    pub(crate) fn is_authority(&self) -> bool {
        matches!(self.known(), Name::Authority | Name::Host)
    }

    #[inline]
    pub(super) fn field<'a>(&'a self, value: &'a [u8]) -> Field<'a> {
        Field::named(self.text.as_bytes(), &self.facts, value)
    }

    /// The fields of a list that have this name, with their positions.
    #[inline(always)]
    pub(super) fn find_in<'a>(
        &self,
        list: &'a HeaderList,
    ) -> impl Iterator<Item = (usize, Field<'a>)> {
        list.with_name_hash(self.facts.name_hash).filter(|(_, field)| self.names(field))
    }

    #[inline(always)]
    pub(super) fn names(&self, field: &Field<'_>) -> bool {
        field.name_facts().name_hash == self.facts.name_hash
            && (self.known() != Name::Other || field.name() == self.text.as_bytes())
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
    globs: Vec<Glob>,
    patterns: Vec<Pattern>,
    pub(super) filter: Filter,
}

impl Names {
    pub(crate) fn add_key(&mut self, key: Key) {
        self.filter = self.filter.with(key.filter);
        self.keys.push(key);
    }

    pub(crate) fn add_glob(&mut self, glob: Glob) {
        self.open_to(|name| glob.matches(name));
        self.globs.push(glob);
    }

    pub(crate) fn add_pattern(&mut self, pattern: Pattern) {
        self.open_to(|name| pattern.regex().is_match(name));
        self.patterns.push(pattern);
    }

    /// The names and globs as they were written.
    pub(super) fn texts(&self) -> impl Iterator<Item = &str> {
        self.keys.iter().map(Key::as_str).chain(self.globs.iter().map(|glob| &*glob.text))
    }

    #[inline(always)]
    pub(super) fn contains(&self, field: &Field<'_>) -> bool {
        let facts = field.name_facts();
        self.filter.meets(Filter::of(facts))
            && (facts.name != Name::Other || self.contains_other(field.name()))
    }

    #[inline(never)]
    fn contains_other(&self, name: &[u8]) -> bool {
        self.keys.iter().any(|key| same(key.text.as_bytes(), name))
            || !name.starts_with(b":")
                && (self.globs.iter().any(|glob| glob.matches(name))
                    || self.patterns.iter().any(|pattern| pattern.regex().is_match(name)))
    }

    /// Known names are matched now, once.
    fn open_to(&mut self, matches: impl Fn(&[u8]) -> bool) {
        let known = Name::all().map(|name| Key::new(name.as_str()));
        let matched = known.filter(|key| !key.is_pseudo() && matches(key.as_str().as_bytes()));
        let filters = matched.map(|key| key.filter).chain([Filter::OTHER_NAMES]);
        self.filter = filters.fold(self.filter, Filter::with);
    }
}
