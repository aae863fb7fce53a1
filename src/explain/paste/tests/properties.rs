//! Generated pastes.

use proptest::collection::vec;
use proptest::prelude::*;

use super::read;
use crate::explain::paste::fuzz;
use crate::testing::seeded;

/// As xxd, Wireshark, `hexdump -C`, the RFC, curl and Netty lay bytes out.
fn dumps(bytes: &[u8]) -> [String; 6] {
    let mut dumps = [const { String::new() }; 6];
    for (row, offset) in bytes.chunks(16).zip((0..).step_by(16)) {
        let groups = |size| row.chunks(size).map(hex::encode).collect::<Vec<_>>().join(" ");
        let shown = |&byte: &u8| if (b' '..=b'~').contains(&byte) { byte as char } else { '.' };
        let (words, pairs, gutter) =
            (groups(2), format!("{:47}", groups(1)), String::from_iter(row.iter().map(shown)));
        dumps[0] += &format!("{offset:08x}: {words:39}  {gutter}\n");
        dumps[1] += &format!("{offset:04x}   {pairs}   {gutter}\n");
        dumps[2] += &format!("{offset:08x}  {} {}  |{gutter}|\n", &pairs[..24], &pairs[24..]);
        dumps[3] += &format!("   {words:39} | {gutter}\n");
        dumps[4] += &format!("{offset:04x}: {pairs} {gutter}\n");
        dumps[5] += &format!("|{offset:08x}| {pairs} |{gutter:16}|\n");
    }
    dumps
}

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn any_block_reads_back_from_any_dump(
        bytes in vec(prop_oneof![any::<u8>(), prop::sample::select(&b"\0\0ab01 #|/=\"."[..])], 1..50),
    ) {
        for dump in dumps(&bytes) {
            prop_assert_eq!(read(&dump), Ok(vec![hex::encode(&bytes)]), "{}", dump);
        }
    }

    #[test]
    fn any_block_reads_back_from_any_literal(mut bytes in vec(any::<u8>(), 1..50)) {
        // No radix but the right one has a number for this byte.
        bytes.insert(0, 0xbe);
        let signed: Vec<_> = bytes.iter().map(|&byte| byte.cast_signed()).collect();
        for text in [
            format!("block: {bytes:?}"),
            format!("{signed:?}"),
            format!("{bytes:x?}"),
            format!("vec!{bytes:#04x?}"),
            format!("read(3, b\"{}\", 50)", bytes.escape_ascii()),
        ] {
            prop_assert_eq!(read(&text), Ok(vec![hex::encode(&bytes)]), "{}", text);
        }
    }

    #[test]
    fn any_text_is_read_or_refused(text in r#"(0000|0010|8286|0x|\\x|[0-9a-f]{1,2}| {1,3}|\n|\.\.\.|<<|len |goZB|\[0x82\]|<86>|\^A|%82|truncated|[-:|*"'=/#éb\\\[\](),;>“…])*"#) {
        fuzz(text.as_bytes());
    }
}
