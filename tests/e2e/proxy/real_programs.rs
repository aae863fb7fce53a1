//! Programs that we did not write, talking to each other through the proxy.

use std::process::Command;

use serde_json::json;

use crate::support::{
    Authority, Nghttpd, Proxy, Server, field, free_port, in_project, output_of, python,
};

const MODES: [&str; 2] = ["reencode", "passthrough"];

fn node(arguments: &[&str]) -> Command {
    let mut command = Command::new("node");
    command.arg(in_project("tests/programs/node_peer.mjs")).args(arguments);
    command
}

fn grpc_client(command: &str, proxy: &Proxy) -> String {
    output_of(python("grpc_peer.py").args([
        command,
        &format!("localhost:{}", proxy.address.port()),
        &proxy.ca(),
    ]))
}

#[track_caller]
fn stop_without_violations(proxy: Proxy) {
    assert_eq!(proxy.stop().iter().find(|event| event["event"] == "violation"), None);
}

#[test]
#[ignore = "needs curl and nghttpd"]
fn curl_over_tls_1_2_and_1_3_and_h2c() {
    let origin = Nghttpd::start(&[]);
    let proxy = Proxy::start(&["--upstream", &origin.url]);
    for version in ["1.2", "1.3"] {
        assert_eq!(output_of(proxy.curl("/").args(["--tls-max", version])), Nghttpd::INDEX);
        proxy.event(json!({"event": "open", "tls": version}));
    }
    let plain = Proxy::start(&["--plaintext", "--upstream", &origin.url]);
    assert_eq!(output_of(&mut plain.curl("/")), Nghttpd::INDEX);
    [proxy, plain].into_iter().for_each(stop_without_violations);
}

#[test]
#[ignore = "needs nghttp and nghttpd"]
fn nghttp_with_padding_priorities_continuations_pushes_and_trailers() {
    let origin = Nghttpd::start(&[
        "--padding=32",
        "--push=/=/index.html",
        "--trailer=x-sum: 1",
        "--header-table-size=100",
    ]);
    for mode in MODES {
        let proxy =
            Proxy::start(&["--upstream", &origin.url, "--mode", mode, "--log-detail", "frames"]);
        let options = [
            "--verbose",
            "--padding=32",
            "--continuation",
            "--header-table-size=0",
            "--header-table-size=8192",
        ];
        let report = output_of(Command::new("nghttp").args(options).arg(format!("{}/", proxy.url)));
        assert_eq!(report.matches(Nghttpd::INDEX).count(), 2, "{report}");
        for pattern in [
            json!({"kind": "push"}),
            json!({"kind": "trailers"}),
            json!({"type": "CONTINUATION"}),
            json!({"type": "PRIORITY"}),
        ] {
            proxy.event(pattern);
        }
        stop_without_violations(proxy);
    }
}

#[test]
#[ignore = "needs h2load and nghttpd"]
fn h2load_gets_every_answer() {
    let origin = Nghttpd::start(&[]);
    let proxy = Proxy::start(&["--upstream", &origin.url, "--log-detail", "requests"]);
    let report = output_of(Command::new("h2load").args([
        "-n20000",
        "-c16",
        "-m50",
        &format!("{}/", proxy.url),
    ]));
    assert!(report.contains("20000 succeeded") && report.contains("20000 2xx"), "{report}");
    let events = proxy.stop();
    assert!(events.len() == 20_000 && events.iter().all(|event| event["status"] == 200));
}

#[test]
#[ignore = "needs node"]
fn node_at_both_ends() {
    let origin = Server::script(&mut node(&["serve"]));
    for mode in MODES {
        let proxy = Proxy::start(&["--upstream", &origin.url, "--mode", mode]);
        assert_eq!(output_of(&mut node(&["check", &proxy.url, &proxy.ca()])), "checked\n");
        stop_without_violations(proxy);
    }
}

#[test]
#[ignore = "needs node"]
fn a_gibibyte_each_way_arrives_intact_in_little_memory() {
    let origin = Server::script(&mut node(&["serve"]));
    let proxy = Proxy::start(&["--upstream", &origin.url]);
    assert_eq!(
        output_of(&mut node(&["echo", &proxy.url, &proxy.ca(), "1073741824"])),
        "echoed 1073741824\n"
    );
    let peak = proxy.process.memory("VmHWM");
    println!("peak resident memory: {peak} KiB");
    assert!(peak < 30 << 10);
}

#[test]
#[ignore = "needs curl and node"]
fn the_proxy_presents_its_client_certificate_to_the_upstream() {
    let authority = Authority::new();
    let (server, client) = (authority.issue("localhost"), authority.issue("gateway.test"));
    let origin = Server::script(&mut node(&["serve", &server.cert, &server.key, &authority.ca]));
    let url = origin.url.replace("http://127.0.0.1", "https://localhost");
    let verified = ["--upstream", &url, "--upstream-ca", &authority.ca];

    let proxy = Proxy::start(
        &[&verified[..], &["--upstream-cert", &client.cert, "--upstream-key", &client.key]]
            .concat(),
    );
    assert_eq!(output_of(&mut proxy.curl("/subject")), "gateway.test");
    let proxy = Proxy::start(&verified);
    let refusal = output_of(proxy.curl("/subject").arg("--include"));
    assert!(refusal.contains("502") && refusal.contains("tls_alert_received"), "{refusal}");
}

#[test]
#[ignore = "needs grpcio"]
fn grpc_unary_streaming_errors_and_binary_metadata_over_tcp_and_a_unix_socket() {
    let folder = tempfile::tempdir().unwrap();
    let socket = format!("unix:{}/grpc.sock", folder.path().display());
    let _on_socket = Server::script(python("grpc_peer.py").args(["serve", &socket]));
    let on_tcp = Server::script(python("grpc_peer.py").args(["serve", "127.0.0.1:0"]));
    for upstream in [&on_tcp.url, &socket] {
        let proxy = Proxy::start(&["--upstream", upstream]);
        assert_eq!(grpc_client("check", &proxy), "NOT_FOUND: no such thing: é\n");
        proxy.event(json!({"event": "exchange", "path": "/test.Echo/Fail", "grpc_status": 5}));
        assert_eq!(field(&proxy.event(json!({"kind": "request"})), "te")["value"], "trailers");
        stop_without_violations(proxy);
    }
}

#[test]
#[ignore = "needs grpcio"]
fn a_grpc_client_that_cancels_often_trips_no_limit() {
    let origin = Server::script(python("grpc_peer.py").args(["serve", "127.0.0.1:0"]));
    let proxy = Proxy::start(&["--upstream", &origin.url, "--log-detail", "requests"]);
    grpc_client("cancel", &proxy);
    proxy.event(json!({"outcome": "reset", "by": "client"}));
    assert!(!proxy.process.stdout().contains("\"limit-"));
}

#[test]
#[ignore = "needs grpcio"]
fn a_grpc_client_is_told_that_the_upstream_is_down() {
    let dead = format!("http://127.0.0.1:{}", free_port());
    let proxy = Proxy::start(&["--upstream", &dead, "--when-upstream-down", "answer"]);
    assert_eq!(
        grpc_client("call", &proxy),
        "UNAVAILABLE: the upstream is unreachable: connection refused\n"
    );
}

#[test]
#[ignore = "needs Python's h2"]
fn another_decoder_sees_never_indexed_fields_stay_so_in_both_directions() {
    let origin = Server::script(python("never_indexed.py").arg("serve"));
    let proxy = Proxy::start(&["--plaintext", "--upstream", &origin.url]);
    let at_client =
        output_of(python("never_indexed.py").args(["ask", &proxy.address.port().to_string()]));
    assert_eq!(at_client, "never-indexed: x-pin etag\n");
    assert_eq!(origin.process.wait_for("never-indexed: "), "x-pin etag");
}
