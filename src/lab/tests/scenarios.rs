use std::path::Path;

use proptest::prelude::*;
use tokio::io::{AsyncReadExt, AsyncWriteExt, duplex};

use super::{TIMEOUT, against, against_origin, outcomes, probe_scenarios, scenario};
use crate::event::Side;
use crate::frame::{Frame, PREFACE, Reader, StreamId};
use crate::lab::Url;
use crate::lab::play::{PlayOptions, SkipReason, play};
use crate::lab::scenario::{
    BlockSpec, BlockWriter, Scenario, Step, StepAction, TableModel, disassemble,
};
use crate::testing::seeded;

fn version_1() -> Scenario {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/data/scenarios/version-1.toml");
    crate::lab::input::scenario(&path, Side::Client).unwrap()
}

/// What a scenario sends, after the preface, to a server that says `reply` and no more.
pub(super) async fn sent(scenario: &Scenario, reply: &str) -> Vec<u8> {
    let (near, mut far) = duplex(1 << 20);
    far.write_all(&hex::decode(reply.replace(' ', "")).unwrap()).await.unwrap();
    play(Box::new(near), scenario, &PlayOptions::new(TIMEOUT)).await;
    let mut bytes = Vec::new();
    far.read_to_end(&mut bytes).await.unwrap();
    bytes.split_off(PREFACE.len())
}

#[tokio::test(start_paused = true)]
async fn version_1_keeps_its_meaning() {
    let reply = "000000 04 00 00000000  000000 04 01 00000000  000002 01 05 00000001 2088";
    let frames = [
        "000012 04 00 00000000 0001 00000000 0001 00001000 fe03 00000001",
        "000000 04 01 00000000",
        "000009 01 28 00000001 01 80000000 ff 3fa9 00",
        "000020 09 00 00000001 01 83 86 01096c6f63616c686f7374 84 4003782d610162 be 00 8419085ad3 81 1f 1f",
        "000003 09 04 00000001 2f 01ff",
        "000004 00 00 00000001 61626162",
        "000002 01 05 00000001 bebe",
        "000003 01 04 00000007 828684",
        "000004 03 00 00000007 00000008",
        "000008 06 00 00000000 3132333435363738",
    ];
    let (sent, meant) =
        (hex::encode(sent(&version_1(), reply).await), frames.concat().replace(' ', ""));
    assert_eq!(sent[..meant.len()], meant);
    assert_eq!(outcomes(&against_origin(&version_1()).await), ["ack", "status 200", "accepted"]);
}

#[tokio::test(start_paused = true)]
async fn data_and_requests_keep_to_the_servers_limits() {
    let scenario = scenario(
        "step = [{ headers = '83', end_stream = false }, { data = 'abcdef' }, { headers = '82' }]",
    );
    let window = "000006 04 00 00000000 0004 00000002  000004 08 00 00000001 00000001";
    let one_stream = "000006 04 00 00000000 0003 00000001";
    for (reply, data_len, blocks) in
        [(window, 3, 1), (one_stream, 6, 1), ("000000 04 00 00000000", 6, 2)]
    {
        let (bytes, mut reader) = (sent(&scenario, reply).await, Reader::new());
        let (mut input, mut seen) = (&bytes[..], (0, 0));
        while let Some(frame) = reader.read(&mut input).unwrap() {
            match frame {
                Frame::Data { data, .. } => seen.0 += data.len(),
                Frame::Headers { .. } => seen.1 += 1,
                _ => {}
            }
        }
        assert_eq!(seen, (data_len, blocks), "{reply}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_request_does_not_wait_for_a_stream_that_only_we_can_end() {
    let client = scenario(
        "step = [{ headers = '83', end_stream = false }, { stream = 3, headers = '82' }, { stream = 1, data = 'a' }]",
    );
    let server =
        "step = [{ settings = { max_concurrent_streams = 1 } }, { stream = 9, headers = [] }]";
    let (run, _) = against(&client, server).await;
    assert_eq!(run.skip_reason, Some(SkipReason::Streams { step: 2, limit: 1 }));
}

#[test]
fn disassembled_fields_are_charged_at_their_decoded_size() {
    let entry = [&b"\x40\x01x\x7f\xa1\x1e"[..], &[b'a'; 4000]].concat();
    for (references, fits) in [(10, true), (30, false)] {
        let block = [entry.clone(), vec![0xbe; references]].concat();
        assert_eq!(disassemble(&block, &mut TableModel::new(), &mut 100_000).is_some(), fits);
    }
}

#[test]
fn what_is_printed_reads_back() {
    for scenario in Side::BOTH.into_iter().flat_map(probe_scenarios).chain([version_1()]) {
        assert_eq!(Scenario::parse(Path::new("printed"), &scenario.to_string()).unwrap(), scenario);
    }
}

#[test]
fn errors_are_named_with_their_line() {
    for (step, message) in [
        ("header = '82'", "line 3, column 1: unknown key `header`; did you mean `headers`?"),
        ("headers = '8'", "line 3, column 11: `headers`: expected hex, with two digits"),
        ("headers = '82'\ndata = 'a'", "line 4, column 1: a step sends one thing"),
        ("headers = '82'\nexpect = 'respons'", "did you mean `response`?"),
        (
            "headers = '82'\nexpect = 'reset NOPE'",
            "line 4, column 10: `expect`: expected an error code",
        ),
        (
            "headers = [\n{ name = 'a', value = 'b', repr = 'indexed' }]",
            "line 4, column 1: `headers`: the field is `indexed`",
        ),
        ("headers = [{ name = 'a' }]", "a field needs a `value`"),
        ("settings = { header_table = 1 }", "did you mean `header_table_size`?"),
        ("data = 'a'", "needs a stream"),
        ("stream = 1\ndata = { repeat = 'abc', times = '200MiB' }", "over 256 MiB"),
        ("stream = 1", "needs `expect` or one of"),
    ] {
        let error =
            Scenario::parse(Path::new("a"), &format!("version = 1\n[[step]]\n{step}")).unwrap_err();
        assert!(error.to_string().contains(message), "{error}");
    }
    let error = Scenario::parse(Path::new("a"), "version = 2\nnew = 1").unwrap_err();
    assert!(error.to_string().ends_with("this h2tap reads version 1; upgrade it"), "{error}");
}

proptest! {
    #![proptest_config(seeded(256))]

    #[test]
    fn any_bytes_survive_being_disassembled_printed_and_read(
        blocks in prop::collection::vec(
            prop::collection::vec(prop_oneof![0..4u8, 0x3e..0x42u8, 0xbe..0xc0u8, 0x7eu8..0x83, any::<u8>()], 0..40),
            1..5,
        ),
    ) {
        let (mut table, mut room) = (TableModel::new(), usize::MAX);
        let steps = blocks.iter().map(|bytes| {
            let items = disassemble(bytes, &mut table, &mut room).unwrap();
            let block = BlockSpec { items, ..BlockSpec::default() };
            Step::sending(StreamId::new(1), StepAction::Headers(block))
        });
        let text = Scenario::for_client(steps.collect()).to_string();
        let read = Scenario::parse(Path::new("printed"), &text).unwrap();
        let mut writer = BlockWriter::new(Url::example());
        for (step, bytes) in read.steps.iter().zip(&blocks) {
            prop_assert_eq!(&writer.block(&step.block().unwrap().items).unwrap(), bytes);
        }
    }
}
