//! `probe` against servers, and `origin --scenario` against clients.

use std::process::Command;

use super::servers::Server;
use crate::support::{Nghttpd, Proxy, h2tap, in_project, json_lines, output_of, python, run};

/// The ids that did not pass, as `fail ID` or `skip ID`.
#[track_caller]
fn findings(url: &str) -> Vec<String> {
    findings_with(url, &[])
}

#[track_caller]
fn findings_with(url: &str, flags: &[&str]) -> Vec<String> {
    let usual = ["--insecure", "--format", "json", "--timeout", "30s"];
    let ran = run(h2tap().args(["probe", url]).args(usual).args(flags));
    let results = json_lines(&ran.stdout);
    assert!(results.len() >= 25, "{ran:?}");
    let word = |result: &serde_json::Value, key: &str| result[key].as_str().unwrap().to_owned();
    assert!(
        results
            .iter()
            .all(|it| word(it, "section").starts_with("RFC") && !word(it, "got").is_empty())
    );
    assert_eq!(ran.code, Some(results.iter().any(|result| result["result"] == "fail").into()));
    let others = results.iter().filter(|result| result["result"] != "pass");
    others.map(|result| format!("{} {}", word(result, "result"), word(result, "id"))).collect()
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

#[test]
#[ignore = "needs grpcio"]
fn a_grpc_server_is_probed_with_calls() {
    let server =
        crate::support::Server::script(python("grpc_peer.py").args(["serve", "127.0.0.1:0"]));
    let ran = run(h2tap().args(["probe", &server.url]));
    assert!(ran.code == Some(2) && ran.stderr.contains("give --grpc"), "{ran:?}");

    // It refuses an illegal block with 200 and INTERNAL, and then closes.
    let findings = findings_with(&server.url, &["--grpc"]);
    let has_passed = |id: &str| findings.iter().all(|finding| finding[5..] != *id);
    assert!(["two-size-updates", "index-zero", "stale-index"].into_iter().all(has_passed));
    assert!(!has_passed("huffman-eos"), "{findings:?}");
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
