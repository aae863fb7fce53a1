//! A scriptable HTTP/2 endpoint, and the tools that are built on it.
//!
//! `endpoint` is one end of a connection; `origin` and `demo` use it directly. Everything else goes
//! through a [`Scenario`](scenario::Scenario), which `play` sends to a `target`, a server or a
//! client. A `probe` is a built-in scenario, `transcript` makes one from a capture, and `shrink`
//! makes one smaller.

pub(crate) mod demo;
mod endpoint;
pub(crate) mod input;
pub(crate) mod origin;
pub(crate) mod play;
pub(crate) mod probe;
pub(crate) mod replay;
pub(crate) mod scenario;
mod server_transcript;
pub(crate) mod shrink;
pub(crate) mod target;
#[cfg(test)]
mod tests;
mod transcript;
mod url;

pub(crate) use url::Url;
