use super::scenario;
use super::scenarios::sent;
use crate::event::Side::{self, Client, Upstream};
use crate::frame::PREFACE;
use crate::lab::scenario::Scenario;
use crate::lab::transcript::Transcript;

const SETTINGS: &str = "000000 04 00 00000000";
const ACK: &str = "000000 04 01 00000000";

/// Byte by byte, which is the worst that TCP can do.
fn transcribe(turns: &[(Side, &str)]) -> Scenario {
    transcribe_as(Client, turns)
}

fn transcribe_as(role: Side, turns: &[(Side, &str)]) -> Scenario {
    let mut transcript = Transcript::new(role);
    PREFACE.iter().for_each(|byte| transcript.push(Client, &[*byte]));
    for (side, frames) in turns {
        let bytes = hex::decode(frames.replace(' ', "")).unwrap();
        bytes.into_iter().for_each(|byte| transcript.push(*side, &[byte]));
    }
    transcript.finish()
}

#[test]
fn answers_are_expected_once_their_request_is_whole() {
    let recorded = transcribe(&[
        (Client, SETTINGS),
        (Client, "000001 01 00 00000001 83  000001 09 04 00000001 84"),
        (Upstream, SETTINGS),
        (Upstream, ACK),
        (Upstream, "000001 01 05 00000001 8d"),
        (Client, ACK),
        (Client, "000004 08 00 00000000 00000001  000001 00 01 00000001 61"),
        (Client, "000001 01 05 00000003 80"),
        (Upstream, "000008 07 00 00000000 00000001 00000009"),
    ]);
    let meant = scenario(
        "step = [
            { settings = {} },
            { headers = '8384', cut = 1, end_stream = false },
            { stream = 0, expect = 'ack' },
            { ack = true },
            { data = 'a' },
            { expect = 'status 404' },
            { expect = 'end' },
            { headers = '80' },
            { expect = 'goaway COMPRESSION_ERROR' },
        ]",
    );
    assert_eq!(recorded, meant);
}

#[tokio::test(start_paused = true)]
async fn a_replay_has_the_same_frames_in_the_same_order() {
    let (first, second) = ("000001 01 05 00000001 82", "000001 01 05 00000003 82");
    let interrupted = "000001 01 01 00000005 82  000008 06 00 00000000 0000000000000000";
    for frames in [
        &[SETTINGS, first, ACK, second][..],
        &[SETTINGS, ACK, first, second, interrupted],
        &[SETTINGS, first, second, ACK],
    ] {
        let recorded = transcribe(&frames.iter().map(|frame| (Client, *frame)).collect::<Vec<_>>());
        let replayed = hex::encode(sent(&recorded, SETTINGS).await);
        assert!(replayed.starts_with(&frames.concat().replace(' ', "")), "{frames:?}: {replayed}");
    }
}

#[test]
fn the_recorded_server_is_held_to_the_clients_table_size() {
    for (size, block, last) in [
        ("00000000", "000001 01 05 00000001 88", "violation hpack-size-update-missing"),
        ("00000000", "000002 01 05 00000001 2088", "end"),
        ("00002000", "000004 01 05 00000001 3fe13f88", "end"),
        ("00001000", "000004 01 05 00000001 3fe13f88", "violation hpack-size-update-too-large"),
    ] {
        let recorded = transcribe(&[
            (Client, format!("000006 04 00 00000000 0001 {size}").as_str()),
            (Upstream, SETTINGS),
            (Upstream, ACK),
            (Client, ACK),
            (Client, "000001 01 05 00000001 82"),
            (Upstream, block),
        ]);
        assert_eq!(recorded.steps.last().unwrap().expect.to_string(), last);
    }
}

#[test]
fn the_servers_side_expects_the_clients_reaction() {
    let turns = [
        (Client, SETTINGS),
        (Client, "000001 01 05 0000000d 82"),
        (Upstream, SETTINGS),
        (Upstream, ACK),
        (Upstream, "000001 01 00 0000000d 88  000001 09 04 0000000d be  000001 00 01 0000000d 61"),
        (Client, "000008 07 00 00000000 00000000 00000009"),
        (Upstream, "000004 03 00 0000000d 00000008"),
    ];
    let meant = scenario(
        "role = 'server'
        step = [
            { settings = {} },
            { headers = '88be', cut = 1, end_stream = false },
            { data = 'a' },
            { expect = 'goaway COMPRESSION_ERROR' },
        ]",
    );
    assert_eq!(transcribe_as(Upstream, &turns), meant);
}
