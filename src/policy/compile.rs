//! What is computed about the rules once, at load time. It takes time linear in their number.

use std::ops::Deref;

use foldhash::{HashMap, HashSet};

use super::action::Action;
use super::condition::{Condition, Test};
use super::condition_eval::Strictness;
use super::names::{FieldName, NameFilter};
use super::phase::{ListKind, Part, Phase};
use super::report::Report;
use super::rule::Rule;
use super::secret_flow;
use super::stream_state::StreamState;
use super::template::{Template, TemplatePart};
use super::variable::Variable;
use crate::message::SecretNames;

/// With more tests and actions than this, fields are found through a hash table and not by a scan.
const MAX_SCANS: usize = 64;

/// The rules of one config, in order.
#[derive(Debug, Default)]
pub(crate) struct Policy {
    pub(super) rules: Vec<CompiledRule>,
    /// By [`ListKind`].
    pub(super) plans: [Plan; ListKind::ALL.len()],
    /// The tests on the request whose outcome is needed in a later phase.
    pub(super) request_tests: Vec<(Test, Strictness)>,
    /// The same for the response.
    pub(super) response_tests: Vec<(Test, Strictness)>,
    /// The variables of the request whose value is needed in a later phase, by slot.
    pub(super) held: Vec<HeldVariable>,
    /// The most actions of any one rule.
    pub(super) most_actions: usize,
    pub(super) is_large: bool,
    /// What the rules compare with a secret, or copy one to or from.
    pub(crate) inferred_secrets: SecretNames,
}

/// What is done with one kind of list.
#[derive(Debug, Default)]
pub(super) struct Plan {
    /// The rules that act on it or filter it.
    pub(super) rules: Vec<usize>,
    /// The fields that the rules which act on it test.
    pub(super) tested: HashSet<FieldName>,
}

#[derive(Debug)]
pub(super) struct HeldVariable {
    pub(super) variable: Variable,
    /// The rules that use it.
    pub(super) rules: Vec<usize>,
    is_used_in_trailers: bool,
}

/// Hands out the places in a stream's state.
#[derive(Default)]
struct Slots {
    truths: usize,
    variables: HashMap<Variable, usize>,
}

impl Slots {
    fn next_truth(&mut self) -> usize {
        self.truths += 1;
        self.truths - 1
    }
}

impl Policy {
    /// `secret_fields` and `secret_parameters` hold the names that the user wants hidden in the
    /// log. They gain the names that the rules make secret.
    pub(crate) fn new(
        mut rules: Vec<Rule>,
        secret_fields: &mut Vec<String>,
        secret_parameters: &mut Vec<String>,
    ) -> Result<Self, regex::Error> {
        let inferred_secrets = secret_flow::spread(&mut rules, secret_fields, secret_parameters)?;
        let scans = rules.iter().map(|rule| rule.tests().len() + rule.effect.actions().len());
        let is_large = scans.sum::<usize>() > MAX_SCANS;
        let mut policy = Self { is_large, inferred_secrets, ..Self::default() };
        let mut slots = Slots::default();
        for mut rule in rules {
            policy.assign_slots(&mut rule, &mut slots);
            policy.add(CompiledRule::new(rule, &mut slots));
        }
        Ok(policy)
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.rules.is_empty()
    }

    pub(crate) fn len(&self) -> usize {
        self.rules.len()
    }

    pub(crate) fn rule_name(&self, rule: usize) -> &str {
        &self.rules[rule].name
    }

    /// Whether any rule runs on the proxy's own answers.
    #[inline]
    pub(crate) fn edits_answers(&self) -> bool {
        !self.plans[ListKind::Answer as usize].rules.is_empty()
    }

    /// Whether the rule acts on the list that was reported on, and does not just filter it.
    pub(crate) fn acts_on(&self, rule: usize, report: &Report) -> bool {
        self.rules[rule].acts_on(report.kind)
    }

    /// Frees what a stream no longer needs once its response has been forwarded.
    #[inline]
    pub(crate) fn release_after_response(&self, state: &mut StreamState) {
        state.release(|slot| self.held[slot].is_used_in_trailers);
    }

    /// Finds places for the outcomes and the values that the rule needs from earlier phases.
    fn assign_slots(&mut self, rule: &mut Rule, slots: &mut Slots) {
        let mut when = rule.when.take();
        for test in when.iter_mut().flat_map(Condition::tests_mut) {
            if rule.runs_after(test.part) {
                test.slot = slots.next_truth();
            }
            // A test on the request is evaluated while the request is still there.
            if test.part != Part::Request {
                for template in test.check.templates_mut() {
                    self.hold_variables(template, &rule.on, slots);
                }
            }
        }
        rule.when = when;
        for template in rule.effect.templates_mut() {
            self.hold_variables(template, &rule.on, slots);
        }
    }

    fn hold_variables(&mut self, template: &mut Template, on: &[Phase], slots: &mut Slots) {
        if on.iter().all(|&phase| phase == Phase::Request) {
            return;
        }
        for piece in &mut template.pieces {
            let TemplatePart::Variable { variable, slot } = piece else { continue };
            if variable.part() != Part::Request {
                continue;
            }
            let found = *slots.variables.entry(variable.clone()).or_insert_with(|| {
                let (variable, rules) = (variable.clone(), Vec::new());
                self.held.push(HeldVariable { variable, rules, is_used_in_trailers: false });
                self.held.len() - 1
            });
            *slot = Some(found);
            self.held[found].rules.push(self.rules.len());
            self.held[found].is_used_in_trailers |=
                on.contains(&Phase::RequestTrailers) || on.contains(&Phase::ResponseTrailers);
        }
    }

    fn add(&mut self, rule: CompiledRule) {
        self.most_actions = self.most_actions.max(rule.effect.actions().len());
        for (kind, plan) in ListKind::ALL.into_iter().zip(&mut self.plans) {
            if rule.acts_on(kind) || rule.filters(kind) {
                plan.rules.push(self.rules.len());
            }
            if rule.acts_on(kind) && !rule.shadow {
                plan.tested.extend(rule.tested.iter().cloned());
            }
        }
        for test in rule.tests().into_iter().filter(|test| rule.runs_after(test.part)) {
            let tests = match test.part {
                Part::Request => &mut self.request_tests,
                _ => &mut self.response_tests,
            };
            tests.push((test.clone(), rule.strictness()));
        }
        self.rules.push(rule);
    }
}

#[derive(Debug)]
pub(super) struct CompiledRule {
    rule: Rule,
    /// By [`ListKind`]: whether its condition is evaluated, and its effect follows.
    acts: [bool; ListKind::ALL.len()],
    /// Where the stream's state keeps whether it edited the request, if it has a condition.
    pub(super) slot: Option<usize>,
    /// The fields that its condition reads in the list that it is run on.
    pub(super) tested: Vec<FieldName>,
    /// Those, and the fields that it takes values from.
    pub(super) reads: Vec<FieldName>,
    /// Its actions do nothing to a list that has none of these names.
    pub(super) needs: NameFilter,
}

impl CompiledRule {
    fn new(rule: Rule, slots: &mut Slots) -> Self {
        let is_on = |phase: Phase| rule.on.contains(&phase);
        let (on_request, on_response) = (is_on(Phase::Request), is_on(Phase::Response));
        let acts = ListKind::ALL.map(|kind| match kind {
            ListKind::Request => on_request,
            ListKind::RequestTrailers => is_on(Phase::RequestTrailers),
            // The upstream may not push what the client may not request from it.
            ListKind::Push => on_request && rule.replies(),
            ListKind::Informational => false,
            ListKind::Response => on_response,
            ListKind::TrailersOnly => on_response || is_on(Phase::ResponseTrailers),
            ListKind::ResponseTrailers => is_on(Phase::ResponseTrailers),
            ListKind::Answer => is_on(Phase::Answer),
        });
        let needs_slot = on_request && rule.when.is_some() && !rule.replies();

        let is_own = |test: &&Test| match test.part {
            Part::Own => true,
            Part::Request => on_request,
            Part::Response => on_response,
            Part::Connection => false,
        };
        let tests = rule.tests().into_iter().filter(is_own);
        let tested: Vec<FieldName> = tests.flat_map(|test| test.reads.clone()).collect();
        let actions = rule.effect.actions().iter();
        let variables = actions.clone().filter_map(Action::template).flat_map(Template::variables);
        let mut reads = tested.clone();
        reads.extend(variables.flat_map(Variable::field_names));
        reads.extend(actions.clone().filter_map(|action| match action {
            Action::Rename { from, .. } => Some(from.clone()),
            _ => None,
        }));

        let needs = actions.map(Action::needs).fold(NameFilter::default(), NameFilter::with);
        Self { acts, slot: needs_slot.then(|| slots.next_truth()), tested, reads, needs, rule }
    }

    #[inline]
    pub(super) fn acts_on(&self, kind: ListKind) -> bool {
        self.acts[kind as usize]
    }

    /// Whether the rule also filters this kind of list: trailers, 1xx responses or pushes. They
    /// could otherwise carry a field that the rule keeps out of the main message.
    pub(super) fn filters(&self, kind: ListKind) -> bool {
        let (on_request, on_response) =
            (self.acts_on(ListKind::Request), self.acts_on(ListKind::Response));
        match kind {
            ListKind::RequestTrailers => on_request,
            ListKind::Informational => on_response,
            ListKind::Push => on_response || on_request && !self.replies(),
            _ => false,
        }
    }

    pub(super) fn strictness(&self) -> Strictness {
        if self.replies() { Strictness::Strict } else { Strictness::Usual }
    }
}

impl Deref for CompiledRule {
    type Target = Rule;

    #[inline]
    fn deref(&self) -> &Rule {
        &self.rule
    }
}
