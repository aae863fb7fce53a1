//! Peers that are steered by a string of bytes. The property tests and the fuzzer both run them.
//!
//! What the bridge writes is read back by hyper, whose framing of messages shares no code with ours.

use std::cell::RefCell;
use std::convert::Infallible;
use std::pin::pin;
use std::sync::LazyLock;
use std::task::{Context, Waker};
use std::time::Duration;

use http_body_util::{BodyExt, Empty};
use hyper::body::{Bytes, Incoming};
use hyper::service::service_fn;
use hyper_util::rt::TokioIo;

use super::rig::{Http1, Rig};
use crate::event::{Detail, Side};
use crate::frame::{ErrorCode, Frame, StreamId};
use crate::relay::{Options, Relay};

pub(super) const RULES: &str = r#"
[validation]
allow_connection_fields = true

[[rule]]
when = { path.prefix = "/admin" }
deny = 403

[[rule]]
set.x-checked = "yes"
"#;

static OPTIONS: LazyLock<Options> =
    LazyLock::new(|| crate::config::from_toml(RULES).expect("valid rules").relay);

const HIDDEN: &str = "GET /admin HTTP/1.1\r\nHost: a\r\n\r\n";
const METHODS: [&str; 8] = ["GET", "POST", "POST", "PUT", "DELETE", "HEAD", "PATCH", "GET /admin"];
const PATHS: [&str; 8] = ["/", "/a", "/b?c", "/d", "/admin", "/admin/e", "/f HTTP/1.1", "/g\r\n"];
const BODIES: [&str; 5] =
    ["", "abc", HIDDEN, "0\r\n\r\nGET /admin HTTP/1.1\r\nHost: a\r\n\r\n", "\r\n"];
const FIELDS: [(&str, &str); 16] = [
    ("x-a", "1"),
    ("cookie", "a=1"),
    ("cookie", "b=2"),
    ("te", "trailers"),
    ("trailer", "x-sum"),
    ("expect", "100-continue"),
    ("connection", "x-checked, content-length"),
    ("upgrade", "h2c"),
    ("transfer-encoding", "chunked"),
    ("transfer-encoding", "identity"),
    ("transfer-encoding ", "chunked"),
    ("content-length", "0"),
    ("content-length", "3"),
    ("host", "b"),
    ("x-b", "1\r\ncontent-length: 0"),
    ("x-c", "1\x0b2"),
];

struct Script<'a>(&'a [u8]);

impl<'a> Script<'a> {
    fn below(&mut self, count: usize) -> usize {
        self.0.split_off_first().map_or(0, |&byte| usize::from(byte) % count)
    }

    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.below(choices.len())]
    }

    fn bytes(&mut self) -> &'a [u8] {
        let len = self.below(40).min(self.0.len());
        self.0.split_off(..len).unwrap_or_default()
    }
}

/// Sends requests, some denied and some malformed, toward an HTTP/1.1 upstream. That must read
/// exactly those which the relay let through to their end. Returns their number.
pub(crate) fn requests(script: &[u8]) -> usize {
    let mut script = Script(script);
    let sides = script.pick(&[Http1::Upstream, Http1::Both]);
    let new_rig = || {
        let mut rig = Rig::with(sides, OPTIONS.clone(), &[]);
        rig.pair.log.renderer.detail = Detail::Requests;
        rig
    };
    let (mut rig, mut stream, mut count) = (new_rig(), 1, 0);
    while !script.0.is_empty() {
        let mut fields: Vec<_> = (0..script.below(3)).map(|_| script.pick(&FIELDS)).collect();
        let (method, path, body) =
            (script.pick(&METHODS), script.pick(&PATHS), script.pick(&BODIES));
        let (length, is_chunked) = (body.len().to_string(), script.below(2) == 0);
        if !is_chunked {
            fields.push(("content-length", &length));
        }
        let request = Request { method, path, fields: &fields, body, is_chunked };
        match sides {
            Http1::Upstream => request.send_frames(stream, &mut script, &mut rig),
            _ => request.send_bytes(&mut script, &mut rig),
        }
        stream += 2;
        answer_whole_requests(&mut rig);
        if rig.is_client_closed() {
            count += compare(std::mem::replace(&mut rig, new_rig()));
        }
    }
    count + compare(rig)
}

struct Request<'a> {
    method: &'a str,
    path: &'a str,
    fields: &'a [(&'a str, &'a str)],
    body: &'a str,
    is_chunked: bool,
}

impl Request<'_> {
    fn send_frames(&self, stream: u32, script: &mut Script<'_>, rig: &mut Rig) {
        let pseudo = [
            (":method", self.method),
            (":scheme", "http"),
            (":authority", "a"),
            (":path", self.path),
        ];
        let ends = self.body.is_empty() && script.below(2) == 0;
        rig.pair.headers(Side::Client, stream, &[&pseudo[..], self.fields].concat(), ends);
        if ends {
            return;
        }
        let id = StreamId::new(stream);
        for data in self.body.as_bytes().chunks(1 + script.below(40)) {
            rig.pair.send(Side::Client, Frame::data(id, data, false));
            rig.run();
        }
        match script.below(8) {
            0 => rig.pair.reset(Side::Client, stream, ErrorCode::CANCEL),
            1 => rig.pair.send(Side::Client, Frame::data(id, HIDDEN.as_bytes(), true)),
            2 => rig.pair.headers(Side::Client, stream, &[script.pick(&FIELDS)], true),
            _ => rig.pair.data(Side::Client, stream, 0, true),
        }
    }

    fn send_bytes(&self, script: &mut Script<'_>, rig: &mut Rig) {
        let Self { method, path, fields, body, is_chunked } = self;
        let lines: String =
            fields.iter().flat_map(|&(name, value)| [name, ": ", value, "\r\n"]).collect();
        let rest = match (is_chunked, body.len()) {
            (false, _) => format!("\r\n{body}"),
            (true, 0) => "Transfer-Encoding: chunked\r\n\r\n0\r\n\r\n".into(),
            (true, len) => format!(
                "Transfer-Encoding: chunked\r\n\r\n{len:x}\r\n{body}\r\n0\r\nX-Sum: 1\r\n\r\n"
            ),
        };
        let mut bytes =
            format!("{method} {path} HTTP/1.1\r\nHost: a\r\n{lines}{rest}").into_bytes();
        if script.below(8) == 0 {
            let place = script.below(bytes.len());
            bytes[place] = script.pick(b"\r\n \t:0;");
        }
        bytes.chunks(1 + script.below(200)).for_each(|bytes| rig.send(bytes));
    }
}

fn answer_whole_requests(rig: &mut Rig) {
    while let Some(connection) = (rig.open_connections().into_iter())
        .find(|&connection| !read_with_hyper(&rig.connections[connection].written).is_empty())
    {
        rig.answer(connection, "HTTP/1.1 204 No Content\r\n\r\n");
        assert!(!rig.open_connections().contains(&connection), "hyper saw the request end early");
    }
}

/// Holds what hyper reads against the relay's log.
fn compare(mut rig: Rig) -> usize {
    rig.pair.call(Relay::finish);
    // Each connection that was left reusable is followed by the next one's bytes.
    let written = rig.connections.split_inclusive(|connection| !connection.is_reusable);
    let read: Vec<_> = written
        .flat_map(|uses| {
            read_with_hyper(&uses.iter().flat_map(|it| it.written.clone()).collect::<Vec<_>>())
        })
        .collect();
    let passed: Vec<_> = (rig.pair.events("exchange").iter())
        .filter(|exchange| exchange["outcome"] == "complete")
        .map(|exchange| {
            let text = |key: &str| exchange[key].as_str().expect("a string").to_owned();
            (
                text("method"),
                text("path"),
                exchange["request_body_bytes"].as_u64().expect("a number"),
            )
        })
        .collect();
    assert_eq!(read, passed);
    read.len()
}

/// The method, target and body length of each whole request.
fn read_with_hyper(bytes: &[u8]) -> Vec<(String, String, u64)> {
    let read = RefCell::new(Vec::new());
    let service = service_fn(|request: hyper::Request<Incoming>| async {
        let (head, body) = request.into_parts();
        assert_eq!(head.headers["x-checked"], "yes", "the rules have not seen {head:?}");
        assert!(!head.uri.path().starts_with("/admin"), "{head:?} was denied");
        if let Ok(body) = body.collect().await {
            let len = body.to_bytes().len() as u64;
            read.borrow_mut().push((head.method.to_string(), head.uri.to_string(), len));
        }
        Ok::<_, Infallible>(hyper::Response::new(Empty::<Bytes>::new()))
    });
    let io = TokioIo::new(tokio::io::join(bytes, tokio::io::sink()));
    {
        let mut builder = hyper::server::conn::http1::Builder::new();
        let mut serve = pin!(builder.half_close(true).serve_connection(io, service));
        // Nothing here ever has to wait, so hyper only pauses to let other tasks run.
        while serve.as_mut().poll(&mut Context::from_waker(Waker::noop())).is_pending() {}
    }
    read.into_inner()
}

const PIECES: [&str; 24] = [
    "GET / HTTP/1.1\r\nHost: a\r\n\r\n",
    "GET / HTTP/1.1\r\nHost: a\r\n",
    "POST /a HTTP/1.1\r\nHost: a\r\n",
    "POST /admin HTTP/1.1\r\nHost: a\r\n",
    "HEAD http://a HTTP/1.0\r\n",
    "CONNECT a:1 HTTP/1.1\r\nHost: a\r\n",
    "Upgrade: websocket\r\nConnection: upgrade\r\nSec-WebSocket-Key: a\r\n",
    "Expect: 100-continue\r\n",
    "Content-Length: 3\r\n",
    "Transfer-Encoding: chunked\r\n",
    "Connection: close\r\n",
    "Connection: keep-alive, x\r\n",
    "\r\n",
    "3\r\nabc\r\n",
    "0\r\n",
    "X: y\r\n",
    " z\r\n",
    "abc",
    "Trailer: x\r\n",
    "HTTP/1.1 200 OK\r\n",
    "HTTP/1.0 404 No\r\n",
    "HTTP/1.1 100 Continue\r\n\r\n",
    "HTTP/1.1 204 Empty\r\n",
    "HTTP/1.1 200 OK\r\nContent-Length: 3\r\n\r\nabc",
];

/// Both peers send anything at all. Neither bridge may panic, hang, or break a rule of HTTP/2.
pub(crate) fn noise(script: &[u8]) {
    let mut script = Script(script);
    let mut options = OPTIONS.clone();
    options.limits.header_list_size = 600;
    let (mut rig, mut has_sent_fin) = (Rig::with(Http1::Both, options, &[]), false);
    rig.pair.log.renderer.detail = script.pick(&[Detail::Requests, Detail::Hpack]);
    while !script.0.is_empty() {
        let bytes =
            if script.below(8) == 0 { script.bytes() } else { script.pick(&PIECES).as_bytes() };
        let open = rig.open_connections().pop();
        let is_read = rig.client.as_ref().is_some_and(|client| client.wants_input());
        match (script.below(32), open) {
            (0, _) if !std::mem::replace(&mut has_sent_fin, true) => rig.send_fin(),
            (1, Some(connection)) => rig.close(connection, script.below(2) == 0),
            (2, _) => rig.wait(Duration::from_millis(script.pick(&[150, 600, 31_000]))),
            (3..20, Some(connection)) => rig.answer(connection, bytes),
            _ if is_read => rig.send(bytes),
            _ => {}
        }
    }
    for violation in rig.pair.events("violation") {
        // The relay judges the meaning of a message. Any other rule that it names, a bridge broke.
        let section = violation["section"].as_str().unwrap_or_default();
        let is_framing = ["§3", "§4", "§5", "§6", "§8.1"]
            .iter()
            .any(|it| section.starts_with(&format!("RFC 9113 {it}")));
        assert!(!is_framing && !section.starts_with("RFC 7541"), "{violation}");
    }
    let to_client = String::from_utf8_lossy(&rig.to_client);
    assert!(
        to_client.starts_with("HTTP/1.1 ") || "HTTP/1.1 ".starts_with(&*to_client),
        "{to_client}"
    );
}
