//! Rewrites of a whole scenario that make it easier to cut and to read.

use std::collections::{BTreeMap, BTreeSet};

use crate::frame::StreamId;
use crate::lab::Url;
use crate::lab::input::Input;
use crate::lab::play::Run;
use crate::lab::scenario::{
    Action, Composer, Expectation, Item, MAX_BYTES, Pattern, Scenario, Step, Table, lift,
};

/// The bytes that the scenario sent in its run, as fields. `None` if they come to too much.
pub(super) fn as_fields(mut scenario: Scenario, run: &Run, url: Url) -> Option<Scenario> {
    let (mut composer, mut table, mut room) = (Composer::new(url), Table::new(), MAX_BYTES);
    for (number, step) in (1..).zip(&mut scenario.steps) {
        let Some(block) = step.block_mut() else { continue };
        if let Some(&size) = run.added_updates.get(&number) {
            block.items.insert(0, Item::SizeUpdate(size));
        }
        if let Ok(bytes) = composer.block(&block.items) {
            block.items = lift(&bytes, &mut table, &mut room)?;
        }
    }
    Some(scenario)
}

/// The input, with every request expecting something.
pub(super) fn prepare(input: Input) -> Scenario {
    let mut scenario = input.scenario;
    let mut watched = BTreeSet::new();
    for step in scenario.steps.iter_mut().filter(|step| !step.expect.is_empty()) {
        let is_first = watched.insert(step.stream);
        if input.is_recorded {
            step.expect = hoped_for(step, is_first).into();
        }
    }
    let resets = scenario.steps.iter().filter(|step| matches!(step.action, Some(Action::Reset(_))));
    watched.extend(resets.map(|step| step.stream));
    let finished = scenario.steps.iter().filter(|step| step.ends_stream()).map(|step| step.stream);
    let unwatched: Vec<StreamId> = finished.filter(|&stream| watched.insert(stream)).collect();
    scenario
        .steps
        .extend(unwatched.into_iter().map(|stream| Step::expecting(stream, Pattern::Served)));
    scenario
}

/// What was recorded may be the failure itself, so it cannot be what is expected.
fn hoped_for(step: &Step, is_first_of_stream: bool) -> Pattern {
    match step.expect.0[..] {
        [kept @ (Pattern::Ack | Pattern::GrpcStatus(0))] => kept,
        _ if step.stream == StreamId::CONNECTION => Pattern::Accepted,
        _ if is_first_of_stream => Pattern::Served,
        _ => Pattern::End,
    }
}

/// A plain handshake, and each request waiting for its answer as soon as it is sent.
pub(super) fn one_at_a_time(scenario: &Scenario) -> Scenario {
    let mut expectations: BTreeMap<StreamId, Expectation> = BTreeMap::new();
    for step in scenario.steps.iter().rev().filter(|step| !step.expect.is_empty()) {
        expectations.insert(step.stream, step.expect.clone());
    }
    let sends = |step: &&Step| !matches!(step.action, None | Some(Action::Ack));
    let mut steps: Vec<Step> = scenario.steps.iter().filter(sends).cloned().collect();
    for step in steps.iter_mut().rev() {
        step.expect = match step.action {
            Some(Action::Settings(_)) => Pattern::Ack.into(),
            Some(Action::Headers(_) | Action::Data { .. }) => {
                expectations.remove(&step.stream).unwrap_or_default()
            }
            Some(Action::Frame { .. }) => step.expect.clone(),
            _ => Expectation::default(),
        };
    }
    Scenario { steps, ..scenario.clone() }
}

/// Streams 1, 3, 5, unless a frame names a stream in its payload.
pub(super) fn renumbered(scenario: &Scenario) -> Scenario {
    let names_a_stream = |step: &Step| {
        matches!(step.action, Some(Action::Frame { .. }))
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
