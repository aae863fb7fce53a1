//! The TCP connections of one capture file, or of several in a row, as byte streams.

mod flow;
mod flows;

use std::collections::BTreeMap;
use std::io::{self, ErrorKind, Read};
use std::time::{SystemTime, UNIX_EPOCH};

use self::flows::Flows;
use super::file::{File, FileEntry, Packet, Stop};
use super::packet::{Dissector, Fragments, Segment, UnreadPacket};
use super::tls::KeyLog;
use super::{Chunk, Label};

/// How many malformed packets are named.
const MAX_MALFORMED: usize = 64;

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
    Malformed(u64),
}

pub(super) struct TcpReader<'a> {
    waiting: std::iter::Enumerate<std::vec::IntoIter<Box<dyn Read + 'a>>>,
    current: Option<File<'a>>,
    packets: Packets,
}

/// Takes the packets of one file after another.
#[derive(Default)]
struct Packets {
    flows: Flows,
    fragments: Fragments,
    /// The current file's position, and how many packets it has had.
    file: usize,
    count: u64,
    first_time: Option<SystemTime>,
    defects: Vec<(usize, Defect)>,
    unread: BTreeMap<UnreadPacket, u64>,
}

impl Defect {
    /// A file that only ends early is not damaged: its capture was stopped or is still running.
    pub(crate) fn is_damage(&self) -> bool {
        !matches!(self, Self::CutOff(_))
    }
}

impl<'a> TcpReader<'a> {
    pub(super) fn new(files: Vec<Box<dyn Read + 'a>>) -> Self {
        Self { waiting: files.into_iter().enumerate(), current: None, packets: Packets::default() }
    }

    /// The next chunk, in the order of the capture. Secrets in the file are added to `keys`.
    pub(super) fn next(&mut self, keys: &mut KeyLog) -> io::Result<Option<Chunk>> {
        while self.packets.flows.ready.is_empty() {
            if !self.advance(keys)? {
                self.packets.flows.close_all();
                break;
            }
        }
        Ok(self.packets.flows.ready.pop_front())
    }

    /// When the first packet was captured.
    pub(super) fn first_time(mut self) -> Option<SystemTime> {
        while self.packets.first_time.is_none() && self.advance(&mut KeyLog::default()).ok()? {}
        self.packets.first_time
    }

    /// What has been found wrong so far, each with the position of its file.
    pub(super) fn defects(&self) -> &[(usize, Defect)] {
        &self.packets.defects
    }

    /// How many packets of each kind have been skipped, with the most frequent first.
    pub(super) fn unread(&self) -> Vec<(UnreadPacket, u64)> {
        let fragments = (UnreadPacket::Fragment, self.packets.fragments.unused());
        let kinds = self.packets.unread.iter().map(|(&kind, &count)| (kind, count));
        let mut kinds: Vec<_> = kinds.chain([fragments]).filter(|&(_, count)| count > 0).collect();
        kinds.sort_by_key(|&(_, count)| std::cmp::Reverse(count));
        kinds
    }

    /// Reads one more packet or block. False when there are none.
    fn advance(&mut self, keys: &mut KeyLog) -> io::Result<bool> {
        let packets = &mut self.packets;
        let step = match &mut self.current {
            Some(file) => file.read(|entry| match entry {
                FileEntry::Packet(packet) => packets.add(&packet),
                FileEntry::Malformed => packets.skip_malformed(),
                FileEntry::Secrets(text) => keys.add_text(text),
                FileEntry::Other => {}
            }),
            None => {
                let Some((position, file)) = self.waiting.next() else { return Ok(false) };
                (packets.file, packets.count) = (position, 0);
                File::open(file).map(|file| self.current = Some(file))
            }
        };
        let Err(stop) = step else { return Ok(true) };
        self.current = None;
        let defect = match stop {
            Stop::End => return Ok(true),
            Stop::NotACapture => Defect::NotACapture,
            Stop::Damaged(how) => Defect::Damaged(packets.count, how),
            Stop::Io(error) if error.kind() == ErrorKind::UnexpectedEof => {
                Defect::CutOff(packets.count)
            }
            Stop::Io(error) => return Err(error),
        };
        packets.defects.push((packets.file, defect));
        Ok(true)
    }
}

impl Packets {
    fn add(&mut self, packet: &Packet<'_>) {
        self.count += 1;
        let time = UNIX_EPOCH.checked_add(packet.time).unwrap_or(UNIX_EPOCH);
        self.first_time.get_or_insert(time);
        let mut label = packet.comment.and_then(Label::from_comment);
        let mut dissector = Dissector {
            fragments: &mut self.fragments,
            time,
            cut_off: packet.original_len.saturating_sub(packet.data.len() as u32),
            depth: 0,
            take: |segment: &Segment<'_>| self.flows.add(segment, time, label.take()),
        };
        if let Err(kind) = dissector.link(packet.link_type, packet.data) {
            *self.unread.entry(kind).or_default() += 1;
        }
    }

    fn skip_malformed(&mut self) {
        self.count += 1;
        match self.defects.len() < MAX_MALFORMED {
            true => self.defects.push((self.file, Defect::Malformed(self.count))),
            false => *self.unread.entry(UnreadPacket::BadHeader).or_default() += 1,
        }
    }
}
