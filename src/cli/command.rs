//! What all commands have in common.

use std::error::Error;

/// What a command found of the thing that it examined.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Finding {
    Fine,
    AtFault,
}

/// An error is about usage, config or I/O. Its text is the whole message.
pub(super) type CommandResult = Result<Finding, Box<dyn Error>>;

/// Runs a command's asynchronous part on this thread.
pub(super) fn block_on<T>(
    command: impl Future<Output = Result<T, Box<dyn Error>>>,
) -> Result<T, Box<dyn Error>> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let outcome = runtime.block_on(command);
    // A name lookup that is stuck must not hold up the exit.
    runtime.shutdown_background();
    outcome
}
