//! The web UI: live on the admin port, or in a file of its own.
//!
//! Both give the browser the same thing: a journal of events that are already redacted.

mod access;
mod backlog;
mod document;
mod file;
mod journal;
mod live;
#[cfg(test)]
mod tests;

pub(crate) use file::HtmlFile;
pub(crate) use live::Live;

/// When events are kept for the live web UI.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum History {
    /// Only while a browser is attached, so that traffic otherwise pays nothing for it.
    WhileWatched,
    /// From the start, so that a browser opened later sees what came before.
    Always,
}
