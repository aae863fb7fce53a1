//! Raw streams, and captures that tcpdump made.

use std::io::Write;
use std::process::Command;

use flate2::Compression;
use flate2::write::GzEncoder;
use serde_json::json;

use super::{assert_has, blocks_of, decode, exchanges, given, only_headers};
use crate::support::{Nghttpd, Process, eventually, field, in_project, json_lines, output_of};

#[test]
fn curl_s_exchange_decodes() {
    let blocks = blocks_of(&["captures/curl.pcap"]);
    let [request, response] = &blocks[..] else { panic!("{blocks:?}") };
    assert_eq!((&request["conn"], &request["from"]), (&json!(1), &json!("client")));
    assert_eq!(field(request, "authorization")["value"], "Bearer example");
    assert_eq!(field(response, ":status")["value"], "200");
    assert_has(&decode(&["captures/curl.pcap"]).stdout, "costliest fields");
}

#[test]
fn an_upgrade_from_http_1_is_followed() {
    let blocks = blocks_of(&["captures/curl-upgrade-ipv6.pcap"]);
    let firsts: Vec<_> = blocks.iter().map(|block| &block["fields"][0]["value"]).collect();
    assert_eq!(firsts, ["200", "GET", "404"]);
}

#[test]
fn preambles_tunnels_fragments_bad_options_and_gzip_change_nothing() {
    let sample = |name| std::fs::read(in_project("tests/data/captures").join(name)).unwrap();
    let read = |file: &[u8]| {
        let ran = given(file, &["decode", "-", "--format", "json"]);
        assert_eq!((ran.code, &*ran.stderr), (Some(0), ""));
        let blocks = only_headers(json_lines(&ran.stdout));
        (exchanges(&ran), Vec::from_iter(blocks.iter().map(|block| block["fields"].clone())))
    };
    let base = read(&sample("base.pcap"));
    assert_eq!(base.0.iter().filter(|exchange| exchange.ends_with(" 200")).count(), 6);
    for name in
        ["connect.pcap", "proxy-v2.pcap", "vxlan.pcap", "ipfrag.pcap", "latin1-ifname.pcapng"]
    {
        assert_eq!(read(&sample(name)), base, "{name}");
    }
    let mut gzip = GzEncoder::new(Vec::new(), Compression::default());
    gzip.write_all(&sample("base.pcap")).unwrap();
    assert_eq!(read(&gzip.finish().unwrap()), base);
}

#[test]
fn a_lost_packet_is_a_gap_and_no_violation() {
    for name in ["data-frame", "headers-before-trailers", "response-headers"] {
        let file = format!("captures/lost-{name}.pcap");
        let ran = decode(&[&file, "--format", "json"]);
        assert_eq!(ran.code, Some(0), "{ran:?}");
        assert_has(&ran.stderr, "what the upstream sent has a gap of");
        assert!(json_lines(&ran.stdout).iter().all(|event| event["event"] != "violation"));
        assert!(!decode(&[&file]).stdout.contains("no response"), "{name}");
    }
}

#[test]
fn a_connection_that_two_interfaces_saw_is_listed_once() {
    let ran = decode(&["captures/two-interfaces-doubled.pcapng", "--format", "json"]);
    assert_eq!((ran.code, &*ran.stderr), (Some(0), ""));
    assert_eq!(exchanges(&ran), ["/ 200", "/b 404"]);
}

#[test]
fn tls_without_keys_points_to_keylog_and_record() {
    let ran = decode(&["captures/curl-tls.pcap"]);
    assert_eq!((ran.code, &*ran.stdout), (Some(1), ""));
    assert_has(&ran.stderr, "--keylog");
    assert_has(&ran.stderr, "h2tap proxy --record");
}

#[test]
fn a_cut_off_capture_gives_what_it_holds() {
    let whole = std::fs::read(in_project("tests/data/captures/curl.pcap")).unwrap();
    let ran = given(&whole[..whole.len() - 100], &["decode", "-", "--format", "json"]);
    assert_eq!((ran.code, only_headers(json_lines(&ran.stdout)).len()), (Some(0), 2));
    assert_has(&ran.stderr, "cut off after packet");
}

#[test]
fn a_raw_stream_of_either_side_decodes_and_http_s_rules_apply() {
    let settings = &b"\0\0\0\x04\0\0\0\0\0"[..];
    let headers = |block: &[u8]| [&[0, 0, block.len() as u8, 1, 5, 0, 0, 0, 1], block].concat();
    let request = [h2tap::frame::PREFACE, settings, &headers(b"\x82\x86\x84\x01\x01h")].concat();
    for (stream, code, shown) in [
        (request.clone(), 0, "→ request"),
        (hex::encode(&request).into_bytes(), 0, "→ request"),
        ([settings, &headers(b"\x88")].concat(), 0, "← response"),
        ([settings, &headers(b"\x88\x00\x01A\x00")].concat(), 1, "RFC 9113 §8.2"),
        ([settings, &headers(b"\x88\xbe")].concat(), 1, "^^ index 62 is beyond the tables"),
        (headers(b"\x88\xbe"), 0, "‹unknown›: ‹unknown›"),
    ] {
        let ran = given(stream, &["decode", "-"]);
        assert_eq!(ran.code, Some(code), "{ran:?}");
        assert_has(&ran.stdout, shown);
    }
}

#[test]
fn a_frame_that_a_log_cut_short_shows_its_fields_and_is_no_fault() {
    let ran = decode(&["00000f01050000000182 1f0809736563726574", "--redact"]);
    assert_eq!(ran.code, Some(0), "{ran:?}");
    assert_has(&ran.stderr, "cut off inside a header block");
    assert_has(&ran.stdout, ":method: GET");
    assert_has(&ran.stdout, "^^ the rest of the block is not in the input");
    assert_has(&ran.stdout, "xx xx xx xx xx xx");
    assert_has(&decode(&["00000f010500000001be"]).stderr, "taken for a server's");
}

#[test]
fn a_flag_that_has_no_effect_says_so() {
    assert_has(
        &decode(&["captures/curl.pcap", "--table-size", "0"]).stderr,
        "--table-size does not apply",
    );
    assert_has(&decode(&["82", "--conn", "3"]).stderr, "--conn does not apply");
    assert_eq!(decode(&["82", "--table-size", "0"]).stderr, "");
}

#[test]
#[ignore = "needs tcpdump with the right to capture, curl and nghttpd"]
fn a_fresh_capture_of_curl_on_loopback_decodes() {
    let server = Nghttpd::start(&[]);
    let file = server.root.path().join("curl.pcap");
    let mut command = Command::new("tcpdump");
    command.args([
        "-i",
        "lo",
        "-U",
        "--immediate-mode",
        "-w",
        "-",
        &format!("tcp port {}", server.port),
    ]);
    let tcpdump = Process::start_writing_to(&mut command, std::fs::File::create(&file).unwrap());
    tcpdump.wait_for("listening on");
    output_of(Command::new("curl").args([
        "--http2-prior-knowledge",
        "--noproxy",
        "*",
        "-H",
        "x-a: b",
        &server.url,
    ]));
    let blocks = eventually(|| {
        let ran = decode(&[file.to_str().unwrap(), "--format", "json"]);
        Some(only_headers(json_lines(&ran.stdout))).filter(|blocks| blocks.len() == 2)
    });
    assert_eq!(field(&blocks.unwrap()[0], "x-a")["value"], "b");
}
