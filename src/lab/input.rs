//! The files that scenarios come from: their own, and captures.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use super::scenario::{MAX_BYTES, Scenario, Step};
use super::transcript::Transcript;
use crate::capture::{self, Chunk, Content};
use crate::config::document::DocumentError;
use crate::config::text::{self, TextError};
use crate::event::Side;

pub(crate) struct Input {
    pub(crate) scenario: Scenario,
    /// Whether its expectations are what a server did, rather than what one should do.
    pub(crate) is_recorded: bool,
}

/// Which connection of a capture is meant.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Choice {
    pub(crate) connection: Option<u64>,
    /// In one of our recordings: the proxy's connection with the client, or with the upstream.
    pub(crate) leg: Side,
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum InputError {
    #[error(transparent)]
    Scenario(#[from] DocumentError),
    #[error("{path}: {1}", path = .0.display())]
    Unusable(PathBuf, Problem),
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum Problem {
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error("it is not a capture, and as a scenario: {0}")]
    Text(#[from] TextError),
    #[error("it holds no traffic")]
    NoTraffic,
    #[error("it holds no HTTP/2 connection from its start and without TLS")]
    NoConnection,
    #[error("it has no HTTP/2 connection {0} on that leg; `h2tap decode` shows which it has")]
    NoSuchConnection(u64),
    #[error("it holds several connections; choose one with --conn: {0}")]
    ManyConnections(String),
    #[error("the clients in it sent over {} MiB; choose a smaller --conn", MAX_BYTES >> 20)]
    TooLarge,
    #[error("it is a server's scenario, which `h2tap origin --scenario` plays")]
    ForServer,
    #[error("it is a client's scenario; a server's has role = \"server\"")]
    ForClient,
}

/// Reads a scenario file for one end. `-` is standard input.
pub(crate) fn scenario(path: &Path, role: Side) -> Result<Scenario, InputError> {
    let file = open(path).map_err(|error| InputError::Unusable(path.into(), error.into()))?;
    parse(path, file, role)
}

/// Reads a client's scenario or a capture.
pub(crate) fn client_side(path: &Path, choice: Choice) -> Result<Input, InputError> {
    let unusable = |problem: Problem| InputError::Unusable(path.into(), problem);
    let mut file = open(path).map_err(|error| unusable(error.into()))?;
    let mut start = Vec::new();
    file.by_ref().take(4).read_to_end(&mut start).map_err(|error| unusable(error.into()))?;
    let (is_recorded, file) = (capture::is_capture(&start), start.chain(file));
    let scenario = match is_recorded {
        true => transcribe(file, choice).map_err(unusable)?,
        false => parse(path, file, Side::Client)?,
    };
    Ok(Input { scenario, is_recorded })
}

fn open(path: &Path) -> io::Result<Box<dyn Read>> {
    Ok(if path == Path::new("-") { Box::new(io::stdin()) } else { Box::new(File::open(path)?) })
}

fn parse(path: &Path, file: impl Read, role: Side) -> Result<Scenario, InputError> {
    let unusable = |problem: Problem| InputError::Unusable(path.into(), problem);
    let text = text::read_from(file).map_err(|error| unusable(error.into()))?;
    let scenario = Scenario::parse(path, &text)?;
    match scenario.role {
        _ if scenario.role == role => Ok(scenario),
        Side::Client => Err(unusable(Problem::ForClient)),
        Side::Upstream => Err(unusable(Problem::ForServer)),
    }
}

fn transcribe(file: impl Read, choice: Choice) -> Result<Scenario, Problem> {
    let mut reader = capture::Reader::new(file);
    let mut candidates: BTreeMap<u64, Candidate> = BTreeMap::new();
    let (mut size, mut lack) = (0, Problem::NoTraffic);
    for chunk in &mut reader {
        let Chunk { connection, content, .. } = chunk?;
        let number = connection.number();
        lack = Problem::NoConnection;
        if choice.connection.is_some_and(|chosen| chosen != number)
            || connection.label.as_ref().is_some_and(|label| label.leg != choice.leg)
        {
            continue;
        }
        let candidate = candidates.entry(connection.id).or_insert_with(|| Candidate::new(number));
        size += candidate.take(&content);
        if size > MAX_BYTES {
            return Err(Problem::TooLarge);
        }
        if content == Content::Closed && !candidate.transcript.is_http2() {
            candidates.remove(&connection.id);
        }
    }
    for (_, defect) in reader.defects() {
        tracing::warn!("the capture is not whole: {defect}");
    }

    let mut found: Vec<Candidate> =
        candidates.into_values().filter(|it| it.transcript.is_http2()).collect();
    if found.len() > 1 {
        found.sort_by_key(|it| (it.transcript.failure().is_none(), it.number));
        let describe = |it: &Candidate| match it.transcript.failure() {
            Some(failure) => format!("{} (ended in {failure})", it.number),
            None => it.number.to_string(),
        };
        let numbers: Vec<String> = found.iter().take(20).map(describe).collect();
        let more = if found.len() > numbers.len() { " and more" } else { "" };
        return Err(Problem::ManyConnections(numbers.join(", ") + more));
    }
    let missing = choice.connection.map_or(lack, Problem::NoSuchConnection);
    let Candidate { transcript, has_gap, .. } = found.pop().ok_or(missing)?;
    if has_gap {
        tracing::warn!(
            "bytes are missing from the connection; only what comes before them is used"
        );
    }
    Ok(transcript.finish())
}

struct Candidate {
    number: u64,
    transcript: Transcript,
    has_gap: bool,
    client_has_left: bool,
}

impl Candidate {
    fn new(number: u64) -> Self {
        Self { number, transcript: Transcript::new(), has_gap: false, client_has_left: false }
    }

    /// Returns about how much memory that took.
    fn take(&mut self, content: &Content) -> usize {
        let steps = self.transcript.step_count();
        let mut kept = 0;
        match *content {
            Content::Bytes(side, ref bytes) => {
                self.transcript.push(side, bytes);
                if side == Side::Client && self.transcript.is_following(side) {
                    kept = bytes.len();
                }
            }
            Content::Gap(side, _) => {
                self.has_gap = true;
                self.transcript.lose(side);
            }
            Content::End(Side::Client) => self.client_has_left = true,
            Content::End(Side::Upstream) if !self.client_has_left => {
                self.transcript.server_closed()
            }
            Content::End(Side::Upstream) | Content::Closed => {}
        }
        kept + (self.transcript.step_count() - steps) * size_of::<Step>()
    }
}
