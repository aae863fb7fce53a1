//! What the rules did to one list, for the log and the metrics.

use crate::hpack::{Field, HeaderList};

#[derive(Debug, Default)]
pub(crate) struct Report {
    /// The rules whose condition held, in order, shadow rules included.
    pub(crate) hits: Vec<usize>,
    /// The shadow rules that would have denied, each with its status.
    pub(crate) shadow_denials: Vec<(usize, u16)>,
    /// Changes are copied only when someone will read them.
    keeps_changes: bool,
    changes: Vec<Change<usize>>,
    fields: HeaderList,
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
        self.shadow_denials.clear();
        self.changes.clear();
        self.fields.clear();
        self.keeps_changes = keeps_changes;
    }

    pub(super) fn keeps_changes(&self) -> bool {
        self.keeps_changes
    }

    #[inline(never)]
    pub(crate) fn note(&mut self, change: Change<Field<'_>>) {
        if self.keeps_changes {
            let stored = change.map(|field| {
                self.fields.push(field);
                Some(self.fields.len() - 1)
            });
            self.changes.push(stored);
        }
    }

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
