//! Cutting a line into values, which may be bytes, and the text and brackets around them.

mod indexes;
mod marked;
mod strings;
mod words;

use super::dump::is_gutter_of;
use super::error::PasteProblem;
use super::number::{Number, Radix};
use super::value::{Hint, Line, MAX_REPEATED, PastedValue};

const MAX_DEPTH: usize = 32;
#[derive(Clone, Debug)]
pub(super) enum Token<'a> {
    Value(PastedValue<'a>, Wrapping),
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
    /// Which of the paste's opening brackets the innermost is.
    opening: Option<usize>,
    /// How many lists have ended before the value and, if it is quoted, how many listed strings.
    pub(super) ended: usize,
}

impl Wrapping {
    pub(super) fn is_like(self, other: Self) -> bool {
        self.bracket == other.bracket && self.is_quoted == other.is_quoted
    }
}

/// Brackets and comments can span lines, so one lexer reads them all.
#[derive(Default)]
pub(super) struct Lexer<'a> {
    hint: Hint,
    tokens: Vec<Token<'a>>,
    brackets: Vec<char>,
    /// The latest brackets that nothing has closed, in any paragraph, with their numbers.
    unclosed: Vec<(char, usize)>,
    openings: usize,
    ended_lists: usize,
    ended_strings: usize,
    /// The index that the next item has, in a list that shows them.
    next_index: Option<usize>,
    /// How many quotations the text is inside of.
    quotes: usize,
    /// The latest word of text, unless a value has followed it.
    label: &'a str,
    /// Whether the latest value was a string with escapes, which the next string continues.
    follows_string: bool,
    /// The line of a `/*` whose end has not come.
    pub(super) open_comment: Option<usize>,
    pub(super) has_comments: bool,
    /// Whether the line is known to have no text with [marked bytes](Self::marked_bytes).
    lacks_marks: bool,
    /// Whether the line has had a word of text.
    has_text: bool,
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
    /// The same for base64 with escapes, whose words are longer.
    escaped_from: usize,
}

impl<'a> Lexer<'a> {
    pub(super) fn new(hint: Hint) -> Self {
        Self { hint, ..Self::default() }
    }

    pub(super) fn end_paragraph(&mut self) {
        self.brackets.clear();
        (self.follows_string, self.next_index) = (false, None);
    }

    /// Whether a number is in a list whose end has not come.
    pub(super) fn is_unclosed(&self, wrapping: Wrapping) -> bool {
        !wrapping.is_quoted && self.unclosed.iter().any(|&(_, it)| Some(it) == wrapping.opening)
    }

    /// The tokens of the first line, and how many lines they took.
    pub(super) fn line(
        &mut self,
        lines: &[Line<'a>],
    ) -> Result<(Vec<Token<'a>>, usize), PasteProblem> {
        let Line { text, number: line, .. } = lines[0];
        let mut cursor = Cursor {
            rest: text,
            line,
            later: &lines[1..],
            base64_from: usize::MAX,
            escaped_from: usize::MAX,
        };
        self.tokens.clear();
        (self.label, self.quotes, self.has_text, self.lacks_marks) = ("", 0, false, false);
        self.read(&mut cursor)?;
        Ok((std::mem::take(&mut self.tokens), lines.len() - cursor.later.len()))
    }

    fn read(&mut self, cursor: &mut Cursor<'a, '_>) -> Result<(), PasteProblem> {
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
            } else if !(self.marked_bytes(cursor, previous)
                || self.string(cursor, previous)?
                || self.repeat(cursor)?
                || self.incomplete_sequence(cursor)?
                || self.index(cursor)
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
    fn starts_comment(&self, text: &str, previous: char) -> Result<bool, PasteProblem> {
        let Some(mark @ ('#' | '/' | ';' | '|')) = text.chars().next() else { return Ok(false) };
        let is_number = text.starts_with("#x") && Number::parse(strip_word(text).0).is_some();
        let is_list = match mark {
            '#' => text[1..].trim_start_matches("u8").starts_with(['(', '[', '{', '<']),
            _ => mark != '/' && !self.brackets.is_empty(),
        };
        if self.quotes > 0 || is_number || is_list || mark == '/' && !text.starts_with("//") {
            return Ok(false);
        }
        if self.has_text {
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
                Err(PasteProblem::HexInComment(mark))
            }
            false => Ok(true),
        }
    }

    /// gdb's `<repeats 14 times>`.
    fn repeat(&mut self, cursor: &mut Cursor<'a, '_>) -> Result<bool, PasteProblem> {
        let Some(after) = cursor.rest.strip_prefix("<repeats ") else { return Ok(false) };
        let (times, after) = strip_word(after);
        let (Ok(times), Some(after), Some(token @ Token::Value(value, _))) =
            (times.parse::<usize>(), after.strip_prefix(" times>"), self.tokens.last())
        else {
            return Ok(false);
        };
        self.repeated = self.repeated.saturating_add(times.saturating_mul(value.len().max(1)));
        if self.repeated > MAX_REPEATED {
            return Err(PasteProblem::TooManyRepeats);
        }
        let copies = std::iter::repeat_n(token.clone(), times.saturating_sub(1));
        self.tokens.extend(copies);
        cursor.rest = after;
        Ok(true)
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
                // `<<< ` is an arrow.
                if !text.trim_start_matches('<').starts_with(' ') {
                    self.unclosed.drain(..self.unclosed.len().saturating_sub(MAX_DEPTH));
                    self.unclosed.push((open, self.openings));
                    self.openings += 1;
                }
                self.tokens.push(Token::Bracket);
            }
            close @ (')' | ']' | '}' | '>') => {
                let pairs = [('(', ')'), ('[', ']'), ('{', '}'), ('<', '>')];
                let is_pair = |open: char| pairs.contains(&(open, close));
                if let Some(at) = self.unclosed.iter().rposition(|&(open, _)| is_pair(open)) {
                    self.unclosed.remove(at);
                }
                if self.brackets.pop_if(|open| is_pair(*open)).is_some() {
                    // Parentheses are also those of casts.
                    let is_list = close != ')'
                        || matches!(self.tokens[..], [.., Token::Comma, Token::Value(..)]);
                    self.ended_lists += usize::from(is_list);
                    self.tokens.push(Token::Bracket);
                    self.follows_string = false;
                }
            }
            ',' => {
                // gdb lists the parts of one string with commas.
                let next = cursor.rest.trim_start();
                let is_gdb =
                    self.repeated > 0 || next.starts_with('\'') || next.starts_with("<incomplete");
                self.follows_string &= is_gdb;
                self.ended_strings += usize::from(self.quotes == 0 && !self.follows_string);
                self.tokens.push(Token::Comma);
            }
            '=' => self.mark(character),
            ':' if !matches!(self.tokens.last(), Some(Token::Value(..))) => {
                self.mark(character);
            }
            _ => {}
        }
    }

    /// The `:` or `=` of a label, which leaves the word before it as the label's name.
    fn mark(&mut self, mark: &'a str) {
        self.has_text = true;
        self.tokens.push(Token::Text(mark));
    }

    fn text(&mut self, word: &'a str) {
        (self.label, self.follows_string, self.has_text) = (word, false, true);
        self.tokens.push(Token::Text(word));
    }

    fn value(&mut self, value: PastedValue<'a>) {
        let (bracket, outer) = self
            .brackets
            .split_last()
            .map_or((None, &[][..]), |(last, outer)| (Some(*last), outer));
        let is_quoted = self.quotes > 0 || !matches!(value, PastedValue::Number(_));
        (self.label, self.follows_string) = ("", false);
        let wrapping = Wrapping {
            bracket,
            is_nested: outer.contains(&'['),
            is_quoted,
            opening: self.unclosed.last().filter(|it| Some(it.0) == bracket).map(|it| it.1),
            ended: self.ended_lists + if is_quoted { self.ended_strings } else { 0 },
        };
        self.tokens.push(Token::Value(value, wrapping));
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
