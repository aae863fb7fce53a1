//! The browser page.

/// When the live page's history is gathered.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum History {
    /// Only while a browser is attached, so that traffic otherwise pays nothing for it.
    WhileWatched,
    /// From the start, so that a browser opened later sees what came before.
    Always,
}
