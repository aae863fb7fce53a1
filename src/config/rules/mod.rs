//! `[[rule]]` tables to rules. Every mistake that can be found at load time is refused here.

mod actions;
mod checks;
mod conditions;
mod context;
mod list_file;
mod names;
mod networks;
mod numbers;
mod operands;
mod templates;

use std::collections::HashSet;

pub(super) use networks::network;

use self::checks::{non_empty, warn_of_odd_spaces};
use self::context::RuleContext;
use super::document::{Node, SpannedError, Table};
use super::folder::Folder;
use super::values::{ValueError, boolean, one_of, word};
use crate::message::Validation;
use crate::policy::{Condition, Phase, Rule};

/// `root` is the file's top level, whose keys are easily written below a rule by mistake.
pub(super) fn read(
    tables: &[Node],
    root: &Table<'_>,
    folder: Folder<'_>,
    validation: Validation,
) -> Result<Vec<Rule>, SpannedError> {
    let (mut rules, mut names) = (Vec::new(), HashSet::new());
    for node in tables {
        let mut table = node.table()?;
        let named = table.get("name")?;
        let name = named.map(|name| name.parse(word)).transpose()?;
        let name = name.unwrap_or_else(|| format!("rule-{}", rules.len() + 1));
        if !names.insert(name.clone()) {
            return Err(named.unwrap_or(node).error("an earlier rule has the same name"));
        }
        let on = match table.get("on")? {
            Some(on) => non_empty(on)?.parse_each(phase)?,
            None => vec![Phase::Request],
        };
        let shadow = table.parse("shadow", boolean)?.unwrap_or_default();
        let context = RuleContext { on: &on, folder, validation, when: None, has_outcome: false };
        let when = table.get("when")?.map(|when| conditions::read(when, context)).transpose()?;
        let effect = actions::read(&mut table, RuleContext { when: when.as_ref(), ..context })?;
        table.finish_below(root)?;
        let effect = effect.ok_or_else(|| {
            node.error("it does nothing; give it an action, such as `deny`, `remove` or `set`")
        })?;
        warn_of_odd_spaces(node);
        rules.push(Rule { name, on, shadow, when, effect });
    }
    Ok(rules)
}

/// A condition on a whole exchange, for a filter.
pub(super) fn exchange_condition(
    node: &Node,
    folder: Folder<'_>,
) -> Result<Condition, SpannedError> {
    let (on, validation) = (&[Phase::ResponseTrailers], Validation::default());
    conditions::read(node, RuleContext { on, folder, validation, when: None, has_outcome: true })
}

fn phase(text: &str) -> Result<Phase, ValueError> {
    use Phase::{Answer, Request, RequestTrailers, Response, ResponseTrailers};
    let phases = [Request, Response, RequestTrailers, ResponseTrailers, Answer];
    one_of(text, &phases.map(|phase| (phase.as_str(), phase)))
}
