//! `h2tap proxy` at its main job.

mod conformance;
mod real_programs;
mod refusals;
mod resumption;
mod tls;
mod tunnel;

use std::io::Read;
use std::process::Stdio;

use serde_json::json;

use crate::support::client::{Client, get, trusting};
use crate::support::{Process, Proxy, Server, field};

#[test]
fn headers_are_logged_as_they_pass_and_not_when_the_stream_ends() {
    let origin = Server::origin(&[]);
    let proxy = Proxy::start(&["--upstream", &origin.url]);
    let mut client = Client::connect_tls(proxy.address, trusting(proxy.ca()));
    client.send(
        get("/upload").iter().chain([h2tap::hpack::Field::new("authorization", "Bearer abc")]),
        false,
    );
    client.flush().unwrap();

    let request = proxy.event(
        json!({"event": "headers", "conn": 1, "stream": 1, "from": "client", "kind": "request"}),
    );
    assert_eq!(
        field(&request, ":method"),
        &json!({"name": ":method", "value": "GET", "repr": "indexed", "index": 2})
    );
    assert_eq!(field(&request, "authorization")["length"], 10);
    assert!(
        !proxy.process.stdout().contains("Bearer") && !proxy.process.stdout().contains("exchange")
    );
    assert_eq!(proxy.event(json!({"event": "open"}))["sni"], "localhost");
}

#[test]
fn both_modes_relay_over_ipv6() {
    let origin = Server::origin(&["--listen", "[::1]:0"]);
    for mode in ["reencode", "passthrough"] {
        let proxy = Proxy::start(&[
            "--plaintext",
            "--listen",
            "[::1]:0",
            "--upstream",
            &origin.url,
            "--mode",
            mode,
        ]);
        assert_eq!(Client::connect(proxy.address).status("/"), "200");
        proxy.event(json!({"event": "close", "by": "client", "streams": 1}));
    }
}

#[test]
fn text_has_colour_only_where_it_is_wanted() {
    let origin = Server::origin(&[]);
    for (variables, is_coloured) in
        [(&[][..], false), (&["CLICOLOR_FORCE"], true), (&["CLICOLOR_FORCE", "NO_COLOR"], false)]
    {
        let mut command =
            Proxy::command(&["--plaintext", "--upstream", &origin.url, "--log-format", "text"]);
        command
            .env_remove("NO_COLOR")
            .env_remove("CLICOLOR_FORCE")
            .envs(variables.iter().map(|name| (name, "1")));
        let proxy = Proxy::watch(Process::start(&mut command));
        Client::connect(proxy.address).status("/");
        proxy.process.wait_for("exchange");
        assert_eq!(proxy.process.stdout().contains('\x1b'), is_coloured);
    }
}

#[test]
fn a_closed_output_pipe_ends_the_proxy_quietly() {
    let origin = Server::origin(&[]);
    let (mut reader, writer) = std::io::pipe().unwrap();
    let process = Process::start_writing_to(
        &mut Proxy::command(&["--plaintext", "--upstream", &origin.url]),
        Stdio::from(writer),
    );
    let mut proxy = Proxy::watch(process);
    let mut client = Client::connect(proxy.address);
    client.status("/");
    reader.read_exact(&mut [0]).unwrap();
    drop((reader, client));
    assert_eq!(proxy.process.wait(), Some(0));
    let stderr = proxy.process.stderr();
    assert!(stderr.contains("reader has closed its pipe") && !stderr.contains("ERROR"), "{stderr}");
}
