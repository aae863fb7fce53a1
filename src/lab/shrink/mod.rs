//! Making a failing scenario small, while it fails in the same way and gains no fault of its own.

mod edits;
mod secrets;
mod symptom;
mod tidy;

use std::collections::BTreeSet;

use self::edits::Edit;
use self::symptom::Symptom;
use super::Url;
use super::input::Input;
use super::play::{PlayError, Run, Unfit};
use super::scenario::{Item, MAX_BYTES, Scenario};
use crate::event::text::count;
use crate::message::Secrets;

#[derive(Debug, thiserror::Error)]
pub(crate) enum ShrinkError {
    #[error(transparent)]
    Play(#[from] PlayError),
    #[error("the input does not fail against this target, so there is nothing to shrink")]
    NoFailure,
    #[error("the input does not suit this target: {0}")]
    Unfit(Unfit),
    #[error("the input's blocks decode to over {} MiB", MAX_BYTES >> 20)]
    TooLarge,
}

/// What the shrinker needs of its surroundings.
pub(crate) trait Bench {
    /// Plays a scenario on a new connection.
    async fn play(&mut self, scenario: &Scenario) -> Result<Run, PlayError>;

    /// Says that a stage is over, and what is left.
    fn report(&mut self, stage: &str, left: &str);
}

pub(crate) struct Shrunk {
    pub(crate) scenario: Scenario,
    pub(crate) warnings: Vec<String>,
    pub(crate) attempts: u32,
}

pub(crate) struct Options {
    pub(crate) url: Url,
    /// Of connections in all; at least 2.
    pub(crate) max_attempts: u32,
    /// `None` keeps secrets and bodies.
    pub(crate) secrets: Option<Secrets>,
}

pub(crate) async fn shrink(
    input: Input,
    options: Options,
    bench: &mut impl Bench,
) -> Result<Shrunk, ShrinkError> {
    let mut original = tidy::prepare(input);
    let run = bench.play(&original).await?;
    let symptom = Symptom::find(&mut original, &run)
        .ok_or(run.unfit.map_or(ShrinkError::NoFailure, ShrinkError::Unfit))?;
    let best = tidy::as_fields(original, &run, options.url).ok_or(ShrinkError::TooLarge)?;
    bench.report("failure", &symptom.to_string());
    // The last attempt is kept for the secrets.
    let (secrets, budget) = (options.secrets, options.max_attempts - 1);
    let mut shrinker = Shrinker { bench, symptom, best, secrets, attempts: 1, budget, lost: None };
    shrinker.report("input");
    shrinker.minimise().await;

    let mut warnings = Vec::from_iter(shrinker.symptom.warning());
    if let Some(error) = &shrinker.lost {
        warnings.push(format!("stopped early, because the target went away: {error}"));
    } else if shrinker.is_spent() {
        warnings.push("stopped at --max-attempts; the scenario may shrink further".to_owned());
    }
    shrinker.budget += 1;
    warnings.extend(shrinker.hide_secrets().await);
    let Shrinker { mut best, symptom, attempts, .. } = shrinker;
    best.about = Some(symptom.describe());
    Ok(Shrunk { scenario: best, warnings, attempts })
}

struct Shrinker<'a, B> {
    bench: &'a mut B,
    symptom: Symptom,
    /// The smallest scenario that has shown the symptom.
    best: Scenario,
    secrets: Option<Secrets>,
    attempts: u32,
    budget: u32,
    lost: Option<PlayError>,
}

impl<B: Bench> Shrinker<'_, B> {
    async fn minimise(&mut self) {
        self.attempt(tidy::one_at_a_time(&self.best)).await;
        self.reduce(edits::requests(&self.best)).await;
        self.report("requests");
        // Without a field, the request that put it in the table may go too, and so on.
        loop {
            self.reduce(edits::frames(&self.best)).await;
            self.reduce(edits::fields(&self.best)).await;
            if !self.reduce(edits::requests(&self.best)).await {
                break;
            }
        }
        self.report("fields");
        self.reduce(edits::codings(&self.best)).await;
        for (name, value) in edits::values(&self.best, self.secrets.as_ref()) {
            self.shorten(&name, &value).await;
        }
        self.attempt(tidy::renumbered(&self.best)).await;
        self.report("values");
    }

    /// Makes as many of the edits as it can: all at once, then by halves, down to one at a time.
    /// Says whether it made any.
    async fn reduce(&mut self, mut edits: Vec<Edit>) -> bool {
        let (base, mut made) = (self.best.clone(), BTreeSet::new());
        let mut size = edits.len();
        while size > 0 && !self.is_spent() {
            let mut needed = Vec::new();
            for chunk in edits.chunks(size) {
                let with_chunk = || made.iter().chain(chunk).copied().collect();
                match !self.is_spent() && self.attempt(edits::apply(&base, &with_chunk())).await {
                    true => made.extend(chunk),
                    false => needed.extend(chunk),
                }
            }
            edits = needed;
            size = if size == 1 { 0 } else { size.min(edits.len()).div_ceil(2) };
        }
        !made.is_empty()
    }

    /// Finds the shortest start of a value that will do, wherever the field occurs.
    async fn shorten(&mut self, name: &[u8], value: &[u8]) {
        let base = self.best.clone();
        let (mut low, mut enough) = (usize::from(name == b":path"), value.len());
        let mut len = low;
        while low < enough && !self.is_spent() {
            match self.attempt(edits::shortened(&base, name, value, len)).await {
                true => enough = len,
                false => low = len + 1,
            }
            len = low.midpoint(enough);
        }
    }

    async fn hide_secrets(&mut self) -> Vec<String> {
        let Some(secrets) = self.secrets.take() else { return Vec::new() };
        let (real, found) = (self.best.clone(), secrets::find(&self.best, &secrets));
        let hidden = secrets::fill(&real, &found, &secrets);
        let mut warnings = Vec::new();
        if !self.attempt(hidden.clone()).await {
            let mut needed = BTreeSet::new();
            for secret in &found {
                if !self.attempt(secrets::fill(&real, &[*secret], &secrets)).await {
                    needed.insert(secret.name(&real));
                }
            }
            if needed.is_empty() {
                needed.extend(found.iter().map(|secret| secret.name(&real)));
            }
            let needed = Vec::from_iter(needed).join(", ");
            warnings.push(match self.lost {
                Some(_) => format!("filler stands for {needed}, and was not tried"),
                None => format!(
                    "the failure needs the real value of {needed}; the scenario has filler there, \
                     so it will not fail as written (--show-secrets keeps the values)"
                ),
            });
        }
        self.best = hidden;
        if secrets::has_unread_bytes(&self.best) {
            warnings.push("the `hex` parts could not be searched for secrets".to_owned());
        }
        warnings
    }

    /// Keeps the candidate if it shows the symptom.
    async fn attempt(&mut self, candidate: Scenario) -> bool {
        if candidate == self.best {
            return true;
        }
        if candidate.steps.is_empty() || self.is_spent() {
            return false;
        }
        self.attempts += 1;
        match self.bench.play(&candidate).await {
            Ok(run) if self.symptom.is_in(&run) => {
                self.best = candidate;
                return true;
            }
            Ok(_) => {}
            Err(error) => self.lost = Some(error),
        }
        false
    }

    fn is_spent(&self) -> bool {
        self.attempts >= self.budget || self.lost.is_some()
    }

    fn report(&mut self, stage: &str) {
        let blocks = self.best.steps.iter().filter_map(|step| step.block());
        let (mut fields, mut bytes) = (0, 0);
        for item in blocks.flat_map(|block| &block.items) {
            if let Item::Field(field) = item {
                fields += 1;
                bytes += field.value.len() as u64;
            }
        }
        let requests = count(self.best.requests().len() as u64, "request");
        let left =
            format!("{requests}, {}, {} of values", count(fields, "field"), count(bytes, "byte"));
        self.bench.report(stage, &left);
    }
}
