//! A peer's bytes that cannot be used yet.

/// Holds memory only while it holds bytes.
#[derive(Default)]
pub(super) struct Unread {
    bytes: Vec<u8>,
    /// Taking pipelined requests one by one must not move the rest each time.
    start: usize,
}

impl From<Vec<u8>> for Unread {
    fn from(bytes: Vec<u8>) -> Self {
        Self { bytes, start: 0 }
    }
}

impl Unread {
    pub(super) fn len(&self) -> usize {
        self.bytes.len() - self.start
    }

    pub(super) fn is_empty(&self) -> bool {
        self.bytes.is_empty()
    }

    pub(super) fn heap_size(&self) -> usize {
        self.bytes.capacity()
    }

    /// Shows `read` the kept bytes followed by `new`, and keeps what it leaves.
    pub(super) fn feed(&mut self, mut new: &[u8], read: impl FnOnce(&mut &[u8])) {
        if self.is_empty() {
            read(&mut new);
            return self.bytes.extend_from_slice(new);
        }
        if !new.is_empty() {
            self.bytes.drain(..std::mem::take(&mut self.start));
            self.bytes.extend_from_slice(new);
        }
        let mut input = &self.bytes[self.start..];
        read(&mut input);
        match input.len() {
            0 => *self = Self::default(),
            left => self.start = self.bytes.len() - left,
        }
    }
}
