//! Bridges on a real relay, with their peers in memory and under virtual time.

pub(crate) mod model;
mod rig;

#[cfg(test)]
mod clients;
#[cfg(test)]
mod smuggling;
#[cfg(test)]
mod upstreams;
#[cfg(test)]
mod websockets;

/// What nearly every test needs.
#[cfg(test)]
mod prelude {
    pub(super) use super::rig::{Http1, Rig, pairs};
    pub(super) use crate::relay::tests::prelude::*;

    pub(super) const REQUEST: &str = "GET / HTTP/1.1\r\nHost: a\r\n\r\n";
    pub(super) const OK: &str = "HTTP/1.1 200 OK\r\ncontent-length: 0\r\n\r\n";
}
