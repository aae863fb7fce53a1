//! Pastes that have one reading.

use super::*;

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
        "$1 = {0202, 0206, 0101, 01, 0150}",
        "#u8(130 134 65 1 104)",
        "0b10000010, 0o206, 0x41, 0x01, 0x68",
    ];
    assert_all_read_as(&lists, &["8286410168"]);
}

#[test]
fn strings_are_read_with_their_escapes() {
    let strings = [
        r#""\202\206A\1h""#,
        r#""\130\134A\1h""#,
        r#"DEBUG http-outgoing-0 >> "[0x82][0xffffff86]A[0x1]h""#,
        "<82><86>A^Ah",
        "<82><86>A<01>h",
        "<82> <86> <41> <01> <68>",
        "block=%82%86A%01h",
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
fn a_number_at_the_end_of_a_heading_is_not_a_byte() {
    let texts = [
        "HEADERS on conn=88\n82 86 84",
        "DEBUG request: 83\n828684",
        "> 2026/01/02 10:00:00.123456  length=3 from=1079 to=1081\n 82 86 84",
        "thread=482\n[130, 134, 132]",
    ];
    assert_all_read_as(&texts, &["828684"]);
    assert_all_read_as(
        &["block: 82\n86 84", "block=8286\n84", "x = [130,\n134, 132]"],
        &["828684"],
    );
}

#[test]
fn labelled_rows_are_joined_unless_each_is_a_block() {
    let log = |bytes: &[u8]| {
        let row = |row: &[u8]| Vec::from_iter(row.iter().map(|it| hex::encode([*it]))).join(" ");
        String::from_iter(bytes.chunks(16).map(|it| format!("I (312) h2: {}\n", row(it))))
    };
    for len in [18, 31, 40] {
        let block = [&[0x41, len][..], &vec![b'3'; len.into()]].concat();
        assert_eq!(read(&log(&block)).unwrap(), [hex::encode(&block)]);
        assert_all_warn(&[&log(&block)], "rows of one block");
    }
    assert_eq!(read(&log(&[0x82; 36])).unwrap().len(), 3);
}

#[test]
fn bits_octal_and_narrow_base64_are_read() {
    let block = b"\x83\x87\x44\x2f/inventory.Stock/List?query=0123456789abcdefghij";
    let list = |item: fn(&u8) -> String| Vec::from_iter(block.iter().map(item)).join(" ");
    let base64 = base64::Engine::encode(&base64::prelude::BASE64_STANDARD, block);
    let texts = [
        format!("[{}]", list(|byte| format!("{byte:08b}"))),
        format!("[{}]", list(|byte| format!("0{byte:o}"))),
        [&base64[..20], &base64[20..40], &base64[40..60], &base64[60..]].join("\n"),
    ];
    assert_all_read_as(&texts.each_ref().map(String::as_str), &[&hex::encode(block)]);
    assert_all_warn(&[&list(|byte| format!("{byte:08b}")).replace(' ', "")], "may be bits");
    assert_all_warn(&[&format!("[{}]", list(|byte| format!("{byte:o}")))], "--input octal");
}

#[test]
fn decimal_escapes_are_told_from_octal_ones_in_frames_too() {
    let frame = hex::decode("00000701050000000182410461626364").unwrap();
    for text in [r#""\0\0\7\1\5\0\0\0\1\130A\4abcd""#, r#""\0\0\7\1\5\0\0\0\1\202A\4abcd""#] {
        assert_eq!(paste(text, Hint::None).unwrap().parts, [PastePart::Frames(frame.clone())]);
    }
}

#[test]
fn the_strings_of_a_paragraph_share_a_radix() {
    assert_all_read_as(&["\"\\202\\101\\002\"\n\"\\141\\142\""], &["8241026162"]);
    assert_all_read_as(&["\"\\130A\\002\"\n\"\\200\\201\""], &["824102c8c9"]);
}

#[test]
fn escapes_that_fit_both_radixes_or_neither_name_the_flag() {
    // Index 0 is the fault that the user wants explained.
    assert_all_read_as(&[r#""\202\200""#, r#""\130\128""#], &["8280"]);
    assert_all_warn(&[r#""\130\128""#], "read as decimal; --input octal");
    assert_eq!(blocks(r#""\130\127""#, Hint::Octal).unwrap(), ["5857"]);
    assert_eq!(blocks(r#""\202\200""#, Hint::Decimal).unwrap(), ["cac8"]);
}

#[test]
fn escapes_with_no_sign_of_their_radix_name_the_flag_too() {
    let settings = paste(r#""\0\0\6\4\0\0\0\0\0\0\1\0\0\16\0""#, Hint::None).unwrap();
    assert!(settings.reading.unwrap().ends_with("unless you give --input decimal"));
    assert_all_warn(&[r#""@\011grpc-status\0010""#], "read as octal; --input decimal");
}

#[test]
fn a_failed_read_in_straces_output_has_no_bytes() {
    let trace = r#"read(5, "\0\0\0\4\0\0\0\0\0", 8192) = 9
        read(5, 0x7ffc36249c90, 8192) = -1 EAGAIN (Resource temporarily unavailable)
        read(5, "\0\0\1\1\5\0\0\0\1\210", 8192) = 10"#;
    let others = Vec::from_iter(trace.lines().step_by(2)).join("\n");
    let expected = paste(&others, Hint::None).unwrap().parts;
    for text in [trace, &trace.replace("(5,", "(5<TCP:[127.0.0.1:5203->127.0.0.1:80]>,")] {
        assert_eq!(paste(text, Hint::None).unwrap().parts, expected);
    }
}

#[test]
fn gdbs_incomplete_sequence_is_part_of_its_string() {
    let text = r#"$1 = "\202\206A\002a", <incomplete sequence \327>"#;
    assert_all_read_as(&[text], &["8286410261d7"]);
    assert_all_warn(&[text], "");
}

#[test]
fn ods_characters_are_refused_with_the_cure() {
    for text in [r"  \0  \0 006 004  \0   d", "0000000 202 206 204   A 001   h"] {
        assert!(read(text).unwrap_err().contains("od -tx1"), "{text}");
    }
}

#[test]
fn each_paragraph_is_a_block() {
    assert_eq!(
        read("82\n86\n \n\n# nothing\n\n\"\"\n\n84\n"),
        Ok(["8286", "", "84"].map(Into::into).into())
    );
}
