//! TLS connections that rustls makes in memory, for tests and for fuzzing.

use std::io::{Read, Write};
use std::sync::{Arc, LazyLock, Mutex};

use rustls::crypto::CryptoProvider;
use rustls::crypto::aws_lc_rs::{ALL_CIPHER_SUITES, default_provider, kx_group};
use rustls::pki_types::PrivatePkcs8KeyDer;
use rustls::{
    ClientConfig, ClientConnection, Connection, RootCertStore, ServerConfig, ServerConnection,
    SignatureAlgorithm, SupportedCipherSuite,
};

use super::{Decryptor, KeyLog};
use crate::capture::Content;
use crate::event::{PerSide, Side};

pub(crate) type Turns = Vec<(Side, Vec<u8>)>;

#[derive(Clone, Copy, Debug)]
pub(crate) struct TlsSetup {
    pub(crate) suite: SupportedCipherSuite,
    pub(crate) variant: Variant,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Variant {
    Plain,
    SmallRecords,
    Resumed,
    HelloRetry,
    KeyUpdates,
    EarlyData,
    RejectedEarlyData,
}

pub(crate) struct Sample {
    /// A resumed connection comes second.
    pub(crate) connections: Vec<Turns>,
    pub(crate) key_log: String,
}

#[derive(Debug, Default)]
struct Logger(Mutex<String>);

impl rustls::KeyLog for Logger {
    fn log(&self, label: &str, random: &[u8], secret: &[u8]) {
        let line = format!("{label} {} {}\n", hex::encode(random), hex::encode(secret));
        self.0.lock().unwrap().push_str(&line);
    }
}

impl Default for TlsSetup {
    fn default() -> Self {
        Self { suite: ALL_CIPHER_SUITES[0], variant: Variant::Plain }
    }
}

impl TlsSetup {
    /// Each cipher of each version, with each variant that the version has.
    pub(crate) fn all() -> Vec<Self> {
        use Variant::*;
        let variants =
            [Plain, SmallRecords, Resumed, HelloRetry, KeyUpdates, EarlyData, RejectedEarlyData];
        let suites = ALL_CIPHER_SUITES.iter();
        let suites =
            suites.filter(|it| it.usable_for_signature_algorithm(SignatureAlgorithm::ED25519));
        let setups = suites.flat_map(|&suite| {
            let count = if suite.tls13().is_some() { variants.len() } else { 3 };
            variants.into_iter().take(count).map(move |variant| Self { suite, variant })
        });
        setups.collect()
    }
}

/// Sends `plaintext` over TLS. With early data, that is its first turn, which has to be the client's.
pub(crate) fn converse(setup: TlsSetup, plaintext: &Turns) -> Sample {
    let TlsSetup { suite, variant } = setup;
    let logger = Arc::new(Logger::default());
    let key = rcgen::KeyPair::generate_for(&rcgen::PKCS_ED25519).unwrap();
    let cert =
        rcgen::CertificateParams::new(["h.example".into()]).unwrap().self_signed(&key).unwrap();
    let mut roots = RootCertStore::empty();
    roots.add(cert.der().clone()).unwrap();
    let provider = |kx_groups| {
        Arc::new(CryptoProvider { cipher_suites: vec![suite], kx_groups, ..default_provider() })
    };
    let groups = vec![kx_group::X25519, kx_group::SECP256R1];
    let accepted = groups[usize::from(variant == Variant::HelloRetry)..].to_vec();
    let mut client = ClientConfig::builder_with_provider(provider(groups))
        .with_protocol_versions(&[suite.version()])
        .unwrap()
        .with_root_certificates(roots)
        .with_no_client_auth();
    let mut server = ServerConfig::builder_with_provider(provider(accepted))
        .with_protocol_versions(&[suite.version()])
        .unwrap()
        .with_no_client_auth()
        .with_single_cert(
            vec![cert.der().clone()],
            PrivatePkcs8KeyDer::from(key.serialize_der()).into(),
        )
        .unwrap();
    let has_early_data = matches!(variant, Variant::EarlyData | Variant::RejectedEarlyData);
    (client.key_log, client.enable_early_data) = (logger.clone(), has_early_data);
    server.max_early_data_size = 1 << 16;
    server.max_fragment_size = (variant == Variant::SmallRecords).then_some(64);
    client.max_fragment_size = server.max_fragment_size;
    let configs = (Arc::new(client), Arc::new(server));
    let count = 1 + usize::from(has_early_data || variant == Variant::Resumed);
    let connections = (0..count).map(|round| connect(&configs, variant, round > 0, plaintext));
    Sample { connections: connections.collect(), key_log: logger.0.lock().unwrap().clone() }
}

fn connect(
    (client, server): &(Arc<ClientConfig>, Arc<ServerConfig>),
    variant: Variant,
    is_resumed: bool,
    mut plaintext: &[(Side, Vec<u8>)],
) -> Turns {
    let name = "h.example".try_into().unwrap();
    let mut client = ClientConnection::new(client.clone(), name).unwrap();
    let mut server = ServerConnection::new(server.clone()).unwrap();
    if is_resumed && variant != Variant::Resumed {
        client.early_data().unwrap().write_all(&plaintext[0].1).unwrap();
        match variant {
            Variant::EarlyData => plaintext = &plaintext[1..],
            _ => server.reject_early_data(),
        }
    }
    let (mut ends, mut turns) = (PerSide::new(client.into(), server.into()), Turns::new());
    exchange(&mut ends, &mut turns);
    let expected = match variant {
        Variant::HelloRetry => rustls::HandshakeKind::FullWithHelloRetryRequest,
        _ if is_resumed => rustls::HandshakeKind::Resumed,
        _ => rustls::HandshakeKind::Full,
    };
    assert_eq!(ends[Side::Client].handshake_kind(), Some(expected));
    for (side, bytes) in plaintext {
        if variant == Variant::KeyUpdates && turns.len() < 10 {
            ends[*side].refresh_traffic_keys().unwrap();
        }
        ends[*side].set_buffer_limit(None);
        ends[*side].writer().write_all(bytes).unwrap();
        exchange(&mut ends, &mut turns);
    }
    turns
}

fn exchange(ends: &mut PerSide<Connection>, turns: &mut Turns) {
    while let Some(side) = Side::BOTH.into_iter().find(|&side| ends[side].wants_write()) {
        let mut bytes = Vec::new();
        while ends[side].wants_write() {
            ends[side].write_tls(&mut bytes).unwrap();
        }
        let (receiver, mut unread) = (&mut ends[side.other()], &bytes[..]);
        while !unread.is_empty() {
            receiver.read_tls(&mut unread).unwrap();
            receiver.process_new_packets().unwrap();
            // It ends with `WouldBlock`.
            _ = receiver.reader().read_to_end(&mut Vec::new());
        }
        turns.push((side, bytes));
    }
}

/// Twelve turns. No run of bytes occurs twice on one side.
pub(super) fn plaintext() -> Turns {
    let turn = |turn: u8| (Side::BOTH[usize::from(turn % 2)], (turn / 2 * 40..).take(40).collect());
    (0..12).map(turn).collect()
}

/// Damages a real connection as `script` says. All that is then decrypted has to have been sent.
pub(crate) fn fuzz(script: &[u8]) {
    static SAMPLES: LazyLock<Vec<Sample>> = LazyLock::new(|| {
        TlsSetup::all().into_iter().map(|setup| converse(setup, &plaintext())).collect()
    });
    let Some((&choice, mut script)) = script.split_first() else { return };
    let sample = &SAMPLES[usize::from(choice) % SAMPLES.len()];
    let (mut keys, mut decryptor, mut out) = (KeyLog::default(), Decryptor::default(), Vec::new());
    keys.add_text(sample.key_log.as_bytes());
    for (side, turn) in sample.connections.last().into_iter().flatten() {
        let (side, mut rest) = (*side, &turn[..]);
        while !rest.is_empty() {
            let (action, len) = match script.split_off(..2) {
                Some(&[action, len]) => (action % 8, usize::from(len)),
                _ => (0, rest.len()),
            };
            let own = if action >= 5 { script.split_off(..len).unwrap_or_default() } else { &[] };
            let real = if action < 6 { rest.split_off(..len.min(rest.len())) } else { None };
            match (action, real.unwrap_or_default()) {
                (0..=2, real) => decryptor.push(side, real, &mut keys, &mut out),
                (3, real) => decryptor.gap(side, real.len() as u64, &mut keys, &mut out),
                (4, _) => {}
                (5 | 6, _) => decryptor.push(side, own, &mut keys, &mut out),
                _ => keys.add_text(own),
            }
            decryptor.lacks_keys(&mut keys);
        }
    }
    Side::BOTH.into_iter().for_each(|side| _ = decryptor.close(side, &mut out));
    let mut next = PerSide::<u8>::default();
    for content in out {
        let Content::Bytes(side, bytes) = content else { continue };
        for byte in bytes {
            assert!((next[side]..240).contains(&byte), "a byte is repeated or was never sent");
            next[side] = byte + 1;
        }
    }
}
