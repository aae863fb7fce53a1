//! The demo, the origin, and the tools that reproduce faults.

mod demo;
mod encoding;
mod probe;
mod reproduce;
mod servers;
