//! `probe` against servers, and `origin --scenario` against clients.

use std::process::Command;

use super::results;
use super::servers::Server;
use crate::support::{Nghttpd, Proxy, Tomcat, h2tap, in_project, output_of, python, run};

#[track_caller]
fn findings(url: &str) -> Vec<String> {
    results::findings(&[url, "--insecure"])
}

#[test]
fn the_proxy_passes_every_probe() {
    let origin = Server::origin(&[]);
    let proxy = Proxy::start(&["--upstream", &origin.url]);
    assert_eq!(findings(&format!("{}/a/path?b", proxy.url)), [""; 0]);
    proxy.event(serde_json::json!({ "event": "exchange", "path": "/a/path?b" }));
}

#[test]
#[ignore = "needs nghttpd"]
fn nghttpd_passes_every_probe_also_behind_the_proxy() {
    let nghttpd = Nghttpd::start(&[]);
    assert_eq!(findings(&nghttpd.url), [""; 0]);
    assert_eq!(findings(&Proxy::start(&["--upstream", &nghttpd.url]).url), [""; 0]);
}

#[test]
#[ignore = "needs nghttpd"]
fn a_server_with_another_table_size_is_not_at_fault() {
    for size in ["0", "64", "256", "65536"] {
        let findings = findings(&Nghttpd::start(&["--header-table-size", size]).url);
        assert!(findings.iter().all(|finding| finding.starts_with("skip")), "{size}: {findings:?}");
    }
}

#[test]
#[ignore = "needs Debian 12's caddy, h2o, haproxy and nginx"]
fn the_known_faults_are_found_where_they_are() {
    let known = [
        "two-size-updates",
        "size-update-after-reduction",
        "stale-index",
        "size-update-after-field",
    ];
    for (server, faults) in [
        (Server::caddy(), &["two-size-updates", "size-update-after-field"][..]),
        (Server::h2o(), &["size-update-after-reduction"]),
        (Server::haproxy(), &["stale-index"]),
        (Server::nginx(), &["size-update-after-field"]),
    ] {
        let findings = findings(&server.url);
        let found: Vec<&str> =
            known.into_iter().filter(|id| findings.contains(&format!("fail {id}"))).collect();
        assert_eq!(found, faults);
    }
}

/// Python's hpack has to agree on whether the blocks are legal, and get the wrong answer too.
#[track_caller]
fn confirm_independently(url: &str, id: &str, flags: &[&str]) {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, output_of(h2tap().args(["probe", "--print", id, url]).args(flags)))
        .unwrap();
    let mut peer = python("lab_second_opinion.py");
    let said = output_of(peer.arg(url).args(flags).stdin(file.reopen().unwrap()));
    let wrong = ["legal goaway", "legal 200 13", "illegal 200", "illegal reset"];
    assert!(wrong.iter().any(|it| said.starts_with(it)), "{id}: {said}");
}

#[test]
#[ignore = "needs Debian 12's caddy, haproxy and nginx, and Python's hpack"]
fn an_independent_peer_sees_the_same_decoder_bugs() {
    // That peer sends only whole blocks, and `generated` fails at a later seed than it prints.
    let is_left_out = |id: &&str| id.starts_with("empty-") || *id == "generated";
    for server in [Server::caddy(), Server::haproxy(), Server::nginx()] {
        let findings = findings(&server.url);
        let failures = findings.iter().filter_map(|it| it.strip_prefix("fail "));
        let failures: Vec<&str> = failures.filter(|id| !is_left_out(id)).collect();
        assert!(failures.len() >= 4, "{findings:?}");
        failures.iter().for_each(|id| confirm_independently(&server.url, id, &[]));
    }
}

#[test]
#[ignore = "needs Node, Envoy and hypercorn"]
fn healthy_servers_pass_every_probe() {
    let mut node = Command::new("node");
    let node = crate::support::Server::script(node.arg(in_project("tests/programs/lab_echo.mjs")));
    assert_eq!(results::findings(&[&node.url, "--echo"]), [""; 0]);
    assert_eq!(results::findings(&[&Server::hypercorn().url, "--echo"]), [""; 0]);
    assert_eq!(findings(&Server::envoy().url), [""; 0]);
}

#[test]
#[ignore = "needs Debian 12's tomcat10 and h2load"]
fn tomcat_gives_the_same_results_ten_times_and_no_false_alarm() {
    let tomcat = Tomcat::start();
    let first = findings(&tomcat.url);
    let failures: Vec<&String> = first.iter().filter(|it| it.starts_with("fail")).collect();
    assert_eq!(failures, ["fail reduction-then-increase"]);
    for _ in 1..10 {
        assert_eq!(findings(&tomcat.url), first);
    }

    let recording = tempfile::NamedTempFile::new().unwrap();
    super::reproduce::record(&tomcat.url, recording.path(), |proxy| {
        output_of(Command::new("h2load").args(["-n300", &proxy.url]));
    });
    let tool =
        |command| run(h2tap().arg(command).arg(recording.path()).args(["--target", &tomcat.url]));
    let (replayed, shrunk) = (tool("replay"), tool("shrink"));
    assert!(
        replayed.stdout.starts_with("300 requests;") && replayed.code == Some(0),
        "{replayed:?}"
    );
    assert!(shrunk.stderr.contains("does not fail against this target"), "{shrunk:?}");
}

#[test]
fn echo_needs_a_server_that_returns_headers() {
    let origin = Server::origin(&[]);
    assert_eq!(results::findings(&[&origin.url, "--echo", "--sequences=5"]), [""; 0]);
    let silent = Server::origin(&["--redact=x-probe"]);
    let ran = run(h2tap().args(["probe", "--echo", &silent.url]));
    assert!(ran.code == Some(2) && ran.stderr.contains("leave --echo out"), "{ran:?}");
}

#[test]
#[ignore = "needs grpcio"]
fn a_grpc_server_is_probed_with_calls() {
    let server =
        crate::support::Server::script(python("grpc_peer.py").args(["serve", "127.0.0.1:0"]));
    let ran = run(h2tap().args(["probe", &server.url]));
    assert!(ran.code == Some(2) && ran.stderr.contains("give --grpc"), "{ran:?}");

    // It refuses an illegal block with 200 and INTERNAL, and then closes.
    let findings = results::findings(&[&server.url, "--grpc"]);
    let has_passed = |id: &str| findings.iter().all(|finding| finding[5..] != *id);
    assert!(["two-size-updates", "index-zero", "stale-index"].into_iter().all(has_passed));
    for id in ["huffman-eos", "huffman-padding-8-bits", "padding-and-priority"] {
        assert!(!has_passed(id), "{findings:?}");
        confirm_independently(&server.url, id, &["--grpc"]);
    }
}

#[test]
fn a_printed_probe_can_be_edited_and_run() {
    let (origin, file) = (Server::origin(&[]), tempfile::NamedTempFile::new().unwrap());
    let printed = output_of(h2tap().args(["probe", "--print", "stale-index"]));
    std::fs::write(&file, printed.replace("size_update = 0", "size_update = 100")).unwrap();
    let ran = run(h2tap().args(["probe", &origin.url, "--scenario"]).arg(file.path()));
    assert_eq!(ran.code, Some(1));
    assert!(ran.stdout.contains("expected connection-error, got status 200"), "{ran:?}");
}

#[test]
fn what_is_not_an_http2_server_is_named() {
    let origin = Server::origin(&["--tls"]);
    let proxy = Proxy::start(&["--upstream", &origin.url, "--admin", "127.0.0.1:0"]);
    for (arguments, message) in [
        (&[origin.url.as_str()][..], "certificate"),
        (&[&origin.url.replace("https", "http")], "HTTP/2"),
        (&[&proxy.admin_url()], "HTTP/2"),
        (&[], "<URL>"),
    ] {
        let ran = run(h2tap().arg("probe").args(arguments));
        assert!(ran.code == Some(2) && ran.stderr.contains(message), "{ran:?}");
    }
}

#[test]
#[ignore = "needs nghttp"]
fn a_real_client_is_put_through_scenarios() {
    let folder = tempfile::TempDir::new().unwrap();
    let read = |name: &str| {
        std::fs::read_to_string(in_project("tests/data/scenarios").join(name)).unwrap()
    };
    let (legal, illegal) = (read("server-two-size-updates.toml"), read("server-stale-index.toml"));
    let mistaken = illegal.replace("\"connection-error\"", "\"accepted\"");
    for (text, code, got) in [
        (legal, 0, "accepted"),
        (illegal, 0, "goaway COMPRESSION_ERROR"),
        (mistaken, 1, "goaway COMPRESSION_ERROR"),
    ] {
        let path = folder.path().join("scenario.toml");
        std::fs::write(&path, text).unwrap();
        let mut origin = Server::origin(&["--once", "--scenario", path.to_str().unwrap()]);
        run(Command::new("nghttp").arg(&origin.url));
        assert_eq!(origin.process.wait(), Some(code));
        assert!(
            origin.process.stdout().contains(&format!("got {got}")),
            "{}",
            origin.process.stdout()
        );
    }
}
