//! Runs probes against a target, and confirms each failure before it is reported.

use std::time::Duration;

use tokio::time::Instant;

use super::builder::{Comparison, ProbeContext, ProbePlan};
use super::catalogue::probes;
use super::definition::Probe;
use super::report::{ProbeReport, ProbeResult, judge};
use crate::event::Side;
use crate::event::text::count;
use crate::frame::ErrorCode;
use crate::lab::input::LoadedScenario;
use crate::lab::play::{ResponseStatus, Run, StepResult};
use crate::lab::scenario::{Reaction, ReactionPattern, Scenario, plain_encoding, plain_encodings};
use crate::lab::shrink::{self, shrink};
use crate::lab::target::{PlayError, TestTarget, Unhealthy, check_health, plain_exchange};

/// Statuses that are about load or size, and never show a decoding bug.
const LIMIT_STATUSES: [u16; 6] = [408, 413, 414, 429, 431, 503];

/// How often a probe is tried again if the server has closed the stream before its trailers.
const RACE_RETRIES: usize = 24;

const SHRINK_ATTEMPTS: u32 = 500;

/// How many generated sequences to run.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Series {
    /// The first sequence's seed. Each further one has the next number.
    pub(crate) seed: u64,
    pub(crate) count: u64,
    /// How long the series may take. The time for shrinking a failure is a multiple of it.
    pub(crate) time_limit: Option<Duration>,
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum ProbeError {
    #[error(transparent)]
    Play(#[from] PlayError),
    #[error("{target} does not answer a plain HTTP/2 request: got {got}. {advice}")]
    NoPlainAnswer { target: String, got: String, advice: &'static str },
    #[error("the --client command has to exit with 0 on a plain 200 response, but we got {0}")]
    NoPlainSuccess(String),
    #[error(
        "`{id}` got {got}, but {cause}, so the result cannot be confirmed. If that probe crashed the \
         target, restart it and use --only {id}"
    )]
    Unhealthy { id: String, got: String, cause: Unhealthy },
}

pub(crate) struct Runner<T> {
    target: T,
    context: ProbeContext,
    /// A server's answer to a plain request.
    usual: Option<ResponseStatus>,
    /// Whether a client accepts a 1xx response, once that is known.
    accepts_informational: Option<bool>,
    confirmed_failures: usize,
}

impl<T: TestTarget> Runner<T> {
    /// Starts with a plain exchange. If that does not work, no other result would mean anything.
    pub(crate) async fn start(mut target: T) -> Result<Self, ProbeError> {
        let mut context = ProbeContext::new(target.role(), target.url().clone());
        let plain = plain_exchange(context.role, Vec::new());
        let mut run = target.play(&plain).await?;
        // The static table may be what is broken, or the first answer may be a temporary error.
        let is_served = |run: &Run| {
            run.is_clean()
                && run.checks.iter().filter_map(StepResult::answer).all(|it| it.is_served())
        };
        if !is_served(&run)
            && run.checks.iter().all(|check| check.got != Reaction::Silence)
            && let Some(spelled_out) = plain_encoding(&plain, &context.url)
        {
            let second = target.play(&spelled_out).await?;
            if is_served(&second) || !run.is_clean() && second.is_clean() {
                run = second;
            }
        }
        if let Some(check) = run.first_unmet() {
            return Err(no_plain_exchange(&context, check));
        }
        context.table_size_limit = run.table_size_limit;
        let usual = run.checks.last().and_then(StepResult::answer);
        Ok(Self { target, context, usual, accepts_informational: None, confirmed_failures: 0 })
    }

    /// `None` if the probe is not for this kind of target.
    pub(crate) async fn probe(
        &mut self,
        probe: &Probe,
        series: Series,
    ) -> Result<Option<ProbeReport>, ProbeError> {
        let Some(plan) = probe.plan(&self.context, series.seed) else { return Ok(None) };
        let is_informational = plan.scenario.blocks().any(|block| block.is_informational());
        if is_informational && probe.id != INFORMATIONAL && !self.accepts_informational().await? {
            let got = format!("a client that fails `{INFORMATIONAL}`");
            return Ok(Some(ProbeReport::skipped(
                &plan.scenario,
                "support for 1xx responses",
                got,
            )));
        }
        Ok(Some(match probe.is_generated() {
            true => self.series(probe, &plan.scenario, series).await?,
            false => self.confirmed(&plan).await?,
        }))
    }

    /// Runs a scenario of the user's.
    pub(crate) async fn scenario(&mut self, scenario: Scenario) -> Result<ProbeReport, ProbeError> {
        self.confirmed(&ProbePlan { scenario, comparison: Comparison::OnOtherStatus }).await
    }

    async fn accepts_informational(&mut self) -> Result<bool, ProbeError> {
        if self.accepts_informational.is_none() {
            let probe = probes().find(|probe| probe.id == INFORMATIONAL);
            let scenario = probe.and_then(|probe| probe.scenario(&self.context, 0));
            let run = self.target.play(&scenario.expect("it is a probe for clients")).await?;
            self.accepts_informational = Some(run.is_clean());
        }
        Ok(self.accepts_informational == Some(true))
    }

    /// Runs generated sequences until one fails, and shrinks that one.
    async fn series(
        &mut self,
        probe: &Probe,
        first: &Scenario,
        series: Series,
    ) -> Result<ProbeReport, ProbeError> {
        let (start, mut passed, mut skipped) = (Instant::now(), 0, 0);
        let mut summary = ProbeReport::skipped(first, "a sequence", "--sequences 0".into());
        for seed in (0..series.count).map(|number| series.seed.wrapping_add(number)) {
            if series.time_limit.is_some_and(|limit| start.elapsed() > limit) {
                break;
            }
            let Some(plan) = probe.plan(&self.context, seed) else { break };
            let mut report = self.confirmed(&plan).await?;
            match report.result {
                ProbeResult::Pass => passed += 1,
                ProbeResult::Skip => skipped += 1,
                ProbeResult::Fail => {
                    let small = self.shrunk(plan.scenario, series.time_limit).await;
                    report.reproduction = Some((seed, small));
                    return Ok(report.with_note(&format!("seed {seed}")));
                }
            }
            if report.result == ProbeResult::Pass || passed == 0 {
                summary = report;
            }
        }
        let passed = count(passed, "sequence");
        Ok(summary.with_note(&format!(
            "{passed} passed and {skipped} skipped, from seed {}",
            series.seed
        )))
    }

    /// If shrinking fails, the scenario stays whole.
    async fn shrunk(&mut self, mut scenario: Scenario, time_limit: Option<Duration>) -> Scenario {
        if let Some(usual) = self.usual {
            let is_grpc_call = self.context.url.is_grpc && usual.is_served();
            let expect = if is_grpc_call {
                ReactionPattern::Served
            } else {
                ReactionPattern::Status(usual.status)
            };
            scenario.steps.iter_mut().for_each(|step| step.expect = expect.into());
        }
        let input = LoadedScenario { scenario: scenario.clone(), is_recorded: false };
        // Each attempt on a client starts a process.
        let factor = if self.context.role == Side::Upstream { 15 } else { 2 };
        let deadline = time_limit.map(|limit| Instant::now() + limit * factor);
        let options =
            shrink::ShrinkOptions { max_attempts: SHRINK_ATTEMPTS, deadline, secrets: None };
        let shrunk = shrink(input, options, &mut self.target, &mut |_| {}).await;
        shrunk.map_or(scenario, |shrunk| shrunk.scenario)
    }

    /// A failure stands only if a plain exchange still works, and the failure repeats every time.
    async fn confirmed(&mut self, plan: &ProbePlan) -> Result<ProbeReport, ProbeError> {
        let report = self.trial(plan).await?;
        let (ProbeResult::Fail, Some(failure)) = (report.result, &report.check) else {
            return Ok(report);
        };
        // An error status does not count as unhealthy if it is the server's usual answer.
        let unusual = failure.answer().filter(|&answer| Some(answer) != self.usual);
        if let Err(cause) = check_health(&mut self.target, unusual).await {
            return Err(ProbeError::Unhealthy { id: report.id, got: report.got, cause });
        }
        let repeats = match (self.confirmed_failures, failure.got) {
            (3.., _) => 1,
            (_, Reaction::Silence) => 2,
            _ => 5,
        };
        for _ in 0..repeats {
            let again = self.trial(plan).await?;
            let step = again.check.as_ref().map(|check| check.step);
            if again.result != ProbeResult::Fail || step != Some(failure.step) {
                tracing::warn!(probe = %report.id, got = %report.got, "a failure did not repeat");
                return Ok(match again.result {
                    ProbeResult::Fail => skip(again, "it fails at a different step each time"),
                    _ => again,
                });
            }
        }
        self.confirmed_failures += 1;
        Ok(report)
    }

    /// Plays a probe once, with its controls if they are needed.
    async fn trial(&mut self, plan: &ProbePlan) -> Result<ProbeReport, PlayError> {
        let ProbePlan { scenario, comparison } = plan;
        let has_lost_race = |check: &StepResult| {
            matches!(comparison, Comparison::AfterRace)
                && !check.is_met()
                && scenario.skip_if.allows(check.got)
        };
        let mut run = self.target.play(scenario).await?;
        for _ in 0..RACE_RETRIES {
            if run.checks.iter().any(has_lost_race) {
                run = self.target.play(scenario).await?;
            }
        }
        if matches!(comparison, Comparison::Always) {
            return self.compare(scenario, &run).await;
        }
        let (report, usual) = (ProbeReport::new(scenario, &run, self.usual), self.usual);
        let has_other_status = |check: &StepResult| {
            check.expected.any(|it| it == ReactionPattern::Response)
                && check.answer().is_some_and(|it| Some(it) != usual)
        };
        let is_suspect = |check: &&StepResult| {
            has_other_status(check)
                || has_lost_race(check)
                || judge(check, scenario, usual) == ProbeResult::Fail
        };
        let Some(suspect) = run.checks.iter().find(is_suspect) else { return Ok(report) };
        let may_be_excused =
            matches!(comparison, Comparison::OnFailure | Comparison::OnFailureWith(_));
        let needs_control = may_be_excused || has_other_status(suspect) || has_lost_race(suspect);
        if !needs_control || is_limit(suspect) || suspect.expected.any(ReactionPattern::is_error) {
            return Ok(report);
        }

        let controls = match comparison {
            Comparison::OnFailureWith(control) => vec![Scenario::clone(control)],
            _ => plain_encodings(&up_to(scenario, suspect.step), &self.context.url),
        };
        for control in controls {
            let run = self.target.play(&control).await?;
            if run.is_clean() && !run.checks.iter().any(has_other_status) {
                let failure = ProbeReport::of_check(scenario, ProbeResult::Fail, suspect);
                return Ok(match usual.filter(|_| suspect.is_met()) {
                    Some(usual) => failure.with_note(&format!("{usual} in a plain encoding")),
                    None => failure,
                });
            }
        }
        Ok(match report.result {
            ProbeResult::Fail if may_be_excused => skip(report, ALSO_IN_CONTROL),
            _ => report,
        })
    }

    /// Compares each outcome with that of the same fields in a plain encoding.
    async fn compare(&mut self, scenario: &Scenario, run: &Run) -> Result<ProbeReport, PlayError> {
        let report = ProbeReport::new(scenario, run, None);
        let control = plain_encoding(scenario, &self.context.url);
        let Some(control) = control.filter(|_| report.result != ProbeResult::Skip) else {
            return Ok(report);
        };
        let control = self.target.play(&control).await?;
        for (check, plain) in run.checks.iter().zip(&control.checks) {
            let is_good =
                plain.got == Reaction::Accepted || plain.answer().is_some_and(|it| it.is_served());
            // A peer may refuse a malformed message in any way, but it has to decode it.
            let is_undecoded = check.got == Reaction::GoAway(ErrorCode::COMPRESSION_ERROR);
            if (is_good || is_undecoded) && !check.is_repeated_by(plain) && !is_limit(check) {
                let note = format!("{} in a plain encoding", plain.describe_outcome());
                return Ok(
                    ProbeReport::of_check(scenario, ProbeResult::Fail, check).with_note(&note)
                );
            }
        }
        Ok(match run.first_unmet() {
            // Both encodings were refused. If the connection went on, nothing was left untested.
            Some(check) if !check.got.is_final() => {
                ProbeReport::of_check(scenario, ProbeResult::Pass, check)
                    .with_note("as in a plain encoding")
            }
            Some(_) => skip(report, ALSO_IN_CONTROL),
            None => report,
        })
    }
}

const INFORMATIONAL: &str = "informational-response";
const ALSO_IN_CONTROL: &str = "the same fields are refused in a plain encoding";

fn skip(mut report: ProbeReport, reason: &str) -> ProbeReport {
    report.result = ProbeResult::Skip;
    report.with_note(reason)
}

fn is_limit(check: &StepResult) -> bool {
    check.answer().is_some_and(|answer| LIMIT_STATUSES.contains(&answer.status))
}

fn up_to(scenario: &Scenario, step: usize) -> Scenario {
    Scenario { steps: scenario.steps[..step].to_vec(), ..scenario.clone() }
}

fn no_plain_exchange(context: &ProbeContext, check: &StepResult) -> ProbeError {
    let got = check.describe_outcome();
    let advice = match check.got {
        _ if context.role == Side::Upstream => return ProbeError::NoPlainSuccess(got),
        Reaction::Reset(_) if !context.url.is_grpc => {
            "Probes send GET; for a gRPC server, give --grpc"
        }
        _ => "Check that it speaks HTTP/2, and whether it needs http:// or https://",
    };
    ProbeError::NoPlainAnswer { target: context.url.target.to_string(), got, advice }
}
