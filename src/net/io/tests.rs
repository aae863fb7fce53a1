//! A TLS connection whose keys wear out.

use std::future::poll_fn;
use std::sync::Arc;
use std::task::Poll;
use std::time::Instant;

use rustls::crypto::{CryptoProvider, aws_lc_rs};
use rustls::pki_types::PrivateKeyDer;
use rustls::version::TLS12;
use rustls::{CipherSuiteCommon, SupportedCipherSuite, Tls12CipherSuite};
use tokio::net::UnixStream;
use tokio_rustls::{TlsAcceptor, TlsConnector};

use super::{BufferedSocket, Socket, Transport};
use crate::relay::SocketBuffer;

/// A TLS 1.2 connection whose keys are used up after 40 records.
async fn short_lived() -> (BufferedSocket, impl Sized) {
    let real = aws_lc_rs::cipher_suite::TLS_ECDHE_ECDSA_WITH_AES_128_GCM_SHA256;
    let SupportedCipherSuite::Tls12(real) = real else { unreachable!() };
    let common = CipherSuiteCommon { confidentiality_limit: 40, ..real.common };
    let suite =
        SupportedCipherSuite::Tls12(Box::leak(Box::new(Tls12CipherSuite { common, ..*real })));
    let provider =
        Arc::new(CryptoProvider { cipher_suites: vec![suite], ..aws_lc_rs::default_provider() });

    let identity = rcgen::generate_simple_self_signed(["localhost".into()]).unwrap();
    let key = PrivateKeyDer::Pkcs8(identity.signing_key.serialize_der().into());
    let mut roots = rustls::RootCertStore::empty();
    roots.add(identity.cert.der().clone()).unwrap();
    let server = rustls::ServerConfig::builder_with_provider(provider.clone());
    let server = server.with_protocol_versions(&[&TLS12]).unwrap().with_no_client_auth();
    let server = server.with_single_cert(vec![identity.cert.der().clone()], key).unwrap();
    let client = rustls::ClientConfig::builder_with_provider(provider);
    let client = client.with_protocol_versions(&[&TLS12]).unwrap();
    let client = client.with_root_certificates(roots).with_no_client_auth();

    let (near, far) = UnixStream::pair().unwrap();
    let (near, far) = tokio::join!(
        TlsAcceptor::from(Arc::new(server)).accept(Socket::from(near)),
        TlsConnector::from(Arc::new(client)).connect("localhost".try_into().unwrap(), far),
    );
    let transport = Transport::Tls(Box::new(near.unwrap().into()));
    (BufferedSocket::new(transport, SocketBuffer::Auto), far.unwrap())
}

#[tokio::test]
async fn tls_1_2_is_retired_before_its_keys_run_out_and_a_failed_write_is_seen_at_once() {
    let (mut socket, _peer) = short_lived().await;
    poll_fn(|cx| {
        // The first read only takes what came with the handshake.
        assert!(socket.poll_receive(cx, &mut [0; 9], |_| {}).is_ready());
        let mut send_until = |is_done: fn(&BufferedSocket) -> bool| {
            (1..100).find(|_| {
                socket.send(cx, b"record", Instant::now());
                is_done(&socket)
            })
        };
        assert_eq!(send_until(BufferedSocket::is_worn_out), Some(30));
        assert_eq!(send_until(|socket| socket.failure().is_some()), Some(10));
        assert!(matches!(socket.poll_receive(cx, &mut [0; 9], |_| {}), Poll::Ready(Err(_))));
        Poll::Ready(())
    })
    .await;
}
