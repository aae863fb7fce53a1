//! Hex and stories.

use serde_json::json;

use super::{assert_has, blocks_of, decode, given};
use crate::support::{h2tap, in_project, json_lines, run};

/// The guide's examples are the snapshots of the text form.
#[test]
fn the_guides_show_what_decode_and_encode_print() {
    let mut examples = 0;
    for page in ["docs/decode.md", "docs/drafts.md"] {
        let page = std::fs::read_to_string(in_project(page)).unwrap();
        for example in page.split("```console\n$ h2tap ").skip(1) {
            let (line, shown) = example.split("```").next().unwrap().split_once('\n').unwrap();
            let words =
                line.split('\'').enumerate().flat_map(|(position, part)| match position % 2 {
                    0 => part.split_whitespace().collect(),
                    _ => vec![part],
                });
            let ran = run(h2tap().args(words).current_dir(in_project("")));
            assert!(!shown.is_empty() && ran.stdout.starts_with(shown), "{line}:\n{}", ran.stdout);
            examples += 1;
        }
    }
    assert!(examples >= 5);
}

#[test]
fn arguments_share_a_table_and_json_is_the_proxy_s() {
    let blocks = blocks_of(&["400161 0162", "0xBE"]);
    let fields = json!([{"name": "a", "value": "b", "repr": "indexed", "index": 62}]);
    assert_eq!(blocks[1], json!({"event": "headers", "bytes_in": 1, "fields": fields}));
}

#[test]
fn a_file_from_windows_reads_as_a_clean_one() {
    let text = "\u{feff}# two blocks\r\n40 01 61 01 62\r\n\r\nBE\r\n";
    let saved: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
    assert_eq!(given(saved, &["decode", "-"]).stdout, decode(&["4001610162", "be"]).stdout);
}

#[test]
fn a_fault_exits_1_with_what_was_read_before_it() {
    let ran = decode(&["82be84", "82", "--format", "json"]);
    let [violation] = &json_lines(&ran.stdout)[..] else { panic!("{ran:?}") };
    assert_eq!((ran.code, &violation["code"]), (Some(1), &json!("hpack-index-out-of-range")));
    assert_eq!(
        (&violation["offset"], &violation["section"]),
        (&json!(1), &json!("RFC 7541 §2.3.3"))
    );
    assert_eq!(violation["fields"][0]["value"], "GET");
    assert_has(&ran.stderr, "1 later block could not be decoded");
}

#[test]
fn a_block_from_the_middle_of_a_connection_decodes_on_request() {
    assert_has(&decode(&["be82"]).stderr, "--partial");
    let fields = &blocks_of(&["be82", "--partial"])[0]["fields"];
    assert_eq!((&fields[0]["name_unknown"], &fields[1]["value"]), (&json!(true), &json!("GET")));
}

#[test]
fn an_entry_with_an_unknown_name_is_not_said_to_be_older_than_the_input() {
    let shown = decode(&["7f050161 be bf", "--partial"]).stdout;
    assert_has(&shown, "indexed: dynamic entry 62, named before the input starts");
    assert_has(&shown, "indexed: dynamic entry 63, from before the input starts");
}

#[test]
fn a_story_without_cases_says_so() {
    assert_has(&given(r#"{"cases": []}"#, &["decode", "-"]).stderr, "no cases");
}

#[test]
fn every_kind_of_fault_is_pointed_at() {
    for block in
        ["80", "ff", "ffffffffffff7f", "41", "4005", "410561", "4181ff", "418100", "8220", "3fe21f"]
    {
        let ran = decode(&[block]);
        assert_eq!((ran.code, ran.stdout.matches("^^").count()), (Some(1), 1), "{ran:?}");
    }
}

#[test]
fn http_s_rules_do_not_apply_to_bare_blocks() {
    assert_eq!(blocks_of(&["0001410100 82 88"])[0]["fields"][0]["name"], "A");
}

#[test]
fn redact_hides_a_secret_in_fields_bytes_and_table() {
    for (dialect, block) in [("rfc7541", "5706736563726574"), ("draft-06", "1606736563726574")] {
        for format in ["text", "json"] {
            let arguments = [block, "--dialect", dialect, "--format", format, "--detail", "hpack"];
            assert_has(&decode(&arguments).stdout, "secret");
            let hidden = decode(&[&arguments[..], &["--redact"]].concat()).stdout;
            assert_has(&hidden, "redacted");
            assert!(
                !["secret", "736563", "73 65 63"].iter().any(|it| hidden.contains(it)),
                "{hidden}"
            );
        }
    }
}

#[test]
fn the_specifications_examples_are_checked_against_their_headers() {
    for dialect in ["rfc7541", "draft-06", "draft-2013-10-16"] {
        for file in in_project("tests/data").join(dialect).read_dir().unwrap() {
            let ran = decode(&[file.unwrap().path().to_str().unwrap(), "--dialect", dialect]);
            assert_eq!(ran.code, Some(0), "{ran:?}");
            assert_has(&ran.stdout, "decoded to the story's `headers`");
        }
    }
}

#[test]
fn a_story_chooses_its_dialect_and_a_wrong_header_is_a_fault() {
    let story = |scheme| json!({"draft": 6, "cases": [{"wire": "8287", "headers": [{":scheme": scheme}, {":method": "GET"}]}]});
    assert_eq!(given(story("http").to_string(), &["decode", "-"]).code, Some(0));
    let ran = given(story("https").to_string(), &["decode", "-"]);
    assert_eq!(ran.code, Some(1));
    assert_has(&ran.stdout, "case 0 differs from its `headers`: `:scheme` has another value");
}

#[test]
#[ignore = "needs the outside test sets"]
fn other_encoders_stories_decode() {
    let sets = std::path::PathBuf::from(std::env::var_os("H2TAP_TEST_SETS").unwrap());
    for folder in ["draft-06-nghttp2", "nghttp2-change-table-size", "python-hpack"] {
        let stories = sets.join("hpack-stories").join(folder).read_dir().unwrap();
        let ran = run(h2tap()
            .args(["decode", "--detail", "requests"])
            .args(stories.map(|it| it.unwrap().path())));
        assert_eq!((ran.code, ran.stdout.matches("decoded to the story's").count()), (Some(0), 16));
    }
}

#[test]
fn ambiguous_input_says_so_and_input_settles_it() {
    let frame = "000003 01 05 00000001 828684";
    assert_has(&decode(&[&frame.replace(' ', "")]).stderr, "--input hex");
    assert_eq!(blocks_of(&[frame, "--input", "stream"])[0]["kind"], "request");

    assert_has(&decode(&["0040 82 86"]).stderr, "--input dump");
    assert_eq!(blocks_of(&["0040 82 86", "--input", "dump"])[0]["bytes_in"], 2);

    assert_has(&given([0x82, 0x86], &["decode", "-"]).stderr, "--input block");
    assert_has(&given([0x82, 0x86], &["decode", "-", "--input", "block"]).stdout, ":scheme: http");
}

#[test]
fn input_that_cannot_be_read_exits_2_with_the_cause() {
    for (input, argument, cause) in [
        (&b""[..], "missing.pcap", "there is no such file, and it is not hex"),
        (b"", "-", "standard input is empty"),
        (b"", ".", "cannot read"),
        (b"82\nzz", "-", "line 2: `zz` is not hex"),
        (b"82 # caf\xe9", "-", "not valid UTF-8"),
        (b"{\"cases\": [", "-", "not valid JSON"),
        (b"// a note\n{\n\"cases\": x}", "-", "not valid JSON: expected value at line 3"),
        (b"{\"cases\": [{\"headers\": []}]}", "-", "case 0 has no `wire`"),
        (b"{\"draft\": 5, \"cases\": []}", "-", "its dialect, 5, is not one"),
        (b"\x1f\x8b\x08\0\0", "-", "is compressed"),
    ] {
        let ran = given(input, &["decode", argument]);
        assert_eq!(ran.code, Some(2), "{ran:?}");
        assert_has(&ran.stderr, cause);
    }
}

#[test]
fn a_closed_pipe_ends_it_quietly() {
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    let ran = run(h2tap().args(["decode", &"82".repeat(5000)]).stdout(writer));
    assert_eq!((ran.code, &*ran.stderr), (Some(0), ""));
}

#[test]
fn redact_takes_further_names() {
    let block = "4003782d61046d696e65";
    assert_has(&decode(&["--redact", block]).stdout, "x-a: mine");
    assert!(!decode(&["--redact=x-b,x-a", block]).stdout.contains("mine"));
}

#[test]
fn bytes_that_were_not_quoted_get_a_hint() {
    assert_has(&decode(&["82", "86", "41", "01"]).stderr, "in quotes");
    assert_eq!(decode(&["82 86 84"]).stderr, "");
}

#[test]
fn redaction_takes_further_parameters_and_exemptions() {
    let (path, token) = (hex::encode("/?pin=4711"), hex::encode("x-token"));
    let block = format!("040a{path}0007{token}04{}", hex::encode("nine"));
    for (flags, shows_pin, shows_token) in [
        (&["--redact"][..], true, false),
        (&["--redact-query=pin"], false, false),
        (&["--redact", "--show=x-token"], true, true),
    ] {
        let text = decode(&[flags, &[&block]].concat()).stdout;
        assert_eq!(
            (text.contains("=4711"), text.contains("nine")),
            (shows_pin, shows_token),
            "{text}"
        );
    }
}
