//! `h2tap replay`, and the arguments that it shares with `shrink`.

use std::error::Error;
use std::io::{self, Write};
use std::path::PathBuf;

use super::probe::Reach;
use super::{Finding, Outcome, block_on};
use crate::config::values::one_of;
use crate::event::text::{BAD, Prose, count, paint};
use crate::event::{Format, Object, Side};
use crate::frame::StreamId;
use crate::lab::Url;
use crate::lab::input::{self, Choice, Input};
use crate::lab::play::{Check, Run, Server};

/// Send a scenario, or the client's side of a captured connection, to a server
#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  See whether another server answers as the recorded one did:
    h2tap replay bug.pcapng --target http://127.0.0.1:8080
  Send what the proxy sent on its third connection:
    h2tap replay bug.pcapng --conn 3 --leg upstream --target http://127.0.0.1:8080
  Run a scenario:
    h2tap replay bug.toml --target https://localhost:8443 --insecure")]
pub(super) struct Args {
    /// How to write the results
    #[arg(long, default_value = "text", ignore_case = true)]
    format: Format,
    #[command(flatten)]
    subject: Subject,
}

#[derive(Debug, clap::Args)]
pub(super) struct Subject {
    /// A scenario, a recording or a pcap or pcapng capture; `-` is standard input
    pub(super) input: PathBuf,
    /// https://HOST:PORT, http://HOST:PORT (HTTP/2 without TLS) or unix:PATH
    #[arg(long, value_name = "URL")]
    target: Url,
    /// Which connection of a capture, by the number that the log and `decode` give it
    #[arg(long = "conn", value_name = "N")]
    connection: Option<u64>,
    /// In a recording: what the `client` sent the proxy, or what the proxy sent the `upstream`
    #[arg(long, default_value = "client")]
    #[arg(value_parser = |text: &str| one_of(text, &Side::BOTH.map(|side| (side.as_str(), side))))]
    leg: Side,
    /// The TLS secrets of a capture, as programs write them [default: $SSLKEYLOGFILE]
    #[arg(long, value_name = "FILE")]
    keylog: Option<PathBuf>,
    #[command(flatten)]
    reach: Reach,
}

impl Subject {
    pub(super) fn open(self) -> Result<(Input, Server), Box<dyn Error>> {
        let choice =
            Choice { keylog: self.keylog.as_deref(), connection: self.connection, leg: self.leg };
        Ok((input::client_side(&self.input, choice)?, self.reach.server(self.target)?))
    }
}

impl Args {
    pub(super) fn run(self) -> Outcome {
        let (input, server) = self.subject.open()?;
        block_on(async {
            let run = server.play(&input.scenario).await?;
            let mut out = anstream::stdout();
            match self.format {
                Format::Text => write_text(&input, &run, &mut out)?,
                Format::Json => write_json(&input, &run, &mut out)?,
            }
            if let Some(unfit) = run.unfit {
                return Err(format!("the scenario does not suit this server: {unfit}").into());
            }
            let differs = run.checks.iter().any(|check| result(&input, check) == "fail");
            Ok(if differs { Finding::AtFault } else { Finding::Fine })
        })
    }
}

fn result(input: &Input, check: &Check) -> &'static str {
    match check.is_met() {
        true => "pass",
        false if input.scenario.skip_if.admits(check.got) => "skip",
        false => "fail",
    }
}

/// The recorded requests that have no answer to compare with.
fn unanswered(input: &Input) -> Vec<(usize, StreamId)> {
    if input.is_recorded { input.scenario.unwatched() } else { Vec::new() }
}

/// Of a capture, only the differences are listed.
fn write_text(input: &Input, run: &Run, out: &mut impl Write) -> io::Result<()> {
    let basis = if input.is_recorded { "recorded" } else { "expected" };
    let place = |step, stream| match input.is_recorded {
        true => format!("stream {stream}"),
        false => format!("step {step}"),
    };
    for flaw in &run.flaws {
        let place = place(flaw.step, flaw.stream);
        writeln!(out, "note  {place}: the block sent is illegal: {}", flaw.message)?;
    }
    for (step, stream) in unanswered(input) {
        writeln!(
            out,
            "skip  {}: no answer was recorded, so it is not compared",
            place(step, stream)
        )?;
    }
    let mut differences = 0;
    for check in &run.checks {
        let (result, got) = (result(input, check), check.got_in_full());
        differences += u64::from(result == "fail");
        if result == "fail" || !input.is_recorded {
            let (result, place) =
                (paint(result == "fail", BAD, result), place(check.step, check.stream));
            writeln!(out, "{result}  {place}: {basis} {}, got {}", check.expected, Prose(&got))?;
        }
    }
    let requests = count(input.scenario.requests().len() as u64, "request");
    let compared = count(run.checks.len() as u64, "outcome");
    writeln!(out, "{requests}; {compared} compared, {differences} not as {basis}")
}

fn write_json(input: &Input, run: &Run, out: &mut impl Write) -> io::Result<()> {
    let mut lines = Vec::new();
    let mut line =
        |step: usize, stream: StreamId, result: &'static str, expected: &str, got: &str| {
            Object::write(&mut lines, |json| {
                json.word("event", "replay")
                    .number("step", step)
                    .number("stream", stream.get())
                    .word("result", result)
                    .text("expected", expected)
                    .text("got", got);
            });
            lines.push(b'\n');
        };
    for (step, stream) in unanswered(input) {
        line(step, stream, "skip", "", "not compared");
    }
    for check in &run.checks {
        let expected = check.expected.to_string();
        line(check.step, check.stream, result(input, check), &expected, &check.got_in_full());
    }
    out.write_all(&lines)
}
