//! What may come before the preface, with and without TLS.

use std::io::Write;

use super::{Dialogue, pcap, pcap_with};
use crate::capture::tls::DecryptError;
use crate::capture::tls::sample::{TlsSetup, Turns, converse};
use crate::capture::{CaptureReader, KeyLog, Start, UnreadReason, Update, starts_connection};
use crate::event::PerSide;
use crate::event::Side::{self, Client, Upstream};
use crate::frame::PREFACE;

const SETTINGS: &[u8] = &[0, 0, 0, 4, 0, 0, 0, 0, 0];
const CONNECT: &[u8] = b"CONNECT h:443 HTTP/1.1\r\nHost: h\r\n\r\n";
const ESTABLISHED: &[u8] = b"HTTP/1.1 200 Connection established\r\n\r\n";
const UPGRADE: &[u8] = b"POST / HTTP/1.1\r\nUpgrade: h2c\r\nContent-Length: 4\r\n\r\nbody";
const SWITCHING: &[u8] = b"HTTP/1.1 101 Switching Protocols\r\nUpgrade: h2c\r\n\r\n";

fn turns(turns: &[(Side, &[u8])]) -> Turns {
    turns.iter().map(|&(side, bytes)| (side, bytes.to_vec())).collect()
}

fn http2() -> Turns {
    turns(&[(Client, &[PREFACE, SETTINGS].concat()), (Upstream, SETTINGS)])
}

fn tunnels() -> [Turns; 6] {
    let denied = b"HTTP/1.1 407 No\r\nContent-Length: 12\r\n\r\nHTTP/1. body";
    let (request, reply) = (b"\x05\x01\0\x03\x01h\x01\xbb", b"\x05\0\0\x01\0\0\0\0\0\0");
    [
        turns(&[(Client, b"PROXY TCP4 1.1.1.1 2.2.2.2 1 2\r\n")]),
        turns(&[
            (Client, b"\r\n\r\n\0\r\nQUIT\n\x20\0\0\0"),
            (Client, CONNECT),
            (Upstream, ESTABLISHED),
        ]),
        turns(&[(Client, CONNECT), (Upstream, ESTABLISHED)]),
        turns(&[(Client, CONNECT), (Upstream, denied), (Client, CONNECT), (Upstream, ESTABLISHED)]),
        turns(&[
            (Client, b"\x05\x01\0"),
            (Upstream, b"\x05\0"),
            (Client, request),
            (Upstream, reply),
        ]),
        turns(&[
            (Client, b"\x05\x01\x02"),
            (Upstream, b"\x05\x02"),
            (Client, b"\x01\x01u\x01p"),
            (Upstream, b"\x01\0"),
            (Client, request),
            (Upstream, reply),
        ]),
    ]
}

fn in_tls(plaintext: &Turns, key_log: &mut String) -> Turns {
    let mut sample = converse(TlsSetup::default(), plaintext);
    key_log.push_str(&sample.key_log);
    sample.connections.remove(0)
}

fn packets(turns: &Turns, segment_len: usize) -> Vec<Vec<u8>> {
    let mut dialogue = Dialogue::new("::1");
    for (side, bytes) in turns {
        bytes.chunks(segment_len).for_each(|segment| _ = dialogue.send(*side, segment));
    }
    dialogue.packets
}

#[derive(Debug, Default, PartialEq)]
struct Found {
    start: Option<Start>,
    frames: Vec<u8>,
    skipped: Option<UnreadReason>,
}

fn find(packets: &[Vec<u8>], key_log: &str) -> PerSide<Found> {
    let mut keys = KeyLog::default();
    keys.add_text(key_log.as_bytes());
    collect(CaptureReader::new(&pcap(packets)[..]).with_keys(keys))
}

fn collect(reader: CaptureReader<'_>) -> PerSide<Found> {
    let mut found = PerSide::<Found>::default();
    for chunk in reader {
        match chunk.unwrap().content {
            Update::Start(side, start) => found[side].start = Some(start),
            Update::Frames(side, bytes) => found[side].frames.extend(bytes),
            Update::Skipped(side, reason) => found[side].skipped = Some(reason),
            _ => {}
        }
    }
    found
}

#[track_caller]
fn assert_http2(found: &PerSide<Found>, start: Start) {
    for (side, frames) in http2() {
        assert_eq!(found[side], Found { start: Some(start), frames, skipped: None }, "{side:?}");
    }
}

#[test]
fn each_tunnel_is_read_past_outside_tls_and_inside_it() {
    for tunnel in tunnels() {
        let mut keys = String::new();
        let plain = [tunnel.clone(), http2()].concat();
        let encrypted = [tunnel, in_tls(&http2(), &mut keys)].concat();
        for turns in [in_tls(&plain, &mut keys), in_tls(&encrypted, &mut keys), plain, encrypted] {
            for segment_len in [1, 1400] {
                assert_http2(&find(&packets(&turns, segment_len), &keys), Start::Whole);
            }
        }
    }
}

#[test]
fn an_upgrade_is_read_past_after_other_requests_and_inside_a_tunnel() {
    let upgrade = turns(&[
        (Client, b"GET / HTTP/1.1\r\n\r\n"),
        (Upstream, b"HTTP/1.1 200 OK\r\nContent-Length: 10\r\n\r\n0123456789"),
        (Client, UPGRADE),
        (Upstream, SWITCHING),
    ]);
    for tunnel in tunnels().into_iter().chain([Turns::new()]) {
        let turns = [tunnel, upgrade.clone(), http2()].concat();
        for segment_len in [1, 1400] {
            assert_http2(&find(&packets(&turns, segment_len), ""), Start::Upgraded);
        }
    }
}

#[test]
fn one_side_s_bytes_alone_can_start_a_connection() {
    for start in [&[CONNECT, PREFACE][..], &[UPGRADE, PREFACE], &[ESTABLISHED], &[SWITCHING], &[]] {
        assert!(starts_connection(&[start, &[SETTINGS]].concat().concat()), "{start:?}");
    }
    assert!(!starts_connection(&[ESTABLISHED, b"<html></html>"].concat()));
}

#[test]
fn a_direction_that_is_not_http_2_is_named() {
    let found = find(&packets(&turns(&[(Client, UPGRADE), (Upstream, SETTINGS)]), 1400), "");
    assert_eq!(found[Client].skipped, Some(UnreadReason::Http1));
    assert_eq!(found[Upstream].frames, SETTINGS);
    let found = find(&packets(&turns(&[(Upstream, b"SSH-2.0-OpenSSH\r\n")]), 1400), "");
    assert_eq!(found[Upstream].skipped, Some(UnreadReason::OtherProtocol));
}

#[test]
fn a_handshake_that_the_capture_lacks_is_named() {
    let mut keys = String::new();
    let mut packets = packets(&in_tls(&http2(), &mut keys), 9000);
    let late = find(&packets[4..], &keys);
    assert_eq!(late[Client].skipped, Some(UnreadReason::Tls(DecryptError::NoHandshake)));
    packets.remove(2);
    assert_eq!(
        find(&packets, &keys)[Upstream].skipped,
        Some(UnreadReason::Tls(DecryptError::HandshakeGap))
    );
}

#[test]
fn a_refused_handshake_is_named() {
    let mut turns = in_tls(&http2(), &mut String::new());
    turns.splice(1.., [(Upstream, vec![21, 3, 3, 0, 2, 2, 40])]);
    let found = find(&packets(&turns, 1400), "");
    assert_eq!(found[Upstream].skipped, Some(UnreadReason::Tls(DecryptError::Refused)));
}

#[test]
fn a_frame_that_wireshark_exports_in_part_and_then_whole_is_read_once() {
    let data = b"\0\0\x04\0\0\0\0\0\x01body";
    for cut in 0..data.len() {
        let first = [PREFACE, SETTINGS, &data[..cut]].concat();
        // Other programs export each byte once.
        for second in [&data[..], &data[if cut < 9 { 0 } else { cut }..]] {
            let file = pcap_with(252, &[0; 4], usize::MAX, &[first.clone(), second.into()]);
            assert_eq!(
                collect(CaptureReader::new(&file[..]))[Client].frames,
                [PREFACE, SETTINGS, data].concat()
            );
        }
    }
}

#[test]
fn keys_may_be_written_after_their_connection_has_been_read() {
    let mut text = String::new();
    let file = pcap(&packets(&in_tls(&http2(), &mut text), 1400));
    let mut key_file = tempfile::NamedTempFile::new().unwrap();
    let (early, late) = text.split_at(100);
    key_file.write_all(early.as_bytes()).unwrap();
    let keys = KeyLog::open(Some(key_file.path())).unwrap();
    key_file.write_all(late.as_bytes()).unwrap();
    assert_http2(&collect(CaptureReader::new(&file[..]).with_keys(keys)), Start::Whole);
}
