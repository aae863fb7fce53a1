//! Standard error, and what it shows of the workers.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpStream;
use std::process::{Child, Stdio};

use rustix::process::{Pid, Signal, kill_process};
use serde_json::{Value, json};

use super::under_ulimit;
use crate::support::client::{Client, get};
use crate::support::{Process, Proxy, Server, eventually, h2tap, json_lines, run};

/// The diagnostics with this message, once there are `count` of them.
fn messages(proxy: &Proxy, message: &str, count: usize) -> Vec<Value> {
    let found = eventually(|| {
        let mut lines = json_lines(&proxy.process.stderr());
        lines.retain(|line| line["message"] == message);
        (lines.len() >= count).then_some(lines)
    });
    found.unwrap_or_else(|| panic!("no {message:?} in {}", proxy.process.stderr()))
}

#[test]
fn verbose_diagnostics_follow_a_connection_in_json_and_hold_no_secret() {
    let origin = Server::origin(&[]);
    let proxy = Proxy::start(&["-v", "--plaintext", "--upstream", &origin.url]);
    Client::connect(proxy.address).fetch(&get("/?token=hunter2"));
    for message in ["accepted", "dialling", "connected", "closed"] {
        assert_eq!(messages(&proxy, message, 1)[0]["span"]["conn"], 1);
    }
    assert!(!proxy.process.stderr().contains("hunter2"));
}

#[test]
fn flags_win_over_rust_log_which_silences_only_on_purpose() {
    let files = crate::support::Authority::new();
    let blank = files.write("blank.toml", "");
    for (flags, rust_log, warns) in [
        (&[][..], "", true),
        (&[], "error", false),
        (&[], "h2tap=off", false),
        (&[], "other_program=debug", true),
        (&["-q"], "error", true),
        (&["-qq"], "", false),
    ] {
        let ran = run(h2tap().args(["check", &blank]).args(flags).env("RUST_LOG", rust_log));
        assert_eq!(ran.stderr.contains("is empty"), warns, "{flags:?} {rust_log}: {ran:?}");
    }
}

#[test]
fn a_warning_about_the_config_has_the_format_that_it_names() {
    let files = crate::support::Authority::new();
    let config = files.write("h2tap.toml", "log.format = 'json'\nupstream_tls.sni = 'a.test'");
    let mut command = h2tap();
    command.args(["proxy", "--plaintext", "--listen", "0", "--upstream", "http://127.0.0.1:1"]);
    let proxy = Proxy::watch(Process::start(command.args(["--config", &config])));
    assert_eq!(json_lines(&proxy.process.stderr())[0]["upstream"], json!("http://127.0.0.1:1"));
}

struct KillOnDrop(Child);

impl Drop for KillOnDrop {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

#[test]
fn a_full_standard_error_stops_neither_traffic_nor_signals() {
    let origin = Server::origin(&[]);
    let mut command =
        Proxy::command(&["-v", "--plaintext", "--upstream", &origin.url, "--log-format", "text"]);
    let mut proxy =
        KillOnDrop(command.stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap());
    let mut unread = BufReader::new(proxy.0.stderr.take().unwrap()).lines().map(Result::unwrap);
    let address = unread.find_map(|line| {
        line.split_once("listening on http://")?.1.split(',').next()?.parse().ok()
    });
    // At over 200 bytes each, these fill the pipe and the queue.
    for _ in 0..40 {
        (0..50).for_each(|_| drop(TcpStream::connect(address.unwrap()).unwrap()));
        assert_eq!(Client::connect(address.unwrap()).status("/"), "200");
    }
    for signal in [Signal::HUP, Signal::TERM] {
        kill_process(Pid::from_child(&proxy.0), signal).unwrap();
    }
    assert!(eventually(|| proxy.0.try_wait().unwrap()).unwrap().success());
}

#[test]
fn health_checks_betweenclients_leave_the_workers_balanced_and_are_no_violation() {
    let origin = Server::origin(&[]);
    let proxy = Proxy::start(&["-v", "--plaintext", "--threads", "2", "--upstream", &origin.url]);
    let clients = [1, 2, 3, 4].map(|round| {
        let mut client = Client::connect(proxy.address);
        client.status("/");
        let part_of_the_preface = &h2tap::frame::PREFACE[..(round - 1) * 6];
        TcpStream::connect(proxy.address).unwrap().write_all(part_of_the_preface).unwrap();
        messages(&proxy, "closed", round);
        client
    });
    let accepted = messages(&proxy, "accepted", 8);
    let is_client = |line: &&Value| line["span"]["conn"].as_u64().unwrap() % 2 == 1;
    let on_first = accepted.iter().filter(is_client).filter(|line| line["worker"] == 0);
    assert_eq!(on_first.count(), 2);
    drop(clients);
    assert!(proxy.stop().iter().all(|event| event["event"] != "violation"));
}

#[test]
fn a_client_that_leaves_during_the_tls_handshake_gets_one_hint_and_no_violation() {
    let proxy = Proxy::start(&["-v", "--upstream", "unix:unused"]);
    for _ in 0..3 {
        TcpStream::connect(proxy.address).unwrap().write_all(b"\x16\x03\x01\x00\x40").unwrap();
    }
    messages(&proxy, "closed", 3);
    assert_eq!(proxy.process.stderr().matches("does not trust").count(), 1);
    assert_eq!(proxy.stop(), Vec::<Value>::new());
}

#[test]
fn many_threads_start_under_a_low_soft_limit_on_descriptors() {
    let origin = Server::origin(&[]);
    let command = Proxy::command(&["--plaintext", "--threads", "64", "--upstream", &origin.url]);
    assert_eq!(Client::connect(under_ulimit("-S -n 128", &command).address).status("/"), "200");
}
