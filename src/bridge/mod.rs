//! HTTP/1.1 at the relay's edges, as state machines without I/O.
//!
//! A bridge speaks HTTP/1.1 to a peer and HTTP/2 to the relay. Its frames take the same way through
//! the relay as any peer's, so validation, rules and events exist only there. No byte of a head is
//! copied through: each message is parsed by `httparse` and written anew, with framing of our own.

mod body;
mod client;
mod client_exchange;
mod error;
mod fields;
mod head;
mod link;
mod request;
mod response;
#[cfg(any(test, fuzzing))]
pub(crate) mod tests;
mod unread;
mod upstream;
mod upstream_exchange;
mod websocket;

pub(crate) use client::{ClientBridge, ClientOptions};
pub(crate) use error::{BridgeFault, Error};
pub(crate) use link::{BridgeBuffers, Link};
pub(crate) use request::ParentProxy;
pub(crate) use upstream::UpstreamBridge;
pub(crate) use upstream_exchange::{RequestTail, UpstreamExchange};
