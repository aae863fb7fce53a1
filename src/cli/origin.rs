//! `h2tap origin`.

use super::Outcome;

#[derive(Debug, clap::Args)]
pub(super) struct Args {}

impl Args {
    pub(super) fn run(self) -> Outcome {
        Err("`origin` is not built yet".into())
    }
}
