//! Choosing the exchanges that the log, `decode` and `view` show.
//!
//! A [`Filter`] says which. A [`Selector`] applies it to events, and holds those of an exchange
//! until it is known whether the exchange is wanted.

mod held;
mod selector;
mod time_range;

use std::sync::Arc;
use std::time::Duration;

pub(crate) use selector::{Selector, Traffic};
pub(crate) use time_range::{Moment, TimeRange};

use crate::policy::ExchangeCondition;

/// An exchange must pass every part. The default lets all through.
#[derive(Clone, Debug, Default)]
pub(crate) struct Filter {
    pub(crate) condition: Option<Arc<ExchangeCondition>>,
    /// The share to keep, from 0 to 1.
    pub(crate) sample: Option<f64>,
    /// Empty for all.
    pub(crate) streams: Vec<u32>,
    /// When the exchange must start.
    pub(crate) range: TimeRange,
}

impl Filter {
    pub(crate) fn keeps_all(&self) -> bool {
        self.condition.is_none()
            && self.sample.is_none_or(|share| share >= 1.0)
            && self.streams.is_empty()
            && self.range.is_unbounded()
    }

    /// The longest time that an exchange may have to last to be wanted.
    pub(crate) fn longest_wait(&self) -> Duration {
        self.condition.as_ref().map_or(Duration::ZERO, |condition| condition.longest_wait())
    }

    /// The same key gives the same answer in every process, so that proxies keep the same traces.
    /// A smaller sample is part of a larger one.
    fn samples(&self, key: impl FnOnce() -> u64) -> bool {
        // Keys are often consecutive numbers, so they are hashed.
        let hash = || siphasher::sip::SipHasher13::new().hash(&key().to_be_bytes());
        self.sample.is_none_or(|share| share >= 1.0 || (hash() as f64) < share * u64::MAX as f64)
    }
}
