//! The explanation of a block.

use proptest::collection::vec;
use proptest::prelude::*;

use super::blocks::Sequence;
use super::{Item, ItemSink, Printer};
use crate::event::{Detail, Format, Redactor, Renderer};
use crate::hpack::drafts::Dialect;
use crate::testing::seeded;

/// The second column of an explanation.
fn explained_bytes(dialect: Dialect, block: &[u8]) -> String {
    let (format, detail, redactor) = (Format::Text, Detail::Hpack, Redactor::showing_all());
    let mut printer = Printer::new(Renderer { format, detail, colour: false, redactor });
    let mut text = Vec::new();
    let mut visit = |item: Item<'_>| printer.print(item, &mut text);
    Sequence::new(dialect, Some(100)).block("block", block, &mut ItemSink::new(&mut visit));
    let text = String::from_utf8(text).unwrap();
    let rows = text.lines().take_while(|line| !line.starts_with("  table: "));
    let rows =
        rows.filter(|row| row.get(..8).is_some_and(|it| it.trim_start().parse::<u8>().is_ok()));
    let columns = rows.filter_map(|row| row.get(10..)?.split("  ").next());
    columns.filter(|&bytes| bytes != "(end of block)").flat_map(|bytes| bytes.split(' ')).collect()
}

proptest! {
    #![proptest_config(seeded(400))]

    #[test]
    fn each_byte_of_any_block_is_shown_once(
        block in vec(prop_oneof![0..4u8, 0x40..0x44u8, 0x80..0x85u8, any::<u8>()], 0..40),
    ) {
        for dialect in [Dialect::Rfc7541, Dialect::Draft06, Dialect::Draft20131016] {
            prop_assert_eq!(explained_bytes(dialect, &block), hex::encode(&block));
        }
    }

}
