//! Where the forward proxy refuses to go, what it refuses to read, and a parent proxy.

use std::io::Write;
use std::net::{Shutdown, TcpListener, TcpStream};

use serde_json::json;

use super::{
    answer_http1, ask, connect, forward, forward_command, mock, next, port_of, read_head, tunnel,
};
use crate::support::client::Client;
use crate::support::{Authority, Process, Proxy, Server, free_port, h2tap, run};

#[test]
fn off_loopback_it_needs_a_list() {
    let files = Authority::new();
    // `check` refuses what `proxy` would, and opens no port.
    for (config, is_valid) in [
        ("listen = '0.0.0.0:0'", false),
        ("listen = '[::]:0'", false),
        ("proxy_protocol = true", false),
        ("listen = '0.0.0.0:0'\nallow = 'localhost'", true),
        ("listen = '[::1]:0'", true),
    ] {
        let config = files.write("h2tap.toml", format!("forward = true\n{config}"));
        let ran = run(super::without_proxies(h2tap()).args(["check", &config]));
        assert_eq!(
            (ran.code == Some(0), ran.stderr.contains("--allow")),
            (is_valid, !is_valid),
            "{ran:?}"
        );
    }
}

#[test]
fn what_the_list_does_not_allow_gets_403_and_is_never_dialled() {
    let [open, closed] = [(); 2].map(|()| TcpListener::bind("127.0.0.1:0").unwrap());
    let [open_port, closed_port] = [&open, &closed].map(|it| it.local_addr().unwrap().port());
    for (entry, allowed, refused) in [
        ("127.0.0.0/8", &["127.0.0.1", "localhost", "[::ffff:127.0.0.1]"][..], &["[::1]"][..]),
        ("*.localhost", &["App.localhost", "app.localhost."], &["localhost", "127.0.0.1"]),
        ("127.0.0.2", &[], &["localhost", "127.0.0.1"]),
    ] {
        let proxy = forward(&["--allow", &format!("{entry}:{open_port}")]);
        for host in allowed {
            assert_eq!(connect(&proxy, &format!("{host}:{open_port}")).1, "200", "{host}");
            assert_eq!(connect(&proxy, &format!("{host}:{closed_port}")).1, "403", "{host}");
        }
        for host in refused {
            assert_eq!(connect(&proxy, &format!("{host}:{open_port}")).1, "403", "{host}");
        }
        let request = format!("GET http://localhost:{closed_port}/ HTTP/1.1\r\nhost: a\r\n\r\n");
        assert!(ask(&proxy, request).1.starts_with("HTTP/1.1 403"));
        proxy.event(json!({"code": "destination-forbidden"}));
    }
    closed.set_nonblocking(true).unwrap();
    assert!(closed.accept().is_err());
}

#[test]
fn it_does_not_connect_to_itself_or_its_admin_port() {
    for allow in [&[][..], &["--allow", "127.0.0.0/8,localhost"]] {
        let proxy = forward(&[allow, &["--admin", "127.0.0.1:0"]].concat());
        for port in [port_of(&proxy.url), port_of(&proxy.admin_url())] {
            for host in ["127.0.0.1", "localhost", "app.localhost", "[::ffff:127.0.0.1]"] {
                assert_eq!(connect(&proxy, &format!("{host}:{port}")).1, "403", "{host}");
            }
        }
        proxy.process.wait_for("own port");
    }
}

#[test]
fn a_bad_request_gets_a_clear_refusal() {
    let config = Authority::new();
    let proxy =
        forward(&["--config", &config.write("h2tap.toml", "limits.handshake_timeout = '3s'")]);
    let unlistened = tokio::net::TcpSocket::new_v4().unwrap();
    unlistened.bind("127.0.0.1:0".parse().unwrap()).unwrap();
    for (request, status, cause) in [
        ("CONNECT localhost HTTP/1.1\r\n\r\n".into(), "400", "not HOST:PORT"),
        ("CONNECT localhost:1 SMTP\r\n\r\n".into(), "400", "malformed"),
        (
            format!("CONNECT localhost:1 HTTP/1.1\r\nx: {}\r\n\r\n", "y".repeat(40_000)),
            "431",
            "longer than",
        ),
        ("GET / HTTP/1.1\r\nhost: a\r\n\r\n".into(), "400", "curl --proxy"),
        ("PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n".into(), "400", "curl --proxy"),
        ("CONNECT localhost:1 HT".into(), "408", "limit-handshake-timeout"),
        (
            format!("CONNECT {} HTTP/1.1\r\n\r\n", unlistened.local_addr().unwrap()),
            "502",
            "upstream-unreachable",
        ),
    ] {
        let (_, head) = ask(&proxy, &request);
        assert!(head.starts_with(&format!("HTTP/1.1 {status}")), "{request:.40}: {head}");
        proxy.process.wait_for(cause);
    }
}

#[test]
fn it_goes_through_the_proxy_that_its_environment_names() {
    let origin = Server::origin(&[]);
    let origin_address = origin.url.trim_start_matches("http://").to_owned();
    let target = origin_address.clone();
    // Whatever it is asked for, it joins a tunnel to the origin.
    let (parent, seen) = mock(move |mut client| {
        let mut first = [0];
        if client.peek(&mut first).is_ok() && first != *b"C" {
            return answer_http1(client);
        }
        let head = read_head(&mut client);
        if head.contains("refused.test") {
            client.write_all(b"HTTP/1.1 407 No\r\n\r\n").unwrap();
            return head;
        }
        client.write_all(b"HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 200 OK\r\n\r\n").unwrap();
        let server = TcpStream::connect(&target).unwrap();
        for (from, to) in [(&client, &server), (&server, &client)] {
            let (mut from, mut to) = (from.try_clone().unwrap(), to.try_clone().unwrap());
            std::thread::spawn(move || {
                (std::io::copy(&mut from, &mut to), to.shutdown(Shutdown::Write))
            });
        }
        head
    });
    let url = format!("http://me:hunter2@{parent}");
    let mut command = forward_command(&["-v", "--allow", "*.test,127.0.0.1"]);
    command.env("https_proxy", &url).env("HTTP_PROXY", &url).env("no_proxy", "127.0.0.1");
    let proxy = Proxy::watch(Process::start(&mut command));
    let has_credentials = |head: &str| head.contains("uthorization: Basic bWU6aHVudGVyMg==\r\n");

    assert_eq!(Client::over(Box::new(tunnel(&proxy, &origin_address))).status("/"), "200");
    assert_eq!(connect(&proxy, "localhost:1").1, "403");
    assert_eq!(
        Client::over(Box::new(tunnel(&proxy, "only-the-parent.test:80"))).status("/"),
        "200"
    );
    let head = next(&seen);
    assert!(
        head.starts_with("CONNECT only-the-parent.test:80 ") && has_credentials(&head),
        "{head}"
    );

    assert!(
        ask(&proxy, "GET http://a.test/x HTTP/1.1\r\nhost: a.test\r\n\r\n")
            .1
            .starts_with("HTTP/1.1 204")
    );
    let head = next(&seen);
    assert!(head.starts_with("GET http://a.test/x ") && has_credentials(&head), "{head}");

    assert_eq!(connect(&proxy, "refused.test:443").1, "502");
    proxy.process.wait_for("answered CONNECT with 407");
    let said = proxy.process.stdout() + &proxy.process.stderr();
    assert!(!said.contains("hunter2") && !said.contains("bWU6"));
}

#[test]
fn a_parents_challenge_becomes_502_with_the_cure() {
    let (parent, _) = mock(|mut client| {
        let head = read_head(&mut client);
        client.write_all(b"HTTP/1.1 407 No\r\nProxy-Authenticate: Basic\r\n\r\n").unwrap();
        head
    });
    let mut command = forward_command(&[]);
    let proxy = Proxy::watch(Process::start(command.env("all_proxy", format!("http://{parent}"))));
    let (_, head) = ask(&proxy, "GET http://a.test/ HTTP/1.1\r\nhost: a.test\r\n\r\n");
    assert!(head.starts_with("HTTP/1.1 502") && !head.contains("uthenticate"), "{head}");
    proxy.process.wait_for("give http_proxy a valid USER:PASSWORD@");
    assert_eq!(connect(&proxy, "a.test:443").1, "502");
    proxy.process.wait_for("give https_proxy a valid USER:PASSWORD@");
}

/// The system's resolver reads `127.1` as 127.0.0.1, and asks no name server.
#[test]
fn it_knows_itself_under_a_name_that_needs_a_lookup() {
    let ((parent, _), port) = (mock(answer_http1), free_port().to_string());
    let mut command = forward_command(&["--listen", &format!("127.0.0.1:{port}")]);
    command.env("http_proxy", format!("http://127.1:{port}"));
    let proxy = Proxy::watch(Process::start(command.env("https_proxy", parent.to_string())));
    proxy.process.wait_for("names h2tap itself");
    assert_eq!(connect(&proxy, &format!("127.1:{port}")).1, "403");
}
