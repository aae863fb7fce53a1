//! Why a rule cannot be carried out on one message.

/// The most that rules may add to one list. Replacements multiply what a peer sends.
pub(super) const MAX_GROWTH: usize = 1 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(super) enum EditError {
    #[error("a rule made the header list too large")]
    TooLarge,
    #[error("a rule has too many matches to replace")]
    TooManyMatches,
    #[error("a rule has no value for the request's target")]
    NoTarget,
    #[error("servers read this path in different ways, so its prefix cannot be replaced")]
    AmbiguousPath,
}
