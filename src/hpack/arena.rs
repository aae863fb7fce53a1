//! Append-only storage for the strings of a list or a table.

use super::static_table::STATIC_BYTES;
use crate::scan::same;

/// Strings up to this long are copied as one fixed-size move, which needs no call and no loop.
/// Every arena keeps this much slack after its last string to make that safe.
const CHUNK: usize = 32;

/// Keeps every offset within 31 bits. Limits on lists, strings and tables are capped to it.
pub(super) const MAX_SIZE: usize = 1 << 28;

#[derive(Clone, Default)]
pub(super) struct Arena {
    bytes: Vec<u8>,
    /// A `u32`, so that the compiler can see that sums of offsets do not overflow.
    len: u32,
}

impl Arena {
    pub(super) fn with_capacity(capacity: usize) -> Self {
        Self { bytes: vec![0; capacity + CHUNK], len: 0 }
    }

    #[inline]
    pub(super) fn len(&self) -> usize {
        self.len as usize
    }

    /// It cannot panic, so the compiler drops the call where the string is not used.
    #[inline]
    pub(super) fn get(&self, span: Span) -> &[u8] {
        let bytes = if span.is_static() { &STATIC_BYTES[..] } else { &self.bytes };
        let string = bytes.get(span.start()..span.start() + span.len());
        debug_assert!(string.is_some(), "the span is another arena's");
        string.unwrap_or_default()
    }

    /// Whether a string of this arena's own, not a static one, equals `string`.
    #[inline]
    pub(super) fn holds(&self, span: Span, string: &[u8]) -> bool {
        span.len() == string.len()
            && self
                .bytes
                .get(span.start as usize..span.start as usize + string.len())
                .is_some_and(|own| same(own, string))
    }

    /// Becomes a copy of `other`, in the memory that it already has.
    pub(super) fn copy_from(&mut self, other: &Self) {
        self.len = 0;
        self.push(&other.bytes[..other.len()]);
    }

    pub(super) fn heap_size(&self) -> usize {
        self.bytes.capacity()
    }

    #[inline]
    pub(super) fn truncate(&mut self, len: usize) {
        self.len = self.len().min(len) as u32;
    }

    #[inline]
    pub(super) fn push(&mut self, string: &[u8]) -> Span {
        self.spare(string.len())[..string.len()].copy_from_slice(string);
        self.commit(string.len())
    }

    /// Appends a string of another arena.
    #[inline]
    pub(super) fn copy(&mut self, other: &Self, span: Span) -> Span {
        if span.is_static() {
            return span;
        }
        let (start, len, end) = (span.start(), span.len(), self.len());
        if len <= CHUNK
            && let Some(from) = other.bytes.get(start..start + CHUNK)
            && let Some(to) = self.bytes.get_mut(end..end + 2 * CHUNK)
        {
            to[..CHUNK].copy_from_slice(from);
            return self.commit(len);
        }
        self.push_long(&other.bytes[start..start + len])
    }

    #[inline(never)]
    fn push_long(&mut self, string: &[u8]) -> Span {
        self.push(string)
    }

    /// Room for `len` bytes and the slack, to be filled and then committed.
    #[inline]
    pub(super) fn spare(&mut self, len: usize) -> &mut [u8] {
        let needed = self.len() + len + CHUNK;
        if self.bytes.len() < needed {
            self.grow(needed);
        }
        &mut self.bytes[self.len as usize..]
    }

    #[inline]
    pub(super) fn commit(&mut self, len: usize) -> Span {
        let span = Span::new(self.len(), len);
        self.len += len as u32;
        span
    }

    #[cold]
    fn grow(&mut self, needed: usize) {
        let target = (needed + needed / 2).max(128);
        self.bytes.reserve_exact(target - self.bytes.len());
        self.bytes.resize(target, 0);
    }
}

/// Where a string lies: in its arena, or in the static table, from which nothing is ever copied.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Span {
    start: u32,
    len: u32,
}

impl Span {
    const STATIC: u32 = 1 << 31;

    pub(super) const fn of_static(start: usize, len: usize) -> Self {
        Self { start: start as u32 | Self::STATIC, len: len as u32 }
    }

    #[inline]
    const fn is_static(self) -> bool {
        self.start & Self::STATIC != 0
    }

    #[inline]
    const fn new(start: usize, len: usize) -> Self {
        Self { start: start as u32, len: len as u32 }
    }

    #[inline]
    const fn start(self) -> usize {
        (self.start & !Self::STATIC) as usize
    }

    #[inline]
    pub(super) const fn len(self) -> usize {
        self.len as usize
    }
}
