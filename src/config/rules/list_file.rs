//! The files of `in_file`: one value on each line. No message quotes a value.

use std::fmt::Display;

use super::checks::{is_odd_space, non_empty};
use super::context::RuleContext;
use super::templates;
use crate::config::document::{Node, SpannedError};
use crate::config::text;

/// Passes each value of each file that `node` names to `add`.
pub(super) fn read<E: Display>(
    node: &Node,
    context: RuleContext<'_>,
    mut add: impl FnMut(&str) -> Result<(), E>,
) -> Result<(), SpannedError> {
    for item in non_empty(node)?.items() {
        let name = templates::constant(item, context)?;
        let path = context.folder.input(&name).map_err(|error| item.error(error))?;
        let (text, path) = (text::read(&path), path.display());
        let text = text.map_err(|error| item.error(format!("cannot read {path}: {error}")))?;
        let mut is_empty = true;
        // Ctrl-Z marks the end of a file that DOS tools have copied.
        for (number, line) in (1..).zip(text.trim_end_matches('\u{1a}').lines()) {
            let Some(value) = value_of(line) else { continue };
            let located = |problem: &dyn Display| format!("{path}: line {number}: {problem}");
            if value.contains(char::is_control) {
                let problem = "a value cannot hold a tab or another control character; \
                               write one value on each line, and start a comment with ` #`";
                return Err(item.error(located(&problem)));
            }
            if value.contains(is_odd_space) {
                item.warn(located(&"the value holds a no-break or zero-width space"));
            } else if is_quoted(value) {
                item.warn(located(
                    &"the quotes are part of the value; remove them if you did not mean that",
                ));
            }
            add(value).map_err(|problem| item.error(located(&problem)))?;
            is_empty = false;
        }
        // It is what a failed write leaves, and a denial on the list would stop nothing.
        if is_empty {
            return Err(item.error(format!("{path} has no values; write one on each line")));
        }
    }
    Ok(())
}

/// A comment starts with a `#` at the start of the line or after a blank.
fn value_of(line: &str) -> Option<&str> {
    let is_blank = |character: char| character.is_whitespace() || is_odd_space(character);
    let mut marks = line.match_indices('#').map(|(at, _)| at);
    let comment = marks.find(|&at| line[..at].chars().next_back().is_none_or(is_blank));
    Some(line[..comment.unwrap_or(line.len())].trim_matches(is_blank))
        .filter(|value| !value.is_empty())
}

fn is_quoted(value: &str) -> bool {
    value.starts_with(['"', '\'', '“', '‘']) && value.ends_with(['"', '\'', '”', '’'])
}
