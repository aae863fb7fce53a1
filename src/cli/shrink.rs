//! `h2tap shrink`.

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use super::command::{CommandResult, Finding};
use super::redaction::Redaction;
use super::replay::ReplayArgs;
use crate::config::values::number_in;
use crate::event::Side;
use crate::event::text::Prose;
use crate::lab::input;
use crate::lab::shrink::{ShrinkOptions, ShrinkProgress, Shrunk, shrink};

/// Cut a failing capture or scenario down to a small scenario that fails in the same way
#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  From a recording to a file for a bug report, and back to the failure:
    h2tap shrink bug.pcapng --target http://127.0.0.1:8080 --output bug.toml
    h2tap replay bug.toml --target http://127.0.0.1:8080
  The same for a client that fails on what a server sent:
    h2tap shrink bug.pcapng --client 'nghttp {url}' --output bug.toml

The requests are sent many times over, so use a target on which that does no harm.
Secrets and bodies are replaced by filler of the same length, unless --show-secrets is given.")]
pub(super) struct Args {
    /// Write the scenario to this file [default: standard output]
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,
    /// The most times to try the target, each on a new connection
    #[arg(long, value_name = "N", default_value = "500")]
    #[arg(value_parser = number_in::<u32>(2..=1_000_000))]
    max_attempts: u32,
    #[command(flatten)]
    subject: ReplayArgs,
    #[command(flatten)]
    redaction: Redaction,
}

impl Args {
    pub(super) fn run(self) -> CommandResult {
        let output = self.output.filter(|path| path != Path::new("-"));
        if output.as_ref().is_some_and(|output| is_same_file(output, &self.subject.input)) {
            return Err("--output names the input, which would be lost".into());
        }
        if let Some(output) = output.as_deref().filter(|output| holds_something_else(output)) {
            let path = output.display();
            return Err(format!(
                "{path} exists and is not a scenario, so it is left alone; choose another --output"
            )
            .into());
        }
        let secrets = self.redaction.secrets()?;
        let input = self.subject.read()?;
        let options = ShrinkOptions { max_attempts: self.max_attempts, deadline: None, secrets };
        let bar = ProgressBar::new(self.max_attempts.into())
            .with_style(ProgressStyle::with_template("{spinner} attempt {pos} of at most {len}")?)
            .with_finish(ProgressFinish::AndClear);
        let mut show = move |progress: ShrinkProgress<'_>| match progress {
            ShrinkProgress::Attempt(number) => bar.set_position(number.into()),
            ShrinkProgress::Stage(stage, left) => {
                let _ = bar.suspend(|| writeln!(io::stderr(), "{stage:<9} {left}"));
            }
        };
        let redaction = self.redaction;
        self.subject.run(async |mut target| {
            let Shrunk { scenario, warnings, attempts } =
                shrink(input, options, &mut target, &mut show).await?;
            show(ShrinkProgress::Stage("attempts", &attempts.to_string()));
            drop(show);
            let mut text = String::new();
            for warning in warnings {
                tracing::warn!("{warning}");
                text += &format!("# Note: {}\n", Prose(&warning));
            }
            save(&(text + &scenario.to_string()), output.as_deref(), &redaction)
        })
    }
}

/// If the file cannot be written, the scenario goes to standard output, so that it is not lost.
fn save(text: &str, path: Option<&Path>, redaction: &Redaction) -> CommandResult {
    let failure = match path.map(|path| (path, redaction.save(path, text))) {
        Some((_, Ok(()))) => return Ok(Finding::Fine),
        Some((path, Err(error))) => Some(format!("cannot write {}: {error}", path.display())),
        None => None,
    };
    io::stdout().write_all(text.as_bytes())?;
    failure.map_or(Ok(Finding::Fine), |failure| Err(failure.into()))
}

fn holds_something_else(path: &Path) -> bool {
    path.metadata().is_ok_and(|found| found.is_file() && found.len() > 0)
        && Side::BOTH.into_iter().all(|role| input::scenario(path, role).is_err())
}

fn is_same_file(one: &Path, other: &Path) -> bool {
    matches!((one.canonicalize(), other.canonicalize()), (Ok(one), Ok(other)) if one == other)
}
