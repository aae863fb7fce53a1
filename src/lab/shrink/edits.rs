//! The ways to make a scenario smaller. Each leaves a legal scenario legal, as far as can be told
//! without the server's settings.

use std::collections::BTreeSet;

use bytes::Bytes;

use crate::frame::StreamId;
use crate::hpack::Representation;
use crate::lab::Url;
use crate::lab::scenario::{Action, Composer, Framing, Item, Scenario, Step, Written};
use crate::message::Secrets;

/// Something to leave out. Numbers are the positions of a step, and of a part of it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Edit {
    Request(StreamId),
    /// A request's DATA and trailers.
    Body(StreamId),
    Step(usize),
    Setting(usize, usize),
    Framing(usize),
    Item(usize, usize),
    /// A field's Huffman coding and its choice of index.
    Coding(usize, usize),
}

pub(super) fn requests(scenario: &Scenario) -> Vec<Edit> {
    scenario.requests().into_iter().map(Edit::Request).collect()
}

/// Everything but the contents of blocks.
pub(super) fn frames(scenario: &Scenario) -> Vec<Edit> {
    let mut edits = BTreeSet::new();
    let mut seen = BTreeSet::new();
    for (at, step) in scenario.steps.iter().enumerate() {
        match &step.action {
            Some(Action::Settings(settings)) => {
                edits.insert(Edit::Step(at));
                edits.extend((0..settings.len()).map(|part| Edit::Setting(at, part)));
            }
            Some(Action::Headers(block)) => {
                edits.extend((block.framing != Framing::default()).then_some(Edit::Framing(at)));
                edits.extend((!seen.insert(step.stream)).then_some(Edit::Body(step.stream)));
            }
            Some(Action::Data { .. }) => drop(edits.insert(Edit::Body(step.stream))),
            // Without it, the stream could be left open and unanswered.
            Some(Action::Reset(_)) => {}
            None | Some(Action::Ack | Action::Frame { .. }) => drop(edits.insert(Edit::Step(at))),
        }
    }
    edits.into_iter().collect()
}

pub(super) fn fields(scenario: &Scenario) -> Vec<Edit> {
    let is_pseudo =
        |item: &Item| matches!(item, Item::Field(field) if field.name.starts_with(b":"));
    let mut edits = Vec::new();
    for (at, step) in scenario.steps.iter().enumerate() {
        let Some(block) = step.block() else { continue };
        let named = |name: &str| {
            block.items.iter().position(|item| matches!(item, Item::Field(it) if it.name == name))
        };
        // A request that names no host is refused for that, which is another failure.
        let authority = named(":authority").or_else(|| named("host"));
        let parts = block.items.iter().enumerate();
        let spare = parts.filter(|&(part, item)| !is_pseudo(item) && Some(part) != authority);
        edits.extend(spare.map(|(part, _)| Edit::Item(at, part)));
    }
    edits
}

pub(super) fn codings(scenario: &Scenario) -> Vec<Edit> {
    let is_fancy = |item: &Item| matches!(item, Item::Field(field) if *field != plain(field));
    items(scenario)
        .filter(|(.., item)| is_fancy(item))
        .map(|(at, part, _)| Edit::Coding(at, part))
        .collect()
}

/// The distinct fields whose values may be cut short. A secret keeps its length, and so does a URL
/// with one in it: cut before its `@`, a password would no longer be known for one.
pub(super) fn values(scenario: &Scenario, secrets: Option<&Secrets>) -> BTreeSet<(Bytes, Bytes)> {
    let is_free = |field: &Written| {
        (field.name == ":path" || !field.name.starts_with(b":"))
            && !matches!(&field.name[..], b"content-length" | b"host" | b"te")
            && !secrets.is_some_and(|secrets| {
                secrets.covers(&field.field()) || !secrets.in_url(&field.field()).is_empty()
            })
    };
    let fields = items(scenario).filter_map(|(.., item)| match item {
        Item::Field(field) if is_free(field) => Some((field.name.clone(), field.value.clone())),
        _ => None,
    });
    fields.collect()
}

pub(super) fn items(scenario: &Scenario) -> impl Iterator<Item = (usize, usize, &Item)> {
    scenario.steps.iter().enumerate().flat_map(|(at, step)| {
        let items = step.block().into_iter().flat_map(|block| &block.items);
        items.enumerate().map(move |(part, item)| (at, part, item))
    })
}

pub(super) fn apply(base: &Scenario, edits: &BTreeSet<Edit>) -> Scenario {
    let mut steps: Vec<Step> = Vec::new();
    let mut seen = BTreeSet::new();
    for (at, step) in base.steps.iter().enumerate() {
        if edits.contains(&Edit::Step(at)) || edits.contains(&Edit::Request(step.stream)) {
            continue;
        }
        let mut step = edit_step(step.clone(), at, edits);
        let is_content = matches!(step.action, Some(Action::Headers(_) | Action::Data { .. }));
        if is_content && edits.contains(&Edit::Body(step.stream)) {
            let is_first = seen.insert(step.stream);
            match step.block_mut().filter(|_| is_first) {
                Some(block) => {
                    block.end_stream = true;
                    block.items.retain(
                        |item| !matches!(item, Item::Field(it) if it.name == "content-length"),
                    );
                }
                None => step.action = None,
            }
        }
        match steps.last_mut() {
            Some(last)
                if step.action.is_none()
                    && last.stream == step.stream
                    && last.expect.is_empty() =>
            {
                last.expect = step.expect;
            }
            _ if step.action.is_none() && step.expect.is_empty() => {}
            _ => steps.push(step),
        }
    }
    mended(Scenario { steps, ..base.clone() })
}

fn edit_step(mut step: Step, at: usize, edits: &BTreeSet<Edit>) -> Step {
    let mut parts = 0..;
    let mut is_kept = |edit: fn(usize, usize) -> Edit| {
        parts.next().is_some_and(|part| !edits.contains(&edit(at, part)))
    };
    match &mut step.action {
        Some(Action::Settings(settings)) => settings.retain(|_| is_kept(Edit::Setting)),
        Some(Action::Headers(block)) => {
            for (part, item) in block.items.iter_mut().enumerate() {
                if let Item::Field(field) = item
                    && edits.contains(&Edit::Coding(at, part))
                {
                    *field = plain(field);
                }
            }
            block.items.retain(|_| is_kept(Edit::Item));
            if edits.contains(&Edit::Framing(at)) {
                block.framing = Framing::default();
            }
        }
        _ => {}
    }
    step
}

pub(super) fn shortened(base: &Scenario, name: &[u8], value: &[u8], len: usize) -> Scenario {
    let mut scenario = base.clone();
    let blocks = scenario.steps.iter_mut().filter_map(Step::block_mut);
    for item in blocks.flat_map(|block| &mut block.items) {
        if let Item::Field(field) = item
            && (field.name == name && field.value == value)
        {
            field.value.truncate(len);
        }
    }
    mended(scenario)
}

/// Makes each field mean what it says again, now that the table holds other entries. One whose
/// entry is gone makes that entry itself.
pub(super) fn mended(mut scenario: Scenario) -> Scenario {
    let mut composer = Composer::new(Url::example());
    let blocks = scenario.steps.iter_mut().filter_map(Step::block_mut);
    for item in blocks.flat_map(|block| &mut block.items) {
        if let Item::Field(field) = item {
            let indexes: Vec<usize> = composer.table.indexes(field).collect();
            field.index.take_if(|index| *index != 0 && !indexes.contains(index));
            if indexes.is_empty() && field.representation == Representation::Indexed {
                field.representation = Representation::Incremental;
            }
        }
        let _ = composer.item(item);
    }
    scenario
}

fn plain(field: &Written) -> Written {
    Written::plain(field.name.clone(), field.value.clone(), field.representation)
}
