//! The forward proxy and `h2tap run`. Every server here is a mock on loopback.

mod guards;
mod run;
mod tunnels;

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::process::Command;
use std::sync::mpsc;
use std::time::Duration;

use crate::support::{Process, Proxy};

/// Keeps the tests' calls off any real proxy that the environment names.
fn without_proxies(mut command: Command) -> Command {
    for (name, _) in std::env::vars().filter(|(name, _)| name.to_lowercase().ends_with("_proxy")) {
        command.env_remove(name);
    }
    command
}

fn forward_command(arguments: &[&str]) -> Command {
    without_proxies(Proxy::command(&[&["--forward"], arguments].concat()))
}

fn forward(arguments: &[&str]) -> Proxy {
    Proxy::watch(Process::start(&mut forward_command(arguments)))
}

fn port_of(url: &str) -> &str {
    url.rsplit(':').next().unwrap()
}

/// An HTTP/1.1 head, and not a byte more.
fn read_head(stream: &mut impl Read) -> String {
    let (mut head, mut byte) = (Vec::new(), [0]);
    while !head.ends_with(b"\r\n\r\n") && matches!(stream.read(&mut byte), Ok(1)) {
        head.extend(byte);
    }
    String::from_utf8_lossy(&head).into()
}

/// Sends bytes to the proxy, and returns the head of its answer.
fn ask(proxy: &Proxy, request: impl AsRef<[u8]>) -> (TcpStream, String) {
    let mut stream = TcpStream::connect(proxy.address).unwrap();
    stream.set_read_timeout(Some(Duration::from_secs(30))).unwrap();
    stream.write_all(request.as_ref()).unwrap();
    let head = read_head(&mut stream);
    (stream, head)
}

/// Also returns the status.
fn connect(proxy: &Proxy, destination: &str) -> (TcpStream, String) {
    let (stream, head) = ask(proxy, format!("CONNECT {destination} HTTP/1.1\r\nhost: a\r\n\r\n"));
    (stream, head.split(' ').nth(1).unwrap_or_default().into())
}

#[track_caller]
fn tunnel(proxy: &Proxy, destination: &str) -> TcpStream {
    let (stream, status) = connect(proxy, destination);
    assert_eq!(status, "200", "{}", proxy.process.stdout());
    stream
}

/// A server that gives each connection to `serve`, and passes on what that returns.
fn mock(
    serve: impl Fn(TcpStream) -> String + Clone + Send + 'static,
) -> (SocketAddr, mpsc::Receiver<String>) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let (address, (sender, seen)) = (listener.local_addr().unwrap(), mpsc::channel());
    std::thread::spawn(move || {
        for stream in listener.incoming().flatten() {
            let (serve, sender) = (serve.clone(), sender.clone());
            std::thread::spawn(move || sender.send(serve(stream)));
        }
    });
    (address, seen)
}

fn next(seen: &mpsc::Receiver<String>) -> String {
    seen.recv_timeout(Duration::from_secs(30)).unwrap()
}

/// Answers one HTTP/1.1 request, and returns its head.
fn answer_http1(mut stream: impl Read + Write) -> String {
    let head = read_head(&mut stream);
    let _ = stream.write_all(b"HTTP/1.1 204 No Content\r\nconnection: close\r\n\r\n");
    head
}
