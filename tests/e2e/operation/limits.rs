//! The limits that live outside the relay. Those inside it are tested under virtual time.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::process::Command;

use h2tap::frame::{BlockHead, Frame, PREFACE, StreamId};
use serde_json::json;

use super::{Configured, DENY_ADMIN, metric, under_ulimit};
use crate::http1::mock::{Mock, OK};
use crate::support::client::{Client, Reply, get, trusting};
use crate::support::{Proxy, Server, eventually, run};

#[track_caller]
fn assert_tripped(proxy: &Proxy, code: &str, from: &str) {
    proxy.event(json!({"event": "violation", "code": code, "from": from}));
    assert_eq!(metric(proxy, &format!("violations_total{{code=\"{code}\",from=\"{from}\"}}")), 1);
}

#[test]
fn connections() {
    let origin = Server::origin(&[]);
    let Configured { proxy, .. } = &Configured::start(&origin.url, "limits.connections = 2");
    let mut clients = [(); 2].map(|()| Client::connect(proxy.address));
    assert!(clients.iter_mut().all(|client| client.status("/") == "200"));
    assert_eq!(Client::connect(proxy.address).reply(), Reply::Closed);
    assert_tripped(proxy, "limit-connections", "client");

    drop(clients);
    eventually(|| (metric(proxy, "open_connections") == 0).then_some(())).unwrap();
    assert_eq!(Client::connect(proxy.address).status("/"), "200");
}

#[test]
fn handshake_and_preface_timeouts() {
    let origin = Server::origin(&[]);
    for (key, flags) in [("handshake", &[][..]), ("preface", &["--plaintext"])] {
        let arguments = [flags, &["--upstream", &origin.url]].concat();
        let Configured { proxy, .. } =
            &Configured::start_with(&arguments, &format!("limits.{key}_timeout = '1s'"));
        let mut prompt = match flags {
            [] => Client::connect_tls(proxy.address, trusting(proxy.ca())),
            _ => Client::connect(proxy.address),
        };
        assert_eq!(prompt.status("/"), "200");
        assert_eq!(TcpStream::connect(proxy.address).unwrap().read(&mut [0]).unwrap(), 0);
        assert_tripped(proxy, &format!("limit-{key}-timeout"), "client");
        assert_eq!(prompt.status("/"), "200");
    }
}

#[test]
fn dial_timeout() {
    let silent = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("https://{}", silent.local_addr().unwrap());
    let arguments = ["--plaintext", "--upstream", &url, "--upstream-insecure"];
    let Configured { proxy, .. } =
        &Configured::start_with(&arguments, "limits.dial_timeout = '200ms'");
    assert_eq!(Client::connect(proxy.address).status("/"), "502");
    assert_tripped(proxy, "limit-dial-timeout", "upstream");
}

/// Answers stream 1 with this many frames of 16 KiB, or as many as are taken, and leaves.
pub(super) fn gush(listener: &TcpListener, frames: usize) {
    let (mut stream, _) = listener.accept().unwrap();
    let mut received = Vec::new();
    while !received.ends_with(b"\x84") {
        let mut buffer = [0; 1024];
        let len = stream.read(&mut buffer).unwrap();
        received.extend(&buffer[..len]);
    }
    assert!(received.starts_with(PREFACE));
    let (mut head, mut data) = (Vec::new(), Vec::new());
    Frame::write_settings([], &mut head);
    BlockHead::new(StreamId::new(1), false).write(&[0x88], 16384, &mut head);
    Frame::data(StreamId::new(1), &[0; 16384], false).write(&mut data);
    stream.write_all(&head).unwrap();
    let mut end = Vec::new();
    Frame::data(StreamId::new(1), &[], true).write(&mut end);
    let _ = std::iter::repeat_n(&data, frames)
        .chain([&end])
        .try_for_each(|frame| stream.write_all(frame));
    let _ = stream.shutdown(std::net::Shutdown::Write);
    let _ = stream.read_to_end(&mut received);
}

#[test]
fn a_client_that_stops_reading_costs_one_buffer_and_then_its_connection() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    let Configured { proxy, .. } =
        &Configured::start_with(&["--upstream", &url], "limits.write_timeout = '1s'");
    let mut client = Client::connect_tls(proxy.address, trusting(proxy.ca()));
    client.send(&get("/"), true);
    client.flush().unwrap();
    let before = proxy.process.memory("VmHWM");
    gush(&listener, 16384);
    assert_tripped(proxy, "limit-write-timeout", "client");
    assert!(proxy.process.memory("VmHWM") - before < 4 << 10);
}

#[test]
fn a_tunnelled_client_that_stops_reading_loses_its_connection() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    let arguments = ["--plaintext", "--tunnel-http1", "--upstream", &url];
    let Configured { proxy, .. } =
        &Configured::start_with(&arguments, "limits.write_timeout = '1s'");
    let mut client = TcpStream::connect(proxy.address).unwrap();
    client.write_all(b"GET / HTTP/1.1\r\n\r\n").unwrap();
    let mut body = std::io::repeat(0).take(256 << 20);
    assert!(std::io::copy(&mut body, &mut listener.accept().unwrap().0).is_err());
    assert_tripped(proxy, "limit-write-timeout", "client");
}

#[test]
fn a_client_that_pauses_after_the_upstream_has_left_still_gets_the_whole_body() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let proxy = Proxy::start(&[
        "--plaintext",
        "--upstream",
        &format!("http://{}", listener.local_addr().unwrap()),
    ]);
    let mut client = Client::connect(proxy.address);
    client.send(&get("/"), true);
    client.flush().unwrap();
    // More than the client's kernel takes unread, and less than the proxy's does.
    gush(&listener, 12);
    // Longer than the proxy waits for a peer that has been sent everything.
    std::thread::sleep(std::time::Duration::from_secs(2));
    Frame::Ping { payload: [0; 8], ack: false }.write(&mut client.out);
    assert_eq!(client.response().value(":status").unwrap(), b"200");
}

#[test]
fn a_want_of_descriptors_only_makes_clients_wait() {
    let origin = Server::origin(&[]);
    let proxy = under_ulimit(
        "-n 48",
        &Proxy::command(&["--plaintext", "--threads", "1", "--upstream", &origin.url]),
    );
    let clients = [(); 60].map(|()| {
        let mut client = Client::connect(proxy.address);
        client.send(&get("/"), true);
        client.flush().unwrap();
        client
    });
    for mut client in clients {
        assert_eq!(client.response().value(":status").unwrap(), b"200");
    }
}

#[test]
fn one_clients_streams_leave_descriptors_for_other_clients() {
    let mock = Mock::start();
    let flags = ["--plaintext", "--threads", "1", "--upstream", &mock.url];
    let proxy = under_ulimit("-n 64", &Proxy::command(&flags));
    let mut greedy = Client::connect(proxy.address);
    for _ in 0..100 {
        greedy.send(&get("/slow"), true);
    }
    greedy.flush().unwrap();
    let mut held = vec![mock.next()];

    let mut other = Client::connect(proxy.address);
    other.send(&get("/other"), true);
    other.flush().unwrap();
    while !held[held.len() - 1].head.starts_with("GET /other") {
        held.push(mock.next());
    }
    held.pop().unwrap().write(OK);
    assert_eq!(other.response().value(":status").unwrap(), b"200");

    for _ in 0..100 {
        held.pop().unwrap_or_else(|| mock.next()).write(OK);
        assert_eq!(greedy.response().value(":status").unwrap(), b"200");
    }
}

#[test]
#[ignore = "needs h2load"]
fn h2load_against_a_deny_rule_trips_no_limit() {
    let origin = Server::origin(&[]);
    let Configured { proxy, .. } = &Configured::start_with(
        &["--plaintext", "--upstream", &origin.url, "--log-detail", "off"],
        DENY_ADMIN,
    );
    let report = run(Command::new("h2load").args([
        "-n200000",
        "-c1",
        "-m100",
        &format!("{}/admin", proxy.url),
    ]))
    .stdout;
    assert!(report.contains("200000 4xx"), "{report}");
}
