//! What a header block means for its stream (RFC 9113 §5.1, §8.1).

use super::blocks::{BlockInfo, Disposition};
use super::drain::Drain;
use super::failure::{Failure, Fault, StateError};
use super::output::Scratch;
use super::streams::{Absent, Half, Progress, Stream};
use super::{Context, Coverage, Limit, Relay, Role};
use crate::event::{Extras, Outcome, Party, PerSide, Side};
use crate::frame::{BlockHead, ErrorCode, StreamId};
use crate::hpack::{Decoder, HeaderList};
use crate::message::{self, Flaw, Kind, Malformed, Method, Name, Outline, Validation};
use crate::policy::StreamState;

impl Relay {
    /// Finds what kind of message a block is, validates it, and updates the stream's state.
    #[inline]
    pub(super) fn classify(
        &mut self,
        from: Side,
        head: BlockHead,
        scratch: &mut Scratch,
        cx: &mut Context<'_>,
    ) -> (BlockInfo, Disposition) {
        let list = &scratch.received;
        let kind = self.kind_of(from, head, list);
        let allow_grpc_binary = self.inbound[from].negotiation.loosest().grpc_binary;
        let validation = Validation { allow_grpc_binary, ..self.options.validation };
        let (mut outline, mut form) = message::examine(list, kind, validation);
        if self.has_gaps() && list.iter().any(|field| field.name_is_unknown()) {
            form = Ok(());
        }
        let mut repaired = None;
        if let Err(malformed) = form
            && self.repairs(from, kind, malformed.flaw)
        {
            message::repair(list, validation, &mut scratch.repaired);
            match message::examine(&scratch.repaired, kind, validation) {
                (mended, Ok(())) => (outline, form, repaired) = (mended, Ok(()), Some(malformed)),
                // The fault to report is the one that a repair does not mend.
                (_, Err(worse)) => form = Err(worse.moved(&scratch.repaired, list)),
            }
        }
        let info = BlockInfo { from, head, kind, outline, repaired };
        let disposition = self.advance(&info, cx).and_then(|disposition| {
            let id = info.message_stream();
            match disposition {
                Ok(None) if list.is_truncated() => {
                    Err(Fault::Limit(Limit::HeaderListSize).on_stream(id))
                }
                Ok(None) => match form.and(self.check_protocol(&info, list)) {
                    Ok(()) if self.outage.is_some() && kind == Kind::Request => {
                        Ok(Disposition::TurnAway)
                    }
                    Ok(()) => Ok(Disposition::Forward { edited: false }),
                    Err(malformed) => Err(Fault::Malformed(malformed).on_stream(id)),
                },
                Ok(Some(disposition)) => Ok(disposition),
                Err(flaw) => {
                    Err(Fault::Malformed(form.err().unwrap_or(flaw.whole())).on_stream(id))
                }
            }
        });
        (info, disposition.unwrap_or_else(Disposition::Fail))
    }

    fn repairs(&self, from: Side, kind: Kind, flaw: Flaw) -> bool {
        self.options.validation.repair_responses
            && self.reencodes()
            && from == Side::Upstream
            && kind != Kind::Push
            && flaw.switch().is_some()
    }

    /// Keeps track of a stream whose block could not be decoded, but was forwarded.
    pub(super) fn follow_unread(&mut self, from: Side, head: BlockHead, cx: &mut Context<'_>) {
        let kind = self.kind_of(from, head, &HeaderList::new());
        let info = BlockInfo { from, head, kind, outline: Outline::default(), repaired: None };
        match self.advance(&info, cx) {
            Err(failure) if failure.fault.is_limit() => self.fail(from, failure, cx),
            _ => self.note_forwarded(&info, cx),
        }
    }

    /// Watching only: takes a side's decoder, for a block whose end the capture lacks.
    pub(crate) fn take_decoder(&mut self, side: Side) -> Option<Decoder> {
        self.inbound[side].decoder.take()
    }

    #[inline]
    fn kind_of(&mut self, from: Side, head: BlockHead, list: &HeaderList) -> Kind {
        if head.promised.is_some() {
            return Kind::Push;
        }
        let has_pseudo = || list.get(0).is_some_and(|field| field.name().starts_with(b":"));
        let is_unknown = || list.get(0).is_some_and(|field| field.name_is_unknown());
        let is_after_gap = matches!(self.role, Role::Watch(Coverage { joined_late: true, .. }));
        let is_trailers = match from {
            // The stream's earlier blocks may be missing from a capture, so its state is not reliable.
            _ if is_after_gap && !is_unknown() => !has_pseudo(),
            Side::Client if self.streams.is_idle(head.stream) => false,
            _ => match self.streams.get(head.stream) {
                Some(stream) => stream.halves[from].progress != Progress::BeforeHeaders,
                None => !has_pseudo() && !is_unknown(),
            },
        };
        match from {
            _ if is_trailers => Kind::Trailers,
            Side::Client => Kind::Request,
            Side::Upstream if matches!(list.known(Name::Status), Some([b'1', _, _])) => {
                Kind::Informational
            }
            Side::Upstream => Kind::Response,
        }
    }

    /// Applies the rules that depend on the stream's state. `Ok(Ok(None))` means no objection.
    #[inline]
    fn advance(
        &mut self,
        info: &BlockInfo,
        cx: &mut Context<'_>,
    ) -> Result<Result<Option<Disposition>, Flaw>, Failure> {
        let BlockInfo { from, head, kind, outline, .. } = *info;
        let id = info.message_stream();
        let mut turned_away = false;
        if kind == Kind::Push {
            turned_away = !self.may_promise(from, head.stream, id)?;
        }
        if self.streams.is_idle(id)
            && Side::initiating(id) == from
            && (from == Side::Client || kind == Kind::Push)
        {
            self.open_stream(id, outline, cx);
            if self.drain != Drain::No && from == Side::Client && self.outage.is_none() {
                self.drain_on_request(outline.is_grpc, cx);
            }
            turned_away |=
                self.reencodes() && self.outbound[from].last_stream.is_some_and(|last| id > last);
        } else if self.has_gaps() && self.streams.get(id).is_none() {
            self.open_stream(id, Outline::default(), cx);
        }

        let Some(stream) = self.streams.get(id) else {
            return match self.streams.absent(id) {
                Absent::Idle if from == Side::Upstream => Err(StateError::IdleStream.fatal_at(id)),
                Absent::Idle | Absent::Skipped => Err(StateError::BadStreamId.fatal_at(id)),
                Absent::Closed(closed)
                    if closed.finished[from] && closed.finished[from.other()] =>
                {
                    Err(StateError::StreamClosed.fatal_at(id))
                }
                Absent::Closed(closed) if closed.finished[from] => {
                    Err(StateError::StreamClosed.on_stream(id))
                }
                Absent::Closed(_) | Absent::Forgotten => Ok(Ok(Some(Disposition::Discard))),
            };
        };
        if kind != Kind::Push && stream.has_ended(from) {
            return Err(match stream.is_reserved(id) {
                true => StateError::ReservedStream.fatal_at(id),
                false => StateError::StreamClosed.on_stream(id),
            });
        }
        stream.had_informational |= kind == Kind::Informational;
        let in_tunnel = stream.is_tunnel();
        let method = stream.method;
        let half = &mut stream.halves[from];
        let form = match kind {
            Kind::Push => Ok(()),
            Kind::Informational if head.end_stream => {
                half.advance(0, true).and(Err(Flaw::InformationalEndsStream))
            }
            Kind::Informational => Ok(()),
            Kind::Trailers if in_tunnel => {
                half.advance(0, head.end_stream).and(Err(Flaw::BlockInTunnel))
            }
            Kind::Trailers if !head.end_stream => Err(Flaw::TrailersWithoutEnd),
            Kind::Trailers => half.advance(0, true),
            Kind::Request | Kind::Response => {
                // RFC 9110 §6.4.1 and §9.3.6: a tunnel has no length, and some responses no body.
                half.is_bodiless = matches!(
                    (method, outline.status),
                    (Method::Head, Some(_)) | (_, Some(204 | 304))
                );
                half.content_length = match (method, outline.status) {
                    (Method::Connect, None | Some(200..300)) => None,
                    _ if half.is_bodiless => Some(0),
                    _ => outline.content_length,
                };
                let method_is_known = kind == Kind::Request || stream.relayed;
                half.content_length.take_if(|_| !method_is_known);
                half.advance(0, head.end_stream)
            }
        };
        if turned_away {
            return Ok(Ok(Some(Disposition::TurnAway)));
        }
        if matches!(kind, Kind::Request | Kind::Push) {
            self.check_concurrency(id, cx)?;
        }
        Ok(form.map(|()| None))
    }

    /// RFC 9113 §6.6. False means that the promise was in flight when its stream was reset.
    #[cold]
    fn may_promise(
        &mut self,
        from: Side,
        parent: StreamId,
        promised: StreamId,
    ) -> Result<bool, Failure> {
        let unexpected = StateError::UnexpectedPush.fatal_at(parent);
        if from == Side::Client
            || !parent.is_client_initiated()
            || !self.inbound[from].negotiation.loosest().push
        {
            return Err(unexpected);
        }
        if !self.streams.is_idle(promised) {
            return Err(StateError::BadStreamId.fatal_at(promised));
        }
        if let Some(stream) = self.streams.get(parent) {
            return if stream.has_ended(from) || stream.is_tunnel() {
                Err(unexpected)
            } else {
                Ok(true)
            };
        }
        match self.streams.absent(parent) {
            Absent::Idle | Absent::Skipped => Err(unexpected),
            Absent::Closed(closed) if closed.finished[from] => Err(unexpected),
            Absent::Closed(_) | Absent::Forgotten => Ok(!self.reencodes()),
        }
    }

    /// RFC 9113 §5.1.2. A promised stream counts against our own limit only.
    #[inline]
    fn check_concurrency(&self, id: StreamId, cx: &Context<'_>) -> Result<(), Failure> {
        let initiator = Side::initiating(id);
        let open = self.streams.count(initiator);
        let limits = &self.options.limits;
        // One stream is always allowed, or a connection whose tables fill the limit would be stuck.
        let holds_too_much = open > 1
            && !matches!(self.role, Role::Watch(_))
            && self.heap_size() + cx.sink.held_size() > limits.connection_memory;
        if open > limits.concurrent_streams || holds_too_much {
            let limit =
                if holds_too_much { Limit::ConnectionMemory } else { Limit::ConcurrentStreams };
            // A request that has gone through unchanged cannot be refused on its own.
            let fault = Fault::Limit(limit);
            return Err(if self.reencodes() { fault.on_stream(id) } else { fault.on_connection() });
        }
        match initiator == Side::Client
            && open > self.inbound[initiator].negotiation.loosest().max_streams
        {
            true => Err(StateError::TooManyStreams.on_stream(id)),
            false => Ok(()),
        }
    }

    /// RFC 8441 §3.
    #[inline]
    fn check_protocol(&self, info: &BlockInfo, list: &HeaderList) -> Result<(), Malformed> {
        let offered = self.inbound[Side::Client].negotiation.loosest().connect_protocol;
        match info.outline.has_protocol && !offered && !self.has_gaps() {
            true => Err(Flaw::UnexpectedProtocol.on(Name::Protocol, list)),
            false => Ok(()),
        }
    }

    #[inline]
    fn open_stream(&mut self, id: StreamId, outline: Outline, cx: &mut Context<'_>) {
        let mut halves = PerSide::<Half>::default();
        if !id.is_client_initiated() {
            halves[Side::Client].progress = Progress::Ended;
        }
        if let Role::Watch(Coverage { missing, .. }) = self.role {
            missing.into_iter().for_each(|side| halves[side].progress = Progress::Ended);
            if self.streams.count(Side::initiating(id)) >= self.options.limits.concurrent_streams {
                self.abandon_streams(|_, _| true, cx);
            }
        }
        let stream = Stream {
            halves,
            relayed: false,
            method: outline.method,
            is_grpc: outline.is_grpc,
            is_https: outline.is_https,
            had_informational: false,
            status: None,
            grpc_status: None,
            delivered: PerSide::from_fn(|side| halves[side].progress == Progress::Ended),
            opened: cx.now,
            counted: 0,
            request: None,
            extras: Extras::default(),
            is_reported: false,
            origin: None,
            rules: (!self.options.policy.is_empty())
                .then(|| (self.options.clone(), StreamState::new(self.client.ip))),
        };
        self.streams.insert(id, stream);
    }

    /// Updates the stream after a block has been forwarded.
    #[inline]
    pub(super) fn note_forwarded(&mut self, info: &BlockInfo, cx: &mut Context<'_>) {
        self.note_progress(info.from);
        let id = info.message_stream();
        let Some(stream) = self.streams.get(id) else { return };
        stream.delivered[info.from] |= info.head.end_stream;
        match (info.from, info.kind) {
            (_, Kind::Request | Kind::Push) => stream.relayed = true,
            (Side::Upstream, Kind::Response | Kind::Trailers) => {
                stream.status = stream.status.or(info.outline.status);
                stream.grpc_status = info.outline.grpc_status;
            }
            _ => {}
        }
        if stream.is_complete() {
            self.close_stream(id, Outcome::Complete, cx);
        }
    }

    pub(super) fn abandon_streams(
        &mut self,
        pick: impl Fn(StreamId, &Stream) -> bool,
        cx: &mut Context<'_>,
    ) {
        for id in self.streams.select(pick) {
            self.close_stream(id, Outcome::Unfinished, cx);
        }
    }

    #[inline]
    pub(super) fn close_stream(&mut self, id: StreamId, outcome: Outcome, cx: &mut Context<'_>) {
        let (reset_by, untouched) = match outcome {
            Outcome::Reset(Party::Client, _) => (Some(Side::Client), true),
            Outcome::Reset(Party::Upstream, _) => (Some(Side::Upstream), true),
            Outcome::Complete | Outcome::Unfinished => (None, true),
            Outcome::Reset(Party::Proxy, _) | Outcome::Answered => (None, false),
        };
        let Some(mut stream) = self.streams.remove(id, reset_by, untouched) else { return };
        if let Outcome::Reset(Party::Upstream | Party::Proxy, code) = outcome
            && self.is_bridged(Side::Client)
            && code != ErrorCode::REFUSED_STREAM
        {
            // HTTP/1.1 has no reset, so the bridge answers.
            stream.status.get_or_insert(502);
        }
        self.quiet_since = cx.now;
        self.report_end(id, stream, outcome, cx);
    }
}
