//! The time and the connection that a line of the log starts with.

use std::time::{SystemTime, UNIX_EPOCH};

const TIME_LEN: usize = "2000-01-01T00:00:00.000000Z".len();

/// When and on which connection an event happened, as far as that is known.
#[derive(Clone, Debug, Default)]
pub(crate) struct Stamp {
    pub(crate) conn: Option<u64>,
    /// RFC 3339 with microseconds.
    time: Option<[u8; TIME_LEN]>,
    system_time: Option<SystemTime>,
    second: u64,
}

impl Stamp {
    /// Formats the date only when the second changes.
    pub(crate) fn set_time(&mut self, time: SystemTime) {
        /// The end of the year 9999, the last that RFC 3339 can express.
        const LAST_SECOND: u64 = 253_402_300_799;

        self.system_time = Some(time);
        let Some(since) =
            time.duration_since(UNIX_EPOCH).ok().filter(|since| since.as_secs() <= LAST_SECOND)
        else {
            self.time = None;
            return;
        };
        if self.time.is_none() || self.second != since.as_secs() {
            self.second = since.as_secs();
            self.time =
                humantime::format_rfc3339_micros(time).to_string().as_bytes().try_into().ok();
        }
        let mut micros = since.subsec_micros();
        for digit in self.time.iter_mut().flatten().rev().skip(1).take(6) {
            *digit = b'0' + (micros % 10) as u8;
            micros /= 10;
        }
    }

    #[inline]
    pub(super) fn time(&self) -> Option<&[u8]> {
        self.time.as_ref().map(|time| &time[..])
    }

    pub(crate) fn system_time(&self) -> Option<SystemTime> {
        self.system_time
    }

    /// `HH:MM:SS.mmm`.
    pub(super) fn time_of_day(&self) -> Option<&[u8]> {
        self.time()?.get(11..23)
    }
}
