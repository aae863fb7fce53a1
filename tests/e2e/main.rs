//! The real binary, driven as users drive it. Everything listens on loopback.
//!
//! Tests that need an outside program are ignored, with the program as the reason; `.ci/run`
//! installs those programs and runs them.

mod decode;
mod forward;
mod http1;
mod lab;
mod operation;
mod policy;
mod proxy;
mod release;
mod support;
mod upstream;
mod view;
