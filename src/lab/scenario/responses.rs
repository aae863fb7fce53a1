//! Puts several blocks into the answer to one request, as 1xx responses. This tests a client that
//! makes only one request.

use super::{
    BlockItem, BlockSpec, Expectation, FieldSpec, ReactionPattern, Scenario, Step, StepAction,
    disassemble_all,
};
use crate::event::Side;
use crate::frame::{FrameType, StreamId};
use crate::hpack::{DEFAULT_TABLE_SIZE, Representation};
use crate::lab::Url;

const STREAM: StreamId = StreamId::new(1);

/// Turns a probe for servers into one for clients: each request becomes a response with the same
/// items. `None` if it needs more than that, such as SETTINGS, trailers or a reset.
pub(in crate::lab) fn as_responses(requests: &Scenario) -> Option<Scenario> {
    let mut steps = requests.steps.clone();
    let count = steps.len();
    for (number, step) in (1..).zip(&mut steps) {
        let is_last = number == count;
        match step.action.as_mut()? {
            StepAction::Headers(block) => {
                let request =
                    block.items.iter().position(|it| matches!(it, BlockItem::Request(_)))?;
                block.items[request] = status(is_last);
                (block.end_stream, step.stream) = (is_last, STREAM);
            }
            StepAction::Frame { kind: FrameType::HEADERS, payload, .. } => {
                *payload = vec![0x88].into()
            }
            StepAction::Frame { .. } => {}
            _ => return None,
        }
        if step.expect.any(ReactionPattern::is_about_status) {
            step.expect =
                if is_last { ReactionPattern::Accepted.into() } else { Expectation::default() };
        }
    }
    let table_size = Some(DEFAULT_TABLE_SIZE);
    Some(Scenario { role: Side::Upstream, table_size, steps, ..requests.clone() })
}

/// Turns a server's responses to several requests into the answer to one. All blocks before the
/// last response become 1xx responses that change the table in the same way.
pub(in crate::lab) fn as_one_exchange(responses: &Scenario) -> Option<Scenario> {
    let mut scenario = disassemble_all(responses.clone(), &Url::example())?;
    let is_response = |step: &Step| {
        step.block().is_some_and(|block| block.fields().any(|field| field.name == ":status"))
    };
    let last = scenario.steps.iter().rposition(is_response)?;
    let last_stream = scenario.steps[last].stream;
    let mut steps = Vec::new();
    for (at, mut step) in std::mem::take(&mut scenario.steps).into_iter().enumerate() {
        match &mut step.action {
            _ if step.stream == StreamId::CONNECTION => {
                steps.push(step);
                continue;
            }
            Some(StepAction::Headers(block)) if at < last => {
                make_informational(block);
                step.expect = Expectation::default();
            }
            _ if at >= last && step.stream == last_stream => {}
            _ => continue,
        }
        steps.push(Step { stream: STREAM, ..step });
    }
    steps.last_mut()?.expect = responses.steps.last()?.expect.clone();
    Some(Scenario { steps, ..scenario }.repair_indexes())
}

fn make_informational(block: &mut BlockSpec) {
    let updates =
        block.items.iter().take_while(|it| matches!(it, BlockItem::SizeUpdate(_))).count();
    let rest = block.items.split_off(updates).into_iter().filter_map(|item| match item {
        BlockItem::Field(field) => field.movable().map(BlockItem::Field),
        other => Some(other),
    });
    block.items.extend([status(false)].into_iter().chain(rest));
    block.end_stream = false;
}

fn status(is_final: bool) -> BlockItem {
    BlockItem::Field(match is_final {
        true => FieldSpec::new(":status", "200", Representation::Indexed),
        false => FieldSpec::new(":status", "103", Representation::WithoutIndexing),
    })
}
