//! An HTTP/1.1 upstream whose every answer the test writes.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::mpsc::{Receiver, Sender, channel};
use std::time::Duration;

use crate::support::Proxy;

pub const OK: &str = "HTTP/1.1 200 OK\r\nContent-Length: 0\r\n\r\n";

const TIMEOUT: Duration = Duration::from_secs(30);

pub struct Mock {
    pub url: String,
    requests: Receiver<Request>,
}

/// A request's head. Once it is dropped, the next is read from its connection.
pub struct Request {
    pub head: String,
    /// Counted from 0, in the order of accepting.
    pub connection: usize,
    stream: TcpStream,
    _in_use: Sender<()>,
}

impl Mock {
    /// It answers HTTP/2's preface with 400, as most servers do.
    pub fn start() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let (url, (sender, requests)) =
            (format!("http://{}", listener.local_addr().unwrap()), channel());
        std::thread::spawn(move || {
            for (connection, stream) in listener.incoming().enumerate() {
                let sender = sender.clone();
                std::thread::spawn(move || serve(stream.unwrap(), connection, &sender));
            }
        });
        Self { url, requests }
    }

    /// A cleartext proxy in front of it, with one pool.
    pub fn proxy(&self, arguments: &[&str]) -> Proxy {
        Proxy::start(
            &[&["--plaintext", "--threads", "1", "--upstream", &self.url], arguments].concat(),
        )
    }

    #[track_caller]
    pub fn next(&self) -> Request {
        self.requests.recv_timeout(TIMEOUT).expect("a request")
    }

    /// Whether no request is waiting.
    pub fn is_quiet(&self) -> bool {
        self.requests.try_recv().is_err()
    }
}

fn serve(mut stream: TcpStream, connection: usize, requests: &Sender<Request>) {
    stream.set_read_timeout(Some(TIMEOUT)).unwrap();
    while let Some(head) = read_head(&mut stream) {
        if head.starts_with("PRI ") {
            let _ = stream.write_all(b"HTTP/1.1 400 Bad Request\r\nConnection: close\r\n\r\n");
            return;
        }
        let (_in_use, released) = channel();
        let _ = requests.send(Request {
            head,
            connection,
            stream: stream.try_clone().unwrap(),
            _in_use,
        });
        let _ = released.recv();
    }
}

impl Request {
    pub fn write(&mut self, text: &str) {
        self.stream.write_all(text.as_bytes()).unwrap();
    }

    pub fn close(self) {
        self.stream.shutdown(Shutdown::Both).unwrap();
    }

    /// Waits for the proxy to close the connection.
    pub fn is_closed(&mut self) -> bool {
        matches!(self.stream.read(&mut [0]), Ok(0))
    }
}

pub fn read_head(stream: &mut impl Read) -> Option<String> {
    let (mut head, mut byte) = (String::new(), [0]);
    while !head.ends_with("\r\n\r\n") {
        stream.read_exact(&mut byte).ok()?;
        head.push(byte[0].into());
    }
    Some(head)
}

pub fn connect(proxy: &Proxy) -> TcpStream {
    let stream = TcpStream::connect(proxy.address).unwrap();
    stream.set_read_timeout(Some(TIMEOUT)).unwrap();
    stream
}
