//! A recording on disk: `FILE`, and before it `FILE.1`, `FILE.2` and so on, each whole pcapng.

use std::fs::{self, File, OpenOptions};
use std::io::{self, ErrorKind};
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::PathBuf;
use std::sync::atomic::Ordering::Relaxed;
use std::time::UNIX_EPOCH;

use pcap_file::DataLink;
use pcap_file::pcapng::PcapNgWriter;
use pcap_file::pcapng::blocks::enhanced_packet::{EnhancedPacketBlock, EnhancedPacketOption};
use pcap_file::pcapng::blocks::interface_description::InterfaceDescriptionBlock;
use pcap_file::pcapng::blocks::opt_common::CommonOption;
use pcap_file::pcapng::blocks::section_header::{SectionHeaderBlock, SectionHeaderOption};

use super::batch::{Batch, Flag, RecordedPacket};
use crate::capture::Label;
use crate::config::Record;

const WRITE_SIZE: usize = 256 << 10;

const ABOUT: &str = "The plaintext of both legs of an HTTP/2 proxy. Addresses and ports are made up; \
                     the real ones are in a comment on the first packet of each connection.";

#[derive(Debug, thiserror::Error)]
pub(crate) enum RecordError {
    #[error("cannot record: {} exists; move it, or give --record-overwrite", .0.display())]
    Exists(PathBuf),
    #[error("cannot record: {} is not a regular file", .0.display())]
    NotAFile(PathBuf),
    #[error("cannot record to {path}: {1}", path = .0.display())]
    Io(PathBuf, io::Error),
}

pub(super) struct Files {
    settings: Record,
    /// `None` if a rotation could not make the next one.
    file: Option<File>,
    /// Of the whole packets in the file.
    len: u64,
    /// What each file starts with.
    header: Vec<u8>,
    /// Holds the packets that are yet to be written.
    pcapng: PcapNgWriter<Vec<u8>>,
    packet: Vec<u8>,
    /// Goes up after a rotation or a gap, so that each connection is labelled again.
    label_round: u64,
    rotations: usize,
    is_failing: bool,
}

impl Files {
    pub(super) fn create(settings: &Record) -> Result<Self, RecordError> {
        let failed = |error| RecordError::Io(settings.file.clone(), error);
        let mut pcapng = start_pcapng().map_err(failed)?;
        let mut files = Self {
            settings: settings.clone(),
            file: None,
            len: 0,
            header: std::mem::take(pcapng.get_mut()),
            pcapng,
            packet: Vec::new(),
            label_round: 1,
            rotations: 0,
            is_failing: false,
        };
        let existing: Vec<_> = files.existing().collect();
        for path in &existing {
            if !path.symlink_metadata().is_ok_and(|found| found.is_file()) {
                return Err(RecordError::NotAFile(path.clone()));
            } else if !settings.overwrite {
                return Err(RecordError::Exists(path.clone()));
            }
        }
        // A new file, not a truncated one: others may have the old one open, or be allowed to.
        existing.iter().try_for_each(fs::remove_file).map_err(failed)?;
        files.open().map_err(failed)?;
        Ok(files)
    }

    /// Batches that cannot be written are lost. The next call tries again.
    pub(super) fn write(&mut self, batches: &[Batch]) {
        let mut steps =
            batches.iter().flat_map(|batch| batch.steps.iter().map(move |step| (batch, step)));
        let written = steps.try_for_each(|(batch, step)| self.add(batch, step));
        match written.and_then(|()| self.flush()) {
            Ok(()) if std::mem::take(&mut self.is_failing) => {
                tracing::info!("the recording can be written again");
            }
            Ok(()) => {}
            Err(error) => {
                self.pcapng.get_mut().clear();
                self.repeat_labels();
                if !std::mem::replace(&mut self.is_failing, true) {
                    tracing::error!(%error, "cannot write the recording, so it has a gap");
                }
            }
        }
    }

    pub(super) fn repeat_labels(&mut self) {
        self.label_round += 1;
    }

    fn add(&mut self, batch: &Batch, step: &RecordedPacket) -> io::Result<()> {
        if self.file.is_none() {
            self.open()?;
        }
        let before = self.pcapng.get_ref().len();
        self.render(batch, step)?;
        let is_first = before == 0 && self.len == self.header.len() as u64;
        if self.len + self.pcapng.get_ref().len() as u64 > self.settings.max_size && !is_first {
            self.pcapng.get_mut().truncate(before);
            self.flush()?;
            self.rotate()?;
            self.render(batch, step)?;
        }
        if self.pcapng.get_ref().len() >= WRITE_SIZE { self.flush() } else { Ok(()) }
    }

    fn render(&mut self, batch: &Batch, step: &RecordedPacket) -> io::Result<()> {
        batch.packet(step, &mut self.packet);
        let labelled_in = batch.connection.labelled_in[step.leg].swap(self.label_round, Relaxed);
        let label = (labelled_in != self.label_round).then(|| {
            let label = Label { leg: step.leg, route: batch.connection.route.clone() };
            let comment = label.to_comment(step.flag != Flag::Syn);
            EnhancedPacketOption::Common(CommonOption::Comment(comment.into()))
        });
        let block = EnhancedPacketBlock {
            interface_id: 0,
            timestamp: batch.time.duration_since(UNIX_EPOCH).unwrap_or_default(),
            original_len: self.packet.len() as u32,
            data: self.packet.as_slice().into(),
            options: label.into_iter().collect(),
        };
        self.pcapng.write_pcapng_block(block).map(drop).map_err(io::Error::other)
    }

    fn flush(&mut self) -> io::Result<()> {
        let (Some(file), packets) = (&self.file, self.pcapng.get_mut()) else { return Ok(()) };
        // Half a packet would hide all that follow it.
        file.write_all_at(packets, self.len).inspect_err(|_| drop(file.set_len(self.len)))?;
        self.len += packets.len() as u64;
        packets.clear();
        Ok(())
    }

    fn rotate(&mut self) -> io::Result<()> {
        self.rotations += 1;
        let oldest = self.rotations.min(self.settings.max_files.saturating_sub(1) as usize);
        let unless_gone = |result: io::Result<()>| match result {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(()),
            result => result,
        };
        for age in (0..oldest).rev() {
            unless_gone(fs::rename(self.path(age), self.path(age + 1)))?;
        }
        unless_gone(fs::remove_file(self.path(0)))?;
        self.file = None;
        self.repeat_labels();
        self.open()
    }

    fn open(&mut self) -> io::Result<()> {
        let path = &self.settings.file;
        let file = OpenOptions::new().write(true).create_new(true).mode(0o600).open(path)?;
        file.write_all_at(&self.header, 0).inspect_err(|_| drop(fs::remove_file(path)))?;
        (self.file, self.len) = (Some(file), self.header.len() as u64);
        Ok(())
    }

    /// The files that a rotation could come to replace, and the rest of a recording that kept more.
    fn existing(&self) -> impl Iterator<Item = PathBuf> {
        /// Looking further would take long, for settings that mean "keep them all".
        const MAX_AGE: u32 = 1 << 16;
        let kept = self.settings.max_files.clamp(1, MAX_AGE) as usize;
        let exists = |path: &PathBuf| path.symlink_metadata().is_ok();
        let beyond = (kept..).map(|age| self.path(age));
        let was_full = exists(&self.path(kept - 1));
        let beyond = beyond.take_while(move |path| was_full && exists(path));
        (0..kept).map(|age| self.path(age)).filter(exists).chain(beyond)
    }

    fn path(&self, age: usize) -> PathBuf {
        match age {
            0 => self.settings.file.clone(),
            _ => self.settings.file.with_added_extension(age.to_string()),
        }
    }
}

fn start_pcapng() -> io::Result<PcapNgWriter<Vec<u8>>> {
    let options = vec![
        SectionHeaderOption::UserApplication(concat!("h2tap ", env!("CARGO_PKG_VERSION")).into()),
        SectionHeaderOption::Common(CommonOption::Comment(ABOUT.into())),
    ];
    let section = SectionHeaderBlock { options, ..SectionHeaderBlock::default() };
    let mut pcapng =
        PcapNgWriter::with_section_header(Vec::new(), section).map_err(io::Error::other)?;
    let interface =
        InterfaceDescriptionBlock { linktype: DataLink::ETHERNET, snaplen: 0, options: Vec::new() };
    pcapng.write_pcapng_block(interface).map_err(io::Error::other)?;
    Ok(pcapng)
}
