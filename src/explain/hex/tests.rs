//! The forms in which people paste hex.

use proptest::collection::vec;
use proptest::prelude::*;

use super::{Doubt, blocks};
use crate::testing::seeded;

fn read(text: &str) -> Result<Vec<String>, String> {
    let read = blocks(text, Doubt::Refuse).map_err(|error| error.to_string())?;
    Ok(read.iter().map(hex::encode).collect())
}

#[test]
fn pasted_forms_read_as_the_plain_one() {
    for text in [
        "8286840a",
        "  82 86\t84 0A ",
        "82,86, 84,0a,",
        "82:86:84:0a",
        "82-86-84-0A",
        "0x82, 0X86, 0x84, 0xa",
        "0x8286840a",
        r"\x82\x86 \x84\x0A",
        r#""\x82\x86" \
           "\x84\n""#,
        r"b'\x82\x86\x84\n'",
        "\"8286840a\"",
        "82\u{a0}86\u{200b}840a",
        "[0x82, 0x86,\n 0x84, 0x0a]",
        "static const unsigned char pkt1[4] = {\n0x82, 0x86, /* ..\n */ 0x84, 0x0a\n};",
        "let block: [u8; 4] = [0x82, 0x86, 0x84, 0x0a];",
        "# a request\n82 # GET: 00\n// more\n86 // ab\n84 ; index = 4\n0a",
        "```\n8286 840a                               | ....\n```",
        "82    | == Indexed - Add ==\n      |   idx = 2\n8684 0a | face",
        "0000   82 86 84 0a                                       ....",
        "0000   82 86 84 0a",
        "0040  82 86 84\n0043  0a",
        "00000000  82 86 84 0A                                      ....",
        "\t0x0000:  8286 840a                                ....",
        "00000000: 8286 840a ....",
    ] {
        assert_eq!(read(text), Ok(vec!["8286840a".into()]), "{text}");
    }
}

#[test]
fn bits_are_not_taken_for_hex() {
    assert!(read("00000000: 10000010 10000110    ..").unwrap_err().contains("xxd -b"));
    assert_eq!(read("00000000: 10000010 8286840a  ........"), Ok(vec!["100000108286840a".into()]));
}

#[test]
fn what_real_tools_print_reads_as_the_bytes_that_they_were_given() {
    let block = [
        &b"\x82\x86\x84\x41\x0fwww.example.com\x40\x0acustom-key\x0dcustom-header\x00\x01x\x27"[..],
        &[b'a'; 39],
    ];
    let folder = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/data/hex");
    let files: Vec<_> =
        std::fs::read_dir(folder).unwrap().map(|file| file.unwrap().path()).collect();
    assert_eq!(files.len(), 8);
    for file in files {
        let text = std::fs::read_to_string(&file).unwrap();
        assert_eq!(read(&text), Ok(vec![hex::encode(block.concat())]), "{file:?}");
    }
}

#[test]
fn a_gutter_that_looks_like_hex_is_not_data() {
    for text in [
        "00000000: 6361 6665                                cafe",
        "00000000  63 61 66 65                                       |cafe|",
        "0000   63 61 66 65                                       cafe",
        "6361 6665                               | cafe",
    ] {
        assert_eq!(read(text), Ok(vec!["63616665".into()]), "{text}");
    }
    let whole_line = "0000  61 62 20 61 62 20 61 62  20 61 62 20 61 62 20 61  ab ab ab ab ab a";
    assert_eq!(read(whole_line), Ok(vec![hex::encode("ab ab ab ab ab a")]));
}

#[test]
fn a_star_repeats_the_line_before_it() {
    assert_eq!(read("000000 61 62\n*\n000006 63\n000007"), Ok(vec!["61626162616263".into()]));
}

#[test]
fn each_paragraph_is_a_block() {
    assert_eq!(
        read("82\n86\n \n\n# nothing\n\n\"\"\n\n84\n"),
        Ok(["8286", "", "84"].map(Into::into).into())
    );
}

#[test]
fn mistakes_are_named_with_their_line() {
    for (text, message) in [
        ("82\n8g", "line 2: `8g` is not hex"),
        ("828 684", "line 1: `828` has an odd number of hex digits"),
        (r"\x82abc", r"line 1: `\\x82abc` is not hex"),
        ("82 /* 86", "line 1: a quotation or a comment is not closed"),
        ("0000   82 86 84 41 0f 7g", "line 1: `7g` is neither"),
        ("0000   82 8g 84   ...", "line 1: `8g` is neither"),
        ("0000  82 86 84 41  0f", "line 1: `0f` is neither"),
        ("0000: 8286\n0010: 84", "line 2: its offset, 0010, does not follow from the 2 bytes"),
        ("0000000 8682 4184", "line 1: hexdump and od swap each pair of bytes"),
        ("0040 82 86", "line 1: it is ambiguous whether `0040` is an offset or data"),
        ("0040 82 86\n0050 84", "line 1: it is ambiguous whether `0040`"),
        ("0000   82 86\n\n0002   84", "line 3: it is ambiguous whether `0002`"),
        ("00000000 8286 8441", "line 1: it is ambiguous whether `00000000`"),
        ("000000 8682 4184\n000004", "line 1: it is ambiguous whether `000000`"),
        ("82;86;84", "line 1: `;` starts a comment, but only hex follows it"),
        ("0x82; 0x86", "line 1: `;` starts a comment"),
        ("82 | 86 | 84", "line 1: `|` starts a comment"),
    ] {
        assert!(
            read(text).is_err_and(|error| error.starts_with(message)),
            "{text}: {:?}",
            read(text)
        );
    }
}

#[test]
fn an_ambiguity_can_be_settled_either_way() {
    assert_eq!(blocks("0040 82 86", Doubt::Data), Ok(vec![vec![0, 0x40, 0x82, 0x86]]));
    assert_eq!(blocks("0040 82 86", Doubt::Offsets), Ok(vec![vec![0x82, 0x86]]));
}

/// As xxd, Wireshark, `hexdump -C` and the RFC lay bytes out.
fn dumps(bytes: &[u8]) -> [String; 4] {
    let mut dumps = [const { String::new() }; 4];
    for (row, offset) in bytes.chunks(16).zip((0..).step_by(16)) {
        let groups = |size| row.chunks(size).map(hex::encode).collect::<Vec<_>>().join(" ");
        let shown = |&byte: &u8| if (b' '..=b'~').contains(&byte) { byte as char } else { '.' };
        let (words, pairs, gutter) =
            (groups(2), format!("{:47}", groups(1)), String::from_iter(row.iter().map(shown)));
        dumps[0] += &format!("{offset:08x}: {words:39}  {gutter}\n");
        dumps[1] += &format!("{offset:04x}   {pairs}   {gutter}\n");
        dumps[2] += &format!("{offset:08x}  {} {}  |{gutter}|\n", &pairs[..24], &pairs[24..]);
        dumps[3] += &format!("   {words:39} | {gutter}\n");
    }
    dumps
}

proptest! {
    #![proptest_config(seeded(500))]

    #[test]
    fn any_block_reads_back_from_any_dump(
        bytes in vec(prop_oneof![any::<u8>(), prop::sample::select(&b"\0\0ab01 #|/=\"."[..])], 1..50),
    ) {
        for dump in dumps(&bytes) {
            prop_assert_eq!(read(&dump), Ok(vec![hex::encode(&bytes)]), "{}", dump);
        }
    }

    #[test]
    fn any_text_is_read_or_refused(text in r#"(0000|0010|8286|0x|\\x|[0-9a-f]{1,2}| {1,3}|\n|[:|*"'=/#éb\\])*"#) {
        super::fuzz(text.as_bytes());
    }
}
