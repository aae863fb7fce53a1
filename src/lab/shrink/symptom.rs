//! What it means to fail in the same way.

use std::collections::BTreeSet;
use std::fmt;

use crate::event::Side;
use crate::frame::ErrorCode;
use crate::lab::play::{IllegalBlock, ResponseStatus, Run, StepResult};
use crate::lab::scenario::{Expectation, Reaction, ReactionPattern, Scenario};

pub(super) struct Symptom {
    check: StepResult,
    /// Our side.
    role: Side,
    /// The rules that the input itself breaks. A smaller one may break no others.
    broken_rules: BTreeSet<&'static str>,
    /// An undecodable block is what the failure is about, so a smaller input has to keep it.
    undecodable: Option<IllegalBlock>,
    /// The same fields pass in a plain encoding. That has to stay so.
    pub(super) needs_encoding: bool,
}

/// If the target has reacted to an undecodable block, makes the scenario expect the only right
/// reaction. Says whether it changed the scenario.
pub(super) fn expect_refusal(scenario: &mut Scenario, run: &Run) -> bool {
    let Some(block) = run.illegal_blocks.iter().find(|block| block.is_fatal) else { return false };
    let refusal = Expectation::from(ReactionPattern::ConnectionError);
    let later = || run.checks.iter().filter(|check| check.step >= block.step);
    let answered = later().find(|check| check.stream == block.stream && check.answer().is_some());
    let refused = run.checks.last().filter(|check| refusal.allows(check.got));
    let (check, step) = match (answered, refused, later().next_back()) {
        (.., Some(last)) if scenario.role == Side::Upstream => (last, scenario.steps.len()),
        (Some(check), ..) => (check, check.step),
        (_, Some(check), _) => (check, block.step),
        _ => return false,
    };
    if check.expected.any(ReactionPattern::is_about_connection) {
        return false;
    }
    scenario.steps.truncate(step);
    scenario.steps[step - 1].expect = refusal;
    true
}

impl Symptom {
    /// The most serious failure in a run, and its check. With `keeps_refusal`, the right refusal of
    /// an undecodable block counts too: then the input's sender is at fault.
    pub(super) fn find(run: &Run, role: Side, keeps_refusal: bool) -> Option<(Self, &StepResult)> {
        let unmet = run.checks.iter().filter(|check| !check.is_met());
        let refusal = run.checks.last().filter(|check| keeps_refusal && check.is_met());
        let check = refusal.or(unmet.min_by_key(|check| rank(check)))?;
        let symptom = Self {
            check: check.clone(),
            role,
            broken_rules: run.illegal_blocks.iter().map(|block| block.code).collect(),
            undecodable: run.illegal_blocks.iter().find(|block| block.is_fatal).cloned(),
            needs_encoding: false,
        };
        Some((symptom, check))
    }

    /// Expects `served` in place of a certain status.
    pub(super) fn relax_status(&mut self) {
        if self.check.expected.is_one_status() {
            self.check.expected = ReactionPattern::Served.into();
        }
    }

    pub(super) fn answer(&self) -> Option<ResponseStatus> {
        self.check.answer()
    }

    /// The check that shows the symptom in another run.
    pub(super) fn find_in<'a>(&self, run: &'a Run) -> Option<&'a StepResult> {
        let blames_block = |check: &StepResult, wanted: &IllegalBlock| {
            let is_any_stream = check.got.is_final() || self.role == Side::Upstream;
            let mut blocks = run.illegal_blocks.iter();
            blocks.any(|it| it.code == wanted.code && (is_any_stream || it.stream == check.stream))
        };
        if !run.illegal_blocks.iter().all(|block| self.broken_rules.contains(block.code)) {
            return None;
        }
        run.checks.iter().find(|check| {
            self.is_shown_by(check)
                && self.undecodable.as_ref().is_none_or(|it| blames_block(check, it))
        })
    }

    /// Whether a run went to its end without the symptom, and with every status that it expects.
    pub(super) fn is_absent_from(&self, run: &Run) -> bool {
        let is_bad = |check: &StepResult| {
            let has_to_be_met = check.got.is_final() || check.expected.is_one_status();
            self.is_shown_by(check) || has_to_be_met && !check.is_met()
        };
        run.skip_reason.is_none() && !run.checks.iter().any(is_bad)
    }

    fn is_shown_by(&self, check: &StepResult) -> bool {
        let own = &self.check;
        // Which step first notices the end of a connection depends on timing.
        check.has_outcome_of(own)
            && check.is_met() == own.is_met()
            && (own.got.is_final() || check.expected == own.expected)
    }

    fn peer(&self) -> &'static str {
        if self.role == Side::Client { "server" } else { "client" }
    }

    pub(super) fn warning(&self) -> Option<String> {
        let block = self.undecodable.as_ref().filter(|_| self.check.is_met())?;
        Some(format!(
            "the sender is at fault: one of its blocks is illegal ({}), so the {} is right to end \
             the connection",
            block.code,
            self.peer()
        ))
    }

    /// A sentence for a bug report.
    pub(super) fn describe(&self) -> String {
        let input = match &self.undecodable {
            Some(block) => format!("One block is illegal ({})", block.code),
            None if self.broken_rules.is_empty() => "Every block is legal".to_owned(),
            None => "Every block can be decoded".to_owned(),
        };
        let hint = if self.check.got == Reaction::WrongField { ", which --echo shows" } else { "" };
        format!("{input}. The {}'s answer: {}{hint}.", self.peer(), self.outcome())
    }

    fn outcome(&self) -> String {
        self.answer().map_or(self.check.got.to_string(), |answer| answer.to_string())
    }
}

impl fmt::Display for Symptom {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "expected {}, got {}", self.check.expected, self.outcome())?;
        self.undecodable
            .iter()
            .try_for_each(|it| write!(f, ", for a block in which {}", it.message))
    }
}

/// Lower is more serious. The mild ones are often only side effects.
fn rank(check: &StepResult) -> u8 {
    match check.got {
        Reaction::Status(_) if check.expected == ReactionPattern::ConnectionError.into() => 0,
        Reaction::GoAway(ErrorCode::NO_ERROR) | Reaction::Reset(ErrorCode::REFUSED_STREAM) => 6,
        Reaction::Violation(_) | Reaction::GoAway(_) | Reaction::Close | Reaction::Exit(_) => 1,
        Reaction::Reset(_) => 2,
        Reaction::Status(_) if check.answer().is_some_and(ResponseStatus::is_served) => 4,
        Reaction::Silence => 5,
        _ => 3,
    }
}
