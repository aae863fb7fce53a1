//! Generated pastes.

use proptest::collection::vec;
use proptest::prelude::*;

use super::{paste, read};
use crate::explain::paste::{Hint, PastePart, fuzz};
use crate::hpack::{Encoder, EncoderOptions, Field, Huffman};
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

/// As strace, protobuf, Lua, OCaml and Haskell escape bytes.
fn strings(bytes: &[u8]) -> [String; 5] {
    const NAMES: &str = "NUL SOH STX ETX EOT ENQ ACK a b t n v f r SO\\& SI DLE DC1 DC2 DC3 DC4 \
                         NAK SYN ETB CAN EM SUB ESC FS GS RS US";
    let mut strings = [const { String::new() }; 5];
    for (at, &byte) in bytes.iter().enumerate() {
        if (b' '..=b'~').contains(&byte) {
            strings.iter_mut().for_each(|it| *it += &byte.escape_ascii().to_string());
            continue;
        }
        let next = bytes.get(at + 1).copied().unwrap_or(0);
        let width = |needs_padding| if needs_padding { 3 } else { 1 };
        strings[0] += &format!("\\{byte:00$o}", width(matches!(next, b'0'..=b'7')));
        strings[1] += &format!("\\{byte:03o}");
        strings[2] += &format!("\\{byte:00$}", width(next.is_ascii_digit()));
        strings[3] += &format!("\\{byte:03}");
        strings[4] += &match NAMES.split_whitespace().nth(byte.into()) {
            Some(name) => format!("\\{name}"),
            None => format!("\\{byte}{}", if next.is_ascii_digit() { "\\&" } else { "" }),
        };
    }
    strings.map(|string| format!("\"{string}\""))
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
    fn a_request_reads_back_from_octal_and_decimal_escapes(
        path in "/[a-z0-9/]{0,30}",
        huffman in prop::sample::select(&[Huffman::Always, Huffman::Never][..]),
        stream in 0..60_u8,
    ) {
        let (mut block, options) = (Vec::new(), EncoderOptions { huffman, ..Default::default() });
        let fields = [Field::new(":method", "GET"), Field::new(":path", &path)];
        Encoder::with_options(options).encode(fields, &mut block);
        let frame = [&[0, 0, block.len() as u8, 1, 5, 0, 0, 0, 2 * stream + 1][..], &block].concat();
        for text in strings(&block) {
            prop_assert_eq!(read(&text), Ok(vec![hex::encode(&block)]), "{}", text);
        }
        for text in strings(&frame) {
            let parts = paste(&text, Hint::None).map(|paste| paste.parts);
            prop_assert_eq!(parts, Ok(vec![PastePart::Frames(frame.clone())]), "{}", text);
        }
    }

    #[test]
    fn any_text_is_read_or_refused(text in r#"(0000|0010|8286|0x|\\x|[0-9a-f]{1,2}| {1,3}|\n|\.\.\.|<<|len |goZB|\[0x82\]|<86>|\^A|%82|truncated|[-:|*"'=/#éb\\\[\](),;>“…])*"#) {
        fuzz(text.as_bytes());
    }
}
