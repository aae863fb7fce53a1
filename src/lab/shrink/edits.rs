//! The ways to make a scenario smaller. Each leaves a legal scenario legal, as far as can be told
//! without the peer's settings.

use std::collections::{BTreeMap, BTreeSet};

use super::normalize::renumbered;
use crate::event::Side;
use crate::frame::StreamId;
use crate::hpack::{DEFAULT_TABLE_SIZE, Representation, STATIC_TABLE_LEN};
use crate::lab::Url;
use crate::lab::scenario::{
    BlockItem, BlockSpec, BlockWriter, FieldSpec, FrameLayout, STATIC_TABLE, Scenario, Step,
    StepAction,
};
use crate::message::Secrets;

/// One change. The numbers are the position of a step, and of an item or setting in it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Edit {
    /// Drops everything on a stream.
    Request(StreamId),
    /// The same, but moves its literals into the block before.
    MergeRequest(StreamId),
    /// Drops a message's DATA and trailers.
    Body(StreamId),
    Step(usize),
    /// Drops a 1xx response, but moves its literals into the block before.
    MergeStep(usize),
    Setting(usize, usize),
    /// Drops a block's cuts, padding and priority.
    Framing(usize),
    Item(usize, usize),
    /// Drops an insertion, and makes the table smaller by its size.
    EntryAndRoom(usize, usize),
    /// Writes a field without a reference to the dynamic table.
    Reference(usize, usize),
    /// Drops a field's Huffman coding and its choice of index.
    Coding(usize, usize),
    /// Empties a value, wherever that field occurs.
    Value(usize, usize),
    /// The same for an insertion, and makes the table smaller by as much.
    ValueAndRoom(usize, usize),
}

/// 1xx responses, and then whole requests or responses, each oldest first.
pub(super) fn messages(scenario: &Scenario) -> Vec<Edit> {
    let requests = scenario.requests().into_iter().map(Edit::Request);
    informational(scenario).map(Edit::Step).chain(requests).collect()
}

/// The first message has no block before it, and the last is where the failure shows.
pub(super) fn merges(scenario: &Scenario) -> Vec<Edit> {
    let requests = scenario.requests();
    let middle = requests.get(1..requests.len().saturating_sub(1)).unwrap_or_default();
    let steps = informational(scenario).skip(1).map(Edit::MergeStep);
    middle.iter().copied().map(Edit::MergeRequest).chain(steps).collect()
}

fn informational(scenario: &Scenario) -> impl Iterator<Item = usize> {
    let steps = scenario.steps.iter().enumerate();
    steps
        .filter(|(_, step)| step.block().is_some_and(BlockSpec::is_informational))
        .map(|(at, _)| at)
}

/// Everything but the contents of blocks.
pub(super) fn frames(scenario: &Scenario) -> Vec<Edit> {
    let mut edits = BTreeSet::new();
    let mut seen = BTreeSet::new();
    for (at, step) in scenario.steps.iter().enumerate() {
        match &step.action {
            Some(StepAction::Settings(settings)) => {
                edits.insert(Edit::Step(at));
                edits.extend((0..settings.len()).map(|part| Edit::Setting(at, part)));
            }
            Some(StepAction::Headers(block)) => {
                let is_plain = block.framing == FrameLayout::default();
                edits.extend((!is_plain).then_some(Edit::Framing(at)));
                let is_trailers = !block.is_informational() && !seen.insert(step.stream);
                edits.extend(is_trailers.then_some(Edit::Body(step.stream)));
            }
            Some(StepAction::Data { .. }) => drop(edits.insert(Edit::Body(step.stream))),
            // Without it, the stream could be left open and unanswered.
            Some(StepAction::Reset(_)) => {}
            None | Some(StepAction::Ack | StepAction::Frame { .. }) => {
                edits.insert(Edit::Step(at));
            }
        }
    }
    edits.into_iter().collect()
}

/// The fields that take their name or value from the dynamic table.
pub(super) fn references(scenario: &Scenario) -> Vec<Edit> {
    let mut writer = BlockWriter::new(Url::example());
    let mut edits = Vec::new();
    for (at, part, item) in items(scenario) {
        let index = item.field().and_then(|it| it.index.or(writer.table.indexes(it).next()));
        edits.extend((index > Some(STATIC_TABLE_LEN)).then_some(Edit::Reference(at, part)));
        let _ = writer.item(item);
    }
    edits
}

/// Every item that a message can do without.
pub(super) fn fields(scenario: &Scenario) -> Vec<Edit> {
    optional_items(scenario).map(|(at, part, _)| Edit::Item(at, part)).collect()
}

pub(super) fn fields_outside_table(scenario: &Scenario) -> Vec<Edit> {
    optional_items(scenario)
        .filter(|(.., item)| item.field().is_some_and(|field| !field.is_insertion()))
        .map(|(at, part, _)| Edit::Item(at, part))
        .collect()
}

/// A bug in eviction needs a full table, but the table need not be large.
pub(super) fn entries_with_their_room(scenario: &Scenario) -> Vec<Edit> {
    optional_items(scenario)
        .filter(|(.., item)| item.field().is_some_and(FieldSpec::is_insertion))
        .map(|(at, part, _)| Edit::EntryAndRoom(at, part))
        .collect()
}

fn optional_items(scenario: &Scenario) -> impl Iterator<Item = (usize, usize, &BlockItem)> {
    items(scenario).filter(|&(at, _, item)| {
        let has_authority = || {
            let mut fields = scenario.steps[at].block().into_iter().flat_map(BlockSpec::fields);
            fields.any(|field| field.name == ":authority")
        };
        // A request that names no host is refused for that, which is another failure.
        item.field().is_none_or(|it| !it.is_pseudo() && (it.name != "host" || has_authority()))
    })
}

pub(super) fn codings(scenario: &Scenario) -> Vec<Edit> {
    items(scenario)
        .filter(|(.., item)| item.field().is_some_and(|field| *field != plain(field)))
        .map(|(at, part, _)| Edit::Coding(at, part))
        .collect()
}

/// Where each field first occurs whose value may be cut short. A secret keeps its length, and so
/// does a URL with one in it: cut before its `@`, a password would no longer be recognised.
pub(super) fn values(
    scenario: &Scenario,
    secrets: Option<&Secrets>,
    keeps_path: bool,
) -> Vec<(usize, usize)> {
    let may_be_cut = |field: &FieldSpec| {
        (field.name == ":path" && !keeps_path || !field.is_pseudo())
            && field.value.len() > shortest_len(field)
            && !matches!(&field.name[..], b"content-length" | b"host" | b"te")
            && !secrets.is_some_and(|secrets| {
                secrets.covers(&field.field()) || !secrets.in_url(&field.field()).is_empty()
            })
    };
    let mut seen = BTreeSet::new();
    items(scenario)
        .filter(|(.., item)| {
            item.field().is_some_and(|it| {
                may_be_cut(it) && seen.insert((it.name.clone(), it.value.clone()))
            })
        })
        .map(|(at, part, _)| (at, part))
        .collect()
}

pub(super) fn values_with_their_room(
    scenario: &Scenario,
    values: Vec<(usize, usize)>,
) -> Vec<Edit> {
    let is_entry = |&(at, part): &(usize, usize)| {
        field_at(scenario, at, part).is_some_and(FieldSpec::is_insertion)
    };
    values.into_iter().filter(is_entry).map(|(at, part)| Edit::ValueAndRoom(at, part)).collect()
}

pub(super) fn shortest_len(field: &FieldSpec) -> usize {
    usize::from(field.name == ":path")
}

pub(super) fn field_at(scenario: &Scenario, at: usize, part: usize) -> Option<&FieldSpec> {
    scenario.steps[at].block()?.items[part].field()
}

pub(super) fn items(scenario: &Scenario) -> impl Iterator<Item = (usize, usize, &BlockItem)> {
    scenario.steps.iter().enumerate().flat_map(|(at, step)| {
        let items = step.block().into_iter().flat_map(|block| &block.items);
        items.enumerate().map(move |(part, item)| (at, part, item))
    })
}

pub(super) fn apply(base: &Scenario, edits: &BTreeSet<Edit>) -> Scenario {
    let mut steps: Vec<Step> = Vec::new();
    let mut with_headers = BTreeSet::new();
    for (at, step) in base.steps.iter().enumerate() {
        let stream = step.stream;
        if edits.contains(&Edit::Step(at)) || edits.contains(&Edit::Request(stream)) {
            continue;
        }
        if edits.contains(&Edit::MergeStep(at)) || edits.contains(&Edit::MergeRequest(stream)) {
            if let Some(earlier) = steps.iter_mut().rev().find_map(Step::block_mut) {
                let fields = step.block().into_iter().flat_map(BlockSpec::fields);
                earlier.items.extend(fields.filter_map(FieldSpec::movable).map(BlockItem::Field));
            }
            continue;
        }
        let mut step = edit_step(step.clone(), at, edits);
        if edits.contains(&Edit::Body(stream)) {
            drop_body(&mut step, &mut with_headers);
        }
        match steps.last_mut() {
            Some(last)
                if step.action.is_none() && last.stream == stream && last.expect.is_empty() =>
            {
                last.expect = step.expect;
            }
            _ if step.action.is_none() && step.expect.is_empty() => {}
            _ => steps.push(step),
        }
    }
    let mut scenario = Scenario { steps, ..base.clone() };
    shorten_values_and_table(&mut scenario, base, edits);
    // A client's requests are answered in order, and its reaction is checked at the end.
    if base.role == Side::Upstream {
        scenario = renumbered(&scenario);
        if let (Some(last), Some(base_last)) = (scenario.steps.last_mut(), base.steps.last()) {
            last.expect = base_last.expect.clone();
        }
    }
    scenario.repair_indexes()
}

fn edit_step(mut step: Step, at: usize, edits: &BTreeSet<Edit>) -> Step {
    let mut parts = 0..;
    let mut is_kept = |kinds: &[fn(usize, usize) -> Edit]| {
        parts.next().is_some_and(|part| kinds.iter().all(|edit| !edits.contains(&edit(at, part))))
    };
    match &mut step.action {
        Some(StepAction::Settings(settings)) => settings.retain(|_| is_kept(&[Edit::Setting])),
        Some(StepAction::Headers(block)) => {
            for (part, item) in block.items.iter_mut().enumerate() {
                let BlockItem::Field(field) = item else { continue };
                if edits.contains(&Edit::Coding(at, part)) {
                    *field = plain(field);
                }
                if edits.contains(&Edit::Reference(at, part)) {
                    spell_out(field);
                }
            }
            block.items.retain(|_| is_kept(&[Edit::Item, Edit::EntryAndRoom]));
            if edits.contains(&Edit::Framing(at)) {
                block.framing = FrameLayout::default();
            }
        }
        _ => {}
    }
    step
}

/// `with_headers` are the streams whose first block, other than a 1xx response, has been seen.
fn drop_body(step: &mut Step, with_headers: &mut BTreeSet<StreamId>) {
    let stream = step.stream;
    match &mut step.action {
        Some(StepAction::Headers(block)) if block.is_informational() => {}
        Some(StepAction::Headers(block)) if !with_headers.contains(&stream) => {
            with_headers.insert(stream);
            block.end_stream = true;
            // An entry stays in the table as a filler, because the failure may depend on it.
            let items = std::mem::take(&mut block.items).into_iter();
            let kept = items.filter_map(|item| match item {
                BlockItem::Field(it) if it.name == "content-length" => {
                    it.movable().map(BlockItem::Field)
                }
                other => Some(other),
            });
            block.items = kept.collect();
        }
        Some(StepAction::Headers(_) | StepAction::Data { .. }) => step.action = None,
        _ => {}
    }
}

fn shorten_values_and_table(scenario: &mut Scenario, base: &Scenario, edits: &BTreeSet<Edit>) {
    let (mut lengths, mut freed) = (BTreeMap::new(), 0);
    for &edit in edits {
        let (Edit::Value(at, part) | Edit::ValueAndRoom(at, part) | Edit::EntryAndRoom(at, part)) =
            edit
        else {
            continue;
        };
        let Some(field) = field_at(base, at, part) else { continue };
        match edit {
            Edit::EntryAndRoom(..) => freed += field.size(),
            Edit::ValueAndRoom(..) => freed += field.value.len() - shortest_len(field),
            _ => {}
        }
        if !matches!(edit, Edit::EntryAndRoom(..)) {
            lengths.insert((field.name.clone(), field.value.clone()), shortest_len(field));
        }
    }
    if let Some(first) = scenario.steps.iter_mut().find_map(Step::block_mut)
        && freed > 0
        && !matches!(first.items.first(), Some(BlockItem::SizeUpdate(_)))
    {
        first.items.insert(0, BlockItem::SizeUpdate(DEFAULT_TABLE_SIZE));
    }
    for item in scenario.items_mut() {
        match item {
            BlockItem::SizeUpdate(size) => *size = size.checked_sub(freed).unwrap_or(*size),
            BlockItem::Field(field) => {
                if let Some(&len) = lengths.get(&(field.name.clone(), field.value.clone())) {
                    field.value.truncate(len);
                }
            }
            _ => {}
        }
    }
}

/// The size that the first block gives the table, if it has a size update.
pub(super) fn first_table_size(scenario: &Scenario) -> Option<usize> {
    match scenario.blocks().next()?.items.first()? {
        BlockItem::SizeUpdate(size) => Some(*size),
        _ => None,
    }
}

pub(super) fn with_table_size(base: &Scenario, most: usize) -> Scenario {
    let mut scenario = base.clone();
    for item in scenario.items_mut() {
        if let BlockItem::SizeUpdate(size) = item {
            *size = most.min(*size);
        }
    }
    scenario.repair_indexes()
}

pub(super) fn shortened(base: &Scenario, which: &FieldSpec, len: usize) -> Scenario {
    let mut scenario = base.clone();
    for item in scenario.items_mut() {
        if let BlockItem::Field(field) = item
            && (field.name == which.name && field.value == which.value)
        {
            field.value.truncate(len);
        }
    }
    scenario.repair_indexes()
}

/// The table is changed as before.
fn spell_out(field: &mut FieldSpec) {
    if field.representation == Representation::Indexed {
        field.representation = Representation::WithoutIndexing;
    }
    let is_static = STATIC_TABLE.iter().any(|entry| entry.name() == field.name);
    field.index = if is_static { None } else { Some(0) };
}

fn plain(field: &FieldSpec) -> FieldSpec {
    FieldSpec::plain(field.name.clone(), field.value.clone(), field.representation)
}
