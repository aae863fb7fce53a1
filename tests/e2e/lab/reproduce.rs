//! `replay` and `shrink`, on recordings.

use std::path::Path;
use std::process::Command;

use serde_json::Value;
use tempfile::TempDir;

use super::servers::Server;
use crate::support::{Nghttpd, Proxy, Ran, h2tap, in_project, output_of, python, run};

/// Runs a client through a proxy that changes nothing, and returns what the proxy logged.
pub fn record(upstream: &str, file: &Path, client: impl FnOnce(&Proxy)) -> Vec<Value> {
    let proxy = Proxy::start(&[
        "--plaintext",
        "--mode=passthrough",
        "--log-detail=hpack",
        "--show-secrets",
        "--record-overwrite",
        &format!("--upstream={upstream}"),
        &format!("--record={}", file.display()),
    ]);
    client(&proxy);
    proxy.stop()
}

fn tool(command: &str, input: &Path, target: &str) -> Ran {
    run(h2tap().arg(command).arg(input).args(["--target", target, "--timeout", "30s"]))
}

/// Sends a built-in probe on one connection.
fn send_probe(id: &str, folder: &TempDir, proxy: &Proxy) {
    let file = folder.path().join("probe.toml");
    std::fs::write(&file, output_of(h2tap().args(["probe", "--print", id]))).unwrap();
    run(h2tap().args(["replay", "--once", "--timeout=30s", "--target", &proxy.url]).arg(file));
}

#[test]
#[ignore = "needs h2load and nghttpd"]
fn a_replay_sends_the_same_blocks_and_whole_bodies() {
    let (folder, nghttpd) = (TempDir::new().unwrap(), Nghttpd::start(&[]));
    let [first, second, body] = ["first", "second", "body"].map(|name| folder.path().join(name));
    std::fs::write(&body, vec![7; 200_000]).unwrap();
    let original = record(&nghttpd.url, &first, |proxy| {
        output_of(Command::new("h2load").args(["-n12", "-m4", &proxy.url, "-d"]).arg(&body));
    });
    let strict = Nghttpd::start(&["--window-bits=12", "--max-concurrent-streams=4"]);
    let replayed = record(&strict.url, &second, |proxy| {
        let ran = tool("replay", &first, &proxy.url);
        assert!(ran.code == Some(0) && ran.stdout.starts_with("12 requests;"), "{ran:?}");
    });
    let all = |events: &[Value], (key, value): (&str, &str), wanted: &str| -> Vec<Value> {
        events
            .iter()
            .filter(|event| event[key] == value)
            .map(|event| event[wanted].clone())
            .collect()
    };
    assert_eq!(
        all(&replayed, ("kind", "request"), "wire"),
        all(&original, ("kind", "request"), "wire")
    );
    assert_eq!(all(&replayed, ("event", "exchange"), "request_body_bytes"), [200_000; 12]);
}

#[test]
fn one_connection_of_a_recording_is_chosen() {
    let (folder, origin) = (TempDir::new().unwrap(), Server::origin(&[]));
    let file = folder.path().join("recording");
    record(&origin.url, &file, |proxy| {
        send_probe("stale-index", &folder, proxy);
        send_probe("plain-request", &folder, proxy);
    });
    let replay = |arguments: &[&str]| {
        run(h2tap().arg("replay").arg(&file).args(["--target", &origin.url]).args(arguments))
    };
    assert!(
        replay(&[]).stderr.contains("choose one with --conn: 1 (ended in COMPRESSION_ERROR), 2")
    );
    assert!(replay(&["--conn=3"]).stderr.contains("no HTTP/2 connection 3"));
    for (arguments, summary) in [
        (["--conn=1", "--leg=client"], "2 requests;"),
        (["--conn=2", "--leg=upstream"], "1 request;"),
    ] {
        let ran = replay(&arguments);
        assert!(ran.code == Some(0) && ran.stdout.contains(summary), "{ran:?}");
    }
}

#[test]
#[ignore = "needs Debian 12's caddy, nghttpd and Python's h2"]
fn two_hundred_requests_shrink_to_two_against_caddy() {
    let (folder, caddy, nghttpd) = (TempDir::new().unwrap(), Server::caddy(), Nghttpd::start(&[]));
    let [recording, small] = ["recording", "small.toml"].map(|name| folder.path().join(name));
    // Whether or not the failure is in the recording.
    for (upstream, other, ending, difference) in [
        (
            &caddy.url,
            &nghttpd.url,
            "request 200: GOAWAY(COMPRESSION_ERROR)",
            "399: recorded goaway COMPRESSION_ERROR, got status 200",
        ),
        (
            &nghttpd.url,
            &caddy.url,
            "all 200 requests",
            "399: recorded status 200, got goaway COMPRESSION_ERROR",
        ),
    ] {
        record(upstream, &recording, |proxy| {
            let said =
                output_of(python("lab_resizing_client.py").arg(proxy.address.port().to_string()));
            assert!(said.starts_with(ending), "{said}");
        });
        assert_eq!(tool("replay", &recording, upstream).code, Some(0));
        let ran = tool("replay", &recording, other);
        assert!(ran.code == Some(1) && ran.stdout.contains(difference), "{ran:?}");

        let ran = tool("shrink", &recording, &caddy.url);
        assert_eq!(ran.stdout.matches("headers = [").count(), 2, "{ran:?}");
        assert_eq!(ran.stdout.matches("size_update").count(), 2, "{ran:?}");
        assert!(ran.stderr.contains("200 requests") && !ran.stdout.contains("9f8e7d"), "{ran:?}");
        std::fs::write(&small, ran.stdout).unwrap();
        assert!(tool("replay", &small, &caddy.url).stdout.contains("got goaway COMPRESSION_ERROR"));
        assert_eq!(tool("replay", &small, &nghttpd.url).code, Some(0));
    }
}

#[test]
#[ignore = "needs Debian 12's h2o and haproxy"]
fn a_wrong_encoder_and_a_lax_decoder_can_be_shrunk_too() {
    let (folder, origin) = (TempDir::new().unwrap(), Server::origin(&[]));
    let [recording, small] = ["recording", "small.toml"].map(|name| folder.path().join(name));
    for (server, probe, kept) in [
        (Server::h2o(), "reduction-while-in-use", "header_table_size = 64"),
        (Server::haproxy(), "stale-index", "expect = \"connection-error\""),
    ] {
        record(&server.url, &recording, |proxy| send_probe(probe, &folder, proxy));
        assert_eq!(tool("replay", &recording, &server.url).code, Some(0));
        assert_eq!(tool("replay", &recording, &origin.url).code, Some(1));
        let ran = tool("shrink", &recording, &server.url);
        assert!(ran.stdout.contains(kept), "{ran:?}");
        std::fs::write(&small, ran.stdout).unwrap();
        assert_eq!(tool("replay", &small, &server.url).code, Some(1));
        assert_eq!(tool("replay", &small, &origin.url).code, Some(0));
    }
}

#[test]
#[ignore = "needs nghttpd"]
fn shrink_keeps_the_size_update_that_a_small_table_is_owed() {
    let (folder, nghttpd) =
        (TempDir::new().unwrap(), Nghttpd::start(&["--header-table-size=1024"]));
    let file = folder.path().join("input.toml");
    let shrink = |expect: &str| {
        let step = format!("{{ headers = [{{ request = 'GET' }}], expect = '{expect}' }}");
        std::fs::write(&file, format!("version = 1\nstep = {step}")).unwrap();
        tool("shrink", &file, &nghttpd.url)
    };
    assert!(shrink("response").stderr.contains("nothing to shrink"));
    let ran = shrink("status 418");
    assert!(ran.stdout.contains("size_update = 1024"), "{ran:?}");
    assert!(ran.stdout.contains("Every block is legal. The server's answer: status"), "{ran:?}");
}

#[test]
fn a_request_without_a_recorded_answer_is_named() {
    let (folder, origin) = (TempDir::new().unwrap(), Server::origin(&[]));
    let [recording, file] = ["recording", "input.toml"].map(|name| folder.path().join(name));
    let unfinished = "{ headers = [{ request = 'POST' }], end_stream = false }";
    std::fs::write(&file, format!("version = 1\nstep = {unfinished}")).unwrap();
    record(&origin.url, &recording, |proxy| drop(tool("replay", &file, &proxy.url)));
    let ran = tool("replay", &recording, &origin.url);
    assert!(ran.stdout.contains("skip  stream 1: no answer was recorded"), "{ran:?}");
}

#[test]
fn shrink_loses_nothing() {
    let (folder, origin) = (TempDir::new().unwrap(), Server::origin(&[]));
    let file = folder.path().join("input.toml");
    std::fs::write(&file, "version = 1\nstep = { headers = [{ request = 'GET' }], expect = 404 }")
        .unwrap();
    let shrink = |output: &Path| {
        run(h2tap().arg("shrink").arg(&file).args(["--target", &origin.url, "-o"]).arg(output))
    };
    assert!(shrink(&file).stderr.contains("names the input"));
    let config = folder.path().join("h2tap.toml");
    std::fs::write(&config, "listen = 8443").unwrap();
    assert!(shrink(&config).stderr.contains("is not a scenario, so it is left alone"));
    let ran = shrink(&folder.path().join("no/such/folder"));
    assert!(ran.code == Some(2) && ran.stdout.contains("expect = \"status 404\""), "{ran:?}");

    let ran = tool("shrink", &in_project("tests/data/scenarios/version-1.toml"), &origin.url);
    assert!(ran.code == Some(2) && ran.stderr.contains("nothing to shrink"), "{ran:?}");
}
