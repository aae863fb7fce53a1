//! Faults that other HTTP/2 stacks have shipped, each in both directions where it has two.

use super::prelude::*;
use crate::hpack::Representation;

const TABLE: SettingId = SettingId::HEADER_TABLE_SIZE;
/// `x-a: 1`, entering the table.
const INSERT: &str = "40 03782d61 0131";

/// Sends messages from one side, each on a new stream.
struct Sender {
    pair: Pair,
    from: Side,
    stream: u32,
}

impl Sender {
    fn both() -> [Self; 2] {
        Side::BOTH.map(|from| Self { pair: Pair::new(), from, stream: 1 })
    }

    fn to(&self) -> Side {
        self.from.other()
    }

    /// A stream on which this side is next to send headers.
    fn open(&mut self) -> u32 {
        self.stream += 2;
        if self.from == Upstream {
            self.pair.request(self.stream, &[], END);
            self.pair.take(Upstream);
        }
        self.stream
    }

    fn fields(&mut self, fields: &[(&str, &str)]) {
        match (self.open(), self.from) {
            (stream, Client) => self.pair.request(stream, fields, END),
            (stream, Upstream) => self.pair.respond(stream, "200", fields, END),
        }
    }

    /// Hex before and after the pseudo-header fields, which are all static.
    fn hex(&mut self, before: &str, after: &str) {
        let stream = self.open();
        let pseudo = if self.from == Client { "828784" } else { "88" };
        self.pair.block(self.from, stream, &format!("{before}{pseudo}{after}"), END);
    }

    fn arrived(&mut self) -> (crate::hpack::HeaderList, Vec<u8>) {
        self.pair.last_block(self.to())
    }

    #[track_caller]
    fn assert_arrived(&mut self, name: &str, value: &str) {
        assert_eq!(self.pair.violations(), NOTHING);
        assert_eq!(self.arrived().0.value(name), Some(value.as_bytes()));
    }

    #[track_caller]
    fn assert_compression_error(&mut self, code: &str) {
        assert_eq!(self.pair.violations(), [code]);
        let last = self.pair.take(self.from).pop();
        assert!(
            matches!(&last, Some(Got::GoAway(_, ErrorCode::COMPRESSION_ERROR, reason)) if !reason.is_empty()),
            "{last:?}"
        );
        assert!(self.pair.relay.is_finished());
    }
}

#[test]
fn interop_01_a_table_size_of_zero_is_signalled_and_obeyed() {
    for mut sender in Sender::both() {
        sender.fields(&[("x-a", "1")]);
        sender.pair.agree(sender.to(), &[(TABLE, 0)]);
        for opening in [Some(0x20), None] {
            sender.fields(&[("x-a", "1")]);
            let (list, wire) = sender.arrived();
            assert_eq!(wire.first().copied().filter(|byte| byte >> 5 == 1), opening);
            assert!(
                list.iter().all(|field| field
                    .source()
                    .unwrap()
                    .index
                    .is_none_or(|index| index <= 61))
            );
        }
    }
}

#[test]
fn interop_02_a_repeated_or_restored_setting_owes_no_update() {
    for mut sender in Sender::both() {
        sender.hex("", INSERT);
        for size in [4096, 8192, 4096] {
            sender.pair.agree(sender.to(), &[(TABLE, size)]);
        }
        sender.hex("", "be");
        assert_eq!(sender.pair.violations(), NOTHING);
        assert_ne!(sender.arrived().1[0] >> 5, 1);
    }
}

#[test]
fn interop_03_a_raised_setting_is_only_a_ceiling() {
    let large = format!("40 03782d62 7f b916 {}", "61".repeat(3000));
    for (update, kept) in [("", false), ("3fe1ff03", true)] {
        for mut sender in Sender::both() {
            sender.pair.agree(sender.to(), &[(TABLE, 65536)]);
            sender.hex(update, &format!("{large}{large}"));
            sender.hex("", "bf");
            match kept {
                true => sender.assert_arrived("x-b", &"a".repeat(3000)),
                false => sender.assert_compression_error("hpack-index-out-of-range"),
            }
        }
    }
}

#[test]
fn interop_04_the_old_limit_holds_until_the_ack() {
    for mut sender in Sender::both() {
        sender.hex("", INSERT);
        sender.pair.settings(sender.to(), &[(TABLE, 0)]);
        sender.hex("", "be");
        sender.assert_arrived("x-a", "1");

        sender.pair.ack(sender.from);
        sender.hex("", "be");
        sender.assert_compression_error("hpack-size-update-missing");
    }
}

#[test]
fn an_increase_may_be_used_before_its_ack() {
    for mut sender in Sender::both() {
        sender.pair.settings(sender.to(), &[(TABLE, 8192), (SettingId::MAX_FRAME_SIZE, 20_000)]);
        sender.hex("3fe13f", INSERT);
        sender.assert_arrived("x-a", "1");
        sender.pair.raw(sender.from, 0xee, 0, 0, &[0; 20_000]);
        assert_eq!(sender.pair.violations(), NOTHING);
    }
}

#[test]
fn interop_05_each_ack_binds_its_own_frame() {
    for mut sender in Sender::both() {
        for size in [100, 0, 50, 4096] {
            sender.pair.settings(sender.to(), &[(TABLE, size)]);
        }
        sender.pair.take(sender.from);
        sender.pair.ack(sender.from);
        sender.fields(&[]);
        assert_eq!(sender.arrived().1[..2], [0x3f, 100 - 31]);

        (0..3).for_each(|_| sender.pair.ack(sender.from));
        sender.fields(&[]);
        let wire = sender.arrived().1;
        assert_eq!(wire[..4], [0x20, 0x3f, 0xe1, 0x1f]);
        assert_ne!(wire[4] >> 5, 1);
    }
}

#[test]
fn interop_06_two_size_updates_keep_the_entries_that_fit() {
    for mut sender in Sender::both() {
        sender.hex("", INSERT);
        sender.hex("3f45 3fe11f", "be");
        sender.assert_arrived("x-a", "1");
    }
}

#[test]
fn interop_07_a_size_update_after_a_field_is_an_error_even_in_a_continuation() {
    for mut sender in Sender::both() {
        let stream = sender.open();
        sender.pair.raw(sender.from, 1, 0, stream, &[0x88]);
        sender.pair.raw(sender.from, 9, 4, stream, &[0x20]);
        sender.assert_compression_error("hpack-size-update-after-field");
    }
}

#[test]
fn interop_08_an_entry_larger_than_the_table_empties_it() {
    for mut sender in Sender::both() {
        sender.hex("", INSERT);
        sender.hex("", &format!("7e 7f 8926 {}", "62".repeat(5000)));
        sender.assert_arrived("x-a", &"b".repeat(5000));
        sender.hex("", "be");
        sender.assert_compression_error("hpack-index-out-of-range");
    }
}

#[test]
fn interop_09_a_name_survives_the_eviction_of_its_entry() {
    for mut sender in Sender::both() {
        sender.hex("3f09", INSERT);
        sender.hex("", "7e 0132");
        sender.hex("", "be");
        sender.assert_arrived("x-a", "2");
    }
}

#[test]
fn interop_10_bad_huffman_ends_the_connection() {
    for (value, code) in [
        ("82 1fff", "hpack-huffman-padding-too-long"),
        ("81 1e", "hpack-huffman-padding-not-ones"),
        ("84 ffffffff", "hpack-huffman-eos"),
    ] {
        for mut sender in Sender::both() {
            sender.hex("", &format!("00 0161 {value}"));
            sender.assert_compression_error(code);
        }
    }
}

#[test]
fn interop_11_entries_of_an_oversized_list_serve_the_next_block() {
    for mut sender in Sender::both() {
        sender.fields(&[("x-large", &"a".repeat(70_000)), ("x-a", "1")]);
        let status = if sender.from == Client { 431 } else { 502 };
        assert_eq!(sender.pair.trace(Client), [format!("HEADERS 3 {status} END")]);
        sender.hex("", "be");
        assert_eq!(sender.arrived().0.value("x-a"), Some(&b"1"[..]));
        assert_eq!(sender.pair.violations(), ["limit-header-list-size"]);
    }
}

#[test]
fn interop_11_entries_of_a_refused_stream_serve_the_next_block() {
    let mut pair = Pair::new();
    pair.agree(Upstream, &[(SettingId::MAX_CONCURRENT_STREAMS, 1)]);
    pair.request(1, &[], END);
    pair.request(3, &[("x-a", "1")], END);
    assert_eq!(pair.trace(Client), ["RST_STREAM 3 REFUSED_STREAM"]);
    pair.respond(1, "200", &[], END);
    pair.block(Client, 5, "828784be", END);
    assert_eq!(pair.last_block(Upstream).0.value("x-a"), Some(&b"1"[..]));
}

#[test]
fn interop_12_a_block_may_be_cut_anywhere_and_leaves_in_few_frames() {
    let large = "~".repeat(40_000);
    for (end_stream, cut, field) in [(END, 1, "short"), (MORE, 1, "short"), (END, 9000, &*large)] {
        for mut sender in Sender::both() {
            let head = BlockHead::new(StreamId::new(sender.open()), end_stream);
            let pseudo: &[_] = if sender.from == Client { &GET } else { &[(":status", "200")] };
            let sent = list(&[pseudo, &[("x-a", field)]].concat());
            sender.pair.write(sender.from, |end, out| end.write_block(head, &sent, cut, out));
            let [Got::Block { head: got_head, list, wire, frames }] =
                &sender.pair.take(sender.to())[..]
            else {
                panic!()
            };
            assert_eq!((got_head, list, *frames), (&head, &sent, wire.len().div_ceil(16384)));
        }
    }
}

#[test]
fn interop_13_an_empty_block_is_valid_trailers() {
    let mut pair = Pair::new();
    pair.request(1, &[], MORE);
    pair.respond(1, "200", &[], MORE);
    Side::BOTH.into_iter().for_each(|side| pair.block(side, 1, "", END));
    assert_eq!(pair.trace(Upstream), ["HEADERS 1", "HEADERS 1 END"]);
    assert_eq!(pair.trace(Client), ["HEADERS 1 200", "HEADERS 1 END"]);
    assert_eq!(pair.events("exchange")[0]["outcome"], "complete");
}

#[test]
fn interop_14_a_trailers_only_response_and_its_reset_pass_unchanged() {
    for request_ends in [MORE, END] {
        let mut pair = Pair::new();
        pair.request(1, &[("content-type", "application/grpc")], request_ends);
        pair.respond(1, "200", &[("content-type", "application/grpc"), ("grpc-status", "5")], END);
        pair.reset(Upstream, 1, ErrorCode::NO_ERROR);
        assert_eq!(pair.trace(Client), ["HEADERS 1 200 END", "RST_STREAM 1 NO_ERROR"]);
        assert_eq!(pair.events("exchange")[0]["grpc_status"], 5);
    }
}

#[test]
fn interop_15_informational_responses_come_before_the_final_one() {
    let mut pair = Pair::new();
    pair.request(1, &[], END);
    for status in ["100", "103", "103", "200"] {
        pair.respond(1, status, &[], MORE);
    }
    pair.headers(Upstream, 1, &[("x-sum", "1")], END);
    assert_eq!(
        pair.trace(Client),
        ["HEADERS 1 100", "HEADERS 1 103", "HEADERS 1 103", "HEADERS 1 200", "HEADERS 1 END"]
    );
    let kinds: Vec<_> =
        pair.events("headers").into_iter().map(|event| event["kind"].clone()).collect();
    assert_eq!(
        kinds,
        ["request", "informational", "informational", "informational", "response", "trailers"]
    );
}

#[test]
fn interop_16_extended_connect_is_offered_exactly_when_the_upstream_offers_it() {
    let websocket = [&[(":method", "CONNECT"), (":protocol", "websocket")], &GET[1..]].concat();
    let mut pair = Pair::new();
    pair.headers(Client, 1, &websocket, MORE);
    assert_eq!(pair.trace(Client), ["HEADERS 1 400 END", "RST_STREAM 1 NO_ERROR"]);

    pair.settings(Upstream, &[(SettingId::ENABLE_CONNECT_PROTOCOL, 1)]);
    assert_eq!(pair.trace(Client), ["SETTINGS ENABLE_CONNECT_PROTOCOL=1"]);
    pair.headers(Client, 3, &websocket, MORE);
    pair.respond(3, "200", &[], MORE);
    pair.data(Client, 3, 5, MORE);
    assert_eq!(pair.trace(Upstream), ["HEADERS 3", "DATA 3 5"]);
}

#[test]
fn interop_17_streams_finish_after_goaway() {
    for from in Side::BOTH {
        let mut pair = Pair::new();
        pair.request(1, &[], MORE);
        pair.take(Upstream);
        let last = if from == Upstream { 1 } else { 0 };
        pair.goaway(from, StreamId::MAX.get(), ErrorCode::NO_ERROR);
        pair.ping(from);
        pair.goaway(from, last, ErrorCode::NO_ERROR);
        assert_eq!(
            pair.trace(from.other()),
            ["GOAWAY 2147483647 NO_ERROR", "PING", &format!("GOAWAY {last} NO_ERROR")]
        );

        pair.data(Client, 1, 3, END);
        pair.respond(1, "200", &[], END);
        assert_eq!(pair.trace(Upstream), ["DATA 1 3 END"]);
        assert_eq!(pair.trace(Client), ["HEADERS 1 200 END"]);
    }
}

#[test]
fn interop_18_data_on_a_reset_stream_is_credited_with_its_padding() {
    for from in Side::BOTH {
        let mut pair = Pair::new();
        pair.request(1, &[], MORE);
        pair.respond(1, "200", &[], MORE);
        pair.reset(from.other(), 1, ErrorCode::CANCEL);
        Side::BOTH.into_iter().for_each(|side| drop(pair.take(side)));
        pair.send(
            from,
            Frame::Data {
                stream: StreamId::new(1),
                data: &[0; 100],
                end_stream: false,
                padding: Some(9),
            },
        );
        assert_eq!(pair.trace(from), ["WINDOW_UPDATE 0 110"]);
        assert_eq!(pair.trace(from.other()), NOTHING);
    }
}

#[test]
fn interop_19_never_indexed_fields_stay_so_even_if_a_table_has_them() {
    for mut sender in Sender::both() {
        sender.fields(&[("x-a", "1")]);
        sender.fields(&[("!x-a", "1"), ("!accept-encoding", "gzip, deflate"), ("!x-new", "")]);
        let list = sender.arrived().0;
        let last_three =
            list.iter().skip(list.len() - 3).map(|field| field.source().unwrap().representation);
        assert_eq!(last_three.collect::<Vec<_>>(), [Representation::NeverIndexed; 3]);
    }
}

#[test]
fn interop_20_crumbs_and_set_cookies_keep_their_order_and_number() {
    let fields = [
        ("cookie", "b=22222222222222222222"),
        ("set-cookie", "x=1"),
        ("cookie", "a=11111111111111111111"),
        ("set-cookie", "x=1"),
    ];
    for mut sender in Sender::both() {
        sender.fields(&fields);
        let got = sender.arrived().0;
        assert!(got.iter().skip(got.len() - 4).eq(&list(&fields)));
    }
}

#[test]
fn interop_21_blanks_and_connection_fields_are_malformed_unless_allowed() {
    for (field, code) in
        [(("x-a", "1 "), "blank-around-value"), (("keep-alive", "timeout=5"), "connection-field")]
    {
        for mut sender in Sender::both() {
            sender.fields(&[field]);
            assert_eq!(sender.pair.violations(), [code]);
            assert_eq!(sender.pair.events("violation")[0]["field"], field.0);

            let validation = crate::message::Validation {
                allow_blanks: true,
                allow_connection_fields: true,
                ..Default::default()
            };
            sender.pair = Pair::with(Options { validation, ..Options::default() });
            sender.fields(&[field]);
            sender.assert_arrived(field.0, field.1);
        }
    }
    let [mut sender, _] = Sender::both();
    sender.fields(&[("te", "trailers")]);
    sender.assert_arrived("te", "trailers");
}

#[test]
fn interop_22_an_authority_may_be_a_socket_path() {
    let mut pair = Pair::new();
    let request = [GET[0], GET[1], (":authority", "/run/my app/grpc.sock"), GET[3]];
    pair.headers(Client, 1, &request, END);
    assert_eq!(pair.last_block(Upstream).0, list(&request));
}
