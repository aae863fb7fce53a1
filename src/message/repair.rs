//! Mending the faults that real servers have in their responses, and that clients tolerate.

use std::collections::HashSet;

use super::{Flaw, Validation, check_field, trim_blanks};
use crate::hpack::{Field, HeaderList};

/// Copies `list` without the blanks around its values and without its connection-specific fields
/// (RFC 9113 §8.2.1, §8.2.2), as far as `validation` does not allow them.
pub(crate) fn repair(list: &HeaderList, validation: Validation, out: &mut HeaderList) {
    // RFC 9110 §7.6.1: `connection` names further fields that are for this hop alone.
    let named: HashSet<_> = (list.iter())
        .filter(|field| field.name() == b"connection" && !validation.allow_connection_fields)
        .flat_map(|field| field.value().split(|&byte| byte == b','))
        .map(|name| trim_blanks(name).to_ascii_lowercase())
        .collect();
    out.clear();
    for field in list {
        let is_pseudo = field.name().starts_with(b":");
        let trimmed = trim_blanks(field.value());
        let must_trim = trimmed != field.value() && (is_pseudo || !validation.allow_blanks);
        let field = if must_trim { field.with_value(trimmed) } else { field };
        if is_pseudo || !is_hop_by_hop(&field, validation) && !named.contains(field.name()) {
            out.push(field);
        }
    }
}

fn is_hop_by_hop(field: &Field<'_>, validation: Validation) -> bool {
    matches!(check_field(field, validation), Err(Flaw::ConnectionField | Flaw::BadTe))
}
