//! Real programs that are strict about frames, statuses and schemes.

use std::process::Command;

use rustix::process::Signal;
use serde_json::json;

use crate::operation::Configured;
use crate::support::{
    Authority, Process, Proxy, Server, Tomcat, free_port, in_project, output_of, python, run,
};

/// Answers after a second and a half.
const SLOW_SERVER: &str = "const server = require('http2').createServer((_, response) =>
    setTimeout(() => response.end('late'), 1500));
server.listen(0, '127.0.0.1', () => console.log('serving on', server.address().port));";

fn strict_clients(proxy: &Proxy, arguments: &[&str]) -> [Command; 2] {
    let mut java = Command::new("java");
    java.arg(in_project("tests/programs/StatusClient.java"));
    [python("httpx_client.py"), java].map(|mut command| {
        command.args([&proxy.url, &proxy.ca()]).args(arguments);
        command
    })
}

#[test]
#[ignore = "needs curl, httpx and Java"]
fn clients_see_the_502() {
    let dead = format!("http://127.0.0.1:{}", free_port());
    let proxy = Proxy::start(&["--upstream", &dead]);
    assert!(output_of(proxy.curl("/").arg("--include")).starts_with("HTTP/2 502"));
    for method in ["GET", "POST"] {
        for mut client in strict_clients(&proxy, &["20", method]) {
            assert_eq!(output_of(&mut client), "502\n".repeat(20), "{client:?}");
        }
    }
    let [mut large_upload, _] = strict_clients(&proxy, &["1", "PUT"]);
    assert_eq!(output_of(&mut large_upload), "502\n");
}

#[test]
#[ignore = "needs curl, httpx and node"]
fn clients_see_a_response_that_comes_during_their_upload() {
    const REFUSING_APP: &str = "
        const server = require('http').createServer((_, response) => response.writeHead(413).end());
        server.listen(0, '127.0.0.1', () => console.log('serving on', server.address().port));";
    let (app, files) =
        (Server::script(Command::new("node").args(["--eval", REFUSING_APP])), Authority::new());
    let body = format!("@{}", files.write("body", "x".repeat(2 << 20)));
    for (rules, status) in [("", "413"), ("[[rule]]\ndeny = 401", "401")] {
        let config = files.write("h2tap.toml", rules);
        let proxy = Proxy::start(&["--upstream", &app.url, "--config", &config]);
        let output = output_of(proxy.curl("/").args(["--include", "--data-binary", &body]));
        assert!(output.starts_with(&format!("HTTP/2 {status}")), "{output}");
        let [mut httpx, _] = strict_clients(&proxy, &["3", "PUT"]);
        assert_eq!(output_of(&mut httpx), format!("{status}\n").repeat(3));
    }
}

#[test]
#[ignore = "needs httpx, Java and node"]
fn sigterm_loses_no_request_in_flight() {
    let origin = Server::script(Command::new("node").args(["--eval", SLOW_SERVER]));
    for mode in ["reencode", "passthrough"] {
        let proxy = Proxy::start(&["--upstream", &origin.url, "--mode", mode]);
        let [mut httpx, mut java] = strict_clients(&proxy, &["1", "GET"]);
        let clients = [(1, &mut java), (2, &mut httpx)].map(|(conn, command)| {
            let client = Process::start(command);
            proxy.event(json!({"conn": conn, "kind": "request"}));
            client
        });
        proxy.process.signal(Signal::TERM);
        for mut client in clients {
            assert_eq!((client.wait(), client.stdout()), (Some(0), "200\n".into()));
        }
    }
}

#[test]
#[ignore = "needs curl and Tomcat"]
fn tomcat_works_behind_tls_with_its_own_scheme_and_the_log_says_so() {
    let tomcat = Tomcat::start();
    let proxy = Proxy::start(&["--upstream", &tomcat.url]);
    assert_ne!(run(&mut proxy.curl("/")).code, Some(0));
    proxy.event(json!({"code": "upstream-reset-https"}));

    let flags = ["--upstream-scheme", "http", "--upstream-authority", "app.example"];
    let proxy = Proxy::start(&[&["--upstream", &tomcat.url][..], &flags].concat());
    assert_eq!(output_of(&mut proxy.curl("/")), Tomcat::INDEX);
}

fn grpc_server() -> Server {
    Server::script(python("grpc_failover.py").args(["serve", &free_port().to_string()]))
}

fn grpc_client(command: &str, proxy: &Proxy) -> String {
    output_of(python("grpc_failover.py").args([command, &proxy.address.port().to_string()]))
}

#[test]
#[ignore = "needs grpcio"]
fn a_grpc_status_survives_its_blank_and_a_refused_response_is_not_retried() {
    let server = grpc_server();
    let Configured { proxy, .. } =
        &Configured::start(&server.url, "limits.header_list_size = 1200");
    assert_eq!(grpc_client("retries", proxy), "failed NOT_FOUND\nfailed RESOURCE_EXHAUSTED\n");
    assert_eq!(server.process.stdout().matches("ran\n").count(), 2);
    proxy.event(json!({"consequence": "repaired", "field": "grpc-message"}));
}

#[test]
#[ignore = "needs grpcio"]
fn denied_calls_do_not_earn_too_many_pings() {
    let server = grpc_server();
    let config = "log.detail = 'frames'\n[[rule]]\nwhen.grpc.method = 'Denied'\ndeny = 403";
    let Configured { proxy, .. } = &Configured::start(&server.url, config);
    assert!(grpc_client("pings", proxy).starts_with("ok "));
    proxy.event(json!({"type": "PING", "from": "proxy"}));
    assert!(!proxy.process.stdout().contains("too_many_pings"));
}
