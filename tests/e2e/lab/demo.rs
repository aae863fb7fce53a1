//! `demo`, `origin` and `health`.

use std::process::Command;

use rustix::process::Signal;

use super::servers::Server;
use crate::support::{Process, Proxy, demo, field, h2tap, in_project, json_lines, output_of, run};

#[test]
fn the_demo_teaches_in_order_although_its_ports_are_taken() {
    let said = output_of(demo().arg("--once"));
    let mut rest = &said[..];
    for next in [
        "1. A new field",
        "x-greeting  hello",
        "saw x-greeting as `incremental`",
        "indexed 62",
        "saw x-greeting as `indexed`, in 1 byte.",
        "‹redacted",
        "saw x-pin as `never-indexed`",
    ] {
        rest =
            rest.split_once(next).unwrap_or_else(|| panic!("no {next:?} in its place:\n{said}")).1;
    }
    assert!(!said.contains("4711-0815"));
}

#[test]
fn the_demo_says_why_it_cannot_keep_its_ca() {
    let ran = run(demo().arg("--once").env("XDG_DATA_HOME", in_project("Cargo.toml")));
    assert_eq!(ran.code, Some(2));
    assert!(
        ran.stderr.contains("Cargo.toml is a file, not a folder; set XDG_DATA_HOME"),
        "{ran:?}"
    );
}

#[test]
#[ignore = "needs curl"]
fn the_demos_curl_line_works_as_printed() {
    let mut demo = Process::start(demo().args(["--listen", "127.0.0.1:0"]));
    demo.wait_for("Bearer s3cret");
    let said = demo.stdout();
    let line = said.lines().find(|line| line.starts_with("  curl ")).unwrap();
    let answer = json_lines(&output_of(Command::new("sh").args(["-c", line]).env("no_proxy", "*")));
    assert_eq!(field(&answer[0], "authorization")["repr"], "never-indexed");
    demo.signal(Signal::INT);
    assert_eq!(demo.wait(), Some(0));
}

#[test]
#[ignore = "needs curl and h2load"]
fn the_origin_serves_real_clients_and_stops_on_sigterm() {
    let mut origin = Server::origin(&["--tls"]);
    let upload = in_project("Cargo.lock");
    let mut curl = Command::new("curl");
    curl.args(["-sSk", "--noproxy", "*", "-H", "x-api-key: hunter2", &origin.url, "-T"])
        .arg(&upload);
    let answer = output_of(&mut curl);
    assert!(!answer.contains("hunter2"));
    assert_eq!(json_lines(&answer)[0]["body_bytes"], upload.metadata().unwrap().len());

    let said =
        output_of(Command::new("h2load").args(["-n2000", "-c4", "-m50", "-w10", &origin.url]));
    assert!(said.contains("2000 succeeded"), "{said}");
    assert_eq!(origin.stop(), Some(0));
}

#[test]
fn health_follows_the_proxy() {
    let origin = Server::origin(&[]);
    let proxy = Proxy::start(&["--upstream", &origin.url, "--admin", "127.0.0.1:0"]);
    let admin = proxy.admin_url();
    let health = |arguments: &[&str]| run(h2tap().arg("health").args(arguments)).code;
    assert_eq!([health(&[&admin]), health(&["--ready", &admin])], [Some(0); 2]);
    assert_eq!(health(&[&origin.url]), Some(1));
    assert_eq!(health(&["no port"]), Some(2));
    proxy.stop();
    assert_eq!(health(&[&admin]), Some(1));
}
