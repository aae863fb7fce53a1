//! rustls set-ups for the listener and toward the upstream.

mod client;
mod error;
mod identity;
mod interceptor;
mod local_ca;
mod pem;
mod provider;
mod resumption;
mod server;

pub(super) use client::{Connector, connector, outage};
pub(crate) use error::TlsError;
pub(super) use error::{cause, explain};
pub(super) use identity::describe;
pub(super) use interceptor::{Hello, Interceptor};
pub(super) use local_ca::LocalCa;
pub(super) use pem::TrustedCas;
pub(crate) use server::Acceptor;
pub(super) use server::check;

/// The ALPN name of HTTP/2.
pub(super) const H2: &[u8] = b"h2";
pub(super) const HTTP1: &[u8] = b"http/1.1";
