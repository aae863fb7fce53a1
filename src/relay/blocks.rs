//! A header block's way through: decode, validate, apply rules, encode, report.

use super::answer::Answer;
use super::failure::{Failure, Fault};
use super::output::Scratch;
use super::refuse::Evidence;
use super::{Context, Limit, Relay, Role};
use crate::event::{
    Consequence, Decoded, Denied, Detail, Event, Headers, Party, Place, Side, Violation,
};
use crate::frame::{Block, BlockHead, StreamId};
use crate::hpack::{DecodeErrorKind, Decoder, HeaderList, Trace};
use crate::message::{self, Flaw, Kind, Malformed, Outline};
use crate::policy::{Denial, Phase, Run, Verdict};

/// What becomes of a block that was decoded.
pub(super) enum Fate {
    Forward {
        edited: bool,
    },
    /// Its stream is gone, through no fault of its sender's.
    Discard,
    Fail(Failure),
    /// A GOAWAY or an outage came before its request.
    TurnAway,
    Deny(Box<Denial>),
    /// The rules made it malformed.
    Spoilt(Malformed),
}

/// A block, and the place in an exchange that it has been found to have.
#[derive(Clone, Copy)]
pub(super) struct Arrival {
    pub(super) from: Side,
    pub(super) head: BlockHead,
    pub(super) kind: Kind,
    pub(super) outline: Outline,
    /// The first fault of a list that has been repaired.
    pub(super) repaired: Option<Malformed>,
}

impl Arrival {
    /// The stream whose message the block is part of.
    #[inline]
    pub(super) fn subject(&self) -> StreamId {
        self.head.promised.unwrap_or(self.head.stream)
    }

    fn phase(&self) -> Phase {
        match (self.kind, self.from) {
            (Kind::Request, _) => Phase::Request,
            (Kind::Push, _) => Phase::Push,
            (Kind::Informational, _) => Phase::Informational,
            (Kind::Response, _) => Phase::Response,
            (Kind::Trailers, Side::Client) => Phase::RequestTrailers,
            (Kind::Trailers, Side::Upstream) => Phase::ResponseTrailers,
        }
    }
}

impl Relay {
    #[inline]
    pub(super) fn on_block(
        &mut self,
        from: Side,
        block: &Block<'_>,
        cx: &mut Context<'_>,
    ) -> Result<(), Failure> {
        self.inbound[from].block_since = None;
        let mut scratch = cx.space.scratch.take().unwrap_or_default();
        let result = self.relay_block(from, block, &mut scratch, cx);
        cx.space.work += scratch.received.size();
        cx.space.scratch = Some(scratch);
        result
    }

    fn relay_block(
        &mut self,
        from: Side,
        block: &Block<'_>,
        scratch: &mut Scratch,
        cx: &mut Context<'_>,
    ) -> Result<(), Failure> {
        // Every block is decoded, whatever becomes of its stream, or the table would go wrong.
        let detail = cx.sink.detail();
        if !self.decode(from, block, scratch, detail, cx) {
            if !self.reencodes() {
                self.follow_unread(from, block.head, cx);
            }
            return Ok(());
        }
        let (arrival, mut fate) = self.place(from, block.head, scratch, cx);
        let id = arrival.subject();

        let mut rules = None;
        if matches!(fate, Fate::Forward { .. })
            && self.reencodes()
            && let Some((options, memo)) =
                self.streams.get(id).and_then(|stream| stream.rules.as_mut())
        {
            scratch.report.reset(detail >= Detail::Headers);
            let Scratch { received, repaired, edited, report, space, .. } = scratch;
            let received = if arrival.repaired.is_some() { repaired } else { received };
            let (phase, end_stream) = (arrival.phase(), block.head.end_stream);
            let is_read_later = detail > Detail::Off || !self.options.rewrite.is_empty();
            let (client, precedent) = (&self.client, &mut self.precedent);
            let run = Run {
                phase,
                end_stream,
                client,
                precedent,
                received,
                is_read_later,
                edited,
                memo,
                report,
                space,
            };
            fate = match options.policy.apply(run) {
                Verdict::Unchanged => fate,
                Verdict::Denied(denial) => Fate::Deny(denial),
                Verdict::Edited { is_doubtful: false } => Fate::Forward { edited: true },
                Verdict::Edited { is_doubtful: true } => {
                    judge_edit(edited, &arrival, options.validation)
                }
            };
            rules = Some(options.clone());
            if arrival.repaired.is_some() {
                scratch.copy_secret_marks();
            }
        }
        if detail >= Detail::Requests && matches!(arrival.kind, Kind::Request | Kind::Push) {
            self.remember_request(id, &scratch.received, cx);
        }

        let mut sent = None;
        let bytes_out = match (self.role, &fate) {
            (Role::Reencode, &Fate::Forward { edited }) => {
                let Scratch { received, repaired, edited: by_rules, rewritten, .. } = &mut *scratch;
                let mut list = match (edited, arrival.repaired) {
                    (true, _) => &*by_rules,
                    (false, Some(_)) => repaired,
                    (false, None) => &*received,
                };
                if !self.options.rewrite.is_empty()
                    && self.rewrite(&arrival, received, list, rewritten)
                {
                    list = rewritten;
                }
                let encoder = &mut self.outbound[from.other()].encoder;
                let mirror = (detail >= Detail::Hpack).then(|| encoder.mirror());
                cx.space.encoded.clear();
                encoder.reencode(list, &block.bytes, &mut cx.space.encoded);
                self.write_block(from.other(), block.head, cx);
                sent = mirror.and_then(|mirror| read_back(mirror, &cx.space.encoded));
                Some(cx.space.encoded.len())
            }
            (Role::Reencode, _) => Some(0),
            (Role::Passthrough, _) => Some(block.bytes.len()),
            (Role::Watch(_), _) => None,
        };

        self.streams.recount(id);
        let inbound = &mut self.inbound[from];
        inbound.totals.blocks += 1;
        inbound.totals.plain_bytes += scratch.received.plain_len() as u64;
        inbound.totals.bytes_in += block.bytes.len() as u64;
        inbound.totals.bytes_out += bytes_out.unwrap_or(0) as u64;
        if let Some(decoder) = &inbound.decoder {
            let BlockHead { stream, end_stream, promised, .. } = block.head;
            let trace = (detail >= Detail::Hpack).then_some(&scratch.trace);
            cx.sink.emit(&Event::Headers(&Headers {
                place: Some(Place {
                    stream,
                    from: from.into(),
                    kind: arrival.kind,
                    end_stream,
                    promised,
                }),
                block: Decoded {
                    bytes: &block.bytes,
                    list: &scratch.received,
                    trace,
                    table: decoder.table(),
                },
                bytes_out,
                sent: sent.as_deref().map(|(mirror, list, trace)| Decoded {
                    bytes: &cx.space.encoded,
                    list,
                    trace: Some(trace),
                    table: mirror.table(),
                }),
                rules: rules.as_ref().map(|options| (&*options.policy, &scratch.report)),
            }));
        }

        if let Some(options) = &rules
            && (matches!(fate, Fate::Deny(_)) || !scratch.report.shadow_denials.is_empty())
        {
            let shadows =
                scratch.report.shadow_denials.iter().map(|&(rule, status)| (rule, status, true));
            let denial = if let Fate::Deny(denial) = &fate {
                Some((denial.rule, denial.status, false))
            } else {
                None
            };
            for (rule, status, shadow) in shadows.chain(denial) {
                let request = self.streams.get(id).and_then(|stream| stream.request.as_deref());
                let rule = options.policy.rule_name(rule);
                cx.sink.emit(&Event::Denied(&Denied {
                    stream: id,
                    request,
                    rule,
                    on: arrival.phase(),
                    status,
                    shadow,
                }));
            }
        }
        self.seal(&arrival, fate, scratch, cx)
    }

    /// Fills `out` with what is to be sent in place of `list`. False if that is `list` itself.
    fn rewrite(
        &mut self,
        arrival: &Arrival,
        received: &HeaderList,
        list: &HeaderList,
        out: &mut HeaderList,
    ) -> bool {
        let rewrite = &self.options.rewrite;
        let Some(stream) = self.streams.get(arrival.head.stream) else { return false };
        out.clear();
        match (arrival.phase(), &stream.origin) {
            (Phase::Request, _) => {
                stream.origin = rewrite.origin_of(received);
                rewrite.request(received, list, self.client.ip, out);
            }
            (Phase::RequestTrailers, _) => rewrite.request_trailers(list, out),
            (Phase::Response, Some(origin)) => rewrite.response(origin, list, out),
            (Phase::Push, Some(origin)) => rewrite.promise(origin, list, out),
            _ => return false,
        }
        true
    }

    /// Carries out what was decided, once the block itself is in the log.
    #[inline]
    fn seal(
        &mut self,
        arrival: &Arrival,
        fate: Fate,
        scratch: &Scratch,
        cx: &mut Context<'_>,
    ) -> Result<(), Failure> {
        let id = arrival.subject();
        match fate {
            Fate::Forward { .. } => {
                if let Some(malformed) = arrival.repaired {
                    self.report_repair(id, malformed, &scratch.received, cx);
                }
                self.note_forwarded(arrival, cx)
            }
            Fate::Discard => self.count(arrival.from, super::Rate::LocalAnswers, cx.now)?,
            Fate::TurnAway => self.turn_away(id, cx)?,
            Fate::Fail(failure) => {
                self.fail_with(
                    arrival.from,
                    failure,
                    Evidence { list: Some(&scratch.received), undecodable: None },
                    cx,
                );
                if !self.reencodes() {
                    self.note_forwarded(arrival, cx);
                }
            }
            Fate::Deny(denial) => {
                let details = denial.message.as_deref().unwrap_or("denied by policy");
                // RFC 9209 §2.3.17 keeps `http_request_denied` for what was never forwarded.
                let error = match arrival.kind {
                    _ if denial.is_failure => "proxy_configuration_error",
                    Kind::Request => "http_request_denied",
                    _ => "proxy_internal_error",
                };
                let answer = Answer {
                    grpc_status: denial.grpc_status,
                    headers: Some(&denial.headers),
                    ..Answer::new(denial.status, error, details)
                };
                self.answer_request(id, &answer, cx)?;
            }
            Fate::Spoilt(malformed) => {
                let message = format!(
                    "the rules made the message malformed: {}",
                    malformed.describe(&scratch.edited)
                );
                cx.sink.emit(&Event::Violation(&Violation {
                    stream: Some(id),
                    section: Some(malformed.flaw.rule().1),
                    consequence: Consequence::StreamEnded,
                    ..Violation::fatal("rule-made-malformed", Party::Proxy, &message)
                }));
                self.answer_request(
                    id,
                    &Answer::new(
                        500,
                        "proxy_configuration_error",
                        "a rule made the message malformed",
                    ),
                    cx,
                )?;
            }
        }
        Ok(())
    }

    /// False if the block could not be decoded, which is reported once for each direction.
    #[inline]
    fn decode(
        &mut self,
        from: Side,
        block: &Block<'_>,
        scratch: &mut Scratch,
        detail: Detail,
        cx: &mut Context<'_>,
    ) -> bool {
        let Some(decoder) = &mut self.inbound[from].decoder else { return false };
        let traced = detail >= Detail::Hpack;
        let Err(error) = decoder.decode_traced(
            &block.bytes,
            &mut scratch.received,
            traced.then_some(&mut scratch.trace),
        ) else {
            return true;
        };
        let Some(decoder) = self.inbound[from].decoder.take() else { return false };
        let told = self.inbound[from].negotiation.loosest().table_size as usize;
        let failure = match error.kind {
            // Only the ability to decode is lost, so this is no reason to end the connection.
            DecodeErrorKind::SizeUpdateTooLarge { size, .. }
                if size <= told && !self.reencodes() =>
            {
                self.follow_unread(from, block.head, cx);
                Fault::Limit(Limit::TableSize).on_stream(block.head.stream)
            }
            _ => Failure { stream: Some(block.head.stream), ..Fault::Hpack(error).on_connection() },
        };
        let trace = traced.then_some(&scratch.trace);
        let undecodable =
            Decoded { bytes: &block.bytes, list: &scratch.received, trace, table: decoder.table() };
        self.fail_with(from, failure, Evidence { list: None, undecodable: Some(undecodable) }, cx);
        false
    }

    /// Frames the block that was just encoded. It must take its place in the output at once, or
    /// the receiver's table would fall out of step.
    #[inline]
    pub(super) fn write_block(&mut self, to: Side, head: BlockHead, cx: &mut Context<'_>) {
        let (max_fragment, max_frame_size) =
            (self.outbound[to].max_fragment, self.outbound[to].max_frame_size);
        self.write(to, cx.space, |out, encoded| {
            head.write_fragments(encoded, max_fragment, max_frame_size, out)
        });
    }
}

/// The body is already on its way, so a rule may not change its length either.
fn judge_edit(edited: &HeaderList, arrival: &Arrival, validation: message::Validation) -> Fate {
    match message::examine(edited, arrival.kind, validation) {
        (_, Err(malformed)) => Fate::Spoilt(malformed),
        (outline, _)
            if outline
                .content_length
                .is_some_and(|length| Some(length) != arrival.outline.content_length) =>
        {
            Fate::Spoilt(Flaw::WrongBodyLength.whole())
        }
        _ => Fate::Forward { edited: true },
    }
}

/// Decodes our own block as its receiver will, to show what was sent.
#[cold]
fn read_back(mut mirror: Decoder, block: &[u8]) -> Option<Box<(Decoder, HeaderList, Trace)>> {
    let (mut list, mut trace) = (HeaderList::new(), Trace::default());
    mirror.decode_traced(block, &mut list, Some(&mut trace)).ok()?;
    Some(Box::new((mirror, list, trace)))
}
