//! `h2tap origin`.

use std::error::Error;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use super::command::{CommandResult, Finding, block_on};
use super::proxy::suggest_curl;
use super::redaction::Redaction;
use super::target::timeout;
use crate::config::{Identity, ListenerTls, values};
use crate::event::{Format, Side};
use crate::lab::input;
use crate::lab::origin::{Origin, ScenarioServer};
use crate::lab::probe::{ProbeReport, ProbeResult};
use crate::lab::scenario::Scenario;
use crate::net;

/// Serve HTTP/2, answering each request with its fields and how each was encoded
#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  See how curl encodes a request:
    h2tap origin &
    curl --http2-prior-knowledge http://127.0.0.1:8080/
  The same for a browser, which needs TLS:
    h2tap origin --tls
  Test a client with a server's scenario (see docs/scenarios.md), and exit with 1 if it fails:
    h2tap origin --scenario tests/data/scenarios/server-stale-index.toml --once")]
pub(super) struct Args {
    /// The address to listen on; port 0 takes any that is free
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:8080")]
    #[arg(value_parser = values::address)]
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
    /// Play this server's scenario on each connection, and print how the client did
    #[arg(long, value_name = "FILE")]
    scenario: Option<PathBuf>,
    /// Exit after the scenario's first client, with 1 if it failed
    #[arg(long, requires = "scenario")]
    once: bool,
    /// How to write a scenario's results
    #[arg(long, default_value = "text", ignore_case = true, requires = "scenario")]
    format: Format,
    /// How long a scenario waits for the client at each step
    #[arg(long, value_name = "TIME", default_value = "5s", value_parser = timeout)]
    #[arg(requires = "scenario")]
    timeout: Duration,
    #[command(flatten)]
    redaction: Redaction,
}

impl Args {
    pub(super) fn run(self) -> CommandResult {
        block_on(async {
            let mut signals = net::StopSignal::new()?;
            let stop = signals.recv();
            if let Some(path) = &self.scenario {
                let scenario = input::scenario(path, Side::Upstream)?;
                let origin = self.start()?;
                return tokio::select! {
                    outcome = self.play(origin, scenario) => outcome,
                    () = stop => Ok(Finding::Fine),
                };
            }
            let redactor = self.redaction.redactor()?;
            self.start()?.serve(redactor, stop).await;
            Ok(Finding::Fine)
        })
    }

    async fn play(&self, origin: Origin, scenario: Scenario) -> CommandResult {
        let scenario = Arc::new(scenario);
        let mut server = ScenarioServer::new(origin, scenario.clone(), self.timeout);
        loop {
            let report = ProbeReport::new(&scenario, &server.next_run().await, None);
            report.write(self.format, &mut anstream::stdout())?;
            match report.result {
                _ if !self.once => {}
                ProbeResult::Fail => return Ok(Finding::AtFault),
                ProbeResult::Pass | ProbeResult::Skip => return Ok(Finding::Fine),
            }
        }
    }

    fn start(&self) -> Result<Origin, Box<dyn Error>> {
        let identity = Option::zip(self.cert.clone(), self.key.clone());
        let identities = Vec::from_iter(identity.map(|(cert, key)| Identity { cert, key }));
        let settings = ListenerTls { identities, ..ListenerTls::default() };
        let tls = (self.tls || self.cert.is_some())
            .then(|| net::tls::Acceptor::new(&settings, self.listen.ip(), false))
            .transpose()?;
        let listener = net::listen(self.listen)?;

        let (address, scheme) = (listener.local_addr()?, tls.as_ref().map_or("http", |_| "https"));
        tracing::info!("listening on {scheme}://{address}");
        suggest_curl(scheme, address, tls.as_ref().and_then(|tls| tls.local_ca.as_deref()));
        Ok(Origin { listener, tls: tls.map(Into::into) })
    }
}
