//! Hiding secrets, in fields and in the bytes that encode them.

use std::fmt;
use std::sync::LazyLock;

use siphasher::sip::SipHasher13;

use super::Decoded;
use crate::hpack::Field;
use crate::message::Secrets;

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
    Hidden(Digest),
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

    #[inline(always)]
    pub(crate) fn show<'a>(&self, field: &Field<'a>) -> Shown<'a> {
        let value = field.value();
        match &self.secrets {
            _ if field.facts().value_is_unknown() => Shown::Unknown,
            None => Shown::Whole(value),
            Some(secrets) if secrets.covers(field) => Shown::Hidden(Digest::of(value)),
            Some(_) if field.facts().value_is_plain() && !may_have_path_parameters(field) => {
                Shown::Whole(value)
            }
            Some(secrets) => without_url_secrets(secrets, field),
        }
    }

    /// A block as hex, with `xx` for each byte of a value that holds a secret, and for each byte
    /// that was not decoded into the list, since nobody can say what that holds.
    pub(crate) fn hex(&self, block: &Decoded<'_>) -> String {
        let mut hex = hex::encode(block.bytes);
        if self.secrets.is_none() {
            return hex;
        }
        let mut mask = |start: usize, end: usize| {
            if start < end {
                hex.replace_range(2 * start..2 * end, &"xx".repeat(end - start));
            }
        };
        let updates = block.trace.and_then(|trace| trace.size_updates.last());
        let mut explained = updates.map_or(0, |update| update.span.end);
        for field in block.list {
            let Some(source) = field.source() else { continue };
            if !matches!(self.show(&field), Shown::Whole(_)) {
                mask(source.value_span.start, source.value_span.end);
            }
            explained = source.span.end;
        }
        // An instruction's first byte holds no part of a string.
        mask(explained + 1, block.bytes.len());
        hex
    }
}

#[inline(always)]
fn may_have_path_parameters(field: &Field<'_>) -> bool {
    matches!(field.value(), [b'/', ..] | [b'h', b't', b't', b'p', ..])
        && field.value().contains(&b';')
}

fn without_url_secrets<'a>(secrets: &Secrets, field: &Field<'a>) -> Shown<'a> {
    let value = field.value();
    let (mut shown, mut copied) = (Vec::new(), 0);
    for secret in secrets.in_url(field) {
        shown.extend_from_slice(&value[copied..secret.start]);
        copied = secret.end;
        shown.extend_from_slice(format!("[redacted:{}]", Digest::of(&value[secret])).as_bytes());
    }
    if copied == 0 {
        return Shown::Whole(value);
    }
    shown.extend_from_slice(&value[copied..]);
    Shown::Partly(shown)
}

/// Stands for a secret: equal for equal values within one run, and useless to a guesser.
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
}

impl fmt::Display for Digest {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.escape_ascii().fmt(f)
    }
}
