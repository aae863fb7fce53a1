//! `h2tap replay`: plays an input, and confirms each difference before it is reported.

use super::play::{Run, StepResult};
use super::probe::ProbeResult;
use super::scenario::{Scenario, plain_encoding};
use super::target::{PlayError, TestTarget, Unhealthy, check_health, play_input};

/// How many more times a difference has to show.
const REPEATS: usize = 2;

pub(crate) struct Replay {
    /// The first run. A check that did not repeat says so in its `detail`.
    pub(crate) run: Run,
    /// One for each of its checks.
    pub(crate) results: Vec<ProbeResult>,
    /// Why the differences could not be confirmed, if the target has stopped working.
    pub(crate) unhealthy: Option<Unhealthy>,
}

pub(crate) async fn replay(
    target: &mut impl TestTarget,
    scenario: &mut Scenario,
    confirms: bool,
) -> Result<Replay, PlayError> {
    let run = play_input(target, scenario).await?;
    let result = |check: &StepResult| match check.is_met() {
        true => ProbeResult::Pass,
        false if scenario.skip_if.allows(check.got) => ProbeResult::Skip,
        false => ProbeResult::Fail,
    };
    let results = run.checks.iter().map(result).collect();
    let mut replay = Replay { run, results, unhealthy: None };
    let Some(failure) = replay.first_failure().filter(|_| confirms) else { return Ok(replay) };

    if let Err(cause) = check_health(target, failure.answer()).await
        && !passes_in_plain_encoding(target, scenario).await
    {
        replay.skip_failures("not confirmed", |_| true);
        return Ok(Replay { unhealthy: Some(cause), ..replay });
    }
    for _ in 0..REPEATS {
        if replay.first_failure().is_some() {
            let again = target.play(scenario).await?;
            let unmet: Vec<&StepResult> =
                again.checks.iter().filter(|check| !check.is_met()).collect();
            replay.skip_failures("it did not repeat", |check| {
                !unmet.iter().any(|other| check.is_repeated_by(other))
            });
        }
    }
    Ok(replay)
}

impl Replay {
    pub(crate) fn checks(&self) -> impl Iterator<Item = (&StepResult, ProbeResult)> {
        self.run.checks.iter().zip(self.results.iter().copied())
    }

    pub(crate) fn first_failure(&self) -> Option<&StepResult> {
        self.checks().find(|(_, result)| *result == ProbeResult::Fail).map(|(check, _)| check)
    }

    fn skip_failures(&mut self, reason: &str, is_unconfirmed: impl Fn(&StepResult) -> bool) {
        for (check, result) in self.run.checks.iter_mut().zip(&mut self.results) {
            if *result == ProbeResult::Fail && is_unconfirmed(check) {
                *result = ProbeResult::Skip;
                let separator = if check.detail.is_empty() { "" } else { "; " };
                check.detail = format!("{}{separator}{reason}", check.detail);
            }
        }
    }
}

/// A client that wants a certain body fails on a plain response, but passes this.
async fn passes_in_plain_encoding(target: &mut impl TestTarget, scenario: &Scenario) -> bool {
    let Some(control) = plain_encoding(scenario, target.url()) else { return false };
    target.play(&control).await.is_ok_and(|run| run.is_clean())
}
