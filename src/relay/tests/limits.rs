//! Each limit, just under and just over.

use super::prelude::*;
use crate::event::Detail;

const MODES: [Mode; 2] = [Mode::Reencode, Mode::Passthrough];
const MOMENT: Duration = Duration::from_millis(1);

fn limited(mode: Mode, set: impl Fn(&mut Limits)) -> Pair {
    let mut options = Options { mode, ..Options::default() };
    set(&mut options.limits);
    Pair::with(options)
}

#[track_caller]
fn assert_calmed(pair: &mut Pair, at_fault: Side, code: &str) {
    assert_eq!(pair.violations(), [code]);
    assert!(pair.trace(at_fault).last().unwrap().ends_with("ENHANCE_YOUR_CALM"));
    assert!(pair.relay.has_closed(at_fault));
}

#[test]
fn header_list_size() {
    let mut pair = Pair::new();
    let room = 65536 - list(&GET).size() - "x-a".len() - 32;
    pair.request(1, &[("x-a", &"a".repeat(room))], END);
    pair.request(3, &[("x-a", &"a".repeat(room + 1))], END);
    pair.request(5, &[], END);
    assert_eq!(pair.trace(Upstream), ["HEADERS 1 END", "HEADERS 5 END"]);
    assert_eq!(pair.trace(Client), ["HEADERS 3 431 END"]);
    assert_eq!(pair.violations(), ["limit-header-list-size"]);
}

#[test]
fn a_small_block_that_expands_hugely_stays_small_in_memory_and_in_the_log() {
    for mode in MODES {
        let mut pair = limited(mode, |_| {});
        pair.log.renderer.detail = Detail::Hpack;
        // A 4,000-byte name, referred to whole and then reused for new entries, 20,000 times each.
        pair.block(
            Client,
            1,
            &format!(
                "828784 40 7fa11e{} 00 {}{}",
                "61".repeat(4000),
                "be".repeat(20_000),
                "7e00".repeat(20_000)
            ),
            END,
        );
        assert_eq!(pair.violations(), ["limit-header-list-size"]);
        assert!(pair.log.bytes.len() < 300_000, "{}", pair.log.bytes.len());
    }
}

#[test]
fn many_small_blocks_that_expand_are_taken_a_few_at_a_time() {
    let mut pair = Pair::new();
    let token = "~".repeat(3000);
    let mut bytes = Vec::new();
    for stream in (1..2000).step_by(2) {
        let request = list(&[&GET[..], &[("authorization", &*token)]].concat());
        pair.ends[Client].write_block(
            BlockHead::new(StreamId::new(stream), END),
            &request,
            16384,
            &mut bytes,
        );
    }
    let taken = pair.call(|relay, cx| relay.handle_bytes(Client, &bytes, cx));
    assert!(taken < bytes.len() && pair.space.out[Upstream].len() < 100_000);
    pair.bytes(Client, &bytes[taken..]);
    assert_eq!(pair.take(Upstream).len(), 1000);
}

#[test]
fn block_size() {
    for mode in MODES {
        let mut pair = limited(mode, |limits| limits.block_size = 10);
        pair.block(Client, 1, &format!("828784{}", "90".repeat(7)), END);
        assert_eq!(pair.violations(), NOTHING);
        pair.block(Client, 3, &format!("828784{}", "90".repeat(8)), END);
        assert_calmed(&mut pair, Client, "limit-block-size");
    }
}

#[test]
fn continuations() {
    for mode in MODES {
        let mut pair = limited(mode, |limits| limits.continuations = 3);
        let mut send = |stream, block: &[u8]| {
            pair.write(Client, |_, out| {
                BlockHead::new(StreamId::new(stream), END).write(block, 1, out)
            })
        };
        send(1, &[0x82, 0x87, 0x84, 0x90]);
        send(3, &[0x82, 0x87, 0x84, 0x90, 0x90]);
        assert_eq!(pair.events("headers").len(), 1);
        assert_calmed(&mut pair, Client, "limit-continuations");
    }
}

#[test]
fn table_size() {
    for mode in [Mode::Reencode, Mode::Passthrough] {
        let mut pair = limited(mode, |limits| limits.table_size = 8192);
        pair.agree(Upstream, &[(SettingId::HEADER_TABLE_SIZE, 1 << 20)]);
        pair.block(Client, 1, "3fe13f 828784", END);
        assert_eq!(pair.violations(), NOTHING);
        pair.block(Client, 3, "3fe23f 828784", END);
        assert_eq!(pair.violations(), ["limit-table-size"]);
        assert_eq!(pair.relay.is_finished(), mode == Mode::Reencode);
    }
}

#[test]
fn frame_size() {
    for mode in [Mode::Reencode, Mode::Passthrough] {
        let mut pair = limited(mode, |limits| limits.frame_size = 20_000);
        pair.agree(Upstream, &[(SettingId::MAX_FRAME_SIZE, 1 << 20)]);
        pair.raw(Client, 0xee, 0, 0, &[0; 20_000]);
        assert_eq!(pair.violations(), NOTHING);
        pair.raw(Client, 0xee, 0, 0, &[0; 20_001]);
        assert_eq!(pair.violations(), ["limit-frame-size"]);
        assert!(pair.relay.is_finished());
    }
}

#[test]
fn concurrent_streams() {
    for (mode, refusal) in [
        (Mode::Reencode, "RST_STREAM 5 REFUSED_STREAM"),
        (Mode::Passthrough, "GOAWAY 5 ENHANCE_YOUR_CALM"),
    ] {
        let mut pair = limited(mode, |limits| limits.concurrent_streams = 2);
        [1, 3, 5].into_iter().for_each(|stream| pair.request(stream, &[], END));
        assert_eq!(pair.trace(Client), [refusal]);
        assert_eq!(pair.violations(), ["limit-concurrent-streams"]);
    }
}

#[test]
fn unacked_settings() {
    for (mode, side) in
        [(Mode::Reencode, Client), (Mode::Reencode, Upstream), (Mode::Passthrough, Client)]
    {
        let mut pair = limited(mode, |limits| limits.unacked_settings = 3);
        (0..3).for_each(|_| pair.settings(side, &[]));
        assert_eq!(pair.violations(), NOTHING);
        pair.settings(side, &[]);
        assert_calmed(&mut pair, side, "limit-unacked-settings");
    }
}

#[test]
fn rates() {
    type Flood = fn(&mut Pair, u32);
    let floods: [(Flood, &str); 7] = [
        (
            |pair, stream| {
                pair.request(stream, &[], END);
                pair.reset(Client, stream, ErrorCode::CANCEL)
            },
            "limit-reset-rate",
        ),
        (|pair, _| pair.ping(Client), "limit-ping-rate"),
        (
            |pair, _| pair.send(Client, Frame::Ping { payload: [0; 8], ack: true }),
            "limit-ping-rate",
        ),
        (|pair, _| pair.settings(Client, &[]), "limit-settings-rate"),
        (|pair, _| pair.data(Client, 1, 0, MORE), "limit-empty-frame-rate"),
        (|pair, stream| pair.raw(Client, 2, 0, stream, &[0; 5]), "limit-empty-frame-rate"),
        (|pair, _| pair.raw(Client, 0xee, 0, 0, b""), "limit-empty-frame-rate"),
    ];
    for (flood, code) in floods {
        for mode in MODES {
            let mut pair = limited(mode, |limits| {
                (
                    limits.reset_rate,
                    limits.ping_rate,
                    limits.settings_rate,
                    limits.empty_frame_rate,
                ) = (5, 5, 5, 5)
            });
            pair.request(1, &[], MORE);
            pair.ping(Client);
            let mut streams = (3..).step_by(2);
            for _second in 0..2 {
                pair.wait(Duration::from_secs(1));
                streams.by_ref().take(5).for_each(|stream| flood(&mut pair, stream));
            }
            assert_eq!(pair.violations(), NOTHING);
            flood(&mut pair, 101);
            assert_calmed(&mut pair, Client, code);
        }
    }
}

#[test]
fn local_answer_rate() {
    let mut options = Options::default();
    options.limits.local_answer_rate = 5;
    let mut pair = Pair::fresh(options);
    pair.call(|relay, cx| relay.handle_outage(crate::relay::Outage::Refused, "", cx));
    pair.log.bytes.clear();
    pair.greet();
    (0..5).for_each(|count| pair.request(2 * count + 1, &[], END));
    assert_eq!(pair.violations(), NOTHING);
    pair.request(11, &[], END);
    assert_calmed(&mut pair, Client, "limit-local-answer-rate");
}

#[test]
fn resets_that_the_proxy_is_made_to_send_count_too() {
    let mut pair = limited(Mode::Reencode, |limits| limits.reset_rate = 2);
    for stream in [1, 3, 5] {
        pair.request(stream, &[], END);
        pair.window_update(Client, stream, 0);
    }
    assert_eq!(pair.violations().last().unwrap(), "limit-reset-rate");
}

#[test]
fn busy_clients_trip_no_rate() {
    let mut pair = limited(Mode::Reencode, |limits| (limits.reset_rate, limits.ping_rate) = (1, 1));
    for stream in (1..200).step_by(2) {
        // gRPC measures the link with a PING whenever data arrives, and cancels streams that it has read from.
        pair.request(stream, &[], END);
        pair.respond(stream, "200", &[], MORE);
        pair.data(Upstream, stream, 10, MORE);
        pair.ping(Client);
        pair.send(Upstream, Frame::Ping { payload: *b"12345678", ack: true });
        pair.reset(Client, stream, ErrorCode::CANCEL);
    }
    assert_eq!(pair.violations(), NOTHING);
}

#[track_caller]
fn assert_times_out(pair: &mut Pair, after: Duration, code: &str) {
    pair.wait(after - MOMENT);
    assert_eq!(pair.violations(), NOTHING);
    pair.wait(MOMENT);
    assert_eq!(pair.violations(), [code]);
}

#[test]
fn preface_timeout() {
    let timeout = Limits::default().preface_timeout;
    let mut pair = Pair::fresh(Options::default());
    pair.settings(Upstream, &[]);
    pair.bytes(Client, crate::frame::PREFACE);
    assert_times_out(&mut pair, timeout, "limit-preface-timeout");
    assert!(pair.relay.is_finished());

    let mut pair = Pair::fresh(Options::default());
    pair.greet();
    pair.request(1, &[], END);
    assert_times_out(&mut pair, timeout, "limit-preface-timeout");
    assert!(pair.trace(Client).contains(&"HEADERS 1 502 END".into()));
}

#[test]
fn block_timeout_runs_from_the_blocks_start() {
    let timeout = Limits::default().block_timeout;
    for mode in MODES {
        let mut pair = limited(mode, |_| {});
        pair.bytes(Client, &[0, 0, 1, 1, 0, 0, 0, 0, 1]);
        pair.wait(timeout / 2);
        pair.bytes(Client, &[0x82]);
        pair.raw(Client, 9, 0, 1, &[0x84]);
        assert_times_out(&mut pair, timeout / 2, "limit-block-timeout");
        assert!(pair.relay.is_finished());
    }
}

#[test]
fn block_timeout_stands_still_while_the_sender_is_not_read() {
    let timeout = Limits::default().block_timeout;
    let mut pair = Pair::new();
    pair.raw(Client, 1, 0, 1, &[0x82]);
    pair.relay.set_paused(Client, true, pair.now);
    pair.wait(timeout * 2);
    pair.relay.set_paused(Client, false, pair.now);
    assert_times_out(&mut pair, timeout, "limit-block-timeout");
}

#[test]
fn idle_timeout_spares_a_quiet_open_stream() {
    let timeout = Limits::default().idle_timeout;
    for mode in MODES {
        let mut pair = limited(mode, |_| {});
        pair.request(1, &[], END);
        pair.wait(timeout * 3);
        pair.respond(1, "200", &[], END);
        assert_times_out(&mut pair, timeout, "limit-idle-timeout");
        assert_eq!(pair.trace(Client), ["HEADERS 1 200 END", "GOAWAY 1 NO_ERROR"]);
        assert!(pair.relay.is_finished());
    }
}

#[test]
fn frames_that_queued_while_a_side_was_not_read_are_no_flood() {
    let mut pair = limited(Mode::Reencode, |limits| limits.ping_rate = 2);
    pair.relay.set_paused(Client, true, pair.now);
    pair.wait(Duration::from_secs(3));
    pair.relay.set_paused(Client, false, pair.now);
    (0..8).for_each(|_| pair.ping(Client));
    assert_eq!(pair.violations(), NOTHING);
    pair.ping(Client);
    assert_calmed(&mut pair, Client, "limit-ping-rate");
}

#[test]
fn a_cancel_that_crosses_the_end_of_its_response_is_free_once() {
    let mut pair = limited(Mode::Reencode, |limits| limits.reset_rate = 1);
    for stream in [1, 3, 5] {
        pair.request(stream, &[], END);
        pair.respond(stream, "200", &[], END);
        pair.reset(Client, stream, ErrorCode::CANCEL);
    }
    assert_eq!(pair.violations(), NOTHING);
    [1, 3].into_iter().for_each(|stream| pair.reset(Client, stream, ErrorCode::CANCEL));
    assert_calmed(&mut pair, Client, "limit-reset-rate");
}

#[test]
fn a_block_of_size_updates_stays_small_in_the_log() {
    let mut pair = Pair::new();
    pair.log.renderer.detail = Detail::Hpack;
    pair.block(Client, 1, &format!("{}828784", "20".repeat(10_000)), END);
    assert_eq!(pair.events("headers")[0]["size_updates"].as_array().unwrap().len(), 64);
}
