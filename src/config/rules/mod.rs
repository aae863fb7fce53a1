//! `[[rule]]` tables to rules. Whatever can be known to go wrong is refused here.

mod actions;
mod conditions;
mod names;
mod operands;
mod templates;

use super::document::{Node, SpannedError, Table};
use super::folder::Folder;
use super::values::{ValueError, boolean, fold, one_of, word};
use crate::message::Validation;
use crate::policy::{Phase, Rule};

/// What is needed to make sense of one rule's keys.
#[derive(Clone, Copy)]
struct Scope<'a> {
    on: &'a [Phase],
    folder: Folder<'a>,
    validation: Validation,
}

impl Scope<'_> {
    fn is_only_on(&self, phases: &[Phase]) -> bool {
        self.on.iter().all(|phase| phases.contains(phase))
    }
}

/// `root` is the file's top level, whose keys are easily written below a rule by mistake.
pub(super) fn read(
    tables: &[Node],
    root: &Table<'_>,
    folder: Folder<'_>,
    validation: Validation,
) -> Result<Vec<Rule>, SpannedError> {
    let mut rules: Vec<Rule> = Vec::new();
    for node in tables {
        let mut table = node.table()?;
        let named = table.get("name")?;
        let name = named.map(|name| name.parse(word)).transpose()?;
        let name = name.unwrap_or_else(|| format!("rule-{}", rules.len() + 1));
        if rules.iter().any(|earlier| earlier.name == name) {
            return Err(named.unwrap_or(node).error("an earlier rule has the same name"));
        }
        let on = match table.get("on")? {
            Some(on) => some(on)?.parse_each(phase)?,
            None => vec![Phase::Request],
        };
        let shadow = table.parse("shadow", boolean)?.unwrap_or_default();
        let scope = Scope { on: &on, folder, validation };
        let when = table.get("when")?.map(|when| conditions::read(when, scope)).transpose()?;
        let effect = actions::read(&mut table, scope)?;
        table.finish_below(root)?;
        let effect = effect.ok_or_else(|| {
            node.error("it does nothing; give it an action, such as `deny`, `remove` or `set`")
        })?;
        rules.push(Rule { name, on, shadow, when, effect });
    }
    Ok(rules)
}

fn phase(text: &str) -> Result<Phase, ValueError> {
    let phases = [Phase::Request, Phase::Response, Phase::RequestTrailers, Phase::ResponseTrailers];
    one_of(text, &phases.map(|phase| (phase.as_str(), phase)))
}

/// An empty list or table would make a rule hold always or never, which nobody means.
fn some(node: &Node) -> Result<&Node, SpannedError> {
    match node.items().is_empty() || node.entries().is_ok_and(<[Node]>::is_empty) {
        true => Err(node.error("must not be empty")),
        false => Ok(node),
    }
}

/// The entries of a table whose keys are names of fields. The way in which other proxies write
/// one would be valid, but about fields called `name` and `value`.
fn field_entries(node: &Node) -> Result<&[Node], SpannedError> {
    const PARTNERS: [&str; 8] =
        ["value", "exact", "one_of", "prefix", "suffix", "contains", "regex", "present"];

    let entries = node.entries()?;
    let has = |keys: &[&str]| entries.iter().any(|entry| keys.contains(&&*fold(entry.key())));
    if has(&["name", "key", "header"]) && has(&PARTNERS) || has(&["from"]) && has(&["to"]) {
        return Err(node.error("the name goes on the left, as in { x-name = ... }"));
    }
    Ok(entries)
}
