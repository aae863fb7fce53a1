//! Hiding secrets, in fields and in the bytes that encode them.

mod failed_block;

use std::fmt;
use std::sync::LazyLock;

use failed_block::FailedBlock;
use siphasher::sip::SipHasher13;

use super::Decoded;
use crate::hpack::Field;
use crate::message::{SecretNames, Secrets};

/// Decides what may be shown. Each thread should have its own clone.
#[derive(Clone, Debug)]
pub(crate) struct Redactor {
    secrets: Option<Secrets>,
}

/// As much of a value as may be shown.
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Shown<'a> {
    Whole(&'a [u8]),
    /// A URL with each secret in it replaced by `[redacted:DIGEST]`.
    Partly(Vec<u8>),
    /// Its [`Digest`] stands in its place.
    Hidden,
    /// The value is in a table entry that a capture did not see.
    Unknown,
}

impl Redactor {
    pub(crate) fn hiding(secrets: Secrets) -> Self {
        Self { secrets: Some(secrets) }
    }

    pub(crate) fn showing_all() -> Self {
        Self { secrets: None }
    }

    #[must_use]
    pub(crate) fn also_hiding(mut self, names: &SecretNames) -> Self {
        self.secrets.iter_mut().for_each(|secrets| secrets.add(names));
        self
    }

    #[inline]
    pub(crate) fn show<'a>(&self, field: &Field<'a>) -> Shown<'a> {
        let value = field.value();
        match &self.secrets {
            _ if field.value_is_unknown() => Shown::Unknown,
            None => Shown::Whole(value),
            Some(secrets) if secrets.covers(field) => Shown::Hidden,
            Some(_) if !field.tag().may_have_url_secret() => Shown::Whole(value),
            Some(secrets) => without_url_secrets(secrets, field),
        }
    }

    /// A server name is hidden whenever `:authority` is, because the two are usually equal.
    pub(crate) fn server_name(&self, name: &str) -> String {
        match self.show(&Field::new(":authority", name)) {
            Shown::Whole(_) => name.to_owned(),
            _ => String::from_utf8_lossy(&Digest::of(name.as_bytes()).placeholder()).into_owned(),
        }
    }

    /// A block as hex, with `xx` for each byte of a value that holds a secret, and for each byte
    /// that was not decoded into the list, since nobody can say what that holds.
    pub(crate) fn hex(&self, block: &Decoded<'_>) -> String {
        let mut hex = vec![0; 2 * block.bytes.len()];
        let _ = hex::encode_to_slice(block.bytes, &mut hex);
        if self.secrets.is_some() {
            self.mask(block, &mut hex);
        }
        String::from_utf8(hex).expect("hex is ASCII")
    }

    fn mask(&self, block: &Decoded<'_>, hex: &mut [u8]) {
        let mut mask = |start: usize, end: usize| hex[2 * start.min(end)..2 * end].fill(b'x');
        let updates = block.trace.and_then(|trace| trace.size_updates.last());
        let mut explained = updates.map_or(0, |update| update.span.end);
        for field in block.list {
            let Some(source) = field.source() else { continue };
            if !matches!(self.show(&field), Shown::Whole(_)) {
                mask(source.value_span.start, source.value_span.end);
            }
            explained = source.span.end;
        }
        // An instruction's first byte holds no part of a string, unless a secret's length is wrong.
        let last = block.list.iter().last();
        let follows_secret = last.is_some_and(|field| self.is_secret_literal(&field));
        mask(explained + usize::from(!follows_secret), block.bytes.len());
    }

    /// What may be shown of a block that could not be decoded.
    pub(crate) fn failed_block<'a>(&self, block: &Decoded<'a>) -> FailedBlock<'a> {
        let mut failed = FailedBlock::new(block);
        if self.secrets.is_some() {
            failed.withhold(block.list, |field| self.is_secret_literal(field));
        }
        failed
    }

    fn is_secret_literal(&self, field: &Field<'_>) -> bool {
        failed_block::is_literal(field) && !matches!(self.show(field), Shown::Whole(_))
    }
}

#[inline(never)]
fn without_url_secrets<'a>(secrets: &Secrets, field: &Field<'a>) -> Shown<'a> {
    let value = field.value();
    let (mut shown, mut copied) = (Vec::new(), 0);
    for secret in secrets.in_url(field) {
        shown.extend_from_slice(&value[copied..secret.start]);
        copied = secret.end;
        shown.extend_from_slice(&Digest::of(&value[secret]).placeholder());
    }
    if copied == 0 {
        return Shown::Whole(value);
    }
    shown.extend_from_slice(&value[copied..]);
    Shown::Partly(shown)
}

/// A keyed hash that is shown in place of a secret. It is equal for equal values within one run, and
/// does not help anyone to guess them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Digest([u8; 8]);

impl Digest {
    #[inline]
    pub(crate) fn of(secret: &[u8]) -> Self {
        static HASHER: LazyLock<SipHasher13> = LazyLock::new(|| {
            let mut key = [0; 16];
            getrandom::fill(&mut key).expect("the system has a source of randomness");
            SipHasher13::new_with_key(&key)
        });
        let hash = HASHER.hash(secret);
        Self(std::array::from_fn(|digit| b"0123456789abcdef"[(hash >> (4 * digit)) as usize % 16]))
    }

    #[inline]
    pub(crate) fn as_bytes(&self) -> &[u8; 8] {
        &self.0
    }

    /// `[redacted:DIGEST]`.
    pub(crate) fn placeholder(self) -> [u8; 19] {
        let mut text = *b"[redacted:00000000]";
        text[10..18].copy_from_slice(&self.0);
        text
    }
}

impl fmt::Display for Digest {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.escape_ascii().fmt(f)
    }
}
