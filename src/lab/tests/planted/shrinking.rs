use fastrand::Rng;

use super::decoder::Bug;
use super::peers::Planted;
use crate::event::Side;
use crate::frame::StreamId;
use crate::hpack::Representation::{Incremental, Indexed, NeverIndexed};
use crate::lab::Url;
use crate::lab::input::LoadedScenario;
use crate::lab::scenario::{
    BlockItem, BlockSpec, BlockWriter, FieldSpec, ReactionPattern, Scenario, Step, StepAction,
};
use crate::lab::shrink::{ShrinkError, ShrinkOptions, Shrunk, shrink};
use crate::lab::target::TestTarget;
use crate::message::Secrets;

/// What a capture of 150 good exchanges gives, from an encoder that indexes all it may.
fn recording(role: Side) -> LoadedScenario {
    let (mut rng, mut writer) = (Rng::with_seed(7541), BlockWriter::new(Url::example()));
    let mut steps = vec![Step::sending(StreamId::CONNECTION, StepAction::Settings(Vec::new()))];
    for number in 0..150 {
        let path = format!("/item/{}", rng.u32(..40));
        let start = match role {
            Side::Client => {
                vec![
                    (":method", "GET"),
                    (":scheme", "http"),
                    (":authority", "shop"),
                    (":path", &path),
                ]
            }
            Side::Upstream => vec![(":status", "200"), ("server", "shop"), ("location", &path)],
        };
        let (id, tenant) = (number.to_string(), rng.u32(..30).to_string());
        let (mut block, rest) =
            (Vec::new(), [("x-id", &*id), ("x-tenant", &*tenant), ("x-pin", "4711")]);
        start.into_iter().chain(rest).for_each(|field| block.extend(encode(&mut writer, field)));
        // Late messages also repeat the oldest id that the table still has.
        if number >= 110 {
            let index =
                |id: &String| writer.table.indexes(&FieldSpec::new("x-id", id, Indexed)).next();
            let oldest = (0..number).map(|id| id.to_string()).max_by_key(index).unwrap();
            block.extend(encode(&mut writer, ("x-id", &oldest)));
        }
        let stream = StreamId::new(2 * number + 1);
        steps.push(Step::sending(
            stream,
            StepAction::Headers(BlockSpec::new(vec![BlockItem::Raw(block.into())], true)),
        ));
        if role == Side::Client {
            steps.extend(
                [ReactionPattern::Status(200), ReactionPattern::End]
                    .map(|it| Step::expecting(stream, it)),
            );
        }
    }
    LoadedScenario { scenario: Scenario::new(role, steps), is_recorded: true }
}

fn encode(writer: &mut BlockWriter, (name, value): (&str, &str)) -> Vec<u8> {
    let mut field = FieldSpec::new(name, value, Indexed);
    if writer.table.indexes(&field).next().is_none() {
        field.representation = if name == "x-pin" { NeverIndexed } else { Incremental };
        field.huffman_value = true;
    }
    writer.item(&BlockItem::Field(field)).unwrap()
}

async fn shrunk(input: LoadedScenario, target: &mut Planted) -> Result<Shrunk, ShrinkError> {
    let options =
        ShrinkOptions { max_attempts: 500, deadline: None, secrets: Some(Secrets::default()) };
    shrink(input, options, target, &mut |_| {}).await
}

async fn assert_shrinks(role: Side, requests: u32, bug: Bug, most_fields: usize) {
    let target = |bug| {
        let mut target = Planted::new(role, bug, false);
        target.requests = requests;
        target
    };
    let Shrunk { scenario, warnings, .. } = shrunk(recording(role), &mut target(Some(bug)))
        .await
        .unwrap_or_else(|it| panic!("{bug:?}: {it}"));
    let fields = scenario.blocks().flat_map(BlockSpec::fields).count();
    assert!(
        scenario.steps.len() <= 3 && fields <= most_fields,
        "{bug:?}, {fields} fields:\n{scenario}"
    );
    assert!(warnings.is_empty(), "{bug:?}: {warnings:?}");
    assert!(!target(Some(bug)).play(&scenario).await.unwrap().is_clean(), "{bug:?}:\n{scenario}");
    assert!(target(None).play(&scenario).await.unwrap().is_clean(), "{bug:?}:\n{scenario}");
}

#[tokio::test(start_paused = true)]
async fn a_servers_table_bug_comes_out_at_three_steps() {
    for (bug, most_fields) in [
        (Bug::EvictsOneTooMany, 20),
        (Bug::InsertsNeverIndexed, 30),
        (Bug::IndexFrom127OneTooLow, 85),
    ] {
        assert_shrinks(Side::Client, 1, bug, most_fields).await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_clients_table_bug_comes_out_at_three_steps() {
    assert_shrinks(Side::Upstream, 150, Bug::EvictsOneTooMany, 12).await;
    // A client that makes one request gets the other responses as 1xx.
    assert_shrinks(Side::Upstream, 1, Bug::IndexFrom127OneTooHigh, 75).await;
}

#[tokio::test(start_paused = true)]
async fn a_status_that_differs_from_the_recorded_one_is_kept() {
    let mut input = recording(Side::Client);
    let root = BlockSpec::new(vec![BlockItem::Raw(b"\x82\x86\x84\x01\x01a"[..].into())], true);
    let stream = StreamId::new(1001);
    input.scenario.steps.push(Step::sending(stream, StepAction::Headers(root)));
    input.scenario.steps.push(Step::expecting(stream, ReactionPattern::Status(200)));
    let mut server = Planted::new(Side::Client, Some(Bug::StaticPathsAreSwapped), false);
    let text = shrunk(input, &mut server).await.unwrap().scenario.to_string();
    assert_eq!(text.matches("[[step]]").count(), 1, "{text}");
    assert!(
        text.contains("answer: status 404") && text.contains("expect = \"status 200\""),
        "{text}"
    );
}

#[tokio::test(start_paused = true)]
async fn a_failure_is_confirmed_before_it_is_shrunk() {
    let mut server = Planted::new(Side::Client, None, false);
    server.drops = |number| number == 1;
    let result = shrunk(recording(Side::Client), &mut server).await;
    assert!(matches!(result, Err(ShrinkError::NotRepeated(_))));
    server.drops = |_| true;
    let result = shrunk(recording(Side::Client), &mut server).await;
    assert!(matches!(result, Err(ShrinkError::Unhealthy(..))));
}
