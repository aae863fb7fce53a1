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
use crate::support::{Authority, Server};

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
