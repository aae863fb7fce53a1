//! Captures made in memory, and what the reader makes of them.

use std::net::SocketAddr;
use std::time::Duration;

use etherparse::PacketBuilder;
use pcap_file::pcap::{PcapHeader, PcapPacket, PcapWriter};
use proptest::collection::vec;
use proptest::prelude::*;

use super::{Boundary, Content, Defect, Reader, RecordError, Recorder, Route, find_frames};
use crate::config::Record;
use crate::event::{PerSide, Side};
use crate::frame::{Frame, StreamId};
use crate::testing::seeded;

/// The packets of one TCP connection, from its handshake on.
pub(crate) struct Dialogue {
    pub(crate) packets: Vec<Vec<u8>>,
    addresses: PerSide<SocketAddr>,
    seq: PerSide<u32>,
}

impl Dialogue {
    /// The client's port is the lower, and its sequence numbers wrap.
    pub(crate) fn new(ip: &str) -> Self {
        let addresses = [40000, 50051].map(|port| SocketAddr::new(ip.parse().unwrap(), port));
        let mut dialogue = Self {
            packets: Vec::new(),
            addresses: PerSide::new(addresses[0], addresses[1]),
            seq: PerSide::new(u32::MAX - 9, 7),
        };
        Side::BOTH.into_iter().for_each(|side| dialogue.push(side, true, b""));
        dialogue
    }

    pub(crate) fn send(&mut self, from: Side, bytes: &[u8]) -> &mut Self {
        self.push(from, false, bytes);
        self
    }

    fn push(&mut self, from: Side, syn: bool, bytes: &[u8]) {
        let (source, destination) = (self.addresses[from], self.addresses[from.other()]);
        let ip = match source {
            SocketAddr::V4(source) => {
                PacketBuilder::ipv4(source.ip().octets(), source.ip().octets(), 64)
            }
            SocketAddr::V6(source) => {
                PacketBuilder::ipv6(source.ip().octets(), source.ip().octets(), 64)
            }
        };
        let tcp = ip.tcp(source.port(), destination.port(), self.seq[from], u16::MAX);
        let tcp = if syn { tcp.syn() } else { tcp };
        let tcp = if self.packets.is_empty() { tcp } else { tcp.ack(self.seq[from.other()]) };
        tcp.write(self.packets.push_mut(Vec::new()), bytes).unwrap();
        self.seq[from] = self.seq[from].wrapping_add(bytes.len() as u32 + u32::from(syn));
    }
}

/// Raw IP, with nothing cut off.
pub(crate) fn pcap(packets: &[Vec<u8>]) -> Vec<u8> {
    pcap_with(101, &[], usize::MAX, packets)
}

pub(crate) fn pcap_with(
    link: u32,
    link_header: &[u8],
    snaplen: usize,
    packets: &[Vec<u8>],
) -> Vec<u8> {
    let header = PcapHeader { datalink: link.into(), snaplen: u32::MAX, ..PcapHeader::default() };
    let mut writer = PcapWriter::with_header(Vec::new(), header).unwrap();
    for (packet, time) in packets.iter().zip(1..) {
        let whole = [link_header, packet].concat();
        let kept = &whole[..whole.len().min(snaplen)];
        let packet =
            PcapPacket::new(Duration::from_millis(time), whole.len() as u32, kept).unwrap();
        writer.write_packet(&packet).unwrap();
    }
    writer.into_inner()
}

/// With neighbouring bytes of one side joined.
fn contents(reader: &mut Reader<'_>) -> Vec<Content> {
    let mut contents = Vec::new();
    for chunk in reader {
        match (contents.last_mut(), chunk.unwrap().content) {
            (Some(Content::Bytes(last, bytes)), Content::Bytes(side, more)) if *last == side => {
                bytes.extend(more)
            }
            (_, content) => contents.push(content),
        }
    }
    contents
}

fn read(file: &[u8]) -> Vec<Content> {
    contents(&mut Reader::new(file))
}

fn client(bytes: &str) -> Content {
    Content::Bytes(Side::Client, bytes.into())
}

fn server(bytes: &str) -> Content {
    Content::Bytes(Side::Upstream, bytes.into())
}

fn greeting(ip: &str) -> Dialogue {
    let mut dialogue = Dialogue::new(ip);
    dialogue
        .send(Side::Client, b"hello, ")
        .send(Side::Client, b"server")
        .send(Side::Upstream, b"hi");
    dialogue
}

#[test]
fn each_link_type_is_read_with_both_versions_of_ip() {
    for (ip, protocol) in [("127.0.0.1", [8, 0]), ("::1", [0x86, 0xdd])] {
        for (link, header) in [
            (1, [&[0; 12][..], &protocol].concat()),
            (1, [&[0; 12][..], &[0x81, 0, 0, 5], &protocol].concat()),
            (113, [&[0; 14][..], &protocol].concat()),
            (276, [&protocol[..], &[0; 18]].concat()),
            (0, vec![2, 0, 0, 0]),
            (101, vec![]),
        ] {
            let file = pcap_with(link, &header, usize::MAX, &greeting(ip).packets);
            assert_eq!(
                read(&file),
                [client("hello, server"), server("hi"), Content::Closed],
                "{link}"
            );
        }
    }
}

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
fn a_file_that_is_cut_off_or_of_another_link_type_says_so() {
    let file = pcap(&greeting("::1").packets);
    let mut reader = Reader::new(&file[..file.len() - 1]);
    assert_eq!(contents(&mut reader), [client("hello, server"), Content::Closed]);
    assert_eq!(reader.defects(), [(0, Defect::CutOff(4))]);

    let file = pcap_with(105, &[], usize::MAX, &greeting("::1").packets);
    let mut reader = Reader::new(&file[..]);
    assert_eq!(contents(&mut reader), []);
    assert_eq!(reader.defects(), [(0, Defect::LinkType(105))]);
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

fn route() -> Route {
    let address = "[::1]:5".parse().unwrap();
    Route { conn: 9, client: address, listener: address, upstream: "unix:a \"b".into() }
}

/// Records one connection, on which the client sends `turns` times 100 bytes.
fn record(settings: &Record, turns: usize) -> Result<(), RecordError> {
    let recorder = Recorder::new(settings);
    recorder.open(settings)?;
    let mut tap = recorder.tap(route(), true);
    for _ in 0..turns {
        tap.received(Side::Client, &[b'a'; 100]);
        tap.sent(&PerSide::new(Vec::new(), vec![b'b'; 100]));
    }
    drop(tap);
    assert!(recorder.flush(Duration::from_secs(60)));
    Ok(())
}

#[test]
fn each_file_of_a_rotation_is_within_its_size_and_names_its_connections() {
    let folder = tempfile::tempdir().unwrap();
    let settings =
        Record { max_size: 2000, max_files: 3, ..Record::new(folder.path().join("a.pcapng")) };
    record(&settings, 50).unwrap();
    assert_eq!(folder.path().read_dir().unwrap().count(), 3);
    let files = ["a.pcapng.2", "a.pcapng.1", "a.pcapng"]
        .map(|name| std::fs::read(folder.path().join(name)).unwrap());
    for file in &files {
        assert!(file.len() <= 2000);
        for chunk in Reader::new(&file[..]) {
            let connection = chunk.unwrap().connection;
            assert_eq!(connection.label.as_ref().unwrap().route.upstream, "unix:a \"b");
            assert_eq!((connection.number(), connection.has_start[Side::Client]), (9, false));
        }
    }
    let joined =
        contents(&mut Reader::joining(files.iter().map(|file| Box::new(&file[..]) as _).collect()));
    assert!(!joined.iter().any(|content| matches!(content, Content::Gap(..))));
    assert_eq!(joined.iter().filter(|&content| *content == Content::Closed).count(), 2);
}

#[test]
fn an_earlier_recording_is_replaced_only_on_request_and_then_wholly() {
    let folder = tempfile::tempdir().unwrap();
    let (settings, rotated) = (Record::new(folder.path().join("a")), folder.path().join("a.2"));
    std::fs::write(&rotated, "old").unwrap();
    assert!(matches!(record(&settings, 1), Err(RecordError::Exists(path)) if path == rotated));
    assert!(!settings.file.exists());

    let settings = Record { overwrite: true, ..settings };
    record(&settings, 1).unwrap();
    assert!(settings.file.exists() && !rotated.exists());
    std::os::unix::fs::symlink(&settings.file, &rotated).unwrap();
    assert!(matches!(record(&settings, 1), Err(RecordError::NotAFile(_))));
}

#[test]
fn overwriting_deletes_a_recording_that_kept_more_files() {
    let folder = tempfile::tempdir().unwrap();
    let settings = Record { max_size: 2000, max_files: 6, ..Record::new(folder.path().join("a")) };
    record(&settings, 50).unwrap();
    assert_eq!(folder.path().read_dir().unwrap().count(), 6);
    record(&Record { max_files: 2, overwrite: true, ..settings }, 0).unwrap();
    assert_eq!(folder.path().read_dir().unwrap().count(), 1);
}

#[test]
fn a_stalled_disk_costs_a_gap_of_the_right_length_and_no_more_memory() {
    const MIB: usize = 1 << 20;
    let folder = tempfile::tempdir().unwrap();
    let settings = Record::new(folder.path().join("a"));
    // Nothing takes from the queue until the file is opened.
    let recorder = Recorder::new(&settings);
    let mut tap = recorder.tap(route(), false);
    let mut send = |bytes: &[u8]| {
        tap.received(Side::Client, bytes);
        tap.sent(&PerSide::default());
    };
    (0..12).for_each(|_| send(&vec![b'a'; MIB]));
    recorder.open(&settings).unwrap();
    assert!(recorder.flush(Duration::from_secs(60)));
    send(b"after");
    assert!(recorder.flush(Duration::from_secs(60)));

    let contents = read(&std::fs::read(&settings.file).unwrap());
    let [Content::Bytes(_, kept), Content::Gap(Side::Client, lost), after, Content::Closed] =
        &contents[..]
    else {
        panic!("{} contents", contents.len())
    };
    assert!((MIB..=8 * MIB).contains(&kept.len()));
    assert_eq!((kept.len() + *lost as usize, after), (12 * MIB, &client("after")));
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

#[test]
fn a_malformed_packet_costs_only_itself() {
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/data/captures/recording.pcapng");
    let mut file = std::fs::read(path).unwrap();
    let whole = contents(&mut Reader::new(&file[..]));
    let block_len = |at: usize| u32::from_be_bytes(*file[at + 4..].first_chunk().unwrap()) as usize;
    let first_packet = block_len(0) + block_len(block_len(0));
    let mut damaged = file[first_packet..][..block_len(first_packet)].to_vec();
    // Its original length, now below the captured one.
    damaged[24..28].fill(0);
    file.splice(first_packet..first_packet, damaged);

    let mut reader = Reader::new(&file[..]);
    assert_eq!(contents(&mut reader), whole);
    assert_eq!(reader.defects(), [(0, Defect::Skipped(1))]);
}
