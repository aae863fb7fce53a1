//! `h2tap encode`.

use std::io::{self, BufWriter, Write};

use super::command::{CommandResult, Finding};
use clap::builder::PossibleValue;

use crate::explain::EncodeArgs;
use crate::hpack::drafts::Dialect;

/// Encode header lists: `name: value` lines to hex, or a story to the story with `wire`
#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  One block:
    h2tap encode ':method: GET' ':path: /' 'x-api-key: 4711' --never-index x-api-key
  A block for each paragraph, explained:
    h2tap encode headers.txt --huffman never | h2tap decode -
  A story, in an earlier draft:
    h2tap encode story.json --dialect draft-06")]
pub(super) struct Args {
    #[command(flatten)]
    encoding: EncodeArgs,
}

impl Args {
    pub(super) fn run(self) -> CommandResult {
        let mut out = BufWriter::new(io::stdout().lock());
        self.encoding.write(&mut out)?;
        out.flush()?;
        Ok(Finding::Fine)
    }
}

/// The values of `--dialect`, here and for the commands that decode.
impl clap::ValueEnum for Dialect {
    fn value_variants<'a>() -> &'a [Self] {
        &[Self::Rfc7541, Self::Draft06, Self::Draft20131016]
    }

    fn to_possible_value(&self) -> Option<PossibleValue> {
        Some(PossibleValue::new(self.as_str()).help(match self {
            Self::Rfc7541 => "HPACK as HTTP/2 uses it",
            Self::Draft06 => "The draft of February 2014",
            Self::Draft20131016 => "The editor's draft of 16 October 2013",
        }))
    }
}
