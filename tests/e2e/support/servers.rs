//! The servers that many tests need.

use std::net::{SocketAddr, TcpListener, TcpStream};
use std::process::Command;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use rustix::process::Signal;
use serde_json::Value;
use tempfile::TempDir;

use super::{Process, eventually, h2tap, json_lines};

/// For programs that cannot be told to choose one, and for an upstream that is down.
///
/// The kernel hands out no port this low, so no other test's server or client can take it.
pub fn free_port() -> u16 {
    static TRIED: AtomicU32 = AtomicU32::new(0);
    // Each process starts elsewhere, in case several run tests at once.
    let next = || 10_000 + (std::process::id() % 200 * 100 + TRIED.fetch_add(1, Relaxed)) % 20_000;
    let mut ports = std::iter::repeat_with(|| next() as u16).take(1000);
    ports.find(|&port| TcpStream::connect(("127.0.0.1", port)).is_err()).expect("a free port")
}

/// `h2tap demo`. Its usual ports are kept taken, so that two tests cannot race for them.
pub fn demo() -> Command {
    static TAKEN: OnceLock<[Option<TcpListener>; 2]> = OnceLock::new();
    TAKEN.get_or_init(|| [8443, 9901].map(|port| TcpListener::bind(("127.0.0.1", port)).ok()));
    let mut command = h2tap();
    command.arg("demo");
    command
}

#[track_caller]
pub fn wait_for_port(port: u16) {
    assert!(
        eventually(|| TcpStream::connect(("127.0.0.1", port)).ok()).is_some(),
        "nothing listens on {port}"
    );
}

/// `h2tap proxy` on a port of its own choosing, logging JSON.
pub struct Proxy {
    pub process: Process,
    /// Without a path, such as `https://127.0.0.1:40000`.
    pub url: String,
    pub address: SocketAddr,
}

impl Proxy {
    pub fn start(arguments: &[&str]) -> Self {
        Self::watch(Process::start(&mut Self::command(arguments)))
    }

    pub fn command(arguments: &[&str]) -> Command {
        let mut command = h2tap();
        command.arg("proxy").args(arguments);
        for (flag, default) in [("--listen", "127.0.0.1:0"), ("--log-format", "json")] {
            if !arguments.contains(&flag) {
                command.args([flag, default]);
            }
        }
        command
    }

    /// Waits until a proxy that has been started is listening.
    pub fn watch(process: Process) -> Self {
        let url = process.wait_for("listening on ").split(',').next().unwrap().to_owned();
        Self { address: url.split_once("://").unwrap().1.parse().unwrap(), url, process }
    }

    /// Such as `http://127.0.0.1:40001`.
    pub fn admin_url(&self) -> String {
        self.process.wait_for("admin port on ")
    }

    /// The local CA's certificate, as the proxy's own hint names it.
    pub fn ca(&self) -> String {
        self.process
            .wait_for("curl --cacert ")
            .rsplit_once(' ')
            .unwrap()
            .0
            .trim_matches('\'')
            .to_owned()
    }

    /// curl, set up to speak HTTP/2 to this proxy.
    pub fn curl(&self, path: &str) -> Command {
        let mut curl = Command::new("curl");
        curl.args(["--silent", "--show-error", "--max-time", "120", "--noproxy", "*"])
            .arg(format!("{}{path}", self.url));
        match self.url.starts_with("https") {
            true => curl.args(["--http2", "--cacert", &self.ca()]),
            false => curl.arg("--http2-prior-knowledge"),
        };
        curl
    }

    /// Waits for an event that has all the members of `pattern`.
    #[track_caller]
    pub fn event(&self, pattern: Value) -> Value {
        let matches = |event: &Value| {
            pattern.as_object().unwrap().iter().all(|(key, value)| event[key] == *value)
        };
        let found = eventually(|| json_lines(&self.process.stdout()).into_iter().find(matches));
        found.unwrap_or_else(|| {
            panic!("no {pattern} in:\n{}{}", self.process.stdout(), self.process.stderr())
        })
    }

    /// Shuts the proxy down, and returns all of its events.
    #[track_caller]
    pub fn stop(mut self) -> Vec<Value> {
        self.process.signal(Signal::TERM);
        assert_eq!(self.process.wait(), Some(0), "{}", self.process.stderr());
        json_lines(&self.process.stdout())
    }
}

/// nghttpd without TLS, serving a folder that holds `index.html`.
pub struct Nghttpd {
    _process: Process,
    pub url: String,
    pub port: u16,
    pub root: TempDir,
}

impl Nghttpd {
    pub const INDEX: &str = "hello from nghttpd\n";

    pub fn start(arguments: &[&str]) -> Self {
        Self::start_on(free_port(), arguments)
    }

    pub fn start_on(port: u16, arguments: &[&str]) -> Self {
        let root = TempDir::new().unwrap();
        std::fs::write(root.path().join("index.html"), Self::INDEX).unwrap();
        let mut command = Command::new("nghttpd");
        command
            .args(["--no-tls", "--address=127.0.0.1", "--htdocs"])
            .arg(root.path())
            .args(arguments)
            .arg(port.to_string());
        let process = Process::start(&mut command);
        wait_for_port(port);
        Self { _process: process, url: format!("http://127.0.0.1:{port}"), port, root }
    }
}

/// A server that prints where it listens.
pub struct Server {
    pub process: Process,
    pub url: String,
}

impl Server {
    /// `h2tap origin`, showing secrets.
    pub fn origin(arguments: &[&str]) -> Self {
        let listen =
            if arguments.contains(&"--listen") { &[][..] } else { &["--listen", "127.0.0.1:0"] };
        let process =
            Process::start(h2tap().args(["origin", "--show-secrets"]).args(listen).args(arguments));
        Self {
            url: process.wait_for("listening on ").split([',', ' ']).next().unwrap().into(),
            process,
        }
    }

    /// A script of `tests/programs` that says `serving on PORT`.
    pub fn script(command: &mut Command) -> Self {
        let process = Process::start(command);
        Self { url: format!("http://127.0.0.1:{}", process.wait_for("serving on ")), process }
    }
}
