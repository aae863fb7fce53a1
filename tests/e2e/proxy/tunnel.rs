//! HTTP/1.1 clients that are let through unread.

use std::io::{ErrorKind, Read, Write};
use std::net::{TcpListener, TcpStream};

use rustls::crypto::aws_lc_rs::default_provider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::{ClientConnection, ServerConfig, ServerConnection, StreamOwned};
use serde_json::json;

use crate::support::client::trusting;
use crate::support::{Authority, Proxy};

const REQUEST: &[u8] = b"GET /health HTTP/1.1\r\nhost: a\r\n\r\n";

/// A server that answers one connection in HTTP/1.1.
pub(super) fn http1_server() -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    std::thread::spawn(move || {
        let (mut stream, _) = listener.accept().unwrap();
        assert_ne!(stream.read(&mut [0; 4096]).unwrap(), 0);
        stream.write_all(b"HTTP/1.1 204 No Content\r\n\r\n").unwrap();
    });
    url
}

pub(super) fn http1_request(proxy: &Proxy) -> String {
    let (mut stream, mut response) = (TcpStream::connect(proxy.address).unwrap(), String::new());
    stream.write_all(REQUEST).unwrap();
    let _ = stream.read_to_string(&mut response);
    response
}

#[test]
fn a_request_and_its_response_pass() {
    let proxy = Proxy::start(&["--plaintext", "--tunnel-http1", "--upstream", &http1_server()]);
    assert_eq!(http1_request(&proxy), "HTTP/1.1 204 No Content\r\n\r\n");
    let close = proxy.event(json!({"event": "close", "by": "upstream"}));
    assert_eq!(close["from_upstream"]["body_bytes"], 27);
}

#[test]
fn tls_that_the_upstream_cuts_off_reaches_the_client_cut_off() {
    const RESPONSE: &str = "HTTP/1.1 200 OK\r\n\r\nall of it, or half";
    let authority = Authority::new();
    let identity = authority.issue("localhost");
    let cert = CertificateDer::from_pem_file(&identity.cert).unwrap();
    let key = PrivateKeyDer::from_pem_file(&identity.key).unwrap();
    let builder = ServerConfig::builder_with_provider(default_provider().into());
    let builder = builder.with_safe_default_protocol_versions().unwrap();
    let server = builder.with_no_client_auth().with_single_cert(vec![cert], key);
    let server = std::sync::Arc::new(server.unwrap());

    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("https://{}", listener.local_addr().unwrap());
    let proxy = Proxy::start(&["--tunnel-http1", "--upstream", &url, "--upstream-insecure"]);
    let mut config = trusting(proxy.ca()).as_ref().clone();
    config.alpn_protocols = vec![b"http/1.1".into()];

    for (is_whole, end) in [(true, None), (false, Some(ErrorKind::UnexpectedEof))] {
        let tls = ClientConnection::new(config.clone().into(), "localhost".try_into().unwrap());
        let mut client = StreamOwned::new(tls.unwrap(), TcpStream::connect(proxy.address).unwrap());
        client.write_all(REQUEST).unwrap();

        let tls = ServerConnection::new(server.clone()).unwrap();
        let mut upstream = StreamOwned::new(tls, listener.accept().unwrap().0);
        upstream.read_exact(&mut [0; REQUEST.len()]).unwrap();
        upstream.write_all(RESPONSE.as_bytes()).unwrap();
        if is_whole {
            upstream.conn.send_close_notify();
        }
        upstream.flush().unwrap();
        drop(upstream);

        let mut response = Vec::new();
        assert_eq!(client.read_to_end(&mut response).err().map(|error| error.kind()), end);
        assert_eq!(response, RESPONSE.as_bytes());
    }
}
