//! Field names and regular expressions, as rules write them.

use crate::config::document::{Node, SpannedError};
use crate::message::{Name, is_token_byte};
use crate::policy::{FieldName, Glob, NameSet, Pattern};

#[derive(Debug, thiserror::Error)]
pub(super) enum NameError {
    #[error("a name must not be empty")]
    Empty,
    #[error("a name cannot hold `{}`{}", .0.escape_debug(), match .0 {
        ',' | ' ' => "; write several names as [\"a\", \"b\"]",
        _ => "",
    })]
    Character(char),
    #[error("there is no such pseudo-header field")]
    UnknownPseudo,
    #[error("one name is needed here, so it cannot hold `*`")]
    Glob,
    #[error("this looks like a regex; write a glob such as \"x-*\", or {{ regex = '...' }}")]
    Regex,
    #[error("a message is malformed without its pseudo-header fields")]
    PseudoRemoved,
    #[error("not a valid regex: {problem}{advice}")]
    BadRegex { problem: String, advice: &'static str },
}

pub(super) fn field_name(text: &str) -> Result<FieldName, NameError> {
    let key = FieldName::new(text.trim());
    match key.as_str() {
        _ if key.is_pseudo() && key.known() == Name::Other => Err(NameError::UnknownPseudo),
        _ if key.is_pseudo() => Ok(key),
        name if name.contains('*') => Err(NameError::Glob),
        name => token(name).map(|_| key.clone()),
    }
}

/// An entry's key, as the name of a field.
pub(super) fn name_of(entry: &Node) -> Result<FieldName, SpannedError> {
    field_name(entry.key()).map_err(|error| entry.key_error(error))
}

pub(super) fn token(text: &str) -> Result<&str, NameError> {
    let is_allowed = |character: &char| u8::try_from(*character).is_ok_and(|b| is_token_byte(&b));
    match text.trim().chars().find(|character| !is_allowed(character)) {
        Some(character) => Err(NameError::Character(character)),
        None if text.trim().is_empty() => Err(NameError::Empty),
        None => Ok(text.trim()),
    }
}

/// The name of a query parameter, as it is once decoded.
pub(super) fn parameter_name(text: &str) -> Result<&str, NameError> {
    match text.trim() {
        "" => Err(NameError::Empty),
        name if name.contains('*') => Err(NameError::Glob),
        name => name
            .chars()
            .find(|c| "=&?".contains(*c))
            .map_or(Ok(name), |c| Err(NameError::Character(c))),
    }
}

pub(super) fn glob(text: &str) -> Result<Glob, NameError> {
    Glob::new(token(text)?).map_err(|error| bad_regex(text, &error))
}

pub(super) fn pattern(source: &str, ignore_case: bool) -> Result<Pattern, NameError> {
    Pattern::new(source, ignore_case).map_err(|error| bad_regex(source, &error))
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Purpose {
    Remove,
    Keep,
    /// For `never_index` and `redact`. The log has to match these names too, and takes no regex.
    Hide,
}

/// Names, globs and `{ regex = '...' }`, one or a list of them.
pub(super) fn set(node: &Node, purpose: Purpose) -> Result<NameSet, SpannedError> {
    let mut names = NameSet::default();
    for item in node.items() {
        match item.is_table() {
            true if purpose == Purpose::Hide => {
                return Err(item.error("takes names and globs such as \"x-secret-*\", no regex"));
            }
            true => {
                let mut table = item.table()?;
                let patterns =
                    table.require("regex")?.parse_each(|source| pattern(source, true))?;
                patterns.into_iter().for_each(|pattern| names.add_pattern(pattern));
                table.finish()?;
            }
            false => item.parse(|text| add(&mut names, text.trim(), purpose))?,
        }
    }
    Ok(names)
}

fn add(names: &mut NameSet, text: &str, purpose: Purpose) -> Result<(), NameError> {
    if text.contains(['^', '$', '|', '(', '[', '\\']) || text.contains(".*") || text.contains(".+")
    {
        return Err(NameError::Regex);
    }
    match field_name(text) {
        Err(NameError::Glob) => names.add_glob(glob(&text.to_ascii_lowercase())?),
        Ok(key) if key.is_pseudo() && purpose == Purpose::Remove => {
            return Err(NameError::PseudoRemoved);
        }
        key => names.add_name(key?),
    }
    Ok(())
}

/// The crate's message takes several lines, of which the last says what is wrong.
fn bad_regex(source: &str, error: &regex::Error) -> NameError {
    let message = error.to_string();
    let problem = message.lines().last().unwrap_or_default().trim_start_matches("error: ");
    let advice = match problem {
        _ if source.starts_with('*') => "; `.*` is any text",
        _ if problem.contains("look-around") => "; put the opposite test under `not`",
        _ if problem.contains("Unicode") => "; values are bytes, so start with (?u) to match text",
        _ if problem.contains("unclosed") || problem.contains("unopened") => {
            "; close it, or put a backslash before the bracket to match it as it is"
        }
        _ => "; put a backslash before a special character to match it as it is",
    };
    NameError::BadRegex { problem: problem.to_owned(), advice }
}
