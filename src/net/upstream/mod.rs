//! Reaching an upstream.

mod dial;

pub(crate) use dial::{DialError, Dialer};
