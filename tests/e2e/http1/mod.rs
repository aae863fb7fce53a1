//! HTTP/1.1 clients and upstreams, bridged.

pub mod mock;
mod pool;
mod real_programs;
mod uploads;

use std::io::{ErrorKind, Read, Write};
use std::net::{Shutdown, TcpStream};

use rustix::process::Signal;
use rustls::{ClientConnection, StreamOwned};
use serde_json::json;

use self::mock::{Mock, OK, connect, read_head};
use crate::support::client::{Client, Reply, get, trusting};
use crate::support::{Proxy, Server, field, free_port};

const REQUEST: &[u8] = b"GET / HTTP/1.1\r\nHost: a\r\n\r\n";
const LAST_REQUEST: &[u8] = b"GET / HTTP/1.1\r\nHost: a\r\nConnection: close\r\n\r\n";
const UPGRADE: &[u8] =
    b"GET / HTTP/1.1\r\nHost: a\r\nUpgrade: websocket\r\nConnection: upgrade\r\n\
                         Sec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n\r\n";

/// Sends bytes, and reads until the proxy closes.
fn talk(mut stream: impl Read + Write, bytes: &[u8]) -> String {
    let mut response = String::new();
    stream.write_all(bytes).unwrap();
    stream.read_to_string(&mut response).unwrap();
    response
}

#[test]
fn clients_share_a_port_with_http2_with_and_without_alpn() {
    let origin = Server::origin(&[]);
    let proxy = Proxy::start(&["--upstream", &origin.url]);
    for offer in [&[][..], &["http/1.1"], &["http/1.0"]] {
        let mut config = trusting(proxy.ca()).as_ref().clone();
        config.alpn_protocols = offer.iter().map(|name| name.as_bytes().into()).collect();
        let tls = ClientConnection::new(config.into(), "localhost".try_into().unwrap()).unwrap();
        let response =
            talk(StreamOwned::new(tls, connect(&proxy)), &[REQUEST, LAST_REQUEST].concat());
        assert_eq!(response.matches("HTTP/1.1 200 OK\r\n").count(), 2, "{response}");
    }
    let mut config = trusting(proxy.ca()).as_ref().clone();
    config.alpn_protocols.insert(0, b"http/1.1".into());
    assert_eq!(Client::connect_tls(proxy.address, config.into()).status("/"), "200");

    proxy.event(json!({"event": "open", "conn": 1, "client_protocol": "http/1.1"}));
    proxy.event(
        json!({"event": "open", "conn": 4, "client_protocol": "h2", "upstream_protocol": "h2"}),
    );
    let request = proxy.event(json!({"event": "headers", "conn": 1, "kind": "request"}));
    assert_eq!(field(&request, ":scheme"), &json!({"name": ":scheme", "value": "https"}));
}

#[test]
fn a_health_check_in_http10_needs_no_host_and_may_close_its_half() {
    let origin = Server::origin(&[]);
    let proxy = Proxy::start(&["--plaintext", "--upstream", &origin.url]);
    let mut client = connect(&proxy);
    client.write_all(b"GET / HTTP/1.0\r\n\r\n").unwrap();
    client.shutdown(Shutdown::Write).unwrap();
    assert!(talk(client, b"").starts_with("HTTP/1.1 200 OK\r\n"));
    proxy.event(json!({"event": "open", "client_protocol": "http/1.0"}));
    proxy.event(json!({"event": "exchange", "authority": proxy.address.to_string()}));
}

#[test]
fn a_malformed_request_gets_400_and_a_violation() {
    let origin = Server::origin(&[]);
    let proxy = Proxy::start(&["--plaintext", "--upstream", &origin.url]);
    let response = talk(connect(&proxy), b"GET / HTTP/1.1\r\nHost : a\r\n\r\n");
    assert!(response.starts_with("HTTP/1.1 400 Bad Request\r\n"), "{response}");
    proxy.event(json!({"code": "http1-blank-before-colon", "section": "RFC 9112 §5.1"}));
}

#[test]
fn a_dead_upstream_gives_502_or_a_close() {
    let upstream = format!("http://127.0.0.1:{}", free_port());
    let proxy = Proxy::start(&["--plaintext", "--upstream", &upstream]);
    assert!(talk(connect(&proxy), REQUEST).contains("error=connection_refused"));
    let proxy =
        Proxy::start(&["--plaintext", "--upstream", &upstream, "--when-upstream-down", "refuse"]);
    assert_eq!(talk(connect(&proxy), REQUEST), "");
}

#[test]
fn passthrough_bridges_neither_side() {
    let mock = Mock::start();
    let proxy = Proxy::start(&["--plaintext", "--upstream", &mock.url, "--mode", "passthrough"]);
    assert!(talk(connect(&proxy), REQUEST).starts_with("HTTP/1.1 505 "));
    let mut client = Client::connect(proxy.address);
    client.send(&get("/"), true);
    client.flush().unwrap();
    proxy.event(json!({"event": "violation", "from": "upstream"}));
    assert!(mock.is_quiet());
}

#[test]
fn a_client_that_leaves_closes_the_upstreams_connection() {
    let mock = Mock::start();
    let proxy = mock.proxy(&[]);
    let mut client = connect(&proxy);
    client.write_all(REQUEST).unwrap();
    let mut request = mock.next();
    drop(client);
    assert!(request.is_closed());
    proxy.event(json!({"event": "exchange", "outcome": "reset", "by": "client"}));
}

#[test]
fn events_arrive_as_they_are_sent_and_a_cut_is_passed_on() {
    let mock = Mock::start();
    let proxy = mock.proxy(&[]);
    let mut client = connect(&proxy);
    client.write_all(b"GET / HTTP/1.0\r\n\r\n").unwrap();
    let mut request = mock.next();
    request.write("HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n5\r\nevent\r\n");
    assert_eq!(read_head(&mut client).unwrap(), "HTTP/1.1 200 OK\r\nconnection: close\r\n\r\n");
    let mut event = [0; 5];
    client.read_exact(&mut event).unwrap();
    assert_eq!(&event, b"event");
    request.close();
    assert_eq!(client.read(&mut event).unwrap_err().kind(), ErrorKind::ConnectionReset);
}

#[test]
fn a_shutdown_waits_for_the_response_in_flight() {
    let mock = Mock::start();
    let mut proxy = mock.proxy(&[]);
    let mut client = connect(&proxy);
    client.write_all(REQUEST).unwrap();
    let mut request = mock.next();
    proxy.process.signal(Signal::TERM);
    assert!(crate::support::eventually(|| TcpStream::connect(proxy.address).err()).is_some());
    request.write(OK);
    assert!(talk(client, b"").starts_with("HTTP/1.1 200 OK\r\n"));
    assert_eq!(proxy.process.wait(), Some(0));
}

#[test]
fn a_recording_says_which_side_it_does_not_hold() {
    let (origin, folder) = (Server::origin(&[]), tempfile::tempdir().unwrap());
    let file = folder.path().join("bridged.pcapng");
    let proxy = Proxy::start(&[
        "--plaintext",
        "--upstream",
        &origin.url,
        "--record",
        file.to_str().unwrap(),
    ]);
    talk(connect(&proxy), LAST_REQUEST);
    proxy.stop();
    let decoded = crate::support::run(crate::support::h2tap().arg("decode").arg(&file));
    let text = decoded.stdout + &decoded.stderr;
    assert_eq!(decoded.code, Some(0), "{text}");
    assert_eq!(text.matches(":method: GET").count(), 1, "{text}");
    assert!(text.contains("the client spoke HTTP/1.1"), "{text}");

    let replay = |leg| {
        let arguments = ["--target", &origin.url, "--leg", leg];
        crate::support::run(crate::support::h2tap().arg("replay").arg(&file).args(arguments))
    };
    assert!(replay("client").stderr.contains("spoke HTTP/1.1, which is not recorded; --leg"));
    assert_eq!(replay("upstream").code, Some(0));
}

#[test]
fn an_http2_client_is_cut_off_when_the_upstream_is() {
    let mock = Mock::start();
    let proxy = mock.proxy(&[]);
    let mut client = Client::connect(proxy.address);
    client.send(&get("/"), true);
    client.flush().unwrap();
    let mut request = mock.next();
    request.write("HTTP/1.1 200 OK\r\nContent-Length: 3\r\n\r\nab");
    request.close();
    assert!(matches!(client.reply(), Reply::Headers(_, false)));
    assert_eq!(client.reply(), Reply::Data(2, false));
    assert!(matches!(client.reply(), Reply::Reset(_)));
}
