//! What the rules did to one list, for the relay, the log and the metrics.

use super::phase::ListKind;
use crate::hpack::{Field, HeaderList};

#[derive(Clone, Debug, Default)]
pub(crate) struct Report {
    pub(super) kind: ListKind,
    /// The rules whose condition held, in order, shadow rules included.
    pub(crate) hits: Vec<usize>,
    /// The answer of the rule that stopped the message.
    pub(crate) answer: Option<RuleAnswer>,
    /// The answers that shadow rules would have given, without their fields.
    pub(crate) shadow_answers: Vec<RuleAnswer>,
    /// An estimate of the time that the rules took, as the number of bytes that they read.
    pub(crate) work: usize,
    /// Changes are copied only when someone will read them.
    keeps_changes: bool,
    changes: Vec<Change<usize>>,
    fields: HeaderList,
}

/// The response that a rule has the proxy send.
#[derive(Clone, Debug)]
pub(crate) struct RuleAnswer {
    pub(crate) rule: usize,
    pub(crate) cause: AnswerCause,
    pub(crate) status: u16,
    /// For a gRPC request, in place of the code that matches `status`.
    pub(crate) grpc_status: Option<u32>,
    /// Sent to the client in `proxy-status` and `grpc-message`.
    pub(crate) message: Option<String>,
    /// Valid regular fields to add to the answer.
    pub(crate) headers: HeaderList,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum AnswerCause {
    Deny,
    Respond,
    /// The rule's edits could not be made.
    Error,
}

/// One field that a rule added, removed or altered.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Change<F> {
    pub(crate) rule: usize,
    /// The action's key in the config.
    pub(crate) action: &'static str,
    pub(crate) shadow: bool,
    pub(crate) before: Option<F>,
    pub(crate) after: Option<F>,
}

impl Report {
    pub(crate) fn reset(&mut self, keeps_changes: bool) {
        self.hits.clear();
        self.shadow_answers.clear();
        self.changes.clear();
        self.fields.clear();
        (self.answer, self.work, self.keeps_changes) = (None, 0, keeps_changes);
    }

    pub(crate) fn heap_size(&self) -> usize {
        size_of_val(&self.hits[..]) + size_of_val(&self.changes[..]) + self.fields.heap_size()
    }

    pub(super) fn keeps_changes(&self) -> bool {
        self.keeps_changes
    }

    pub(crate) fn note(&mut self, change: Change<Field<'_>>) {
        if self.keeps_changes {
            let stored = change.map(|field| {
                self.fields.push(field);
                Some(self.fields.len() - 1)
            });
            self.changes.push(stored);
        }
    }

    /// In the order of their rules.
    pub(crate) fn changes(&self) -> impl ExactSizeIterator<Item = Change<Field<'_>>> {
        self.changes.iter().map(|change| change.map(|position| self.fields.get(position)))
    }
}

impl<F> Change<F> {
    fn map<G>(self, mut convert: impl FnMut(F) -> Option<G>) -> Change<G> {
        let Self { rule, action, shadow, before, after } = self;
        Change {
            rule,
            action,
            shadow,
            before: before.and_then(&mut convert),
            after: after.and_then(convert),
        }
    }
}
