//! `h2tap encode`.

use std::io::{self, BufWriter, Write};

use super::{Finding, Outcome};
use crate::explain::Encoding;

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
    encoding: Encoding,
}

impl Args {
    pub(super) fn run(self) -> Outcome {
        let mut out = BufWriter::new(io::stdout().lock());
        self.encoding.write(&mut out)?;
        out.flush()?;
        Ok(Finding::Fine)
    }
}
