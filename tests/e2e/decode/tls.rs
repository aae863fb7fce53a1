//! Captures of TLS, with their keys and without.

use std::fs::File;
use std::path::Path;
use std::process::Command;

use serde_json::{Value, json};
use tempfile::TempDir;

use super::{assert_has, command, decode, exchanges, given, only_headers};
use crate::support::{
    Authority, Process, Server, eventually, free_port, in_project, json_lines, output_of, run,
    wait_for_port,
};

const CAPTURE: &str = "captures/tls13.pcap";
const KEYS: &str = "captures/tls13.keys";

fn key_log() -> String {
    std::fs::read_to_string(in_project("tests/data").join(KEYS)).unwrap()
}

#[track_caller]
fn assert_has_no_secret(output: &str) {
    for secret in key_log().lines().filter_map(|line| line.split(' ').nth(2)) {
        assert!(!output.to_lowercase().contains(&secret[..16]), "{output}");
    }
}

#[test]
fn keys_come_from_the_flag_the_variable_or_the_file_itself() {
    let mut with_variable = command(&["decode", CAPTURE, "--format", "json"]);
    for ran in [
        decode(&[CAPTURE, "--format", "json", "--keylog", KEYS]),
        run(with_variable.env("SSLKEYLOGFILE", KEYS)),
        decode(&["captures/tls13-embedded-keys.pcapng", "--format", "json"]),
    ] {
        assert_eq!((ran.code, &*ran.stderr), (Some(0), ""));
        assert_eq!(exchanges(&ran), ["/ 200"]);
        assert_eq!(json_lines(&ran.stdout)[0]["tls"], "1.3");
    }
    assert_has_no_secret(&decode(&[CAPTURE, "--keylog", KEYS]).stdout);
}

#[test]
fn a_connection_without_its_key_is_named_and_the_rest_are_read() {
    let ran = decode(&[CAPTURE, "captures/curl-tls.pcap", "--keylog", KEYS, "--format", "json"]);
    assert_eq!((ran.code, exchanges(&ran)), (Some(0), vec!["/ 200".into()]));
    assert_has(&ran.stderr, "skipped 1 connection (connection ");
    assert_has(&ran.stderr, "its key is not in the key log");
}

#[test]
fn a_direction_without_its_key_is_named_and_not_taken_for_silence() {
    let ran = given(
        key_log().replace("SERVER_TRAFFIC", "# "),
        &["decode", CAPTURE, "--keylog", "/dev/stdin"],
    );
    assert_eq!(ran.code, Some(0));
    assert_has(&ran.stderr, "connection 1: what the upstream sent is skipped: it is TLS");
    assert_has(&ran.stdout, "/ status unknown");
}

#[test]
fn a_wrong_or_missing_key_log_is_named() {
    let wrong: String =
        key_log().lines().map(|line| format!("{}0000\n", &line[..line.len() - 4])).collect();
    let ran = given(wrong, &["decode", CAPTURE, "--keylog", "/dev/stdin"]);
    assert_eq!((ran.code, &*ran.stdout), (Some(1), ""));
    assert_has(&ran.stderr, "a wrong key");
    assert_has_no_secret(&ran.stderr);

    let ran = decode(&[CAPTURE, KEYS]);
    assert_eq!((ran.code, &*ran.stdout), (Some(2), ""));
    assert_has(&ran.stderr, "give a key log with --keylog");

    let ran = decode(&[CAPTURE, "--keylog", "nowhere"]);
    assert_eq!(ran.code, Some(2));
    assert_has(&ran.stderr, "cannot read the key log nowhere");
    let unneeded = run(command(&["decode", "captures/curl.pcap"]).env("SSLKEYLOGFILE", "nowhere"));
    assert_eq!((unneeded.code, &*unneeded.stderr), (Some(0), ""));
}

#[test]
fn view_replay_and_shrink_read_what_decode_reads() {
    let (origin, folder) = (Server::origin(&[]), TempDir::new().unwrap());
    let page = folder.path().join("a.html");
    output_of(command(&["view", CAPTURE, "--keylog", KEYS, "--output"]).arg(&page));
    let page = std::fs::read_to_string(page).unwrap();
    assert_has(&page, r#""value":"200""#);
    assert_has_no_secret(&page);

    for (capture, requests) in [
        (CAPTURE, "1 request;"),
        ("captures/connect.pcap", "6 requests;"),
        ("captures/curl-upgrade-ipv6.pcap", "1 request;"),
    ] {
        let ran =
            run(&mut command(&["replay", capture, "--keylog", KEYS, "--target", &origin.url]));
        assert!(ran.stdout.contains(requests), "{ran:?}");
    }
    let ran = run(&mut command(&["shrink", CAPTURE, "--target", &origin.url]));
    assert_eq!(ran.code, Some(2));
    assert_has(&ran.stderr, "connection 1 is skipped: it is TLS, and no keys were given");
}

/// Every field of a capture, in order, with the number of its connection.
fn our_fields(capture: &Path, keys: &Path) -> Vec<Value> {
    let ran = run(command(&["decode", "--format", "json", "--keylog"]).arg(keys).arg(capture));
    let of_block = |block: &Value| {
        let fields = block["fields"].as_array().unwrap().iter();
        fields
            .map(|field| json!([block["conn"], field["name"], field["value"]]))
            .collect::<Vec<_>>()
    };
    only_headers(json_lines(&ran.stdout)).iter().flat_map(of_block).collect()
}

#[test]
#[ignore = "needs tcpdump with the right to capture, tshark, curl and nghttpd"]
fn curl_and_nghttpd_give_the_same_fields_as_in_tshark_with_each_cipher() {
    let suites = [
        ("1.2", "--ciphers", "ECDHE-ECDSA-AES128-GCM-SHA256", "0xc02b"),
        ("1.2", "--ciphers", "ECDHE-ECDSA-AES256-GCM-SHA384", "0xc02c"),
        ("1.2", "--ciphers", "ECDHE-ECDSA-CHACHA20-POLY1305", "0xcca9"),
        ("1.3", "--tls13-ciphers", "TLS_AES_128_GCM_SHA256", "0x1301"),
        ("1.3", "--tls13-ciphers", "TLS_AES_256_GCM_SHA384", "0x1302"),
        ("1.3", "--tls13-ciphers", "TLS_CHACHA20_POLY1305_SHA256", "0x1303"),
    ];
    let (authority, folder, port) = (Authority::new(), TempDir::new().unwrap(), free_port());
    let [capture, keys, pdus] = ["a.pcap", "keys", "pdus.pcapng"].map(|it| folder.path().join(it));
    std::fs::write(folder.path().join("large"), [b'x'; 50_000]).unwrap();
    let issued = authority.issue("localhost");
    let mut nghttpd = Command::new("nghttpd");
    nghttpd.args(["--address=127.0.0.1", "--htdocs"]).arg(folder.path());
    let _nghttpd = Process::start(nghttpd.args([&port.to_string(), &issued.key, &issued.cert]));
    wait_for_port(port);

    let mut tcpdump = Command::new("tcpdump");
    tcpdump.args(["-i", "lo", "-U", "-B", "32768", "-w", "-", &format!("tcp port {port}")]);
    let tcpdump = Process::start_writing_to(&mut tcpdump, File::create(&capture).unwrap());
    tcpdump.wait_for("listening on");
    for (version, flag, name, _) in suites {
        let mut curl = Command::new("curl");
        curl.args(["-4", "--silent", "--http2", "--noproxy", "*", "--cacert", &authority.ca])
            .args(["--tls-max", version, flag, name, "-H", &format!("x-suite: {name}")])
            .args(["large", "missing"].map(|path| format!("https://localhost:{port}/{path}")));
        output_of(curl.env("SSLKEYLOGFILE", &keys));
    }
    let has_all = |fields: &Vec<Value>| fields.iter().filter(|it| it[1] == ":status").count() == 12;
    let ours = eventually(|| Some(our_fields(&capture, &keys)).filter(has_all)).unwrap();
    drop(tcpdump);

    let tshark = || {
        let mut tshark = Command::new("tshark");
        tshark.arg("-r").arg(&capture).args(["-d", &format!("tcp.port=={port},tls")]);
        tshark.args(["-o", &format!("tls.keylog_file:{}", keys.display())]);
        tshark
    };
    let columns =
        ["tcp.stream", "http2.header.name", "http2.header.value", "tls.handshake.ciphersuite"];
    let table = output_of(
        tshark()
            .args(["-Y", "http2.header || tls.handshake.type == 2", "-Tfields", "-Eaggregator=|"])
            .args(columns.map(|column| format!("-e{column}"))),
    );
    let (mut theirs, mut chosen) = (Vec::new(), Vec::new());
    for row in table.lines() {
        let [stream, names, values, suite] = row.split('\t').collect::<Vec<_>>()[..] else {
            panic!("{row}")
        };
        let conn = stream.parse::<u64>().unwrap() + 1;
        let fields = names.split_terminator('|').zip(values.split('|'));
        theirs.extend(fields.map(|(name, value)| json!([conn, name, value])));
        chosen.extend(suite.split_terminator('|'));
    }
    // A HelloRetryRequest names the suite too.
    chosen.dedup();
    assert_eq!(chosen, suites.map(|suite| suite.3));
    assert_eq!(ours, theirs);

    output_of(tshark().args(["-U", "OSI layer 7", "-w"]).arg(&pdus));
    assert_eq!(our_fields(&pdus, Path::new("/dev/null")), theirs);
}
