//! Quotations and base64.

use super::{Cursor, Lexer, Token};
use crate::explain::paste::base64::{
    decode_base64, is_base64_character, likely_base64, without_json_escapes,
};
use crate::explain::paste::error::PasteProblem;
use crate::explain::paste::number::is_hex;
use crate::explain::paste::string::{PastedString, closing_quote, numeric_escapes};
use crate::explain::paste::value::{Hint, PastedValue};

/// What may stand right before a quote: `b'..'`, `u8".."`, `$'..'`.
const STRING_PREFIXES: [&str; 10] = ["b", "br", "rb", "u8", "u", "r", "c", "l", "x", "$"];

impl<'a> Lexer<'a> {
    /// Takes a quotation, if the cursor is at one.
    pub(super) fn string(
        &mut self,
        cursor: &mut Cursor<'a, '_>,
        previous: char,
    ) -> Result<bool, PasteProblem> {
        let text = cursor.rest;
        // Jetty marks the unread part of a buffer, and puts dots where it leaves bytes out.
        if let Some(marked) = text.strip_prefix("<<<").filter(|_| !self.brackets.contains(&'<'))
            && let Some((inside, _)) = marked.split_once(">>>")
            && inside.contains('\\')
        {
            let start = inside.split("...").next().unwrap_or(inside);
            self.literal(start)?;
            self.tokens.extend((start != inside).then_some(Token::Dots));
            self.text(">>>");
            cursor.rest = "";
            return Ok(true);
        }
        let (prefix, quoted) = text.split_at(
            text.bytes().take(2).take_while(|&it| it.is_ascii_alphanumeric() || it == b'$').count(),
        );
        let is_prefix =
            prefix.is_empty() || STRING_PREFIXES.iter().any(|it| it.eq_ignore_ascii_case(prefix));
        let mut characters = quoted.chars();
        let quote = match characters.next() {
            _ if !is_prefix || previous.is_alphanumeric() || previous == '\\' => return Ok(false),
            Some(quote @ ('"' | '\'' | '`')) => quote,
            Some('“') => '”',
            Some('‘') => '’',
            _ => return Ok(false),
        };
        let opened = characters.as_str();
        let Some(end) = closing_quote(opened, quote) else {
            return self.unclosed_string(opened, quote, cursor);
        };
        let inside = &opened[..end];
        cursor.rest = &opened[end + quote.len_utf8()..];
        let follows_number =
            matches!(self.tokens.last(), Some(Token::Value(PastedValue::Number(_), _)));
        // gdb shows a number again as a character, and JSON numbers the items of a typed array.
        if quote == '\''
            && follows_number
            && inside.len() <= 4
            && self.brackets.last() == Some(&'{')
        {
            return Ok(true);
        }
        if let Some(after) = cursor.rest.strip_prefix(':').filter(|_| inside.parse::<u32>().is_ok())
        {
            cursor.rest = after;
            return Ok(true);
        }
        if !self.follows_string && !cursor.rest.starts_with(':') && self.escaped_base64(inside) {
            return Ok(true);
        }
        let is_character = quote == '\'' && inside.len() == 1;
        let is_bytes = prefix.eq_ignore_ascii_case("b")
            && !is_hex(inside)
            && likely_base64(inside).is_none()
            && !inside.split([' ', ':', '-']).all(|pair| pair.len() == 2 && is_hex(pair));
        let is_literal = inside.contains('\\')
            || is_bytes
            || is_character
            || inside.is_empty()
            || inside.starts_with("PRI * ")
            || inside.contains(|it| matches!(it, '\u{80}'..='\u{9f}'))
            || self.follows_string
            || self.brackets.ends_with(&['<', '<']);
        if is_literal {
            match self.literal(inside) {
                // A path or a pattern in a label.
                Err(PasteProblem::Escape(_))
                    if numeric_escapes(inside) < 2 && !self.tokens.is_empty() =>
                {
                    self.text(inside)
                }
                other => other?,
            }
        } else if cursor.rest.starts_with(':') {
            self.text(inside);
        } else {
            self.quotes += 1;
            let (depth, line) = (self.brackets.len(), cursor.line);
            self.read(&mut Cursor {
                rest: inside,
                line,
                later: &[],
                base64_from: usize::MAX,
                escaped_from: usize::MAX,
            })?;
            self.brackets.truncate(depth);
            self.quotes -= 1;
        }
        Ok(true)
    }

    /// Takes the end of a string that gdb shows apart, because it is the start of a UTF-8 character.
    pub(super) fn incomplete_sequence(
        &mut self,
        cursor: &mut Cursor<'a, '_>,
    ) -> Result<bool, PasteProblem> {
        let marked = cursor.rest.strip_prefix("<incomplete sequence ");
        let Some((escapes, after)) = marked.and_then(|it| it.split_once('>')) else {
            return Ok(false);
        };
        cursor.rest = after;
        self.literal(escapes).map(|()| true)
    }

    /// A terminal has wrapped the string, or a logger has cut it.
    fn unclosed_string(
        &mut self,
        opened: &'a str,
        quote: char,
        cursor: &mut Cursor<'a, '_>,
    ) -> Result<bool, PasteProblem> {
        if numeric_escapes(opened) == 0 {
            return Ok(false);
        }
        let cut = opened.strip_suffix("...").or(opened.strip_suffix('…'));
        let paragraph =
            cursor.later.iter().take_while(|line| !line.text.is_empty() && cut.is_none());
        let mut joined = opened.to_owned();
        for (line, count) in paragraph.zip(1..) {
            joined.push_str(line.text);
            if line.text.contains(quote)
                && let Some(end) = closing_quote(&joined, quote)
            {
                let after = joined.len() - end - quote.len_utf8();
                cursor.rest = &line.text[line.text.len().saturating_sub(after)..];
                (cursor.later, cursor.base64_from) = (&cursor.later[count..], usize::MAX);
                return self.literal(&joined[..end]).map(|()| true);
            }
        }
        // The last escape may be cut too.
        let whole = cut.ok_or(PasteProblem::Unclosed)?;
        let last =
            whole.rfind('\\').filter(|&at| whole.len() - at < 4 && !whole[..at].ends_with('\\'));
        self.literal(&whole[..last.unwrap_or(whole.len())])?;
        self.tokens.push(Token::Dots);
        cursor.rest = "";
        Ok(true)
    }

    pub(super) fn literal(&mut self, text: &str) -> Result<(), PasteProblem> {
        self.value(PastedValue::String(PastedString::parse(text)?));
        self.follows_string = true;
        Ok(())
    }

    /// Takes a text that ends in base64 with JSON's escapes, if that is what it is.
    fn escaped_base64(&mut self, text: &'a str) -> bool {
        let Some(plain) = without_json_escapes(text) else { return false };
        let label = plain.trim_end_matches('=').trim_end_matches(is_base64_character);
        let bytes = match self.hint {
            Hint::Base64 => decode_base64(&plain[label.len()..]),
            _ => likely_base64(&plain[label.len()..]),
        };
        let Some(bytes) = bytes.filter(|_| label.is_empty() || label.ends_with([' ', '=', ':']))
        else {
            return false;
        };
        if !label.is_empty() {
            self.text(text);
        }
        self.value(PastedValue::Base64(bytes));
        true
    }

    /// Takes base64, with the lines that it is wrapped into, if the cursor is at some.
    pub(super) fn base64(&mut self, cursor: &mut Cursor<'a, '_>) -> bool {
        /// The narrowest line that tools wrap base64 at unasked. Narrower lines must be several.
        const WRAPPED: usize = 60;
        fn split(text: &str) -> (&str, &str) {
            let rest = text.trim_start_matches(is_base64_character);
            let padded = rest.trim_start_matches('=');
            // In `name=value` it is no padding.
            let is_padding =
                !padded.starts_with(|it: char| it.is_alphanumeric() || "[{<(".contains(it));
            text.split_at(text.len() - if is_padding { padded.len() } else { rest.len() })
        }
        if cursor.rest.len() > cursor.base64_from || !cursor.rest.starts_with(is_base64_character) {
            return false;
        }
        let (first, mut rest) = split(cursor.rest);
        cursor.base64_from = rest.len();
        if rest.starts_with('\\') && cursor.rest.len() <= cursor.escaped_from {
            let after = rest.trim_start_matches(|it| is_base64_character(it) || "\\=".contains(it));
            cursor.escaped_from = after.len();
            if self.escaped_base64(&cursor.rest[..cursor.rest.len() - after.len()]) {
                cursor.rest = after;
                return true;
            }
        }
        let (mut word, mut last, mut later) = (first.to_owned(), first, cursor.later);
        while let [line, after @ ..] = later
            && rest.is_empty()
            && (last.len() >= WRAPPED
                || last.len() >= 16 && (word.len() > last.len() || line.text.len() == last.len()))
            && last.len() == first.len()
            && !last.ends_with('=')
            && (!is_hex(first) || self.hint == Hint::Base64)
            && !line.text.is_empty()
            && split(line.text).1.is_empty()
        {
            (last, later) = (line.text, after);
            word.push_str(last);
        }
        let is_cut = rest.starts_with("...") || rest.starts_with('…');
        if is_cut && !is_hex(&word) {
            word.truncate(word.len() / 4 * 4);
        }
        let is_label =
            rest.starts_with([':', '(', '[', '{', '=', '@']) || rest.starts_with('.') && !is_cut;
        let bytes = match self.hint {
            _ if is_label => None,
            Hint::Base64 if rest.trim_start_matches(['"', '\'', '.']).is_empty() => {
                decode_base64(&word)
            }
            Hint::Hex if is_hex(&word) => None,
            _ => likely_base64(&word),
        };
        let Some(bytes) = bytes else { return false };
        if later.len() < cursor.later.len() {
            rest = "";
        }
        (cursor.rest, cursor.later) = (rest, later);
        self.value(PastedValue::Base64(bytes));
        true
    }
}
