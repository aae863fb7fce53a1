//! pcap and pcapng files as a stream of [`Chunk`]s.

use std::io::{self, Cursor, ErrorKind, Read};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use pcap_file::pcap::{PcapReadError, PcapReader, PcapTsResolution};
use pcap_file::pcapng::blocks::enhanced_packet::EnhancedPacketOption;
use pcap_file::pcapng::blocks::opt_common::CommonOption;
use pcap_file::pcapng::blocks::{ENHANCED_PACKET_BLOCK, PACKET_BLOCK, SIMPLE_PACKET_BLOCK};
use pcap_file::pcapng::{Block, PcapNgReadError, PcapNgReader};

use super::flows::Flows;
use super::packet::Link;
use super::{Chunk, Label};

const PCAPNG_MAGIC: u32 = 0x0a0d_0d0a;
/// With microseconds, and with nanoseconds.
const PCAP_MAGICS: [u32; 2] = [0xa1b2_c3d4, 0xa1b2_3c4d];

/// The largest packet or block. tcpdump's snapshot length is an eighth of it.
const BUFFER_SIZE: usize = 2 << 20;
const MAX_INTERFACES: usize = 4096;
const MAX_DEFECTS: usize = 64;

/// Whether a file that starts with these bytes is pcap or pcapng.
pub(crate) fn is_capture(start: &[u8]) -> bool {
    start.first_chunk().is_some_and(|&magic| {
        [u32::from_be_bytes(magic), u32::from_le_bytes(magic)]
            .iter()
            .any(|magic| *magic == PCAPNG_MAGIC || PCAP_MAGICS.contains(magic))
    })
}

/// Why some of a file was not read. What came before it is good.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Defect {
    #[error("it is neither pcap nor pcapng")]
    NotACapture,
    #[error("it is cut off after packet {0}")]
    CutOff(u64),
    #[error("it is damaged after packet {0}: {1}")]
    Damaged(u64, String),
    #[error("packet {0} is malformed, and was skipped")]
    Skipped(u64),
    #[error(
        "packets of link type {0} were skipped: h2tap reads Ethernet, Linux cooked, loopback and raw IP"
    )]
    LinkType(u32),
}

/// Yields what happened on each TCP connection, in the order of the capture.
pub(crate) struct Reader<'a> {
    waiting: std::iter::Enumerate<std::vec::IntoIter<Box<dyn Read + 'a>>>,
    current: Option<File<'a>>,
    packets: Packets,
}

enum File<'a> {
    Pcap(PcapReader<Box<dyn Read + 'a>>),
    PcapNg(PcapNgReader<Box<dyn Read + 'a>>),
}

/// Takes the packets of one file after another.
#[derive(Default)]
struct Packets {
    flows: Flows,
    file: usize,
    count: u64,
    first_time: Option<SystemTime>,
    defects: Vec<(usize, Defect)>,
}

struct Packet<'a> {
    link_type: u32,
    time: Duration,
    data: &'a [u8],
    original_len: u32,
    label: Option<Label>,
}

/// Why a file gives no more packets.
enum Stop {
    End,
    NotACapture,
    Damaged(String),
    Io(io::Error),
}

impl<'a> Reader<'a> {
    pub(crate) fn new(file: impl Read + 'a) -> Self {
        Self::joining(vec![Box::new(file)])
    }

    /// Reads the parts of a rotated capture, oldest first, as one.
    pub(crate) fn joining(files: Vec<Box<dyn Read + 'a>>) -> Self {
        Self { waiting: files.into_iter().enumerate(), current: None, packets: Packets::default() }
    }

    /// What has been found wrong so far, each with the position of its file.
    pub(crate) fn defects(&self) -> &[(usize, Defect)] {
        &self.packets.defects
    }

    /// When a file's first packet was captured.
    pub(crate) fn first_time(file: impl Read + 'a) -> Option<SystemTime> {
        let mut reader = Self::new(file);
        while reader.packets.first_time.is_none() && reader.advance().ok()? {}
        reader.packets.first_time
    }

    /// Reads one more packet or block. False when there are none.
    fn advance(&mut self) -> io::Result<bool> {
        let packets = &mut self.packets;
        let step = match &mut self.current {
            Some(file) => file.read(packets),
            None => {
                let Some((position, source)) = self.waiting.next() else { return Ok(false) };
                (packets.file, packets.count) = (position, 0);
                File::open(source).map(|file| self.current = Some(file))
            }
        };
        let Err(stop) = step else { return Ok(true) };
        self.current = None;
        match stop {
            Stop::End => {}
            Stop::NotACapture => packets.note(Defect::NotACapture),
            Stop::Damaged(how) => packets.note(Defect::Damaged(packets.count, how)),
            Stop::Io(error) if error.kind() == ErrorKind::UnexpectedEof => {
                packets.note(Defect::CutOff(packets.count));
            }
            Stop::Io(error) => return Err(error),
        }
        Ok(true)
    }
}

impl Iterator for Reader<'_> {
    type Item = io::Result<Chunk>;

    fn next(&mut self) -> Option<Self::Item> {
        while self.packets.flows.ready.is_empty() {
            match self.advance() {
                Ok(true) => {}
                Ok(false) => {
                    self.packets.flows.close_all();
                    break;
                }
                Err(error) => return Some(Err(error)),
            }
        }
        self.packets.flows.ready.pop_front().map(Ok)
    }
}

impl<'a> File<'a> {
    fn open(mut source: Box<dyn Read + 'a>) -> Result<Self, Stop> {
        let mut magic = Vec::new();
        source.by_ref().take(4).read_to_end(&mut magic).map_err(Stop::Io)?;
        if !is_capture(&magic) {
            return Err(Stop::NotACapture);
        }
        let is_pcapng = magic == PCAPNG_MAGIC.to_be_bytes();
        let whole: Box<dyn Read + 'a> = Box::new(Cursor::new(magic).chain(source));
        Ok(match is_pcapng {
            true => Self::PcapNg(PcapNgReader::with_capacity(whole, BUFFER_SIZE)?),
            false => Self::Pcap(PcapReader::with_capacity(whole, BUFFER_SIZE)?),
        })
    }

    fn read(&mut self, packets: &mut Packets) -> Result<(), Stop> {
        match self {
            Self::Pcap(reader) => read_pcap(reader, packets),
            Self::PcapNg(reader) => read_pcapng(reader, packets),
        }
    }
}

fn read_pcap(reader: &mut PcapReader<impl Read>, packets: &mut Packets) -> Result<(), Stop> {
    let header = reader.header();
    // The checked form would refuse packets longer than the snapshot length, which offloading makes.
    let packet = reader.next_raw_packet().ok_or(Stop::End)??;
    let fraction = match header.ts_resolution {
        PcapTsResolution::MicroSecond => Duration::from_micros(packet.ts_frac.into()),
        PcapTsResolution::NanoSecond => Duration::from_nanos(packet.ts_frac.into()),
    };
    packets.add(Packet {
        // The upper bits describe checksums.
        link_type: u32::from(header.datalink) & 0xffff,
        time: Duration::from_secs(packet.ts_sec.into()) + fraction,
        data: &packet.data,
        original_len: packet.orig_len,
        label: None,
    });
    Ok(())
}

fn read_pcapng(reader: &mut PcapNgReader<impl Read>, packets: &mut Packets) -> Result<(), Stop> {
    let (block, state) = reader.next_raw_block().ok_or(Stop::End)??;
    if state.interfaces().len() > MAX_INTERFACES {
        return Err(Stop::Damaged(format!("it has more than {MAX_INTERFACES} interfaces")));
    }
    if ![ENHANCED_PACKET_BLOCK, SIMPLE_PACKET_BLOCK, PACKET_BLOCK].contains(&block.type_) {
        return Ok(());
    }
    // The block's length was sound, so those after it can still be found.
    let Ok(block) = block.try_into_block(state) else {
        packets.count += 1;
        packets.note(Defect::Skipped(packets.count));
        return Ok(());
    };
    let (interface, time, data, original_len, options) = match &block {
        Block::EnhancedPacket(it) => {
            (it.interface_id, it.timestamp, &it.data, it.original_len, &it.options[..])
        }
        Block::Packet(it) => {
            (it.interface_id.into(), it.timestamp, &it.data, it.original_len, &[][..])
        }
        Block::SimplePacket(it) => (0, Duration::ZERO, &it.data, it.original_len, &[][..]),
        _ => return Ok(()),
    };
    let label = options.iter().find_map(|option| match option {
        EnhancedPacketOption::Common(CommonOption::Comment(text)) => Label::from_comment(text),
        _ => None,
    });
    if let Some(interface) = state.interfaces().get(interface as usize) {
        packets.add(Packet {
            link_type: interface.linktype.into(),
            time,
            data,
            original_len,
            label,
        });
    }
    Ok(())
}

impl Packets {
    fn add(&mut self, packet: Packet<'_>) {
        self.count += 1;
        let time = UNIX_EPOCH.checked_add(packet.time).unwrap_or(UNIX_EPOCH);
        self.first_time.get_or_insert(time);
        let Some(link) = Link::of(packet.link_type) else {
            return self.note(Defect::LinkType(packet.link_type));
        };
        if let Some(segment) = link.segment(packet.data, packet.original_len) {
            self.flows.add(&segment, time, packet.label);
        }
    }

    fn note(&mut self, defect: Defect) {
        let defect = (self.file, defect);
        if self.defects.len() < MAX_DEFECTS && !self.defects.contains(&defect) {
            self.defects.push(defect);
        }
    }
}

impl From<PcapReadError> for Stop {
    fn from(error: PcapReadError) -> Self {
        match error {
            PcapReadError::Io(error) => Self::Io(error),
            error => Self::Damaged(error.to_string()),
        }
    }
}

impl From<PcapNgReadError> for Stop {
    fn from(error: PcapNgReadError) -> Self {
        match error {
            PcapNgReadError::Io(error) => Self::Io(error),
            PcapNgReadError::InvalidFormat(error) => Self::Damaged(error.to_string()),
            error => Self::Damaged(error.to_string()),
        }
    }
}
