//! Reporting a fault, and ending its stream or its connection (RFC 9113 §5.4).

use super::answer::Answer;
use super::failure::{Failure, Fault, Scope, StateError};
use super::rates::Rate;
use super::streams::Absent;
use super::{Context, Limit, Relay, Role};
use crate::event::{Consequence, Decoded, Event, Offset, Outcome, Party, Side, Violation};
use crate::frame::{ErrorCode, FrameError, FrameErrorKind, FrameType, StreamId};
use crate::hpack::{DecodeError, DecodeErrorKind, HeaderList};
use crate::message::{Malformed, grpc};

/// What is known of the block in which a fault lies.
#[derive(Clone, Copy, Default)]
pub(super) struct FaultyBlock<'a> {
    pub(super) list: Option<&'a HeaderList>,
    pub(super) undecodable: Option<Decoded<'a>>,
}

impl Relay {
    /// Stops the frame's handling when re-encoding. Otherwise it reports the fault, and goes on.
    #[cold]
    pub(super) fn raise(
        &mut self,
        from: Side,
        failure: Failure,
        cx: &mut Context<'_>,
    ) -> Result<(), Failure> {
        if self.reencodes() {
            return Err(failure);
        }
        self.fail(from, failure, cx);
        Ok(())
    }

    /// Deals with a fault that stopped a frame's handling.
    #[cold]
    pub(super) fn on_failure(&mut self, from: Side, failure: Failure, cx: &mut Context<'_>) {
        let missed_a_block = match failure.fault {
            Fault::StateError(StateError::NoSettings) => {
                return self.not_http2(from, StateError::NoSettings, cx);
            }
            // A capture may begin inside a block, but then it has no entries to lose yet.
            Fault::Frame(error)
                if error.kind == FrameErrorKind::StrayContinuation && self.has_gaps() =>
            {
                return;
            }
            Fault::Frame(error) => {
                matches!(
                    error.head.kind,
                    FrameType::HEADERS | FrameType::PUSH_PROMISE | FrameType::CONTINUATION
                )
            }
            fault => fault == Fault::Limit(Limit::FrameSize),
        };
        if missed_a_block {
            self.inbound[from].decoder = None;
        }
        self.fail(from, failure, cx);
    }

    #[cold]
    pub(super) fn fail(&mut self, from: Side, failure: Failure, cx: &mut Context<'_>) {
        self.fail_with(from, failure, FaultyBlock::default(), cx);
    }

    #[cold]
    pub(super) fn fail_with(
        &mut self,
        from: Side,
        mut failure: Failure,
        faulty_block: FaultyBlock<'_>,
        cx: &mut Context<'_>,
    ) {
        let fault = failure.fault;
        if matches!(fault, Fault::StateError(error) if error != StateError::BadPreface)
            && self.has_gaps()
        {
            return;
        }
        // RST_STREAM cannot be sent on an idle stream (RFC 9113 §6.4).
        if failure.stream.is_some_and(|stream| self.streams.is_idle(stream)) {
            failure.scope = Scope::Connection;
        }
        let consequence = match (self.role, failure.scope) {
            (Role::Watch(_), _) => Consequence::None,
            (Role::Reencode, Scope::Stream) => Consequence::StreamEnded,
            (Role::Reencode, Scope::Connection) => Consequence::ConnectionEnded,
            (Role::Passthrough, Scope::Connection) if fault.is_limit() => {
                Consequence::ConnectionEnded
            }
            (Role::Passthrough, _) => Consequence::Forwarded,
        };
        let message = self.report(from, failure, faulty_block, consequence, cx);
        match (consequence, failure.stream) {
            (Consequence::StreamEnded, Some(stream)) => {
                self.refuse_stream(from, stream, fault, &message, cx)
            }
            (Consequence::ConnectionEnded, _) => {
                let code =
                    if fault.is_limit() { ErrorCode::ENHANCE_YOUR_CALM } else { fault.rule().2 };
                return self.refuse_connection(from, code, message, cx);
            }
            _ => {}
        }
        // Making the proxy reset streams floods the other side just as resetting them does.
        if failure.scope == Scope::Stream
            && let Err(limit) = self.count(from, Rate::Resets, cx.now)
        {
            self.fail(from, limit.into(), cx);
        }
    }

    #[cold]
    pub(super) fn report_repair(
        &self,
        id: StreamId,
        malformed: Malformed,
        list: &HeaderList,
        cx: &mut Context<'_>,
    ) {
        let failure = Fault::Malformed(malformed).on_stream(id);
        let faulty_block = FaultyBlock { list: Some(list), undecodable: None };
        self.report(Side::Upstream, failure, faulty_block, Consequence::Repaired, cx);
    }

    /// Emits the `violation` event, and returns its message.
    fn report(
        &self,
        from: Side,
        failure: Failure,
        faulty_block: FaultyBlock<'_>,
        consequence: Consequence,
        cx: &mut Context<'_>,
    ) -> String {
        let (mut message, field) = match (failure.fault, faulty_block.list) {
            (Fault::Malformed(malformed), Some(list)) => (
                malformed.describe(list),
                malformed.position.and_then(|position| list.get(position)),
            ),
            (fault, _) => (fault.to_string(), None),
        };
        let offset = match (failure.fault, field.and_then(|field| field.source())) {
            (Fault::Hpack(error), _) => Offset::Block(error.offset),
            (_, Some(source)) => Offset::Block(source.span.start),
            _ => Offset::Connection(self.inbound[from].frame_offset),
        };
        let (mut code, section, _) = failure.fault.rule();
        if let Some(limit) = self.limit_behind(from, failure.fault) {
            (code, message) = (limit.code(), format!("{limit}: {message}"));
        }
        if let Some(cure) = self.cure(from, failure.fault, field.map(|field| field.name())) {
            message = format!("{message}; {cure}");
        }
        cx.sink.emit(&Event::Violation(&Violation {
            code,
            from: from.into(),
            message: &message,
            section: Some(section),
            stream: failure.stream,
            offset: (!self.is_bridged(from)).then_some(offset),
            field: field.map(|field| field.name()),
            consequence,
            block: faulty_block.undecodable,
        }));
        message
    }

    /// The setting that would let a fault pass, or keep it from arising.
    fn cure(&self, from: Side, fault: Fault, name: Option<&[u8]>) -> Option<String> {
        match fault {
            _ if matches!(self.role, Role::Watch(_)) => None,
            Fault::Frame(FrameError { kind: FrameErrorKind::BlockTooLarge, .. }) => {
                Some("limits.block_size sets that".into())
            }
            Fault::Frame(FrameError { kind: FrameErrorKind::TooManyContinuations, .. }) => {
                Some("limits.continuations sets how many".into())
            }
            _ if !self.reencodes() => None,
            Fault::Hpack(DecodeError {
                kind: DecodeErrorKind::SizeUpdateMissing { .. }, ..
            }) => {
                let side = from.as_str();
                Some(format!("with --to-{side}-advertise-table-size 4096 it needs no size update"))
            }
            Fault::Malformed(Malformed { flaw, .. }) if !name?.starts_with(b":") => {
                let switch = flaw.switch()?;
                Some(match from == Side::Upstream && !self.options.validation.repair_responses {
                    true => {
                        format!("--repair-responses mends it, and {switch} forwards it unchanged")
                    }
                    false => format!("{switch} forwards it unchanged"),
                })
            }
            _ => None,
        }
    }

    /// If a side broke a setting that we had lowered, the limit that we lowered it to.
    fn limit_behind(&self, from: Side, fault: Fault) -> Option<Limit> {
        let (told, ours) = (self.inbound[from].negotiation.loosest(), &self.options.limits);
        match fault {
            _ if !self.reencodes() => None,
            Fault::Hpack(DecodeError {
                kind: DecodeErrorKind::SizeUpdateTooLarge { .. }, ..
            }) => (told.table_size == ours.table_size).then_some(Limit::TableSize),
            Fault::Frame(FrameError { kind: FrameErrorKind::TooLarge, .. }) => {
                (told.max_frame_size == ours.frame_size).then_some(Limit::FrameSize)
            }
            _ => None,
        }
    }

    fn refuse_stream(
        &mut self,
        from: Side,
        id: StreamId,
        fault: Fault,
        message: &str,
        cx: &mut Context<'_>,
    ) {
        let code = fault.rule().2;
        let Some(stream) = self.streams.get(id) else {
            // One reset is enough, however many frames follow (RFC 9113 §5.1).
            match self.streams.absent(id) {
                Absent::Closed(closed) if closed.finished[from] => {
                    (closed.finished[from], closed.shared) = (false, false);
                }
                Absent::Closed(_) | Absent::Forgotten => return,
                Absent::Idle | Absent::Skipped => {}
            }
            return self.send_reset(from, id, code, cx);
        };
        let too_large = fault == Fault::Limit(Limit::HeaderListSize);
        let (status, error) = match from {
            Side::Upstream if too_large => (502, "http_response_header_section_size"),
            Side::Upstream => (502, "http_protocol_error"),
            Side::Client if too_large => (431, "http_request_error"),
            Side::Client if matches!(fault, Fault::Malformed(_)) && !stream.relayed => {
                (400, "http_request_error")
            }
            Side::Client => return self.reset_both(id, from, code, cx),
        };
        let answer = Answer {
            upstream_code: if from == Side::Upstream && !too_large {
                code
            } else {
                ErrorCode::CANCEL
            },
            is_malformed: status == 400,
            grpc_status: too_large.then_some(grpc::RESOURCE_EXHAUSTED),
            ..Answer::new(status, error, message)
        };
        self.answer(id, &answer, cx);
    }

    /// Resets a stream with `code` toward one side, and cancels it toward the other.
    pub(super) fn reset_both(
        &mut self,
        id: StreamId,
        at_fault: Side,
        code: ErrorCode,
        cx: &mut Context<'_>,
    ) {
        self.send_reset(at_fault, id, code, cx);
        if self.streams.get(id).is_some_and(|stream| stream.relayed) {
            self.send_reset(at_fault.other(), id, ErrorCode::CANCEL, cx);
        }
        self.close_stream(id, Outcome::Reset(Party::Proxy, code), cx);
    }
}
