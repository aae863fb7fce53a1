//! Checks that keep a target from being blamed for a failure that a scenario did not cause.

use super::test_target::{PlayError, TestTarget};
use crate::event::Side;
use crate::frame::StreamId;
use crate::hpack::{DEFAULT_TABLE_SIZE, Representation};
use crate::lab::Url;
use crate::lab::play::{ResponseStatus, Run, SkipReason};
use crate::lab::scenario::{
    BlockItem, BlockSpec, FieldSpec, Reaction, ReactionPattern, Scenario, Step, StepAction,
    as_one_exchange, plain_encoding,
};
use crate::message::grpc;

/// A target that fails only some of the time still works.
const HEALTH_TRIES: usize = 3;

/// A plain request, or for a client a plain response, with these fields added.
pub(in crate::lab) fn plain_exchange(role: Side, fields: Vec<BlockItem>) -> Scenario {
    let ok = FieldSpec::new(":status", "200", Representation::Indexed);
    let start =
        if role == Side::Client { BlockItem::Request("GET".into()) } else { BlockItem::Field(ok) };
    one_block(role, [vec![start], fields].concat())
}

/// A call to a method that no server has. A gRPC server may reset every other request.
fn plain_grpc_call(url: &Url) -> Scenario {
    let fields = [
        (":method", "POST"),
        (":scheme", url.scheme),
        (":authority", url.authority.as_str()),
        (":path", "/h2tap.Probe/Plain"),
        ("content-type", grpc::CONTENT_TYPE),
        ("te", "trailers"),
    ];
    let item = |(name, value)| FieldSpec::new(name, value, Representation::WithoutIndexing);
    one_block(Side::Client, fields.map(item).map(BlockItem::Field).into())
}

fn one_block(role: Side, items: Vec<BlockItem>) -> Scenario {
    let mut step =
        Step::sending(StreamId::new(1), StepAction::Headers(BlockSpec::new(items, true)));
    step.expect =
        if role == Side::Client { ReactionPattern::Response } else { ReactionPattern::Accepted }
            .into();
    Scenario { table_size: Some(DEFAULT_TABLE_SIZE), ..Scenario::new(role, vec![step]) }
}

#[derive(Debug, thiserror::Error)]
#[error("a plain {0} fails too ({1})")]
pub(crate) struct Unhealthy(&'static str, String);

/// Whether a plain exchange still works. Any status will do, except an error equal to `failure`.
pub(crate) async fn check_health(
    target: &mut impl TestTarget,
    failure: Option<ResponseStatus>,
) -> Result<(), Unhealthy> {
    let role = target.role();
    let message = if role == Side::Client { "request" } else { "response" };
    let plain = plain_exchange(role, Vec::new());
    // A second form, in case the static table is what is broken.
    let spelled_out = plain_encoding(&plain, target.url()).unwrap_or_else(|| plain.clone());
    let (mut got, mut was_reset) = (String::new(), false);
    for number in 0..HEALTH_TRIES {
        let call = (was_reset && number > 1).then(|| plain_grpc_call(target.url()));
        let scenario = call.as_ref().unwrap_or(if number == 1 { &spelled_out } else { &plain });
        let run = target.play(scenario).await.map_err(|it| Unhealthy(message, it.to_string()))?;
        let Some(check) = run.checks.last() else { continue };
        let is_same_error =
            check.answer().is_some_and(|got| !got.is_served() && Some(got) == failure);
        if check.is_met() && !is_same_error {
            return Ok(());
        }
        was_reset = role == Side::Client && matches!(check.got, Reaction::Reset(_));
        got = format!("got {}", check.describe_outcome());
    }
    Err(Unhealthy(message, got))
}

/// Plays the input of `replay` or `shrink` for the first time.
///
/// If a client makes fewer requests than the input answers, the input is changed to answer one
/// request, provided that the client accepts that many 1xx responses.
pub(crate) async fn play_input(
    target: &mut impl TestTarget,
    scenario: &mut Scenario,
) -> Result<Run, PlayError> {
    let run = target.play(scenario).await?;
    let has_left = matches!(run.skip_reason, Some(SkipReason::NoRequest { .. }));
    if !has_left || run.first_unmet().is_some() {
        return Ok(run);
    }
    let Some(joined) = as_one_exchange(scenario) else { return Ok(run) };
    if let Some(mut control) = plain_encoding(&joined, target.url()) {
        control
            .steps
            .last_mut()
            .into_iter()
            .for_each(|it| it.expect = ReactionPattern::Accepted.into());
        if !target.play(&control).await?.is_clean() {
            return Ok(run);
        }
    }
    tracing::warn!("the client makes too few requests, so earlier responses are sent as 1xx");
    *scenario = joined;
    target.play(scenario).await
}
