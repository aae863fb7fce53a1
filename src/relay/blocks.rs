//! The path of a header block: decode, validate, apply rules, encode, report.

use super::answer::Answer;
use super::failure::{Failure, Fault};
use super::output::Scratch;
use super::refuse::FaultyBlock;
use super::{Context, Limit, Relay, Role};
use crate::event::{Consequence, Decoded, Detail, Event, Headers, Party, Place, Side, Violation};
use crate::frame::{Block, BlockHead, StreamId};
use crate::hpack::{DecodeErrorKind, Decoder, HeaderList, Trace};
use crate::message::{Kind, Malformed, Outline};
use crate::policy::Phase;

/// What becomes of a block that was decoded.
pub(super) enum Disposition {
    Forward {
        edited: bool,
    },
    /// Its stream is gone, through no fault of its sender's.
    Discard,
    Fail(Failure),
    /// A GOAWAY or an outage came before its request.
    TurnAway,
    /// Its request is for a host of another route.
    Misdirected,
    /// A rule stopped it. The report has the answer.
    AnswerByRule,
    MalformedByRule(Malformed),
}

/// A block, and the place in an exchange that it has been found to have.
#[derive(Clone, Copy)]
pub(super) struct BlockInfo {
    pub(super) from: Side,
    pub(super) head: BlockHead,
    pub(super) kind: Kind,
    pub(super) outline: Outline,
    /// The first fault of a list that has been repaired.
    pub(super) repaired: Option<Malformed>,
}

impl BlockInfo {
    /// The stream whose message the block is part of.
    #[inline]
    pub(super) fn message_stream(&self) -> StreamId {
        self.head.promised.unwrap_or(self.head.stream)
    }

    pub(super) fn phase(&self) -> Phase {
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
        let is_compressed = !self.is_bridged(from);
        if !is_compressed {
            scratch.received.forget_sources();
        }
        let (info, mut disposition) = self.classify(from, block.head, scratch, cx);
        let id = info.message_stream();
        if let Some(route) = &self.options.route
            && info.kind == Kind::Request
            && matches!(disposition, Disposition::Forward { .. })
            && self.reencodes()
            && route.is_misdirected(&scratch.received)
        {
            disposition = Disposition::Misdirected;
        }

        let rules = self.apply_rules(&info, &mut disposition, scratch, cx);
        if detail >= Detail::Requests {
            let edited = matches!(disposition, Disposition::Forward { edited: true })
                .then_some(&scratch.edited);
            self.summarise(&info, &scratch.received, edited, cx);
        }

        let mut sent = None;
        let bytes_out = match (self.role, &disposition) {
            (Role::Reencode, &Disposition::Forward { edited }) => {
                let Scratch { received, repaired, edited: by_rules, rewritten, .. } = &mut *scratch;
                let mut list = match (edited, info.repaired) {
                    (true, _) => &*by_rules,
                    (false, Some(_)) => repaired,
                    (false, None) => &*received,
                };
                if !self.options.rewrite.is_empty()
                    && self.rewrite(&info, received, list, rewritten)
                {
                    list = rewritten;
                }
                let is_shown = !self.is_bridged(from.other());
                let encoder = &mut self.outbound[from.other()].encoder;
                let mirror = (detail >= Detail::Hpack && is_shown).then(|| encoder.mirror());
                cx.space.encoded.clear();
                encoder.reencode(list, &block.bytes, &mut cx.space.encoded);
                self.write_block(from.other(), block.head, cx);
                sent = mirror.and_then(|mirror| read_back(mirror, &cx.space.encoded));
                is_shown.then_some(cx.space.encoded.len())
            }
            (Role::Reencode, _) => Some(0),
            (Role::Passthrough, _) => Some(block.bytes.len()),
            (Role::Watch(_), _) => None,
        };

        self.streams.recount(id);
        let bytes = if is_compressed { &block.bytes[..] } else { &[] };
        let inbound = &mut self.inbound[from];
        inbound.totals.blocks += 1;
        inbound.totals.plain_bytes += scratch.received.plain_len() as u64;
        inbound.totals.bytes_in += bytes.len() as u64;
        inbound.totals.bytes_out += bytes_out.unwrap_or(0) as u64;
        if let Some(decoder) = &inbound.decoder {
            let BlockHead { stream, end_stream, promised, .. } = block.head;
            let trace = (detail >= Detail::Hpack && is_compressed).then_some(&scratch.trace);
            cx.sink.emit(&Event::Headers(&Headers {
                place: Some(Place {
                    stream,
                    from: from.into(),
                    kind: info.kind,
                    end_stream,
                    promised,
                    protocols: self.protocols,
                }),
                block: Decoded { bytes, list: &scratch.received, trace, table: decoder.table() },
                bytes_out,
                sent: sent.as_deref().map(|(mirror, list, trace)| Decoded {
                    bytes: &cx.space.encoded,
                    list,
                    trace: Some(trace),
                    table: mirror.table(),
                }),
                rules: rules.as_ref().map(|options| (&options.policy, &scratch.report)),
            }));
        }

        if let Some(options) = &rules {
            self.report_replies(&info, options, &scratch.report, cx);
        }
        self.carry_out(&info, disposition, scratch, cx)
    }

    /// Fills `out` with what is to be sent in place of `list`. False if that is `list` itself.
    fn rewrite(
        &mut self,
        info: &BlockInfo,
        received: &HeaderList,
        list: &HeaderList,
        out: &mut HeaderList,
    ) -> bool {
        let rewrite = &self.options.rewrite;
        let Some(stream) = self.streams.get(info.head.stream) else { return false };
        out.clear();
        match (info.phase(), &stream.origin) {
            (Phase::Request, _) => {
                stream.origin = rewrite.origin_of(received);
                let is_trusted = self.options.trusted_proxies.include(&self.client);
                rewrite.request(received, list, self.client.ip, is_trusted, out);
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
    fn carry_out(
        &mut self,
        info: &BlockInfo,
        disposition: Disposition,
        scratch: &Scratch,
        cx: &mut Context<'_>,
    ) -> Result<(), Failure> {
        let id = info.message_stream();
        match disposition {
            Disposition::Forward { .. } => {
                if let Some(malformed) = info.repaired {
                    self.report_repair(id, malformed, &scratch.received, cx);
                }
                self.note_forwarded(info, cx)
            }
            Disposition::Discard => {
                if info.from == Side::Client && info.head.end_stream {
                    self.forget_upload(id);
                }
                self.count(info.from, super::Rate::LocalAnswers, cx.now)?
            }
            Disposition::TurnAway => self.turn_away(id, cx)?,
            Disposition::Fail(failure) => {
                self.fail_with(
                    info.from,
                    failure,
                    FaultyBlock { list: Some(&scratch.received), undecodable: None },
                    cx,
                );
                if !self.reencodes() {
                    self.note_forwarded(info, cx);
                }
            }
            Disposition::Misdirected => {
                let message = "the host belongs to another route, so the request gets 421";
                cx.sink.emit(&Event::Violation(&Violation {
                    stream: Some(id),
                    consequence: Consequence::StreamEnded,
                    ..Violation::fatal("misdirected-request", Party::Client, message)
                }));
                let details = "this host needs a connection of its own";
                self.answer_request(id, &Answer::new(421, "http_request_error", details), cx)?;
            }
            Disposition::AnswerByRule => self.answer_by_rule(info, &scratch.report, cx)?,
            Disposition::MalformedByRule(malformed) => {
                self.answer_malformed_edit(id, malformed, &scratch.edited, cx)?;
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
        self.fail_with(
            from,
            failure,
            FaultyBlock { list: None, undecodable: Some(undecodable) },
            cx,
        );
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

/// Decodes our own block as its receiver will, to show what was sent.
#[cold]
fn read_back(mut mirror: Decoder, block: &[u8]) -> Option<Box<(Decoder, HeaderList, Trace)>> {
    let (mut list, mut trace) = (HeaderList::new(), Trace::default());
    mirror.decode_traced(block, &mut list, Some(&mut trace)).ok()?;
    Some(Box::new((mirror, list, trace)))
}
