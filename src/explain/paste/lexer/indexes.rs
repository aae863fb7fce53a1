//! The indexes that PHP and debuggers print before the items of a list.

use super::strip_word;
use super::{Cursor, Lexer};
use crate::explain::paste::number::Number;

/// `0 => 130`, `[0] => 130`, `0 = -126` or `0: 130`.
struct IndexedItem<'a> {
    index: usize,
    mark: &'static str,
    /// The rest of the line from the byte on, and from the next item on.
    value: &'a str,
    next: &'a str,
}

impl<'a> Lexer<'a> {
    /// Skips an index, if the cursor is at one. Only indexes that count up are told from labels.
    pub(super) fn index(&mut self, cursor: &mut Cursor<'a, '_>) -> bool {
        let is_bracketed = !self.brackets.is_empty();
        let Some(item) =
            IndexedItem::parse(cursor.rest).filter(|it| is_bracketed || it.mark != ":")
        else {
            return false;
        };
        if self.next_index != Some(item.index) {
            let next = match (item.next, cursor.later) {
                ("", [line, ..]) => line.text,
                (next, _) => next,
            };
            let is_followed =
                IndexedItem::parse(next).is_some_and(|next| next.index == item.index + 1);
            if item.index > 1 || !(is_followed || is_bracketed && item.mark == "=>") {
                return false;
            }
            self.ended_lists += 1;
        }
        (self.next_index, cursor.rest) = (Some(item.index + 1), item.value);
        true
    }
}

impl<'a> IndexedItem<'a> {
    fn parse(text: &'a str) -> Option<Self> {
        let inside = text.strip_prefix('[');
        let start = inside.unwrap_or(text);
        let (digits, rest) = start.split_at(start.bytes().take_while(u8::is_ascii_digit).count());
        let index: u16 =
            digits.parse().ok().filter(|_| digits == "0" || !digits.starts_with('0'))?;
        let rest = if inside.is_some() { rest.strip_prefix(']')? } else { rest }.trim_start();
        let (mark, value) = ["=>", "->", "=", ":"]
            .into_iter()
            .find_map(|mark| Some((mark, rest.strip_prefix(mark)?.trim_start())))?;
        let (word, after) = strip_word(value);
        let after = after.trim_start();
        // PHP's var_dump puts the value on the next line.
        let is_byte = value.is_empty() && mark == "=>"
            || Number::parse(word).is_some_and(|number| number.len() == 1)
                && (after.is_empty() || after.starts_with([',', ';', ')', ']', '}', '[']));
        let next = after.trim_start_matches([',', ';', ' ']);
        is_byte.then_some(Self { index: index.into(), mark, value, next })
    }
}
