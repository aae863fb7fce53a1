//! Replacing every match of a regex, in bounded time and space.

use super::Pattern;
use super::action::Failure;

/// One search is linear, but it may read to the end of the value before it settles on a short
/// match, and the next one reads all that again. This many bytes may be, for one list.
const MAX_REREAD: usize = 16 << 20;

/// One `replace` action, on the values of one list.
pub(super) struct Substitution<'a> {
    pattern: &'a Pattern,
    with: &'a [u8],
    reread: usize,
}

impl<'a> Substitution<'a> {
    pub(super) fn new(pattern: &'a Pattern, with: &'a [u8]) -> Self {
        Self { pattern, with, reread: 0 }
    }

    /// Puts the new value, at most `room` bytes longer, in `out`. False if nothing matches.
    pub(super) fn apply(
        &mut self,
        value: &[u8],
        room: usize,
        out: &mut Vec<u8>,
    ) -> Result<bool, Failure> {
        let regex = self.pattern.regex();
        // Finding groups allocates, and most values do not match.
        if !regex.is_match(value) {
            return Ok(false);
        }
        out.clear();
        let mut copied = 0;
        for groups in regex.captures_iter(value) {
            if self.reread > MAX_REREAD {
                return Err(Failure::TooManyMatches);
            }
            let whole = groups.get_match();
            out.extend_from_slice(&value[copied..whole.start()]);
            groups.expand(self.with, out);
            copied = whole.end();
            if out.len() > copied + room {
                return Err(Failure::TooLarge);
            }
            self.reread += value.len() - copied;
        }
        out.extend_from_slice(&value[copied..]);
        Ok(true)
    }
}
