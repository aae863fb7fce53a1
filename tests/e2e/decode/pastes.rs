//! Bytes as people paste them. `pastes/reports` has forms from bug reports, and `pastes/programs`
//! has what real programs printed.

use serde_json::Value;

use super::{assert_has, blocks_of, decode, given};
use crate::support::{field, in_project, json_lines};

const REQUEST: &str = "/shop.Cart/Add";
const RESPONSE: &str = "88768690b49d80ae2f5f87497ca58ae819aa4085f2b26c190b841c640899";

fn report(name: &str) -> String {
    format!("pastes/reports/{name}.txt")
}

fn text_of(path: &str) -> String {
    std::fs::read_to_string(in_project("tests/data").join(path)).unwrap()
}

/// The paths of the files in `pastes/programs` whose names start so.
fn printed(prefix: &str) -> Vec<String> {
    let files = in_project("tests/data/pastes/programs").read_dir().unwrap();
    let names = files.map(|file| file.unwrap().file_name().into_string().unwrap());
    let paths = names.filter(|it| it.starts_with(prefix)).map(|it| format!("pastes/programs/{it}"));
    let paths: Vec<_> = paths.collect();
    assert!(!paths.is_empty());
    paths
}

/// The path of each request, and the server of each response.
#[track_caller]
fn messages(arguments: &[&str]) -> Vec<String> {
    let summary = |block: &Value| {
        let mut fields = block["fields"].as_array().unwrap().iter();
        let found = fields.find(|it| it["name"] == ":path" || it["name"] == "server");
        found.and_then(|it| it["value"].as_str()).unwrap_or("neither").to_owned()
    };
    blocks_of(arguments).iter().map(summary).collect()
}

#[test]
fn each_form_gives_its_messages_and_says_how_it_was_read() {
    for (name, expected, reading) in [
        ("netty", &[REQUEST][..], "a dump in hex"),
        ("tcpdump-X", &[REQUEST], "packets"),
        ("java-signed", &[REQUEST], "a list in decimal"),
        ("go-literal", &[REQUEST], "a list in hex"),
        ("strace", &[REQUEST], "a string"),
        ("base64", &[REQUEST], "base64"),
        ("gdb", &["demo/1.2"], "a dump in hex"),
        ("erlang", &["demo/1.2"], "a list in decimal"),
        ("node-buffer", &["demo/1.2"], "a list in hex"),
        ("openssl", &["demo/1.2"], "HTTP/2 frames"),
        ("follow-upgrade-server", &["demo/1.2"], "HTTP/2 frames"),
        ("follow-both", &[REQUEST, "demo/1.2"], "both directions"),
        ("tshark-follow-raw-body", &["/cart", "demo/1.2", "/cart", "demo/1.2"], "both directions"),
    ] {
        let path = report(name);
        assert_eq!(messages(&[&path]), expected, "{name}");
        assert_eq!(messages(&[&text_of(&path)]), expected, "{name}, as an argument");
        assert_has(&decode(&[&path]).stderr, reading);
    }
}

#[test]
fn a_dump_after_other_hex_is_read_too() {
    for between in ["\n", "\n\n"] {
        let text = [RESPONSE, &text_of(&report("netty"))].join(between);
        assert_eq!(messages(&[&text]), ["demo/1.2", REQUEST]);
    }
}

#[test]
fn each_direction_has_a_table_of_its_own() {
    let values = |block: &Value| {
        Vec::from_iter(block["fields"].as_array().unwrap().iter().map(|it| it["value"].clone()))
    };
    let blocks = blocks_of(&[&report("tshark-follow-raw-body")]);
    assert_eq!(values(&blocks[0]), values(&blocks[2]));
    assert_eq!(values(&blocks[1]), values(&blocks[3]));

    let blocks = blocks_of(&["sent: 4001610162\nreceived: 4001630164\nsent: be"]);
    assert_eq!(field(&blocks[2], "a")["value"], "b");
}

#[test]
fn directions_without_a_mark_are_inferred_from_the_frames() {
    for path in [report("tshark-follow-raw-body"), printed("exchange-tshark-follow-raw").remove(0)]
    {
        let unmarked = text_of(&path).replace('\t', "");
        assert_eq!(blocks_of(&[&unmarked]), blocks_of(&[&path]));
        assert_has(&decode(&[&unmarked]).stderr, "inferred from the frames");
    }
}

#[test]
fn what_programs_print_of_a_block_reads_as_its_hex() {
    let expected = &blocks_of(&[RESPONSE])[0]["fields"];
    for path in printed("response-") {
        let blocks = blocks_of(&[&path]);
        assert!(blocks.len() == 1 && blocks[0]["fields"] == *expected, "{path}: {blocks:?}");
    }
}

#[test]
fn what_programs_print_of_a_connection_gives_both_messages() {
    for path in printed("exchange-") {
        let messages = messages(&[&path]);
        assert!(
            matches!(&messages[..], [path, server] if path == "/" && server.starts_with("nghttpd")),
            "{path}: {messages:?}"
        );
    }
}

#[test]
fn a_block_that_a_logger_cut_gives_its_whole_fields() {
    let ran = decode(&[&report("jetty-cut"), "--format", "json"]);
    let [event] = &json_lines(&ran.stdout)[..] else { panic!("{ran:?}") };
    assert_eq!((ran.code, event["code"].as_str()), (Some(0), Some("input-cut-off")));
    assert_eq!(event["fields"].as_array().unwrap().len(), 2);
    assert_eq!(field(event, "server")["value"], "demo/1.2");
    assert_has(&ran.stderr, "is cut off");
}

#[test]
fn a_block_that_fails_names_the_cause_under_which_it_decodes() {
    for (input, cause) in [
        (report("chrome-64k"), "--table-size 65536"),
        (
            report("priority-payload"),
            "without its first five bytes, which may be a HEADERS frame's priority",
        ),
        (format!("04{RESPONSE}00000000"), "without a frame's padding"),
        (format!("028000000010{RESPONSE}0000"), "padding and its five bytes of priority"),
        ("80000000ff82bfbe".into(), "priority, and with --partial"),
        ("828080".into(), "--dialect draft-06"),
    ] {
        let ran = decode(&[&input]);
        assert_eq!(ran.code, Some(1), "{ran:?}");
        assert_has(&ran.stderr, cause);
    }
    assert_has(&decode(&["00000101040000000188", "--input", "hex"]).stderr, "a frame header");
    assert!(!decode(&["82ff"]).stderr.contains("it decodes"));
}

#[test]
fn negative_numbers_are_not_hex() {
    let fields = &blocks_of(&["--partial", "[-66, -65]"])[0]["fields"];
    assert_eq!([&fields[0]["index"], &fields[1]["index"]], [62, 63]);
}

#[test]
fn other_protocols_are_named_and_not_decoded() {
    for (input, protocol) in [
        ("1503010002".into(), "a TLS alert"),
        (printed("tls-").remove(0), "a TLS handshake"),
        (hex::encode("HTTP/1.1 400 Bad Request\r\n"), "an HTTP/1.1 response"),
        (hex::encode("HTTP/1.1 "), "an HTTP/1.1 response"),
        (r"b'GET / HTTP/1.1\r\nHost: a\r\n\r\n'".into(), "an HTTP/1.1 request"),
        ("GET / HTTP/1.1\nHost: a".into(), "an HTTP/1.1 request"),
    ] {
        let ran = decode(&[&input]);
        assert_eq!((ran.code, &*ran.stdout), (Some(1), ""), "{ran:?}");
        assert_has(&ran.stderr, protocol);
    }
    assert_eq!(blocks_of(&["1503010002", "--input", "hex"]).len(), 1);
}

#[test]
fn frames_that_are_cut_off_are_still_frames() {
    let input = "000001010400000001880000280001000000017878";
    assert_eq!(field(&blocks_of(&[input])[0], ":status")["value"], "200");
    assert_has(&decode(&[input]).stderr, "cut off inside a frame");
}

#[test]
fn nothing_that_is_said_about_a_paste_quotes_it() {
    let ran =
        decode(&["--redact", "--partial", "token hunter2: 000008010500000001 1706736563726574"]);
    assert_has(&ran.stderr, "argument 1: read as hex");
    assert!(!ran.stderr.contains("hunter2") && !ran.stderr.contains("736563"), "{ran:?}");
}

#[test]
fn a_paste_saved_on_windows_reads_as_a_clean_one() {
    let path = report("follow-both");
    let text = format!("\u{feff}{}", text_of(&path).replace('\n', "\r\n"));
    let saved: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
    assert_eq!(given(saved, &["decode", "-"]).stdout, decode(&[&path]).stdout);
}
