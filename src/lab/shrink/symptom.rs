//! What it means to fail in the same way.

use std::collections::BTreeSet;
use std::fmt;

use crate::frame::ErrorCode;
use crate::lab::play::{Check, Flaw, Run};
use crate::lab::scenario::{Expectation, Outcome, Pattern, Scenario};

pub(super) struct Symptom {
    expected: Expectation,
    got: Outcome,
    /// The rules that the input itself breaks. A smaller one may break no others.
    flaws: BTreeSet<&'static str>,
    /// An undecodable block is what the failure is about, so a smaller input has to keep it.
    fatal_flaw: Option<Flaw>,
    /// The server ended the connection over that block, as it has to.
    is_senders_fault: bool,
}

impl Symptom {
    /// The gravest thing that went wrong in a scenario's run.
    ///
    /// If that is the answer to an undecodable block, the scenario is made to expect the right one.
    pub(super) fn find(scenario: &mut Scenario, run: &Run) -> Option<Self> {
        let fatal_flaw = run.flaws.iter().find(|flaw| flaw.is_fatal).cloned();
        let served = fatal_flaw.as_ref().and_then(|flaw| {
            let is_its_answer =
                |check: &&Check| check.stream == flaw.stream && check.step >= flaw.step;
            run.checks
                .iter()
                .find(is_its_answer)
                .filter(|check| matches!(check.got, Outcome::Status(_)))
        });
        let mut is_senders_fault = false;
        let (expected, got) = match served {
            Some(check) => {
                end_in_connection_error(scenario, check.step);
                (Pattern::ConnectionError.into(), check.got)
            }
            None => {
                let unmet = run.checks.iter().filter(|check| !check.is_met());
                let check = unmet.min_by_key(|check| rank(check.got))?;
                if let Some(flaw) = &fatal_flaw
                    && Expectation::from(Pattern::ConnectionError).admits(check.got)
                    && !check.expected.any(Pattern::is_about_connection)
                {
                    end_in_connection_error(scenario, flaw.step);
                    is_senders_fault = true;
                }
                (check.expected.clone(), check.got)
            }
        };
        let flaws = run.flaws.iter().map(|flaw| flaw.code).collect();
        Some(Self { expected, got, flaws, fatal_flaw, is_senders_fault })
    }

    pub(super) fn warning(&self) -> Option<String> {
        let flaw = self.fatal_flaw.as_ref().filter(|_| self.is_senders_fault)?;
        Some(format!(
            "the sender is at fault: one of its blocks is illegal ({}), so the server is right to \
             end the connection",
            flaw.code
        ))
    }

    pub(super) fn is_in(&self, run: &Run) -> bool {
        // When a connection ends, it is chance which step is the first to notice.
        let is_same = |check: &Check| {
            check.got == self.got
                && check.is_met() == self.is_senders_fault
                && (self.got.is_final() || check.expected == self.expected)
        };
        let has = |wanted: &Flaw| {
            run.flaws.iter().any(|flaw| {
                let is_blamed = |check: &Check| is_same(check) && check.stream == flaw.stream;
                flaw.code == wanted.code
                    && (self.got.is_final() || run.checks.iter().any(is_blamed))
            })
        };
        run.checks.iter().any(is_same)
            && run.flaws.iter().all(|flaw| self.flaws.contains(flaw.code))
            && self.fatal_flaw.as_ref().is_none_or(has)
    }

    /// A sentence for a bug report.
    pub(super) fn describe(&self) -> String {
        let input = match &self.fatal_flaw {
            Some(flaw) => format!("One block is illegal ({})", flaw.code),
            None if self.flaws.is_empty() => "Every block is legal".to_owned(),
            None => "Every block can be decoded".to_owned(),
        };
        format!("{input}. The server's answer: {}.", self.got)
    }
}

impl fmt::Display for Symptom {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "expected {}, got {}", self.expected, self.got)?;
        self.fatal_flaw
            .iter()
            .try_for_each(|flaw| write!(f, ", for a block in which {}", flaw.message))
    }
}

fn end_in_connection_error(scenario: &mut Scenario, step: usize) {
    scenario.steps.truncate(step);
    scenario.steps[step - 1].expect = Pattern::ConnectionError.into();
}

/// Lower is graver. The mild ones are often only side effects.
fn rank(outcome: Outcome) -> u8 {
    match outcome {
        Outcome::GoAway(ErrorCode::NO_ERROR) | Outcome::Reset(ErrorCode::REFUSED_STREAM) => 4,
        Outcome::Violation(_) | Outcome::GoAway(_) | Outcome::Close => 0,
        Outcome::Reset(_) => 1,
        Outcome::Silence => 3,
        _ => 2,
    }
}
