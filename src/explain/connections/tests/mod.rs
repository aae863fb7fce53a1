//! Captures with something missing, and what can still be said of them.

mod loss;

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::Index;

use super::{Selection, read_capture};
use crate::capture::CaptureReader;
use crate::capture::tests::{Dialogue, pcap, pcap_with};
use crate::event::Side::{Client, Upstream};
use crate::event::text::{name, value};
use crate::event::{Event, Redactor};
use crate::explain::{Item, ItemSink};
use crate::frame::{BlockHead, Frame, PREFACE, StreamId};
use crate::testing::seeded;

const SETTINGS: &[u8] = &[0, 0, 0, 4, 0, 0, 0, 0, 0];

/// A line for each block, violation and warning.
fn read(file: &[u8]) -> Vec<String> {
    let (mut lines, redactor) = (Vec::new(), Redactor::showing_all());
    let mut visit = |item: Item<'_>| {
        lines.extend(match item {
            Item::Event(Event::Headers(headers), ..) => {
                let last = headers.block.list.iter().last().unwrap();
                let from = headers.place.unwrap().from.as_str();
                Some(format!("{from} {}: {}", name(&last), value(&redactor, &last)))
            }
            Item::Event(Event::Violation(violation), ..) => {
                let fields = violation.block.iter().flat_map(|block| block.list);
                let values = fields.map(|field| format!(" {}", value(&redactor, &field)));
                Some(violation.code.to_owned() + &String::from_iter(values))
            }
            Item::Warning(warning) => Some(warning.into()),
            _ => None,
        });
        Ok(())
    };
    let out = &mut ItemSink::new(&mut visit);
    read_capture(CaptureReader::new(file), &["file".into()], Selection::default(), out).unwrap();
    lines
}

fn headers(stream: u32, end_stream: bool, block: &[u8]) -> Vec<u8> {
    let mut frame = Vec::new();
    BlockHead::new(StreamId::new(stream), end_stream).write(block, 1 << 14, &mut frame);
    frame
}

/// Packets 4 to 6 are the first exchange, 7 and 8 the second, 9 and 10 the third.
fn conversation() -> Vec<Vec<u8>> {
    let mut body = Vec::new();
    Frame::data(StreamId::new(1), &[b'x'; 500], true).write(&mut body);
    let mut dialogue = Dialogue::new("127.0.0.1");
    dialogue
        .send(Client, &[PREFACE, SETTINGS].concat())
        .send(Upstream, SETTINGS)
        .send(Client, &headers(1, true, b"\x82\x86\x84\x01\x01h\x40\x01a\x011"))
        .send(Upstream, &headers(1, false, b"\x88\x40\x01r\x011"))
        .send(Upstream, &body)
        .send(Client, &headers(3, true, b"\x82\x86\x84\x01\x01h\x40\x01b\x012"))
        .send(Upstream, &headers(3, true, b"\x88\xbe"))
        .send(Client, &headers(5, true, b"\x82\x86\x84\x01\x01h\xbe"))
        .send(Upstream, &headers(5, true, b"\x88\xbe"));
    dialogue.packets
}

const BLOCKS: [&str; 6] = [
    "client a: 1",
    "upstream r: 1",
    "client b: 2",
    "upstream r: 1",
    "client b: 2",
    "upstream r: 1",
];

#[test]
fn a_whole_capture_gives_every_block_and_no_complaint() {
    assert_eq!(read(&pcap(&conversation())), BLOCKS);
}

#[test]
fn a_late_start_knows_the_entries_that_it_saw_and_no_others() {
    let (warnings, blocks): (Vec<_>, Vec<_>) = read(&pcap(&conversation()[7..]))
        .into_iter()
        .partition(|line| line.contains("mid-connection"));
    let unknown = "upstream ‹unknown›: ‹unknown›";
    assert_eq!(blocks, ["client b: 2", unknown, "client b: 2", unknown]);
    assert_eq!(warnings.len(), 2);
}

#[test]
fn a_lost_block_is_not_guessed_at_and_costs_the_other_side_nothing() {
    let mut packets = conversation();
    packets.remove(7);
    let lines = read(&pcap(&packets));
    assert!(
        lines[2].starts_with("connection 1: what the client sent has a gap of 20 bytes"),
        "{lines:?}"
    );
    assert_eq!(lines[3], "upstream r: 1");
    assert_eq!(lines[5..], ["client ‹unknown›: ‹unknown›", "upstream r: 1"]);
}

#[test]
fn a_body_that_looks_like_the_start_of_a_block_is_not_taken_for_one() {
    let mut dialogue = Dialogue::new("127.0.0.1");
    dialogue
        .send(Client, &[PREFACE, SETTINGS].concat())
        .send(Client, b"lost")
        .send(Client, b"\0\0\x01\x01\0\0\0\0\x01\x82")
        .send(Client, &headers(3, true, b"\x82\x86\x84\x01\x01h"))
        .send(Upstream, SETTINGS);
    dialogue.packets.remove(3);
    assert_eq!(read(&pcap(&dialogue.packets))[2..], ["client :authority: h"]);
}

#[test]
fn a_snapshot_length_that_only_cuts_bodies_loses_no_field() {
    let mut lines = read(&pcap_with(101, &[], 100, &conversation()));
    assert!(lines.remove(2).ends_with("inside a body, so no field is lost"));
    assert_eq!(lines, BLOCKS);
}

#[test]
fn one_direction_alone_has_no_faults() {
    let packets = conversation();
    let only = |numbers: &[usize]| {
        read(&pcap(&Vec::from_iter(numbers.iter().map(|&at| packets[at].clone()))))
    };
    let absent = |side| format!("connection 1: what the {side} sent is not in the capture");
    let (requests, response) = (["client a: 1", "client b: 2", "client b: 2"], "upstream r: 1");
    assert_eq!(only(&[0, 2, 4, 7, 9]), [&requests[..], &[&absent("upstream")]].concat());
    assert_eq!(only(&[1, 3, 5, 6, 8, 10]), [response, response, response, &absent("client")]);
}

#[test]
fn a_fault_in_a_whole_capture_is_a_fault() {
    let mut dialogue = Dialogue::new("::1");
    dialogue.send(Client, &[PREFACE, SETTINGS, &headers(1, true, b"\xbe")].concat());
    assert_eq!(read(&pcap(&dialogue.packets)), ["hpack-index-out-of-range"]);
}

#[test]
fn a_block_that_is_cut_off_gives_its_whole_fields() {
    let first = [PREFACE, SETTINGS, &headers(1, true, b"\x82\x86\x84\x01\x01h\x40\x01a\x011")];
    // HEADERS with padding and a priority, then CONTINUATION.
    let second = b"\0\0\x0a\x01\x29\0\0\0\x03\x02\0\0\0\0\x0f\x82\xbe\0\0\
                   \0\0\x05\x09\x04\0\0\0\x03\x84\x01\x02hi";
    for (len, last) in [
        (12, "connection 1: what the client sent is cut off inside a header block"),
        (16, "input-cut-off GET"),
        (18, "input-cut-off GET 1"),
        (22, "input-cut-off GET 1"),
        (32, "input-cut-off GET 1 /"),
    ] {
        let mut dialogue = Dialogue::new("::1");
        dialogue.send(Client, &first.concat()).send(Client, &second[..len]);
        assert_eq!(read(&pcap(&dialogue.packets)).last().unwrap(), last, "{len}");
    }
}

#[test]
fn a_block_that_the_snapshot_length_cuts_gives_its_whole_fields() {
    let mut dialogue = Dialogue::new("127.0.0.1");
    let block = [&b"\x82\x86\x04\x64"[..], &[b'/'; 100]].concat();
    dialogue.send(Client, &[PREFACE, SETTINGS].concat()).send(Client, &headers(1, true, &block));
    assert_eq!(read(&pcap_with(101, &[], 100, &dialogue.packets))[1..], ["input-cut-off GET http"]);
}

fn samples() -> Vec<Vec<u8>> {
    let folder = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/data/captures");
    let files = [
        "curl.pcap",
        "curl-upgrade-ipv6.pcap",
        "recording.pcapng",
        "ipfrag.pcap",
        "vxlan.pcap",
        "connect.pcap",
        "tls13-embedded-keys.pcapng",
    ];
    let stream = [
        PREFACE,
        SETTINGS,
        &headers(1, true, b"\x3f\xe1\x01\x82\x41\x83\xf1\xe3\xc7\x10\x01a\x011\xbe"),
    ];
    let made = [pcap(&conversation()), stream.concat()];
    files.iter().map(|name| std::fs::read(folder.join(name)).unwrap()).chain(made).collect()
}

proptest! {
    #![proptest_config(seeded(400))]

    #[test]
    fn damaged_captures_render_as_clean_text_and_json(
        mut file in prop::sample::select(samples()),
        changes in vec(any::<(Index, u8)>(), 0..8),
        cut in prop::option::weighted(0.2, any::<Index>()),
    ) {
        for (place, byte) in changes {
            *place.get_mut(&mut file) = byte;
        }
        super::fuzz(&file[..cut.map_or(file.len(), |cut| cut.index(file.len()))]);
    }
}
