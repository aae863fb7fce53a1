//! The same header lists, encoded without either table.
//!
//! This is the control in an experiment. If a peer treats it differently from the original, the
//! cause is the encoding. If it refuses both, the cause is the fields themselves.

use super::{BlockItem, FieldSpec, FrameLayout, Scenario, disassemble_all};
use crate::hpack::{DEFAULT_TABLE_SIZE, Representation};
use crate::lab::Url;

/// Longer strings are never Huffman-coded here, so that both forms meet the same size limits.
const MAX_CODED_LEN: usize = 512;

/// The plain form, then the same with Huffman coding. A bug at one string length can affect one of
/// them, but not both.
pub(in crate::lab) fn plain_encodings(scenario: &Scenario, url: &Url) -> Vec<Scenario> {
    let Some(plain) = plain_encoding(scenario, url) else { return Vec::new() };
    let mut coded = plain.clone();
    for item in coded.items_mut() {
        if let BlockItem::Field(field) = item {
            field.huffman_name = field.name.len() <= MAX_CODED_LEN;
            field.huffman_value = field.value.len() <= MAX_CODED_LEN;
        }
    }
    vec![plain, coded]
}

/// Spells out every field, in the fewest frames. `None` if a block cannot be decoded.
pub(in crate::lab) fn plain_encoding(scenario: &Scenario, url: &Url) -> Option<Scenario> {
    let mut plain = disassemble_all(scenario.clone(), url)?;
    for block in plain.steps.iter_mut().filter_map(|step| step.block_mut()) {
        let fields = block.items.iter().filter(|item| !matches!(item, BlockItem::SizeUpdate(_)));
        let spelled_out = fields.map(|item| {
            let FieldSpec { name, value, .. } = item.field()?.clone();
            let field = FieldSpec::plain(name, value, Representation::WithoutIndexing);
            Some(BlockItem::Field(field.with_index(0)))
        });
        block.items = spelled_out.collect::<Option<_>>()?;
        block.framing = FrameLayout::default();
    }
    plain.table_size = Some(DEFAULT_TABLE_SIZE);
    Some(plain)
}
