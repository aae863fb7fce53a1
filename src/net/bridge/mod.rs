//! The sockets behind an HTTP/1.1 upstream, and finding out which protocol an upstream speaks.

mod detector;
mod negotiator;
mod pool;
mod upload;
mod upstream;
mod waitlist;

pub(super) use detector::{Detected, Detector};
pub(super) use negotiator::{Negotiator, Reached};
pub(super) use pool::Pool;
pub(super) use upstream::Http1Upstream;
