//! The flags that say which program `probe`, `replay` and `shrink` test, and how to reach it.

use std::error::Error;
use std::net::Ipv4Addr;
use std::path::PathBuf;
use std::time::Duration;

use super::command::{CommandResult, block_on};
use crate::config::{Identity, ListenerTls, UpstreamTls, values};
use crate::event::Side;
use crate::lab::Url;
use crate::lab::play::PlayOptions;
use crate::lab::target::{ClientCommand, Program, Server, WithEcho};
use crate::net::{self, Dialer};

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "The program under test")]
pub(super) struct TargetArgs {
    /// Test a client: run this shell command for each scenario, with {url} replaced by our URL
    #[arg(long, value_name = "COMMAND", value_parser = client_command)]
    #[arg(conflicts_with_all = ["insecure", "ca", "sni", "grpc"])]
    client: Option<String>,
    /// Give the client an https:// URL, with a certificate from the local CA or from --cert
    #[arg(long, requires = "client")]
    tls: bool,
    /// The server returns its request's headers, or the client prints its response's: compare them
    #[arg(long)]
    echo: bool,
    /// Do not verify the server's certificate
    #[arg(long, short = 'k')]
    insecure: bool,
    /// Verify the server against this PEM file, in place of the system's roots
    #[arg(long, value_name = "FILE")]
    ca: Option<PathBuf>,
    /// The name to send and to verify, in place of the URL's host
    #[arg(long, value_name = "NAME")]
    sni: Option<String>,
    /// PEM certificate to show the server or the client
    #[arg(long, value_name = "FILE", requires = "key")]
    cert: Option<PathBuf>,
    /// PEM private key of --cert
    #[arg(long, value_name = "FILE", requires = "cert")]
    key: Option<PathBuf>,
    /// Send each `request` of a scenario as a gRPC call without a message, in place of a GET
    #[arg(long)]
    grpc: bool,
    /// How long to wait for each answer
    #[arg(long, value_name = "TIME", default_value = "5s", value_parser = timeout)]
    timeout: Duration,
}

impl TargetArgs {
    /// The side that our scenarios take.
    pub(super) fn role(&self) -> Side {
        if self.client.is_some() { Side::Upstream } else { Side::Client }
    }

    /// The server's URL with `--grpc` applied, or a placeholder.
    pub(super) fn url(&self, url: Option<Url>) -> Url {
        let mut url = url.unwrap_or_else(Url::example);
        url.is_grpc = self.grpc;
        url
    }

    /// Runs a command's work against the target. There has to be a `url` or a client.
    pub(super) fn run(
        self,
        url: Option<Url>,
        work: impl AsyncFnOnce(WithEcho<Program>) -> CommandResult,
    ) -> CommandResult {
        let (role, echo) = (self.role(), self.echo);
        let target = WithEcho::new(self.program(url)?, echo);
        block_on(async {
            if role == Side::Client {
                return work(target).await;
            }
            // The client has a process group of its own, so the terminal's signal misses it.
            let mut stop = net::StopSignal::new()?;
            tokio::select! {
                outcome = work(target) => outcome,
                () = stop.recv() => Err("interrupted".into()),
            }
        })
    }

    fn program(self, url: Option<Url>) -> Result<Program, Box<dyn Error>> {
        let url = self.url(url);
        let options =
            PlayOptions { url, keeps_messages: self.echo, ..PlayOptions::new(self.timeout) };
        let identity = Option::zip(self.cert, self.key).map(|(cert, key)| Identity { cert, key });
        let Some(command) = self.client else {
            let tls = UpstreamTls { ca: self.ca, sni: self.sni, insecure: self.insecure, identity };
            let dialer = Dialer::new(options.url.target.clone(), &tls, self.timeout)?;
            return Ok(Program::Server(Box::new(Server::new(dialer, options))));
        };
        let (mut tls, mut ca) = (None, None);
        if self.tls || identity.is_some() {
            let settings =
                ListenerTls { identities: Vec::from_iter(identity), ..ListenerTls::default() };
            let acceptor = net::tls::Acceptor::new(&settings, Ipv4Addr::LOCALHOST.into(), false)?;
            (ca, tls) = (acceptor.local_ca.clone(), Some(acceptor.into()));
        }
        Ok(Program::Client(Box::new(ClientCommand {
            has_worked: false,
            command,
            tls,
            ca,
            options,
        })))
    }
}

fn client_command(text: &str) -> Result<String, &'static str> {
    match text.contains("{url}") {
        true => Ok(text.to_owned()),
        false => Err("the command needs {url} where its URL goes, as in 'nghttp {url}'"),
    }
}

pub(super) fn timeout(text: &str) -> Result<Duration, Box<dyn Error + Send + Sync>> {
    let allowed = Duration::from_millis(1)..=Duration::from_secs(24 * 60 * 60);
    let time = Some(values::duration(text)?).filter(|time| allowed.contains(time));
    Ok(time.ok_or("must be from 1ms to 24h")?)
}
