//! `h2tap origin`.

use std::error::Error;
use std::io;
use std::net::SocketAddr;
use std::path::PathBuf;

use tokio::signal::unix::{SignalKind, signal};

use super::proxy::{reachable, shell_word};
use super::{Finding, Outcome, block_on};
use crate::config::{Identity, ListenerTls};
use crate::event::Redactor;
use crate::lab::origin::Origin;
use crate::message::Secrets;
use crate::net;

/// Serve HTTP/2, answering each request with its fields and how each was encoded
#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  See how curl encodes a request:
    h2tap origin &
    curl --http2-prior-knowledge http://127.0.0.1:8080/
  The same for a browser, which needs TLS:
    h2tap origin --tls")]
pub(super) struct Args {
    /// The address to listen on; port 0 takes any that is free
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:8080")]
    listen: SocketAddr,
    /// Use TLS, with a certificate from the local CA unless --cert gives one
    #[arg(long)]
    tls: bool,
    /// Use TLS with this PEM certificate chain
    #[arg(long, value_name = "FILE", requires = "key")]
    cert: Option<PathBuf>,
    /// The certificate's PEM key
    #[arg(long, value_name = "FILE", requires = "cert")]
    key: Option<PathBuf>,
    /// Put the values of secret fields in the answers
    #[arg(long)]
    show_secrets: bool,
}

impl Args {
    pub(super) fn run(self) -> Outcome {
        block_on(async {
            let stop = stop_signal()?;
            let redactor = match self.show_secrets {
                true => Redactor::showing_all(),
                false => Redactor::hiding(Secrets::default()),
            };
            self.start()?.serve(redactor, stop).await;
            Ok(Finding::Fine)
        })
    }

    fn start(&self) -> Result<Origin, Box<dyn Error>> {
        let identity = Option::zip(self.cert.clone(), self.key.clone());
        let identities = Vec::from_iter(identity.map(|(cert, key)| Identity { cert, key }));
        let settings = ListenerTls { identities, ..ListenerTls::default() };
        let tls = (self.tls || self.cert.is_some())
            .then(|| net::tls::acceptor(&settings, self.listen.ip(), false))
            .transpose()?;
        let listener = net::listen(self.listen)?;

        let (address, scheme) = (listener.local_addr()?, tls.as_ref().map_or("http", |_| "https"));
        let url = format!("{scheme}://{}/", reachable(address));
        tracing::info!("listening on {scheme}://{address}");
        match tls.as_ref().map(|tls| &tls.local_ca) {
            None => tracing::info!("try: curl --http2-prior-knowledge {url}"),
            Some(Some(ca)) => {
                tracing::info!("try: curl --cacert {} {url}", shell_word(&ca.to_string_lossy()));
            }
            Some(None) => {}
        }
        Ok(Origin { listener, tls: tls.map(|tls| tls.acceptor) })
    }
}

/// Ends at SIGTERM or SIGINT, which are caught from now on.
pub(super) fn stop_signal() -> io::Result<impl Future<Output = ()>> {
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    Ok(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    })
}
