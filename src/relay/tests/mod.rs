//! The relay between two ends in memory, under virtual time.

pub(crate) mod end;
pub(crate) mod model;
pub(crate) mod pair;

#[cfg(test)]
mod adapting;
#[cfg(test)]
mod answers;
#[cfg(test)]
mod faults;
#[cfg(test)]
mod interop;
#[cfg(test)]
mod lifecycle;
#[cfg(test)]
mod limits;
#[cfg(test)]
mod memory;
#[cfg(test)]
mod outage;
#[cfg(test)]
mod passthrough;
#[cfg(test)]
mod relaying;
#[cfg(test)]
mod uploads;

/// What nearly every test needs.
#[cfg(test)]
pub(crate) mod prelude {
    pub(crate) use std::time::Duration;

    pub(crate) use super::end::{Got, list};
    pub(crate) use super::pair::{END, GET, MORE, NOTHING, Pair};
    pub(crate) use crate::event::Side::{self, Client, Upstream};
    pub(crate) use crate::frame::{BlockHead, ErrorCode, Frame, SettingId, StreamId};
    pub(crate) use crate::relay::{Limits, Mode, Options};
}
