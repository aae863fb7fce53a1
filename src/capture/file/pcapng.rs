//! The blocks of a pcapng file.
//!
//! `pcap_file` refuses a whole block for one bad option or reserved field, and real capture tools
//! write those. This reader looks only at the fields that it needs.

use std::io::{self, BufRead, BufReader, Read};
use std::time::Duration;

use super::entry::{FileEntry, MAX_PACKET, Packet, Stop};

pub(super) const SECTION_HEADER: u32 = 0x0a0d_0d0a;
const INTERFACE: u32 = 1;
const OBSOLETE_PACKET: u32 = 2;
const SIMPLE_PACKET: u32 = 3;
const ENHANCED_PACKET: u32 = 6;
const SECRETS: u32 = 10;

const BYTE_ORDER_MAGIC: u32 = 0x1a2b_3c4d;
const TLS_KEY_LOG: u32 = u32::from_be_bytes(*b"TLSK");

const OPTION_END: u16 = 0;
const OPTION_COMMENT: u16 = 1;
const OPTION_TIME_RESOLUTION: u16 = 9;
const OPTION_TIME_OFFSET: u16 = 14;

const MAX_INTERFACES: usize = 4096;
/// The largest block of secrets. A browser's key log can be embedded whole.
const MAX_SECRETS: usize = 64 << 20;

pub(crate) struct PcapNg<R> {
    file: BufReader<R>,
    is_big_endian: bool,
    /// `None` for one whose block is too short.
    interfaces: Vec<Option<Interface>>,
    /// Of the latest block.
    body: Vec<u8>,
}

#[derive(Clone, Copy)]
struct Interface {
    link_type: u16,
    snapshot_len: u32,
    ticks_per_second: u64,
    offset_seconds: i64,
}

/// The unread part of a block.
#[derive(Clone, Copy)]
struct PcapngCursor<'a> {
    bytes: &'a [u8],
    is_big_endian: bool,
}

impl<R: Read> PcapNg<R> {
    pub(super) fn new(file: R) -> Self {
        let file = BufReader::with_capacity(256 << 10, file);
        Self { file, is_big_endian: false, interfaces: Vec::new(), body: Vec::new() }
    }

    pub(super) fn read(&mut self) -> Result<FileEntry<'_>, Stop> {
        let kind = self.read_block()?;
        let body = PcapngCursor { bytes: &self.body, is_big_endian: self.is_big_endian };
        Ok(match kind {
            INTERFACE if self.interfaces.len() == MAX_INTERFACES => {
                return Err(Stop::Damaged(format!("it has more than {MAX_INTERFACES} interfaces")));
            }
            INTERFACE => {
                self.interfaces.push(Interface::parse(body));
                FileEntry::Other
            }
            OBSOLETE_PACKET | SIMPLE_PACKET | ENHANCED_PACKET => {
                self.packet(kind, body).map_or(FileEntry::Malformed, FileEntry::Packet)
            }
            SECRETS => key_log(body).map_or(FileEntry::Other, FileEntry::Secrets),
            _ => FileEntry::Other,
        })
    }

    /// Returns the block's type. The body of one that is too large is left empty.
    fn read_block(&mut self) -> Result<u32, Stop> {
        if self.file.fill_buf()?.is_empty() {
            return Err(Stop::End);
        }
        let (kind, mut len, mut overhead) = (self.read_u32()?, self.read_u32()?, 12);
        if kind == SECTION_HEADER {
            match self.read_u32()? {
                BYTE_ORDER_MAGIC => {}
                magic if magic.swap_bytes() == BYTE_ORDER_MAGIC => {
                    (self.is_big_endian, len) = (!self.is_big_endian, len.swap_bytes());
                }
                _ => return Err(Stop::Damaged("a section has no byte-order mark".into())),
            }
            self.interfaces.clear();
            overhead += 4;
        }
        let body_len = u64::from(len).next_multiple_of(4).checked_sub(overhead);
        let body_len = body_len.ok_or_else(|| Stop::Damaged("a block is too short".into()))?;
        let mut body = self.file.by_ref().take(body_len);
        self.body.clear();
        self.body.shrink_to(MAX_PACKET);
        match body_len <= (if kind == SECRETS { MAX_SECRETS } else { MAX_PACKET }) as u64 {
            true => _ = body.read_to_end(&mut self.body)?,
            false => _ = io::copy(&mut body, &mut io::sink())?,
        }
        match self.read_u32()? == len {
            true => Ok(kind),
            false => Err(Stop::Damaged("the two lengths of a block differ".into())),
        }
    }

    fn read_u32(&mut self) -> io::Result<u32> {
        let mut bytes = [0; 4];
        self.file.read_exact(&mut bytes)?;
        Ok(if self.is_big_endian { u32::from_be_bytes(bytes) } else { u32::from_le_bytes(bytes) })
    }

    fn packet<'a>(&self, kind: u32, mut body: PcapngCursor<'a>) -> Option<Packet<'a>> {
        let id = match kind {
            ENHANCED_PACKET => body.u32()?,
            // A count of dropped packets follows.
            OBSOLETE_PACKET => body.u16().zip(body.u16())?.0.into(),
            _ => 0,
        };
        let interface = (*self.interfaces.get(id as usize)?)?;
        let (ticks, len, original_len) = if kind == SIMPLE_PACKET {
            let original_len = body.u32()?;
            (0, original_len.min(interface.snapshot_len).min(body.bytes.len() as u32), original_len)
        } else {
            (u64::from(body.u32()?) << 32 | u64::from(body.u32()?), body.u32()?, body.u32()?)
        };
        let data = body.padded(len as usize)?;
        let comment = body.option(OPTION_COMMENT).and_then(|it| str::from_utf8(it.bytes).ok());
        let time = interface.time(ticks);
        Some(Packet { link_type: interface.link_type, time, data, original_len, comment })
    }
}

fn key_log(mut body: PcapngCursor<'_>) -> Option<&[u8]> {
    let (kind, len) = (body.u32()?, body.u32()?);
    body.padded(len as usize).filter(|_| kind == TLS_KEY_LOG)
}

impl Interface {
    fn parse(mut body: PcapngCursor<'_>) -> Option<Self> {
        let (link_type, _reserved, snapshot_len) = (body.u16()?, body.u16()?, body.u32()?);
        let ticks_per_second = match body.option(OPTION_TIME_RESOLUTION).map(|it| it.bytes) {
            Some(&[power @ ..0x80]) => 10u64.checked_pow(power.into()),
            Some(&[power]) => 2u64.checked_pow((power & 0x7f).into()),
            _ => None,
        };
        let offset = body.option(OPTION_TIME_OFFSET).and_then(|mut it| it.big_endian());
        Some(Self {
            link_type,
            snapshot_len: if snapshot_len == 0 { u32::MAX } else { snapshot_len },
            ticks_per_second: ticks_per_second.unwrap_or(1_000_000),
            offset_seconds: offset.map_or(0, i64::from_be_bytes),
        })
    }

    fn time(&self, ticks: u64) -> Duration {
        let (seconds, rest) = (ticks / self.ticks_per_second, ticks % self.ticks_per_second);
        let nanos = u128::from(rest) * 1_000_000_000 / u128::from(self.ticks_per_second);
        Duration::new(seconds.saturating_add_signed(self.offset_seconds), nanos as u32)
    }
}

impl<'a> PcapngCursor<'a> {
    fn big_endian<const LEN: usize>(&mut self) -> Option<[u8; LEN]> {
        let (&(mut number), rest) = self.bytes.split_first_chunk()?;
        self.bytes = rest;
        if !self.is_big_endian {
            number.reverse();
        }
        Some(number)
    }

    fn u16(&mut self) -> Option<u16> {
        self.big_endian().map(u16::from_be_bytes)
    }

    fn u32(&mut self) -> Option<u32> {
        self.big_endian().map(u32::from_be_bytes)
    }

    /// Takes `len` bytes, and the padding that follows them.
    fn padded(&mut self, len: usize) -> Option<&'a [u8]> {
        let value = self.bytes.get(..len)?;
        self.bytes = self.bytes.get(len.next_multiple_of(4)..).unwrap_or_default();
        Some(value)
    }

    /// The value of the first option with this code, among those that can be found.
    fn option(mut self, wanted: u16) -> Option<Self> {
        loop {
            let (code, len) = (self.u16().filter(|&code| code != OPTION_END)?, self.u16()?);
            let bytes = self.padded(len.into())?;
            if code == wanted {
                return Some(Self { bytes, ..self });
            }
        }
    }
}
