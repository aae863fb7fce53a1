//! A scriptable HTTP/2 endpoint, and the tools that are built on it.
//!
//! `endpoint` is one end of a connection; `origin` and `demo` drive it directly. Everything else
//! goes through a [`Scenario`](scenario::Scenario), which `play` acts out: a probe is a built-in
//! scenario, `transcript` makes one of a capture, and `shrink` makes one smaller.

pub(crate) mod demo;
mod endpoint;
pub(crate) mod input;
pub(crate) mod origin;
pub(crate) mod play;
pub(crate) mod probe;
pub(crate) mod scenario;
pub(crate) mod shrink;
#[cfg(test)]
mod tests;
mod transcript;
mod url;

pub(crate) use url::Url;
