//! `probe`, `replay` and `shrink` with `--client`.

use std::process::Command;

use tempfile::TempDir;

use super::reproduce::record;
use super::results::findings;
use crate::support::{Authority, Server, h2tap, in_project, output_of, python, run};

/// One of each kind, for clients that take long to start.
const SAMPLE: &str = "--only=plain-request,two-size-updates,stale-index,huffman-ascii,\
    index-boundaries,survivor-of-many-evictions";

fn program(name: &str) -> String {
    format!("'{}'", in_project("tests/programs").join(name).display())
}

fn python_program(name: &str) -> String {
    format!("'{}' -B {}", python(name).get_program().display(), program(name))
}

#[test]
#[ignore = "needs curl and nghttp"]
fn curl_and_nghttp_pass_every_probe() {
    let curl = "curl --silent --include --http2-prior-knowledge {url}";
    assert_eq!(findings(&["--client", curl, "--echo", "--sequences=5"]), [""; 0]);
    assert_eq!(findings(&["--client", "nghttp {url}", "--sequences=5"]), [""; 0]);
    // curl has to trust the local CA without being told.
    assert_eq!(findings(&["--client", "curl --silent {url}", "--tls", SAMPLE]), [""; 0]);
}

#[test]
#[ignore = "needs Node and httpx"]
fn node_and_httpx_pass_a_sample() {
    for command in [format!("node {}", program("lab_get.mjs")), python_program("lab_get.py")] {
        assert_eq!(findings(&["--client", &format!("{command} {{url}}"), SAMPLE]), [""; 0]);
    }
}

#[test]
#[ignore = "needs curl"]
fn a_command_that_once_makes_no_request_is_started_again() {
    let folder = TempDir::new().unwrap();
    let starts = folder.path().join("starts").display().to_string();
    let command = format!(
        "echo >> {starts}; [ $(wc -l < {starts}) = 2 ] || curl -s --http2-prior-knowledge {{url}}"
    );
    assert_eq!(findings(&["--client", &command, SAMPLE]), [""; 0]);
}

#[test]
#[ignore = "needs Debian 12's Go and Java, and Python's hpack"]
fn go_and_java_are_probed_over_tls() {
    let folder = TempDir::new().unwrap();
    let (out, source) = (folder.path().display(), in_project("tests/programs"));
    let mut go = Command::new("go");
    output_of(go.args(["build", "-o", &format!("{out}/get")]).arg(source.join("lab_get.go")));
    output_of(Command::new("javac").arg("-d").arg(folder.path()).arg(source.join("LabGet.java")));
    let probe = |command: String| findings(&["--tls", "--client", &command, SAMPLE]);
    assert_eq!(probe(format!("{out}/get {{url}}")), ["fail two-size-updates"]);
    assert_eq!(probe(format!("java -XX:TieredStopAtLevel=1 -cp {out} LabGet {{url}}")), [""; 0]);

    let (authority, file) = (Authority::new(), folder.path().join("probe.toml"));
    let identity = authority.issue("127.0.0.1");
    let printed = output_of(h2tap().args(["probe", "--print=two-size-updates", "--client={url}"]));
    std::fs::write(&file, printed).unwrap();
    let mut peer = python("lab_second_opinion.py");
    peer.args(["--client", &identity.cert, &identity.key, &format!("{out}/get")]);
    peer.env("SSL_CERT_FILE", &authority.ca).stdin(std::fs::File::open(file).unwrap());
    assert_eq!(output_of(&mut peer), "legal failed\n");
}

#[test]
fn a_command_that_cannot_be_probed_is_explained() {
    let replay = format!("'{}' replay - --once --target {{url}}", h2tap().get_program().display());
    let request = "version = 1\nstep = { headers = [{ request = \"GET\" }], expect = 404 }";
    for (command, message) in [
        ("true".into(), "needs {url}"),
        ("no-such-program {url}".into(), "cannot run the --client command: exit status 127: "),
        ("true {url}".into(), "made no HTTP/2 request (exit status 0"),
        (format!("echo '{request}' | {replay}"), "has to exit with 0 on a plain 200 response"),
    ] {
        let ran = run(h2tap().args(["probe", "--client", &command]));
        assert!(ran.code == Some(2) && ran.stderr.contains(message), "{ran:?}");
    }
}

#[test]
#[ignore = "needs Python's h2"]
fn a_recording_of_a_failing_client_becomes_a_small_scenario() {
    let folder = TempDir::new().unwrap();
    let [recording, small] = ["recording", "small.toml"].map(|name| folder.path().join(name));
    let server = Server::script(python("lab_planted.py").args(["none", "serve"]));
    record(&server.url, &recording, |proxy| {
        let ran =
            run(python("lab_planted.py").args(["evicts-one-too-many", "get", &proxy.url, "300"]));
        assert_eq!(ran.code, Some(1), "{ran:?}");
    });
    let tool = |command: &str, input: &std::path::Path, bug: &str| {
        let client = format!("{} {bug} get {{url}}", python_program("lab_planted.py"));
        run(h2tap().arg(command).arg(input).args(["--timeout=30s", "--client", &client]))
    };
    let ran = tool("replay", &recording, "evicts-one-too-many");
    assert!(ran.code == Some(0) && ran.stdout.contains("0 not as recorded"), "{ran:?}");

    let client = format!("{} evicts-one-too-many get {{url}}", python_program("lab_planted.py"));
    let mut shrink = h2tap();
    shrink.arg("shrink").arg(&recording).args([
        "--timeout=30s",
        "--max-attempts=90",
        "--client",
        &client,
    ]);
    let text = output_of(&mut shrink);
    assert!(text.contains("role = \"server\"") && text.matches("[[step]]").count() <= 3, "{text}");
    std::fs::write(&small, text).unwrap();
    assert_eq!(tool("replay", &small, "evicts-one-too-many").code, Some(1));
    assert_eq!(tool("replay", &small, "none").code, Some(0));
}

#[test]
#[ignore = "needs curl"]
fn a_client_is_not_blamed_for_a_body_that_waits_behind_another_response() {
    let scenario = Authority::new();
    let file = scenario.write(
        "overlap.toml",
        r#"version = 1
        role = "server"
        step = [
            { stream = 1, headers = [{ name = ":status", value = "200" }], end_stream = false },
            { stream = 3, headers = [{ name = ":status", value = "200" }], end_stream = false },
            { stream = 1, data = "one", end_stream = true },
            { stream = 3, data = "two", end_stream = true },
        ]"#,
    );
    let curl = "curl --silent --http2-prior-knowledge {url}";
    let ran = run(h2tap().args(["replay", &file, "--timeout=3s", "--client", curl]));
    assert!(ran.code == Some(0) && ran.stderr.contains("sent as 1xx"), "{ran:?}");
}
