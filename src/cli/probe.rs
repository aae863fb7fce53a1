//! `h2tap probe`, and the flags that it shares with `replay` and `shrink`.

use std::error::Error;
use std::io::Write;
use std::path::PathBuf;
use std::time::Duration;

use super::{Finding, Outcome, block_on};
use crate::config::values::{self, ValueError, one_of};
use crate::config::{Identity, UpstreamTls};
use crate::event::{Format, Side};
use crate::lab::play::{Answer, Server};
use crate::lab::probe::{PROBES, Probe, Report, Verdict};
use crate::lab::scenario::{self, Scenario};
use crate::lab::{Url, input};
use crate::net::Dialer;

/// Test how a server of yours handles unusual and illegal header blocks
#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  Run every probe, each on a connection of its own:
    h2tap probe https://localhost:8443/healthz
  The same for a gRPC server, which may refuse GET:
    h2tap probe http://127.0.0.1:50051 --grpc
  Only the failures, for a program:
    h2tap probe http://127.0.0.1:8080 --format json | jq 'select(.result == \"fail\")'
  Change a probe, and run that:
    h2tap probe --print stale-index > mine.toml
    h2tap probe http://127.0.0.1:8080 --scenario mine.toml")]
pub(super) struct Args {
    /// What to GET: https://HOST:PORT/PATH, http://HOST:PORT/PATH (HTTP/2 without TLS) or unix:PATH
    #[arg(required_unless_present_any = ["list", "print"])]
    url: Option<Url>,
    /// Run only this probe; repeat for more
    #[arg(long, value_name = "ID", value_delimiter = ',', value_parser = probe)]
    only: Vec<&'static Probe>,
    /// Run this scenario in place of the built-in ones; repeat for more
    #[arg(long, value_name = "FILE")]
    scenario: Vec<PathBuf>,
    /// List the probes
    #[arg(long, conflicts_with = "print")]
    list: bool,
    /// Print a probe's scenario
    #[arg(long, value_name = "ID", value_parser = probe)]
    print: Option<&'static Probe>,
    /// How to write the results
    #[arg(long, default_value = "text", ignore_case = true)]
    format: Format,
    #[command(flatten)]
    reach: Reach,
}

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Reaching the server")]
pub(super) struct Reach {
    /// Do not verify the server's certificate
    #[arg(long, short = 'k')]
    insecure: bool,
    /// Verify the server against this PEM file, in place of the system's roots
    #[arg(long, value_name = "FILE")]
    ca: Option<PathBuf>,
    /// The name to send and to verify, in place of the URL's host
    #[arg(long, value_name = "NAME")]
    sni: Option<String>,
    /// PEM client certificate to show the server
    #[arg(long, value_name = "FILE", requires = "key")]
    cert: Option<PathBuf>,
    /// PEM private key of --cert
    #[arg(long, value_name = "FILE", requires = "cert")]
    key: Option<PathBuf>,
    /// Send each `request` of a scenario as a gRPC call without a message, in place of a GET
    #[arg(long)]
    grpc: bool,
    /// How long to wait for each answer
    #[arg(long, value_name = "TIME", default_value = "5s", value_parser = patience)]
    timeout: Duration,
}

impl Reach {
    pub(super) fn server(self, mut url: Url) -> Result<Server, Box<dyn Error>> {
        url.is_grpc = self.grpc;
        let identity = Option::zip(self.cert, self.key).map(|(cert, key)| Identity { cert, key });
        let tls = UpstreamTls { ca: self.ca, sni: self.sni, insecure: self.insecure, identity };
        let dialer = Dialer::new(url.target.clone(), &tls, self.timeout)?;
        Ok(Server { dialer, url, patience: self.timeout })
    }
}

impl Args {
    pub(super) fn run(self) -> Outcome {
        let mut out = anstream::stdout();
        if let Some(probe) = self.print {
            out.write_all(probe.text.as_bytes())?;
            return Ok(Finding::Fine);
        }
        let Some(url) = self.url.clone().filter(|_| !self.list) else { return list(&mut out) };
        let scenarios = self.scenarios()?;
        let server = self.reach.server(url)?;
        block_on(async {
            let usual = usual_answer(&server).await?;
            let mut verdicts = Vec::new();
            for scenario in &scenarios {
                let run = server.play(scenario).await?;
                let report = Report::new(scenario, &run, Some(usual));
                report.write(self.format, &mut out)?;
                verdicts.push(report.verdict);
            }
            let [passed, failed, skipped] = [Verdict::Pass, Verdict::Fail, Verdict::Skip]
                .map(|wanted| verdicts.iter().filter(|&&verdict| verdict == wanted).count());
            if self.format == Format::Text {
                writeln!(out, "\n{passed} passed, {failed} failed, {skipped} skipped")?;
            }
            Ok(if failed == 0 { Finding::Fine } else { Finding::AtFault })
        })
    }

    fn scenarios(&self) -> Result<Vec<Scenario>, input::InputError> {
        if self.only.is_empty() && self.scenario.is_empty() {
            return Ok(PROBES.iter().map(Probe::scenario).collect());
        }
        let own = self.scenario.iter().map(|path| {
            let mut scenario = input::scenario(path, Side::Client)?;
            scenario.id.get_or_insert_with(|| path.display().to_string());
            Ok(scenario)
        });
        self.only.iter().map(|probe| Ok(probe.scenario())).chain(own).collect()
    }
}

/// Without an answer to a plain request, no other answer would mean anything.
async fn usual_answer(server: &Server) -> Result<Answer, Box<dyn Error>> {
    let run = server.play(&PROBES[0].scenario()).await?;
    match run.checks.last() {
        Some(check) if let Some(answer) = check.answer() => Ok(answer),
        check => {
            let got = check.map(|check| check.got_in_full()).unwrap_or_default();
            let target = &server.url.target;
            let advice = match check.map(|check| check.got) {
                Some(scenario::Outcome::Reset(_)) if !server.url.is_grpc => {
                    "Probes send GET; for a gRPC server, give --grpc"
                }
                _ => "Check that it speaks HTTP/2, and whether it needs http:// or https://",
            };
            Err(format!("{target} does not answer a plain HTTP/2 request: got {got}. {advice}")
                .into())
        }
    }
}

fn list(out: &mut impl Write) -> Outcome {
    for probe in PROBES {
        let Scenario { section, about, .. } = probe.scenario();
        let [section, about] = [section, about].map(Option::unwrap_or_default);
        writeln!(out, "{:<28} {section:<16} {about}", probe.id)?;
    }
    Ok(Finding::Fine)
}

fn probe(id: &str) -> Result<&'static Probe, ValueError> {
    one_of(id, &PROBES.iter().map(|probe| (probe.id, probe)).collect::<Vec<_>>())
}

pub(super) fn patience(text: &str) -> Result<Duration, Box<dyn Error + Send + Sync>> {
    let allowed = Duration::from_millis(1)..=Duration::from_secs(24 * 60 * 60);
    let time = Some(values::duration(text)?).filter(|time| allowed.contains(time));
    Ok(time.ok_or("must be from 1ms to 24h")?)
}
