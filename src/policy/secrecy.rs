//! Following secrets through the rules, at load time.
//!
//! A value is in the log before any rule has run on it, in the dump of a table, and in messages
//! that no rule sees. Only its name can hide it in all of those.

use super::{Action, Assignment, Check, Effect, Key, Rule, Template, Variable};
use crate::hpack::Field;
use crate::message::Secrets;

/// A value's way from some fields into another.
struct Flow<'a> {
    from: Vec<Key>,
    to: &'a Key,
    is_secret: &'a mut bool,
    /// A shadow rule changes nothing, in the log either.
    is_shadow: bool,
}

/// Marks each value that is made from a secret, and adds to `names` each field that holds one.
pub(super) fn spread(rules: &mut [Rule], names: &mut Vec<String>) -> Result<(), regex::Error> {
    names.extend(rules.iter().flat_map(declared));
    let mut flows: Vec<Flow<'_>> = rules.iter_mut().flat_map(flows).collect();
    while !flows.is_empty() {
        let (secrets, known) = (Secrets::new(names, &[])?, names.len());
        let is_covered = |key: &Key| secrets.covers(&Field::new(key.as_str(), ""));
        for flow in &mut flows {
            *flow.is_secret |= flow.from.iter().any(is_covered);
            if !flow.is_shadow && (*flow.is_secret || is_covered(flow.to)) {
                // A request's target is no secret just because one was made from it.
                let sources =
                    flow.from.iter().filter(|key| !key.is_pseudo() && !key.is_authority());
                let exposed = sources.chain([flow.to]).filter(|key| !is_covered(key));
                names.extend(exposed.map(|key| key.as_str().to_owned()));
            }
        }
        if names.len() == known {
            break;
        }
    }
    Ok(())
}

/// The fields that a rule calls secret, or compares with a secret.
fn declared(rule: &Rule) -> Vec<String> {
    let mut names = Vec::new();
    for action in rule.effect.actions().iter().filter(|_| !rule.shadow) {
        if let Action::NeverIndex(secret) | Action::Redact(secret) = action {
            names.extend(secret.texts().map(str::to_owned));
        }
    }
    for test in rule.tests() {
        if matches!(&test.check, Check::Text(_, text) if text.is_secret) {
            names.extend(test.key().map(|key| key.as_str().to_owned()));
        }
    }
    names
}

fn flows(rule: &mut Rule) -> Vec<Flow<'_>> {
    let is_shadow = rule.shadow;
    match &mut rule.effect {
        Effect::Deny(deny) => {
            let headers = deny.headers.iter_mut();
            headers.map(|header| into(&header.key, &mut header.value, is_shadow)).collect()
        }
        Effect::Edit(actions) => (actions.iter_mut())
            .filter_map(|action| match action {
                Action::Rename { from, to, is_secret } => {
                    Some(Flow { from: vec![from.clone()], to, is_secret, is_shadow })
                }
                Action::Replace { key, with: value, .. }
                | Action::Write(_, Assignment { key, value, .. }) => {
                    Some(into(key, value, is_shadow))
                }
                _ => None,
            })
            .collect(),
    }
}

fn into<'a>(to: &'a Key, value: &'a mut Template, is_shadow: bool) -> Flow<'a> {
    let from = value.variables().flat_map(Variable::keys).collect();
    Flow { from, to, is_secret: &mut value.is_secret, is_shadow }
}
