//! The HPACK and HTTP/2 frame codecs of h2tap, a proxy and inspector for header compression.
//!
//! - [`hpack`] encodes and decodes header blocks, says how each field was written, and keeps
//!   never-indexed fields never-indexed.
//! - [`frame`] parses and writes frames, and joins the fragments of a block.
//!
//! Neither does any I/O. The proxy and the tools are the `h2tap` binary.

pub mod frame;
pub mod hpack;

mod capture;
mod cli;
mod config;
mod event;
mod explain;
#[cfg(fuzzing)]
#[doc(hidden)]
pub mod fuzz;
mod lab;
mod message;
mod net;
mod policy;
mod relay;
#[cfg(test)]
mod testing;
mod view;

// For the binary alone; not part of the library's interface.
#[doc(hidden)]
pub use cli::run;
