//! Acting a scenario out on one connection.

mod peer;
mod sender;
mod unfit;

use std::collections::BTreeMap;
use std::time::Duration;

use tokio::time::{Instant, timeout_at};

use self::peer::Peer;
pub(crate) use self::sender::Flaw;
use self::sender::Sender;
pub(crate) use self::unfit::Unfit;
use super::Url;
use super::endpoint::{End, Endpoint, Fault, Incoming};
use super::scenario::{Action, Block, Expectation, Outcome, Pattern, Scenario, Step};
use crate::event::Side;
use crate::frame::{BlockHead, Frame, Head, SettingId, StreamId};
use crate::net::{DialError, Dialer, Io};

/// What came of a scenario.
#[derive(Debug, Default)]
pub(crate) struct Run {
    /// In the order of the steps, up to the first outcome that is final.
    pub(crate) checks: Vec<Check>,
    /// The rules that the scenario's own blocks broke.
    pub(crate) flaws: Vec<Flaw>,
    /// The size updates that blocks owed and were given, by step.
    pub(crate) added_updates: BTreeMap<usize, usize>,
    /// Why the scenario was broken off, if it does not suit this peer.
    pub(crate) unfit: Option<Unfit>,
    /// Whether a client got as far as its part in the scenario. A port check does not.
    pub(crate) has_begun: bool,
}

#[derive(Clone, Debug)]
pub(crate) struct Check {
    /// Counts from 1.
    pub(crate) step: usize,
    pub(crate) stream: StreamId,
    pub(crate) expected: Expectation,
    pub(crate) got: Outcome,
    /// More about `got`, as inert text, or nothing.
    pub(crate) detail: String,
    /// From the block that opened the response.
    pub(super) grpc_status: Option<u32>,
}

/// How a response opens. A gRPC server refuses with 200, and a `grpc-status` in the same block.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Answer {
    pub(super) status: u16,
    pub(super) grpc_status: Option<u32>,
}

impl Answer {
    pub(super) fn is_error(self) -> bool {
        self.status >= 400 || matches!(self.grpc_status, Some(1..))
    }
}

impl Check {
    pub(crate) fn answer(&self) -> Option<Answer> {
        let Outcome::Status(status) = self.got else { return None };
        Some(Answer { status, grpc_status: self.grpc_status })
    }

    pub(crate) fn is_met(&self) -> bool {
        self.expected.admits(self.got)
    }

    pub(crate) fn got_in_full(&self) -> String {
        match self.answer().and_then(|answer| answer.grpc_status) {
            Some(grpc_status) => format!("{} with grpc-status {grpc_status}", self.got),
            None if self.detail.is_empty() => self.got.to_string(),
            None => format!("{}: {}", self.got, self.detail),
        }
    }
}

/// A server to play scenarios against.
pub(crate) struct Server {
    pub(crate) dialer: Dialer,
    pub(crate) url: Url,
    pub(crate) patience: Duration,
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum PlayError {
    #[error("cannot connect to {}", .0.detail)]
    Dial(#[from] DialError),
    #[error(
        "{0} does not answer as an HTTP/2 server does; http:// means HTTP/2 without TLS or an \
         upgrade, so if it has TLS, use https://"
    )]
    NotHttp2(String),
}

impl Server {
    /// Plays a client's scenario on a new connection.
    pub(crate) async fn play(&self, scenario: &Scenario) -> Result<Run, PlayError> {
        let io = self.dialer.dial().await?.into_io();
        let run = play(io, scenario, Some(self.url.clone()), self.patience).await;
        match run.checks.last() {
            Some(check) if check.got == Outcome::Violation(Fault::Preface.code()) => {
                Err(PlayError::NotHttp2(self.url.target.to_string()))
            }
            _ => Ok(run),
        }
    }
}

/// No single wait takes longer than `patience`. Only a client's scenario needs a URL.
pub(crate) async fn play(
    io: Box<dyn Io>,
    scenario: &Scenario,
    url: Option<Url>,
    patience: Duration,
) -> Run {
    let acks = scenario.steps.iter().filter(|step| step.action == Some(Action::Ack)).count();
    let mut player = Player {
        endpoint: Endpoint::new(io, scenario.role),
        sender: Sender::new(url.unwrap_or_else(Url::example), scenario.role),
        peer: Peer::new(scenario.role),
        role: scenario.role,
        patience,
        ack_steps_left: acks,
        acks_allowed: 0,
    };
    let mut run = Run::default();
    run.unfit = player.steps(&scenario.steps, &mut run.checks).await.err();
    run.has_begun = player.endpoint.has_peer_settings()
        && (player.peer.last_request() != StreamId::CONNECTION || scenario.requests().is_empty());
    player.sender.report(&mut run);
    player.endpoint.close(player.peer.last_request(), player.peer.fault).await;
    run
}

struct Player {
    endpoint: Endpoint,
    sender: Sender,
    peer: Peer,
    role: Side,
    patience: Duration,
    /// Once there are none, SETTINGS are acknowledged as they come.
    ack_steps_left: usize,
    /// `ack` steps that found no SETTINGS waiting.
    acks_allowed: usize,
}

impl Player {
    async fn steps(&mut self, steps: &[Step], checks: &mut Vec<Check>) -> Result<(), Unfit> {
        if !matches!(steps.first(), Some(Step { action: Some(Action::Settings(_)), .. })) {
            self.endpoint.send_settings(&[]);
        }
        let waits_for_settings = self.ack_steps_left == 0;
        for (number, step) in (1..).zip(steps) {
            if waits_for_settings && !matches!(step.action, Some(Action::Settings(_))) {
                self.until(|player| player.endpoint.has_peer_settings()).await;
            }
            if let Some(action) = &step.action {
                self.act(number, step.stream, action).await?;
            }
            if step.block().is_some() && self.peer.has_left_before(step.stream) {
                return Err(Unfit::NoRequest { step: number });
            }
            // The end of a scenario must not hide what the peer makes of its last frames.
            let expected = match step.expect.is_empty() {
                true if number == steps.len() => Pattern::Accepted.into(),
                true => continue,
                false => step.expect.clone(),
            };
            let got = self.outcome(step.stream, &expected).await;
            let detail = if got.is_final() { self.peer.detail.clone() } else { String::new() };
            let (stream, grpc_status) = (step.stream, self.peer.opening_grpc_status(step.stream));
            let check = Check { step: number, stream, expected, got, detail, grpc_status };
            if got == Outcome::Silence && check.is_met() {
                self.peer.end = None;
            }
            let is_last = got.is_final() && (!check.is_met() || self.peer.end.is_some());
            checks.push(check);
            if is_last {
                break;
            }
        }
        Ok(())
    }

    async fn act(&mut self, number: usize, stream: StreamId, action: &Action) -> Result<(), Unfit> {
        match action {
            _ if self.peer.end.is_some() => {}
            Action::Settings(settings) => self.endpoint.send_settings(settings),
            Action::Ack => {
                self.until(|player| player.endpoint.has_peer_settings()).await;
                self.ack_steps_left -= 1;
                self.acks_allowed += 1;
                self.acknowledge();
            }
            Action::Headers(block) => return self.headers(number, stream, block).await,
            Action::Data { bytes, end_stream } => self.data(stream, bytes, *end_stream).await,
            Action::Reset(code) => {
                let stream = self.peer.on_the_wire(stream);
                self.endpoint.send(Frame::Reset { stream, code: *code });
                self.peer.note_reset(stream);
            }
            Action::Frame { kind, flags, payload } => {
                let stream = self.peer.on_the_wire(stream);
                let head = Head { len: payload.len(), kind: *kind, flags: *flags, stream };
                self.endpoint.send(Frame::Extension { head, payload });
            }
        }
        Ok(())
    }

    async fn headers(
        &mut self,
        number: usize,
        stream: StreamId,
        block: &Block,
    ) -> Result<(), Unfit> {
        self.until(|player| player.peer.is_ready_for(stream) || player.peer.awaits_us()).await;
        if self.peer.end.is_some() {
            return Ok(());
        }
        if !self.peer.is_ready_for(stream) {
            return Err(Unfit::Streams { step: number, limit: self.peer.max_streams });
        }
        let stream = self.peer.on_the_wire(stream);
        let bytes = self.sender.write(number, stream, block)?;
        let mut head = BlockHead::new(stream, block.end_stream);
        (head.priority, head.padding) = (block.framing.priority, block.framing.padding);
        self.endpoint.open(stream);
        self.endpoint.send_block(head, &bytes, &block.framing.cuts(bytes.len()));
        self.peer.note_sent(stream, block.end_stream);
        Ok(())
    }

    async fn data(&mut self, stream: StreamId, mut data: &[u8], end_stream: bool) {
        let stream = self.peer.on_the_wire(stream);
        let mut is_done = false;
        while !is_done && self.peer.end.is_none() {
            // Patience starts anew whenever the peer takes some.
            let left = data.len();
            self.until(|player| {
                is_done = player.peer.refusal(stream).is_some()
                    || player.endpoint.send_data(stream, &mut data, end_stream);
                is_done || data.len() < left
            })
            .await;
        }
        self.peer.note_sent(stream, end_stream);
    }

    /// Waits for as long as it takes to tell whether the expectation is met.
    async fn outcome(&mut self, stream: StreamId, expected: &Expectation) -> Outcome {
        let stream = self.peer.on_the_wire(stream);
        if expected.any(|pattern| pattern == Pattern::Ack) {
            self.until(|player| player.endpoint.is_acknowledged()).await;
            let end = self.peer.end.filter(|_| !self.endpoint.is_acknowledged());
            return end.unwrap_or(Outcome::Ack);
        }
        let (wants_status, wants_end) =
            (expected.any(Pattern::is_about_status), expected.any(Pattern::is_about_end));
        let is_request = self.role == Side::Client
            && (self.peer.knows(stream) || self.peer.refusal(stream).is_some())
            && !expected.any(|pattern| pattern == Pattern::Accepted);
        if !(is_request || wants_status || wants_end) {
            self.round_trips().await;
            return self.peer.reaction(stream, expected);
        }

        let answer = |peer: &Peer| peer.answer(stream, wants_status, wants_end);
        self.until(|player| answer(&player.peer).is_some()).await;
        let Some(answer) = answer(&self.peer) else {
            let status = self.peer.answer(stream, true, false).filter(|_| !wants_end);
            let end = self.peer.end.unwrap_or(Outcome::Silence);
            return status.filter(|_| end == Outcome::Silence).unwrap_or(end);
        };
        if expected.admits(answer)
            || answer.is_final()
            || !expected.any(Pattern::is_about_connection)
        {
            return answer;
        }
        // A server may answer the stream first, and end the connection after that.
        let grpc_status = self.peer.opening_grpc_status(stream);
        self.round_trips().await;
        match (self.peer.end, answer) {
            (Some(Outcome::Close), Outcome::Status(status))
                if !(Answer { status, grpc_status }).is_error() =>
            {
                answer
            }
            (Some(Outcome::Silence), _) => answer,
            (end, _) => end.unwrap_or(answer),
        }
    }

    /// Two, since a peer may put its answer to a PING ahead of frames that it already has waiting.
    async fn round_trips(&mut self) {
        for _ in 0..2 {
            let pongs = self.peer.pongs;
            self.endpoint.send(Frame::Ping { payload: Peer::PING, ack: false });
            self.until(|player| player.peer.pongs > pongs).await;
        }
    }

    /// Runs the connection until the condition holds or the connection is of no more use.
    async fn until(&mut self, mut condition: impl FnMut(&mut Self) -> bool) {
        let deadline = Instant::now() + self.patience;
        while self.peer.end.is_none() && !condition(self) {
            // A peer that never pauses would keep the time-out from firing.
            match timeout_at(deadline, self.endpoint.next()).await {
                Ok(Ok(_)) if Instant::now() > deadline => self.peer.note_silence(self.patience),
                Err(_) => self.peer.note_silence(self.patience),
                Ok(Ok(Incoming::Settings)) => self.acknowledge(),
                Ok(Ok(incoming)) => self.peer.note(incoming),
                Ok(Err(end)) => self.peer.note_end(end),
            }
        }
    }

    fn acknowledge(&mut self) {
        while self.ack_steps_left == 0 || self.acks_allowed > 0 {
            let settings = match self.endpoint.acknowledge() {
                Ok(Some(settings)) => settings,
                Ok(None) => return,
                Err(fault) => return self.peer.note_end(End::Fault(fault)),
            };
            self.acks_allowed = self.acks_allowed.saturating_sub(1);
            for setting in settings {
                match setting.id {
                    SettingId::HEADER_TABLE_SIZE => {
                        self.sender.set_table_size_limit(setting.value as usize)
                    }
                    SettingId::MAX_CONCURRENT_STREAMS => {
                        self.peer.max_streams = setting.value as usize
                    }
                    _ => {}
                }
            }
        }
    }
}
