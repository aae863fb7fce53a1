//! Plays a scenario on one connection.

mod peer_state;
mod result;
mod sender;
mod skip_reason;

use std::time::Duration;

use tokio::time::{Instant, timeout_at};

use self::peer_state::PeerState;
pub(super) use self::result::GRPC_INTERNAL;
pub(crate) use self::result::{IllegalBlock, ResponseStatus, Run, StepResult};
use self::sender::Sender;
pub(crate) use self::skip_reason::SkipReason;
use super::Url;
use super::endpoint::{Endpoint, PeerEvent, ReadError};
use super::scenario::{
    BlockSpec, Expectation, Reaction, ReactionPattern, Scenario, Step, StepAction,
};
use crate::event::Side;
use crate::frame::{BlockHead, Frame, FrameType, Head, SettingId, StreamId};
use crate::net::Io;

/// `:status: 200` from the static table.
const OK_RESPONSE: &[u8] = &[0x88];

#[derive(Clone, Debug)]
pub(crate) struct PlayOptions {
    /// What `request` items ask for. A server's scenario has none.
    pub(crate) url: Url,
    /// The longest single wait.
    pub(crate) timeout: Duration,
    /// Keeps the fields that were sent and the responses to them, for `--echo`.
    pub(crate) keeps_messages: bool,
    /// In a server's scenario: after the last step, answers further requests until the client
    /// leaves. The last check then says whether the client objected at any time.
    pub(crate) serves_until_close: bool,
}

impl PlayOptions {
    pub(crate) fn new(timeout: Duration) -> Self {
        Self { url: Url::example(), timeout, keeps_messages: false, serves_until_close: false }
    }
}

pub(crate) async fn play(io: Box<dyn Io>, scenario: &Scenario, options: &PlayOptions) -> Run {
    let acks = scenario.steps.iter().filter(|step| step.action == Some(StepAction::Ack)).count();
    let mut player = Player {
        endpoint: Endpoint::new(io, scenario.role),
        sender: Sender::new(scenario, &options.url, options.keeps_messages),
        peer: PeerState::new(scenario.role, options.keeps_messages),
        role: scenario.role,
        options,
        ack_steps_left: acks,
        acks_allowed: 0,
    };
    let mut run = Run::default();
    run.skip_reason = player.steps(&scenario.steps, &mut run.checks).await.err();
    run.has_begun = player.endpoint.has_peer_settings()
        && (player.peer.last_request() != StreamId::CONNECTION || scenario.requests().is_empty());
    player.sender.report(&mut run);
    run.responses = player.peer.take_responses();
    player.endpoint.close(player.peer.last_request(), player.peer.error).await;
    run
}

struct Player<'a> {
    endpoint: Endpoint,
    sender: Sender,
    peer: PeerState,
    role: Side,
    options: &'a PlayOptions,
    /// Once there are none, SETTINGS are acknowledged as they come.
    ack_steps_left: usize,
    /// `ack` steps that found no SETTINGS waiting.
    acks_allowed: usize,
}

impl Player<'_> {
    async fn steps(
        &mut self,
        steps: &[Step],
        checks: &mut Vec<StepResult>,
    ) -> Result<(), SkipReason> {
        if !matches!(steps.first(), Some(Step { action: Some(StepAction::Settings(_)), .. })) {
            self.endpoint.send_settings(&[]);
        }
        let waits_for_settings = self.ack_steps_left == 0;
        for (number, step) in (1..).zip(steps) {
            if waits_for_settings && !matches!(step.action, Some(StepAction::Settings(_))) {
                self.until(|player| player.endpoint.has_peer_settings()).await;
            }
            if let Some(action) = &step.action {
                self.act(number, step.stream, action).await?;
            }
            if step.block().is_some() && self.peer.is_silent_before(step.stream) {
                self.finish_responses(&steps[number..]).await;
            }
            if step.block().is_some() && self.peer.has_left_before(step.stream) {
                if self.options.serves_until_close {
                    let got = self.peer.objection();
                    checks.push(self.check(
                        number,
                        step.stream,
                        ReactionPattern::Accepted.into(),
                        got,
                    ));
                }
                return Err(SkipReason::NoRequest { step: number });
            }
            // The peer's reaction to the last frames is always checked.
            let expected = match step.expect.is_empty() {
                true if number == steps.len() => ReactionPattern::Accepted.into(),
                true => continue,
                false => step.expect.clone(),
            };
            let is_about_acceptance =
                expected.any(|it| it == ReactionPattern::Accepted || it.is_error());
            let got = match self.options.serves_until_close && number == steps.len() {
                true if is_about_acceptance => self.serve_until_close().await,
                _ => self.outcome(step.stream, &expected).await,
            };
            if self.options.keeps_messages && matches!(got, Reaction::Status(_)) {
                self.read_body(step.stream).await;
            }
            let check = self.check(number, step.stream, expected, got);
            if got == Reaction::Silence && check.is_met() {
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

    fn check(
        &self,
        step: usize,
        stream: StreamId,
        expected: Expectation,
        got: Reaction,
    ) -> StepResult {
        let detail = if got.is_final() { self.peer.detail.clone() } else { String::new() };
        let grpc_status = self.peer.opening_grpc_status(stream);
        StepResult { step, stream, expected, got, detail, grpc_status }
    }

    /// A client that makes no further request may be waiting for the rest of a response that the
    /// scenario sends only later. It gets that, and the time to leave.
    async fn finish_responses(&mut self, later: &[Step]) {
        let is_begun = |step: &&Step| {
            self.peer.is_ready_for(step.stream)
                && self.peer.is_answered(self.peer.wire_id(step.stream))
        };
        let rest: Vec<_> = (later.iter().filter(is_begun))
            .filter_map(|step| match &step.action {
                Some(StepAction::Data { bytes, end_stream }) => {
                    Some((step.stream, &bytes[..], *end_stream))
                }
                // Trailers could refer to entries of the blocks that were left out.
                Some(StepAction::Headers(block)) if block.end_stream => {
                    Some((step.stream, &[], true))
                }
                _ => None,
            })
            .collect();
        if rest.is_empty() {
            return;
        }
        self.peer.end = None;
        for (stream, bytes, end_stream) in rest {
            self.data(stream, bytes, end_stream).await;
        }
        self.until(|_| false).await;
    }

    /// Gives every further request an empty 200, and returns the client's objection if it has one.
    async fn serve_until_close(&mut self) -> Reaction {
        let mut next = 0;
        while self.peer.end.is_none() && !self.peer.has_sent_goaway() {
            self.until(|player| {
                player.peer.request(next).is_some() || player.peer.has_sent_goaway()
            })
            .await;
            if let Some(stream) = self.peer.request(next).filter(|&it| !self.peer.is_answered(it)) {
                self.endpoint.send_block(BlockHead::new(stream, true), OK_RESPONSE, &[]);
            }
            next += 1;
        }
        self.peer.objection()
    }

    /// A body that never ends is not a failure.
    async fn read_body(&mut self, stream: StreamId) {
        self.until(|player| player.peer.answer(stream, false, true).is_some()).await;
        self.peer.end.take_if(|end| *end == Reaction::Silence);
    }

    async fn act(
        &mut self,
        number: usize,
        stream: StreamId,
        action: &StepAction,
    ) -> Result<(), SkipReason> {
        match action {
            _ if self.peer.end.is_some() => {}
            StepAction::Settings(settings) => self.endpoint.send_settings(settings),
            StepAction::Ack => {
                self.until(|player| player.endpoint.has_peer_settings()).await;
                self.ack_steps_left -= 1;
                self.acks_allowed += 1;
                self.acknowledge();
            }
            StepAction::Headers(block) => return self.headers(number, stream, block).await,
            StepAction::Data { bytes, end_stream } => self.data(stream, bytes, *end_stream).await,
            StepAction::Reset(code) => {
                let stream = self.peer.wire_id(stream);
                self.endpoint.send(Frame::Reset { stream, code: *code });
                self.peer.note_reset(stream);
            }
            StepAction::Frame { kind, flags, payload } => {
                if self.role == Side::Upstream
                    && *kind == FrameType::HEADERS
                    && stream.is_client_initiated()
                {
                    self.until(|player| player.peer.is_ready_for(stream)).await;
                    self.peer.note_sent(self.peer.wire_id(stream), false);
                }
                let stream = self.peer.wire_id(stream);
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
        block: &BlockSpec,
    ) -> Result<(), SkipReason> {
        self.until(|player| player.peer.is_ready_for(stream) || player.peer.is_waiting_for_us())
            .await;
        if self.peer.end.is_some() {
            return Ok(());
        }
        if !self.peer.is_ready_for(stream) {
            return Err(SkipReason::Streams { step: number, limit: self.peer.max_streams });
        }
        let stream = self.peer.wire_id(stream);
        let bytes = self.sender.write(number, stream, block)?;
        let mut head = BlockHead::new(stream, block.end_stream);
        (head.priority, head.padding) = (block.framing.priority, block.framing.padding);
        self.endpoint.open(stream);
        self.endpoint.send_block(head, &bytes, &block.framing.cuts(bytes.len()));
        self.peer.note_sent(stream, block.end_stream);
        Ok(())
    }

    async fn data(&mut self, stream: StreamId, mut data: &[u8], end_stream: bool) {
        let stream = self.peer.wire_id(stream);
        let mut is_done = false;
        while !is_done && self.peer.end.is_none() {
            // The timeout restarts whenever the peer takes some data.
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
    async fn outcome(&mut self, stream: StreamId, expected: &Expectation) -> Reaction {
        let stream = self.peer.wire_id(stream);
        if expected.any(|pattern| pattern == ReactionPattern::Ack) {
            self.until(|player| player.endpoint.is_acknowledged()).await;
            let end = self.peer.end.filter(|_| !self.endpoint.is_acknowledged());
            return end.unwrap_or(Reaction::Ack);
        }
        let (wants_status, wants_end) = (
            expected.any(ReactionPattern::is_about_status),
            expected.any(ReactionPattern::is_about_end),
        );
        let is_request = self.role == Side::Client
            && (self.peer.knows(stream) || self.peer.refusal(stream).is_some())
            && !expected.any(|pattern| pattern == ReactionPattern::Accepted);
        if !(is_request || wants_status || wants_end) {
            self.round_trips().await;
            return self.peer.reaction(stream, expected);
        }

        let answer = |peer: &PeerState| peer.answer(stream, wants_status, wants_end);
        self.until(|player| answer(&player.peer).is_some()).await;
        let Some(answer) = answer(&self.peer) else {
            let status = self.peer.answer(stream, true, false).filter(|_| !wants_end);
            let end = self.peer.end.unwrap_or(Reaction::Silence);
            return status.filter(|_| end == Reaction::Silence).unwrap_or(end);
        };
        if expected.allows(answer)
            || answer.is_final()
            || !expected.any(ReactionPattern::is_about_connection)
        {
            return answer;
        }
        // A server may answer the stream first, and end the connection after that.
        let grpc_status = self.peer.opening_grpc_status(stream);
        self.round_trips().await;
        match (self.peer.end, answer) {
            (Some(Reaction::Close), Reaction::Status(status))
                if !(ResponseStatus { status, grpc_status }).is_error() =>
            {
                answer
            }
            (Some(Reaction::Silence), _) => answer,
            (end, _) => end.unwrap_or(answer),
        }
    }

    /// Two PING round trips, because a peer may answer a PING ahead of frames that it has queued.
    async fn round_trips(&mut self) {
        for _ in 0..2 {
            let pongs = self.peer.pongs;
            self.endpoint.send(Frame::Ping { payload: PeerState::PING, ack: false });
            self.until(|player| player.peer.pongs > pongs).await;
        }
    }

    /// Runs the connection until the condition holds or the connection ends.
    async fn until(&mut self, mut condition: impl FnMut(&mut Self) -> bool) {
        let deadline = Instant::now() + self.options.timeout;
        while self.peer.end.is_none() && !condition(self) {
            // A peer that never pauses would keep the time-out from firing.
            match timeout_at(deadline, self.endpoint.next()).await {
                Ok(Ok(_)) if Instant::now() > deadline => {
                    self.peer.note_silence(self.options.timeout)
                }
                Err(_) => self.peer.note_silence(self.options.timeout),
                Ok(Ok(PeerEvent::Settings)) => self.acknowledge(),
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
                Err(error) => return self.peer.note_end(ReadError::Peer(error)),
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
