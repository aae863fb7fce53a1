//! Tests on values, and the truth of one that is put to several.

use std::ops::{Not, RangeInclusive};

use super::Pattern;
use crate::hpack::same;
use crate::message::decimal;

/// Kleene's logic: `all` is the least of its parts, `any` the greatest, and `not` leaves a doubt.
/// A further copy of a field can therefore only move a condition toward `Maybe`, never past it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Truth {
    No,
    /// It holds for some copies or readings, and not for others.
    Maybe,
    Yes,
}

impl Truth {
    /// `No` if there are no outcomes.
    #[inline]
    pub(super) fn of_each(outcomes: impl Iterator<Item = bool>) -> Self {
        let agreed = |a: Self, b: Self| if a == b { a } else { Self::Maybe };
        outcomes.map(Self::from).reduce(agreed).unwrap_or(Self::No)
    }
}

impl From<bool> for Truth {
    #[inline]
    fn from(holds: bool) -> Self {
        if holds { Self::Yes } else { Self::No }
    }
}

impl Not for Truth {
    type Output = Self;

    #[inline]
    fn not(self) -> Self {
        match self {
            Self::No => Self::Yes,
            Self::Maybe => Self::Maybe,
            Self::Yes => Self::No,
        }
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Numbers(pub(crate) Vec<RangeInclusive<u64>>);

impl Numbers {
    #[inline]
    pub(super) fn contains(&self, number: u64) -> bool {
        self.0.iter().any(|range| range.contains(&number))
    }

    #[inline]
    pub(super) fn contains_decimal(&self, digits: &[u8]) -> bool {
        // Receivers read `+5` as 5, so a rule does.
        let ([b'+', digits @ ..] | digits) = digits.trim_ascii();
        decimal(digits).is_some_and(|number| self.contains(number))
    }
}

/// Each of the lists matches if one of its items does.
#[derive(Clone, Debug)]
pub(crate) enum Matcher {
    Exact(Vec<Vec<u8>>),
    Prefix(Vec<Vec<u8>>),
    Suffix(Vec<Vec<u8>>),
    Regex(Vec<Pattern>),
    Length(Numbers),
}

/// All that one table asks of a subject.
#[derive(Clone, Debug, Default)]
pub(crate) struct TextTest {
    pub(crate) present: Option<bool>,
    pub(crate) count: Option<Numbers>,
    /// They must all match one and the same value.
    pub(crate) matchers: Vec<Matcher>,
    pub(crate) ignore_case: bool,
    /// An operand is a secret, so the time of a comparison must not tell how close a guess was.
    pub(crate) is_secret: bool,
}

impl TextTest {
    #[inline]
    pub(super) fn judge<'a>(&self, values: impl Iterator<Item = &'a [u8]>) -> Truth {
        let mut count = 0;
        let matched =
            Truth::of_each(values.inspect(|_| count += 1).map(|value| self.matches(value)));
        let is_counted = self.present.is_none_or(|present| present == (count > 0))
            && self.count.as_ref().is_none_or(|counts| counts.contains(count));
        match is_counted && !self.matchers.is_empty() {
            true => matched,
            false => is_counted.into(),
        }
    }

    #[inline]
    fn matches(&self, value: &[u8]) -> bool {
        self.matchers.iter().all(|matcher| match matcher {
            Matcher::Exact(texts) => texts.iter().any(|text| self.equal(Some(value), text)),
            Matcher::Prefix(texts) => {
                texts.iter().any(|text| self.equal(value.get(..text.len()), text))
            }
            Matcher::Suffix(texts) => texts.iter().any(|text| {
                self.equal(value.len().checked_sub(text.len()).map(|start| &value[start..]), text)
            }),
            Matcher::Regex(patterns) => {
                patterns.iter().any(|pattern| pattern.regex().is_match(value))
            }
            Matcher::Length(lengths) => lengths.contains(value.len() as u64),
        })
    }

    #[inline(always)]
    fn equal(&self, value: Option<&[u8]>, text: &[u8]) -> bool {
        let Some(value) = value.filter(|value| value.len() == text.len()) else { return false };
        match (self.is_secret, self.ignore_case) {
            (false, false) => same(value, text),
            (false, true) => value.eq_ignore_ascii_case(text),
            (true, ignore_case) => {
                let fold = |byte: &u8| if ignore_case { byte.to_ascii_lowercase() } else { *byte };
                let differences = value.iter().zip(text).map(|(a, b)| fold(a) ^ fold(b));
                differences.fold(0, |all, bits| std::hint::black_box(all | bits)) == 0
            }
        }
    }
}
