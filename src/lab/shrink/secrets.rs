//! Replaces secrets by filler, so that a scenario can go into a bug report.

use super::edits::items;
use crate::event::text::Escaped;
use crate::frame::FrameType;
use crate::lab::scenario::{BlockItem, FieldSpec, Scenario, StepAction};
use crate::message::Secrets;

const FILLER: u8 = b'x';

/// Raw bytes up to this many are too few to be a field with a secret in it.
const HARMLESS_LEN: usize = 8;

/// Where a secret is, by the positions of its step and item.
#[derive(Clone, Copy, Debug)]
pub(super) enum Secret {
    Field(usize, usize),
    /// Any part of a body may be secret, so all of it counts.
    Body(usize),
}

impl Secret {
    pub(super) fn name(self, scenario: &Scenario) -> String {
        let item = match self {
            Self::Field(at, part) => scenario.steps[at].block().map(|block| &block.items[part]),
            Self::Body(_) => None,
        };
        match item {
            Some(BlockItem::Field(field)) => format!("`{}`", Escaped(&field.name)),
            _ => "the body".to_owned(),
        }
    }
}

pub(super) fn find(scenario: &Scenario, secrets: &Secrets) -> Vec<Secret> {
    let fields = items(scenario)
        .filter(|(.., item)| matches!(item, BlockItem::Field(field) if filled(field, secrets) != field.value))
        .map(|(at, part, _)| Secret::Field(at, part));
    let bodies = (scenario.steps.iter().enumerate())
        .filter(|(_, step)| matches!(&step.action, Some(StepAction::Data { bytes, .. }) if !bytes.is_empty()))
        .map(|(at, _)| Secret::Body(at));
    fields.chain(bodies).collect()
}

pub(super) fn fill(scenario: &Scenario, found: &[Secret], secrets: &Secrets) -> Scenario {
    let mut scenario = scenario.clone();
    for &secret in found {
        let (Secret::Field(at, _) | Secret::Body(at)) = secret;
        match (&mut scenario.steps[at].action, secret) {
            (Some(StepAction::Headers(block)), Secret::Field(_, part)) => {
                if let BlockItem::Field(field) = &mut block.items[part] {
                    field.value = filled(field, secrets).into();
                }
            }
            (Some(StepAction::Data { bytes, .. }), _) => *bytes = vec![FILLER; bytes.len()].into(),
            _ => {}
        }
    }
    scenario.repair_indexes()
}

/// Whether there are bytes that were not decoded, and that could hold a secret.
pub(super) fn has_unread_bytes(scenario: &Scenario) -> bool {
    let in_frame = scenario.steps.iter().any(|step| {
        matches!(&step.action, Some(StepAction::Frame { kind, payload, .. })
            if *kind != FrameType::SETTINGS && payload.len() > HARMLESS_LEN)
    });
    in_frame
        || items(scenario)
            .any(|(.., item)| matches!(item, BlockItem::Raw(raw) if raw.len() > HARMLESS_LEN))
}

fn filled(field: &FieldSpec, secrets: &Secrets) -> Vec<u8> {
    let mut value = field.value.to_vec();
    if secrets.covers(&field.field()) {
        let kept = usize::from(field.name == ":path" && value.starts_with(b"/"));
        value[kept..].fill(FILLER);
    }
    for range in secrets.in_url(&field.field()) {
        value[range].fill(FILLER);
    }
    value
}
