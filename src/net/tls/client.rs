//! TLS toward the upstream.

use std::io;
use std::sync::Arc;

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{Resumption, WebPkiServerVerifier};
use rustls::crypto::{WebPkiSupportedAlgorithms, verify_tls12_signature, verify_tls13_signature};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::sign::SingleCertAndKey;
use rustls::{
    CertificateError, ClientConfig, DigitallySignedStruct, Error, RootCertStore, SignatureScheme,
};
use tokio_rustls::TlsConnector;
use tokio_rustls::client::TlsStream;

use super::error::{TlsError, cause};
use super::pem;
use super::provider::{key_log, provider};
use super::resumption::{ExpiringSessions, HasSessions};
use crate::config::UpstreamTls;
use crate::net::io::Socket;
use crate::relay::Outage;

#[derive(Clone)]
pub(in crate::net) struct Connector(Arc<ExpiringSessions<Arc<ClientConfig>>>);

impl Connector {
    pub(in crate::net) async fn connect(
        &self,
        name: ServerName<'static>,
        alpn: &[&[u8]],
        socket: Socket,
    ) -> io::Result<TlsStream<Socket>> {
        let lease = self.0.lease();
        let connector = TlsConnector::from(lease.config().clone());
        let alpn = alpn.iter().map(|name| name.to_vec()).collect();
        let stream = connector.with_alpn(alpn).connect(name, socket).await?;
        lease.finish(stream.get_ref().1)?;
        Ok(stream)
    }
}

impl HasSessions for Arc<ClientConfig> {
    fn with_empty_cache(&self) -> Self {
        let mut config = ClientConfig::clone(self);
        config.resumption = Resumption::default();
        Arc::new(config)
    }
}

/// What the client is told when the handshake with the upstream fails.
pub(in crate::net) fn outage(error: &io::Error) -> Outage {
    match cause(error) {
        Some(rustls::Error::AlertReceived(_)) => Outage::TlsAlert,
        _ => Outage::Tls,
    }
}

pub(in crate::net) fn connector(settings: &UpstreamTls) -> Result<Connector, TlsError> {
    let trust = match &settings.ca {
        _ if settings.insecure => Trust::Anyone,
        Some(ca) => Trust::Roots {
            chains: chain_verifier(pem::roots(ca)?)?,
            pinned: pem::certificates(ca)?,
        },
        None => {
            let mut roots = RootCertStore::empty();
            roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
            Trust::Roots { chains: chain_verifier(roots)?, pinned: Vec::new() }
        }
    };
    let verifier = Verifier { trust, algorithms: provider().signature_verification_algorithms };
    let builder = ClientConfig::builder_with_provider(provider())
        .with_safe_default_protocol_versions()?
        .dangerous()
        .with_custom_certificate_verifier(Arc::new(verifier));
    let mut config = match &settings.identity {
        Some(identity) => builder
            .with_client_cert_resolver(Arc::new(SingleCertAndKey::from(pem::identity(identity)?))),
        None => builder.with_no_client_auth(),
    };
    config.key_log = key_log();
    Ok(Connector(Arc::new(ExpiringSessions::new(Arc::new(config)))))
}

fn chain_verifier(roots: RootCertStore) -> Result<Arc<WebPkiServerVerifier>, TlsError> {
    WebPkiServerVerifier::builder_with_provider(roots.into(), provider())
        .build()
        .map_err(|_| TlsError::NoRoots)
}

#[derive(Debug)]
struct Verifier {
    trust: Trust,
    algorithms: WebPkiSupportedAlgorithms,
}

#[derive(Debug)]
enum Trust {
    /// Not even the handshake's signature is checked. It would prove nothing about a certificate
    /// that anyone can make, and webpki cannot take the key from one of X.509 version 1.
    Anyone,
    /// `openssl req -x509` marks a self-signed certificate as a CA, and webpki lets no CA serve.
    /// So a server may also present, byte for byte, a certificate that the operator gave as the CA.
    Roots { chains: Arc<WebPkiServerVerifier>, pinned: Vec<CertificateDer<'static>> },
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        leaf: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        match &self.trust {
            Trust::Anyone => Ok(ServerCertVerified::assertion()),
            Trust::Roots { pinned, .. } if pinned.contains(leaf) => verify_pinned(leaf, name, now),
            Trust::Roots { chains, .. } => {
                chains.verify_server_cert(leaf, intermediates, name, ocsp, now)
            }
        }
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        cert: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        match self.trust {
            Trust::Anyone => Ok(HandshakeSignatureValid::assertion()),
            Trust::Roots { .. } => {
                verify_tls12_signature(message, cert, signature, &self.algorithms)
            }
        }
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        cert: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        match self.trust {
            Trust::Anyone => Ok(HandshakeSignatureValid::assertion()),
            Trust::Roots { .. } => {
                verify_tls13_signature(message, cert, signature, &self.algorithms)
            }
        }
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}

/// A pinned certificate needs no chain, but must still be current and be for the name.
fn verify_pinned(
    leaf: &CertificateDer<'_>,
    name: &ServerName<'_>,
    now: UnixTime,
) -> Result<ServerCertVerified, Error> {
    let (_, certificate) =
        x509_parser::parse_x509_certificate(leaf).map_err(|_| CertificateError::BadEncoding)?;
    let (validity, now) = (certificate.validity(), now.as_secs().cast_signed());
    if now < validity.not_before.timestamp() {
        return Err(CertificateError::NotValidYet.into());
    }
    if now > validity.not_after.timestamp() {
        return Err(CertificateError::Expired.into());
    }
    rustls::client::verify_server_name(&ParsedCertificate::try_from(leaf)?, name)?;
    Ok(ServerCertVerified::assertion())
}
