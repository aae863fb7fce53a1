//! The fields that would be different if an earlier rule had read the message in another way.

use foldhash::HashSet;

use super::action::Action;
use super::names::FieldName;

/// It grows when an edit depends on a condition that was `Maybe`, or on several copies of a field.
/// Later denials do not trust these fields.
#[derive(Default)]
pub(super) struct UncertainFields<'a> {
    /// Most lists have none, and do not pay for the set.
    names: Option<HashSet<&'a str>>,
    /// The actions that select their fields by a pattern.
    others: Vec<&'a Action>,
}

impl<'a> UncertainFields<'a> {
    #[cold]
    pub(super) fn add(&mut self, actions: &'a [Action]) {
        let names = self.names.get_or_insert_default();
        for action in actions {
            match action {
                Action::Replace { name, .. } => names.extend([spelling(name)]),
                Action::Write(_, assignment) => names.extend([spelling(&assignment.name)]),
                Action::Rename { from, to, .. } => names.extend([spelling(from), spelling(to)]),
                _ => self.others.push(action),
            }
        }
    }

    #[inline]
    pub(super) fn include_any(&self, wanted: &[FieldName]) -> bool {
        self.names.as_ref().is_some_and(|names| self.search(names, wanted))
    }

    #[cold]
    fn search(&self, names: &HashSet<&str>, wanted: &[FieldName]) -> bool {
        wanted.iter().any(|name| {
            names.contains(spelling(name))
                || self.others.iter().any(|action| action.may_write(&name.field(b"")))
        })
    }
}

fn spelling(name: &FieldName) -> &str {
    if name.is_authority() { "host" } else { name.as_str() }
}
