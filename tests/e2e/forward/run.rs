//! `h2tap run`, with the runtimes that docs/forward.md lists.

use std::io::Write;
use std::os::unix::process::ExitStatusExt;
use std::path::Path;
use std::process::{Command, Stdio};

use rustix::process::Signal;

use super::{port_of, without_proxies};
use crate::support::{
    Authority, Process, Proxy, Server, h2tap, in_project, json_lines, output_of, python, run,
};

fn h2tap_run(flags: &[&str]) -> Command {
    let mut command = without_proxies(h2tap());
    command.arg("run").args(flags).arg("--");
    command
}

fn shell(script: &str) -> Command {
    let mut command = h2tap_run(&[]);
    command.args(["sh", "-c", script]);
    command
}

#[test]
fn the_command_keeps_its_input_output_and_exit_status() {
    let mut command = shell("cat; test -s \"$SSL_CERT_FILE\" && echo \"$SSL_CERT_FILE\"; exit 3");
    // These are for `h2tap proxy`, as in the Docker image.
    command.env("H2TAP_LISTEN", "not an address").env("H2TAP_UPSTREAM", "unix:unused");
    command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
    let mut child = command.spawn().unwrap();
    child.stdin.take().unwrap().write_all(b"typed ").unwrap();
    let output = child.wait_with_output().unwrap();
    let stdout = String::from_utf8(output.stdout).unwrap();
    let bundle = Path::new(stdout.strip_prefix("typed ").unwrap().trim_end());
    assert_eq!(output.status.code(), Some(3));
    assert!(bundle.is_absolute() && !bundle.parent().unwrap().exists(), "{stdout}");
    assert!(String::from_utf8_lossy(&output.stderr).contains("no call was seen"));

    let killed = shell("kill -TERM $$").output().unwrap().status;
    assert_eq!(killed.signal(), Some(Signal::TERM.as_raw()));
}

#[test]
fn a_command_that_cannot_be_started_exits_127() {
    for program in ["h2tap-no-such-program", "/dev/null"] {
        let ran = run(h2tap_run(&[]).arg(program));
        assert!(ran.code == Some(127) && ran.stderr.contains(program), "{ran:?}");
    }
}

#[test]
fn signals_reach_the_command_and_do_not_stop_the_proxy() {
    // Under `nohup`, children would ignore SIGHUP too. A handler is not inherited.
    signal_hook::flag::register(signal_hook::consts::SIGHUP, Default::default()).unwrap();
    let script = "trap 'echo got hangup' HUP; trap 'exit 7' TERM; echo ready
        for i in $(seq 600); do sleep 0.1; done";
    let mut process = Process::start(&mut shell(script));
    process.wait_for("ready");
    process.signal(Signal::HUP);
    process.wait_for("got hangup");
    process.signal(Signal::TERM);
    assert_eq!(process.wait(), Some(7));
}

/// A server for HTTP/2 over TLS, with a CA that only h2tap is told of.
struct Site {
    authority: Authority,
    _origin: Server,
    url: String,
}

impl Site {
    fn start(host: &str) -> Self {
        let authority = Authority::new();
        let identity = authority.issue(host);
        let origin = Server::origin(&["--cert", &identity.cert, "--key", &identity.key]);
        Self {
            url: format!("https://{host}:{}/seen", port_of(&origin.url)),
            authority,
            _origin: origin,
        }
    }

    /// Runs a client, and checks that its request was logged as HTTP/2. Returns its output.
    #[track_caller]
    fn watch(&self, client: &Command, path: &str) -> String {
        let log = self.authority.write("log.jsonl", "");
        let flags =
            ["--upstream-ca", &self.authority.ca, "--log-format", "json", "--log-file", &log];
        let output = output_of(h2tap_run(&flags).arg(client.get_program()).args(client.get_args()));
        let events = json_lines(&std::fs::read_to_string(log).unwrap());
        let exchange =
            events.iter().find(|event| event["event"] == "exchange" && event["path"] == path);
        assert!(exchange.is_some_and(|exchange| exchange["status"] == 200), "{events:?}");
        assert!(events.iter().any(|event| event["client_protocol"] == "h2"), "{events:?}");
        output
    }
}

#[test]
#[ignore = "needs curl"]
fn curl_is_seen_recorded_and_told_when_it_distrusts() {
    let site = Site::start("localhost");
    let recording = format!("{}.pcapng", site.authority.ca);
    // What the command trusted before, h2tap trusts too.
    let mut command = h2tap_run(&["--record", &recording]);
    let ran = run(command.env("CURL_CA_BUNDLE", &site.authority.ca).args([
        "curl",
        "-sSf",
        "-o/dev/null",
        &site.url,
    ]));
    assert!(ran.code == Some(0) && ran.stdout.is_empty(), "{ran:?}");
    assert!(ran.stderr.contains(":path") && !ran.stderr.contains("no call"), "{ran:?}");
    assert!(output_of(h2tap().args(["decode", &recording])).contains("/seen"));

    let pinning = ["curl", "-sSf", "--cacert", &site.authority.ca, &site.url];
    let ran = run(h2tap_run(&["--upstream-ca", &site.authority.ca]).args(pinning));
    assert!(ran.code == Some(60) && ran.stderr.contains("--tunnel-host localhost"), "{ran:?}");
    output_of(h2tap_run(&["--tunnel-host", "localhost"]).args(pinning));
}

#[test]
#[ignore = "needs httpx"]
fn httpx_is_seen() {
    let site = Site::start("localhost");
    assert_eq!(
        site.watch(python("run_clients.py").args(["httpx", &site.url]), "/seen"),
        "200 HTTP/2\n"
    );
}

#[test]
#[ignore = "needs grpcio"]
fn grpcio_is_seen() {
    let (site, grpc) = (
        Site::start("localhost"),
        Server::script(python("grpc_peer.py").args(["serve", "127.0.0.1:0"])),
    );
    let identity = site.authority.issue("localhost");
    let secure =
        Proxy::start(&["--upstream", &grpc.url, "--cert", &identity.cert, "--key", &identity.key]);
    let address = format!("localhost:{}", port_of(&secure.url));
    assert_eq!(
        site.watch(python("run_clients.py").args(["grpc", &address]), "/test.Echo/Unary"),
        "cba\n"
    );
}

#[test]
#[ignore = "needs go"]
fn go_is_seen() {
    let site = Site::start("app.localhost");
    let mut go = Command::new("go");
    go.arg("run").arg(in_project("tests/programs/run_client.go")).arg(&site.url);
    assert_eq!(site.watch(&go, "/seen"), "200 HTTP/2.0\n");
}

#[test]
#[ignore = "needs java"]
fn java_is_seen() {
    let site = Site::start("localhost");
    let mut java = Command::new("java");
    java.arg(in_project("tests/programs/RunClient.java")).arg(&site.url);
    assert_eq!(site.watch(&java, "/seen"), "200 HTTP_2\n");
}
