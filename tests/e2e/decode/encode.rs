//! `h2tap encode`.

use serde_json::{Value, json};

use super::{assert_has, command, given};
use crate::support::{in_project, json_lines, output_of};

fn encode(arguments: &[&str]) -> String {
    output_of(command(&["encode"]).args(arguments))
}

#[test]
fn each_option_changes_the_block() {
    for (options, block) in [
        (&[][..], "4001610162"),
        (&["--huffman", "always"], "40811f818f"),
        (&["--indexing", "none"], "0001610162"),
        (&["--never-index", "x-*,A"], "1001610162"),
        (&["--table-size", "0"], "200001610162"),
        (&["--dialect", "draft-06", "--table-size", "100"], "80640001610162"),
        (&["--dialect", "draft-2013-10-16", "--table-size", "0"], "4001610162"),
    ] {
        assert_eq!(encode(&[&["a: b"], options].concat()).trim(), block, "{options:?}");
    }
}

#[test]
fn credentials_are_protected_unless_that_is_turned_off() {
    assert!(encode(&["authorization: x"]).starts_with("1f08"));
    assert!(encode(&["authorization: x", "--protect-secrets", "false"]).starts_with("57"));
}

#[test]
fn the_rfc_s_requests_come_out_as_in_its_appendix() {
    let original: Value =
        serde_json::from_slice(&std::fs::read(in_project("tests/data/rfc7541/C.4.json")).unwrap())
            .unwrap();
    let mut story = original.clone();
    story["cases"].as_array_mut().unwrap().iter_mut().for_each(|case| case["wire"] = Value::Null);
    let encoded = given(story.to_string(), &["encode", "-"]).stdout;
    assert_eq!(serde_json::from_str::<Value>(&encoded).unwrap(), original);
}

#[test]
fn a_story_in_any_dialect_and_table_size_decodes_with_no_options() {
    for dialect in ["rfc7541", "draft-06", "draft-2013-10-16"] {
        for (story, size) in [
            ("rfc7541/C.5.json", "4096"),
            ("rfc7541/C.3.json", "100"),
            ("rfc7541/C.3.json", "65536"),
        ] {
            let ran = given(
                encode(&[story, "--dialect", dialect, "--table-size", size]),
                &["decode", "-"],
            );
            assert_has(&ran.stdout, "3 of 3 cases decoded");
        }
    }
}

#[test]
fn paragraphs_are_blocks_even_when_one_takes_no_bytes() {
    let lines = "\u{feff}# twice\r\n:path:  /a:b \r\n\r\n:path: /a:b\r\n";
    let hex = given(lines, &["encode", "-", "--dialect", "draft-06"]).stdout;
    let blocks = json_lines(
        &given(hex, &["decode", "-", "--dialect", "draft-06", "--format", "json"]).stdout,
    );
    assert_eq!(
        blocks[1]["fields"],
        json!([{"name": ":path", "value": "/a:b", "repr": "reference-set", "index": 1}])
    );
}

#[test]
fn a_line_that_is_no_field_is_named() {
    let ran = given("a: b\nGET http://h/ HTTP/1.1\n", &["encode", "-"]);
    assert_eq!((ran.code, &*ran.stdout), (Some(2), ""));
    assert_has(&ran.stderr, "line 2 is not `name: value`");
}
