//! `--since` and `--until`.

use std::str::FromStr;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

const DAY: u64 = 24 * 60 * 60;

/// Both ends are included.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct TimeRange {
    pub(crate) since: Option<Moment>,
    pub(crate) until: Option<Moment>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Moment {
    Absolute(SystemTime),
    /// In UTC, on the day that puts it nearest to the first event.
    TimeOfDay(Duration),
    AfterStart(Duration),
}

#[derive(Debug, thiserror::Error)]
#[error(
    "expected a time in UTC, such as 2026-01-31T10:00:00Z or 10:00:00.250, or how long after the \
     first connection, such as 1.5s"
)]
pub(crate) struct MomentError;

impl TimeRange {
    pub(crate) fn is_unbounded(&self) -> bool {
        self.since.is_none() && self.until.is_none()
    }

    /// `start` is the time of the first event.
    pub(super) fn contains(&self, time: SystemTime, start: SystemTime) -> bool {
        // Times are shown to the microsecond, and one that is copied from the output must match.
        let nanos = time.duration_since(UNIX_EPOCH).map_or(0, |since| since.subsec_nanos() % 1000);
        let shown = time - Duration::from_nanos(nanos.into());
        self.since.is_none_or(|since| since.resolve(start).is_some_and(|since| since <= time))
            && self.until.and_then(|until| until.resolve(start)).is_none_or(|until| shown <= until)
    }
}

impl Moment {
    /// `None` if it is later than any time.
    fn resolve(self, start: SystemTime) -> Option<SystemTime> {
        match self {
            Self::Absolute(time) => Some(time),
            Self::AfterStart(offset) => start.checked_add(offset),
            Self::TimeOfDay(time) => {
                let start = start.duration_since(UNIX_EPOCH).unwrap_or_default().as_secs();
                let day = (start + DAY / 2).saturating_sub(time.as_secs()) / DAY;
                UNIX_EPOCH.checked_add(Duration::from_secs(day * DAY) + time)
            }
        }
    }
}

impl FromStr for Moment {
    type Err = MomentError;

    fn from_str(text: &str) -> Result<Self, MomentError> {
        let text = text.trim();
        let seconds = if text.matches(':').count() == 1 { ":00" } else { "" };
        let time_of_day =
            humantime::parse_rfc3339_weak(&format!("1970-01-01T{text}{seconds}")).ok();
        let time_of_day = time_of_day.and_then(|time| time.duration_since(UNIX_EPOCH).ok());
        let offset = match text.parse() {
            Ok(seconds) => Duration::try_from_secs_f64(seconds).ok(),
            Err(_) => humantime::parse_duration(text).ok(),
        };
        (humantime::parse_rfc3339_weak(text).ok().map(Self::Absolute))
            .or(time_of_day.map(Self::TimeOfDay))
            .or(offset.map(Self::AfterStart))
            .ok_or(MomentError)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_form_names_the_same_moment_across_midnight() {
        let time = |text| humantime::parse_rfc3339(text).unwrap();
        for text in
            ["2026-02-01T00:00:00.5Z", "2026-02-01 00:00:00.5", "00:00:00.500", "1.5s", "1.5"]
        {
            let resolved = text.parse::<Moment>().unwrap().resolve(time("2026-01-31T23:59:59Z"));
            assert_eq!(resolved, Some(time("2026-02-01T00:00:00.5Z")), "{text}");
        }
        assert!("yesterday".parse::<Moment>().is_err());
    }
}
