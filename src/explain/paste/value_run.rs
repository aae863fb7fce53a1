//! Choosing, among the tokens of a line, the runs of values that are the bytes.

use super::error::PasteProblem;
use super::lexer::{Token, Wrapping};
use super::number::{Number, Radix, is_mistyped_hex};
use super::sniff::{is_plausible, starts_stream};
use super::string::PastedString;
use super::value::PastedValue;

/// So many bytes in a row are no part of a label.
const SUBSTANTIAL: usize = 8;

/// Values with only punctuation between them.
pub(super) struct ValueRun<'a> {
    pub(super) values: Vec<PastedValue<'a>>,
    /// That of its first value, and of its last.
    pub(super) wrapping: Wrapping,
    pub(super) last_wrapping: Wrapping,
    /// The positions of its first and last token.
    first: usize,
    last: usize,
    pub(super) follows_dots: bool,
    pub(super) precedes_dots: bool,
}

/// What a line holds.
pub(super) struct LexedLine<'a> {
    pub(super) runs: Vec<ValueRun<'a>>,
    /// Whether there is text before the bytes, or in place of them.
    pub(super) has_label: bool,
    /// Whether there is text after the bytes.
    pub(super) has_trailer: bool,
    /// Whether some of that text could be bytes too.
    pub(super) has_rival: bool,
}

/// `is_alone` says that the paste has no other line, so that its bytes must be in this one.
pub(super) fn find<'a>(
    tokens: &[Token<'a>],
    is_alone: bool,
) -> Result<LexedLine<'a>, PasteProblem> {
    let mut runs = runs(tokens);
    let is_text = |token: &Token<'_>| matches!(token, Token::Text(_));
    let has_text = tokens.iter().any(is_text);
    let is_hex = |run: &ValueRun<'_>| run.numbers().all(|number| number.is_whole_hex());
    if !has_text && (runs.len() <= 1 || runs.iter().all(is_hex)) {
        return Ok(LexedLine { runs, has_label: false, has_trailer: false, has_rival: false });
    }
    check_typing(tokens, &runs)?;
    runs.iter_mut().for_each(|run| run.drop_label(tokens));

    let score = |run: &ValueRun<'_>| run.len() * if run.is_plausible() { 4 } else { 1 };
    let likely = runs.iter().filter(|run| !has_text || run.is_likely(tokens, is_alone));
    let best = likely
        .max_by_key(|run| (run.is_certain(), !run.follows_dots, score(run)))
        .map(|run| run.first);
    let mut follows_chosen = false;
    let (runs, others): (Vec<_>, Vec<_>) = runs.into_iter().partition(|run| {
        let is_tail = follows_chosen && run.follows_dots;
        follows_chosen = Some(run.first) == best || run.is_certain() || is_tail;
        follows_chosen
    });
    let (Some(first), Some(last)) = (runs.first(), runs.last()) else {
        let words = tokens.iter().filter_map(text);
        return match words.filter(|word| word.len() >= SUBSTANTIAL).find(|it| is_mistyped_hex(it)) {
            Some(word) => Err(PasteProblem::NotHex(word.into())),
            None => Ok(LexedLine { runs, has_label: true, has_trailer: false, has_rival: false }),
        };
    };
    let is_other = |token: &Token<'_>| matches!(token, Token::Text(_) | Token::Value(..));
    Ok(LexedLine {
        has_label: tokens[..first.first].iter().any(is_other),
        has_trailer: tokens[last.last + 1..].iter().any(is_other),
        has_rival: others.iter().any(|run| run.is_rival_of(first, tokens)),
        runs,
    })
}

fn runs<'a>(tokens: &[Token<'a>]) -> Vec<ValueRun<'a>> {
    let mut runs: Vec<ValueRun<'a>> = Vec::new();
    let mut previous = None;
    for (at, token) in tokens.iter().enumerate() {
        let Token::Value(value, wrapping) = token else { continue };
        let gap = &tokens[runs.last().map_or(0, |run| run.last + 1)..at];
        let is_alike = previous.is_none_or(|it: Wrapping| it.is_quoted == wrapping.is_quoted);
        match (runs.last_mut(), previous.replace(*wrapping)) {
            (Some(run), Some(previous)) if joins(previous, gap, *wrapping) => {
                run.values.push(value.clone());
                (run.last, run.last_wrapping) = (at, *wrapping);
            }
            _ => runs.push(ValueRun {
                values: vec![value.clone()],
                wrapping: *wrapping,
                last_wrapping: *wrapping,
                first: at,
                last: at,
                follows_dots: is_alike
                    && !gap.iter().any(|it| text(it).is_some())
                    && gap.iter().any(is_dots),
                precedes_dots: false,
            }),
        }
    }
    for run in &mut runs {
        let next =
            tokens[run.last + 1..].iter().find(|it| !matches!(it, Token::Comma | Token::Bracket));
        run.precedes_dots = next.is_some_and(is_dots);
    }
    runs
}

/// Whether two values, with these tokens between them, are items of one list.
fn joins(before: Wrapping, gap: &[Token<'_>], after: Wrapping) -> bool {
    if gap.iter().any(|token| matches!(token, Token::Text(_) | Token::Dots)) {
        return false;
    }
    let has_comma = gap.iter().any(|token| matches!(token, Token::Comma));
    let is_listed = |it: Wrapping| it.is_nested || it.bracket == Some('[');
    if gap.iter().any(|token| matches!(token, Token::Bracket)) {
        let is_alike = before.is_like(after);
        return has_comma
            && (is_alike
                || is_listed(before) && is_listed(after) && (before.is_nested || after.is_nested));
    }
    // The arguments of a call are of several kinds, and only one is the bytes.
    before.is_quoted == after.is_quoted || matches!(after.bracket, Some('[' | '{' | '<'))
}

/// A word among the bytes is a mistake, and must not be taken for a label.
fn check_typing(tokens: &[Token<'_>], runs: &[ValueRun<'_>]) -> Result<(), PasteProblem> {
    let is_word = |word: &str| word.bytes().all(|letter| letter.is_ascii_alphabetic());
    let is_typo = |(at, token): (usize, &Token<'_>)| {
        let is_label = at == 0 && tokens.len() > 1;
        text(token).map(|word| is_mistyped_hex(word) && !(is_label && is_word(word)))
    };
    let has_only_typos = tokens.iter().enumerate().filter_map(is_typo).all(|is_typo| is_typo);
    if let Some(word) = tokens.iter().find_map(text).filter(|_| has_only_typos) {
        return Err(PasteProblem::NotHex(word.into()));
    }
    let is_item = |token: &&Token<'_>| !matches!(token, Token::Comma);
    for (position, run) in runs.iter().enumerate().filter(|(_, run)| run.values.len() > 1) {
        let before = tokens[..run.first].iter().rev().find(is_item).and_then(text);
        let mut following = tokens[run.last + 1..].iter().filter(is_item);
        let after = following.next().and_then(text);
        let is_interrupted = matches!(following.next(), Some(Token::Value(..)))
            && runs
                .get(position + 1)
                .is_some_and(|next| next.values.len() > 1 || run.wrapping.bracket.is_some())
            && !run.wrapping.is_quoted;
        let typo =
            [before, after].into_iter().flatten().find(|it| is_mistyped_hex(it) && !is_word(it));
        if let Some(word) = typo.or(after.filter(|_| is_interrupted)) {
            return Err(PasteProblem::NotHex(word.into()));
        }
    }
    Ok(())
}

impl<'a> ValueRun<'a> {
    fn numbers(&self) -> impl Iterator<Item = Number<'a>> {
        self.values.iter().filter_map(PastedValue::number)
    }

    fn len(&self) -> usize {
        self.values.iter().map(PastedValue::len).sum()
    }

    fn is_plausible(&self) -> bool {
        let numbers: Vec<_> = self.numbers().collect();
        let radixes = Radix::candidates(&numbers, self.wrapping.bracket.is_some());
        radixes.into_iter().flatten().any(|radix| {
            let mut bytes = Vec::new();
            self.values.iter().all(|it| it.write(radix, &mut bytes).is_ok()) && is_plausible(&bytes)
        })
    }

    /// Whether it is bytes even in a log whose bytes are otherwise in dumps.
    pub(super) fn is_convincing(&self) -> bool {
        self.len() >= SUBSTANTIAL && !self.is_address() && self.is_plausible()
    }

    /// Whether it could be bytes as well as the run that was chosen.
    fn is_rival_of(&self, chosen: &Self, tokens: &[Token<'_>]) -> bool {
        let is_alike = self.wrapping.is_like(chosen.wrapping);
        let is_adjacent = || {
            let between = self.last.min(chosen.last)..self.first.max(chosen.first);
            tokens[between].iter().all(|token| text(token).is_none())
        };
        // Many lengths and short words decode by chance.
        let is_incidental = match self.values[..] {
            [PastedValue::Number(it)] if it.digits.len() < 4 => !(is_alike && is_adjacent()),
            [PastedValue::Number(it)] if it.digits.len() < 6 => it.is_decimal() && !is_alike,
            _ => self.len() == 0,
        };
        !self.is_address() && (self.len() >= SUBSTANTIAL || !is_incidental && self.is_plausible())
    }

    /// Dots can cut a byte in half.
    pub(super) fn drop_half_bytes(&mut self) {
        let halves = self.numbers().filter(|number| !number.is_whole_hex()).count();
        let is_hex = halves == 1 && self.wrapping.bracket != Some('[');
        match &mut self.values[..] {
            [.., PastedValue::Number(last)]
                if is_hex && self.precedes_dots && !last.is_whole_hex() =>
            {
                last.digits = &last.digits[..last.digits.len() - 1];
            }
            [PastedValue::Number(first), ..]
                if is_hex && self.follows_dots && !first.is_whole_hex() =>
            {
                first.digits = &first.digits[1..];
            }
            _ => {}
        }
        self.values.retain(|value| value.number().is_none_or(|it| !it.digits.is_empty()));
    }

    fn is_address(&self) -> bool {
        matches!(self.values[..], [PastedValue::Number(it)] if it.radix.is_some() && it.digits.len() <= 16)
    }

    /// Whether it is arguments with a pointer among them, as in `read(5, 0x7ffc36249c90, 8192)`.
    fn is_call(&self) -> bool {
        self.wrapping.bracket == Some('(')
            && self.numbers().any(|number| number.radix.is_some() && number.digits.len() > 6)
            && self.numbers().any(|number| number.is_decimal())
    }

    /// Whether it can be nothing but bytes, even if the line has a longer run.
    fn is_certain(&self) -> bool {
        let is_binary = |value: &PastedValue<'_>| match value {
            PastedValue::String(PastedString { bytes, .. }) => {
                let is_text = |byte: &u8| byte.is_ascii_graphic() || byte.is_ascii_whitespace();
                !bytes.iter().all(is_text) || starts_stream(bytes) || bytes.ends_with(b"\r\n")
            }
            _ => false,
        };
        self.values.iter().any(is_binary)
            || self.values.len() >= 3 && matches!(self.wrapping.bracket, Some('[' | '{' | '<'))
    }

    /// Whether it is bytes, and not a number in a sentence.
    fn is_likely(&self, tokens: &[Token<'_>], is_alone: bool) -> bool {
        let (len, after) = (self.len(), &tokens[self.last + 1..]);
        let is_last = self.precedes_dots
            || after.iter().all(|it| matches!(it, Token::Bracket | Token::Comma));
        let is_introduced = match self.first.checked_sub(1).map(|at| &tokens[at]) {
            _ if self.wrapping.is_quoted => true,
            Some(Token::Bracket) => self.wrapping.bracket != Some('(') || self.values.len() > 1,
            Some(Token::Text(mark)) => {
                [":", "="].contains(mark) || self.wrapping.bracket == Some('<')
            }
            _ => false,
        };
        let is_open_list = self.wrapping.bracket.is_some() && matches!(after, [Token::Comma]);
        let has_letter = self.numbers().any(|number| !number.is_decimal());
        match self.values[..] {
            _ if self.is_certain() => true,
            _ if self.is_call() => false,
            [PastedValue::String(_), ..] => is_alone,
            [PastedValue::Base64(_)] => is_last || len >= SUBSTANTIAL,
            _ if self.is_address() && len >= 4 => is_alone && is_last,
            _ if self.values.len() >= 6 || len >= SUBSTANTIAL && has_letter => true,
            _ if is_introduced && is_last => {
                is_alone || is_open_list || has_letter || self.is_plausible()
            }
            _ => {
                (len >= 3 && (is_last || has_letter || is_introduced)
                    || is_alone && is_last && len > 1)
                    && self.is_plausible()
            }
        }
    }

    /// In `stream 1 8286` and `should be 8286`, the first value is the end of the label.
    fn drop_label(&mut self, tokens: &[Token<'_>]) {
        let follows_text = self.first > 0
            && text(&tokens[self.first - 1]).is_some_and(|it| ![":", "="].contains(&it));
        let is_set_apart = matches!(tokens.get(self.first + 1), Some(Token::Value(..)));
        if let [PastedValue::Number(first), PastedValue::Number(second), ..] = self.values[..]
            && follows_text
            && is_set_apart
            && self.wrapping.bracket.is_none()
            && first.digits.len() != second.digits.len()
            && (first.digits.len() < second.digits.len() || !first.is_whole_hex())
            && self.numbers().skip(1).all(|number| number.is_whole_hex())
        {
            self.values.remove(0);
            self.first += 1;
        }
    }
}

fn text<'a>(token: &Token<'a>) -> Option<&'a str> {
    if let Token::Text(word) = token { Some(word) } else { None }
}

fn is_dots(token: &Token<'_>) -> bool {
    matches!(token, Token::Dots)
}
