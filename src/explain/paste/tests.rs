//! The forms in which people paste bytes.

use proptest::collection::vec;
use proptest::prelude::*;

use super::{Expect, Hint, Paste, PastePart};
use crate::testing::seeded;

fn paste(text: &str, hint: Hint) -> Result<Paste, String> {
    super::read(text, hint, Expect::Anything).map_err(|error| error.to_string())
}

/// The hex of each block, with dots after one that is cut off.
fn blocks(text: &str, hint: Hint) -> Result<Vec<String>, String> {
    let paste = super::read(text, hint, Expect::Blocks).map_err(|error| error.to_string())?;
    let hex = |part: &PastePart| match part {
        PastePart::Block(block) => {
            hex::encode(&block.bytes) + if block.is_cut { "..." } else { "" }
        }
        other => panic!("{other:?}"),
    };
    Ok(paste.parts.iter().map(hex).collect())
}

fn read(text: &str) -> Result<Vec<String>, String> {
    blocks(text, Hint::None)
}

/// Reports every text that is misread, and not only the first.
#[track_caller]
fn assert_all_read_as(texts: &[&str], expected: &[&str]) {
    let is_misread = |text: &&&str| read(text).map_or(true, |read| read != expected);
    let misread =
        texts.iter().filter(is_misread).map(|text| format!("{text} -> {:?}\n", read(text)));
    let misread = String::from_iter(misread);
    assert!(misread.is_empty(), "{misread}");
}

#[test]
fn lists_are_read_in_any_language() {
    let lists = [
        "[130, 134, 65, 1, 104]",
        "[-126, -122, 65, 1, 104]",
        "[130 134 65 1 104]",
        "130,134,65,1,104",
        "130 134 065 001 104",
        "202 206 101 001 150",
        "[82, 86, 41, 1, 68]",
        "(5) [130, 134, 65, 1, 104]",
        "Uint8Array(5) [\n  130, 134,\n  65, 1, 104\n]",
        "[5]uint8{0x82, 0x86, 0x41, 0x1, 0x68}",
        "decode([16]byte{0x82, 0x86, 65, 1, 'h'}, 5)",
        "new byte[] {(byte) 0x82, (byte)0x86, 0x41, 1, 104};",
        "byte[] b = new byte[5] { 130,\n 134, 65, 1, 104 };",
        "byteArrayOf(0x82.toByte(), -0x7a, 0x41, 0x01, 0x68)",
        "vec![130u8, 134, 65, 1, 104]",
        "&[0x82_u8, 0x86 as u8, 0x41, 0x01, b'h'][..]",
        "[\n    0x82,\n    0x86,\n    0x41,\n    0x1,\n    0x68,\n]",
        "[|130uy; 134uy; 65uy; 1uy; 104uy|]",
        "Data([0x82, 0x86, 0x41, 0x01, 0x68])",
        "{length = 5, bytes = 0x82864101 68}",
        "<82864101 68>",
        "#(130 134 65 1 104)",
        "{error,{bad_block,<<130,134,65,1,\"h\">>}}",
        "[<<130,134>>,65,[1,<<\"h\">>]]",
        "<<0x82, 0x86, 0x41, 0x01, 0x68>>",
        "{\"type\":\"Buffer\",\"data\":[130,134,65,1,104]}",
        "['0x82', '0x86', '0x41', '0x1', '0x68']",
        r#"{"0":130,"1":134,"2":65,"3":1,"4":104}"#,
        r"std::vector of length 5 = {130 '\202', 134 '\206', 65 'A', 1 '\001', 104 'h'}",
        "82h 86h 41h 01h 68h",
        "%82%86%41%01%68",
        "10000010 10000110 01000001 00000001 01101000",
        "0b10000010, 0o206, 0x41, 0x01, 0x68",
    ];
    assert_all_read_as(&lists, &["8286410168"]);
}

#[test]
fn strings_are_read_with_their_escapes() {
    let strings = [
        r#""\202\206A\1h""#,
        r#"b"\x82\x86A\x01h""#,
        r"bytearray(b'\x82\x86A\x01h')",
        r#""\x82\x86\x41\x01" "h""#,
        r#""\x82\x86" + "A\x01h".b"#,
        r#""\u0082\u0086A\u0001h""#,
        r#""\x{82}\x{86}A\x{1}h""#,
        r"$'\202\206A\001h'",
        r"\x82\x86A\x01h",
        r"payload: \202\206A\001h",
        r"\x8286410168",
        "b'\\x82\\x86A\\x\n01h'",
        "“\\x82\\x86A\\x01h”",
        r#"{"level":"debug","msg":"got b'\\x82\\x86A\\x01h'"}"#,
        r#"[pid 4242] sendto(5, "\202\206A\1h", 5, MSG_NOSIGNAL, NULL, 0) = 5"#,
        r"HeapByteBuffer@1b2c3d4e[p=0,l=5,c=64,r=5]={<<<\x82\x86A\x01h>>>\x00\x00}",
        "goZBAWg=",
        "goZBAWg",
        "block=goZBAWg=",
        r#"{"id": 12, "bytes": "goZBAWg="}"#,
    ];
    assert_all_read_as(&strings, &["8286410168"]);
}

#[test]
fn labels_and_gutters_are_not_bytes() {
    let labelled = [
        "block: 8286410168",
        "block 12: 82 86 41 01 68",
        "here's the block 82 86 41 01 68",
        "it should be 8286410168",
        "Header block (5 bytes):\n8286410168",
        "Received 10 bytes on stream 11\n\n82 86 41 01 68\n\nWhat is wrong?",
        "12:00:01 82 86 41 01 68",
        "2026-01-02 10:11:12.131 DEBUG [main] h2.Codec - len=10 82 86 41 01 68",
        "app-1  | conn #10 from 10.0.0.12:4410 data=8286410168 (5 bytes)",
        "ts=1700000000 trace_id=4bf92f3577b34da6a3ce929d0e0e4736 block=\"82 86 41 01 68\" stream=13",
        "\x1b[32mDEBUG\x1b[0m rx 82 86 41 01 68",
        "> 82 86 41\n> 01 68",
        "`8286410168`",
        "82 86 41 01 68   ..A.h",
        "82 86 41 01 68 ..A.h",
        "| 82 86 41 01 68 |",
        "I0102 10:11:12.123456 READ 0x55d0 (peer=ipv4:1.2.3.4:50): 82 86 41 01 68 '..A.h'",
        "Header Block Fragment: 8286410168",
        "bytes.fromhex('8286410168')",
        "Buffer.from(\"8286410168\", \"hex\")",
    ];
    assert_all_read_as(&labelled, &["8286410168"]);
    assert_all_read_as(
        &["first: 8286\nsecond: 88", "<Buffer 82 86>\n<Buffer 88>"],
        &["8286", "88"],
    );
    assert_all_read_as(&["got [130 134 132] want [130 135 132]"], &["828684", "828784"]);
}

#[test]
fn dumps_are_read_with_any_offsets_and_borders() {
    let dumps = [
        "[0000] 82 86 41 01 68   ..A.h",
        "00000000h: 82 86 41 01 68 ; ..A.h",
        "000001d2`3c4a0010  82 86 41 01-68   ..A.h",
        "0x16fdff0a8: 82 86 41 01 68  ..A.h",
        "│00000000│ 82 86 41 01 68 ┊ │××A•h │",
        "00: 82 86 41 01\n04: 68",
        "Offset(h) 00 01 02 03 04 05 06 07 08 09 0A 0B 0C 0D 0E 0F\n\n00000000  82 86 41 01 68  ‚†A.h",
        "[  12.345678] h2: 00000000: 82 86 41 01  ..A.\n[  12.345699] h2: 00000004: 68           h",
        "> 0000  82 86 41 01  ..A.\n> 0004  68  h",
        "0000   82 86 41\n\n0003   01 68",
        "0000  82 86 41 01  68",
        "=> Send data, 5 bytes (0x5)\n0000: 82 86 41 01 68                                  ..A.h",
    ];
    assert_all_read_as(&dumps, &["8286410168"]);
}

#[test]
fn dots_mark_a_cut() {
    let cut = [
        "828641...",
        "8286410…",
        "82 86 41 ...",
        "828641...0168",
        "[130, 134, 65, ...]",
        "<<130,134,65,...>>",
        "<Buffer 82 86 41 ... 10 more bytes>",
        "Uint8Array(13) [\n 130, 134, 65,\n ... 10 more items\n]",
        r#"read(3, "\202\206A"..., 4096) = 64"#,
        r#"recvfrom(3, "\202\206A"..., 32768, 0, NULL, NULL) = 64"#,
        r"b'\x82\x86A\x0...",
        "0000: 82 86 41\n...\n0040: 01 68",
    ];
    assert_all_read_as(&cut, &["828641..."]);
    assert!(paste("828641...0168", Hint::None).unwrap().warnings[0].contains("left out 2 bytes"));
}

#[test]
fn text_that_is_left_out_is_named_but_not_quoted() {
    let reading = |text| paste(text, Hint::None).unwrap().reading;
    assert_eq!(reading("82 86 84"), None);
    assert_eq!(
        reading("my secret\nnotes\nblock: [130, 134, 132] # GET").unwrap(),
        "read as a list in decimal; left out: the text on lines 1-2, and the text beside the bytes \
         on line 3, and comments"
    );
}

#[test]
fn numbers_with_two_readings_name_the_flag() {
    let warnings = |text| paste(text, Hint::None).unwrap().warnings.concat();
    assert_eq!(warnings("[82, 86, 84]"), "");
    assert_eq!(read("[64, 1, 97, 1, 98]").unwrap(), ["4001610162"]);
    assert!(warnings("[66, 65]").contains("read as hex; --input decimal"));
    assert_eq!(blocks("[66, 65]", Hint::Decimal).unwrap(), ["4241"]);
    assert!(warnings("[1, 1, 41]").contains("read as decimal; --input hex"));
    assert_eq!(blocks("[1, 1, 41]", Hint::Hex).unwrap(), ["010141"]);
    assert_eq!(blocks("200 210", Hint::Octal).unwrap(), ["8088"]);
    assert_eq!(blocks("abcd", Hint::Base64).unwrap(), ["69b71d"]);
}

/// Reports every text that lacks the warning or, if that is empty, has any.
#[track_caller]
fn assert_all_warn(texts: &[&str], expected: &str) {
    let warnings = |text: &str| paste(text, Hint::None).map(|paste| paste.warnings.concat());
    let is_right = |it: String| it.contains(expected) && it.is_empty() == expected.is_empty();
    let wrong = texts.iter().filter(|text| !warnings(text).is_ok_and(is_right));
    let wrong = String::from_iter(wrong.map(|text| format!("{text} -> {:?}\n", warnings(text))));
    assert!(wrong.is_empty(), "{wrong}");
}

#[test]
fn a_first_number_that_may_be_a_time_or_a_count_is_named() {
    let texts = [
        "20240501 828684",
        "1714558953 828684",
        "1714558953 82 86 84",
        "recv 12 82 86 84 41 07 61 62 63 2e 63 6f 6d",
        "3 130 134 132",
    ];
    assert_all_warn(&texts, "may be a time or a count");
}

#[test]
fn times_without_seconds_or_a_year_are_not_bytes() {
    let texts = [
        "10:22 828684",
        "[10:22] 82 86 84",
        "05-01 10:22:33.123  1234  5678 D OkHttp: [-126, -122, -124]",
        "05-01 10:22:33.123 12345 12346 E h2      : 82 86 84",
        "05-01 10:22:33.123 D/OkHttp( 1234): [-126, -122, -124]",
    ];
    assert_all_read_as(&texts, &["828684"]);
    assert_all_read_as(&["10:22", "10:22 # a comment", "10-22"], &["1022"]);
}

#[test]
fn bytes_that_lose_to_others_in_their_line_are_named() {
    let texts = ["block=828684 crc=84878286", "[130, 134] ++ [132]", "a=828684 b=8286"];
    assert_all_warn(&texts, "more of the line could be bytes");
}

#[test]
fn the_indexes_of_a_list_are_not_bytes() {
    let lists = [
        "[0 => 130, 1 => 134, 2 => 132]",
        "Array\n(\n    [0] => 130\n    [1] => 134\n    [2] => 132\n)",
        "Array ( [1] => 130 [2] => 134 [3] => 132 )",
        "array (\n  0 => 130,\n  1 => 134,\n  2 => 132,\n)",
        "array(3) {\n  [0]=>\n  int(130)\n  [1]=>\n  int(134)\n  [2]=>\n  int(132)\n}",
        "0 = -126\n1 = -122\n2 = -124",
        "{0: 130, 1: 134, 2: 132}",
    ];
    assert_all_read_as(&lists, &["828684"]);
    assert_all_warn(&lists, "");
    assert_all_read_as(&["0 = 8286\n1 = 8287"], &["8286", "8287"]);
}

#[test]
fn lists_that_are_joined_are_named() {
    let texts = [
        "[[130,134,132],[130,135,132]]",
        r#"["828684","828784"]"#,
        "[\n  '828684',\n  '828784'\n]",
        "[130, 134, 132]\n[130, 135, 132]",
        "(130, 134, 132)\n(130, 135, 132)",
    ];
    assert_all_warn(&texts, "are read as one block");
}

#[test]
fn base64_is_read_with_the_escapes_of_json() {
    let texts = [
        r#""goZBAWg\u003d""#,
        r#"{"bytes":"goZBAWg\u003D\n"}"#,
        r#"{"msg":"block\u003dgoZBAWg\u003d"}"#,
        r"goZBAWg\u003d",
    ];
    assert_all_read_as(&texts, &["8286410168"]);
    assert_all_read_as(&[r#""goZBAT\/+hA==""#, r#""goZBAT/\u002BhA==""#], &["828641013ffe84"]);
    assert_all_read_as(&[r#""\u0004\u0001\/""#], &["04012f"]);
}

#[test]
fn sign_extension_is_undone() {
    let texts = [
        "ffffff82 ffffff86 41 01 68",
        "{0xFFFFFF82, 0xFFFFFF86, 0x41, 0x1, 0x68}",
        "ffffff82ffffff86410168",
    ];
    assert_all_read_as(&texts, &["8286410168"]);
    assert_all_warn(&texts, "--input hex keeps it");
    assert_all_read_as(&["ffffff82 ffffff86 ffffff84"], &["828684"]);
    assert_eq!(blocks("ffffff82 ffffff86", Hint::Hex).unwrap(), ["ffffff82ffffff86"]);
    assert_all_read_as(&["3f ffffffff 0f"], &["3fffffffff0f"]);
}

#[test]
fn a_list_that_is_not_closed_is_cut() {
    let texts = [
        "[130, 134, 132, 65, 1, 10",
        "{0x82, 0x86, 0x84,\n0x41, 0x01, 0x0a,",
        "<Buffer 82 86 84 41 01 0a",
    ];
    assert_all_read_as(&texts, &["82868441010a..."]);
    assert_all_warn(&texts, "the list is not closed");
    assert_all_read_as(&["{0x82, 0x86,\n\n0x84}"], &["8286", "84"]);
}

#[test]
fn what_has_one_reading_gets_no_warning() {
    let texts = [
        "8286 84",
        "4001610162 be",
        "000003 01 05 00000001 828684",
        "<<< 82 86 84",
        "['0x82', '0x86', '0x84']",
        "{(byte) 0x82, (byte) 0x86, 0x84, 0x41, 1, 'h', 0x88}",
        "let block: [u8; 32] = [0x82, 0x86, 0x84];",
        "\"8286\" +\n\"84\"",
        r#"read(3, "\202\206\204", 8192) = 82"#,
    ];
    assert_all_warn(&texts, "");
}

#[test]
fn words_that_are_base64_by_chance_are_not_bytes() {
    for word in ["data", "Test", "README", "capture1", "/tmp/some/Folder/capture1", "8286844g0f77"]
    {
        assert!(read(word).is_err(), "{word}");
    }
}

#[test]
fn frames_that_are_only_indented_carelessly_have_one_sender() {
    let text = "000000040000000000\n    00000101040000000188";
    assert!(
        matches!(&paste(text, Hint::None).unwrap().parts[..], [PastePart::Frames(it)] if it.len() == 19)
    );
}

#[test]
fn both_directions_in_one_line_are_refused() {
    let error = paste("000003010500000001828684 00000101050000000188", Hint::None).unwrap_err();
    assert!(error.contains("nothing marks their direction"), "{error}");
}

#[test]
fn hex_is_read_with_any_separators_and_comments() {
    let texts = [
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
    ];
    assert_all_read_as(&texts, &["8286840a"]);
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
    let mut misread = String::new();
    for (text, message) in [
        ("82\n8g", "line 2: `8g` is not hex"),
        ("828 684", "line 1: `828` has an odd number of hex digits"),
        (r"\x82abc", r"line 1: `\\x82abc` is not hex"),
        ("82 /* 86", "line 1: a quotation or a comment is not closed"),
        ("0000   82 86 84 41 0f 7g", "line 1: `7g` is neither"),
        ("0000   82 8g 84   ...", "line 1: `8g` is neither"),
        ("[130, 300]", "line 1: `300` is not a byte"),
        ("[130, 134, oops, 65, 1]", "line 1: `oops` is not hex"),
        ("block: 82 86 8g 41 0f", "line 1: `8g` is not hex"),
        ("block: 8286844g0f77", "line 1: `8286844g0f77` is not hex"),
        ("block: 8286844f0f7", "line 1: `8286844f0f7` has an odd number"),
        (r"b'\x82\q'", r"line 1: `\\q` is not an escape"),
        ("'\\x01\u{fffd}'", "line 1: the string has U+FFFD"),
        ("0x4010:\t0x90867688\t0x00000000", "line 1: these are words"),
        ("00000000: 64636261 68676665  abcdefgh", "line 1: these are words"),
        ("{0x0 <repeats 99999999 times>}", "line 1: it repeats more than"),
        ("0000: 8286\n0010: 84", "line 2: its offset, 0010, does not follow from the 2 bytes"),
        ("0000000 8682 4184", "line 1: hexdump and od swap each pair of bytes"),
        ("0040 82 86", "line 1: it is ambiguous whether `0040` is an offset or data"),
        ("0040 82 86\n0050 84", "line 1: it is ambiguous whether `0040`"),
        ("00000000 8286 8441", "line 1: it is ambiguous whether `00000000`"),
        ("000000 8682 4184\n000004", "line 1: it is ambiguous whether `000000`"),
        ("82;86;84", "line 1: `;` starts a comment, but only hex follows it"),
        ("0x82; 0x86", "line 1: `;` starts a comment"),
        ("82 | 86 | 84", "line 1: `|` starts a comment"),
    ] {
        if !read(text).is_err_and(|error| error.starts_with(message)) {
            misread += &format!("{text} -> {:?}\n", read(text));
        }
    }
    assert!(misread.is_empty(), "{misread}");
}

#[test]
fn an_ambiguity_can_be_settled_either_way() {
    assert_eq!(blocks("0040 82 86", Hint::Hex).unwrap(), ["00408286"]);
    assert_eq!(blocks("0040 82 86", Hint::Dump).unwrap(), ["8286"]);
}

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
    fn any_text_is_read_or_refused(text in r#"(0000|0010|8286|0x|\\x|[0-9a-f]{1,2}| {1,3}|\n|\.\.\.|<<|len |goZB|[-:|*"'=/#éb\\\[\](),;>“…])*"#) {
        super::fuzz(text.as_bytes());
    }
}
