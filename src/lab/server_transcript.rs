//! The server's side of a captured connection as a scenario, expecting the client's reaction.

use std::collections::BTreeMap;

use bytes::Bytes;

use super::scenario::{
    BlockItem, BlockSpec, FrameLayout, ReactionPattern, Scenario, Step, StepAction, is_objection,
};
use crate::event::Side;
use crate::frame::{Assembler, ErrorCode, Frame, FrameType, Head, StreamId};

#[derive(Default)]
pub(super) struct ServerTranscript {
    steps: Vec<Step>,
    /// A scenario numbers the client's requests 1, 3, 5, whatever their streams were.
    requests: BTreeMap<StreamId, StreamId>,
    assembler: Assembler,
    cut: Vec<usize>,
    /// How the client objected: with a GOAWAY, or else with its first reset.
    goaway: Option<ErrorCode>,
    reset: Option<ErrorCode>,
    /// Why the server's later frames cannot be replayed.
    stop_reason: Option<&'static str>,
}

impl ServerTranscript {
    /// The error with which the client ended the connection.
    pub(super) fn failure(&self) -> Option<ErrorCode> {
        self.goaway
    }

    pub(super) fn step_count(&self) -> usize {
        self.steps.len() + self.requests.len()
    }

    pub(super) fn frame(&mut self, from: Side, head: Head, payload: &[u8]) {
        match from {
            _ if self.goaway.is_some() || self.stop_reason.is_some() => {}
            Side::Client => self.client_frame(head, payload),
            Side::Upstream => self.stop_reason = self.server_frame(head, payload).err(),
        }
    }

    pub(super) fn finish(mut self) -> Scenario {
        if let Some(reason) = self.stop_reason {
            tracing::warn!("the server sent {reason}; only what comes before that is used");
        }
        let reaction = match (self.goaway, self.reset) {
            (Some(code), _) => ReactionPattern::GoAway(Some(code)),
            (None, Some(code)) => ReactionPattern::Reset(Some(code)),
            (None, None) => ReactionPattern::Accepted,
        };
        let stream = self.steps.last().map(|step| step.stream).unwrap_or_default();
        self.steps.push(Step::expecting(stream, reaction));
        Scenario::new(Side::Upstream, self.steps)
    }

    fn client_frame(&mut self, head: Head, payload: &[u8]) {
        if head.kind == FrameType::HEADERS {
            let number = StreamId::new(2 * self.requests.len() as u32 + 1);
            self.requests.entry(head.stream).or_insert(number);
        }
        match Frame::parse(head, payload) {
            Ok(Frame::GoAway { code, .. }) if code != ErrorCode::NO_ERROR => {
                self.goaway = Some(code)
            }
            Ok(Frame::Reset { code, .. }) if is_objection(code) => {
                self.reset = self.reset.or(Some(code))
            }
            _ => {}
        }
    }

    fn server_frame(&mut self, head: Head, payload: &[u8]) -> Result<(), &'static str> {
        const BROKEN: &str = "a frame that breaks the framing rules";
        let frame = Frame::parse(head, payload).map_err(|_| BROKEN)?;
        let action = match (frame, self.assembler.push(&frame).map_err(|_| BROKEN)?) {
            (_, Some(block)) if block.head.promised.is_some() => return Err("a push"),
            (_, Some(block)) => {
                let (padding, priority) = (block.head.padding, block.head.priority);
                let cut = std::mem::take(&mut self.cut);
                let framing = FrameLayout { cut, fragment_size: None, padding, priority };
                let items = vec![BlockItem::Raw(block.bytes.into_owned().into())];
                StepAction::Headers(BlockSpec { items, end_stream: block.head.end_stream, framing })
            }
            (Frame::Headers { fragment, .. } | Frame::Continuation { fragment, .. }, None) => {
                self.cut.push(fragment.len());
                return Ok(());
            }
            (Frame::Settings(settings), _) => StepAction::Settings(settings.iter().collect()),
            (Frame::Data { data, end_stream, .. }, _) => {
                StepAction::Data { bytes: Bytes::copy_from_slice(data), end_stream }
            }
            (Frame::Reset { code, .. }, _) => StepAction::Reset(code),
            // The others answered the recorded client. A replay sends its own.
            _ => return Ok(()),
        };
        // After an upgrade, the request on stream 1 was made in HTTP/1.1.
        if self.requests.is_empty() && head.stream.get() == 1 {
            self.requests.insert(head.stream, head.stream);
        }
        let stream = match head.stream {
            StreamId::CONNECTION => StreamId::CONNECTION,
            stream => {
                *self.requests.get(&stream).ok_or("an answer to a request that was not captured")?
            }
        };
        self.steps.push(Step::sending(stream, action));
        Ok(())
    }
}
