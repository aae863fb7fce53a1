//! One list's way through the rules.

use super::action::{Editor, Failure, MAX_GROWTH};
use super::additions::Additions;
use super::condition::Judge;
use super::draft::Draft;
use super::matcher::Truth;
use super::rule::Compiled;
use super::target::Target;
use super::template::{Rendered, Sources};
use super::{
    Action, Client, Denial, Deny, Effect, Key, Memo, Policy, Precedent, Run, Stage, Verdict,
};
use crate::hpack::HeaderList;
use crate::message::{Validation, check_field};

/// Memory that is used again for each list.
#[derive(Default)]
pub(crate) struct Workspace {
    target: Target,
    buffer: Vec<u8>,
    /// One for each action of the rule at hand.
    values: Vec<Rendered>,
    shadow: HeaderList,
}

pub(super) fn run(policy: &Policy, stage: Stage, run: Run<'_>) -> Verdict {
    let Run { is_read_later, client, precedent, received, edited, memo, report, space, .. } = run;
    let mut precedent = (stage == Stage::Request).then_some(precedent);
    if let Some(precedent) = &mut precedent {
        precedent.advance(&policy.watch, received);
    }
    space.target.forget();
    if space.values.len() < policy.most_actions {
        space.values.resize_with(policy.most_actions, Rendered::default);
    }
    let (draft, doubted) = (Draft::new(received, edited, report, !is_read_later), Vec::new());
    let mut pass = Pass { policy, stage, client, precedent, memo, draft, space, doubted };
    pass.run().unwrap_or_else(Verdict::Denied)
}

struct Pass<'a> {
    policy: &'a Policy,
    stage: Stage,
    client: &'a Client,
    /// Only for a request.
    precedent: Option<&'a mut Precedent>,
    memo: &'a mut Memo,
    draft: Draft<'a>,
    space: &'a mut Workspace,
    /// The rules that another reading of the message would have had write something else.
    doubted: Vec<&'a Compiled>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Duty {
    Act,
    Guard,
}

impl<'a> Pass<'a> {
    #[inline(never)]
    fn run(&mut self) -> Result<Verdict, Box<Denial>> {
        let plan = &self.policy.plans[self.stage as usize];
        let cleared = self.precedent.as_mut().map_or(0, |precedent| precedent.cleared(plan));
        for &rule in &plan[cleared..] {
            self.rule(rule)?;
        }
        self.remember();
        Ok(self.draft.verdict())
    }

    #[inline(always)]
    fn rule(&mut self, number: usize) -> Result<(), Box<Denial>> {
        let rule = &self.policy.rules[number];
        self.draft.rule = number;
        if rule.acts_at(self.stage) && self.holds(rule) {
            self.draft.report.hits.push(number);
            return match &rule.effect {
                Effect::Deny(deny) => self.deny(rule, deny),
                Effect::Edit(_) if !self.draft.may_hold(rule.needs) || self.append(rule) => Ok(()),
                Effect::Edit(_) => self.edit(rule, Duty::Act),
            };
        }
        match self.stage {
            Stage::Request | Stage::Response => Ok(()),
            _ => self.guard(rule),
        }
    }

    /// Whether a rule's condition holds in some reading.
    #[inline(always)]
    fn holds(&mut self, rule: &'a Compiled) -> bool {
        if rule.when.is_none() && self.doubted.is_empty() {
            return true;
        }
        let truth = self.truth(rule);
        if truth == Truth::Maybe || !self.doubted.is_empty() && self.reads_doubted(rule) {
            self.doubt(rule);
        }
        if let (Stage::Request, Some(slot)) = (self.stage, rule.slot) {
            self.memo.note(slot, truth);
        }
        truth != Truth::No
    }

    /// Carries a rule out by its [`Additions`], if it can be.
    #[inline(always)]
    fn append(&mut self, rule: &Compiled) -> bool {
        let Self { client, precedent, memo, draft, .. } = self;
        let additions = match precedent {
            Some(precedent) if rule.has_client_values => precedent.additions(draft.rule, || {
                let mut sources = Sources { list: draft.list(), is_request: true, client, memo };
                Additions::of(rule.effect.actions(), Some(&mut sources))
            }),
            _ => rule.additions.as_ref(),
        };
        additions.is_some_and(|additions| draft.append(additions))
    }

    #[inline(always)]
    fn truth(&mut self, rule: &Compiled) -> Truth {
        let (Some(when), number) = (&rule.when, self.draft.rule) else { return Truth::Yes };
        self.settled(number)
            .unwrap_or_else(|| self.judge(number, rule.denies(), |judge| judge.condition(when)))
    }

    #[inline(always)]
    fn settled(&self, number: usize) -> Option<Truth> {
        self.precedent.as_ref()?.recall(number)
    }

    /// Judges a condition afresh. `number` is its rule's, or for a lone test a higher one.
    #[inline(never)]
    fn judge(
        &mut self,
        number: usize,
        is_wary: bool,
        ask: impl FnOnce(&mut Judge<'_>) -> Truth,
    ) -> Truth {
        let Self { stage, client, precedent, memo, draft, space, doubted, .. } = self;
        let Workspace { target, buffer, .. } = space;
        let mut judge = Judge {
            stage: *stage,
            draft,
            client,
            memo,
            target,
            buffer,
            doubted,
            is_wary,
            reads: 0,
        };
        let truth = ask(&mut judge);
        if let Some(precedent) = precedent {
            precedent.note(number, truth, judge.reads);
        }
        truth
    }

    #[cold]
    fn doubt(&mut self, rule: &'a Compiled) {
        if !rule.shadow {
            self.doubted.push(rule);
        }
    }

    fn reads_doubted(&self, rule: &Compiled) -> bool {
        rule.read.iter().any(|key| self.doubted.iter().any(|earlier| earlier.may_write(key)))
    }

    #[cold]
    fn guard(&mut self, rule: &'a Compiled) -> Result<(), Box<Denial>> {
        let is_due = match self.stage {
            stage if !rule.guards_at(stage) => false,
            // A field that is held back for the trailers may be what would have set the rule off.
            Stage::RequestTrailers => {
                rule.slot.is_none_or(|slot| self.memo.recall(slot) != Truth::No)
                    || rule.tested.iter().any(|key| self.draft.holds(key))
            }
            Stage::Informational => self.truth(rule) != Truth::No,
            // A promise may echo any request, with whatever the rules put in that one.
            _ => {
                if rule.acts_at(Stage::Request) && self.truth(rule) != Truth::No {
                    self.doubt(rule);
                }
                true
            }
        };
        if is_due { self.edit(rule, Duty::Guard) } else { Ok(()) }
    }

    #[inline(always)]
    fn edit(&mut self, rule: &'a Compiled, duty: Duty) -> Result<(), Box<Denial>> {
        if rule.shadow && !self.draft.report.keeps_changes() {
            return Ok(());
        }
        let Self { policy, stage, client, memo, draft, space, .. } = self;
        let Workspace { target, buffer, values, shadow } = space;
        let (list, is_request) = (draft.list(), stage.is_request());
        let mut sources = Sources { list, is_request, client, memo };
        let actions = rule.effect.actions();
        let had_copies = rule.has_templates && render(actions, &mut sources, values);
        if rule.retargets {
            target.forget();
        }
        let edit = Edit { policy, rule, stage: *stage, duty, actions, values };
        let outcome = match rule.shadow {
            true => edit.rehearse(&mut draft.shadow(shadow), buffer),
            false => edit.carry_out(draft, buffer),
        };
        if had_copies {
            self.doubt(rule);
        }
        outcome.or_else(|failure| self.fail(rule, failure))
    }

    #[cold]
    fn fail(&mut self, rule: &Compiled, failure: Failure) -> Result<(), Box<Denial>> {
        let message = Some(failure.to_string());
        let deny = Deny { status: 500, grpc_status: None, message, headers: Vec::new() };
        self.deny(rule, &deny).map_err(|denial| Box::new(Denial { is_failure: true, ..*denial }))
    }

    #[cold]
    fn deny(&mut self, rule: &Compiled, deny: &Deny) -> Result<(), Box<Denial>> {
        let Deny { status, grpc_status, .. } = *deny;
        if rule.shadow {
            self.draft.report.shadow_denials.push((self.draft.rule, status));
            return Ok(());
        }
        let (list, is_request) = (self.draft.list(), self.stage.is_request());
        let mut sources = Sources { list, is_request, client: self.client, memo: self.memo };
        let (mut headers, mut value) = (HeaderList::new(), Rendered::default());
        for header in &deny.headers {
            header.value.render(&mut sources, &mut value);
            let field = value.field(&header.key);
            if let Some(field) =
                field.filter(|field| check_field(field, Validation::default()).is_ok())
            {
                headers.push(field);
            }
        }
        let message = deny.message.clone();
        Err(Box::new(Denial {
            rule: self.draft.rule,
            status,
            grpc_status,
            message,
            headers,
            is_failure: false,
        }))
    }

    /// Notes what later phases will ask about this list, as it is forwarded.
    #[inline]
    fn remember(&mut self) {
        let policy = self.policy;
        let tests = match self.stage {
            Stage::Request | Stage::Push => &policy.request_tests,
            Stage::Response => &policy.response_tests,
            _ => return,
        };
        for (number, (test, is_wary)) in (policy.rules.len()..).zip(tests) {
            let truth = self.settled(number);
            let truth =
                truth.unwrap_or_else(|| self.judge(number, *is_wary, |judge| judge.test(test)));
            self.memo.note(test.slot, truth);
        }
        if self.stage.is_request() && self.draft.may_hold(policy.carried.filter) {
            for field in self.draft.list().iter().filter(|field| policy.carried.contains(field)) {
                self.memo.carried_mut().push(field);
            }
        }
    }
}

/// Makes all of a rule's values, from the list as the rule found it. True if a field that one was
/// made from came more than once.
#[inline(always)]
fn render(actions: &[Action], sources: &mut Sources<'_>, values: &mut [Rendered]) -> bool {
    let mut had_copies = false;
    for (action, value) in actions.iter().zip(values) {
        if let Some(template) = action.template() {
            template.render(sources, value);
            had_copies |= value.had_copies;
        }
    }
    had_copies
}

/// One rule's actions, with their values made.
struct Edit<'a> {
    policy: &'a Policy,
    rule: &'a Compiled,
    stage: Stage,
    duty: Duty,
    actions: &'a [Action],
    values: &'a [Rendered],
}

impl Edit<'_> {
    #[inline(always)]
    fn carry_out(self, draft: &mut Draft<'_>, buffer: &mut Vec<u8>) -> Result<(), Failure> {
        let mut editor = Editor::new(draft, self.rule, self.stage, buffer);
        if self.duty == Duty::Guard && self.rule.denies() {
            remove_tested(self.rule, self.policy, &mut editor);
        }
        for (action, value) in self.actions.iter().zip(self.values) {
            match self.duty {
                Duty::Act => editor.apply(action, value)?,
                Duty::Guard => editor.guard(action, value)?,
            }
        }
        if draft.growth() > MAX_GROWTH { Err(Failure::TooLarge) } else { Ok(()) }
    }

    #[cold]
    fn rehearse(self, shadow: &mut Draft<'_>, buffer: &mut Vec<u8>) -> Result<(), Failure> {
        self.carry_out(shadow, buffer)
    }
}

/// A denial guards a side door by removing the fields that it would have tested, except those
/// that a rule on this kind of list tests for itself.
#[cold]
fn remove_tested(rule: &Compiled, policy: &Policy, editor: &mut Editor<'_, '_>) {
    let is_seen_to = |key: &Key, stage: Stage| {
        let mut others = policy.rules.iter().filter(|other| other.acts_at(stage) && !other.shadow);
        others.any(|other| other.tested.contains(key))
    };
    editor.draft.action = "deny";
    for key in &rule.tested {
        if editor.draft.holds(key) && !is_seen_to(key, editor.stage) {
            editor.remove(|field| key.names(field));
        }
    }
}
