//! Checks for likely mistakes, which apply to the values of many keys.

use crate::config::document::{Node, SpannedError};
use crate::config::values::fold;

/// These look like a space or like nothing, and come with text that is copied from a web page.
pub(super) fn is_odd_space(character: char) -> bool {
    matches!(character, '\u{a0}' | '\u{2007}' | '\u{200b}' | '\u{202f}' | '\u{2060}' | '\u{feff}')
}

pub(super) fn warn_of_odd_spaces(node: &Node) {
    for item in node.items() {
        item.entries().unwrap_or_default().iter().for_each(warn_of_odd_spaces);
        if let Some(odd) = item.text().unwrap_or_default().chars().find(|c| is_odd_space(*c)) {
            item.warn(format!(
                "the value holds a no-break or zero-width space (U+{:04X}), which does not equal \
                 an ordinary space; type the value again",
                u32::from(odd)
            ));
        }
    }
}

/// An empty list or table would make a rule hold always or never, which nobody means.
pub(super) fn non_empty(node: &Node) -> Result<&Node, SpannedError> {
    match node.items().is_empty() || node.entries().is_ok_and(<[Node]>::is_empty) {
        true => Err(node.error("must not be empty")),
        false => Ok(node),
    }
}

/// The entries of a table whose keys are names of fields. Other proxies write
/// `{ name = ..., value = ... }`, which here would mean two fields called `name` and `value`.
pub(super) fn field_entries(node: &Node) -> Result<&[Node], SpannedError> {
    const PARTNERS: [&str; 8] =
        ["value", "exact", "one_of", "prefix", "suffix", "contains", "regex", "present"];

    let entries = node.entries()?;
    let has = |keys: &[&str]| entries.iter().any(|entry| keys.contains(&&*fold(entry.key())));
    if has(&["name", "key", "header"]) && has(&PARTNERS) || has(&["from"]) && has(&["to"]) {
        return Err(node.error("the name goes on the left, as in { x-name = ... }"));
    }
    Ok(entries)
}
