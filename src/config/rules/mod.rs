//! `[[rule]]` tables to rules. Every mistake that can be found at load time is refused here.

mod actions;
mod conditions;
mod list_file;
mod names;
mod networks;
mod numbers;
mod operands;
mod templates;

use std::collections::HashSet;

pub(super) use networks::network;

use super::document::{Node, SpannedError, Table};
use super::folder::Folder;
use super::values::{ValueError, boolean, fold, one_of, word};
use crate::message::Validation;
use crate::policy::{Condition, Phase, Rule};

/// What is needed to interpret one rule's keys.
#[derive(Clone, Copy)]
struct RuleContext<'a> {
    on: &'a [Phase],
    folder: Folder<'a>,
    validation: Validation,
    /// The rule's condition, once it has been read.
    when: Option<&'a Condition>,
    /// The condition is a filter's, which may test how an exchange ended.
    has_outcome: bool,
}

impl RuleContext<'_> {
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

/// These look like a space or like nothing, and come with text that is copied from a web page.
fn is_odd_space(character: char) -> bool {
    matches!(character, '\u{a0}' | '\u{2007}' | '\u{200b}' | '\u{202f}' | '\u{2060}' | '\u{feff}')
}

fn warn_of_odd_spaces(node: &Node) {
    for item in node.items() {
        item.entries().unwrap_or_default().iter().for_each(warn_of_odd_spaces);
        if let Some(odd) = item.text().unwrap_or_default().chars().find(|c| is_odd_space(*c)) {
            item.warn(format!(
                "the value holds a no-break or zero-width space (U+{:04X}), which does not equal \
                 an ordinary space; type the value again",
                u32::from(odd)
            ));
        }
    }
}

/// An empty list or table would make a rule hold always or never, which nobody means.
fn non_empty(node: &Node) -> Result<&Node, SpannedError> {
    match node.items().is_empty() || node.entries().is_ok_and(<[Node]>::is_empty) {
        true => Err(node.error("must not be empty")),
        false => Ok(node),
    }
}

/// The entries of a table whose keys are names of fields. Other proxies write
/// `{ name = ..., value = ... }`, which here would mean two fields called `name` and `value`.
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
