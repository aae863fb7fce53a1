//! Turns the events of one exchange into the text that `check` prints.

use std::fmt::Display;
use std::net::IpAddr;

use crate::cli::command::Finding;
use crate::event::text::{self, Prose};
use crate::event::{
    Consequence, Detail, Event, Exchange, Headers, Party, Redactor, Sink, Violation,
};
use crate::hpack::{Field, HeaderList};
use crate::message::grpc;
use crate::policy::{AnswerCause, Change, Phase, Policy, Report, RuleAnswer};
use crate::relay::Limit;

pub(super) struct Explanation<'a> {
    redactor: &'a Redactor,
    text: String,
    ending: Option<StoppedBy>,
    /// The `grpc-status` that the client got.
    grpc_status: Option<u32>,
    has_stream_ended: bool,
}

/// Why the exchange did not go through.
enum StoppedBy {
    Rule { name: String, answer: RuleAnswer },
    Violation(String),
}

impl<'a> Explanation<'a> {
    pub(super) fn new(redactor: &'a Redactor) -> Self {
        Self {
            redactor,
            text: String::new(),
            ending: None,
            grpc_status: None,
            has_stream_ended: false,
        }
    }

    pub(super) fn begin(&mut self, phase: Phase) {
        self.line(format_args!("\n{}", phase.as_str()));
    }

    pub(super) fn client_ip(&mut self, ip: Option<IpAddr>) {
        let ip = ip.map_or("unknown".into(), |ip| ip.to_string());
        self.line(format_args!("  through a trusted proxy: client.ip is {ip}"));
    }

    pub(super) fn is_over(&self) -> bool {
        self.has_stream_ended || self.ending.is_some()
    }

    pub(super) fn finish(&mut self) -> (Finding, String) {
        let finding = match self.ending.take() {
            Some(StoppedBy::Rule { name, answer }) => self.rule_answer(&name, &answer),
            Some(StoppedBy::Violation(text)) => {
                self.line(format_args!("\n{text}"));
                Finding::AtFault
            }
            None if self.text.is_empty() => Finding::Fine,
            None => {
                self.line("\nallowed");
                Finding::Fine
            }
        };
        (finding, std::mem::take(&mut self.text))
    }

    fn headers(&mut self, headers: &Headers<'_>) {
        let is_answer = headers.place.is_some_and(|place| place.from == Party::Proxy);
        if let Some((policy, report)) = headers.rules {
            if is_answer {
                self.begin(Phase::Answer);
            }
            self.rules(policy, report);
            if is_answer {
                self.list("sent as", headers.block.list);
            } else if let Some(answer) = report.answer.clone() {
                let name = policy.rule_name(answer.rule).to_owned();
                self.ending = Some(StoppedBy::Rule { name, answer });
            }
        }
        if let Some(sent) = headers.sent {
            self.list("forwarded as", sent.list);
        }
    }

    fn violation(&mut self, violation: &Violation<'_>) {
        let message = Prose(violation.message);
        let text = match violation.from {
            _ if violation.consequence == Consequence::Repaired => {
                return self.line(format_args!("  repaired: {message}"));
            }
            _ if violation.code == Limit::HeaderListSize.code() => {
                "refused: the list is larger than limits.header_list_size".into()
            }
            Party::Proxy => format!("failed: {message}"),
            _ if violation.consequence == Consequence::ConnectionEnded => {
                format!("refused: {message}")
            }
            _ => format!("malformed: {message}"),
        };
        self.ending.get_or_insert(StoppedBy::Violation(text));
    }

    fn rules(&mut self, policy: &Policy, report: &Report) {
        let mut all_changes = report.changes().peekable();
        let mut shadow_answers = report.shadow_answers.iter().peekable();
        for rule in 0..policy.len() {
            let changes: Vec<Change<_>> =
                std::iter::from_fn(|| all_changes.next_if(|change| change.rule == rule)).collect();
            let shadow_answer = shadow_answers.next_if(|answer| answer.rule == rule);
            let is_hit = report.hits.binary_search(&rule).is_ok();
            let outcome = match (&report.answer, shadow_answer, changes.first()) {
                (_, _, None) if !policy.acts_on(rule, report) => continue,
                (Some(answer), ..) if rule > answer.rule => "not reached".into(),
                (Some(answer), ..) if rule == answer.rule => match answer.cause {
                    AnswerCause::Respond => "matches, and responds".into(),
                    AnswerCause::Deny | AnswerCause::Error => "matches, and denies".into(),
                },
                (_, Some(RuleAnswer { cause, status, .. }), _) => {
                    let verb = if *cause == AnswerCause::Respond { "respond" } else { "deny" };
                    format!("matches, and would {verb} with {status} (shadow)")
                }
                (_, _, Some(change)) if change.shadow => "would change this (shadow)".into(),
                (_, _, Some(_)) if is_hit => "matches".into(),
                (_, _, Some(_)) => "holds for the trailers too".into(),
                _ if is_hit => "matches, with nothing to change".into(),
                _ => "does not match".into(),
            };
            self.line(format_args!("  rule {}: {outcome}", Prose(policy.rule_name(rule))));
            for change in changes {
                for (sign, field) in [('-', change.before), ('+', change.after)] {
                    let lead = format!("{:<13} {sign} ", change.action);
                    field.iter().for_each(|field| self.field(&lead, field));
                }
            }
        }
    }

    fn rule_answer(&mut self, rule: &str, answer: &RuleAnswer) -> Finding {
        let name_of = |code: u32| Some((code, grpc::STATUS_NAMES.get(code as usize)?));
        let status = match self.grpc_status.and_then(name_of) {
            Some((code, name)) => format!("grpc-status {code} ({name})"),
            None => answer.status.to_string(),
        };
        let (verb, finding) = match answer.cause {
            AnswerCause::Respond => ("answered", Finding::Fine),
            AnswerCause::Deny | AnswerCause::Error => ("denied", Finding::AtFault),
        };
        let message = answer.message.as_deref().map(|message| format!(": {}", Prose(message)));
        let (rule, message) = (Prose(rule), message.unwrap_or_default());
        self.line(format_args!("\n{verb} by rule {rule} with {status}{message}"));
        answer.headers.iter().for_each(|field| self.field("", &field));
        finding
    }

    fn list(&mut self, heading: &str, list: &HeaderList) {
        self.line(format_args!("  {heading}"));
        list.iter().for_each(|field| self.field("", &field));
    }

    fn field(&mut self, lead: &str, field: &Field<'_>) {
        let value = text::value(self.redactor, field);
        let mark = if field.is_never_indexed() { " (never-indexed)" } else { "" };
        self.line(format!("    {lead}{}: {value}{mark}", text::name(field)));
    }

    fn line(&mut self, line: impl Display) {
        self.text += &format!("{line}\n");
    }
}

impl Sink for Explanation<'_> {
    fn detail(&self) -> Detail {
        Detail::Hpack
    }

    fn emit(&mut self, event: &Event<'_>) {
        match event {
            Event::Headers(headers) => self.headers(headers),
            Event::Violation(violation) => self.violation(violation),
            Event::Exchange(Exchange { grpc_status, .. }) => {
                (self.grpc_status, self.has_stream_ended) = (*grpc_status, true);
            }
            _ => {}
        }
    }
}
