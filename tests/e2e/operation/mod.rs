//! The proxy in production: limits that involve sockets, signals, the log's troubles, metrics.

mod budgets;
mod diagnostics;
mod limits;
mod listeners;
mod log;
mod log_filter;
mod signals;
mod soak;

use std::io::{Read, Write};
use std::net::TcpStream;
use std::process::Command;

use tempfile::TempDir;

use crate::support::client::{Client, get};
use crate::support::{Process, Proxy, Server, in_project};

/// A plaintext proxy with an admin port and a config file.
pub struct Configured {
    pub proxy: Proxy,
    folder: TempDir,
}

impl Configured {
    pub fn start(upstream: &str, config: &str) -> Self {
        Self::start_with(&["--plaintext", "--upstream", upstream], config)
    }

    pub fn start_with(arguments: &[&str], config: &str) -> Self {
        let folder = TempDir::new().unwrap();
        let path = folder.path().join("h2tap.toml");
        std::fs::write(&path, config).unwrap();
        let proxy = Proxy::start(
            &[arguments, &["--admin", "127.0.0.1:0", "--config", path.to_str().unwrap()]].concat(),
        );
        Self { proxy, folder }
    }

    pub fn reload(&self, config: &str) {
        let reloads = || {
            ["ok", "failed"]
                .map(|result| metric(&self.proxy, &format!("reloads_total{{result=\"{result}\"}}")))
        };
        let before = reloads();
        std::fs::write(self.folder.path().join("h2tap.toml"), config).unwrap();
        self.proxy.process.signal(rustix::process::Signal::HUP);
        crate::support::eventually(|| (reloads() != before).then_some(())).unwrap();
    }
}

/// The whole HTTP/1.1 response.
pub fn admin(proxy: &Proxy, path: &str) -> String {
    let mut stream = TcpStream::connect(proxy.admin_url().trim_start_matches("http://")).unwrap();
    write!(stream, "GET {path} HTTP/1.1\r\nhost: anything\r\nconnection: close\r\n\r\n").unwrap();
    let mut response = String::new();
    stream.read_to_string(&mut response).unwrap();
    response
}

/// A series without its `h2tap_` prefix; 0 if it has not appeared.
pub fn metric(proxy: &Proxy, series: &str) -> u64 {
    let prefix = format!("h2tap_{series} ");
    admin(proxy, "/metrics")
        .lines()
        .find_map(|line| line.strip_prefix(&prefix)?.parse().ok())
        .unwrap_or(0)
}

/// Starts the proxy through a shell that first sets one of its limits.
fn under_ulimit(limit: &str, proxy: &Command) -> Proxy {
    let mut shell = Command::new("sh");
    shell
        .args(["-c", &format!("ulimit {limit} && exec \"$@\""), "sh"])
        .arg(proxy.get_program())
        .args(proxy.get_args());
    Proxy::watch(Process::start(&mut shell))
}

#[test]
fn the_admin_port_serves_health_and_metrics() {
    let origin = Server::origin(&[]);
    let Configured { proxy, .. } = &Configured::start(&origin.url, DENY_ADMIN);
    assert!(
        ["/healthz", "/readyz"].iter().all(|path| admin(proxy, path).starts_with("HTTP/1.1 200"))
    );

    let mut client = Client::connect(proxy.address);
    client.send(&get("/still-open"), false);
    assert_eq!(["/", "/admin", "relative"].map(|path| client.status(path)), ["200", "403", "400"]);
    let mut call = get("/admin.Service/Call");
    call.push(h2tap::hpack::Field::new("content-type", "application/grpc"));
    client.send(&call, true);
    while !matches!(client.reply(), crate::support::client::Reply::Headers(..)) {}

    for (series, count) in [
        ("connections_total", 1),
        ("open_connections", 1),
        ("open_streams", 1),
        ("streams_total{outcome=\"complete\"}", 1),
        ("streams_total{outcome=\"answered\"}", 3),
        ("responses_total{status=\"403\"}", 1),
        ("grpc_responses_total{grpc_status=\"7\"}", 1),
        ("rule_hits_total{rule=\"no-admin\"}", 2),
        ("violations_total{code=\"bad-path\",from=\"client\"}", 1),
    ] {
        assert_eq!(metric(proxy, series), count, "{series}");
    }
    let [plain, received, sent] = ["plain", "in", "out"].map(|stage| {
        metric(proxy, &format!("header_bytes_total{{from=\"client\",stage=\"{stage}\"}}"))
    });
    assert!(plain > received && received > sent && sent > 0);

    let scraped = admin(proxy, "/metrics");
    let released = std::fs::read_to_string(in_project("tests/data/release/metrics.txt")).unwrap();
    for series in released.lines() {
        assert!(scraped.contains(&format!("\n{series} ")), "{series} is gone");
    }
}

#[test]
fn the_admin_port_keeps_no_connection_alive() {
    let Configured { proxy, .. } = &Configured::start("unix:unused", "");
    let mut stream = TcpStream::connect(proxy.admin_url().trim_start_matches("http://")).unwrap();
    stream
        .write_all(b"GET /healthz HTTP/1.1\r\nhost: a\r\nconnection: keep-alive\r\n\r\n")
        .unwrap();
    assert!(std::io::read_to_string(stream).unwrap().contains("\r\nconnection: close\r\n"));
}

#[test]
fn the_admin_port_answers_a_client_that_has_closed_its_half() {
    let Configured { proxy, .. } = &Configured::start("unix:unused", "");
    for (method, expected) in [("GET", "h2tap_connections"), ("POST", "allow: GET, HEAD\r\n")] {
        let address = proxy.admin_url().replace("http://", "");
        let mut stream = TcpStream::connect(address).unwrap();
        write!(stream, "{method} /metrics HTTP/1.0\r\n\r\n").unwrap();
        stream.shutdown(std::net::Shutdown::Write).unwrap();
        assert!(std::io::read_to_string(stream).unwrap().contains(expected));
    }
}

const DENY_ADMIN: &str =
    "[[rule]]\nname = 'no-admin'\non = 'request'\nwhen = { path.prefix = '/admin' }\ndeny = 403\n";
