//! The events that the proxy never logs, in the shape of those that it does: a draft's blocks, and
//! faults that have no sender.

use crate::event::json::name_and_value;
use crate::event::{self, Decoded, Detail, Object, Offset, Renderer, Violation};
use crate::hpack::Representation;
use crate::hpack::drafts::{Account, Dialect};

pub(super) fn draft_headers(
    renderer: &Renderer,
    block: &Decoded<'_>,
    draft: &Account,
    json: &mut Object<'_>,
) {
    json.word("event", "headers").number("bytes_in", block.bytes.len());
    draft_block(renderer, block, draft, json);
}

pub(super) fn violation(
    renderer: &Renderer,
    violation: &Violation<'_>,
    draft: Option<&Account>,
    json: &mut Object<'_>,
) {
    json.word("event", "violation")
        .word("code", violation.code)
        .text("message", violation.message)
        .optional("section", violation.section, Object::text);
    if let Some(Offset::Block(offset)) = violation.offset {
        json.number("offset", offset).word("offset_in", "block");
    }
    let Some(block) = &violation.block else { return };
    match draft {
        Some(draft) => draft_block(renderer, block, draft, json),
        None => event::json::block(renderer, block, json),
    }
    let first = draft.map_or(Dialect::Rfc7541, |draft| draft.dialect).first_dynamic_index();
    json.objects("table", block.table.iter().zip(first..), |json, (entry, index)| {
        json.number("index", index);
        name_and_value(&renderer.redactor, &entry, json);
        json.number("size", entry.size());
    });
}

fn draft_block(renderer: &Renderer, block: &Decoded<'_>, draft: &Account, json: &mut Object<'_>) {
    let (redactor, with_bytes) = (&renderer.redactor, renderer.detail >= Detail::Hpack);
    json.word("dialect", draft.dialect.to_string());
    json.objects("fields", block.list.iter().enumerate(), |json, (position, field)| {
        name_and_value(redactor, &field, json);
        let source = field.source();
        let (repr, key) = match source.as_ref().map(|source| source.representation) {
            None => ("reference-set", "index"),
            Some(Representation::Indexed) => ("indexed", "index"),
            Some(literal) => (literal.as_str(), "name_index"),
        };
        json.word("repr", repr).optional(key, draft.indexes[position], Object::number);
        if let Some(source) = source.filter(|_| with_bytes) {
            json.number("offset", source.span.start).number("bytes", source.span.len());
        }
    });
    json.optional("truncated", block.list.is_truncated().then_some(true), Object::flag);
    if with_bytes {
        json.word("wire", redactor.hex(block))
            .number("table_used", block.table.size())
            .number("table_max_size", block.table.max_size());
    }
}
