//! Running the rules on one list.

use std::ops::ControlFlow::{self, Break, Continue};

use super::client::Client;
use super::compile::{CompiledRule, Policy};
use super::condition::Test;
use super::condition_eval::{Evaluator, TestBuffers};
use super::edit_buffer::EditBuffer;
use super::edit_error::EditError;
use super::editor::Editor;
use super::field_index::{FieldIndex, IndexedList};
use super::phase::{ListKind, Part, Phase};
use super::report::{AnswerCause, Report, RuleAnswer};
use super::request_target::RequestTarget;
use super::rule::{Effect, Reply};
use super::stream_state::StreamState;
use super::template::Rendered;
use super::truth::Truth;
use super::uncertain_fields::UncertainFields;
use super::variable::Sources;
use crate::hpack::HeaderList;
use crate::message::{Validation, check_field};

/// One well-formed list, and what the rules need to run on it.
pub(crate) struct RuleInput<'a> {
    pub(crate) phase: Phase,
    pub(crate) end_stream: bool,
    pub(crate) client: &'a Client,
    pub(crate) state: &'a mut StreamState,
    /// The list as it arrived. Rules only mark its fields secret, for the log.
    pub(crate) received: &'a mut HeaderList,
    /// Gets the list to forward if the decision is `Edited`. Its old contents do not matter.
    pub(crate) edited: &'a mut HeaderList,
    /// It must have been reset.
    pub(crate) report: &'a mut Report,
    pub(crate) buffers: &'a mut EvalBuffers,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Decision {
    Unchanged,
    Edited {
        needs_revalidation: bool,
    },
    /// The message goes no further. [`Report::answer`] says what to send.
    Answered,
}

/// Memory that is used again for each list.
#[derive(Default)]
pub(crate) struct EvalBuffers {
    index: FieldIndex,
    rule: RuleBuffers,
}

#[derive(Default)]
struct RuleBuffers {
    target: RequestTarget,
    tests: TestBuffers,
    /// One for each action of the current rule.
    values: Vec<Rendered>,
    shadow: HeaderList,
    shadow_index: FieldIndex,
}

impl EvalBuffers {
    /// For evaluating tests on a list that no rule is run on.
    pub(super) fn evaluator<'a>(
        &'a mut self,
        kind: ListKind,
        list: &'a HeaderList,
        client: &'a Client,
        state: &'a mut StreamState,
    ) -> Evaluator<'a> {
        let Self { index, rule: RuleBuffers { target, tests, .. } } = self;
        index.reset(list, false);
        target.invalidate();
        let sources = Sources { kind, fields: IndexedList { list, index }, client, state, target };
        Evaluator { sources, buffers: tests, uncertain: None }
    }

    /// The [work](Report::work) of the tests since the last call.
    pub(crate) fn take_work(&mut self) -> usize {
        self.rule.target.take_work() + std::mem::take(&mut self.rule.tests.work)
    }
}

impl Policy {
    pub(crate) fn apply(&self, input: RuleInput<'_>) -> Decision {
        let RuleInput { phase, end_stream, client, state, received, edited, report, buffers } =
            input;
        let kind = ListKind::of(phase, received, end_stream);
        report.kind = kind;
        buffers.index.reset(received, self.is_large);
        buffers.rule.target.invalidate();
        if buffers.rule.values.len() < self.most_actions {
            buffers.rule.values.resize_with(self.most_actions, Rendered::default);
        }
        let mut run = RuleRun {
            policy: self,
            kind,
            client,
            state,
            buffer: EditBuffer::new(received, edited, &mut buffers.index, report),
            buffers: &mut buffers.rule,
            uncertain: UncertainFields::default(),
            reread: 0,
        };
        let (decision, reread) = (run.all_rules(), run.reread);
        report.work += reread + buffers.take_work();
        decision
    }

    /// Remembers a request that the proxy refuses before any rule has run, for the rules on its
    /// answer. The list may be malformed or truncated.
    pub(crate) fn remember_refused(
        &self,
        request: &HeaderList,
        client: &Client,
        state: &mut StreamState,
        buffers: &mut EvalBuffers,
    ) {
        self.remember(&mut buffers.evaluator(ListKind::Request, request, client, state));
    }

    /// Stores what later phases need to know about this list.
    pub(super) fn remember(&self, evaluator: &mut Evaluator<'_>) {
        let kind = evaluator.sources.kind;
        let tests = match kind {
            ListKind::Request | ListKind::Push => &self.request_tests,
            ListKind::Response => &self.response_tests,
            _ => return,
        };
        for (test, strictness) in tests {
            let truth = evaluator.test(test, *strictness);
            evaluator.sources.state.set_truth(test.slot, truth);
        }
        if !kind.is_request() {
            return;
        }
        let Evaluator { sources, buffers, .. } = evaluator;
        for (slot, held) in self.held.iter().enumerate() {
            if held.rules.iter().any(|&rule| may_match_later(&self.rules[rule], sources.state)) {
                held.variable.hold(slot, sources, &mut buffers.bytes);
                buffers.work += buffers.bytes.len();
            }
        }
    }
}

/// False if the request alone shows that the rule will not match.
fn may_match_later(rule: &CompiledRule, state: &StreamState) -> bool {
    let mut outcome = |test: &Test| match test.part {
        Part::Request => state.truth(test.slot),
        _ => Truth::Maybe,
    };
    rule.when.as_ref().is_none_or(|when| when.evaluate(&mut outcome) != Truth::No)
}

struct RuleRun<'a> {
    policy: &'a Policy,
    kind: ListKind,
    client: &'a Client,
    state: &'a mut StreamState,
    buffer: EditBuffer<'a>,
    buffers: &'a mut RuleBuffers,
    uncertain: UncertainFields<'a>,
    /// Bytes that `replace` actions may have searched more than once.
    reread: usize,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum EditMode {
    Act,
    /// See [`CompiledRule::filters`].
    Filter,
}

impl<'a> RuleRun<'a> {
    fn all_rules(&mut self) -> Decision {
        let policy = self.policy;
        let mut rules = policy.plans[self.kind as usize].rules.iter();
        let is_stopped = rules.try_for_each(|&rule| self.rule(rule)).is_break();
        if !is_stopped || policy.edits_answers() {
            policy.remember(&mut self.evaluator());
        }
        match self.buffer.is_edited {
            _ if is_stopped => Decision::Answered,
            true => Decision::Edited { needs_revalidation: self.buffer.needs_revalidation },
            false => Decision::Unchanged,
        }
    }

    #[inline]
    fn rule(&mut self, index: usize) -> ControlFlow<()> {
        let rule = &self.policy.rules[index];
        self.buffer.rule = index;
        if rule.acts_on(self.kind) && self.matches(rule) {
            self.buffer.report.hits.push(index);
            return match &rule.effect {
                Effect::Reply(reply) => self.reply(rule, reply),
                Effect::Edit(_) if !self.buffer.fields().may_hold(rule.needs) => Continue(()),
                Effect::Edit(_) => self.edit(rule, EditMode::Act),
            };
        }
        match rule.filters(self.kind) && self.must_filter(rule) {
            true => self.edit(rule, EditMode::Filter),
            false => Continue(()),
        }
    }

    /// Whether a rule's condition holds in some reading.
    #[inline]
    fn matches(&mut self, rule: &'a CompiledRule) -> bool {
        let truth = self.truth(rule);
        if truth == Truth::Maybe || self.uncertain.include_any(&rule.reads) {
            self.distrust(rule);
        }
        if let (ListKind::Request, Some(slot)) = (self.kind, rule.slot) {
            self.state.set_truth(slot, truth);
        }
        truth != Truth::No
    }

    #[inline]
    fn truth(&mut self, rule: &CompiledRule) -> Truth {
        let Some(when) = &rule.when else { return Truth::Yes };
        self.evaluator().condition(when, rule.strictness())
    }

    #[inline]
    fn evaluator(&mut self) -> Evaluator<'_> {
        let Self { kind, client, state, buffer, buffers, uncertain, .. } = self;
        let RuleBuffers { target, tests, .. } = buffers;
        let sources = Sources { kind: *kind, fields: buffer.fields(), client, state, target };
        Evaluator { sources, buffers: tests, uncertain: Some(uncertain) }
    }

    /// Notes that, in another reading of the message, the rule would have made other edits.
    fn distrust(&mut self, rule: &'a CompiledRule) {
        if !rule.shadow {
            self.uncertain.add(rule.effect.actions());
        }
    }

    #[cold]
    fn must_filter(&mut self, rule: &'a CompiledRule) -> bool {
        match self.kind {
            // The client may have moved the field that the condition tests to the trailers.
            ListKind::RequestTrailers => {
                rule.slot.is_none_or(|slot| self.state.truth(slot) != Truth::No)
                    || rule.tested.iter().any(|name| self.buffer.fields().holds(name))
            }
            ListKind::Informational => self.truth(rule) != Truth::No,
            // A push may repeat any request, with whatever the rules added to that request.
            _ => {
                if rule.acts_on(ListKind::Request) && self.truth(rule) != Truth::No {
                    self.distrust(rule);
                }
                true
            }
        }
    }

    fn edit(&mut self, rule: &'a CompiledRule, mode: EditMode) -> ControlFlow<()> {
        if rule.shadow && !self.buffer.report.keeps_changes() {
            return Continue(());
        }
        if self.render_values(rule) {
            self.distrust(rule);
        }
        let Self { policy, kind, buffer, buffers, reread, .. } = self;
        let RuleBuffers { target, tests, values, shadow, shadow_index } = buffers;
        let mut run_on = |buffer: &mut EditBuffer<'_>, reread: &mut usize| {
            let is_on_trailers = rule.acts_on(ListKind::ResponseTrailers);
            let bytes = &mut tests.bytes;
            let mut editor = Editor { buffer, kind: *kind, target, bytes, reread, is_on_trailers };
            if mode == EditMode::Filter && rule.replies() {
                remove_tested(rule, policy, &mut editor);
            }
            rule.effect.actions().iter().zip(&*values).try_for_each(|(action, value)| match mode {
                EditMode::Act => editor.apply(action, value),
                EditMode::Filter => editor.filter(action, value),
            })
        };
        let outcome = if rule.shadow {
            // It must not use up the limit of the rules that are in force.
            let mut own = *reread;
            let outcome = run_on(&mut buffer.shadow(shadow, shadow_index), &mut own);
            buffer.report.work += own - *reread;
            target.invalidate();
            outcome
        } else {
            run_on(buffer, reread)
        };
        outcome.map_or_else(|error| self.fail(rule, error), Continue)
    }

    /// Makes all of a rule's values before its first edit. True if one of them is uncertain.
    fn render_values(&mut self, rule: &CompiledRule) -> bool {
        let Self { kind, client, state, buffer, buffers, .. } = self;
        let RuleBuffers { target, values, tests, .. } = buffers;
        let mut sources = Sources { kind: *kind, fields: buffer.fields(), client, state, target };
        let mut is_uncertain = false;
        for (action, value) in rule.effect.actions().iter().zip(values) {
            if let Some(template) = action.template() {
                template.render(&mut sources, value);
                is_uncertain |= value.is_uncertain;
                tests.work += value.bytes().len();
            }
        }
        is_uncertain
    }

    #[cold]
    fn fail(&mut self, rule: &CompiledRule, error: EditError) -> ControlFlow<()> {
        let (cause, status) = match error {
            EditError::AmbiguousPath => (AnswerCause::Deny, 400),
            _ => (AnswerCause::Error, 500),
        };
        let message = Some(error.to_string());
        self.reply(rule, &Reply { cause, status, grpc_status: None, message, headers: Vec::new() })
    }

    #[cold]
    fn reply(&mut self, rule: &CompiledRule, reply: &Reply) -> ControlFlow<()> {
        let Reply { cause, status, grpc_status, .. } = *reply;
        let (message, headers) = (reply.message.clone(), HeaderList::new());
        let mut answer =
            RuleAnswer { rule: self.buffer.rule, cause, status, grpc_status, message, headers };
        if rule.shadow {
            self.buffer.report.shadow_answers.push(answer);
            return Continue(());
        }
        let (mut sources, mut value) = (self.evaluator().sources, Rendered::default());
        for header in &reply.headers {
            header.value.render(&mut sources, &mut value);
            if let Some(field) = value.field(&header.name)
                && check_field(&field, Validation::default()).is_ok()
            {
                answer.headers.push(field);
            }
        }
        self.buffer.report.answer = Some(answer);
        Break(())
    }
}

/// How a denial filters a list: it removes the fields that it would have tested, except those that
/// a rule on this kind of list tests itself.
#[cold]
fn remove_tested(rule: &CompiledRule, policy: &Policy, editor: &mut Editor<'_, '_>) {
    let is_respond =
        matches!(rule.effect, Effect::Reply(Reply { cause: AnswerCause::Respond, .. }));
    editor.buffer.action = if is_respond { "respond" } else { "deny" };
    let tested_here = &policy.plans[editor.kind as usize].tested;
    for name in &rule.tested {
        if editor.buffer.fields().holds(name) && !tested_here.contains(name) {
            editor.remove(|field| name.matches(field));
        }
    }
}
