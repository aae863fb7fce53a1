//! Reaching an upstream.

mod dial;
mod health;
mod race;

pub(crate) use dial::{DialError, Dialer};
pub(super) use health::Health;
