//! Putting segments in order, and telling connections apart.

use proptest::collection::vec;
use proptest::prelude::*;

use super::{Dialogue, client, greeting, pcap, pcap_with, read, server};
use crate::capture::{Boundary, Content, find_frames};
use crate::event::{PerSide, Side};
use crate::frame::{Frame, StreamId};
use crate::testing::seeded;

#[test]
fn a_repeat_may_overlap_what_came_before() {
    let mut dialogue = greeting("::1");
    dialogue.seq[Side::Client] = dialogue.seq[Side::Client].wrapping_sub(6);
    dialogue.send(Side::Client, b"server, again");
    let expected = [client("hello, server"), server("hi"), client(", again"), Content::Closed];
    assert_eq!(read(&pcap(&dialogue.packets)), expected);
}

#[test]
fn missing_bytes_are_a_gap_where_they_were() {
    let without = |lost| {
        let mut packets = greeting("::1").packets;
        packets.remove(lost);
        read(&pcap(&packets))
    };
    let gap = |len| Content::Gap(Side::Client, len);
    assert_eq!(without(2), [gap(7), client("server"), server("hi"), Content::Closed]);
    assert_eq!(without(3), [client("hello, "), gap(6), server("hi"), Content::Closed]);
    let short = pcap_with(101, &[], 64, &greeting("::1").packets);
    assert_eq!(read(&short)[..4], [client("hell"), gap(3), client("serv"), gap(2)]);
}

#[test]
fn addresses_that_are_used_again_are_another_connection() {
    let mut second =
        Dialogue { packets: Vec::new(), seq: PerSide::new(500, 900), ..greeting("::1") };
    Side::BOTH.into_iter().for_each(|side| second.push(side, true, b""));
    second.send(Side::Client, b"anew");
    let file = pcap(&[greeting("::1").packets, second.packets].concat());
    assert_eq!(read(&file)[2..], [Content::Closed, client("anew"), Content::Closed]);
}

#[test]
fn frames_are_found_after_the_rest_of_a_body() {
    for filler in [0, b'x', 1] {
        let mut bytes = vec![filler; 100];
        Frame::data(StreamId::new(1), b"more", true).write(&mut bytes);
        Frame::Ping { payload: [7; 8], ack: false }.write(&mut bytes);
        assert_eq!(find_frames(&bytes, false), Boundary::At(100), "{filler}");
    }
    assert_eq!(find_frames(&[b'x'; 100], false), Boundary::NotBefore(92));
}

#[test]
fn a_connection_that_a_second_interface_saw_is_read_once() {
    let once = greeting("::1").close().packets.clone();
    assert_eq!(read(&pcap(&[&once[..], &once].concat())), read(&pcap(&once)));
}

#[test]
fn an_acknowledgement_shows_that_the_last_bytes_are_missing() {
    let mut packets = greeting("::1").send(Side::Client, b"").packets.clone();
    packets.remove(4);
    let expected = [client("hello, server"), Content::Gap(Side::Upstream, 2), Content::Closed];
    assert_eq!(read(&pcap(&packets)), expected);
}

#[test]
fn bytes_that_cross_a_reset_are_read() {
    let mut dialogue = greeting("::1");
    dialogue.set_flag(Side::Client, 4).send(Side::Upstream, b" there");
    assert_eq!(read(&pcap(&dialogue.packets))[1..], [server("hi there"), Content::Closed]);
}

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn neither_order_nor_repeats_change_what_was_said(
        segments in vec((any::<bool>(), vec(any::<u8>(), 1..9)), 1..20),
        order in vec((any::<u8>(), prop::option::of(any::<u8>())), 22),
    ) {
        let mut dialogue = Dialogue::new("127.0.0.1");
        for (is_client, bytes) in &segments {
            dialogue.send(if *is_client { Side::Client } else { Side::Upstream }, bytes);
        }
        let places = order.iter().map(|&(place, again)| [place].into_iter().chain(again));
        let copies = dialogue.packets.iter().zip(places);
        let mut mixed: Vec<_> = copies.flat_map(|(packet, places)| places.map(move |place| (place, packet))).collect();
        mixed.sort();
        let mixed: Vec<_> = mixed.into_iter().map(|(_, packet)| packet.clone()).collect();
        prop_assert_eq!(read(&pcap(&mixed)), read(&pcap(&dialogue.packets)));
    }
}
