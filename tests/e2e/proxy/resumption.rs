//! Handshakes as rustls sees them: resumed sessions, key exchanges and the certificate's curve.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::sync::Arc;

use h2tap::frame::{Frame, PREFACE};
use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};
use rustix::process::Signal;
use rustls::crypto::aws_lc_rs::kx_group::{SECP256R1, SECP384R1, X25519, X25519MLKEM768};
use rustls::crypto::{CryptoProvider, aws_lc_rs};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::version::{TLS12, TLS13};
use rustls::{
    ClientConfig, ClientConnection, HandshakeKind, RootCertStore, StreamOwned,
    SupportedProtocolVersion,
};
use serde_json::json;
use time::{Duration, OffsetDateTime};

use crate::support::certificates::Issued;
use crate::support::client::Client;
use crate::support::{Authority, Proxy, Server, eventually};

/// Completes a handshake and reads the first frames, with which any session tickets come.
fn connect(address: SocketAddr, config: &Arc<ClientConfig>) -> Option<ClientConnection> {
    let tls = ClientConnection::new(config.clone(), "localhost".try_into().unwrap()).unwrap();
    let mut stream = StreamOwned::new(tls, TcpStream::connect(address).unwrap());
    let mut opening = PREFACE.to_vec();
    Frame::write_settings([], &mut opening);
    stream.write_all(&opening).and_then(|()| stream.read_exact(&mut [0; 9])).ok()?;
    Some(stream.conn)
}

/// Sends a bad record with the handshake's last message, and takes the session tickets.
fn fail_at_the_end(proxy: &Proxy, config: &Arc<ClientConfig>) {
    let mut tls = ClientConnection::new(config.clone(), "localhost".try_into().unwrap()).unwrap();
    let mut socket = TcpStream::connect(proxy.address).unwrap();
    let mut flush = |tls: &mut ClientConnection, extra: &[u8]| {
        let mut bytes = Vec::new();
        while tls.wants_write() {
            tls.write_tls(&mut bytes).unwrap();
        }
        socket.write_all(&[&bytes, extra].concat()).unwrap();
        tls.read_tls(&mut socket).is_ok_and(|len| len > 0) && tls.process_new_packets().is_ok()
    };
    while tls.is_handshaking() && flush(&mut tls, &[]) {}
    let mut bad_record = [&[23, 3, 3, 0, 40][..], &[0; 40]].concat();
    while flush(&mut tls, &std::mem::take(&mut bad_record)) {}
}

fn handshake_kind(proxy: &Proxy, config: &Arc<ClientConfig>) -> Option<HandshakeKind> {
    connect(proxy.address, config)?.handshake_kind()
}

fn client(
    proxy: &Proxy,
    provider: CryptoProvider,
    version: &'static SupportedProtocolVersion,
    identity: Option<&Issued>,
) -> Arc<ClientConfig> {
    let mut roots = RootCertStore::empty();
    roots.add(CertificateDer::from_pem_file(proxy.ca()).unwrap()).unwrap();
    let builder = ClientConfig::builder_with_provider(provider.into());
    let builder = builder.with_protocol_versions(&[version]).unwrap().with_root_certificates(roots);
    let mut config = match identity {
        Some(Issued { cert, key }) => {
            let chain = vec![CertificateDer::from_pem_file(cert).unwrap()];
            builder
                .with_client_auth_cert(chain, PrivateKeyDer::from_pem_file(key).unwrap())
                .unwrap()
        }
        None => builder.with_no_client_auth(),
    };
    config.alpn_protocols = vec![b"h2".into()];
    Arc::new(config)
}

#[test]
fn an_expired_certificate_cannot_resume_on_either_side() {
    // On a loaded machine a certificate may expire before its first use, so try longer ones.
    assert!([3, 10, 25].into_iter().any(|seconds| expires_after_use(seconds).is_some()));
}

/// `None` if the certificate expired too soon to tell.
fn expires_after_use(seconds: i64) -> Option<()> {
    let (origin, files) = (Server::origin(&[]), Authority::new());
    let mut params = CertificateParams::default();
    params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    params.distinguished_name.push(DnType::CommonName, "issuer");
    let issuer = CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap();
    let ca = files.write("issuer.pem", issuer.pem());
    let (mut params, key) =
        (CertificateParams::new(["127.0.0.1".into()]).unwrap(), KeyPair::generate().unwrap());
    let expiry = OffsetDateTime::now_utc() + Duration::seconds(seconds);
    params.not_after = expiry;
    let brief = Issued {
        cert: files.write("brief.pem", params.signed_by(&key, &issuer).unwrap().pem()),
        key: files.write("brief.key", key.serialize_pem()),
    };

    let front = Proxy::start(&["--upstream", &origin.url, "--client-ca", &ca]);
    let clients = [&TLS12, &TLS13]
        .map(|version| client(&front, aws_lc_rs::default_provider(), version, Some(&brief)));
    let backend = Server::origin(&["--cert", &brief.cert, "--key", &brief.key]);
    let back = Proxy::start(&["--plaintext", "--upstream", &backend.url, "--upstream-ca", &ca]);

    let unaware = Proxy::start(&["--upstream", &origin.url, "--client-ca", &ca]);
    let sly = client(&unaware, aws_lc_rs::default_provider(), &TLS13, Some(&brief));
    fail_at_the_end(&unaware, &sly);
    let kinds = clients.each_ref().map(|config| [(); 2].map(|()| handshake_kind(&front, config)));
    let status = Client::connect(back.address).status("/");
    if OffsetDateTime::now_utc() + Duration::SECOND > expiry {
        return None;
    }
    assert_eq!(kinds, [[Some(HandshakeKind::Full), Some(HandshakeKind::Resumed)]; 2]);
    assert_eq!(status, "200");

    eventually(|| (OffsetDateTime::now_utc() > expiry + Duration::SECOND).then_some(())).unwrap();
    assert_eq!(clients.each_ref().map(|config| handshake_kind(&front, config)), [None; 2]);
    assert_eq!(handshake_kind(&unaware, &sly), None);
    assert_eq!(Client::connect(back.address).status("/"), "502");
    back.event(json!({"code": "upstream-certificate"}));
    Some(())
}

#[test]
fn a_reload_that_drops_a_ca_ends_its_sessions() {
    let (origin, old, new) = (Server::origin(&[]), Authority::new(), Authority::new());
    let proxy = Proxy::start(&["--upstream", &origin.url, "--client-ca", &old.ca]);
    let identity = old.issue("billing.test");
    let clients = [&TLS12, &TLS13]
        .map(|version| client(&proxy, aws_lc_rs::default_provider(), version, Some(&identity)));
    for config in &clients {
        handshake_kind(&proxy, config);
        assert_eq!(handshake_kind(&proxy, config), Some(HandshakeKind::Resumed));
    }
    std::fs::copy(&new.ca, &old.ca).unwrap();
    proxy.process.signal(Signal::HUP);
    proxy.process.wait_for("reloaded the config");
    assert_eq!(clients.each_ref().map(|config| handshake_kind(&proxy, config)), [None; 2]);
}

#[test]
fn the_clients_first_key_share_is_taken_and_the_certificate_is_p256() {
    let origin = Server::origin(&[]);
    let proxy = Proxy::start(&["--upstream", &origin.url]);
    for kx_groups in [
        vec![X25519MLKEM768, X25519, SECP384R1],
        vec![X25519, SECP256R1, SECP384R1],
        vec![SECP256R1, SECP384R1],
        vec![SECP384R1, X25519],
        vec![SECP384R1],
    ] {
        let first = kx_groups[0].name();
        let provider = CryptoProvider { kx_groups, ..aws_lc_rs::default_provider() };
        let tls = connect(proxy.address, &client(&proxy, provider, &TLS13, None)).unwrap();
        assert_eq!(tls.negotiated_key_exchange_group().unwrap().name(), first);
        assert_eq!(tls.handshake_kind(), Some(HandshakeKind::Full), "{first:?}");

        let leaf = &tls.peer_certificates().unwrap()[0];
        let (_, leaf) = x509_parser::parse_x509_certificate(leaf).unwrap();
        assert_eq!(leaf.public_key().parsed().unwrap().key_size(), 256);
    }
}
