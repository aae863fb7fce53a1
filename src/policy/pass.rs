//! One list's way through the rules.

use std::cell::RefCell;

use super::action::{Editor, Failure, MAX_GROWTH};
use super::condition::Judge;
use super::draft::Draft;
use super::matcher::Truth;
use super::rule::Compiled;
use super::target::Target;
use super::template::{Rendered, Sources};
use super::{Client, Denial, Deny, Effect, Key, Memo, Policy, Run, Stage, Verdict};
use crate::hpack::HeaderList;
use crate::message::{Validation, check_field};

/// Memory that a thread uses again for each list.
#[derive(Default)]
struct Workspace {
    target: Target,
    buffer: Vec<u8>,
    /// One for each action of the rule at hand.
    values: Vec<Rendered>,
    shadow: HeaderList,
}

thread_local!(static WORKSPACE: RefCell<Workspace> = RefCell::default());

pub(super) fn run(policy: &Policy, stage: Stage, run: Run<'_>) -> Verdict {
    let Run { client, received, edited, memo, report, .. } = run;
    WORKSPACE.with_borrow_mut(|space| {
        space.target.forget();
        let draft = Draft::new(received, edited, report);
        let mut pass = Pass { policy, stage, client, memo, draft, space, doubted: Vec::new() };
        for &rule in &policy.plans[stage as usize] {
            pass.draft.rule = rule;
            if let Err(denial) = pass.rule(&policy.rules[rule]) {
                return Verdict::Denied(denial);
            }
        }
        pass.remember();
        if pass.draft.is_edited() { Verdict::Edited } else { Verdict::Unchanged }
    })
}

struct Pass<'a> {
    policy: &'a Policy,
    stage: Stage,
    client: &'a Client,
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
    #[inline]
    fn rule(&mut self, rule: &'a Compiled) -> Result<(), Box<Denial>> {
        if rule.acts_at(self.stage) {
            let truth = self.truth(rule);
            if truth == Truth::Maybe || !self.doubted.is_empty() && self.reads_doubted(rule) {
                self.doubt(rule);
            }
            if let (Stage::Request, Some(slot)) = (self.stage, rule.slot) {
                self.memo.note(slot, truth);
            }
            if truth != Truth::No {
                self.draft.report.hits.push(self.draft.rule);
                return match &rule.effect {
                    Effect::Deny(deny) => self.deny(rule, deny),
                    Effect::Edit(_) => self.edit(rule, Duty::Act),
                };
            }
        }
        match self.stage {
            Stage::Request | Stage::Response => Ok(()),
            _ => self.guard(rule),
        }
    }

    #[inline]
    fn truth(&mut self, rule: &Compiled) -> Truth {
        rule.when.as_ref().map_or(Truth::Yes, |when| self.judge(rule.denies()).condition(when))
    }

    #[inline]
    fn judge(&mut self, is_wary: bool) -> Judge<'_> {
        let Self { stage, client, memo, draft, space, doubted, .. } = self;
        let Workspace { target, buffer, .. } = space;
        Judge { stage: *stage, draft, client, memo, target, buffer, doubted, is_wary }
    }

    fn doubt(&mut self, rule: &'a Compiled) {
        if !rule.shadow {
            self.doubted.push(rule);
        }
    }

    fn reads_doubted(&self, rule: &Compiled) -> bool {
        rule.read.iter().any(|key| self.doubted.iter().any(|earlier| earlier.may_write(key)))
    }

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

    fn edit(&mut self, rule: &'a Compiled, duty: Duty) -> Result<(), Box<Denial>> {
        if rule.shadow && !self.draft.report.keeps_changes() {
            return Ok(());
        }
        let actions = rule.effect.actions();
        if self.space.values.len() < actions.len() {
            self.space.values.resize_with(actions.len(), Rendered::default);
        }
        if rule.has_templates {
            self.render(rule);
        }

        let (stage, policy) = (self.stage, self.policy);
        let Workspace { target, buffer, values, shadow } = &mut *self.space;
        let mut carry_out = |draft: &mut Draft<'_>| {
            let is_on_trailers = rule.acts_at(Stage::ResponseTrailers);
            let mut editor = Editor { draft, stage, buffer, is_on_trailers };
            if rule.denies() {
                remove_tested(rule, policy, &mut editor);
            }
            for (action, value) in actions.iter().zip(&*values) {
                match duty {
                    Duty::Act => editor.apply(action, value)?,
                    Duty::Guard => editor.guard(action, value)?,
                }
            }
            if draft.growth() > MAX_GROWTH { Err(Failure::TooLarge) } else { Ok(()) }
        };
        let outcome = match rule.shadow {
            true => carry_out(&mut self.draft.shadow(shadow)),
            false => carry_out(&mut self.draft),
        };
        if rule.retargets {
            target.forget();
        }
        outcome.or_else(|failure| {
            let message = Some(failure.to_string());
            self.deny(rule, &Deny { status: 500, grpc_status: None, message, headers: Vec::new() })
        })
    }

    /// All of a rule's values are made before any of its actions, from the list as it found it.
    fn render(&mut self, rule: &'a Compiled) {
        let (list, is_request) = (self.draft.list(), self.stage.is_request());
        let mut sources = Sources { list, is_request, client: self.client, memo: self.memo };
        let mut had_copies = false;
        for (action, value) in rule.effect.actions().iter().zip(&mut self.space.values) {
            if let Some(template) = action.template() {
                template.render(&mut sources, value);
                had_copies |= value.had_copies;
            }
        }
        if had_copies {
            self.doubt(rule);
        }
    }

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
        Err(Box::new(Denial { rule: self.draft.rule, status, grpc_status, message, headers }))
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
        for (test, is_wary) in tests {
            let truth = self.judge(*is_wary).test(test);
            self.memo.note(test.slot, truth);
        }
        if self.stage.is_request() && self.draft.may_hold(&policy.carried) {
            for field in self.draft.list().iter().filter(|field| policy.carried.contains(field)) {
                self.memo.carried_mut().push(field);
            }
        }
    }
}

/// A denial guards a side door by removing the fields that it would have tested, except those
/// that a rule on this kind of list tests for itself.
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
