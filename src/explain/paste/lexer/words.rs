//! Words without quotes: numbers, and the labels that they must be told from.

use std::sync::LazyLock;

use regex::Regex;

use super::{Cursor, Lexer, Token, strip_word};
use crate::explain::paste::dump::without_gutter;
use crate::explain::paste::error::PasteProblem;
use crate::explain::paste::label::{is_type_name, names_a_number};
use crate::explain::paste::number::{Number, is_hex};
use crate::explain::paste::string::numeric_escapes;
use crate::explain::paste::value::PastedValue;

/// A date or a time of day, whose digits are not bytes. Android's logcat has no year, and adds a
/// process, a thread, a level and a tag.
static TIME: LazyLock<Regex> = LazyLock::new(|| {
    let date = r"(19|20)[0-9]{2}[-/][01][0-9][-/][0-3][0-9]T?";
    let time = r"([01][0-9]|2[0-3]):[0-5][0-9]:[0-5][0-9]([.,][0-9]+)?(Z|[-+][0-9]{2}:?[0-9]{2})?";
    let (day, minute) = ("[01][0-9]-[0-3][0-9]", "([01][0-9]|2[0-3]):[0-5][0-9]");
    let logcat = "( +[0-9]+){2,3} [VDIWEF] [A-Za-z][A-Za-z0-9_.-]*";
    Regex::new(&format!("^(({date} ?|{day} )?{time}({logcat})?|{date}|{minute})"))
        .expect("the pattern is valid")
});

impl<'a> Lexer<'a> {
    /// Takes a word, if the cursor is at one. `previous` is the character before it.
    pub(super) fn word(
        &mut self,
        cursor: &mut Cursor<'a, '_>,
        previous: char,
    ) -> Result<bool, PasteProblem> {
        let text = cursor.rest;
        let (word, after) = strip_word(text);
        if word.is_empty() || word.starts_with('-') && previous.is_alphanumeric() {
            return Ok(false);
        }
        if let Some(time) = self.time(text, previous) {
            cursor.rest = &text[time.len()..];
            self.text(time);
            return Ok(true);
        }
        cursor.rest = after;
        let is_postgres = word.strip_prefix("\\x").filter(|it| it.len() % 2 == 0 && is_hex(it));
        let numbers = Number::split(word).or_else(|| Number::split(is_postgres?));
        let follows_number =
            matches!(self.tokens.last(), Some(Token::Value(PastedValue::Number(_), _)));
        if !follows_number && starts_unquoted_string(text, word) {
            let whole = text.strip_suffix("...").unwrap_or(text);
            self.literal(whole)?;
            cursor.rest = &text[whole.len()..];
            return Ok(true);
        }
        match numbers {
            Some(numbers)
                if !(numbers.len() == 1 && self.is_label(numbers[0], after, previous)) =>
            {
                let starts_run =
                    !self.tokens.iter().rev().take(2).any(|it| matches!(it, Token::Value(..)));
                if starts_run
                    && self.quotes == 0
                    && self.brackets.is_empty()
                    && let Some(hex) = without_gutter(text)
                        .filter(|it| it.len() >= word.len() && !text[it.len()..].contains("/*"))
                {
                    let mut hex = Cursor { rest: &hex[word.len()..], ..*cursor };
                    numbers.into_iter().for_each(|number| self.value(PastedValue::Number(number)));
                    (cursor.rest, hex.later, hex.base64_from) = ("", &[], 0);
                    return self.read(&mut hex).map(|()| true);
                }
                numbers.into_iter().for_each(|number| self.value(PastedValue::Number(number)));
            }
            None if word.eq_ignore_ascii_case("truncated") && self.follows_value() => {
                self.tokens.push(Token::Dots)
            }
            // A cast in a list.
            None if is_type_name(word) && (!self.brackets.is_empty() || follows_number) => {}
            _ => self.text(word),
        }
        Ok(true)
    }

    fn follows_value(&self) -> bool {
        let mut earlier = self.tokens.iter().rev().take(3);
        matches!(earlier.find(|it| !matches!(it, Token::Bracket)), Some(Token::Value(..)))
    }

    fn time(&self, text: &'a str, previous: char) -> Option<&'a str> {
        if previous == ':'
            || previous == '-'
            || !matches!(text.as_bytes().get(2..5), Some([b':' | b'-', ..] | [_, _, b'-' | b'/']))
        {
            return None;
        }
        let time = TIME.find(text)?.as_str();
        let after = &text[time.len()..];
        // `10:01:41` alone is hex, and so is `10:01:41:00`.
        let is_hex = after.is_empty() && self.tokens.is_empty() && time.len() == 8
            || after.trim_start_matches([':', '-']).starts_with(|it: char| it.is_ascii_hexdigit());
        // Without seconds, it is a time only before the bytes, and apart from them.
        let is_doubtful = time.len() == 5
            && (!after.starts_with([' ', '\t', ']'])
                || after.trim_start().starts_with(['#', '/', ';', '|', '.'])
                || after.trim_start().get(2..3) == Some(":") && !after.contains(": ")
                || after == "]"
                || matches!(self.tokens.last(), Some(Token::Value(..))));
        (!is_hex && !is_doubtful).then_some(time)
    }

    /// Whether a number is part of a label, as in `block 1:`, `len=30` and `30 bytes`.
    fn is_label(&self, number: Number<'_>, after: &str, previous: char) -> bool {
        let (next, _) = strip_word(after.trim_start());
        let follows_value = matches!(self.tokens.last(), Some(Token::Value(..)));
        let is_short = number.digits.len() <= 10;
        let is_one_of_several =
            Number::parse(next).is_some_and(|next| next.digits.len() == number.digits.len());
        let ends_label = match after.strip_prefix(':') {
            Some(rest) if rest.is_empty() || rest.starts_with(' ') => {
                !follows_value && !strip_word(rest.trim_start()).1.starts_with(": ")
            }
            _ => {
                after.trim_start().starts_with('=')
                    || after.starts_with(['[', '(']) && number.digits.len() % 2 == 1
            }
        };
        let is_count = number.is_decimal() && ["byte", "bytes", "more", "octets"].contains(&next);
        let is_named = names_a_number(self.label)
            && (is_short || self.label.to_ascii_lowercase().ends_with("id"))
            && (previous == '=' || !is_one_of_several)
            && !matches!(self.tokens.last(), Some(Token::Bracket));
        let is_port = previous == ':'
            && self.label.contains('.')
            && number.digits.len() <= 5
            && number.is_decimal();
        is_short && (ends_label || is_count) || is_named || is_port
    }
}

/// Whether the rest of a line is a string without its quotes. `word` is its first.
fn starts_unquoted_string(text: &str, word: &str) -> bool {
    let start = &text[..text.floor_char_boundary(256)];
    if !start.contains('\\') {
        return false;
    }
    let chunk = start.split_whitespace().next().unwrap_or(start);
    // A label before the first escape ends in one of these.
    let has_label =
        chunk.contains(['"', '\'', '=', '<']) || chunk.contains(':') && !word.contains('\\');
    let starts = chunk.contains('\\') && !has_label
        || word.starts_with('\\')
        || text.starts_with("PRI * HTTP");
    // `\x82 \x86` is hex with spaces, and the spaces are no bytes.
    let is_hex = || text.split([' ', ',']).all(|it| it.is_empty() || Number::split(it).is_some());
    starts && numeric_escapes(start) > 1 && !is_hex()
}
