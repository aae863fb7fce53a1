//! `h2tap check`.

use super::Outcome;

#[derive(Debug, clap::Args)]
pub(super) struct Args {}

impl Args {
    pub(super) fn run(self) -> Outcome {
        Err("`check` is not built yet".into())
    }
}
