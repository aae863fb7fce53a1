//! Ends a forward proxy's TLS connections, each with a certificate made for its host.

use std::collections::HashMap;
use std::io;
use std::sync::{Arc, Mutex, PoisonError};

use rustls::ServerConfig;
use rustls::server::WebPkiClientVerifier;
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use tokio_rustls::LazyConfigAcceptor;
use tokio_rustls::server::TlsStream;

use super::error::TlsError;
use super::local_ca::LocalCa;
use super::server::{BySni, ServerConfigs};
use crate::net::io::Socket;
use crate::preamble::Parsed;

/// How many certificates are kept. Making one takes well under a millisecond.
const MAX_CERTIFICATES: usize = 1024;
/// Real ones have about 2 KiB.
const MAX_HELLO_LEN: usize = 32 << 10;

pub(in crate::net) struct Interceptor {
    pub(in crate::net) ca: LocalCa,
    configs: ServerConfigs,
    certificates: Mutex<HashMap<String, Arc<CertifiedKey>>>,
}

/// What a client asks for in its ClientHello.
pub(in crate::net) struct Hello {
    pub(in crate::net) sni: Option<String>,
    pub(in crate::net) alpn: Vec<Vec<u8>>,
}

impl Hello {
    /// Its length is given as 0, so that the bytes stay to be read. An error means that they start
    /// as TLS does, but that rustls cannot take them.
    pub(in crate::net) fn parse(mut bytes: &[u8]) -> io::Result<Parsed<Self>> {
        let (mut acceptor, len) = (rustls::server::Acceptor::default(), bytes.len());
        if !bytes.iter().zip([0x16, 0x03]).all(|(&byte, expected)| byte == expected) {
            return Ok(Parsed::Absent);
        }
        while !bytes.is_empty() {
            acceptor.read_tls(&mut bytes)?;
            match acceptor.accept().map_err(|(error, _)| io::Error::other(error))? {
                Some(accepted) => {
                    let hello = accepted.client_hello();
                    let alpn = hello.alpn().into_iter().flatten().map(Vec::from).collect();
                    let sni = hello.server_name().map(str::to_owned);
                    return Ok(Parsed::Complete(Self { sni, alpn }, 0));
                }
                None if len < MAX_HELLO_LEN => {}
                None => return Err(io::Error::other("it is too long")),
            }
        }
        Ok(Parsed::Incomplete)
    }
}

impl Interceptor {
    pub(in crate::net) fn new(ca: LocalCa) -> Result<Self, TlsError> {
        let (no_keys, anyone) = (BySni(Vec::new()), WebPkiClientVerifier::no_client_auth());
        let configs = ServerConfigs::new(no_keys, &anyone, &[])?;
        Ok(Self { ca, configs, certificates: Mutex::default() })
    }

    /// Accepts as `host`, and offers only the protocols in `alpn`.
    pub(in crate::net) async fn accept(
        &self,
        socket: Socket,
        host: &str,
        alpn: &[&[u8]],
    ) -> io::Result<TlsStream<Socket>> {
        let start = LazyConfigAcceptor::new(Default::default(), socket).await?;
        let mut config = ServerConfig::clone(self.configs.suited_to(&start.client_hello()));
        let certificate = self.certificate(host).map_err(io::Error::other)?;
        config.cert_resolver = Arc::new(SingleCertAndKey::from(certificate));
        config.alpn_protocols = alpn.iter().map(|protocol| protocol.to_vec()).collect();
        start.into_stream(Arc::new(config)).await
    }

    fn certificate(&self, host: &str) -> Result<Arc<CertifiedKey>, TlsError> {
        let host = host.trim_end_matches('.');
        let certificates = || self.certificates.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(certificate) = certificates().get(host) {
            return Ok(certificate.clone());
        }
        tracing::debug!(host, "making a certificate");
        let certificate = Arc::new(self.ca.issue(vec![host.to_owned()])?);
        let mut certificates = certificates();
        if certificates.len() >= MAX_CERTIFICATES {
            certificates.clear();
        }
        certificates.insert(host.to_owned(), certificate.clone());
        Ok(certificate)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn certificates_are_cached_up_to_a_bound() {
        let interceptor = Interceptor::new(LocalCa::temporary().unwrap()).unwrap();
        let [first, again] =
            ["a.test", "a.test."].map(|host| interceptor.certificate(host).unwrap());
        assert!(Arc::ptr_eq(&first, &again));
        let others = (1..MAX_CERTIFICATES).map(|number| (number.to_string(), first.clone()));
        interceptor.certificates.lock().unwrap().extend(others);
        interceptor.certificate("b.test").unwrap();
        assert!(interceptor.certificates.lock().unwrap().len() <= MAX_CERTIFICATES);
    }
}
