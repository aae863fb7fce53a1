//! What `decode`, `view` and `encode` do with a user's bytes.
//!
//! [`Inputs::read`] recognises pastes, stories, raw streams and captures, and turns each into the
//! events that the proxy would log. A [`Printer`] explains those, instruction by instruction.

mod blocks;
mod connections;
mod encode;
mod error;
mod input;
pub(crate) mod paste;
mod printer;
#[cfg(test)]
mod tests;

use std::io;

#[cfg(fuzzing)]
pub(crate) use connections::fuzz;
pub(crate) use encode::EncodeArgs;
pub(crate) use input::Inputs;
pub(crate) use printer::Printer;

use crate::event::{Event, Stamp};
use crate::hpack::drafts::DraftTrace;

/// The code of the event for a block whose end is not in the input. The sender is not at fault, so
/// it does not change the exit status.
const CUT_OFF: &str = "input-cut-off";

/// One thing that was found in the input.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Item<'a> {
    Event(&'a Event<'a>, &'a Stamp, EventSource<'a>),
    /// Says what the events that follow are of.
    Note(&'a str),
    /// Says how an input was read. It is about the input, so it stays out of the result.
    Reading(&'a str),
    /// Something is missing from the events, or in doubt.
    Warning(&'a str),
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum EventSource<'a> {
    Connection {
        is_partial: bool,
    },
    /// A block by itself, a story's case or a block that is cut off. The `from` of its violations means nothing.
    Bare {
        title: &'a str,
        draft: Option<&'a DraftTrace>,
        is_partial: bool,
    },
}

impl EventSource<'_> {
    /// Whether the table has entries from blocks that are not in the input.
    pub(crate) fn is_partial(self) -> bool {
        let (Self::Connection { is_partial } | Self::Bare { is_partial, .. }) = self;
        is_partial
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Assessment {
    /// The input breaks a rule, is damaged, or holds no HTTP/2.
    pub(crate) is_at_fault: bool,
}

/// Hands items to the caller. A relay's sink cannot fail, so an error waits here for a `check`.
struct ItemSink<'a> {
    visit: &'a mut dyn FnMut(Item<'_>) -> io::Result<()>,
    error: Option<io::Error>,
    assessment: Assessment,
}

impl<'a> ItemSink<'a> {
    fn new(visit: &'a mut dyn FnMut(Item<'_>) -> io::Result<()>) -> Self {
        Self { visit, error: None, assessment: Assessment::default() }
    }

    fn put(&mut self, item: Item<'_>) {
        self.assessment.is_at_fault |=
            matches!(item, Item::Event(Event::Violation(it), ..) if it.code != CUT_OFF);
        if self.error.is_none() {
            self.error = (self.visit)(item).err();
        }
    }

    fn warn(&mut self, warning: &str) {
        self.put(Item::Warning(warning));
    }

    fn reject(&mut self, warning: &str) {
        self.assessment.is_at_fault = true;
        self.warn(warning);
    }

    fn check(&mut self) -> io::Result<()> {
        self.error.take().map_or(Ok(()), Err)
    }
}
