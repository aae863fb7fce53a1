//! The packets of a pcap or pcapng file, which may be gzipped.

mod entry;
mod pcapng;

use std::io::{self, Cursor, Read};
use std::time::Duration;

use flate2::read::MultiGzDecoder;
use pcap_file::pcap::{PcapReadError, PcapReader, PcapTsResolution};

use self::entry::MAX_PACKET;
pub(super) use self::entry::{FileEntry, Packet, Stop};
use self::pcapng::PcapNg;

/// With microseconds, and with nanoseconds.
const PCAP_MAGICS: [u32; 2] = [0xa1b2_c3d4, 0xa1b2_3c4d];
const GZIP_MAGIC: [u8; 3] = [0x1f, 0x8b, 8];

pub(super) enum File<'a> {
    Pcap(PcapReader<Box<dyn Read + 'a>>),
    PcapNg(PcapNg<Box<dyn Read + 'a>>),
}

/// Whether a file that starts with these bytes is pcap or pcapng.
pub(crate) fn is_capture(start: &[u8]) -> bool {
    start.first_chunk().is_some_and(|&magic| {
        [u32::from_be_bytes(magic), u32::from_le_bytes(magic)]
            .iter()
            .any(|magic| *magic == pcapng::SECTION_HEADER || PCAP_MAGICS.contains(magic))
    })
}

/// Decompresses a file as it is read, if it is gzipped. Any other is read as it is.
pub(crate) fn gunzip<'a>(file: impl Read + 'a) -> io::Result<Box<dyn Read + 'a>> {
    let (magic, file) = peek(file)?;
    Ok(if magic.starts_with(&GZIP_MAGIC) { Box::new(MultiGzDecoder::new(file)) } else { file })
}

/// A file's first four bytes, and the whole file.
fn peek<'a>(mut file: impl Read + 'a) -> io::Result<(Vec<u8>, Box<dyn Read + 'a>)> {
    let mut magic = Vec::new();
    file.by_ref().take(4).read_to_end(&mut magic)?;
    Ok((magic.clone(), Box::new(Cursor::new(magic).chain(file))))
}

impl<'a> File<'a> {
    pub(super) fn open(file: impl Read + 'a) -> Result<Self, Stop> {
        let (magic, file) = peek(gunzip(file)?)?;
        match is_capture(&magic) {
            true if magic == pcapng::SECTION_HEADER.to_be_bytes() => {
                Ok(Self::PcapNg(PcapNg::new(file)))
            }
            true => Ok(Self::Pcap(PcapReader::with_capacity(file, MAX_PACKET)?)),
            false => Err(Stop::NotACapture),
        }
    }

    /// Hands the next entry to `take`.
    pub(super) fn read(&mut self, take: impl FnOnce(FileEntry<'_>)) -> Result<(), Stop> {
        let reader = match self {
            Self::Pcap(reader) => reader,
            Self::PcapNg(reader) => return reader.read().map(take),
        };
        let header = reader.header();
        // The checked form refuses packets longer than the snapshot length, which offloading makes.
        let packet = reader.next_raw_packet().ok_or(Stop::End)??;
        let fraction = match header.ts_resolution {
            PcapTsResolution::MicroSecond => Duration::from_micros(packet.ts_frac.into()),
            PcapTsResolution::NanoSecond => Duration::from_nanos(packet.ts_frac.into()),
        };
        take(FileEntry::Packet(Packet {
            // The upper bits describe checksums.
            link_type: u32::from(header.datalink) as u16,
            time: Duration::from_secs(packet.ts_sec.into()) + fraction,
            data: &packet.data,
            original_len: packet.orig_len,
            comment: None,
        }));
        Ok(())
    }
}

impl From<PcapReadError> for Stop {
    fn from(error: PcapReadError) -> Self {
        match error {
            PcapReadError::Io(error) => error.into(),
            error => Self::Damaged(error.to_string()),
        }
    }
}
