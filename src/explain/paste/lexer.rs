//! Cutting a line into values, which may be bytes, and the text and brackets around them.

use std::sync::LazyLock;

use regex::Regex;

use super::dump::{is_gutter_of, without_gutter};
use super::error::Flaw;
use super::label::{is_type_name, names_a_number};
use super::number::{Number, Radix, is_hex};
use super::string::{
    closing_quote, decode_base64, is_base64_character, likely_base64, numeric_escapes, unescape,
};
use super::value::{Hint, Line, MAX_REPEATED, Value};

const MAX_DEPTH: usize = 32;
/// What may stand right before a quote: `b'..'`, `u8".."`, `$'..'`.
const STRING_PREFIXES: [&str; 10] = ["b", "br", "rb", "u8", "u", "r", "c", "l", "x", "$"];

/// A date or a time of day, whose digits are not bytes.
static TIME: LazyLock<Regex> = LazyLock::new(|| {
    let date = r"(19|20)[0-9]{2}[-/][01][0-9][-/][0-3][0-9]T?";
    let time = r"([01][0-9]|2[0-3]):[0-5][0-9]:[0-5][0-9]([.,][0-9]+)?(Z|[-+][0-9]{2}:?[0-9]{2})?";
    Regex::new(&format!("^({date}( ?{time})?|{time})")).expect("the pattern is valid")
});

#[derive(Clone, Debug)]
pub(super) enum Token<'a> {
    Value(Value<'a>, Wrapping),
    /// A word that is not bytes, or the `:` or `=` of a label.
    Text(&'a str),
    Bracket,
    Comma,
    Dots,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Wrapping {
    /// The innermost bracket.
    pub(super) bracket: Option<char>,
    /// Whether an outer bracket makes a list, whose items can be of several kinds.
    pub(super) is_nested: bool,
    pub(super) is_quoted: bool,
}

/// Brackets and comments can span lines, so one lexer reads them all.
#[derive(Default)]
pub(super) struct Lexer<'a> {
    hint: Hint,
    tokens: Vec<Token<'a>>,
    brackets: Vec<char>,
    /// How many quotations the text is inside of.
    quotes: usize,
    /// The latest word of text, unless a value has followed it.
    label: &'a str,
    /// Whether the latest value was a string with escapes, which the next string continues.
    follows_string: bool,
    /// The line of a `/*` whose end has not come.
    pub(super) open_comment: Option<usize>,
    pub(super) has_comments: bool,
    /// How many bytes were made by repeating others.
    pub(super) repeated: usize,
}

/// What is left to read.
struct Cursor<'a, 'b> {
    rest: &'a str,
    line: usize,
    /// The lines after this one. A string or base64 may go on in them.
    later: &'b [Line<'a>],
    /// While `rest` is longer than this, it is inside a word that is known not to be base64.
    base64_from: usize,
}

impl<'a> Lexer<'a> {
    pub(super) fn new(hint: Hint) -> Self {
        Self { hint, ..Self::default() }
    }

    pub(super) fn end_paragraph(&mut self) {
        self.brackets.clear();
        self.follows_string = false;
    }

    /// The tokens of the first line, and how many lines they took.
    pub(super) fn line(&mut self, lines: &[Line<'a>]) -> Result<(Vec<Token<'a>>, usize), Flaw> {
        let Line { text, number: line, .. } = lines[0];
        let mut cursor = Cursor { rest: text, line, later: &lines[1..], base64_from: usize::MAX };
        self.tokens.clear();
        (self.label, self.quotes) = ("", 0);
        self.read(&mut cursor)?;
        Ok((std::mem::take(&mut self.tokens), lines.len() - cursor.later.len()))
    }

    fn read(&mut self, cursor: &mut Cursor<'a, '_>) -> Result<(), Flaw> {
        let mut previous = ' ';
        while let Some(first) = cursor.rest.chars().next() {
            let text = cursor.rest;
            if self.open_comment.is_some() {
                let end = text.split_once("*/");
                self.open_comment.take_if(|_| end.is_some());
                cursor.rest = end.map_or("", |(_, after)| after);
            } else if let Some(after) = text.strip_prefix("/*").filter(|_| self.quotes == 0) {
                (cursor.rest, self.open_comment, self.has_comments) =
                    (after, Some(cursor.line), true);
            } else if self.starts_comment(text, previous)? {
                (cursor.rest, self.has_comments) = ("", true);
            } else if !(self.string(cursor, previous)?
                || self.repeat(cursor)?
                || self.base64(cursor)
                || self.word(cursor, previous)?)
            {
                cursor.rest = &text[first.len_utf8()..];
                self.punctuation(text, cursor);
            }
            let read = text.get(..text.len().saturating_sub(cursor.rest.len()));
            previous = read.and_then(|read| read.chars().next_back()).unwrap_or(' ');
        }
        Ok(())
    }

    /// These marks occur in labels too, so they start a comment only where a label cannot be.
    fn starts_comment(&self, text: &str, previous: char) -> Result<bool, Flaw> {
        let Some(mark @ ('#' | '/' | ';' | '|')) = text.chars().next() else { return Ok(false) };
        let is_number = text.starts_with("#x") && Number::parse(strip_word(text).0).is_some();
        let is_list = match mark {
            '#' => text[1..].starts_with(['(', '[', '{', '<']),
            _ => mark != '/' && !self.brackets.is_empty(),
        };
        if self.quotes > 0 || is_number || is_list || mark == '/' && !text.starts_with("//") {
            return Ok(false);
        }
        if self.tokens.iter().any(|token| matches!(token, Token::Text(_))) {
            let is_apart = previous == ' ' && (mark == '/' || text.starts_with("# "));
            return Ok(is_apart && self.label.is_empty());
        }
        if text.len() == 1 || matches!(mark, '#' | '/') {
            return Ok(text.len() > 1);
        }
        let words = || text.split([mark, ' ', '\t', ',']).filter(|word| !word.is_empty());
        if !words().all(|word| Number::parse(word).is_some_and(|it| it.is_whole_hex())) {
            return Ok(true);
        }
        let mut before = Vec::new();
        for token in &self.tokens {
            if let Token::Value(value, _) = token {
                value.write(Radix::Hex, &mut before).ok();
            }
        }
        match before.is_empty() {
            // A border, unless it is a line of the RFC's commentary.
            true => Ok(mark == ';' || words().nth(1).is_none()),
            false if is_gutter_of(&before, text) || words().next().is_none() => Ok(true),
            false if previous != ' ' || text[1..].trim_end_matches('|').contains(mark) => {
                Err(Flaw::HexInComment(mark))
            }
            false => Ok(true),
        }
    }

    fn string(&mut self, cursor: &mut Cursor<'a, '_>, previous: char) -> Result<bool, Flaw> {
        let text = cursor.rest;
        // Jetty marks the unread part of a buffer, and puts dots where it leaves bytes out.
        if let Some((inside, _)) = text.strip_prefix("<<<").and_then(|it| it.split_once(">>>"))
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
        let follows_number = matches!(self.tokens.last(), Some(Token::Value(Value::Number(_), _)));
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
                Err(Flaw::Escape(_)) if numeric_escapes(inside) < 2 && !self.tokens.is_empty() => {
                    self.text(inside)
                }
                other => other?,
            }
        } else if cursor.rest.starts_with(':') {
            self.text(inside);
        } else {
            self.quotes += 1;
            let (depth, line) = (self.brackets.len(), cursor.line);
            self.read(&mut Cursor { rest: inside, line, later: &[], base64_from: usize::MAX })?;
            self.brackets.truncate(depth);
            self.quotes -= 1;
        }
        Ok(true)
    }

    /// A terminal has wrapped the string, or a logger has cut it.
    fn unclosed_string(
        &mut self,
        opened: &'a str,
        quote: char,
        cursor: &mut Cursor<'a, '_>,
    ) -> Result<bool, Flaw> {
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
        let whole = cut.ok_or(Flaw::Unclosed)?;
        let last =
            whole.rfind('\\').filter(|&at| whole.len() - at < 4 && !whole[..at].ends_with('\\'));
        self.literal(&whole[..last.unwrap_or(whole.len())])?;
        self.tokens.push(Token::Dots);
        cursor.rest = "";
        Ok(true)
    }

    fn literal(&mut self, text: &str) -> Result<(), Flaw> {
        self.value(Value::String(unescape(text)?));
        self.follows_string = true;
        Ok(())
    }

    /// gdb's `<repeats 14 times>`.
    fn repeat(&mut self, cursor: &mut Cursor<'a, '_>) -> Result<bool, Flaw> {
        let Some(after) = cursor.rest.strip_prefix("<repeats ") else { return Ok(false) };
        let (times, after) = strip_word(after);
        let (Ok(times), Some(after), Some(token @ Token::Value(value, _))) =
            (times.parse::<usize>(), after.strip_prefix(" times>"), self.tokens.last())
        else {
            return Ok(false);
        };
        self.repeated = self.repeated.saturating_add(times.saturating_mul(value.len().max(1)));
        if self.repeated > MAX_REPEATED {
            return Err(Flaw::TooManyRepeats);
        }
        let copies = std::iter::repeat_n(token.clone(), times.saturating_sub(1));
        self.tokens.extend(copies);
        cursor.rest = after;
        Ok(true)
    }

    fn base64(&mut self, cursor: &mut Cursor<'a, '_>) -> bool {
        /// The narrowest line that tools wrap base64 at.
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
        let (mut word, mut last, mut later) = (first.to_owned(), first, cursor.later);
        while let [line, after @ ..] = later
            && rest.is_empty()
            && last.len() >= WRAPPED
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
        self.value(Value::Base64(bytes));
        true
    }

    fn word(&mut self, cursor: &mut Cursor<'a, '_>, previous: char) -> Result<bool, Flaw> {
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
        let chunk = &text[..text
            .find(char::is_whitespace)
            .unwrap_or(text.len())
            .min(text.floor_char_boundary(64))];
        let has_only_escapes = || {
            numbers.is_some()
                && text.split([' ', ',']).all(|it| it.is_empty() || Number::split(it).is_some())
        };
        let starts_literal = chunk.contains('\\')
            && !chunk.contains(['"', '\'', '=', '<'])
            && (word.contains('\\') || !chunk.contains(':'))
            || word.starts_with('\\')
            || text.starts_with("PRI * HTTP");
        let follows_number = matches!(self.tokens.last(), Some(Token::Value(Value::Number(_), _)));
        if starts_literal && !follows_number && numeric_escapes(text) > 1 && !has_only_escapes() {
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
                    numbers.into_iter().for_each(|number| self.value(Value::Number(number)));
                    (cursor.rest, hex.later, hex.base64_from) = ("", &[], 0);
                    return self.read(&mut hex).map(|()| true);
                }
                numbers.into_iter().for_each(|number| self.value(Value::Number(number)));
            }
            // A cast in a list.
            None if is_type_name(word) && (!self.brackets.is_empty() || follows_number) => {}
            _ => self.text(word),
        }
        Ok(true)
    }

    fn time(&self, text: &'a str, previous: char) -> Option<&'a str> {
        if previous == ':'
            || previous == '-'
            || !matches!(text.as_bytes().get(2..5), Some([b':', ..] | [_, _, b'-' | b'/']))
        {
            return None;
        }
        let time = TIME.find(text)?.as_str();
        let after = &text[time.len()..];
        // `10:01:41` alone is hex, and so is `10:01:41:00`.
        let is_hex = after.is_empty() && self.tokens.is_empty() && time.len() == 8
            || after.trim_start_matches([':', '-']).starts_with(|it: char| it.is_ascii_hexdigit());
        (!is_hex).then_some(time)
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

    /// `text` starts with the character that the cursor has just passed.
    fn punctuation(&mut self, text: &'a str, cursor: &mut Cursor<'a, '_>) {
        let character = &text[..text.len() - cursor.rest.len()];
        let is_attached = !cursor.rest.starts_with([' ', '=', '-']);
        match character.chars().next().unwrap_or(' ') {
            '.' | '…' if text.starts_with("..") && !text.starts_with("..]") || character == "…" =>
            {
                cursor.rest = text.trim_start_matches(['.', '…']);
                self.tokens.push(Token::Dots);
            }
            open @ ('(' | '[' | '{' | '<') if open != '<' || is_attached => {
                self.brackets.extend((self.brackets.len() < MAX_DEPTH).then_some(open));
                self.tokens.push(Token::Bracket);
            }
            close @ (')' | ']' | '}' | '>') => {
                let pairs = [('(', ')'), ('[', ']'), ('{', '}'), ('<', '>')];
                if self.brackets.pop_if(|open| pairs.contains(&(*open, close))).is_some() {
                    self.tokens.push(Token::Bracket);
                    self.follows_string = false;
                }
            }
            ',' => {
                // gdb lists the parts of one string with commas.
                let next = cursor.rest.trim_start();
                let is_gdb = self.repeated > 0 || next.starts_with('\'');
                self.follows_string &= is_gdb;
                self.tokens.push(Token::Comma);
            }
            '=' => self.tokens.push(Token::Text(character)),
            ':' if !matches!(self.tokens.last(), Some(Token::Value(..))) => {
                self.tokens.push(Token::Text(character));
            }
            _ => {}
        }
    }

    fn text(&mut self, word: &'a str) {
        (self.label, self.follows_string) = (word, false);
        self.tokens.push(Token::Text(word));
    }

    fn value(&mut self, value: Value<'a>) {
        let (bracket, outer) = self
            .brackets
            .split_last()
            .map_or((None, &[][..]), |(last, outer)| (Some(*last), outer));
        let is_quoted = self.quotes > 0 || !matches!(value, Value::Number(_));
        (self.label, self.follows_string) = ("", false);
        self.tokens.push(Token::Value(
            value,
            Wrapping { bracket, is_nested: outer.contains(&'['), is_quoted },
        ));
    }
}

/// The word that the text starts with, and the rest. A dot, a dash or `@` inside a word is part of it.
fn strip_word(text: &str) -> (&str, &str) {
    let is_plain = |it: char| it.is_alphanumeric() || "_$%".contains(it);
    let mut characters = text.char_indices().peekable();
    while let Some((at, character)) = characters.next() {
        let next = characters.peek().map(|&(_, next)| next);
        let is_part = match character {
            '-' if at == 0 => next.is_some_and(|next| next.is_ascii_digit()),
            '#' | '&' if at == 0 => matches!(next, Some('x' | 'H')),
            '\\' => next.is_some_and(is_plain),
            '.' | '-' | '@' | '#' => at > 0 && next.is_some_and(is_plain),
            _ => is_plain(character),
        };
        if !is_part {
            return text.split_at(at);
        }
    }
    (text, "")
}
