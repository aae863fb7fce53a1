//! The HPACK and HTTP/2 frame codecs of h2tap, a proxy and inspector for header compression.
//!
//! - [`hpack`] encodes and decodes header blocks, says how each field was written, and keeps
//!   never-indexed fields never-indexed.
//! - [`frame`] parses and writes frames, and joins the fragments of a block.
//!
//! Neither does any I/O. The proxy and the tools are the `h2tap` binary, which the default feature
//! `cli` builds. A library user should set `default-features = false`.

// The codecs have crate-private items that only the binary calls.
#![cfg_attr(not(feature = "cli"), allow(dead_code, unused_imports))]

pub mod frame;
pub mod hpack;

#[cfg(feature = "cli")]
mod bridge;
#[cfg(feature = "cli")]
mod capture;
#[cfg(feature = "cli")]
mod cli;
#[cfg(feature = "cli")]
mod config;
#[cfg(feature = "cli")]
mod event;
#[cfg(feature = "cli")]
mod explain;
#[cfg(feature = "cli")]
mod filter;
#[cfg(all(fuzzing, feature = "cli"))]
#[doc(hidden)]
pub mod fuzz;
#[cfg(feature = "cli")]
mod lab;
#[cfg(feature = "cli")]
mod message;
#[cfg(feature = "cli")]
mod net;
#[cfg(feature = "cli")]
mod policy;
#[cfg(feature = "cli")]
mod preamble;
#[cfg(feature = "cli")]
mod relay;
mod scan;
#[cfg(test)]
mod testing;
#[cfg(feature = "cli")]
mod view;

// For the binary alone; not part of the library's interface.
#[cfg(feature = "cli")]
#[doc(hidden)]
pub use cli::run;
