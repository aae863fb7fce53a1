//! `h2tap decode`.

use std::io::{self, BufWriter, IsTerminal, Write};

use anstream::{AutoStream, ColorChoice};

use super::command::{CommandResult, Finding};
use crate::event::{Detail, Format, Redactor, Renderer};
use crate::explain::{Inputs, Item, Printer};
use crate::message::Secrets;

/// Explain header blocks byte by byte: pasted bytes, a story, a raw HTTP/2 stream or a packet capture
#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  Two blocks that share a table:
    h2tap decode 828684418cf1e3c2e5f23a6ba0ab90f4ff 828684be5886a8eb10649cbf
  A capture of h2c, with only the fields:
    h2tap decode h2c.pcap --detail headers
  What the proxy sent to its upstream on connection 3:
    h2tap decode session.pcapng --leg upstream --conn 3")]
pub(super) struct Args {
    #[command(flatten)]
    inputs: Inputs,
    /// How to write the result
    #[arg(long, default_value = "text", ignore_case = true)]
    format: Format,
    /// How much to show [default: hpack for text, headers for JSON]
    #[arg(long, ignore_case = true)]
    detail: Option<Detail>,
    /// Hide secrets, as the proxy's log does, and the values of any fields that are named
    #[arg(long, value_name = "NAME", num_args = 0..=1, require_equals = true, value_delimiter = ',')]
    redact: Option<Vec<String>>,
    /// Also hide the values of these query parameters. It implies --redact
    #[arg(long, value_name = "NAME", value_delimiter = ',')]
    redact_query: Vec<String>,
    /// With --redact, exempt these fields and query parameters from the built-in lists of secret names
    #[arg(long, value_name = "NAME", value_delimiter = ',')]
    show: Vec<String>,
}

impl Args {
    pub(super) fn run(self) -> CommandResult {
        let stdout = io::stdout();
        let usual_detail =
            if self.format == Format::Text { Detail::Hpack } else { Detail::Headers };
        let mut printer = Printer::new(Renderer {
            format: self.format,
            detail: self.detail.unwrap_or(usual_detail),
            colour: AutoStream::choice(&stdout) != ColorChoice::Never,
            redactor: self.redactor()?,
        });
        let is_eager = stdout.is_terminal() || self.inputs.may_be_live();
        let mut out = BufWriter::with_capacity(64 << 10, stdout.lock());
        let verdict = self.inputs.read(&mut |item| {
            printer.print(item, &mut out)?;
            match item {
                Item::Warning(warning) => {
                    out.flush()?;
                    writeln!(io::stderr(), "h2tap: warning: {warning}")
                }
                Item::Reading(reading) => {
                    out.flush()?;
                    writeln!(io::stderr(), "h2tap: {reading}")
                }
                _ if is_eager => out.flush(),
                _ => Ok(()),
            }
        })?;
        printer.finish(&mut out)?;
        out.flush()?;
        Ok(if verdict.is_at_fault { Finding::AtFault } else { Finding::Fine })
    }

    fn redactor(&self) -> Result<Redactor, regex::Error> {
        if self.redact.is_none() && self.redact_query.is_empty() {
            return Ok(Redactor::showing_all());
        }
        let fields = self.redact.as_deref().unwrap_or_default();
        Ok(Redactor::hiding(Secrets::new(fields, &self.redact_query)?.showing(&self.show)?))
    }
}
