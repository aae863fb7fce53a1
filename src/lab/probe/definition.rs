//! What a probe is.

use std::path::Path;

use super::builder::{Comparison, ProbeBuilder, ProbeContext, ProbePlan};
use super::generator;
use crate::event::Side;
use crate::lab::scenario::{Scenario, as_responses};

#[derive(Debug)]
pub(crate) struct Probe {
    pub(crate) id: &'static str,
    source: ProbeSource,
    /// The only role in which it is played, if it is not for both.
    role: Option<Side>,
}

#[derive(Debug)]
enum ProbeSource {
    File(&'static str),
    Built { section: &'static str, about: &'static str, build: fn(&mut ProbeBuilder<'_>) },
    Generated,
}

impl Probe {
    /// The series of random sequences.
    pub(super) const GENERATED: Self =
        Self { id: "generated", source: ProbeSource::Generated, role: None };

    /// A scenario file. A client's scenario also tests clients, if it can be turned into responses.
    pub(super) const fn file(id: &'static str, text: &'static str) -> Self {
        Self { id, source: ProbeSource::File(text), role: None }
    }

    pub(super) const fn built(
        id: &'static str,
        section: &'static str,
        about: &'static str,
        build: fn(&mut ProbeBuilder<'_>),
    ) -> Self {
        Self { id, source: ProbeSource::Built { section, about, build }, role: None }
    }

    pub(super) const fn for_clients_only(self) -> Self {
        Self { role: Some(Side::Upstream), ..self }
    }

    pub(super) const fn for_servers_only(self) -> Self {
        Self { role: Some(Side::Client), ..self }
    }

    pub(crate) fn is_generated(&self) -> bool {
        matches!(self.source, ProbeSource::Generated)
    }

    /// `None` if the probe is not for this kind of target. Only the generated one uses `seed`.
    pub(crate) fn scenario(&self, context: &ProbeContext, seed: u64) -> Option<Scenario> {
        self.plan(context, seed).map(|plan| plan.scenario)
    }

    /// The scenario as TOML. A file keeps its comments.
    pub(crate) fn text(&self, context: &ProbeContext, seed: u64) -> Option<String> {
        let scenario = self.scenario(context, seed)?;
        Some(match self.source {
            ProbeSource::File(text) if self.parse(text) == scenario => text.to_owned(),
            _ => scenario.to_string(),
        })
    }

    pub(super) fn plan(&self, context: &ProbeContext, seed: u64) -> Option<ProbePlan> {
        if self.role.is_some_and(|role| role != context.role) {
            return None;
        }
        let mut builder = ProbeBuilder::new(context);
        let (section, about) = match self.source {
            ProbeSource::File(text) => {
                let scenario = match self.parse(text) {
                    scenario if scenario.role == context.role => scenario,
                    scenario if scenario.role == Side::Client => as_responses(&scenario)?,
                    _ => return None,
                };
                let has_trailers = scenario.role == Side::Client
                    && scenario.blocks().count() > scenario.requests().len();
                let comparison =
                    if has_trailers { Comparison::AfterRace } else { Comparison::OnOtherStatus };
                return Some(ProbePlan { scenario, comparison });
            }
            ProbeSource::Built { section, about, build } => {
                build(&mut builder);
                (section, about)
            }
            ProbeSource::Generated => {
                generator::generate(&mut builder, seed);
                (
                    "RFC 7541",
                    "Random legal sequences of blocks are decoded as our model decodes them.",
                )
            }
        };
        let mut plan = builder.finish();
        plan.scenario.id = Some(self.id.into());
        plan.scenario.section = Some(section.into());
        plan.scenario.about = Some(about.into());
        Some(plan)
    }

    fn parse(&self, text: &str) -> Scenario {
        Scenario::parse(Path::new(self.id), text).expect("a test reads every probe")
    }
}
