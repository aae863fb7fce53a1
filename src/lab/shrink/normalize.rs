//! Rewrites of a whole scenario that make it easier to cut and to read.

use std::collections::{BTreeMap, BTreeSet};

use crate::event::Side;
use crate::frame::StreamId;
use crate::lab::Url;
use crate::lab::input::LoadedScenario;
use crate::lab::play::{GRPC_INTERNAL, Run};
use crate::lab::scenario::{
    BlockItem, Expectation, Reaction, ReactionPattern, Scenario, Step, StepAction, disassemble_all,
};

/// The bytes that the scenario sent in its run, as fields. `None` if they decode to too much.
pub(super) fn as_fields(mut scenario: Scenario, run: &Run, url: &Url) -> Option<Scenario> {
    for (&number, &size) in &run.added_updates {
        if let Some(block) = scenario.steps.get_mut(number - 1).and_then(Step::block_mut) {
            block.items.insert(0, BlockItem::SizeUpdate(size));
        }
    }
    if !run.added_updates.is_empty() {
        scenario.table_size = scenario.table_size.map(|_| run.table_size_limit);
    }
    disassemble_all(scenario, url)
}

/// The input, with an expectation for every request or, in a server's scenario, at the end.
pub(super) fn prepare(input: LoadedScenario) -> Scenario {
    let mut scenario = input.scenario;
    if scenario.role == Side::Upstream {
        if input.is_recorded {
            scenario.steps.retain(|step| step.action.is_some());
        }
        if let Some(last) = scenario.steps.last_mut().filter(|last| last.expect.is_empty()) {
            last.expect = ReactionPattern::Accepted.into();
        }
        return scenario;
    }
    let is_internal_error =
        |step: &&Step| step.expect == ReactionPattern::GrpcStatus(GRPC_INTERNAL).into();
    let failed_calls: BTreeSet<StreamId> =
        scenario.steps.iter().filter(is_internal_error).map(|step| step.stream).collect();
    let mut checked = BTreeSet::new();
    for step in scenario.steps.iter_mut().filter(|step| !step.expect.is_empty()) {
        let is_first = checked.insert(step.stream);
        if input.is_recorded {
            step.expect = good_outcome(step, is_first, failed_calls.contains(&step.stream)).into();
        }
    }
    let resets =
        scenario.steps.iter().filter(|step| matches!(step.action, Some(StepAction::Reset(_))));
    checked.extend(resets.map(|step| step.stream));
    let finished = scenario.steps.iter().filter(|step| step.ends_stream()).map(|step| step.stream);
    let unchecked: Vec<StreamId> = finished.filter(|&stream| checked.insert(stream)).collect();
    scenario.steps.extend(
        unchecked.into_iter().map(|stream| Step::expecting(stream, ReactionPattern::Served)),
    );
    scenario
}

/// A recorded outcome may be the failure itself, so it is expected only if it is a good one.
fn good_outcome(step: &Step, is_first_of_stream: bool, is_failed_call: bool) -> ReactionPattern {
    match step.expect.0[..] {
        [kept @ (ReactionPattern::Ack | ReactionPattern::GrpcStatus(0))] => kept,
        [kept @ ReactionPattern::Status(status)]
            if ReactionPattern::Served.matches(Reaction::Status(status)) && !is_failed_call =>
        {
            kept
        }
        _ if step.stream == StreamId::CONNECTION => ReactionPattern::Accepted,
        _ if is_first_of_stream => ReactionPattern::Served,
        _ => ReactionPattern::End,
    }
}

/// Expects `served` in place of each recorded status, which edits may rightly change. The step
/// whose status is itself the failure is the exception.
pub(super) fn relax_statuses(scenario: &mut Scenario, except: Option<usize>) {
    for (number, step) in (1..).zip(&mut scenario.steps) {
        if step.expect.is_one_status() && Some(number) != except {
            step.expect = ReactionPattern::Served.into();
        }
    }
}

/// Uses a plain handshake, and makes each request wait for its answer before the next is sent.
pub(super) fn one_at_a_time(scenario: &Scenario) -> Scenario {
    let mut expectations: BTreeMap<StreamId, Expectation> = BTreeMap::new();
    for step in scenario.steps.iter().rev().filter(|step| !step.expect.is_empty()) {
        expectations.insert(step.stream, step.expect.clone());
    }
    let sends = |step: &&Step| !matches!(step.action, None | Some(StepAction::Ack));
    let mut steps: Vec<Step> = scenario.steps.iter().filter(sends).cloned().collect();
    for step in steps.iter_mut().rev() {
        step.expect = match step.action {
            Some(StepAction::Settings(_)) => ReactionPattern::Ack.into(),
            Some(StepAction::Headers(_) | StepAction::Data { .. }) => {
                expectations.remove(&step.stream).unwrap_or_default()
            }
            Some(StepAction::Frame { .. }) => step.expect.clone(),
            _ => Expectation::default(),
        };
    }
    Scenario { steps, ..scenario.clone() }
}

/// Numbers the streams 1, 3, 5, unless a frame names a stream in its payload.
pub(super) fn renumbered(scenario: &Scenario) -> Scenario {
    let names_a_stream = |step: &Step| {
        matches!(step.action, Some(StepAction::Frame { .. }))
            || step.block().is_some_and(|block| block.framing.priority.is_some())
    };
    let (requests, mut scenario) = (scenario.requests(), scenario.clone());
    if !scenario.steps.iter().any(names_a_stream) {
        for step in &mut scenario.steps {
            if let Ok(position) = requests.binary_search(&step.stream) {
                step.stream = StreamId::new(2 * position as u32 + 1);
            }
        }
    }
    scenario
}
