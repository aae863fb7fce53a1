//! Makes a failing scenario small, while it fails in the same way and breaks no new rule.

mod edits;
mod normalize;
mod search;
mod secrets;
mod symptom;

use tokio::time::Instant;

use self::search::Search;
pub(crate) use self::search::ShrinkProgress;
use self::symptom::Symptom;
use super::Url;
use super::input::LoadedScenario;
use super::play::{ResponseStatus, Run, SkipReason};
use super::scenario::{MAX_BYTES, Scenario, plain_encoding};
use super::target::{PlayError, TestTarget, Unhealthy, check_health, play_input};
use crate::event::Side;
use crate::message::Secrets;

#[derive(Debug, thiserror::Error)]
pub(crate) enum ShrinkError {
    #[error(transparent)]
    Play(#[from] PlayError),
    #[error("the input does not fail against this target, so there is nothing to shrink")]
    NoFailure,
    #[error("the input failed once ({0}), but that did not repeat, so there is nothing to shrink")]
    NotRepeated(String),
    #[error("the input failed ({0}), but {1}, so the input is not the cause; check the target")]
    Unhealthy(String, Unhealthy),
    #[error("the input does not suit this target: {0}")]
    Unsuited(SkipReason),
    #[error("the input's blocks decode to over {} MiB", MAX_BYTES >> 20)]
    TooLarge,
}

pub(crate) struct Shrunk {
    pub(crate) scenario: Scenario,
    pub(crate) warnings: Vec<String>,
    pub(crate) attempts: u32,
}

pub(crate) struct ShrinkOptions {
    /// The most scenarios to play in all; at least 2.
    pub(crate) max_attempts: u32,
    pub(crate) deadline: Option<Instant>,
    /// `None` keeps secrets and bodies.
    pub(crate) secrets: Option<Secrets>,
}

pub(crate) async fn shrink(
    input: LoadedScenario,
    options: ShrinkOptions,
    target: &mut impl TestTarget,
    progress: &mut dyn FnMut(ShrinkProgress<'_>),
) -> Result<Shrunk, ShrinkError> {
    let is_recorded = input.is_recorded;
    let mut target = Counted { target, attempts: 0 };
    let mut original = normalize::prepare(input);
    let mut run = play_input(&mut target, &mut original).await?;
    let is_rewritten = symptom::expect_refusal(&mut original, &run);
    if is_rewritten {
        run = target.play(&original).await?;
    }
    let (mut symptom, failure) = Symptom::find(&run, original.role, is_rewritten)
        .ok_or(run.skip_reason.map_or(ShrinkError::NoFailure, ShrinkError::Unsuited))?;
    if is_recorded {
        let is_other_status = failure.answer().is_some_and(ResponseStatus::is_served);
        normalize::relax_statuses(&mut original, is_other_status.then_some(failure.step));
        if !is_other_status {
            symptom.relax_status();
        }
    }
    let best = normalize::as_fields(original, &run, target.url()).ok_or(ShrinkError::TooLarge)?;
    progress(ShrinkProgress::Stage("failure", &symptom.to_string()));

    let mut lost = None;
    if target.attempts + CONFIRMING_ATTEMPTS < options.max_attempts {
        match confirm(&mut target, &best, &mut symptom).await {
            Err(ShrinkError::Play(error)) => lost = Some(error),
            confirmed => confirmed?,
        }
    }
    let mut search = Search {
        attempts: target.attempts,
        target: target.target,
        progress,
        symptom,
        best,
        failing_stream: failure.stream,
        // The last attempt is kept for the secrets.
        budget: options.max_attempts - 1,
        deadline: options.deadline,
        lost,
    };
    search.minimize(options.secrets.as_ref()).await;

    let mut warnings = Vec::from_iter(search.symptom.warning());
    if let Some(error) = &search.lost {
        warnings.push(format!("stopped early, because the target went away: {error}"));
    } else if search.is_spent() {
        warnings.push("stopped at --max-attempts; the scenario may shrink further".to_owned());
    }
    search.budget += 1;
    if let Some(secrets) = &options.secrets {
        warnings.extend(search.hide_secrets(secrets).await);
    }
    let Search { mut best, symptom, attempts, .. } = search;
    best.about = Some(symptom.describe());
    Ok(Shrunk { scenario: best, warnings, attempts })
}

/// The most that [`confirm`] makes.
const CONFIRMING_ATTEMPTS: u32 = 6;

/// Checks that the failure repeats and that the target still works, and finds out whether the
/// encoding is the cause.
async fn confirm(
    target: &mut impl TestTarget,
    scenario: &Scenario,
    symptom: &mut Symptom,
) -> Result<(), ShrinkError> {
    for _ in 0..2 {
        if symptom.find_in(&target.play(scenario).await?).is_none() {
            return Err(ShrinkError::NotRepeated(symptom.to_string()));
        }
    }
    if let Some(control) = plain_encoding(scenario, target.url()) {
        symptom.needs_encoding = symptom.is_absent_from(&target.play(&control).await?);
    }
    // A control that passes has shown that the target works.
    if !symptom.needs_encoding {
        let health = check_health(target, symptom.answer()).await;
        health.map_err(|cause| ShrinkError::Unhealthy(symptom.to_string(), cause))?;
    }
    Ok(())
}

/// Counts the attempts that are made before the search.
struct Counted<'a, T> {
    target: &'a mut T,
    attempts: u32,
}

impl<T: TestTarget> TestTarget for Counted<'_, T> {
    fn role(&self) -> Side {
        self.target.role()
    }

    fn url(&self) -> &Url {
        self.target.url()
    }

    async fn play(&mut self, scenario: &Scenario) -> Result<Run, PlayError> {
        self.attempts += 1;
        self.target.play(scenario).await
    }
}
