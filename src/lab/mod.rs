//! A scriptable HTTP/2 endpoint, and the tools that are built on it.

pub(crate) mod demo;
mod endpoint;
pub(crate) mod origin;
