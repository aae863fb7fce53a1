//! The demo, the origin, and the tools that reproduce faults.

mod clients;
mod demo;
mod encoding;
mod probe;
mod reproduce;
mod results;
mod servers;
