//! Tests on values.

use std::ops::{Range, RangeInclusive};
use std::sync::Arc;

use subtle::ConstantTimeEq;

use super::networks::{Networks, list_items, parse_address, parse_legacy_address};
use super::pattern::Pattern;
use super::template::{Rendered, Template};
use super::truth::Truth;
use super::value_set::ValueSet;
use crate::message::decimal;
use crate::scan::same;

#[derive(Clone, Debug)]
pub(crate) struct Numbers(pub(crate) Vec<RangeInclusive<u64>>);

impl Numbers {
    #[inline]
    pub(super) fn contains(&self, number: u64) -> bool {
        self.0.iter().any(|range| range.contains(&number))
    }

    #[inline]
    pub(super) fn contains_decimal(&self, digits: &[u8]) -> bool {
        // Receivers read `+5` as 5, so a rule does too.
        let ([b'+', digits @ ..] | digits) = digits.trim_ascii();
        decimal(digits).is_some_and(|number| self.contains(number))
    }
}

/// The part of a value that an operand is compared with.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Anchor {
    Whole,
    Start,
    End,
}

/// Each of the lists matches if one of its items does.
#[derive(Clone, Debug)]
pub(crate) enum Matcher {
    Compare {
        anchor: Anchor,
        texts: Vec<Vec<u8>>,
        /// The operands that have variables, as positions in [`TextTest::templates`].
        templates: Range<usize>,
    },
    Regex(Vec<Pattern>),
    Length(Numbers),
    InSet(Arc<ValueSet>),
    Cidr(Arc<Networks>),
}

/// All that one table asks of a subject.
#[derive(Clone, Debug, Default)]
pub(crate) struct TextTest {
    pub(crate) present: Option<bool>,
    pub(crate) count: Option<Numbers>,
    /// They must all match one and the same value.
    pub(crate) matchers: Vec<Matcher>,
    /// The operands that are made anew for each message.
    pub(crate) templates: Vec<Template>,
    pub(crate) ignore_case: bool,
    /// An operand is a secret, so the time of a comparison must not tell how close a guess was.
    pub(crate) is_secret: bool,
}

/// A test, with the values of its templates for one message.
pub(super) struct BoundTest<'a> {
    pub(super) test: &'a TextTest,
    pub(super) operands: &'a [Rendered],
    /// Counts the bytes that are tested.
    pub(super) work: &'a mut usize,
}

impl BoundTest<'_> {
    /// `values` are all the copies of the subject.
    #[inline]
    pub(super) fn on_each(&mut self, values: impl Iterator<Item = impl AsRef<[u8]>>) -> Truth {
        let (test, mut count) = (self.test, 0);
        let values = values.inspect(|_| count += 1);
        let matched = Truth::of_each(values.map(|value| self.matches(value.as_ref())));
        let is_counted = test.present.is_none_or(|present| present == (count > 0))
            && test.count.as_ref().is_none_or(|counts| counts.contains(count));
        match is_counted && !test.matchers.is_empty() {
            true => matched,
            false => is_counted.into(),
        }
    }

    pub(super) fn on(&mut self, value: Option<&[u8]>) -> Truth {
        self.on_each(value.into_iter())
    }

    fn matches(&mut self, value: &[u8]) -> Truth {
        *self.work += value.len();
        Truth::all(self.test.matchers.iter().map(|matcher| match matcher {
            Matcher::Compare { anchor, texts, templates } => {
                let is_secret = self.test.is_secret;
                if texts.iter().any(|text| self.compare(value, *anchor, text, is_secret)) {
                    return Truth::Yes;
                }
                Truth::any(self.operands[templates.clone()].iter().map(|operand| match operand {
                    Rendered { is_uncertain: true, .. } => Truth::Maybe,
                    Rendered { is_missing: true, .. } => Truth::No,
                    _ => self.compare(value, *anchor, operand.bytes(), true).into(),
                }))
            }
            Matcher::Regex(patterns) => {
                patterns.iter().any(|pattern| pattern.regex().is_match(value)).into()
            }
            Matcher::Length(lengths) => lengths.contains(value.len() as u64).into(),
            Matcher::InSet(set) => set.contains(value).into(),
            Matcher::Cidr(networks) => {
                Truth::of_each(list_items(value).map(|item| is_inside(networks, item)))
            }
        }))
    }

    #[inline]
    fn compare(&self, value: &[u8], anchor: Anchor, text: &[u8], in_constant_time: bool) -> bool {
        let part = match (anchor, value.len().checked_sub(text.len())) {
            (Anchor::Whole, Some(0)) | (Anchor::Start, Some(_)) => &value[..text.len()],
            (Anchor::End, Some(start)) => &value[start..],
            _ => return false,
        };
        match (in_constant_time, self.test.ignore_case) {
            (false, false) => same(part, text),
            (false, true) => part.eq_ignore_ascii_case(text),
            (true, ignore_case) => is_same_secret(part, text, ignore_case),
        }
    }
}

/// Out of line, so that the usual comparison is small enough to be inlined.
#[inline(never)]
fn is_same_secret(a: &[u8], b: &[u8], ignore_case: bool) -> bool {
    match ignore_case {
        true => a.to_ascii_lowercase().ct_eq(&b.to_ascii_lowercase()).into(),
        false => a.ct_eq(b).into(),
    }
}

fn is_inside(networks: &Networks, item: &[u8]) -> Truth {
    match parse_address(item) {
        Some(ip) => networks.contains(ip).into(),
        // Only some servers accept these forms.
        None if parse_legacy_address(item).is_some_and(|ip| networks.contains(ip)) => Truth::Maybe,
        None => Truth::No,
    }
}
