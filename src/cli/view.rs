//! `h2tap view`.

use std::fs::File;
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};

use super::command::{CommandResult, Finding};
use super::redaction::Redaction;
use crate::explain::{Inputs, Item};
use crate::view::HtmlFile;

/// Write one self-contained HTML page from anything that `decode` reads
#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  Turn a recording into a page to attach to a bug report:
    h2tap view traffic.pcapng --output traffic.html
  Only one of its connections:
    h2tap view traffic.pcapng --conn 3 --output conn-3.html
  Two blocks that share a table:
    h2tap view 828684410f7777772e6578616d706c652e636f6d 828684be --output blocks.html")]
pub(super) struct Args {
    #[command(flatten)]
    inputs: Inputs,
    /// The page to write; `-` is standard output
    #[arg(long, short, value_name = "FILE")]
    output: PathBuf,
    #[command(flatten)]
    redaction: Redaction,
}

#[derive(Debug, thiserror::Error)]
enum OutputError {
    #[error("{} exists and is not an HTML page, so it is left alone; choose another --output", .0.display())]
    NotAPage(PathBuf),
    #[error("cannot write {path}: {1}", path = .0.display())]
    Io(PathBuf, io::Error),
}

impl Args {
    pub(super) fn run(self) -> CommandResult {
        let is_stdout = self.output == Path::new("-");
        if !is_stdout && holds_something_else(&self.output) {
            return Err(OutputError::NotAPage(self.output).into());
        }
        let redactor = self.redaction.redactor()?;
        // Not the input's name: that may be hex, which holds secrets, or a private path.
        let title = self.output.file_stem().filter(|_| !is_stdout).unwrap_or_default();
        let mut page = HtmlFile::new(&title.to_string_lossy(), redactor);
        page.is_filtered = self.inputs.is_filtered();
        if self.redaction.show_secrets {
            page.warn("This page was written with --show-secrets: nothing in it is redacted.");
        }
        let verdict = self.inputs.read(&mut |item| {
            match item {
                Item::Event(event, stamp, origin) => page.add(event, stamp, origin),
                Item::Warning(warning) => warn(&mut page, warning)?,
                Item::Reading(reading) => writeln!(io::stderr(), "h2tap: {reading}")?,
                Item::Note(_) => {}
            }
            Ok(())
        })?;
        if let Some(overflow) = page.overflow() {
            warn(&mut page, &overflow)?;
        }
        let html = page.into_html()?;
        match is_stdout {
            true => io::stdout().write_all(html.as_bytes())?,
            false => self
                .redaction
                .save(&self.output, &html)
                .map_err(|error| OutputError::Io(self.output, error))?,
        }
        if verdict.is_at_fault {
            writeln!(io::stderr(), "h2tap: the input has a fault, which the page shows")?;
        }
        Ok(if verdict.is_at_fault { Finding::AtFault } else { Finding::Fine })
    }
}

fn warn(page: &mut HtmlFile, warning: &str) -> io::Result<()> {
    page.warn(warning);
    writeln!(io::stderr(), "h2tap: warning: {warning}")
}

/// A mistyped command must not overwrite the recording with HTML.
fn holds_something_else(path: &Path) -> bool {
    const OPENING: &[u8] = b"<!doctype html";
    let mut opening = [0; OPENING.len()];
    path.metadata().is_ok_and(|found| found.is_file() && found.len() > 0)
        && (File::open(path).and_then(|mut file| file.read_exact(&mut opening)).is_err()
            || !opening.eq_ignore_ascii_case(OPENING))
}
