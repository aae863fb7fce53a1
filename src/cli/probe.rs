//! `h2tap probe`.

use std::error::Error;
use std::io::Write;
use std::path::PathBuf;
use std::time::Duration;

use super::command::{CommandResult, Finding};
use super::target::TargetArgs;
use crate::config::values::{ValueError, number_in, one_of};
use crate::event::{Format, Side};
use crate::lab::probe::{Probe, ProbeContext, ProbeReport, ProbeResult, Runner, Series, probes};
use crate::lab::scenario::Scenario;
use crate::lab::{Url, input};

const DEFAULT_SEQUENCES: u64 = 40;

/// How long the default series of sequences may take.
const SERIES_TIME_LIMIT: Duration = Duration::from_secs(2);

/// Test how a server or client of yours handles unusual and illegal header blocks
#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  Run every probe, each on a connection of its own:
    h2tap probe https://localhost:8443/healthz
  The same for a gRPC server, which may refuse GET:
    h2tap probe http://127.0.0.1:50051 --grpc
  The same for a client, which has to make one GET and exit with 0 on a good answer:
    h2tap probe --client 'curl --http2-prior-knowledge {url}'
  Search longer, and compare the headers that the server returns:
    h2tap probe http://127.0.0.1:8080/headers --echo --sequences 5000
  Only the failures, for a program:
    h2tap probe http://127.0.0.1:8080 --format json | jq 'select(.result == \"fail\")'
  Change a probe, and run that:
    h2tap probe --print stale-index > mine.toml
    h2tap probe http://127.0.0.1:8080 --scenario mine.toml")]
pub(super) struct Args {
    /// What to GET: https://HOST:PORT/PATH, http://HOST:PORT/PATH (HTTP/2 without TLS) or unix:PATH
    #[arg(required_unless_present_any = ["list", "print", "client"], conflicts_with = "client")]
    url: Option<Url>,
    /// Run only this probe; repeat for more
    #[arg(long, value_name = "ID", value_delimiter = ',', value_parser = probe)]
    only: Vec<&'static Probe>,
    /// Run this scenario in place of the built-in ones; repeat for more
    #[arg(long, value_name = "FILE")]
    scenario: Vec<PathBuf>,
    /// How many random legal sequences to run [default: 40, or as many as fit in 2 seconds]
    #[arg(long, value_name = "N", value_parser = number_in::<u64>(0..=100_000_000))]
    sequences: Option<u64>,
    /// The seed of the first random sequence; each further one has the next number
    #[arg(long, value_name = "N", default_value = "1")]
    seed: u64,
    /// List the probes for servers or, with --client, for clients
    #[arg(long, conflicts_with = "print")]
    list: bool,
    /// Print a probe's scenario
    #[arg(long, value_name = "ID", value_parser = probe)]
    print: Option<&'static Probe>,
    /// How to write the results
    #[arg(long, default_value = "text", ignore_case = true)]
    format: Format,
    #[command(flatten)]
    target: TargetArgs,
}

impl Args {
    pub(super) fn run(self) -> CommandResult {
        let mut out = anstream::stdout();
        let context = ProbeContext::new(self.target.role(), self.target.url(self.url.clone()));
        if self.list {
            return list(&context, &mut out);
        }
        if let Some(probe) = self.print {
            let text = probe.text(&context, self.seed).ok_or_else(|| not_for(probe, &context))?;
            out.write_all(text.as_bytes())?;
            return Ok(Finding::Fine);
        }
        let (probes, scenarios) = (self.probes(&context)?, self.scenarios()?);
        let series = Series {
            seed: self.seed,
            count: self.sequences.unwrap_or(DEFAULT_SEQUENCES),
            time_limit: self.sequences.is_none().then_some(SERIES_TIME_LIMIT),
        };
        let format = self.format;
        self.target.run(self.url, async |target| {
            let (mut runner, mut results) = (Runner::start(target).await?, Vec::new());
            let mut show = |report: ProbeReport| {
                results.push(report.result);
                report.write(format, &mut out)
            };
            for probe in probes {
                runner.probe(probe, series).await?.map(&mut show).transpose()?;
            }
            for scenario in scenarios {
                show(runner.scenario(scenario).await?)?;
            }
            let [passed, failed, skipped] =
                [ProbeResult::Pass, ProbeResult::Fail, ProbeResult::Skip]
                    .map(|wanted| results.iter().filter(|&&result| result == wanted).count());
            if format == Format::Text {
                writeln!(out, "\n{passed} passed, {failed} failed, {skipped} skipped")?;
            }
            Ok(if failed == 0 { Finding::Fine } else { Finding::AtFault })
        })
    }

    fn probes(&self, context: &ProbeContext) -> Result<Vec<&'static Probe>, Box<dyn Error>> {
        if self.only.is_empty() && self.scenario.is_empty() {
            let is_wanted = |probe: &&Probe| !probe.is_generated() || self.sequences != Some(0);
            return Ok(probes().filter(is_wanted).collect());
        }
        match self.only.iter().find(|probe| probe.scenario(context, self.seed).is_none()) {
            Some(probe) => Err(not_for(probe, context).into()),
            None => Ok(self.only.clone()),
        }
    }

    fn scenarios(&self) -> Result<Vec<Scenario>, input::LoadError> {
        let read = |path: &PathBuf| {
            let mut scenario = input::scenario(path, self.target.role())?;
            scenario.id.get_or_insert_with(|| path.display().to_string());
            Ok(scenario)
        };
        self.scenario.iter().map(read).collect()
    }
}

fn not_for(probe: &Probe, context: &ProbeContext) -> String {
    match context.role {
        Side::Client => format!("`{}` tests only clients; give --client", probe.id),
        Side::Upstream => format!("`{}` tests only servers; leave --client out", probe.id),
    }
}

fn list(context: &ProbeContext, out: &mut impl Write) -> CommandResult {
    for Scenario { id, section, about, .. } in probes().filter_map(|it| it.scenario(context, 0)) {
        let [id, section, about] = [id, section, about].map(Option::unwrap_or_default);
        writeln!(out, "{id:<28} {section:<16} {about}")?;
    }
    Ok(Finding::Fine)
}

fn probe(id: &str) -> Result<&'static Probe, ValueError> {
    one_of(id, &probes().map(|probe| (probe.id, probe)).collect::<Vec<_>>())
}
