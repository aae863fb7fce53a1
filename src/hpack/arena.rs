//! Append-only storage for the strings of a list or a table.

/// Strings up to this long are copied as one fixed-size move, which needs no call and no loop.
/// Every arena keeps this much slack after its last string to make that safe.
pub(super) const CHUNK: usize = 32;

/// Keeps every offset within a `u32`. Limits on lists, strings and tables are capped to it.
pub(super) const MAX_SIZE: usize = 1 << 29;

#[derive(Clone, Default)]
pub(super) struct Arena {
    bytes: Vec<u8>,
    len: usize,
}

impl Arena {
    pub(super) fn with_capacity(capacity: usize) -> Self {
        Self { bytes: vec![0; capacity + CHUNK], len: 0 }
    }

    #[inline]
    pub(super) fn len(&self) -> usize {
        self.len
    }

    #[inline]
    pub(super) fn get(&self, span: Span) -> &[u8] {
        &self.bytes[span.start()..span.start() + span.len()]
    }

    /// The storage with its slack, as [`Self::copy`] wants it.
    #[inline]
    pub(super) fn padded(&self) -> &[u8] {
        &self.bytes
    }

    #[inline]
    pub(super) fn truncate(&mut self, len: usize) {
        self.len = self.len.min(len);
    }

    #[inline]
    pub(super) fn push(&mut self, string: &[u8]) -> Span {
        self.spare(string.len())[..string.len()].copy_from_slice(string);
        self.commit(string.len())
    }

    /// Appends a string of another arena.
    #[inline(always)]
    pub(super) fn copy(&mut self, padded: &[u8], span: Span) -> Span {
        let (from, len) = (&padded[span.start()..], span.len());
        let to = self.spare(len);
        match len <= CHUNK {
            true => to[..CHUNK].copy_from_slice(&from[..CHUNK]),
            false => to[..len].copy_from_slice(&from[..len]),
        }
        self.commit(len)
    }

    /// Room for `len` bytes and the slack, to be filled and then committed.
    #[inline(always)]
    pub(super) fn spare(&mut self, len: usize) -> &mut [u8] {
        let needed = self.len + len + CHUNK;
        if self.bytes.len() < needed {
            self.grow(needed);
        }
        &mut self.bytes[self.len..]
    }

    #[inline(always)]
    pub(super) fn commit(&mut self, len: usize) -> Span {
        let span = Span::new(self.len, len);
        self.len += len;
        span
    }

    #[cold]
    fn grow(&mut self, needed: usize) {
        let target = (needed + needed / 2).max(128);
        self.bytes.reserve_exact(target - self.bytes.len());
        self.bytes.resize(target, 0);
    }
}

/// Where a string lies in its arena.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Span {
    start: u32,
    len: u32,
}

impl Span {
    #[inline]
    pub(super) const fn new(start: usize, len: usize) -> Self {
        Self { start: start as u32, len: len as u32 }
    }

    #[inline]
    pub(super) const fn start(self) -> usize {
        self.start as usize
    }

    #[inline]
    pub(super) const fn len(self) -> usize {
        self.len as usize
    }
}
