//! `h2tap decode`.

use super::Outcome;

#[derive(Debug, clap::Args)]
pub(super) struct Args {}

impl Args {
    pub(super) fn run(self) -> Outcome {
        Err("`decode` is not built yet".into())
    }
}
