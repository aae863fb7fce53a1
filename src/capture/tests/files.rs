//! pcap, pcapng and gzip, whole and damaged.

use std::io::Write;
use std::time::{Duration, UNIX_EPOCH};

use flate2::Compression;
use flate2::write::GzEncoder;

use super::{chunks, client, contents, greeting, open, pcap, read};
use crate::capture::Content;
use crate::capture::tcp::Defect;

type Order = fn(u32) -> [u8; 4];

fn block(order: Order, kind: u32, words: &[u32], mut rest: Vec<u8>) -> Vec<u8> {
    rest.resize(rest.len().next_multiple_of(4), 0);
    let len = (12 + 4 * words.len() + rest.len()) as u32;
    let words = [kind, len].into_iter().chain(words.iter().copied());
    words.flat_map(order).chain(rest).chain(order(len)).collect()
}

/// Two 16-bit numbers, as one word.
fn pair(order: Order, first: u16, second: u16) -> u32 {
    let (first, second) = (u32::from(first), u32::from(second));
    if order(1)[0] == 0 { first << 16 | second } else { second << 16 | first }
}

/// Its times are in milliseconds, its reserved field is set, and each packet ends in `options`.
fn pcapng(order: Order, options: &[u8]) -> Vec<Vec<u8>> {
    let section = [0x1a2b_3c4d, pair(order, 1, 0), u32::MAX, u32::MAX];
    let interface = [pair(order, 101, 0xffff), 0, pair(order, 9, 1)];
    let packets = greeting("::1").packets.into_iter().map(|mut packet| {
        let len = packet.len() as u32;
        packet.resize(packet.len().next_multiple_of(4), 0);
        block(order, 6, &[0, 0, 1500, len, len], [&packet, options].concat())
    });
    let start = [
        block(order, 0x0a0d_0d0a, &section, options.into()),
        block(order, 1, &interface, [&[3, 0, 0, 0], options].concat()),
        block(order, 0xbad, &[7], Vec::new()),
    ];
    start.into_iter().chain(packets).collect()
}

fn gzip(file: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(file).unwrap();
    encoder.finish().unwrap()
}

#[test]
fn a_bad_option_costs_nothing_else() {
    let expected = read(&pcap(&greeting("::1").packets));
    for order in [u32::to_le_bytes as Order, u32::to_be_bytes] {
        let option = |code, len| [order(pair(order, code, len)), *b"caf\xe9"].concat();
        // Not UTF-8, of the wrong length, and longer than its block.
        for options in [Vec::new(), option(1, 4), option(2, 3), option(14, 4), option(1, 400)] {
            let file = pcapng(order, &options).concat();
            let mut reader = open(&file);
            assert_eq!(contents(&mut reader), expected);
            assert_eq!(reader.defects(), []);
            assert_eq!(chunks(&mut open(&file))[0].time, UNIX_EPOCH + Duration::from_millis(1500));
        }
    }
}

#[test]
fn a_malformed_packet_costs_only_itself() {
    let mut blocks = pcapng(u32::to_le_bytes, &[]);
    let whole = read(&blocks.concat());
    blocks.insert(3, block(u32::to_le_bytes, 6, &[0, 0, 0, 99, 99], Vec::new()));
    let file = blocks.concat();
    let mut reader = open(&file);
    assert_eq!(contents(&mut reader), whole);
    assert_eq!(reader.defects(), [(0, Defect::Malformed(1))]);
}

#[test]
fn a_file_that_is_cut_off_says_so() {
    for file in [pcap(&greeting("::1").packets), pcapng(u32::to_be_bytes, &[]).concat()] {
        let mut reader = open(&file[..file.len() - 1]);
        assert_eq!(contents(&mut reader), [client("hello, server"), Content::Closed]);
        assert_eq!(reader.defects(), [(0, Defect::CutOff(4))]);
    }
}

#[test]
fn gzip_is_read_in_one_part_or_several_and_its_damage_is_named() {
    let file = pcap(&greeting("::1").packets);
    let mut packed = [gzip(&file[..100]), gzip(&file[100..])].concat();
    assert_eq!(read(&packed), read(&file));
    *packed.iter_mut().nth_back(5).unwrap() ^= 1;
    let mut reader = open(&packed);
    assert_eq!(contents(&mut reader), read(&file));
    assert!(matches!(reader.defects(), [(0, Defect::Damaged(5, _))]));
}
