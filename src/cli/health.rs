//! `h2tap health`.

use super::Outcome;

#[derive(Debug, clap::Args)]
pub(super) struct Args {}

impl Args {
    pub(super) fn run(self) -> Outcome {
        Err("`health` is not built yet".into())
    }
}
