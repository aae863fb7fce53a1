//! TLS toward clients.

use std::net::IpAddr;
use std::path::PathBuf;
use std::sync::Arc;

use rustls::client::verify_server_name;
use rustls::pki_types::ServerName;
use rustls::server::danger::ClientCertVerifier;
use rustls::server::{ClientHello, ParsedCertificate, ResolvesServerCert, WebPkiClientVerifier};
use rustls::sign::CertifiedKey;
use rustls::{ProtocolVersion, ServerConfig, ServerConnection};
use tokio_rustls::TlsAcceptor;
use x509_parser::extensions::GeneralName;

use super::local_ca::LocalCa;
use super::{H2, HTTP1, TlsError, key_log, pem, provider};
use crate::config::ListenerTls;
use crate::policy::Client;

pub(crate) struct Listening {
    pub(crate) acceptor: TlsAcceptor,
    /// The certificate that clients have to trust, if the local CA is in use.
    pub(crate) local_ca: Option<PathBuf>,
}

/// Sets TLS up for a listener on `address`.
pub(crate) fn acceptor(
    settings: &ListenerTls,
    address: IpAddr,
    allow_http1: bool,
) -> Result<Listening, TlsError> {
    let mut keys = settings.identities.iter().map(pem::identity).collect::<Result<Vec<_>, _>>()?;
    let mut local_ca = None;
    if keys.is_empty() {
        let ca = LocalCa::open()?;
        let mut names = Vec::from(["localhost", "127.0.0.1", "::1"].map(String::from));
        names.extend(
            Some(address.to_string())
                .filter(|name| !address.is_unspecified() && !names.contains(name)),
        );
        names.extend(settings.names.iter().cloned());
        keys.push(ca.issue(names)?);
        local_ca = Some(ca.certificate);
    }

    let mut config = ServerConfig::builder_with_provider(provider())
        .with_safe_default_protocol_versions()?
        .with_client_cert_verifier(verifier(settings)?)
        .with_cert_resolver(Arc::new(BySni(keys.into_iter().map(Arc::new).collect())));
    config.alpn_protocols =
        [H2].into_iter().chain(allow_http1.then_some(HTTP1)).map(Vec::from).collect();
    config.key_log = key_log();
    Ok(Listening { acceptor: Arc::new(config).into(), local_ca })
}

/// Loads the files that [`acceptor`] would, and makes no CA.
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

/// Adds what the handshake showed of a client, and returns the TLS version.
pub(in crate::net) fn describe(connection: &ServerConnection, client: &mut Client) -> &'static str {
    client.sni = connection.server_name().map(str::to_owned);
    if let Some([leaf, ..]) = connection.peer_certificates()
        && let Ok((_, certificate)) = x509_parser::parse_x509_certificate(leaf)
    {
        client.subject = Some(certificate.subject().to_string());
        let extension = certificate.subject_alternative_name().ok().flatten();
        client.sans = extension
            .iter()
            .flat_map(|extension| &extension.value.general_names)
            .filter_map(san_text)
            .collect();
    }
    if connection.protocol_version() == Some(ProtocolVersion::TLSv1_2) { "1.2" } else { "1.3" }
}

fn san_text(name: &GeneralName<'_>) -> Option<String> {
    match *name {
        GeneralName::DNSName(text) | GeneralName::URI(text) | GeneralName::RFC822Name(text) => {
            Some(text.to_owned())
        }
        GeneralName::IPAddress(bytes) => {
            let v4 = <[u8; 4]>::try_from(bytes).map(IpAddr::from);
            v4.or(<[u8; 16]>::try_from(bytes).map(IpAddr::from)).ok().map(|ip| ip.to_string())
        }
        _ => None,
    }
}

/// The first certificate that is valid for the name asked for, or else the first of all.
#[derive(Debug)]
struct BySni(Vec<Arc<CertifiedKey>>);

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
