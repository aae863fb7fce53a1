//! Pastes that are cut, ambiguous or mistaken.

use super::*;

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
fn bytes_that_lose_to_others_in_their_line_are_named() {
    let texts = ["block=828684 crc=84878286", "[130, 134] ++ [132]", "a=828684 b=8286"];
    assert_all_warn(&texts, "more of the line could be bytes");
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
fn sign_extension_is_undone() {
    assert_all_read_as(&["ffffff82 ffffff86 41 1 68"], &["8286410168"]);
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
fn both_directions_in_one_line_are_refused() {
    let error = paste("000003010500000001828684 00000101050000000188", Hint::None).unwrap_err();
    assert!(error.contains("nothing marks their direction"), "{error}");
}

#[test]
fn bits_are_not_taken_for_hex() {
    assert!(read("00000000: 10000010 10000110    ..").unwrap_err().contains("xxd -b"));
    assert_eq!(read("00000000: 10000010 8286840a  ........"), Ok(vec!["100000108286840a".into()]));
}

#[test]
fn other_marks_of_a_cut_or_of_a_seam_are_named() {
    assert_all_read_as(&["block=828684410f7777 (truncated)"], &["828684410f7777..."]);
    assert_all_warn(&[r"b'\x82\x86\x84A\x0fwww...ple.com'"], "the dots in the string");
    assert_all_warn(&["828684410161,8286844103616263be"], "several long numbers");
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
        (" 61 61\n*\n 62", "line 2: `*` stands for repeated rows"),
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
