//! Replacing every match of a regex, in bounded time and space.

use super::edit_error::EditError;
use super::pattern::Pattern;

/// One search is linear, but it may read to the end of the value to find a short match, and the
/// next search reads all that again. This limits those bytes, for all the rules on one list.
const MAX_REREAD: usize = 16 << 20;

/// One `replace` action.
pub(super) struct Substitution<'a> {
    pub(super) pattern: &'a Pattern,
    pub(super) with: &'a [u8],
}

impl Substitution<'_> {
    /// Puts the new value, at most `room` bytes longer, in `out`. False if nothing matches.
    /// `reread` counts toward the limit of the list.
    pub(super) fn apply(
        &self,
        value: &[u8],
        room: usize,
        reread: &mut usize,
        out: &mut Vec<u8>,
    ) -> Result<bool, EditError> {
        let regex = self.pattern.regex();
        // Finding groups allocates, and most values do not match.
        if !regex.is_match(value) {
            return Ok(false);
        }
        out.clear();
        let mut copied = 0;
        for groups in regex.captures_iter(value) {
            if *reread > MAX_REREAD {
                return Err(EditError::TooManyMatches);
            }
            let whole = groups.get_match();
            out.extend_from_slice(&value[copied..whole.start()]);
            groups.expand(self.with, out);
            copied = whole.end();
            if out.len() > copied + room {
                return Err(EditError::TooLarge);
            }
            *reread += value.len() - copied;
        }
        out.extend_from_slice(&value[copied..]);
        Ok(true)
    }
}
