//! `h2tap replay`, and the arguments that it shares with `shrink`.

use std::error::Error;
use std::io::{self, Write};
use std::path::PathBuf;

use super::command::{CommandResult, Finding};
use super::target::TargetArgs;
use crate::config::values::one_of;
use crate::event::text::{BAD, Prose, count, paint};
use crate::event::{Format, Object, Side};
use crate::frame::StreamId;
use crate::lab::Url;
use crate::lab::input::{self, CaptureOptions, LoadedScenario};
use crate::lab::probe::ProbeResult;
use crate::lab::replay::{Replay, replay};
use crate::lab::target::{Program, WithEcho};

/// Send a scenario, or one side of a captured connection, to a server or client
#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  See whether another server answers as the recorded one did:
    h2tap replay bug.pcapng --target http://127.0.0.1:8080
  Send what the proxy sent on its third connection:
    h2tap replay bug.pcapng --conn 3 --leg upstream --target http://127.0.0.1:8080
  Send a client what the recorded server sent:
    h2tap replay bug.pcapng --client 'nghttp {url}'
  Run a scenario:
    h2tap replay bug.toml --target https://localhost:8443 --insecure")]
pub(super) struct Args {
    /// How to write the results
    #[arg(long, default_value = "text", ignore_case = true)]
    format: Format,
    /// Send the input only once, and do not confirm a difference by repeating it
    #[arg(long)]
    once: bool,
    #[command(flatten)]
    subject: ReplayArgs,
}

#[derive(Debug, clap::Args)]
pub(super) struct ReplayArgs {
    /// A scenario, a recording or a pcap or pcapng capture; `-` is standard input
    pub(super) input: PathBuf,
    /// https://HOST:PORT, http://HOST:PORT (HTTP/2 without TLS) or unix:PATH
    #[arg(long = "target", value_name = "URL")]
    #[arg(required_unless_present = "client", conflicts_with = "client")]
    url: Option<Url>,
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
    target: TargetArgs,
}

impl ReplayArgs {
    pub(super) fn read(&self) -> Result<LoadedScenario, Box<dyn Error>> {
        let choice = CaptureOptions {
            keylog: self.keylog.as_deref(),
            connection: self.connection,
            leg: self.leg,
            role: self.target.role(),
        };
        Ok(input::read(&self.input, choice)?)
    }

    pub(super) fn run(
        self,
        work: impl AsyncFnOnce(WithEcho<Program>) -> CommandResult,
    ) -> CommandResult {
        self.target.run(self.url, work)
    }
}

impl Args {
    pub(super) fn run(self) -> CommandResult {
        let (mut input, format, confirms) = (self.subject.read()?, self.format, !self.once);
        self.subject.run(async |mut target| {
            let replay = replay(&mut target, &mut input.scenario, confirms).await?;
            let mut out = anstream::stdout();
            match format {
                Format::Text => write_text(&input, &replay, &mut out)?,
                Format::Json => write_json(&input, &replay, &mut out)?,
            }
            if let Some(cause) = &replay.unhealthy {
                let advice = "check the target, which the input may also have crashed";
                return Err(format!("the differences are not confirmed: {cause}; {advice}").into());
            }
            // A client that fails leaves early, which is no reason to blame the scenario.
            let has_client_failed =
                input.scenario.role == Side::Upstream && replay.first_failure().is_some();
            if let Some(reason) = replay.run.skip_reason.filter(|_| !has_client_failed) {
                return Err(format!("the scenario does not suit this target: {reason}").into());
            }
            Ok(if replay.first_failure().is_some() { Finding::AtFault } else { Finding::Fine })
        })
    }
}

/// The recorded requests that have no answer to compare with.
fn unanswered(input: &LoadedScenario) -> Vec<(usize, StreamId)> {
    let is_of_requests = input.is_recorded && input.scenario.role == Side::Client;
    if is_of_requests { input.scenario.unchecked_requests() } else { Vec::new() }
}

/// Of a capture, only the differences are listed.
fn write_text(input: &LoadedScenario, replay: &Replay, out: &mut impl Write) -> io::Result<()> {
    let basis = if input.is_recorded { "recorded" } else { "expected" };
    let place = |step, stream| match input.is_recorded {
        true => format!("stream {stream}"),
        false => format!("step {step}"),
    };
    for block in &replay.run.illegal_blocks {
        let place = place(block.step, block.stream);
        writeln!(out, "note  {place}: the block sent is illegal: {}", block.message)?;
    }
    for (step, stream) in unanswered(input) {
        writeln!(
            out,
            "skip  {}: no answer was recorded, so it is not compared",
            place(step, stream)
        )?;
    }
    let mut differences = 0;
    for (check, result) in replay.checks() {
        let (is_failure, got) = (result == ProbeResult::Fail, check.describe_outcome());
        differences += u64::from(is_failure);
        if result != ProbeResult::Pass || !input.is_recorded {
            let (result, place) =
                (paint(is_failure, BAD, result.as_str()), place(check.step, check.stream));
            writeln!(out, "{result}  {place}: {basis} {}, got {}", check.expected, Prose(&got))?;
        }
    }
    let requests = count(input.scenario.requests().len() as u64, "request");
    let compared = count(replay.results.len() as u64, "outcome");
    writeln!(out, "{requests}; {compared} compared, {differences} not as {basis}")
}

fn write_json(input: &LoadedScenario, replay: &Replay, out: &mut impl Write) -> io::Result<()> {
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
    for (check, result) in replay.checks() {
        let expected = check.expected.to_string();
        line(check.step, check.stream, result.as_str(), &expected, &check.describe_outcome());
    }
    out.write_all(&lines)
}
