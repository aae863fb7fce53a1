//! Requests that an HTTP/1.1 upstream answers before it has read them.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::time::Duration;

use h2tap::frame::Frame;
use h2tap::hpack::Field;
use serde_json::json;

use super::mock::{connect, read_head};
use crate::support::client::{Client, get};
use crate::support::{Authority, Proxy};

const ACCEPTED: &str = "HTTP/1.1 202 Accepted\r\nContent-Length: 0\r\n\r\n";

/// The app's receive buffer is small, so that what it has not read stays with the proxy.
fn start(arguments: &[&str]) -> (TcpListener, Proxy) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    socket2::SockRef::from(&listener).set_recv_buffer_size(16 << 10).unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    let common = ["--plaintext", "--upstream-protocol", "http1", "--upstream", &url];
    (listener, Proxy::start(&[&common[..], arguments].concat()))
}

fn answer_early(listener: &TcpListener, response: &str) -> TcpStream {
    // A connection that the proxy made ahead may have expired unused.
    let mut requests = listener.incoming().flatten().filter_map(|mut app| {
        app.set_read_timeout(Some(Duration::from_secs(30))).unwrap();
        read_head(&mut app).map(|_| app)
    });
    let mut app = requests.next().unwrap();
    app.write_all(response.as_bytes()).unwrap();
    app
}

/// Sends 240,000 bytes, which fit a stream's window, and leaves before the app has read any.
fn upload_and_leave(listener: &TcpListener, proxy: &Proxy) -> TcpStream {
    let (mut client, request) = (Client::connect(proxy.address), get("/"));
    let fields = [Field::new(":method", "POST")].into_iter().chain(request.iter().skip(1));
    let stream = client.send(fields.chain([Field::new("content-length", "240000")]), false);
    client.flush().unwrap();
    let app = answer_early(listener, ACCEPTED);
    client.response();
    (1..=15).for_each(|nth| Frame::data(stream, &[b'x'; 16_000], nth == 15).write(&mut client.out));
    client.flush().unwrap();
    proxy.event(json!({"event": "exchange", "request_body_bytes": 240_000}));
    drop(client);
    proxy.event(json!({"event": "close"}));
    app
}

#[test]
fn a_client_that_reads_only_after_its_upload_gets_a_large_early_response() {
    // The last two responses end only when the app has read the whole body.
    for (status, page_len, withheld) in
        [(400, 220_000, 0), (400, 2_000_000, 0), (400, 2_000_000, 1), (200, 2_000_000, 1)]
    {
        let (listener, proxy) = start(&[]);
        let mut client = connect(&proxy);
        client.set_write_timeout(Some(Duration::from_secs(30))).unwrap();
        let app = std::thread::spawn(move || {
            let head = format!("HTTP/1.1 {status} A\r\nContent-Length: {page_len}\r\n\r\n");
            let mut app = answer_early(&listener, &(head + &"x".repeat(page_len - withheld)));
            let _ = std::io::copy(&mut (&app).take(64 << 20), &mut std::io::sink());
            app.write_all(&b"x"[..withheld]).unwrap();
        });
        write!(client, "POST / HTTP/1.1\r\nhost: a\r\ncontent-length: {}\r\n\r\n", 64 << 20)
            .unwrap();
        client.write_all(&vec![0; 64 << 20]).unwrap();
        assert!(read_head(&mut client).unwrap().starts_with(&format!("HTTP/1.1 {status}")));
        client.read_exact(&mut vec![0; page_len]).unwrap();
        app.join().unwrap();
    }
}

#[test]
fn an_upload_that_is_answered_early_and_read_slowly_arrives_whole() {
    const LEN: usize = 6_000_000;
    let closing = "HTTP/1.1 202 Accepted\r\nConnection: close\r\nContent-Length: 0\r\n\r\n";
    for (response, leaves) in [(ACCEPTED, false), (ACCEPTED, true), (closing, true)] {
        let (listener, proxy) = start(&[]);
        let mut client = connect(&proxy);
        let sender = std::thread::spawn(move || {
            let head = format!("POST / HTTP/1.1\r\nHost: a\r\nContent-Length: {LEN}\r\n\r\n");
            client.write_all((head + &"x".repeat(LEN)).as_bytes()).unwrap();
            assert!(read_head(&mut client).unwrap().starts_with("HTTP/1.1 202 "));
            if leaves {
                client.shutdown(Shutdown::Both).unwrap();
            }
            client
        });
        let (mut app, mut total) = (answer_early(&listener, response), 0);
        while let len @ 1.. = app.read(&mut [0; 16 << 10]).unwrap() {
            total += len;
            std::thread::sleep(Duration::from_millis(1));
        }
        assert_eq!(total, LEN, "{response}");
        sender.join().unwrap();
    }
}

#[test]
fn an_upload_outlives_its_client_and_draws_no_reset() {
    let (listener, proxy) = start(&[]);
    let (mut app, mut body) = (upload_and_leave(&listener, &proxy), Vec::new());
    // A socket that had been closed would answer this with a reset.
    app.write_all(b"\r\n").unwrap();
    assert_eq!(app.read_to_end(&mut body).unwrap(), 240_000);
}

#[test]
fn an_upload_that_is_never_read_is_given_up_and_reported() {
    let folder = Authority::new();
    let config = folder.write("config.toml", "limits.write_timeout = \"2s\"");
    let (listener, proxy) = start(&["--config", &config]);
    let _app = upload_and_leave(&listener, &proxy);
    proxy.event(json!({"code": "limit-write-timeout", "stream": 1}));
}
