//! TLS secrets, in the format that programs write to `$SSLKEYLOGFILE`.
//!
//! Nothing here implements `Debug` or quotes a line, so that no secret can reach any output.

use std::collections::HashMap;
use std::fs::File;
use std::io::{self, Read, Take};
use std::path::{Path, PathBuf};

use aws_lc_rs::digest::{SHA256, digest};

use crate::event::Side;
use crate::event::text::{Escaped, count};

/// Stops a wrong path such as `/dev/zero`.
const MAX_FILE: u64 = 256 << 20;
const MAX_SECRETS: usize = 1 << 21;
const MAX_SESSIONS: usize = 1 << 15;
/// The lines that are used are shorter.
const MAX_LINE: usize = 512;

pub(super) type Random = [u8; 32];

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum SecretKind {
    /// TLS 1.2 has only this one.
    Master,
    Early,
    Handshake(Side),
    Traffic(Side),
}

#[derive(Default)]
pub(crate) struct KeyLog {
    path: Option<PathBuf>,
    /// Opened when a key is first needed.
    file: Option<Take<File>>,
    error: Option<io::Error>,
    /// The file's last line, until its end has been read.
    line: Vec<u8>,
    lines: u64,
    /// The number of the first line that is not a secret, and how many there are.
    bad_lines: Option<(u64, u64)>,
    /// By the client's random.
    secrets: HashMap<(SecretKind, Random), Box<[u8]>>,
    /// TLS 1.2 master secrets, by the digest of a session id or ticket. Some programs log nothing
    /// for a resumed session.
    sessions: HashMap<Vec<u8>, Box<[u8]>>,
}

#[derive(Debug, thiserror::Error)]
#[error("cannot read the key log {}: {}", Escaped(.0.as_os_str().as_encoded_bytes()), .1)]
pub(crate) struct KeyLogError(PathBuf, io::Error);

impl KeyLog {
    /// Reads the file that `--keylog` names. The default, `$SSLKEYLOGFILE`, is read only if a
    /// capture has TLS, and may be missing.
    pub(crate) fn open(flag: Option<&Path>) -> Result<Self, KeyLogError> {
        let Some(path) = flag else {
            let path = std::env::var_os("SSLKEYLOGFILE").filter(|path| !path.is_empty());
            return Ok(Self { path: path.map(PathBuf::from), ..Self::default() });
        };
        let mut log = Self { path: Some(path.into()), ..Self::default() };
        log.read_file().map_err(|error| KeyLogError(path.into(), error))?;
        Ok(log)
    }

    /// Whether any line of a text is a secret.
    pub(crate) fn is_in(text: &str) -> bool {
        let mut lines = text.lines().filter(|line| (150..MAX_LINE).contains(&line.len()));
        lines.any(|line| {
            matches!(parse(line.as_bytes()), Some(KeyLogLine::Secret(..) | KeyLogLine::Session(..)))
        })
    }

    /// Adds the lines of a key log that a capture holds.
    pub(crate) fn add_text(&mut self, text: &[u8]) {
        let ascii = Vec::from_iter(ascii_of(text));
        ascii.split(|byte| matches!(byte, b'\n' | b'\r')).for_each(|line| _ = self.add_line(line));
    }

    /// What is wrong with the file, if it has been read.
    pub(crate) fn warning(&self) -> Option<String> {
        let path = Escaped(self.path.as_ref()?.as_os_str().as_encoded_bytes());
        if let Some(error) = &self.error {
            return Some(format!("cannot read the key log {path}: {error}"));
        }
        let is_last_bad = parse(&self.line).is_none();
        let (first, bad) = self.bad_lines.unwrap_or((self.lines + 1, 0));
        let bad = bad + u64::from(is_last_bad);
        (bad > 0).then(|| {
            format!(
                "{path}: skipped {} of the key log, first line {first}: a line has to be `LABEL \
                 CLIENT_RANDOM SECRET`, as programs write it to $SSLKEYLOGFILE",
                count(bad, "line")
            )
        })
    }

    /// Grows whenever a secret is added.
    pub(crate) fn secret_count(&self) -> usize {
        self.secrets.len()
    }

    /// Whether the user has given any keys.
    pub(super) fn is_given(&self) -> bool {
        self.path.is_some() || !self.secrets.is_empty()
    }

    /// Reads what has been added to the file. With a live capture, it is still being written.
    pub(super) fn refresh(&mut self) {
        if self.error.is_none() || self.file.is_none() {
            self.error = self.read_file().err();
        }
    }

    pub(super) fn secret(&self, kind: SecretKind, client_random: &Random) -> Option<&[u8]> {
        self.secrets.get(&(kind, *client_random)).map(|secret| &**secret)
    }

    pub(super) fn session(&self, id: &[u8]) -> Option<&[u8]> {
        self.sessions.get(digest(&SHA256, id).as_ref()).map(|secret| &**secret)
    }

    pub(super) fn add_session(&mut self, id: &[u8], master: &[u8]) {
        if self.sessions.len() == MAX_SESSIONS {
            self.sessions.clear();
        }
        if !id.is_empty() {
            self.sessions.insert(digest(&SHA256, id).as_ref().into(), master.into());
        }
    }

    fn read_file(&mut self) -> io::Result<()> {
        let mut piece = Vec::new();
        loop {
            let file = match (&mut self.file, &self.path) {
                (Some(file), _) => file,
                (file, Some(path)) => file.insert(File::open(path)?.take(MAX_FILE)),
                (None, None) => return Ok(()),
            };
            piece.clear();
            if file.by_ref().take(64 << 10).read_to_end(&mut piece)? == 0 {
                return match file.limit() {
                    0 => Err(io::Error::other(format!("it is over {} MiB", MAX_FILE >> 20))),
                    _ => Ok(()),
                };
            }
            self.add_piece(&piece);
        }
    }

    fn add_piece(&mut self, piece: &[u8]) {
        let mut line = std::mem::take(&mut self.line);
        for byte in ascii_of(piece) {
            if byte == b'\n' || byte == b'\r' {
                self.lines += u64::from(byte == b'\n');
                if self.add_line(&line).is_none() {
                    self.bad_lines.get_or_insert((self.lines + u64::from(byte == b'\r'), 0)).1 += 1;
                }
                line.clear();
            } else if line.len() < MAX_LINE {
                line.push(byte);
            }
        }
        // The last line may have no ending. If more of it comes, that replaces this.
        self.add_line(&line);
        self.line = line;
    }

    /// `None` if the line is malformed.
    fn add_line(&mut self, line: &[u8]) -> Option<()> {
        match parse(line)? {
            KeyLogLine::Secret(kind, random, secret) if self.secrets.len() < MAX_SECRETS => {
                self.secrets.insert((kind, random), secret.into());
            }
            KeyLogLine::Secret(..) => return None,
            KeyLogLine::Session(id, master) => self.add_session(&id, &master),
            KeyLogLine::Unused => {}
        }
        Some(())
    }
}

/// The format is ASCII. Leaving out all other bytes reads UTF-16 and byte-order marks too, in a
/// file that is still growing.
fn ascii_of(text: &[u8]) -> impl Iterator<Item = u8> {
    text.iter().copied().filter(|byte| matches!(byte, 1..0x80))
}

enum KeyLogLine {
    Secret(SecretKind, Random, Vec<u8>),
    Session(Vec<u8>, Vec<u8>),
    Unused,
}

fn parse(line: &[u8]) -> Option<KeyLogLine> {
    let line = String::from_utf8_lossy(line).to_ascii_uppercase();
    let [label, random, secret] = match line.split_whitespace().collect::<Vec<_>>()[..] {
        [] => return Some(KeyLogLine::Unused),
        [first, ..] if first.starts_with('#') => return Some(KeyLogLine::Unused),
        [label, random, secret] => [label, random, secret],
        _ => return None,
    };
    let decode = |secret| hex::decode(secret).ok().filter(|it| matches!(it.len(), 32 | 48));
    let kind = match label {
        "CLIENT_RANDOM" => SecretKind::Master,
        "CLIENT_EARLY_TRAFFIC_SECRET" => SecretKind::Early,
        "CLIENT_HANDSHAKE_TRAFFIC_SECRET" => SecretKind::Handshake(Side::Client),
        "SERVER_HANDSHAKE_TRAFFIC_SECRET" => SecretKind::Handshake(Side::Upstream),
        "CLIENT_TRAFFIC_SECRET_0" => SecretKind::Traffic(Side::Client),
        "SERVER_TRAFFIC_SECRET_0" => SecretKind::Traffic(Side::Upstream),
        "RSA" if random.starts_with("SESSION-ID:") => {
            let id = hex::decode(random.strip_prefix("SESSION-ID:")?).ok()?;
            return Some(KeyLogLine::Session(id, decode(secret.strip_prefix("MASTER-KEY:")?)?));
        }
        // Such as EXPORTER_SECRET.
        _ => return hex::decode(random).is_ok().then_some(KeyLogLine::Unused),
    };
    Some(KeyLogLine::Secret(kind, hex::decode(random).ok()?.try_into().ok()?, decode(secret)?))
}
