//! Three-valued logic, for conditions on messages that have several readings.

use std::ops::Not;

/// Kleene's logic: `all` is the least of its parts, `any` is the greatest, and `not` keeps `Maybe`.
/// Another copy of a field can therefore move a condition toward `Maybe`, but never past it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Truth {
    No,
    /// It holds for some copies or readings, and not for others.
    Maybe,
    Yes,
}

impl Truth {
    /// The outcome that all agree on, or else `Maybe`. `No` if there are none.
    #[inline]
    pub(super) fn of_each(outcomes: impl Iterator<Item = impl Into<Self>>) -> Self {
        let agreed = |a: Self, b: Self| if a == b { a } else { Self::Maybe };
        outcomes.map(Into::into).reduce(agreed).unwrap_or(Self::No)
    }

    /// `No` if there are no outcomes. It stops at the first `Yes`.
    #[inline]
    pub(super) fn any(outcomes: impl Iterator<Item = Self>) -> Self {
        let mut greatest = Self::No;
        for outcome in outcomes {
            greatest = greatest.max(outcome);
            if greatest == Self::Yes {
                break;
            }
        }
        greatest
    }

    /// `Yes` if there are no outcomes. It stops at the first `No`.
    #[inline]
    pub(super) fn all(outcomes: impl Iterator<Item = Self>) -> Self {
        !Self::any(outcomes.map(Not::not))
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
