//! `--echo`: checks that the target returns each field that it was sent.
//!
//! No format is assumed. A field counts as returned if its value soon follows its name, in the
//! response's headers or body, or in a client's output. A field that is missing is wrong only if the
//! target returns it when it is sent in a plain encoding.

use std::collections::BTreeSet;

use memchr::memmem;

use super::confirm::plain_exchange;
use super::test_target::{PlayError, TestTarget};
use crate::event::Side;
use crate::event::text::Escaped;
use crate::hpack::Representation;
use crate::lab::Url;
use crate::lab::play::Run;
use crate::lab::scenario::{BlockItem, FieldSpec, Reaction, Scenario, plain_encodings};

/// The most bytes between a name and its value. The control has the stricter limit, so that a
/// format whose spacing varies causes no false alarm.
const MAX_GAP: usize = 96;
const MAX_GAP_IN_CONTROL: usize = 48;

const MAX_IGNORED: usize = 1 << 16;
const MAX_QUOTED_LEN: usize = 60;

/// A field that was sent. A never-indexed one has no value here, because the target may hide that.
type NameAndValue = (Vec<u8>, Vec<u8>);

pub(crate) struct WithEcho<T> {
    target: T,
    is_on: bool,
    is_verified: bool,
    /// Fields that the target does not return in any encoding.
    ignored: BTreeSet<NameAndValue>,
}

impl<T: TestTarget> WithEcho<T> {
    /// The target has to keep messages if `is_on`.
    pub(crate) fn new(target: T, is_on: bool) -> Self {
        Self { target, is_on, is_verified: false, ignored: BTreeSet::new() }
    }

    async fn verify(&mut self) -> Result<(), PlayError> {
        let field = FieldSpec::new("x-probe", "echo", Representation::WithoutIndexing);
        let run =
            self.target.play(&plain_exchange(self.role(), vec![BlockItem::Field(field)])).await?;
        let field = (b"x-probe".to_vec(), b"echo".to_vec());
        self.is_verified =
            run.responses.values().any(|it| EchoedText::new(it).has(&field, MAX_GAP_IN_CONTROL));
        // If the exchange itself failed, the caller will report that.
        if self.is_verified || !run.is_clean() { Ok(()) } else { Err(PlayError::NoEcho) }
    }

    /// The fields that are not in their response, each with the position of the check to fail.
    fn missing(&self, run: &Run) -> Vec<(usize, NameAndValue)> {
        let mut missing = Vec::new();
        for block in &run.sent {
            let check = run.checks.iter().position(|check| match check.got {
                Reaction::Status(_) => check.stream == block.stream && check.step >= block.step,
                _ => check.got == Reaction::Accepted && self.role() == Side::Upstream,
            });
            let is_informational =
                block.list.value(":status").is_some_and(|it| it.starts_with(b"1"));
            let (Some(check), Some(response), false) =
                (check, run.responses.get(&block.stream), is_informational)
            else {
                continue;
            };
            let text = EchoedText::new(response);
            for field in block.list.iter().filter(|_| run.checks[check].is_met()) {
                let value = if field.is_never_indexed() { &[][..] } else { field.value() };
                let field = (field.name().to_vec(), value.to_vec());
                if !self.ignored.contains(&field) && !text.has(&field, MAX_GAP) {
                    missing.push((check, field));
                }
            }
        }
        missing
    }
}

impl<T: TestTarget> TestTarget for WithEcho<T> {
    fn role(&self) -> Side {
        self.target.role()
    }

    fn url(&self) -> &Url {
        self.target.url()
    }

    async fn play(&mut self, scenario: &Scenario) -> Result<Run, PlayError> {
        if self.is_on && !self.is_verified {
            self.verify().await?;
        }
        let mut run = self.target.play(scenario).await?;
        let missing = if self.is_on { self.missing(&run) } else { Vec::new() };
        let controls =
            if missing.is_empty() { Vec::new() } else { plain_encodings(scenario, self.url()) };
        if controls.is_empty() {
            return Ok(run);
        }
        for control in controls {
            let control = self.target.play(&control).await?;
            let texts: Vec<_> =
                control.responses.iter().map(|(id, it)| (id, EchoedText::new(it))).collect();
            for (check, field) in &missing {
                let check = &mut run.checks[*check];
                let is_client = self.role() == Side::Upstream;
                let mut texts = texts.iter().filter(|(id, _)| is_client || **id == check.stream);
                if texts.any(|(_, text)| text.has(field, MAX_GAP_IN_CONTROL)) {
                    let name = Escaped(&field.0[..field.0.len().min(MAX_QUOTED_LEN)]);
                    check.got = Reaction::WrongField;
                    check.detail = format!("`{name}` did not come back as it was sent");
                    return Ok(run);
                }
            }
        }
        let room = MAX_IGNORED.saturating_sub(self.ignored.len());
        self.ignored.extend(missing.into_iter().map(|(_, field)| field).take(room));
        Ok(run)
    }
}

/// A response as it came, and with JSON's escapes undone. Each also has a form for finding names.
struct EchoedText([(Vec<u8>, Vec<u8>); 2]);

impl EchoedText {
    fn new(response: &[u8]) -> Self {
        Self([response.to_vec(), unescape(response)].map(|text| (fold_name(&text), text)))
    }

    fn has(&self, (name, value): &NameAndValue, max_gap: usize) -> bool {
        let name = fold_name(name);
        self.0.iter().any(|(folded, text)| {
            let is_boundary = |at: usize| text.get(at).is_none_or(|it| !it.is_ascii_alphanumeric());
            let name_ends = memmem::find_iter(folded, &name).map(|at| at + name.len());
            name_ends.filter(|&end| is_boundary(end)).any(|end| {
                value.is_empty()
                    || (end + 1..=end + max_gap).any(|at| {
                        text.get(at..).is_some_and(|rest| rest.starts_with(value))
                            && is_boundary(at - 1)
                            && is_boundary(at + value.len())
                    })
            })
        })
    }
}

/// CGI and similar interfaces write `x-probe` as `X_PROBE`.
fn fold_name(text: &[u8]) -> Vec<u8> {
    text.iter().map(|&byte| if byte == b'_' { b'-' } else { byte.to_ascii_lowercase() }).collect()
}

/// Undoes JSON's escapes, and reads U+0080 to U+00FF as the bytes that they usually stand for.
fn unescape(mut text: &[u8]) -> Vec<u8> {
    let mut bytes = Vec::with_capacity(text.len());
    loop {
        let (byte, rest) = match text {
            [] => return bytes,
            [b'\\', b'u', b'0', b'0', high, low, rest @ ..]
                if let Ok(byte) = hex::decode([*high, *low]) =>
            {
                (byte[0], rest)
            }
            [b'\\', b't', rest @ ..] => (b'\t', rest),
            [b'\\', byte @ (b'"' | b'\\' | b'/'), rest @ ..] => (*byte, rest),
            [lead @ (0xc2 | 0xc3), low @ 0x80..0xc0, rest @ ..] => {
                ((lead << 6) | (low & 0x3f), rest)
            }
            [byte, rest @ ..] => (*byte, rest),
        };
        bytes.push(byte);
        text = rest;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_field_is_found_in_common_formats_and_only_if_it_is_whole() {
        let field = (b"x-a".to_vec(), b"b\"\xe9c".to_vec());
        for (response, is_found) in [
            (&b"x-echo-x-a: b\"\xe9c\n"[..], true),
            (br#"{"X-A": ["b\"\u00e9c"]}"#, true),
            ("HTTP_X_A=b\"éc".as_bytes(), true),
            (b"x-a: b\"\xe9", false),
            (b"x-a: b\"\xe9ca", false),
            (b"x-ab: b\"\xe9c", false),
        ] {
            let text = EchoedText::new(response);
            assert_eq!(text.has(&field, MAX_GAP), is_found, "{}", response.escape_ascii());
        }
    }
}
