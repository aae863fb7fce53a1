//! The proxy's encoder options, between a real client and a real server.

use std::process::Command;

use serde_json::{Value, json};

use super::servers::Server;
use crate::support::{Nghttpd, Proxy, field, json_lines, output_of};

/// Has nghttp send three requests through a proxy with these options.
fn nghttp(upstream: &str, options: &[String], arguments: &[&str]) -> (String, Vec<Value>) {
    let mut flags = vec!["--plaintext", "--log-detail=hpack", "--upstream", upstream];
    flags.extend(options.iter().map(String::as_str));
    let proxy = Proxy::start(&flags);
    let mut nghttp = Command::new("nghttp");
    nghttp.args([
        "--multiply=3",
        "--header=x-odd: <{^}>",
        "--header=x-usual: aaaaaaaa",
        &proxy.url,
    ]);
    (output_of(nghttp.args(arguments)), proxy.stop())
}

#[test]
#[ignore = "needs nghttp"]
fn each_option_shows_in_what_the_upstream_receives() {
    let origin = Server::origin(&[]);
    let seen = |option: &str| {
        json_lines(&nghttp(&origin.url, &[format!("--to-upstream-{option}")], &[]).0)
    };

    let usual = seen("huffman=shorter");
    assert_eq!(field(&usual[0], "x-odd")["huffman_value"], Value::Null);
    assert_eq!(field(&usual[0], "x-usual")["huffman_value"], true);
    assert_eq!(field(&usual[2], "x-usual")["repr"], "indexed");

    assert_eq!(field(&seen("huffman=always")[0], "x-odd")["huffman_value"], true);
    assert_eq!(field(&seen("huffman=never")[0], "x-usual")["huffman_value"], Value::Null);
    assert_eq!(field(&seen("indexing=none")[2], "x-usual")["repr"], "without-indexing");
    assert_eq!(seen("table-size=64")[0]["size_updates"][0]["size"], 64);
    assert_eq!(seen("advertise-table-size=0")[2]["header_table_size"], 0);
    let cut = &seen("fragment-size=1")[0];
    assert_eq!(cut["frames"], cut["bytes_in"]);
    let updates: Vec<Value> = seen("size-update-every=2")
        .iter()
        .map(|it| it["size_updates"][0]["size"].clone())
        .collect();
    assert_eq!(updates, [json!(null), json!(4096), json!(null)]);
}

#[test]
#[ignore = "needs nghttp and nghttpd"]
fn nghttp2_takes_unusual_encodings_in_both_directions() {
    let nghttpd = Nghttpd::start(&[]);
    let both = |options: &[&str]| -> Vec<String> {
        let flags =
            |to: &'static str| options.iter().map(move |option| format!("--to-{to}-{option}"));
        flags("client").chain(flags("upstream")).collect()
    };
    // nghttp2 allows a block eight CONTINUATION frames.
    let unusual = [
        "table-size=64",
        "huffman=always",
        "indexing=all",
        "fragment-size=32",
        "size-update-every=1",
    ];
    let (said, events) = nghttp(&nghttpd.url, &both(&unusual), &["--verbose"]);
    assert_eq!(said.matches(Nghttpd::INDEX).count(), 3, "{said}");
    let blocks: Vec<&Value> = events.iter().filter(|event| event["event"] == "headers").collect();
    assert_eq!(blocks.len(), 6);
    assert!(
        blocks.iter().all(|block| block["sent"]["size_updates"][0]["size"] == 64),
        "{blocks:?}"
    );

    let (said, events) = nghttp(&nghttpd.url, &both(&["advertise-table-size=0"]), &["--verbose"]);
    assert!(said.contains("SETTINGS_HEADER_TABLE_SIZE(0x01):0"), "{said}");
    assert_eq!(said.matches(Nghttpd::INDEX).count(), 3, "{said}");
    let response = events.iter().find(|event| event["kind"] == "response").unwrap();
    assert_eq!(response["size_updates"][0]["size"], 0);
}
