//! What users are told when something is wrong.

use std::net::TcpListener;

use serde_json::json;

use super::tunnel::{http1_request, http1_server};
use crate::support::client::{Client, Reply, get, trusting};
use crate::support::{Authority, Proxy, Server, free_port, h2tap, run};

#[test]
fn a_502_says_why_the_upstream_cannot_be_used() {
    let (authority, stranger) = (Authority::new(), Authority::new());
    let identity = authority.issue("localhost");
    let secure = Server::origin(&["--cert", &identity.cert, "--key", &identity.key]);
    let plain = Server::origin(&[]);
    for (arguments, error, code) in [
        (
            &[&*format!("http://127.0.0.1:{}", free_port())][..],
            "connection_refused",
            "upstream-unreachable",
        ),
        (&["unix:/nonexistent/h2tap.sock"], "destination_unavailable", "upstream-unreachable"),
        (
            &[&secure.url, "--upstream-ca", &stranger.ca, "--upstream-sni", "localhost"],
            "tls_certificate_error",
            "upstream-certificate",
        ),
        (
            &[&secure.url, "--upstream-ca", &authority.ca, "--upstream-sni", "other.test"],
            "tls_certificate_error",
            "upstream-certificate",
        ),
        (
            &[&plain.url.replace("http", "https"), "--upstream-insecure"],
            "tls_protocol_error",
            "upstream-tls",
        ),
        (&[&secure.url.replace("https", "http")], "http_protocol_error", "upstream-no-h2"),
        (&[&http1_server(), "--upstream-protocol", "h2"], "http_protocol_error", "upstream-no-h2"),
    ] {
        let proxy = Proxy::start(&[&["--plaintext", "--upstream"], arguments].concat());
        let response = Client::connect(proxy.address).fetch(&get("/"));
        assert_eq!(response.value(":status").unwrap(), b"502");
        assert!(
            response
                .value("proxy-status")
                .unwrap()
                .starts_with(format!("h2tap; error={error};").as_bytes()),
            "{response:?}"
        );
        proxy.event(json!({"event": "violation", "code": code, "from": "upstream"}));
    }
}

#[test]
fn a_client_of_the_wrong_kind_is_refused_and_the_log_says_what_to_do() {
    let advice =
        |proxy: &Proxy, code: &str| proxy.event(json!({"code": code}))["message"].to_string();
    let plain = Proxy::start(&["--plaintext", "--upstream", "unix:unused", "--http1", "refuse"]);
    assert!(http1_request(&plain).starts_with("HTTP/1.1 505 "));
    assert!(advice(&plain, "http1-client").contains("--http2-prior-knowledge"));

    let secure = Proxy::start(&["--upstream", "unix:unused", "--http1", "refuse"]);
    assert_eq!(Client::connect_tls(plain.address, trusting(secure.ca())).reply(), Reply::Closed);
    assert!(advice(&plain, "tls-on-plaintext-port").contains("http://"));
    assert_eq!(Client::connect(secure.address).reply(), Reply::Closed);
    assert!(advice(&secure, "plaintext-on-tls-port").contains("https://"));
    assert!(http1_request(&secure).ends_with("use an https:// URL\n"));

    let mut config = trusting(secure.ca()).as_ref().clone();
    config.alpn_protocols = vec![b"http/1.1".into()];
    assert_eq!(Client::connect_tls(secure.address, config.into()).reply(), Reply::Closed);
    assert!(advice(&secure, "http1-client").contains("--tunnel-http1"));

    let mut config = trusting(secure.ca()).as_ref().clone();
    config.alpn_protocols.clear();
    assert_eq!(Client::connect_tls(secure.address, config.into()).reply(), Reply::Closed);
    assert!(advice(&secure, "no-alpn").contains("offer h2"));

    let bridging = Proxy::start(&["--upstream", "unix:unused"]);
    let mut config = trusting(bridging.ca()).as_ref().clone();
    config.alpn_protocols = vec![b"h3".into()];
    assert_eq!(Client::connect_tls(bridging.address, config.into()).reply(), Reply::Closed);
    assert!(advice(&bridging, "tls-handshake").contains("h2 or http/1.1"));
}

#[test]
fn a_start_that_fails_is_one_line_and_exit_2() {
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let authority = Authority::new();
    let (first, second) = (authority.issue("a.test"), authority.issue("b.test"));
    let encrypted = authority.write(
        "encrypted.key",
        "-----BEGIN ENCRYPTED PRIVATE KEY-----\nAAAA\n-----END ENCRYPTED PRIVATE KEY-----\n",
    );
    let any = "127.0.0.1:0";
    for (arguments, cause) in [
        (&[&*taken.local_addr().unwrap().to_string()][..], "already in use"),
        (&[any, "--cert", &first.cert, "--key", "/nonexistent.key"], "/nonexistent.key"),
        (&[any, "--cert", &first.cert, "--key", &second.key], "does not belong to"),
        (&[any, "--cert", &first.cert, "--key", &first.cert], "no PEM private key"),
        (&[any, "--cert", &first.cert, "--key", &encrypted], "encrypted"),
        (&[any, "--log-file", "/nonexistent/log"], "/nonexistent"),
    ] {
        let ran =
            run(h2tap().args(["proxy", "--upstream", "unix:unused", "--listen"]).args(arguments));
        assert_eq!((ran.code, ran.stderr.lines().count()), (Some(2), 1), "{ran:?}");
        assert!(ran.stderr.contains(cause), "{ran:?}");
    }
}
