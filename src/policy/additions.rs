//! The commonest edit, made ahead: a rule that only writes fields whose values are known.

use super::names::Filter;
use super::template::{Rendered, Sources};
use super::{Action, Assignment, Variable};
use crate::hpack::HeaderList;
use crate::message::is_inert;

/// What a rule does to a list that has none of its names: append these.
#[derive(Debug, Default)]
pub(super) struct Additions {
    pub(super) fields: HeaderList,
    pub(super) names: Filter,
}

impl Additions {
    /// `None` unless the actions come down to that. Without a `client`, no value may need one.
    #[cold]
    pub(super) fn of(actions: &[Action], mut client: Option<&mut Sources<'_>>) -> Option<Self> {
        let (mut additions, mut rendered) = (Self::default(), Rendered::default());
        for action in actions {
            let Action::Write(_, assignment @ Assignment { key, .. }) = action else { return None };
            if let Some(template) = action.template() {
                let sources =
                    client.as_mut().filter(|_| template.variables().all(Variable::is_of_client));
                template.render(sources?, &mut rendered);
            }
            let field = assignment.field(&rendered)?;
            if !is_inert(field.facts()) || additions.names.meets(key.filter) {
                return None;
            }
            additions.fields.push(field);
            additions.names = additions.names.with(key.filter);
        }
        (!actions.is_empty()).then_some(additions)
    }
}
