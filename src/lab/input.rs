//! Reads a scenario from a scenario file or from a capture.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use super::scenario::{MAX_BYTES, Scenario, Step};
use super::transcript::Transcript;
use crate::capture::{self, Chunk, KeyLog, KeyLogError, Loss, Start, UnreadReason, Update};
use crate::config::document::DocumentError;
use crate::config::text::{self, TextError};
use crate::event::{PerSide, Side};

pub(crate) struct LoadedScenario {
    pub(crate) scenario: Scenario,
    /// Whether its expectations are what the recorded peer did, rather than what it should do.
    pub(crate) is_recorded: bool,
}

/// Which connection of a capture is meant, and where its TLS secrets are.
#[derive(Clone, Copy, Debug)]
pub(crate) struct CaptureOptions<'a> {
    pub(crate) keylog: Option<&'a Path>,
    pub(crate) connection: Option<u64>,
    /// In one of our recordings: the proxy's connection with the client, or with the upstream.
    pub(crate) leg: Side,
    /// The side whose frames the scenario sends.
    pub(crate) role: Side,
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum LoadError {
    #[error(transparent)]
    Scenario(#[from] DocumentError),
    #[error(transparent)]
    KeyLog(#[from] KeyLogError),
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
    #[error("it holds no HTTP/2 connection from its start")]
    NoConnection,
    #[error("it holds no HTTP/2 connection that can be read; connection {0} is skipped: {1}")]
    Skipped(u64, UnreadReason),
    #[error("that side spoke HTTP/1.1, which is not recorded; --leg chooses the other side")]
    Http1Leg,
    #[error("it has no HTTP/2 connection {0} on that leg; `h2tap decode` shows which it has")]
    NoSuchConnection(u64),
    #[error("it holds several connections; choose one with --conn: {0}")]
    ManyConnections(String),
    #[error("the frames to replay come to over {} MiB; choose a smaller --conn", MAX_BYTES >> 20)]
    TooLarge,
    #[error(
        "it is a server's scenario, which tests a client; give --client, or use `h2tap origin --scenario`"
    )]
    ForServer,
    #[error("it is a client's scenario; a server's has role = \"server\"")]
    ForClient,
}

/// Reads a scenario file for one end. `-` is standard input.
pub(crate) fn scenario(path: &Path, role: Side) -> Result<Scenario, LoadError> {
    let file = open(path).map_err(|error| LoadError::Unusable(path.into(), error.into()))?;
    parse(path, file, role)
}

/// Reads a scenario or a capture.
pub(crate) fn read(path: &Path, choice: CaptureOptions<'_>) -> Result<LoadedScenario, LoadError> {
    let unusable = |problem: Problem| LoadError::Unusable(path.into(), problem);
    let mut file = open(path).and_then(capture::gunzip).map_err(|error| unusable(error.into()))?;
    let mut start = Vec::new();
    file.by_ref().take(4).read_to_end(&mut start).map_err(|error| unusable(error.into()))?;
    let (is_recorded, file) = (capture::is_capture(&start), start.chain(file));
    let scenario = match is_recorded {
        true => {
            let reader = capture::CaptureReader::new(file).with_keys(KeyLog::open(choice.keylog)?);
            transcribe(reader, choice).map_err(unusable)?
        }
        false => parse(path, file, choice.role)?,
    };
    Ok(LoadedScenario { scenario, is_recorded })
}

fn open(path: &Path) -> io::Result<Box<dyn Read>> {
    Ok(if path == Path::new("-") { Box::new(io::stdin()) } else { Box::new(File::open(path)?) })
}

fn parse(path: &Path, file: impl Read, role: Side) -> Result<Scenario, LoadError> {
    let unusable = |problem: Problem| LoadError::Unusable(path.into(), problem);
    let text = text::read_from(file).map_err(|error| unusable(error.into()))?;
    let scenario = Scenario::parse(path, &text)?;
    match scenario.role {
        _ if scenario.role == role => Ok(scenario),
        Side::Client => Err(unusable(Problem::ForClient)),
        Side::Upstream => Err(unusable(Problem::ForServer)),
    }
}

fn transcribe(
    mut reader: capture::CaptureReader<'_>,
    choice: CaptureOptions<'_>,
) -> Result<Scenario, Problem> {
    let mut candidates: BTreeMap<u64, Candidate> = BTreeMap::new();
    let (mut size, mut lack) = (0, Problem::NoTraffic);
    // The most specific reason for which a connection was skipped, and its number.
    let mut skipped: Option<(UnreadReason, u64)> = None;
    for chunk in &mut reader {
        let Chunk { connection, content, .. } = chunk?;
        let number = connection.number();
        if matches!(lack, Problem::NoTraffic) {
            lack = Problem::NoConnection;
        }
        if choice.connection.is_some_and(|chosen| chosen != number)
            || connection.label.as_ref().is_some_and(|label| label.leg != choice.leg)
        {
            continue;
        }
        if connection.label.as_ref().is_some_and(|label| label.route.is_http1(label.leg)) {
            lack = Problem::Http1Leg;
            continue;
        }
        let candidate =
            candidates.entry(connection.id).or_insert_with(|| Candidate::new(number, choice.role));
        size += candidate.take(&content);
        if size > MAX_BYTES {
            return Err(Problem::TooLarge);
        }
        if content == Update::Closed && !candidate.transcript.is_http2() {
            skipped = skipped.into_iter().chain(candidate.skipped.map(|it| (it, number))).min();
            candidates.remove(&connection.id);
        }
    }
    for (_, defect) in reader.defects() {
        tracing::warn!(%defect, "the capture is not whole");
    }
    reader.warnings().for_each(|warning| tracing::warn!("{warning}"));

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
    let Some(chosen) = found.pop() else {
        let skipped = skipped.map(|(reason, number)| Problem::Skipped(number, reason));
        let absent = choice.connection.filter(|_| !matches!(lack, Problem::Http1Leg));
        return Err(skipped.or(absent.map(Problem::NoSuchConnection)).unwrap_or(lack));
    };
    if let Some((reason, number)) = skipped {
        tracing::warn!(
conn = number, %reason, used = chosen.number, "a connection is skipped"        );
    }
    if let Some(reason) = chosen.skipped {
        tracing::warn!(%reason, "one direction of the connection is not read to its end");
    }
    if chosen.has_gap {
        tracing::warn!(
            "bytes are missing from the connection; only what comes before them is used"
        );
    }
    Ok(chosen.transcript.finish())
}

struct Candidate {
    number: u64,
    transcript: Transcript,
    has_gap: bool,
    /// Whether a side's frames have started, once that or a loss before them is known.
    has_started: PerSide<Option<bool>>,
    skipped: Option<UnreadReason>,
    client_has_left: bool,
}

impl Candidate {
    fn new(number: u64, role: Side) -> Self {
        Self {
            number,
            transcript: Transcript::new(role),
            has_gap: false,
            has_started: PerSide::default(),
            skipped: None,
            client_has_left: false,
        }
    }

    /// Returns about how much memory that took.
    fn take(&mut self, content: &Update) -> usize {
        let steps = self.transcript.step_count();
        let mut kept = 0;
        match *content {
            Update::Frames(side, ref bytes) => {
                self.transcript.push(side, bytes);
                if self.transcript.keeps(side) {
                    kept = bytes.len();
                }
            }
            Update::Start(side, Start::Whole | Start::Upgraded) => {
                self.has_started[side] = Some(true)
            }
            // A response's body is not compared, so it matters only if it is to be sent.
            Update::Gap(Side::Upstream, _, Loss::Body)
                if !self.transcript.keeps(Side::Upstream) => {}
            Update::Gap(side, ..) if self.has_started[side] != Some(true) => {
                self.has_started[side] = Some(false);
            }
            Update::Gap(_, _, Loss::Unknown) => {}
            Update::Start(side, Start::Late) | Update::Gap(side, ..) => {
                self.has_gap = true;
                self.transcript.lose(side);
            }
            Update::Skipped(_, reason) => {
                self.skipped = self.skipped.into_iter().chain([reason]).min()
            }
            Update::End(Side::Client) => self.client_has_left = true,
            Update::End(Side::Upstream)
                if !self.client_has_left && self.has_started[Side::Upstream] != Some(false) =>
            {
                self.transcript.server_closed()
            }
            Update::End(Side::Upstream)
            | Update::Decrypted(_)
            | Update::CutOff(..)
            | Update::Closed => {}
        }
        kept + (self.transcript.step_count() - steps) * size_of::<Step>()
    }
}
