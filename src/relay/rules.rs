//! Running the rules on a message or on the proxy's own answer, and acting on their decision.

use std::rc::Rc;

use super::answer::Answer;
use super::blocks::{BlockInfo, Disposition};
use super::failure::Failure;
use super::output::{AnswerScratch, Scratch};
use super::{Context, Options, Relay};
use crate::event::{Consequence, Detail, Event, Party, RuleReply, Violation};
use crate::frame::StreamId;
use crate::hpack::HeaderList;
use crate::message::{self, Flaw, Kind, Malformed, Validation};
use crate::policy::{AnswerCause, Client, Decision, Phase, Report, RuleInput, StreamState};

impl Relay {
    /// Runs the rules on a block that has been validated, and validates what they made of it.
    /// Returns the options that hold the rules, if those ran.
    #[inline]
    pub(super) fn apply_rules(
        &mut self,
        info: &BlockInfo,
        disposition: &mut Disposition,
        scratch: &mut Scratch,
        cx: &mut Context<'_>,
    ) -> Option<Rc<Options>> {
        let (id, phase) = (info.message_stream(), info.phase());
        let options = self.streams.get(id)?.rules.as_ref()?.0.clone();
        let is_due = match disposition {
            Disposition::Forward { .. } => self.reencodes(),
            // A rule can answer without the upstream, and a 502 needs what the rules remember.
            Disposition::TurnAway => phase == Phase::Request && self.answers_for_upstream(id),
            _ => false,
        };
        let client_ip = match phase {
            Phase::Request => {
                Some(options.trusted_proxies.client_ip(&self.client, &scratch.received))
            }
            // The upstream wrote the fields of a push, so its client is that of the parent stream.
            Phase::Push => (self.streams.get(info.head.stream))
                .and_then(|parent| Some(parent.rules.as_ref()?.1.client_ip)),
            _ => None,
        };
        let (_, state) = self.streams.get(id)?.rules.as_mut()?;
        state.client_ip = client_ip.unwrap_or(state.client_ip);

        let Scratch { received, repaired, edited, report, buffers, .. } = scratch;
        let (policy, client) = (&options.policy, &self.client);
        if !is_due {
            if phase == Phase::Request && policy.edits_answers() {
                policy.remember_refused(received, client, state, buffers);
                cx.space.work += buffers.take_work();
            }
            return None;
        }
        report.reset(cx.sink.detail() >= Detail::Headers);
        let received = if info.repaired.is_some() { repaired } else { received };
        let end_stream = info.head.end_stream;
        let input =
            RuleInput { phase, end_stream, client, state, received, edited, report, buffers };
        match policy.apply(input) {
            Decision::Answered => *disposition = Disposition::AnswerByRule,
            Decision::Edited { needs_revalidation }
                if matches!(disposition, Disposition::Forward { .. }) =>
            {
                *disposition = match needs_revalidation {
                    true => revalidate(edited, info, options.validation),
                    false => Disposition::Forward { edited: true },
                };
            }
            Decision::Edited { .. } | Decision::Unchanged => {}
        }
        if phase == Phase::Response && matches!(disposition, Disposition::Forward { .. }) {
            policy.release_after_response(state);
        }
        cx.space.work += report.work;
        if info.repaired.is_some() {
            scratch.copy_secret_marks();
        }
        Some(options)
    }

    /// Emits an event for each `deny` and `respond` that matched, shadow rules included.
    #[inline]
    pub(super) fn report_replies(
        &mut self,
        info: &BlockInfo,
        options: &Options,
        report: &Report,
        cx: &mut Context<'_>,
    ) {
        let shadows = report.shadow_answers.iter().map(|answer| (answer, true));
        for (answer, shadow) in shadows.chain(report.answer.iter().map(|answer| (answer, false))) {
            let stream = info.message_stream();
            let reply = RuleReply {
                stream,
                request: self.streams.get(stream).and_then(|stream| stream.request.as_deref()),
                rule: options.policy.rule_name(answer.rule),
                on: info.phase(),
                status: answer.status,
                shadow,
            };
            cx.sink.emit(&match answer.cause {
                AnswerCause::Respond => Event::Responded(&reply),
                AnswerCause::Deny | AnswerCause::Error => Event::Denied(&reply),
            });
        }
    }

    /// Sends the answer of the rule that stopped a message.
    pub(super) fn answer_by_rule(
        &mut self,
        info: &BlockInfo,
        report: &Report,
        cx: &mut Context<'_>,
    ) -> Result<(), Failure> {
        let Some(given) = &report.answer else { return Ok(()) };
        let error = match (given.cause, info.kind) {
            (AnswerCause::Respond, _) => None,
            (AnswerCause::Error, _) => Some("proxy_configuration_error"),
            // RFC 9209 §2.3.17 keeps `http_request_denied` for what was never forwarded.
            (AnswerCause::Deny, Kind::Request) => Some("http_request_denied"),
            (AnswerCause::Deny, _) => Some("proxy_internal_error"),
        };
        let default = if error.is_some() { "denied by policy" } else { "" };
        let answer = Answer {
            error,
            grpc_status: given.grpc_status,
            headers: Some(&given.headers),
            ..Answer::new(given.status, "", given.message.as_deref().unwrap_or(default))
        };
        let counted = self.answer_request(info.message_stream(), &answer, cx);
        // The client's next request should get a new connection, which may find the upstream.
        if self.outage.is_some() && info.kind == Kind::Request {
            self.begin_drain(cx);
            self.drain_on_request(info.outline.is_grpc, cx);
        }
        counted
    }

    #[cold]
    pub(super) fn answer_malformed_edit(
        &mut self,
        id: StreamId,
        malformed: Malformed,
        edited: &HeaderList,
        cx: &mut Context<'_>,
    ) -> Result<(), Failure> {
        let message =
            format!("the rules made the message malformed: {}", malformed.describe(edited));
        cx.sink.emit(&Event::Violation(&Violation {
            stream: Some(id),
            section: Some(malformed.flaw.rule().1),
            consequence: Consequence::StreamEnded,
            ..Violation::fatal("rule-made-malformed", Party::Proxy, &message)
        }));
        let details = "a rule made the message malformed";
        self.answer_request(id, &Answer::new(500, "proxy_configuration_error", details), cx)
    }

    /// Runs the rules on `answer`. Returns the options that hold them, if there are any.
    pub(super) fn edit_answer(
        &mut self,
        id: StreamId,
        answer: &mut HeaderList,
        cx: &mut Context<'_>,
    ) -> Option<Rc<Options>> {
        let rules = self.streams.get(id)?.rules.as_mut();
        let (options, state) = rules.filter(|(options, _)| options.policy.edits_answers())?;
        apply_to_answer(options, &self.client, state, answer, cx);
        Some(options.clone())
    }

    /// Runs the rules on an answer that belongs to no stream. They see a request without fields.
    pub(super) fn edit_streamless_answer(&self, answer: &mut HeaderList, cx: &mut Context<'_>) {
        let (options, mut state) = (&self.options, StreamState::new(self.client.ip));
        if options.policy.edits_answers() {
            let buffers = &mut cx.space.answer_scratch.buffers;
            options.policy.remember_refused(&HeaderList::new(), &self.client, &mut state, buffers);
            apply_to_answer(options, &self.client, &mut state, answer, cx);
        }
    }
}

fn apply_to_answer(
    options: &Options,
    client: &Client,
    state: &mut StreamState,
    answer: &mut HeaderList,
    cx: &mut Context<'_>,
) {
    let AnswerScratch { edited, report, buffers } = &mut cx.space.answer_scratch;
    report.reset(cx.sink.detail() >= Detail::Headers);
    let decision = options.policy.apply(RuleInput {
        phase: Phase::Answer,
        end_stream: true,
        client,
        state,
        received: answer,
        edited,
        report,
        buffers,
    });
    cx.space.work += report.work;
    // There is no other answer to fall back on, so only the faulty fields are left out.
    if let Decision::Edited { .. } = decision {
        let is_valid = |field: &_| message::check_field(field, options.validation).is_ok();
        *answer = edited.iter().filter(is_valid).collect();
    }
}

/// The body is already on its way, so a rule may not change its length either.
fn revalidate(edited: &HeaderList, info: &BlockInfo, validation: Validation) -> Disposition {
    let (outline, form) = message::examine(edited, info.kind, validation);
    let length = outline.content_length;
    match form {
        Err(malformed) => Disposition::MalformedByRule(malformed),
        Ok(()) if length.is_some() && length != info.outline.content_length => {
            Disposition::MalformedByRule(Flaw::WrongBodyLength.whole())
        }
        Ok(()) => Disposition::Forward { edited: true },
    }
}
