//! Rate limits on frames that are cheap to send but costly to handle (RFC 9113 §10.5).

use std::time::{Duration, Instant};

use super::{Limit, Limits};

const MAX_CATCH_UP: u64 = 60;

#[derive(Clone, Copy, Debug)]
pub(super) enum Rate {
    Resets,
    Pings,
    Settings,
    EmptyFrames,
    LocalAnswers,
}

/// One side's counts in the current second.
#[derive(Debug, Default)]
pub(super) struct Rates {
    since: Option<Instant>,
    counts: [u32; 5],
    /// Seconds for which the side was not read. Their allowance is added to this second's.
    catch_up: u32,
}

impl Rates {
    pub(super) fn resume(&mut self, paused_for: Duration, now: Instant) {
        if let catch_up @ 1.. = paused_for.as_secs().min(MAX_CATCH_UP) as u32 {
            *self = Self { since: Some(now), counts: [0; 5], catch_up };
        }
    }

    pub(super) fn count(&mut self, rate: Rate, limits: &Limits, now: Instant) -> Result<(), Limit> {
        if self.since.is_none_or(|since| now.duration_since(since) >= Duration::from_secs(1)) {
            *self = Self { since: Some(now), ..Self::default() };
        }
        let (most, limit) = match rate {
            Rate::Resets => (limits.reset_rate, Limit::ResetRate),
            Rate::Pings => (limits.ping_rate, Limit::PingRate),
            Rate::Settings => (limits.settings_rate, Limit::SettingsRate),
            Rate::EmptyFrames => (limits.empty_frame_rate, Limit::EmptyFrameRate),
            Rate::LocalAnswers => (limits.local_answer_rate, Limit::LocalAnswerRate),
        };
        let count = &mut self.counts[rate as usize];
        *count = count.saturating_add(1);
        if *count > most.saturating_mul(1 + self.catch_up) { Err(limit) } else { Ok(()) }
    }
}
