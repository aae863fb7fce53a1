//! TLS toward clients.

use std::io;
use std::net::IpAddr;
use std::path::PathBuf;
use std::sync::Arc;

use rustls::NamedGroup::{X25519, secp256r1, secp384r1};
use rustls::ServerConfig;
use rustls::client::verify_server_name;
use rustls::pki_types::ServerName;
use rustls::server::danger::ClientCertVerifier;
use rustls::server::{
    ClientHello, ParsedCertificate, ResolvesServerCert, ServerSessionMemoryCache,
    WebPkiClientVerifier,
};
use rustls::sign::CertifiedKey;
use tokio_rustls::LazyConfigAcceptor;
use tokio_rustls::server::TlsStream;

use super::error::TlsError;
use super::local_ca::LocalCa;
use super::provider::{key_log, provider, provider_without_p384};
use super::resumption::{ExpiringSessions, HasSessions};
use super::{H2, HTTP1, pem};
use crate::config::ListenerTls;
use crate::net::io::Socket;

/// How many sessions a listener keeps for clients to resume.
const SESSIONS: usize = 256;

pub(crate) struct Acceptor {
    sessions: ExpiringSessions<ServerConfigs>,
    /// The certificate that clients have to trust, if the local CA is in use.
    pub(crate) local_ca: Option<PathBuf>,
}

/// These differ only in their key exchanges. [`provider_without_p384`] says why there are two.
pub(super) struct ServerConfigs {
    usual: Arc<ServerConfig>,
    with_p384: Arc<ServerConfig>,
}

impl Acceptor {
    /// Sets TLS up for a listener on `address`.
    pub(crate) fn new(
        settings: &ListenerTls,
        address: IpAddr,
        allow_http1: bool,
    ) -> Result<Self, TlsError> {
        let (keys, local_ca) = certificates(settings, address)?;
        let alpn = if allow_http1 { &[H2, HTTP1, b"http/1.0"][..] } else { &[H2] };
        let configs = ServerConfigs::new(keys, &verifier(settings)?, alpn)?;
        Ok(Self { sessions: ExpiringSessions::new(configs), local_ca })
    }

    pub(crate) async fn accept(&self, socket: Socket) -> io::Result<TlsStream<Socket>> {
        let start = LazyConfigAcceptor::new(Default::default(), socket).await?;
        let lease = self.sessions.lease();
        let config = lease.config().suited_to(&start.client_hello()).clone();
        let stream = start.into_stream(config).await?;
        lease.finish(stream.get_ref().1)?;
        Ok(stream)
    }
}

impl ServerConfigs {
    pub(super) fn new(
        keys: BySni,
        verifier: &Arc<dyn ClientCertVerifier>,
        alpn: &[&[u8]],
    ) -> Result<Self, TlsError> {
        let resolver = Arc::new(keys);
        let config = |provider| -> Result<_, TlsError> {
            let mut config = ServerConfig::builder_with_provider(provider)
                .with_safe_default_protocol_versions()?
                .with_client_cert_verifier(verifier.clone())
                .with_cert_resolver(resolver.clone());
            config.alpn_protocols = alpn.iter().map(|protocol| protocol.to_vec()).collect();
            config.key_log = key_log();
            Ok(Arc::new(config))
        };
        Ok(Self { usual: config(provider_without_p384())?, with_p384: config(provider())? })
    }

    /// A client sends its key share for the curve that it lists first.
    pub(super) fn suited_to(&self, hello: &ClientHello<'_>) -> &Arc<ServerConfig> {
        let mut groups = hello.named_groups().into_iter().flatten();
        match groups.find(|group| [X25519, secp256r1, secp384r1].contains(group)) {
            Some(group) if *group == secp384r1 => &self.with_p384,
            _ => &self.usual,
        }
    }
}

impl HasSessions for ServerConfigs {
    fn with_empty_cache(&self) -> Self {
        let [usual, with_p384] = [&self.usual, &self.with_p384].map(|config| {
            let mut config = ServerConfig::clone(config);
            config.session_storage = ServerSessionMemoryCache::new(SESSIONS);
            Arc::new(config)
        });
        Self { usual, with_p384 }
    }
}

/// The configured certificates, or else one from the local CA, with that CA's file.
fn certificates(
    settings: &ListenerTls,
    address: IpAddr,
) -> Result<(BySni, Option<PathBuf>), TlsError> {
    if !settings.identities.is_empty() {
        let keys = settings.identities.iter().map(|identity| pem::identity(identity).map(Arc::new));
        return Ok((BySni(keys.collect::<Result<_, _>>()?), None));
    }
    let ca = LocalCa::open()?;
    let mut names = Vec::from(["localhost", "127.0.0.1", "::1"].map(String::from));
    if !address.is_unspecified() && !names.contains(&address.to_string()) {
        names.push(address.to_string());
    }
    names.extend(settings.names.iter().cloned());
    Ok((BySni(vec![Arc::new(ca.issue(names)?)]), ca.file))
}

/// Loads the files that [`Acceptor::new`] would, and makes no CA.
pub(in crate::net) fn check(settings: &ListenerTls) -> Result<(), TlsError> {
    settings.identities.iter().try_for_each(|identity| pem::identity(identity).map(drop))?;
    verifier(settings).map(drop)
}

fn verifier(settings: &ListenerTls) -> Result<Arc<dyn ClientCertVerifier>, TlsError> {
    let Some(auth) = &settings.client_auth else {
        return Ok(WebPkiClientVerifier::no_client_auth());
    };
    let builder =
        WebPkiClientVerifier::builder_with_provider(pem::roots(&auth.ca)?.into(), provider());
    let builder = if auth.required { builder } else { builder.allow_unauthenticated() };
    builder.build().map_err(|error| TlsError::file(&auth.ca, "a CA", error))
}

/// The first certificate that is valid for the name asked for, or else the first of all.
#[derive(Debug)]
pub(super) struct BySni(pub(super) Vec<Arc<CertifiedKey>>);

impl ResolvesServerCert for BySni {
    fn resolve(&self, hello: ClientHello<'_>) -> Option<Arc<CertifiedKey>> {
        let name = hello.server_name().and_then(|name| ServerName::try_from(name).ok());
        let covers = |key: &&Arc<CertifiedKey>| {
            let leaf = key.end_entity_cert().and_then(ParsedCertificate::try_from);
            matches!((leaf, &name), (Ok(leaf), Some(name)) if verify_server_name(&leaf, name).is_ok())
        };
        self.0.iter().find(covers).or(self.0.first()).cloned()
    }
}
