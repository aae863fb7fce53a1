//! Following secrets through the rules, at load time.
//!
//! The log shows a value before any rule has run on it, in dumps of the dynamic table, and in
//! messages that no rule sees. To hide it in all of those, the log has to know its name.

use foldhash::{HashMap, HashSet};

use super::action::{Action, Assignment};
use super::condition::{Check, Condition, Subject};
use super::names::FieldName;
use super::rule::{Effect, Rule};
use super::template::Template;
use super::variable::Variable;
use crate::hpack::Field;
use crate::message::{SecretNames, Secrets};

/// Something that the log can hide by name.
#[derive(Clone, PartialEq, Eq, Hash)]
enum Holder {
    Field(FieldName),
    Parameter(String),
}

/// A value that is made from some fields or parameters, and is written to or compared with others.
struct ValueFlow<'a> {
    from: Vec<Holder>,
    to: Vec<Holder>,
    is_secret: &'a mut bool,
    /// A shadow rule changes nothing, not even in the log.
    is_shadow: bool,
}

/// Marks each value that is made from a secret, and adds the name of each field and each query
/// parameter that holds one. Returns those names, even the ones that were hidden already.
pub(super) fn spread(
    rules: &mut [Rule],
    fields: &mut Vec<String>,
    parameters: &mut Vec<String>,
) -> Result<SecretNames, regex::Error> {
    fields.extend(rules.iter().flat_map(declared));
    let mut hidden = Hidden::new(fields, parameters)?;
    for holder in rules.iter().flat_map(compared_with_secret) {
        hidden.add(&holder);
    }

    let mut flows: Vec<ValueFlow<'_>> = rules.iter_mut().flat_map(flows).collect();
    let mut flows_of: HashMap<Holder, Vec<usize>> = HashMap::default();
    for (index, flow) in flows.iter().enumerate() {
        for holder in flow.from.iter().chain(&flow.to) {
            flows_of.entry(holder.clone()).or_default().push(index);
        }
    }
    // A flow is looked at again only when one of its holders becomes secret.
    let mut pending: Vec<usize> = (0..flows.len()).collect();
    while let Some(index) = pending.pop() {
        let flow = &mut flows[index];
        *flow.is_secret |= flow.from.iter().any(|holder| hidden.contains(holder));
        if flow.is_shadow || !*flow.is_secret && !flow.to.iter().any(|to| hidden.contains(to)) {
            continue;
        }
        // A request's target does not become secret because a secret was made from it.
        let is_target = |holder: &Holder| matches!(holder, Holder::Field(name) if name.is_target);
        for holder in flow.from.iter().filter(|holder| !is_target(holder)).chain(&flow.to) {
            if hidden.add(holder) {
                pending.extend(&flows_of[holder]);
            }
        }
    }
    Ok(hidden.inferred)
}

/// The names that the log will hide.
struct Hidden<'a> {
    fields: &'a mut Vec<String>,
    parameters: &'a mut Vec<String>,
    /// The built-in names, and the patterns among `fields` and `parameters`.
    patterns: Secrets,
    /// The rest.
    exact: HashSet<Holder>,
    inferred: SecretNames,
}

impl<'a> Hidden<'a> {
    fn new(
        fields: &'a mut Vec<String>,
        parameters: &'a mut Vec<String>,
    ) -> Result<Self, regex::Error> {
        let mut seen = HashSet::default();
        fields.retain(|name| seen.insert(name.clone()));
        let (globs, exact): (Vec<String>, _) =
            fields.iter().cloned().partition(|name| name.contains('*'));
        let exact = exact.iter().map(|name| Holder::Field(FieldName::new(name.trim()))).collect();
        let patterns = Secrets::new(&globs, parameters)?;
        Ok(Self { patterns, fields, parameters, exact, inferred: SecretNames::default() })
    }

    fn contains(&self, holder: &Holder) -> bool {
        self.exact.contains(holder)
            || match holder {
                Holder::Field(name) => self.patterns.covers(&Field::new(name.as_str(), "")),
                Holder::Parameter(name) => self.patterns.covers_parameter(name.as_bytes()),
            }
    }

    /// False if it was hidden already.
    fn add(&mut self, holder: &Holder) -> bool {
        match holder {
            Holder::Field(name) => self.inferred.fields.insert(name.as_str().to_owned()),
            Holder::Parameter(name) => self.inferred.parameters.insert(name.clone()),
        };
        if self.contains(holder) {
            return false;
        }
        match holder {
            Holder::Field(name) => self.fields.push(name.as_str().to_owned()),
            Holder::Parameter(name) => self.parameters.push(name.clone()),
        }
        self.exact.insert(holder.clone())
    }
}

/// The names and globs of `never_index` and `redact`.
fn declared(rule: &Rule) -> Vec<String> {
    let mut names = Vec::new();
    for action in rule.effect.actions().iter().filter(|_| !rule.shadow) {
        if let Action::NeverIndex(secret) | Action::Redact(secret) = action {
            names.extend(secret.texts().map(str::to_owned));
        }
    }
    names
}

fn compared_with_secret(rule: &Rule) -> Vec<Holder> {
    let checks = rule.tests().into_iter().map(|test| &test.check);
    let secret = checks.filter(|check| matches!(check, Check::Text(_, test) if test.is_secret));
    secret.flat_map(holders_of_subject).collect()
}

fn flows(rule: &mut Rule) -> Vec<ValueFlow<'_>> {
    let is_shadow = rule.shadow;
    let mut flows: Vec<ValueFlow<'_>> = match &mut rule.effect {
        Effect::Reply(reply) => (reply.headers.iter_mut())
            .map(|header| flow(&mut header.value, holders_of(&header.name), is_shadow))
            .collect(),
        Effect::Edit(actions) => (actions.iter_mut())
            .filter_map(|action| match action {
                Action::Rename { from, to, is_secret } => Some(ValueFlow {
                    from: holders_of(from),
                    to: holders_of(to),
                    is_secret,
                    is_shadow,
                }),
                Action::Replace { name, with: value, .. }
                | Action::Write(_, Assignment { name, value, .. }) => {
                    Some(flow(value, holders_of(name), is_shadow))
                }
                _ => None,
            })
            .collect(),
    };
    for test in rule.when.iter_mut().flat_map(Condition::tests_mut) {
        let subject = holders_of_subject(&test.check);
        let operands = test.check.templates_mut().iter_mut();
        flows.extend(operands.map(|operand| flow(operand, subject.clone(), false)));
    }
    flows
}

fn flow(value: &mut Template, to: Vec<Holder>, is_shadow: bool) -> ValueFlow<'_> {
    let holders = |variable: &Variable| {
        let mut holders: Vec<_> = variable.field_names().into_iter().map(Holder::Field).collect();
        if let Variable::Parameter(name) = variable {
            holders.push(Holder::Parameter(name.clone()));
        }
        holders
    };
    let from = value.variables().flat_map(holders).collect();
    ValueFlow { from, to, is_secret: &mut value.is_secret, is_shadow }
}

fn holders_of_subject(check: &Check) -> Vec<Holder> {
    match check {
        Check::Text(Subject::Parameter(name), _) => vec![Holder::Parameter(name.clone())],
        // The log hides the SNI together with the authority, which usually repeats it.
        Check::Text(Subject::Sni, _) => holders_of(&FieldName::new("host")),
        _ => check.field_name().iter().flat_map(holders_of).collect(),
    }
}

/// The authority has two names, and a client chooses which to use.
fn holders_of(name: &FieldName) -> Vec<Holder> {
    match name.is_authority() {
        true => Variable::Authority.field_names().into_iter().map(Holder::Field).collect(),
        false => vec![Holder::Field(name.clone())],
    }
}
