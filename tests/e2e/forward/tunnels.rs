//! What the forward proxy finds inside a tunnel.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::sync::Arc;

use rustls::crypto::aws_lc_rs;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::{ClientConnection, ServerConfig, ServerConnection, StreamOwned};
use serde_json::json;

use super::{answer_http1, ask, forward, mock, next, port_of, read_head, tunnel};
use crate::support::certificates::Issued;
use crate::support::client::{Client, get, trusting};
use crate::support::{Authority, Proxy, Server};

type Tls<C> = StreamOwned<C, TcpStream>;

fn tls_client(
    stream: TcpStream,
    ca: &str,
    name: &'static str,
    alpn: &[&str],
) -> Tls<ClientConnection> {
    let mut config = trusting(ca).as_ref().clone();
    config.alpn_protocols = alpn.iter().map(|name| name.as_bytes().into()).collect();
    StreamOwned::new(
        ClientConnection::new(config.into(), name.try_into().unwrap()).unwrap(),
        stream,
    )
}

fn tls_server(
    identity: &Issued,
    alpn: &[&str],
) -> impl Fn(TcpStream) -> Tls<ServerConnection> + Clone + use<> {
    let chain = vec![CertificateDer::from_pem_file(&identity.cert).unwrap()];
    let builder = ServerConfig::builder_with_provider(aws_lc_rs::default_provider().into());
    let builder = builder.with_safe_default_protocol_versions().unwrap().with_no_client_auth();
    let key = PrivateKeyDer::from_pem_file(&identity.key).unwrap();
    let mut config = builder.with_single_cert(chain, key).unwrap();
    config.alpn_protocols = alpn.iter().map(|name| name.as_bytes().into()).collect();
    let config = Arc::new(config);
    move |stream| StreamOwned::new(ServerConnection::new(config.clone()).unwrap(), stream)
}

#[test]
fn tls_is_ended_for_the_name_and_relayed_with_rules_and_in_passthrough() {
    let authority = Authority::new();
    let identity = authority.issue("app.localhost");
    let origin = Server::origin(&["--cert", &identity.cert, "--key", &identity.key]);
    let port = port_of(&origin.url);
    let rules = authority.write(
        "h2tap.toml",
        "[[listener]]\n[[listener.route]]\nsni = ['app.localhost', 'localhost']\n\
         [[listener.route.rule]]\nwhen.path = '/admin'\ndeny = 403",
    );
    for (flags, denied) in [(["--config", &rules], "403"), (["--mode", "passthrough"], "200")] {
        let proxy = forward(&[&["--upstream-ca", &authority.ca][..], &flags].concat());
        // A client that has looked the name up itself gives it only as SNI.
        for host in ["app.localhost", "127.0.0.1"] {
            let stream = tunnel(&proxy, &format!("{host}:{port}"));
            let tls = tls_client(stream, &proxy.ca(), "app.localhost", &["h2", "http/1.1"]);
            let mut client = Client::over(Box::new(tls));
            assert_eq!([client.status("/"), client.status("/admin")], ["200", denied]);
            proxy.event(json!({"event": "open", "upstream": format!("https://{host}:{port}")}));
        }
        proxy.event(json!({"event": "exchange", "path": "/", "status": 200}));
    }
}

#[test]
fn the_real_server_is_verified() {
    let (authority, stranger) = (Authority::new(), Authority::new());
    let identity = authority.issue("localhost");
    let origin = Server::origin(&["--cert", &identity.cert, "--key", &identity.key]);
    for (ca, name) in [(&stranger.ca, "localhost"), (&authority.ca, "other.localhost")] {
        let proxy = forward(&["--upstream-ca", ca]);
        let stream = tunnel(&proxy, &format!("{name}:{}", port_of(&origin.url)));
        let mut client = Client::over(Box::new(tls_client(stream, &proxy.ca(), name, &["h2"])));
        assert_eq!(client.status("/"), "502");
        proxy.event(json!({"code": "upstream-certificate"}));
    }
}

#[test]
fn the_client_is_offered_what_the_server_chose() {
    let authority = Authority::new();
    let (identity, proxy) =
        (authority.issue("127.0.0.1"), forward(&["--upstream-ca", &authority.ca]));
    for (offered, served, chosen) in [
        (&["h2", "http/1.1"][..], &["http/1.1"][..], Some("http/1.1")),
        (&["http/1.1"], &["h2", "http/1.1"], Some("http/1.1")),
        (&["h2", "http/1.1"], &[], None),
        (&[], &["h2", "http/1.1"], None),
    ] {
        let secure = tls_server(&identity, served);
        let (server, seen) = mock(move |stream| answer_http1(secure(stream)));
        let mut tls =
            tls_client(tunnel(&proxy, &server.to_string()), &proxy.ca(), "127.0.0.1", offered);
        write!(tls, "GET /{} HTTP/1.1\r\nhost: {server}\r\n\r\n", server.port()).unwrap();
        assert!(read_head(&mut tls).starts_with("HTTP/1.1 204"), "{offered:?} {served:?}");
        assert_eq!(tls.conn.alpn_protocol(), chosen.map(str::as_bytes));
        assert!(next(&seen).starts_with("GET /"));
        proxy.event(json!({"event": "exchange", "path": format!("/{}", server.port())}));
    }
}

#[test]
fn h2c_and_http1_are_found_in_a_tunnel_and_in_absolute_form() {
    let (origin, proxy) = (Server::origin(&[]), forward(&[]));
    let stream = tunnel(&proxy, origin.url.trim_start_matches("http://"));
    assert_eq!(
        Client::over(Box::new(stream)).fetch(&get("/h2c")).value(":status").unwrap(),
        b"200"
    );

    let (server, seen) = mock(answer_http1);
    let mut stream = tunnel(&proxy, &server.to_string());
    stream.write_all(b"GET /inside HTTP/1.1\r\nhost: a\r\n\r\n").unwrap();
    assert!(read_head(&mut stream).starts_with("HTTP/1.1 204"));
    assert!(next(&seen).starts_with("GET /inside "));

    let request = format!(
        "GET http://{server}/absolute HTTP/1.1\r\nhost: a\r\nproxy-authorization: x\r\n\r\n"
    );
    assert!(ask(&proxy, request).1.starts_with("HTTP/1.1 204"));
    let head = next(&seen).to_lowercase();
    assert!(head.starts_with("get /absolute ") && !head.contains("proxy-"), "{head}");
    for path in ["/h2c", "/inside", "/absolute"] {
        proxy.event(json!({"event": "exchange", "path": path}));
    }
}

/// Sends a greeting, which may be empty, and echoes one line of six bytes.
fn echo(mut stream: impl Read + Write, greeting: &str) -> String {
    let mut line = [0; 6];
    stream.write_all(greeting.as_bytes()).and_then(|()| stream.flush()).unwrap();
    stream.read_exact(&mut line).and_then(|()| stream.write_all(&line)).unwrap();
    String::new()
}

fn assert_echoes(mut stream: impl Read + Write, greeting: &str) {
    let mut received = vec![0; greeting.len() + 6];
    let (first, second) = received.split_at_mut(greeting.len());
    stream.read_exact(first).and_then(|()| stream.write_all(b"PING\r\n")).unwrap();
    stream.read_exact(second).unwrap();
    assert_eq!(received, format!("{greeting}PING\r\n").as_bytes());
}

#[test]
fn other_protocols_and_listed_hosts_are_tunnelled_unread() {
    let authority = Authority::new();
    let proxy = forward(&["--upstream-ca", &authority.ca, "--tunnel-host", "pinned.*"]);
    let logged = |destination: String, scheme: &str, reason: &str| {
        let open =
            proxy.event(json!({"event": "open", "upstream": format!("{scheme}://{destination}")}));
        assert!(open["unread"].as_str().unwrap().contains(reason), "{open}");
    };
    for greeting in ["", "220 the server speaks first\r\n"] {
        let (server, _) = mock(move |stream| echo(stream, greeting));
        assert_echoes(tunnel(&proxy, &server.to_string()), greeting);
        logged(server.to_string(), "tcp", "not HTTP");

        for (name, alpn, ca, scheme, reason) in [
            ("pinned.localhost", &["h2"][..], &authority.ca, "tcp", "--tunnel-host"),
            ("localhost", &["imap"], &authority.ca, "tcp", "ALPN"),
            ("localhost", &[], &proxy.ca(), "https", "not HTTP"),
        ] {
            let secure = tls_server(&authority.issue(name), alpn);
            let (server, _) = mock(move |stream| echo(secure(stream), greeting));
            let destination = format!("{name}:{}", server.port());
            assert_echoes(tls_client(tunnel(&proxy, &destination), ca, name, alpn), greeting);
            logged(destination, scheme, reason);
        }
    }
}

#[test]
fn passthrough_forwards_http2_to_a_server_that_did_not_choose_it() {
    let authority = Authority::new();
    let proxy = forward(&["--upstream-ca", &authority.ca, "--mode", "passthrough"]);
    let secure = tls_server(&authority.issue("127.0.0.1"), &[]);
    let (server, seen) = mock(move |stream| read_head(&mut secure(stream)));
    let tls = tls_client(tunnel(&proxy, &server.to_string()), &proxy.ca(), "127.0.0.1", &[]);
    let mut client = Client::over(Box::new(tls));
    client.send(&get("/"), true);
    client.flush().unwrap();
    assert_eq!(next(&seen), "PRI * HTTP/2.0\r\n\r\n");
}

#[test]
fn a_servers_connection_ends_in_good_order_with_its_clients() {
    let authority = Authority::new();
    let proxy = forward(&["--upstream-ca", &authority.ca]);
    let secure = tls_server(&authority.issue("127.0.0.1"), &[]);
    let (server, seen) = mock(move |stream| {
        // Idle connections that other clients could use are kept for longer than this.
        stream.set_read_timeout(Some(std::time::Duration::from_secs(3))).unwrap();
        let mut tls = secure(stream);
        read_head(&mut tls);
        tls.write_all(b"HTTP/1.1 204 No Content\r\n\r\n").unwrap();
        format!("{:?}", tls.read(&mut [0]))
    });
    let mut tls = tls_client(tunnel(&proxy, &server.to_string()), &proxy.ca(), "127.0.0.1", &[]);
    write!(tls, "GET / HTTP/1.1\r\nhost: {server}\r\n\r\n").unwrap();
    assert!(read_head(&mut tls).starts_with("HTTP/1.1 204"));
    drop(tls);
    assert_eq!(next(&seen), "Ok(0)");
}

const DENY_ADMIN: &str = "[[rule]]\nwhen.path = '/admin'\ndeny = 403";

#[test]
fn an_odd_or_slow_request_does_not_escape_the_rules() {
    let (authority, (plain, _)) = (Authority::new(), mock(answer_http1));
    let rules = authority.write("h2tap.toml", DENY_ADMIN);
    let proxy = forward(&["--upstream-ca", &authority.ca, "--config", &rules]);
    for (start, rest, status) in [
        ("GET  /admin HTTP/1.1\r\n", "", "400"),
        ("GET /admin\r\n", "", "400"),
        ("GET /admin RTSP/1.0\r\n", "", "400"),
        ("GET\x0b/admin HTTP/1.1\r\n", "", "400"),
        ("\r\n", "GET /admin HTTP/1.1\r\n", "403"),
        ("GET /adm", "in HTTP/1.1\r\n", "403"),
    ] {
        let mut stream = tunnel(&proxy, &plain.to_string());
        stream.write_all(start.as_bytes()).unwrap();
        if !rest.is_empty() {
            proxy.event(json!({"event": "open", "client": stream.local_addr().unwrap()}));
        }
        write!(stream, "{rest}host: a\r\n\r\n").unwrap();
        let head = read_head(&mut stream);
        assert!(head.starts_with(&format!("HTTP/1.1 {status}")), "{start:?}: {head}");
    }

    let secure = tls_server(&authority.issue("127.0.0.1"), &["http/1.1"]);
    let (server, _) = mock(move |stream| answer_http1(secure(stream)));
    let stream = tunnel(&proxy, &server.to_string());
    let mut tls = tls_client(stream, &proxy.ca(), "127.0.0.1", &["http/1.1"]);
    tls.write_all(b"\0 no request\r\n\r\n").unwrap();
    assert!(read_head(&mut tls).starts_with("HTTP/1.1 400"));
    assert_echoes(tunnel(&proxy, &mock(|stream| echo(stream, "")).0.to_string()), "");
}

#[test]
fn a_client_hello_that_cannot_be_read_is_passed_on_unless_there_are_rules() {
    // Its SNI is no valid name, which OpenSSL does not mind.
    let mut hello = Vec::new();
    let (authority, (server, _)) = (Authority::new(), mock(|stream| echo(stream, "")));
    let mut client = ClientConnection::new(trusting(&authority.ca), "a.b".try_into().unwrap());
    client.as_mut().unwrap().write_tls(&mut hello).unwrap();
    let name = hello.windows(5).position(|bytes| bytes == b"\0\x03a.b").unwrap();
    hello[name + 3] = b' ';

    let with_rules = forward(&["--config", &authority.write("h2tap.toml", DENY_ADMIN)]);
    for (proxy, expected) in [(&forward(&[]), 1), (&with_rules, 0)] {
        let mut stream = tunnel(proxy, &server.to_string());
        stream.write_all(&hello).unwrap();
        assert_eq!(stream.read(&mut [0]).unwrap_or(0), expected);
    }
    let message = with_rules.event(json!({"code": "tls-handshake"}))["message"].to_string();
    assert!(message.contains("--tunnel-host 127.0.0.1"), "{message}");
}

#[test]
fn the_sni_takes_a_host_out_of_inspection_only_in_place_of_a_name() {
    let authority = Authority::new();
    let proxy = forward(&["--upstream-ca", &authority.ca, "--tunnel-host", "pinned.*"]);
    let secure = tls_server(&authority.issue("pinned.localhost"), &[]);
    let (server, _) = mock(move |stream| answer_http1(secure(stream)));
    for (host, issuer) in [("127.0.0.1", &authority.ca), ("other.localhost", &proxy.ca())] {
        let stream = tunnel(&proxy, &format!("{host}:{}", server.port()));
        let mut tls = tls_client(stream, issuer, "pinned.localhost", &[]);
        tls.write_all(b"GET / HTTP/1.1\r\nhost: a\r\n\r\n").unwrap();
        assert!(read_head(&mut tls).starts_with("HTTP/1.1 204"), "{host}");
    }
}

#[test]
fn a_server_that_wants_a_client_certificate_gives_502_and_the_cure() {
    let (authority, origin) = (Authority::new(), Server::origin(&[]));
    let Issued { cert, key } = &authority.issue("localhost");
    let flags = ["--cert", cert, "--key", key, "--client-ca", &authority.ca];
    let server = Proxy::start(&[&["--upstream", &origin.url][..], &flags].concat());
    let proxy = forward(&["--upstream-ca", &authority.ca]);
    let stream = tunnel(&proxy, &format!("localhost:{}", server.address.port()));
    let mut tls = tls_client(stream, &proxy.ca(), "localhost", &["h2"]);
    tls.flush().unwrap();
    server.event(json!({"event": "violation"}));
    assert_eq!(Client::over(Box::new(tls)).status("/"), "502");
    let message = proxy.event(json!({"code": "upstream-tls"}))["message"].to_string();
    assert!(message.contains("--upstream-cert"), "{message}");
}

#[test]
fn another_upgrade_is_passed_on_unless_there_are_rules() {
    let (files, (server, seen)) = (Authority::new(), mock(answer_http1));
    let with_rules = forward(&["--config", &files.write("h2tap.toml", DENY_ADMIN)]);
    let route = "[[listener]]\n[[listener.route]]\nsni = 'other.test'\nrule.deny = 403";
    let with_routes = forward(&["--config", &files.write("routes.toml", route)]);
    let plain = forward(&[]);
    for (proxy, protocol, is_passed_on) in [
        (&plain, "SPDY/3.1", true),
        (&plain, "h2c", false),
        (&plain, "TLS/1.2", false),
        (&with_rules, "SPDY/3.1", false),
        (&with_routes, "SPDY/3.1", false),
    ] {
        let mut stream = tunnel(proxy, &server.to_string());
        let upgrade = format!("Connection: Upgrade\r\nUpgrade: {protocol}\r\n");
        write!(stream, "POST / HTTP/1.1\r\nHost: a\r\n{upgrade}\r\n").unwrap();
        assert_eq!(next(&seen).contains(&upgrade), is_passed_on, "{protocol}");
    }
    plain.event(json!({"unread": "it upgrades to another protocol"}));
}

#[test]
fn a_client_that_only_reads_gets_the_servers_bytes() {
    let (server, _) = mock(|mut stream| {
        let heard = std::io::read_to_string(&stream).unwrap();
        stream.write_all(b"banner").unwrap();
        heard
    });
    let proxy = forward(&[]);
    let (stream, _) = ask(&proxy, format!("\r\nCONNECT {server} HTTP/1.1\r\n\r\n"));
    stream.shutdown(std::net::Shutdown::Write).unwrap();
    assert_eq!(std::io::read_to_string(stream).unwrap(), "banner");
}

#[test]
fn an_absolute_form_request_to_an_http2_server_gets_advice() {
    let (server, _) = mock(|mut stream| {
        stream.peek(&mut [0]).unwrap();
        stream.write_all(b"\0\0\0\x04\0\0\0\0\0").unwrap();
        std::io::read_to_string(stream).unwrap_or_default()
    });
    let (_, head) = ask(&forward(&[]), format!("GET http://{server}/ HTTP/1.1\r\nhost: a\r\n\r\n"));
    assert!(head.starts_with("HTTP/1.1 502") && head.contains("--proxytunnel"), "{head}");
}
