//! The file or pipe that the log goes to. It only ever holds whole lines.

use std::fs::{File, OpenOptions};
use std::io::{self, ErrorKind, Seek, Write};
use std::os::fd::AsFd;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anstream::{AutoStream, ColorChoice};

pub(in crate::net) struct LogOutput {
    file: File,
    path: Option<PathBuf>,
    /// Whether a person is reading, and has not asked for no colour.
    pub(in crate::net) takes_colour: bool,
}

impl LogOutput {
    /// Appends to a file, or writes to standard output or standard error.
    pub(in crate::net) fn open(path: Option<&Path>, uses_stderr: bool) -> io::Result<Self> {
        let (file, colour) = match path {
            Some(path) => (append_to(path)?, ColorChoice::Never),
            None if uses_stderr => (duplicate(io::stderr())?, AutoStream::choice(&io::stderr())),
            None => (duplicate(io::stdout())?, AutoStream::choice(&io::stdout())),
        };
        Ok(Self {
            file,
            path: path.map(Path::to_owned),
            takes_colour: colour != ColorChoice::Never,
        })
    }

    pub(super) fn reopen(&mut self) -> io::Result<()> {
        if let Some(path) = &self.path {
            self.file = append_to(path)?;
        }
        Ok(())
    }

    /// On failure, takes back a line that was written in part, and returns the lines not written.
    pub(super) fn write_lines<'a>(&mut self, lines: &'a [u8]) -> Result<(), (io::Error, &'a [u8])> {
        let mut written = 0;
        while written < lines.len() {
            let error = match self.file.write(&lines[written..]) {
                Ok(0) => ErrorKind::WriteZero.into(),
                Ok(count) => {
                    written += count;
                    continue;
                }
                Err(error) => error,
            };
            match error.kind() {
                ErrorKind::Interrupted => {}
                // Whoever shares our standard output may have made it non-blocking.
                ErrorKind::WouldBlock => std::thread::sleep(Duration::from_millis(5)),
                _ => {
                    let whole =
                        memchr::memrchr(b'\n', &lines[..written]).map_or(0, |newline| newline + 1);
                    // This fails only on a pipe or a terminal, where no later line will follow.
                    let _ = self.take_back(written - whole);
                    return Err((error, &lines[whole..]));
                }
            }
        }
        Ok(())
    }

    fn take_back(&mut self, len: usize) -> io::Result<()> {
        if len > 0 {
            let end = self.file.seek(io::SeekFrom::Current(-(len as i64)))?;
            self.file.set_len(end)?;
        }
        Ok(())
    }
}

fn append_to(path: &Path) -> io::Result<File> {
    OpenOptions::new().append(true).create(true).mode(0o640).open(path)
}

fn duplicate(stream: impl AsFd) -> io::Result<File> {
    stream.as_fd().try_clone_to_owned().map(File::from)
}
