//! `h2tap proxy --record`, and `decode` of what it writes.

use std::os::unix::fs::PermissionsExt;
use std::process::Command;

use h2tap::hpack::Field;
use rustix::process::Signal;
use serde_json::{Value, json};
use tempfile::TempDir;

use super::{assert_has, blocks_of, decode, only_headers};
use crate::support::client::{Client, get, trusting};
use crate::support::{
    Process, Proxy, eventually, field, h2tap, in_project, json_lines, output_of, run,
};

const RULES: &str = r#"
[[rule]]
name = "closed"
on = "request"
when = { path.prefix = "/admin" }
deny = 403

[[rule]]
name = "mark"
on = "request"
set = { x-via = "h2tap" }
"#;

/// An origin, and a folder to record into.
struct Stage {
    _origin: Process,
    upstream: String,
    folder: TempDir,
}

impl Stage {
    fn new() -> Self {
        let origin = Process::start(h2tap().args(["origin", "--listen", "127.0.0.1:0"]));
        let upstream = origin.wait_for("listening on ");
        let stage = Self { _origin: origin, upstream, folder: TempDir::new().unwrap() };
        std::fs::write(stage.path("rules.toml"), RULES).unwrap();
        stage
    }

    fn path(&self, name: &str) -> String {
        self.folder.path().join(name).to_str().unwrap().into()
    }

    fn file(&self) -> String {
        self.path("a.pcapng")
    }

    fn command(&self, more: &[&str]) -> Command {
        let usual = ["--upstream", &self.upstream, "--record", &self.file(), "--show-secrets"];
        Proxy::command(&[&usual, more].concat())
    }

    fn proxy(&self, more: &[&str]) -> Proxy {
        Proxy::watch(Process::start(&mut self.command(more)))
    }

    /// Over TLS: two requests on each of two connections, one of them denied. Returns the live log.
    fn session(&self) -> Vec<Value> {
        let proxy = self.proxy(&["--config", &self.path("rules.toml"), "--threads", "1"]);
        assert_has(&proxy.process.stderr(), "holds secrets");
        for (path, status) in [("/admin", "403"), ("/b", "200")] {
            let mut client = Client::connect_tls(proxy.address, trusting(proxy.ca()));
            let mut request = get("/a");
            request.push(Field::new("x-pin", "4711").never_indexed());
            client.fetch(&request);
            assert_eq!(client.status(path), status);
        }
        proxy.stop()
    }
}

/// A recording knows neither the log's exact times nor the rules' names.
fn comparable(events: Vec<Value>) -> Vec<Value> {
    let mut blocks = only_headers(events);
    for block in &mut blocks {
        block.as_object_mut().unwrap().retain(|key, _| key != "time" && key != "changes");
    }
    blocks
}

#[test]
fn a_recording_decodes_to_the_live_log() {
    let stage = Stage::new();
    let live = comparable(stage.session());
    assert_eq!((live.len(), &live[3]["from"]), (8, &json!("proxy")));
    assert_eq!(comparable(blocks_of(&[&stage.file()])), live);
    assert_eq!(std::fs::metadata(stage.file()).unwrap().permissions().mode() & 0o777, 0o600);

    let sent = blocks_of(&[&stage.file(), "--leg", "upstream", "--conn", "1"]);
    assert_eq!((sent.len(), &field(&sent[0], "x-via")["value"]), (2, &json!("h2tap")));
    assert_eq!(field(&sent[0], "x-pin")["repr"], "never-indexed");
    assert_eq!(blocks_of(&[&stage.file(), "--leg", "client"]).len(), 8);
}

#[test]
fn an_earlier_version_s_recording_still_decodes_to_its_log() {
    let log =
        std::fs::read_to_string(in_project("tests/data/captures/recording.log.jsonl")).unwrap();
    let logged = comparable(json_lines(&log));
    assert_eq!(logged.len(), 6);
    assert_eq!(comparable(blocks_of(&["captures/recording.pcapng"])), logged);
}

#[test]
fn rotated_files_decode_together_and_one_alone_says_what_it_lacks() {
    for mode in ["reencode", "passthrough"] {
        let stage = Stage::new();
        let sizes = ["--record-max-size", "16KiB", "--record-max-files", "1000"];
        let proxy = stage.proxy(&[&["--plaintext", "--mode", mode][..], &sizes].concat());
        Client::connect(proxy.address).drive(100, 10, |client, number| {
            client.send(&get(&format!("/{number}")), true);
        });
        let live = comparable(proxy.stop());

        let files = stage.folder.path().read_dir().unwrap().map(|file| file.unwrap().path());
        let files: Vec<_> = files.map(|path| path.to_str().unwrap().to_owned()).collect();
        let parts: Vec<_> =
            files.iter().map(String::as_str).filter(|it| it.contains("pcapng")).collect();
        assert!(parts.len() > 3 && live.len() == 200);
        assert_eq!(comparable(blocks_of(&parts)), live);
        let alone = decode(&[&stage.path("a.pcapng.1"), &stage.file()]);
        assert_eq!(alone.code, Some(0), "{alone:?}");
        assert_has(&alone.stderr, "if the recording has earlier files, give them too");
    }
}

#[test]
fn after_a_kill_the_file_holds_what_had_passed() {
    let stage = Stage::new();
    let mut proxy = stage.proxy(&["--plaintext"]);
    let mut client = Client::connect(proxy.address);
    client.status("/");
    assert!(
        eventually(|| decode(&[&stage.file()]).stdout.contains(":status").then_some(())).is_some()
    );
    proxy.process.signal(Signal::KILL);
    proxy.process.wait();
    assert_eq!(blocks_of(&[&stage.file()]).len(), 2);
}

#[test]
fn a_file_is_overwritten_only_on_request_and_by_a_start_that_succeeds() {
    let stage = Stage::new();
    let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let taken = ["--listen", &listener.local_addr().unwrap().to_string(), "--record-overwrite"];
    assert_eq!(run(&mut stage.command(&taken)).code, Some(2));
    assert!(!std::fs::exists(stage.file()).unwrap());

    std::fs::write(stage.file(), "precious").unwrap();
    assert_has(&run(&mut stage.command(&taken)).stderr, "cannot listen");
    assert_has(&run(&mut stage.command(&[])).stderr, "--record-overwrite");
    assert_eq!(std::fs::read(stage.file()).unwrap(), b"precious");

    stage.proxy(&["--record-overwrite"]).stop();
    assert_has(&decode(&[&stage.file()]).stderr, "holds no HTTP/2");
}

#[test]
fn a_disk_that_takes_no_more_is_reported_and_costs_no_request() {
    let stage = Stage::new();
    let unlimited = stage.command(&["--plaintext", "--log-detail", "off"]);
    let mut command = Command::new("sh");
    command.args(["-c", r#"ulimit -f 32 && exec "$0" "$@""#]).arg(unlimited.get_program());
    let proxy = Proxy::watch(Process::start(command.args(unlimited.get_args())));
    let mut client = Client::connect(proxy.address);
    client.status("/");
    assert!(
        eventually(|| decode(&[&stage.file()]).stdout.contains(":status").then_some(())).is_some()
    );
    (0..100).for_each(|_| assert_eq!(client.status("/"), "200"));
    proxy.process.wait_for("cannot write the recording");
    drop(client);
    proxy.stop();
    let ran = decode(&[&stage.file()]);
    assert!(ran.code == Some(0) && !ran.stderr.contains("after packet"), "{ran:?}");
}

#[test]
#[ignore = "needs tshark"]
fn tshark_reads_both_legs_as_http_2_with_no_settings() {
    let stage = Stage::new();
    stage.session();
    let tshark = |filter: &str, column: &str| {
        output_of(Command::new("tshark").args([
            "-r",
            &stage.file(),
            "-Y",
            filter,
            "-T",
            "fields",
            "-e",
            column,
        ]))
    };
    let paths = |server: &str| {
        tshark(&format!("http2.headers.path && ip.dst == {server}"), "http2.headers.path")
    };
    assert_eq!(paths("192.0.2.1"), "/a\n/admin\n/a\n/b\n");
    assert_eq!(paths("192.0.2.2"), "/a\n/a\n/b\n");
    assert_eq!(tshark("_ws.malformed || _ws.expert.severity >= warning", "frame.number"), "");
    assert_eq!(tshark("frame.comment", "frame.comment").matches(&stage.upstream).count(), 4);
}
