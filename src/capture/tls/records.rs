//! One direction of a TLS connection: cutting it into records, and finding the key of each.
//!
//! Key changes are found by trial. A record that the current key cannot open is tried with the keys
//! that can follow it, and after a gap, with later sequence numbers. A wrong guess fails the AEAD's
//! check, so nothing is ever misread.

use memchr::memmem;

use super::cipher::{HEADER_LEN, RecordKey};

pub(super) const CHANGE_CIPHER_SPEC: u8 = 20;
pub(super) const ALERT: u8 = 21;
pub(super) const HANDSHAKE: u8 = 22;
pub(super) const APPLICATION_DATA: u8 = 23;

/// RFC 5246 §6.2.3.
const MAX_BODY: usize = (1 << 14) + 2048;
/// A header, a type and a tag.
const MIN_ENCRYPTED_RECORD: u64 = 22;
/// The most records that a gap is searched for.
const MAX_MISSED: u64 = 1024;

/// Whether the bytes start like a TLS record.
pub(crate) fn looks_like_record(bytes: &[u8]) -> bool {
    matches!(bytes, [CHANGE_CIPHER_SPEC..=APPLICATION_DATA, 3, 0..=4, ..])
}

#[derive(Default)]
pub(super) struct Deframer {
    buffer: Vec<u8>,
    /// How much of the buffer has been given out.
    used: usize,
    /// It does not know where the next record starts.
    is_searching: bool,
}

/// The bytes are not a record.
pub(super) struct BadRecord;

impl Deframer {
    pub(super) fn push(&mut self, bytes: &[u8]) {
        self.buffer.extend_from_slice(bytes);
    }

    /// Drops an unfinished record, and looks for the next one that has application data.
    pub(super) fn gap(&mut self) {
        *self = Self { is_searching: true, ..Self::default() };
    }

    pub(super) fn buffered(&self) -> usize {
        self.buffer.len()
    }

    /// The next whole record, with its header.
    pub(super) fn next(&mut self) -> Result<Option<&[u8]>, BadRecord> {
        while let Some(&header) = self.buffer[self.used..].first_chunk::<HEADER_LEN>() {
            let len = usize::from(u16::from_be_bytes([header[3], header[4]]));
            let is_sound = looks_like_record(&header) && len <= MAX_BODY;
            if self.is_searching && !(is_sound && header.starts_with(&[APPLICATION_DATA, 3, 3])) {
                let rest = &self.buffer[self.used + 1..];
                let found = memmem::find(rest, &[APPLICATION_DATA, 3, 3]);
                self.used += 1 + found.unwrap_or(rest.len() - 2);
                continue;
            }
            if !is_sound {
                return Err(BadRecord);
            }
            let (start, end) = (self.used, self.used + HEADER_LEN + len);
            if end > self.buffer.len() {
                break;
            }
            (self.used, self.is_searching) = (end, false);
            return Ok(Some(&self.buffer[start..end]));
        }
        self.buffer.drain(..std::mem::take(&mut self.used));
        if self.buffer.is_empty() {
            self.buffer = Vec::new();
        }
        Ok(None)
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Epoch {
    Early,
    Handshake,
    Application,
}

/// The current key of one direction, followed by those that it can change to.
#[derive(Default)]
pub(super) struct KeySchedule {
    keys: Vec<(Epoch, RecordKey)>,
    /// Of the next record under the current key.
    seq: u64,
    /// How many records may have been lost since the last one that was opened.
    missed: u64,
}

pub(super) struct Opened {
    pub(super) epoch: Epoch,
    pub(super) seq: u64,
    pub(super) kind: u8,
    pub(super) plaintext: Vec<u8>,
}

impl KeySchedule {
    pub(super) fn set_keys(&mut self, keys: Vec<(Epoch, RecordKey)>) {
        (self.keys, self.seq) = (keys, 0);
    }

    pub(super) fn is_empty(&self) -> bool {
        self.keys.is_empty()
    }

    /// Allows for the records that `len` lost bytes may have held or touched.
    pub(super) fn gap(&mut self, len: u64) {
        self.missed = (self.missed + len / MIN_ENCRYPTED_RECORD + 2).min(MAX_MISSED);
    }

    pub(super) fn open(&mut self, record: &[u8]) -> Option<Opened> {
        for skipped in 0..=self.missed {
            let mut position = 0;
            while let Some((epoch, key)) = self.keys.get(position) {
                let (epoch, seq) = (*epoch, skipped + if position == 0 { self.seq } else { 0 });
                if let Some((kind, plaintext)) = key.open(seq, record) {
                    self.keys.drain(..position);
                    (self.seq, self.missed) = (seq + 1, 0);
                    return Some(Opened { epoch, seq, kind, plaintext });
                }
                if let [(Epoch::Application, only)] = &self.keys[..] {
                    self.keys.extend(only.updated().map(|key| (Epoch::Application, key)));
                }
                position += 1;
            }
        }
        None
    }
}
