//! What the log shows, a log reader that is slow, and a disk that is full.

use std::io::{PipeReader, read_to_string};
use std::thread;

use h2tap::hpack::Field;
use rustix::process::Signal;
use serde_json::{Value, json};

use super::{Configured, metric, under_ulimit};
use crate::http1::mock::{Mock, OK};
use crate::support::client::{Client, get};
use crate::support::{Authority, Process, Proxy, Server, eventually, field, json_lines};

/// At about 8 KB of log each, enough to fill the queue twice.
const REQUESTS: usize = 1200;

fn load(proxy: &Proxy, count: usize) -> impl FnOnce() + use<> {
    let mut client = Client::connect(proxy.address);
    let mut request = get("/");
    (0..4).for_each(|_| request.push(Field::new("x-filler", &"f".repeat(2000))));
    move || client.drive(count, 8, |client, _| _ = client.send(&request, true))
}

fn with_unread_log(origin: &Server, on_full: &str) -> (Proxy, PipeReader) {
    let (reader, writer) = std::io::pipe().unwrap();
    let mut command = Proxy::command(&[
        "--plaintext",
        "--upstream",
        &origin.url,
        "--admin",
        "127.0.0.1:0",
        "--log-on-full",
        on_full,
    ]);
    (Proxy::watch(Process::start_writing_to(&mut command, writer)), reader)
}

fn exchanges(events: &[Value]) -> usize {
    events.iter().filter(|event| event["event"] == "exchange").count()
}

#[test]
fn a_slow_reader_slows_traffic_and_loses_nothing() {
    let origin = Server::origin(&[]);
    let (proxy, reader) = with_unread_log(&origin, "block");
    let traffic = thread::spawn(load(&proxy, REQUESTS));
    let (mut last, mut unchanged) = (0, 0);
    let stalled_at = eventually(|| {
        let done = metric(&proxy, "streams_total{outcome=\"complete\"}");
        unchanged = if std::mem::replace(&mut last, done) == done { unchanged + 1 } else { 0 };
        (done > 100 && unchanged == 20).then_some(done)
    });
    assert!(stalled_at.unwrap() < REQUESTS as u64);

    let log = thread::spawn(|| read_to_string(reader).unwrap());
    traffic.join().unwrap();
    proxy.process.signal(Signal::TERM);
    assert_eq!(exchanges(&json_lines(&log.join().unwrap())), REQUESTS);
}

#[test]
fn on_full_drop_keeps_traffic_going_and_counts_what_it_loses() {
    let origin = Server::origin(&[]);
    let (proxy, reader) = with_unread_log(&origin, "drop");
    load(&proxy, REQUESTS)();
    assert!(metric(&proxy, "dropped_events_total") > 0);

    proxy.process.signal(Signal::TERM);
    let (reports, kept): (Vec<_>, Vec<_>) = json_lines(&read_to_string(reader).unwrap())
        .into_iter()
        .partition(|event| event["event"] == "dropped");
    let lost: u64 = reports.iter().map(|event| event["count"].as_u64().unwrap()).sum();
    // Request, response and exchange for each, and the connection's open and close.
    assert_eq!(kept.len() + lost as usize, 3 * REQUESTS + 2);
}

#[test]
fn a_full_disk_is_reported_and_leaves_only_whole_lines() {
    let (origin, folder) = (Server::origin(&[]), tempfile::tempdir().unwrap());
    let path = folder.path().join("log");
    let mut proxy = under_ulimit(
        "-f 100",
        &Proxy::command(&[
            "--plaintext",
            "--upstream",
            &origin.url,
            "--log-file",
            path.to_str().unwrap(),
        ]),
    );
    load(&proxy, 50)();
    proxy.process.wait_for("cannot write the log");
    proxy.process.signal(Signal::TERM);
    assert_eq!(proxy.process.wait(), Some(0));
    let log = std::fs::read_to_string(path).unwrap();
    assert!(log.ends_with('\n'));
    // The first requests can fill the file before any exchange has ended.
    let requests = json_lines(&log).iter().filter(|event| event["kind"] == "request").count();
    assert!((1..50).contains(&requests), "{requests} requests");
}

#[test]
fn log_show_exempts_a_name_unless_its_field_is_never_indexed() {
    let (origin, folder) = (Server::origin(&[]), tempfile::tempdir().unwrap());
    let config = folder.path().join("h2tap.toml");
    std::fs::write(&config, "[log]\nshow = ['x-ratelimit-*']\n").unwrap();
    let config = config.to_str().unwrap();
    let proxy = Proxy::start(&["--plaintext", "--upstream", &origin.url, "--config", config]);
    let mut request = get("/");
    request.push(Field::new("x-ratelimit-remaining-tokens", "9"));
    request.push(Field::new("x-ratelimit-token", "9").never_indexed());
    request.push(Field::new("x-other-token", "9"));
    Client::connect(proxy.address).fetch(&request);

    let event = proxy.event(json!({"event": "headers", "kind": "request"}));
    let values = ["x-ratelimit-remaining-tokens", "x-ratelimit-token", "x-other-token"]
        .map(|name| field(&event, name)["value"].as_str());
    assert_eq!(values, [Some("9"), None, None]);
}

#[test]
fn a_key_stays_hidden_when_its_rule_is_removed_during_its_request() {
    let (mock, files) = (Mock::start(), Authority::new());
    let keys = files.write("keys.txt", "hunter2");
    let rule = format!("[[rule]]\nwhen.not.query.k.in_file = '{keys}'\ndeny = 401");
    let configured = Configured::start(&mock.url, &rule);
    let mut client = Client::connect(configured.proxy.address);
    client.send(&get("/?k=hunter2"), true);
    client.flush().unwrap();
    let mut request = mock.next();
    configured.reload("rule = []");
    configured.reload("rule = []");
    request.write(OK);
    let path = configured.proxy.event(json!({"event": "exchange"}))["path"].to_string();
    assert!(path.contains("k=[redacted"), "{path}");
}
