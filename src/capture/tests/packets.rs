//! Links, tunnels and IP fragments.

use etherparse::{IpNumber, PacketBuilder};

use super::{client, contents, greeting, open, pcap, pcap_with, read, server};
use crate::capture::Content;
use crate::capture::packet::UnreadPacket;
use crate::event::Side;

fn whole() -> [Content; 3] {
    [client("hello, server"), server("hi"), Content::Closed]
}

fn in_ipv4(protocol: u8, payload: &[u8]) -> Vec<u8> {
    let (mut packet, ip) = (Vec::new(), PacketBuilder::ipv4([10, 0, 0, 1], [10, 0, 0, 2], 64));
    ip.write(&mut packet, IpNumber(protocol), payload).unwrap();
    packet
}

fn bytes(text: &str) -> Vec<u8> {
    hex::decode(text.replace("ETHERNET", &("00".repeat(12) + "86dd")).replace(' ', "")).unwrap()
}

/// Cuts the payload of an IP packet into fragments of 16 bytes, and puts the last one first.
fn fragments(packet: &[u8], number: u8) -> Vec<Vec<u8>> {
    let is_ipv4 = packet[0] >> 4 == 4;
    let (header, payload) = packet.split_at(if is_ipv4 { 20 } else { 40 });
    let pieces = payload.chunks(16).enumerate().rev().map(|(index, piece)| {
        let (mut header, has_more) = (header.to_vec(), u8::from(16 * index + 16 < payload.len()));
        let (len, index) = (piece.len() as u8, index as u8);
        if is_ipv4 {
            header[2..8].copy_from_slice(&[0, 20 + len, 0, number, has_more << 5, 2 * index]);
        } else {
            header.extend([header[6], 0, 0, 16 * index + has_more, 0, 0, 0, number]);
            header[4..7].copy_from_slice(&[0, 8 + len, 44]);
        }
        [&header, piece].concat()
    });
    pieces.collect()
}

fn fragmented(packets: &[Vec<u8>]) -> Vec<Vec<u8>> {
    packets.iter().zip(0..).flat_map(|(packet, number)| fragments(packet, number)).collect()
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
fn tunnels_are_opened_even_when_they_are_fragmented_or_cut() {
    for (name, protocol, header) in [
        ("IP in IP", 41, ""),
        ("GRE", 47, "0000 86dd"),
        ("GRE with all options", 47, "b000 6558 00000000 00000001 00000002 ETHERNET"),
        ("MPLS in GRE", 47, "0000 8847 00001040 00002140"),
        ("ERSPAN 1", 47, "0000 88be ETHERNET"),
        ("ERSPAN 2", 47, "1000 88be 00000001 1000000100000000 ETHERNET"),
        ("ERSPAN 3", 47, "1000 22eb 00000001 200000010000000000000000 ETHERNET"),
        ("VXLAN", 17, "c000 12b5 0000 0000 08000000 00000100 ETHERNET"),
        ("Linux's VXLAN", 17, "c000 2118 0000 0000 88000001 00000100 ETHERNET"),
        ("VXLAN on another port", 17, "c000 1a80 0000 0000 08000000 00000100 ETHERNET"),
        ("VXLAN-GPE", 17, "c000 12b6 0000 0000 0c000002 00000100"),
        ("Geneve", 17, "c000 17c1 0000 0000 02006558 00000100 0102000100000000 ETHERNET"),
        ("Geneve with IP", 17, "c000 17c1 0000 0000 000086dd 00000100"),
    ] {
        let wrap = |packet: &Vec<u8>| in_ipv4(protocol, &[bytes(header), packet.clone()].concat());
        let packets: Vec<_> = greeting("::1").packets.iter().map(wrap).collect();
        assert_eq!(read(&pcap(&packets)), whole(), "{name}");
        assert_eq!(read(&pcap(&fragmented(&packets))), whole(), "{name}");
        let cut = read(&pcap_with(101, &[], packets[0].len() + 4, &packets));
        assert_eq!(cut[..2], [client("hell"), Content::Gap(Side::Client, 3)], "{name}");
    }
}

#[test]
fn fragments_are_joined_and_a_lost_one_is_a_gap() {
    for ip in ["127.0.0.1", "::1"] {
        let mut packets = fragmented(&greeting(ip).packets);
        assert_eq!(read(&pcap(&packets)), whole(), "{ip}");
        packets.remove(4);
        let file = pcap(&packets);
        let mut reader = open(&file);
        assert_eq!(contents(&mut reader)[..2], [Content::Gap(Side::Client, 7), client("server")]);
        assert_eq!(reader.unread(), [(UnreadPacket::Fragment, 1)]);
    }
}

#[test]
fn exported_pdus_are_a_stream() {
    let pdu = |ports: [u8; 2], payload: &str| {
        let [source, destination] = ports.map(|port| format!("0004 000000{port:02x}"));
        let name = "000c 0008 6874747032000000 0014 0004 0a000001 0015 0004 0a000001";
        let tags = format!("{name} 0018 0004 00000002 0019 {source} 001a {destination} 00000000");
        [bytes(&tags), payload.into()].concat()
    };
    let pdus = [pdu([99, 80], "hello, "), pdu([99, 80], "server"), pdu([80, 99], "hi")];
    assert_eq!(read(&pcap_with(252, &[], usize::MAX, &pdus)), whole());
    let ip = bytes("000c 0004 69700000 00000000");
    assert_eq!(read(&pcap_with(252, &ip, usize::MAX, &greeting("::1").packets)), whole());
}

#[test]
fn what_is_not_read_is_counted() {
    let nested = (0..40).fold(Vec::new(), |inner, _| in_ipv4(4, &inner));
    let quic = in_ipv4(17, &bytes("c000 01bb 0000 0000"));
    let file = pcap(&[in_ipv4(50, b""), in_ipv4(50, b""), quic, in_ipv4(6, b"cut"), nested]);
    let mut reader = open(&file);
    assert_eq!(contents(&mut reader), []);
    let (esp, once) = (
        UnreadPacket::IpProtocol(50),
        [UnreadPacket::Quic, UnreadPacket::BadHeader, UnreadPacket::TooDeep],
    );
    assert_eq!(reader.unread(), [&[(esp, 2)][..], &once.map(|kind| (kind, 1))].concat());

    let file = pcap_with(105, &[], usize::MAX, &greeting("::1").packets);
    let mut reader = open(&file);
    assert_eq!(contents(&mut reader), []);
    assert_eq!(reader.unread(), [(UnreadPacket::LinkType(105), 5)]);
}
