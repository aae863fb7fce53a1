//! Selecting fields by name, mostly without comparing strings.

use foldhash::HashSet;

use super::pattern::Pattern;
use crate::hpack::{Field, FieldMeta, HeaderList};
use crate::message::{Name, Tag, glob_to_regex};

/// A set of [buckets](Tag::bucket): one pass over a list tells every rule which names the list
/// does not have. For known names it is exact.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct NameFilter(u128);

impl NameFilter {
    /// Overlaps the set of every list, even an empty list.
    pub(super) const ALWAYS: Self = Self::of_known(Name::Other);
    const OTHER_NAMES: Self = Self(u128::MAX << Name::COUNT);

    #[inline]
    pub(super) fn of_list(list: &HeaderList) -> Self {
        list.tags().map(Self::of).fold(Self::ALWAYS, Self::with)
    }

    pub(super) const fn of_known(name: Name) -> Self {
        Self(1 << name as u8)
    }

    #[inline]
    fn of(tag: Tag) -> Self {
        // Quicker than shifting two words.
        static SINGLES: [NameFilter; Tag::BUCKETS] = {
            let (mut singles, mut bucket) = ([NameFilter(0); _], 0);
            while bucket < Tag::BUCKETS {
                singles[bucket] = NameFilter(1 << bucket);
                bucket += 1;
            }
            singles
        };
        SINGLES[tag.bucket()]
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
pub(crate) struct FieldName {
    text: Box<str>,
    meta: FieldMeta,
    tag: Tag,
    pub(super) filter: NameFilter,
    /// It is a pseudo-header field, or `host`.
    pub(super) is_target: bool,
}

impl FieldName {
    pub(crate) fn new(name: &str) -> Self {
        let text = name.to_ascii_lowercase();
        let meta = FieldMeta::of_name(text.as_bytes());
        let tag = Tag::of_name(text.as_bytes(), &meta);
        let is_target = tag.name().is_pseudo() || tag.name() == Name::Host;
        Self { text: text.into(), meta, tag, filter: NameFilter::of(tag), is_target }
    }

    pub(crate) fn as_str(&self) -> &str {
        &self.text
    }

    pub(crate) fn known(&self) -> Name {
        self.tag.name()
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
        Field::with_examined_name(self.text.as_bytes(), &self.meta, self.tag, value)
    }

    #[inline]
    pub(super) fn name_hash(&self) -> u32 {
        self.meta.name_hash
    }

    #[inline]
    pub(super) fn matches(&self, field: &Field<'_>) -> bool {
        field.name_meta().name_hash == self.meta.name_hash && field.name() == self.text.as_bytes()
    }
}

impl PartialEq for FieldName {
    fn eq(&self, other: &Self) -> bool {
        self.text == other.text
    }
}

impl Eq for FieldName {}

impl std::hash::Hash for FieldName {
    fn hash<H: std::hash::Hasher>(&self, hasher: &mut H) {
        self.text.hash(hasher);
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

    #[inline]
    pub(super) fn matches(&self, name: &[u8]) -> bool {
        let text = self.text.as_bytes();
        match &self.shape {
            Shape::Whole => name == text,
            Shape::Prefix => {
                // Nearly every name differs in its first byte, which is cheaper to test than to call memcmp.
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
pub(crate) struct NameSet {
    names: HashSet<Box<[u8]>>,
    name_hashes: Vec<u32>,
    globs: Vec<Glob>,
    patterns: Vec<Pattern>,
    pub(super) filter: NameFilter,
}

impl NameSet {
    pub(crate) fn add_name(&mut self, name: FieldName) {
        self.filter = self.filter.with(name.filter);
        self.name_hashes.push(name.name_hash());
        self.names.insert(name.text.into_boxed_bytes());
    }

    pub(crate) fn add_glob(&mut self, glob: Glob) {
        self.widen_filter(|name| glob.matches(name));
        self.globs.push(glob);
    }

    pub(crate) fn add_pattern(&mut self, pattern: Pattern) {
        self.widen_filter(|name| pattern.regex().is_match(name));
        self.patterns.push(pattern);
    }

    /// The hashes of all its names, unless it has a glob or a regex.
    pub(super) fn name_hashes(&self) -> Option<&[u32]> {
        (self.globs.is_empty() && self.patterns.is_empty()).then_some(&self.name_hashes)
    }

    /// The names and globs as they were written.
    pub(super) fn texts(&self) -> impl Iterator<Item = &str> {
        let names = self.names.iter().filter_map(|name| str::from_utf8(name).ok());
        names.chain(self.globs.iter().map(|glob| &*glob.text))
    }

    #[inline]
    pub(super) fn contains(&self, field: &Field<'_>) -> bool {
        let tag = field.tag();
        self.filter.meets(NameFilter::of(tag))
            && (tag.name() != Name::Other || self.contains_other(field.name()))
    }

    /// No field before this position is in the set.
    #[inline]
    pub(super) fn first_candidate(&self, list: &HeaderList) -> usize {
        list.tags().take_while(|&tag| !self.filter.meets(NameFilter::of(tag))).count()
    }

    fn contains_other(&self, name: &[u8]) -> bool {
        self.names.contains(name)
            || !name.starts_with(b":")
                && (self.globs.iter().any(|glob| glob.matches(name))
                    || self.patterns.iter().any(|pattern| pattern.regex().is_match(name)))
    }

    /// Known names are matched now, once.
    fn widen_filter(&mut self, matches: impl Fn(&[u8]) -> bool) {
        let known = Name::all().map(|name| FieldName::new(name.as_str()));
        let matched = known.filter(|name| !name.is_pseudo() && matches(name.as_str().as_bytes()));
        let filters = matched.map(|name| name.filter).chain([NameFilter::OTHER_NAMES]);
        self.filter = filters.fold(self.filter, NameFilter::with);
    }
}
