//! What users of a release rely on. The files in `tests/data/release` may gain lines, and are never
//! otherwise changed. Those in `2` are of the second release. The first one's scenario, recording and
//! local CA are pinned beside their own tests.

use std::fs::read_to_string;
use std::io::Write;
use std::path::Path;

use h2tap::frame::{BlockHead, ErrorCode, Frame, FrameType, Head, Setting, SettingId, StreamId};
use h2tap::hpack::Field;
use rustls::{ClientConnection, StreamOwned};
use serde_json::{Value, json};

use crate::http1::mock::{Mock, connect};
use crate::operation::admin;
use crate::support::client::{Client, Reply, get, trusting};
use crate::support::{Proxy, Server, h2tap, in_project, json_lines, output_of};

fn released(name: &str) -> String {
    in_project("tests/data/release").join(name).to_str().unwrap().into()
}

#[test]
fn released_configs_load() {
    let first = ["sidecar", "gateway", "grpc"].map(String::from);
    let second = ["api-keys", "cors", "forwarded", "listeners", "prefix", "security-headers"];
    for name in first.into_iter().chain(second.map(|name| format!("2/{name}"))) {
        output_of(h2tap().args(["check", &released(&format!("{name}.toml"))]));
    }
}

#[test]
fn a_released_scenario_for_clients_loads() {
    Server::origin(&["--scenario", &released("2/scenario.toml")]);
}

#[test]
fn released_commands_keep_their_flags_and_variables() {
    for line in read_to_string(released("commands.txt")).unwrap().lines() {
        let (command, names) = line.split_once(':').unwrap();
        let help = output_of(h2tap().args(command.split(' ')).arg("--help"));
        let words: Vec<_> = help
            .split(|character: char| !character.is_alphanumeric() && !"-_".contains(character))
            .collect();
        for name in names.split_whitespace() {
            assert!(words.contains(&name), "h2tap {command} has lost {name}");
        }
    }
}

/// Each code's own test shows when it is given. This one keeps both from being renamed together.
#[test]
fn released_violation_codes_keep_their_names() {
    fn product_source(path: &Path) -> String {
        match std::fs::read_dir(path) {
            _ if path.file_stem().unwrap() == "tests" => String::new(),
            Ok(entries) => entries.map(|entry| product_source(&entry.unwrap().path())).collect(),
            Err(_) => read_to_string(path).unwrap(),
        }
    }
    let source = product_source(&in_project("src"));
    for code in read_to_string(released("violations.txt")).unwrap().lines() {
        assert!(source.contains(&format!("\"{code}\"")), "{code} is gone");
    }
}

#[test]
fn completions_and_manual_pages_cover_the_commands() {
    assert!(output_of(h2tap().args(["generate", "completions", "bash"])).contains("--upstream-ca"));
    let folder = tempfile::tempdir().unwrap();
    output_of(h2tap().args(["generate", "man", "--output"]).arg(folder.path()));
    assert!(read_to_string(folder.path().join("h2tap-proxy.1")).unwrap().contains(r"\-\-upstream"));
}

/// Members that differ from run to run, or that hold prose or the encoder's choices.
const VARYING: [&str; 11] = [
    "time",
    "client",
    "upstream",
    "duration_ms",
    "redacted",
    "reason",
    "message",
    "debug",
    "sent",
    "bytes_out",
    "from_upstream",
];

/// Whether `now` has all that `then` had. In a varying member only the types have to agree.
fn keeps(now: &Value, then: &Value, is_varying: bool) -> bool {
    match (now, then) {
        (Value::Object(now), Value::Object(then)) => then.iter().all(|(key, then)| {
            now.get(key)
                .is_some_and(|now| keeps(now, then, is_varying || VARYING.contains(&key.as_str())))
        }),
        (Value::Array(_), Value::Array(_)) if is_varying => true,
        (Value::Array(now), Value::Array(then)) => {
            now.len() == then.len()
                && now.iter().zip(then).all(|(now, then)| keeps(now, then, false))
        }
        _ if is_varying => std::mem::discriminant(now) == std::mem::discriminant(then),
        // What follows the marker is a hash under that run's key.
        (Value::String(now), Value::String(then)) => {
            now.split("[redacted:").next() == then.split("[redacted:").next()
        }
        _ => now == then,
    }
}

#[test]
fn released_events_are_still_produced() {
    let origin = Server::origin(&[]);
    let proxy = Proxy::start(&[
        "--upstream",
        &origin.url,
        "--config",
        &released("events.toml"),
        "--log-detail",
        "hpack",
    ]);
    let mut client = Client::connect_tls(proxy.address, trusting(proxy.ca()));
    let mut request = get("/?token=t");
    for field in [
        Field::new("x-internal", "1"),
        Field::new("x-bin", b"\xff"),
        Field::new("x-pin", "1").never_indexed(),
    ] {
        request.push(field);
    }
    client.fetch(&request);
    client.status("/admin");
    let cancelled = client.send(&get("/"), false);
    Frame::Reset { stream: cancelled, code: ErrorCode::CANCEL }.write(&mut client.out);
    client.send(get("/").iter().chain([Field::new("Upper", "")]), true);
    Frame::write_settings([Setting { id: SettingId(0xfe03), value: 1 }], &mut client.out);
    let head = Head { len: 0, kind: FrameType(0xee), flags: 0, stream: StreamId::CONNECTION };
    Frame::Extension { head, payload: b"" }.write(&mut client.out);
    BlockHead::new(StreamId::new(9), true).write(&[0x3f, 0x45, 0x82, 0x80], 16384, &mut client.out);
    while client.reply() != Reply::Closed {}
    drop(client);

    assert_kept(&proxy.stop(), "events.jsonl");
}

#[test]
fn the_second_releases_events_and_metrics_are_still_produced() {
    let (mock, config) = (Mock::start(), released("2/events.toml"));
    let proxy =
        Proxy::start(&["--upstream", &mock.url, "--config", &config, "--admin", "127.0.0.1:0"]);
    let mut client = Client::connect_as(proxy.address, trusting(proxy.ca()), "localhost");
    assert_eq!(client.status("/preflight"), "204");
    let mut call = get("/admin.Service/Call");
    call.push(Field::new("content-type", "application/grpc"));
    client.fetch(&call);

    let mut tls = trusting(proxy.ca()).as_ref().clone();
    tls.alpn_protocols.clear();
    let tls = ClientConnection::new(tls.into(), "localhost".try_into().unwrap()).unwrap();
    let mut http1 = StreamOwned::new(tls, connect(&proxy));
    let request = "GET / HTTP/1.1\r\nHost: localhost\r\nX-Tenant: a\r\nX-Request-Id: r\r\n\
                   X-Forwarded-For: 192.0.2.1\r\n\
                   Traceparent: 00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01\r\n\r\n";
    http1.write_all(request.as_bytes()).unwrap();
    mock.next().write("HTTP/1.1 200 OK\r\nX-Folded: a\r\n b\r\nContent-Length: 0\r\n\r\n");
    proxy.event(json!({"event": "exchange", "conn": 2}));

    assert!(admin(&proxy, "/readyz/upstream?listener=web").starts_with("HTTP/1.1 200"));
    let scraped = admin(&proxy, "/metrics");
    for series in read_to_string(released("2/metrics.txt")).unwrap().lines() {
        assert!(scraped.contains(&format!("\n{series} ")), "{series} is gone from\n{scraped}");
    }
    drop((client, http1));
    assert_kept(&proxy.stop(), "2/events.jsonl");
}

#[track_caller]
fn assert_kept(events: &[Value], fixture: &str) {
    let samples = json_lines(&read_to_string(released(fixture)).unwrap());
    assert!(!samples.is_empty());
    for sample in samples {
        assert!(
            events.iter().any(|event| keeps(event, &sample, false)),
            "nothing like {sample} in\n{}",
            Value::from(events)
        );
    }
}
