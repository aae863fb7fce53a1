//! Captures made in memory, and what the reader makes of them.

mod files;
mod packets;
mod preambles;
mod recording;
mod tcp;

use std::net::SocketAddr;
use std::time::Duration;

use etherparse::PacketBuilder;
use pcap_file::pcap::{PcapHeader, PcapPacket, PcapWriter};

use super::tcp::TcpReader;
use super::{Chunk, Content, KeyLog};
use crate::event::{PerSide, Side};

/// The packets of one TCP connection, from its handshake on.
pub(crate) struct Dialogue {
    pub(crate) packets: Vec<Vec<u8>>,
    addresses: PerSide<SocketAddr>,
    seq: PerSide<u32>,
}

impl Dialogue {
    /// The client's port is the lower, and its sequence numbers wrap.
    pub(crate) fn new(ip: &str) -> Self {
        let addresses = [40000, 50000].map(|port| SocketAddr::new(ip.parse().unwrap(), port));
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

    pub(crate) fn close(&mut self) -> &mut Self {
        for side in Side::BOTH {
            self.set_flag(side, 1);
            self.seq[side] = self.seq[side].wrapping_add(1);
        }
        self
    }

    /// Sends an empty segment with one more of TCP's flags.
    fn set_flag(&mut self, from: Side, flag: u8) -> &mut Self {
        self.push(from, false, b"");
        *self.packets.last_mut().unwrap().iter_mut().nth_back(6).unwrap() |= flag;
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
    let cut = |packet: &Vec<u8>| ([link_header, packet].concat(), snaplen);
    pcap_of_cut(link, packets.iter().map(cut))
}

/// Each packet comes with how much of it is kept.
pub(crate) fn pcap_of_cut(link: u32, packets: impl Iterator<Item = (Vec<u8>, usize)>) -> Vec<u8> {
    let header = PcapHeader { datalink: link.into(), snaplen: u32::MAX, ..PcapHeader::default() };
    let mut writer = PcapWriter::with_header(Vec::new(), header).unwrap();
    for ((whole, snaplen), time) in packets.zip(1..) {
        let kept = &whole[..whole.len().min(snaplen)];
        let packet =
            PcapPacket::new(Duration::from_millis(time), whole.len() as u32, kept).unwrap();
        writer.write_packet(&packet).unwrap();
    }
    writer.into_inner()
}

fn open(file: &[u8]) -> TcpReader<'_> {
    TcpReader::new(vec![Box::new(file)])
}

fn chunks(reader: &mut TcpReader<'_>) -> Vec<Chunk> {
    std::iter::from_fn(|| reader.next(&mut KeyLog::default()).unwrap()).collect()
}

/// With neighbouring bytes of one side joined.
fn contents(reader: &mut TcpReader<'_>) -> Vec<Content> {
    let mut contents = Vec::new();
    for chunk in chunks(reader) {
        match (contents.last_mut(), chunk.content) {
            (Some(Content::Bytes(last, bytes)), Content::Bytes(side, more)) if *last == side => {
                bytes.extend(more)
            }
            (_, content) => contents.push(content),
        }
    }
    contents
}

fn read(file: &[u8]) -> Vec<Content> {
    contents(&mut open(file))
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
