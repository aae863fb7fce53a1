//! `h2tap demo`.

use super::Outcome;

#[derive(Debug, clap::Args)]
pub(super) struct Args {}

impl Args {
    pub(super) fn run(self) -> Outcome {
        Err("`demo` is not built yet".into())
    }
}
