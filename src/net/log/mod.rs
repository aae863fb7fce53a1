//! The path of events from a worker to the log: rendered into a batch, queued, and written by a
//! thread of its own, so that a slow reader never blocks a runtime.

mod output;
mod queue;
mod reporter;

pub(super) use output::LogOutput;
pub(super) use queue::LogQueue;
pub(super) use reporter::Reporter;
