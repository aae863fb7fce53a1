//! Values with `${variables}` in them.

use super::cookies::join;
use super::names::FieldName;
use super::variable::{Sources, Variable};
use crate::hpack::Field;
use crate::message::Name;

#[derive(Clone, Debug, Default)]
pub(crate) struct Template {
    pub(crate) pieces: Vec<TemplatePart>,
    pub(crate) is_secret: bool,
    /// The result is a regex's replacement, in which a variable's `$` must not name a group.
    pub(crate) is_replacement: bool,
    /// It is written to a field that it also reads, as in `via = "${header.via}, 2 edge"`.
    pub(crate) extends_field: bool,
}

#[derive(Clone, Debug)]
pub(crate) enum TemplatePart {
    Text(String),
    Variable {
        variable: Variable,
        /// Where the stream's state holds the value, if it is used after the request has passed.
        slot: Option<usize>,
    },
}

/// A template's value for one list.
#[derive(Default)]
pub(super) struct Rendered {
    bytes: Vec<u8>,
    /// Its variables gave it nothing to use.
    pub(super) is_missing: bool,
    pub(super) is_secret: bool,
    /// Another reading of the message would have given another value.
    pub(super) is_uncertain: bool,
}

impl Rendered {
    pub(super) fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    #[inline]
    pub(super) fn field<'a>(&'a self, name: &'a FieldName) -> Option<Field<'a>> {
        let field = name.field(self.bytes.trim_ascii());
        (!self.is_missing).then(|| secret_if(self.is_secret, field))
    }
}

impl Template {
    /// The value, if it is the same for every list.
    pub(crate) fn constant(&self) -> Option<&str> {
        match &self.pieces[..] {
            [] => Some(""),
            [TemplatePart::Text(text)] => Some(text),
            _ => None,
        }
    }

    pub(crate) fn variables(&self) -> impl Iterator<Item = &Variable> {
        self.pieces.iter().filter_map(|piece| match piece {
            TemplatePart::Variable { variable, .. } => Some(variable),
            TemplatePart::Text(_) => None,
        })
    }

    /// Makes a value to write. It is missing if there are variables, and none of them has a value.
    pub(super) fn render(&self, from: &mut Sources<'_>, out: &mut Rendered) {
        out.bytes.clear();
        (out.is_secret, out.is_uncertain) = (self.is_secret, false);
        let (mut has_variable, mut has_value, mut lost_separator) = (false, false, false);
        // The separator after an empty list item, which is left out with it.
        let mut skipped: Option<char> = None;
        for (position, piece) in self.pieces.iter().enumerate() {
            let (variable, slot) = match piece {
                TemplatePart::Variable { variable, slot } => (variable, *slot),
                TemplatePart::Text(text) => {
                    let rest = skipped.take().and_then(|mark| text.trim_start().strip_prefix(mark));
                    out.bytes.extend_from_slice(rest.map_or(&**text, str::trim_start).as_bytes());
                    lost_separator |= rest.is_some();
                    continue;
                }
            };
            let start = out.bytes.len();
            let copies = variable.append(slot, from, &mut out.bytes);
            (has_variable, skipped) = (true, None);
            has_value |= copies.count > 0;
            out.is_secret |= copies.is_secret;
            out.is_uncertain |= copies.count > 1 || copies.differ;
            if self.is_replacement {
                escape_dollars(&mut out.bytes, start);
            } else if out.bytes.len() == start
                && let Some(separator) = self.separator_of(variable)
            {
                let before = out.bytes.trim_ascii_end();
                let opens_item =
                    |&last: &u8| last == separator || (last, separator) == (b'?', b'&');
                if before.last().is_none_or(opens_item) {
                    skipped = Some(separator.into());
                    if position + 1 == self.pieces.len() && !before.is_empty() {
                        out.bytes.truncate(before.len() - 1);
                        lost_separator = true;
                    }
                }
            }
        }
        // What is appended to an absent field is still written.
        has_value |= self.extends_field && lost_separator && !out.bytes.is_empty();
        out.is_missing = has_variable && !has_value;
    }

    /// Makes a value to compare with. It is missing if any variable is empty, so that two absent
    /// fields are never equal. Equal copies count as one.
    pub(super) fn render_operand(&self, from: &mut Sources<'_>, out: &mut Rendered) {
        out.bytes.clear();
        (out.is_missing, out.is_uncertain) = (false, false);
        for piece in &self.pieces {
            match piece {
                TemplatePart::Text(text) => out.bytes.extend_from_slice(text.as_bytes()),
                TemplatePart::Variable { variable, slot } => {
                    let start = out.bytes.len();
                    let copies = variable.append(*slot, from, &mut out.bytes);
                    out.bytes.truncate(start + copies.first_len);
                    out.is_missing |= copies.first_len == 0;
                    out.is_uncertain |= copies.differ;
                }
            }
        }
    }

    /// The separator of the list that this variable may be an item of.
    fn separator_of(&self, variable: &Variable) -> Option<u8> {
        match variable {
            Variable::Query => Some(b'&'),
            Variable::Field(_, name) if name.known() == Name::Cookie => Some(b';'),
            Variable::Field(..) => Some(b','),
            _ => self.extends_field.then_some(b','),
        }
    }
}

/// What comes from a secret stays out of every table and log.
#[inline]
pub(super) fn secret_if(is_secret: bool, field: Field<'_>) -> Field<'_> {
    if is_secret { field.never_indexed().secret() } else { field }
}

fn escape_dollars(bytes: &mut Vec<u8>, start: usize) {
    if bytes[start..].contains(&b'$') {
        let value = bytes.split_off(start);
        join(value.split(|&byte| byte == b'$'), b"$$", bytes);
    }
}
