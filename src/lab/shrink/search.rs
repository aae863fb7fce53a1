//! The order in which edits are tried, and the search for those that keep the failure.

use std::collections::BTreeSet;

use tokio::time::Instant;

use super::edits::{self, Edit};
use super::symptom::Symptom;
use super::{normalize, secrets};
use crate::event::Side;
use crate::event::text::count;
use crate::frame::StreamId;
use crate::hpack::FIELD_OVERHEAD;
use crate::lab::play::Run;
use crate::lab::scenario::{Scenario, plain_encoding};
use crate::lab::target::{PlayError, TestTarget};
use crate::message::Secrets;

/// A stage ends after this many edits in a row have lost the failure. A bug at a high index needs
/// all of many entries, and to try each alone would use up the attempts.
const MAX_MISSES: u32 = 32;

/// A scenario with so few optional fields gains nothing from a smaller table.
const FEW_FIELDS: usize = 8;

pub(crate) enum ShrinkProgress<'a> {
    /// The number of attempts so far.
    Attempt(u32),
    /// A stage is over. This is its name, and what is left.
    Stage(&'a str, &'a str),
}

pub(super) struct Search<'a, T> {
    pub(super) target: &'a mut T,
    pub(super) progress: &'a mut dyn FnMut(ShrinkProgress<'_>),
    pub(super) symptom: Symptom,
    /// The smallest scenario that has shown the symptom, and the stream on which it did.
    pub(super) best: Scenario,
    pub(super) failing_stream: StreamId,
    pub(super) attempts: u32,
    pub(super) budget: u32,
    pub(super) deadline: Option<Instant>,
    /// Why the target can no longer be reached.
    pub(super) lost: Option<PlayError>,
}

impl<T: TestTarget> Search<'_, T> {
    /// Steps go first, because every later attempt is then cheaper.
    pub(super) async fn minimize(&mut self, secrets: Option<&Secrets>) {
        self.report("input");
        if self.best.role == Side::Client {
            self.attempt(normalize::one_at_a_time(&self.best)).await;
            let later = self.best.requests().into_iter().filter(|&it| it > self.failing_stream);
            self.attempt(edits::apply(&self.best, &later.map(Edit::Request).collect())).await;
        }
        self.reduce(edits::frames).await;
        // With only the references left that matter, the other entries can be moved or dropped.
        self.reduce(edits::references).await;
        self.reduce(edits::fields_outside_table).await;
        self.drop_oldest_messages().await;
        self.reduce_messages().await;
        self.report("requests");

        loop {
            self.reduce(edits::fields).await;
            self.reduce(edits::entries_with_their_room).await;
            if !self.reduce_messages().await {
                break;
            }
        }
        if self.reduce_table().await {
            self.reduce(edits::fields).await;
        }
        self.reduce(edits::frames).await;
        self.report("fields");

        self.reduce(edits::codings).await;
        self.shorten_values(secrets).await;
        self.attempt(normalize::renumbered(&self.best)).await;
        self.report("values");
    }

    /// Messages whose entries have long been evicted rarely matter. Bisection finds how many.
    async fn drop_oldest_messages(&mut self) {
        let (base, messages) = (self.best.clone(), edits::messages(&self.best));
        let (mut dropped, mut too_many) = (0, messages.len());
        while dropped + 1 < too_many {
            let count = dropped.midpoint(too_many);
            match self
                .attempt(edits::apply(&base, &messages[..count].iter().copied().collect()))
                .await
            {
                true => dropped = count,
                false => too_many = count,
            }
        }
    }

    /// Merges and drops requests, and says whether any went.
    async fn reduce_messages(&mut self) -> bool {
        let mut has_changed = self.reduce(edits::merges).await;
        // Without the dropped entries, a block may have room for more.
        while self.reduce(edits::messages).await {
            has_changed = true;
            self.reduce(edits::merges).await;
        }
        has_changed
    }

    /// Tries a smaller table for the same fields, and says whether that worked. It helps if the
    /// peer's table is filled by fields that should not be in it.
    async fn reduce_table(&mut self) -> bool {
        let base = self.best.clone();
        let Some(first) = edits::first_table_size(&base) else { return false };
        if edits::fields(&base).len() <= FEW_FIELDS {
            return false;
        }
        let (mut low, mut enough) = (0, first);
        // A few bytes would free no field.
        while enough - low > FIELD_OVERHEAD {
            let size = low.midpoint(enough);
            match self.attempt(edits::with_table_size(&base, size)).await {
                true => enough = size,
                false => low = size,
            }
        }
        enough < first
    }

    async fn shorten_values(&mut self, secrets: Option<&Secrets>) {
        // Another path may rightly get another status, and only a control could tell.
        let keeps_path = self.symptom.answer().is_some() && !self.symptom.needs_encoding;
        let values = |best: &Scenario| edits::values(best, secrets, keeps_path);
        self.reduce(|best| {
            values(best).into_iter().map(|(at, part)| Edit::Value(at, part)).collect()
        })
        .await;
        self.reduce(|best| edits::values_with_their_room(best, values(best))).await;
        for (at, part) in values(&self.best) {
            self.shorten(at, part).await;
        }
    }

    /// Makes as many of the edits as it can: all at once, then by halves, down to one at a time.
    /// Says whether it made any.
    async fn reduce(&mut self, list: impl FnOnce(&Scenario) -> Vec<Edit>) -> bool {
        let (mut edits, base, mut made) = (list(&self.best), self.best.clone(), BTreeSet::new());
        let (mut size, mut misses) = (edits.len(), 0);
        while size > 0 {
            let mut needed = Vec::new();
            for chunk in edits.chunks(size) {
                if self.is_spent() || misses == MAX_MISSES {
                    return !made.is_empty();
                }
                let with_chunk = made.iter().chain(chunk).copied().collect();
                if self.attempt(edits::apply(&base, &with_chunk)).await {
                    made.extend(chunk);
                    misses = 0;
                } else {
                    needed.extend(chunk);
                    misses += 1;
                }
            }
            edits = needed;
            size = if size == 1 { 0 } else { size.min(edits.len()).div_ceil(2) };
        }
        !made.is_empty()
    }

    /// Finds the shortest start of a value that keeps the failure, wherever that field occurs.
    async fn shorten(&mut self, at: usize, part: usize) {
        let base = self.best.clone();
        let Some(field) = edits::field_at(&base, at, part) else { return };
        let (mut low, mut enough) = (edits::shortest_len(field) + 1, field.value.len());
        // Often no byte can go, which one attempt shows.
        let mut len = enough.saturating_sub(1);
        while low < enough && !self.is_spent() {
            match self.attempt(edits::shortened(&base, field, len)).await {
                true => enough = len,
                false => low = len + 1,
            }
            len = low.midpoint(enough);
        }
    }

    /// Replaces secrets by filler, and returns warnings about that.
    pub(super) async fn hide_secrets(&mut self, secrets: &Secrets) -> Vec<String> {
        let (real, found) = (self.best.clone(), secrets::find(&self.best, secrets));
        let hidden = secrets::fill(&real, &found, secrets);
        let (mut warnings, was_spent) = (Vec::new(), self.is_spent());
        self.symptom.needs_encoding = false;
        if !self.attempt(hidden.clone()).await {
            let mut needed = BTreeSet::new();
            for secret in &found {
                if !self.attempt(secrets::fill(&real, &[*secret], secrets)).await {
                    needed.insert(secret.name(&real));
                }
            }
            if needed.is_empty() {
                needed.extend(found.iter().map(|secret| secret.name(&real)));
            }
            let needed = Vec::from_iter(needed).join(", ");
            warnings.push(match was_spent || self.lost.is_some() {
                true => format!("{needed} was replaced by filler, and the result was not tested"),
                false => format!(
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

    /// Keeps the candidate if it shows the symptom, for the same reason.
    async fn attempt(&mut self, candidate: Scenario) -> bool {
        if candidate == self.best {
            return true;
        }
        if candidate.steps.is_empty() {
            return false;
        }
        let Some(run) = self.play(&candidate).await else { return false };
        let Some(stream) = self.symptom.find_in(&run).map(|check| check.stream) else {
            return false;
        };
        // A block that has grown too large, or has lost a field, may be refused in the same way.
        if self.symptom.needs_encoding {
            let Some(control) = plain_encoding(&candidate, self.target.url()) else { return false };
            if !self.play(&control).await.is_some_and(|run| self.symptom.is_absent_from(&run)) {
                return false;
            }
        }
        (self.best, self.failing_stream) = (candidate, stream);
        true
    }

    async fn play(&mut self, scenario: &Scenario) -> Option<Run> {
        if self.is_spent() {
            return None;
        }
        self.attempts += 1;
        (self.progress)(ShrinkProgress::Attempt(self.attempts));
        self.target.play(scenario).await.map_err(|error| self.lost = Some(error)).ok()
    }

    pub(super) fn is_spent(&self) -> bool {
        self.attempts >= self.budget
            || self.lost.is_some()
            || self.deadline.is_some_and(|deadline| Instant::now() > deadline)
    }

    fn report(&mut self, stage: &str) {
        let fields = || self.best.blocks().flat_map(|block| block.fields());
        let bytes = count(fields().map(|field| field.value.len() as u64).sum(), "byte");
        let message = if self.best.role == Side::Client { "request" } else { "response" };
        let messages = count(self.best.requests().len() as u64, message);
        let left =
            format!("{messages}, {}, {bytes} of values", count(fields().count() as u64, "field"));
        (self.progress)(ShrinkProgress::Stage(stage, &left));
    }
}
