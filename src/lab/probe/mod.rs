//! `h2tap probe`: the built-in scenarios, and how their results are decided.
//!
//! To add a probe, write a file in `scenarios/` and list it in `catalogue.rs`. One that needs
//! arithmetic on the table is a function in `built/` instead.

mod builder;
mod built;
mod catalogue;
mod definition;
mod generator;
mod report;
mod runner;

pub(crate) use self::builder::ProbeContext;
pub(crate) use self::catalogue::probes;
pub(crate) use self::definition::Probe;
pub(crate) use self::report::{ProbeReport, ProbeResult};
pub(crate) use self::runner::{Runner, Series};
