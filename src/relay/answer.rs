//! Answering a request in the upstream's place.

use super::failure::Failure;
use super::rates::Rate;
use super::{Context, Relay};
use crate::event::{Decoded, Detail, Event, Headers, Outcome, Party, Place, Side};
use crate::frame::{BlockHead, ErrorCode, StreamId};
use crate::hpack::{Encoder, EncoderOptions, Field, HeaderList, Indexing, Trace};
use crate::message::{Kind, grpc};

/// A response without a body: one would spend window that the upstream believes it still has.
pub(super) struct Answer<'a> {
    pub(super) status: u16,
    /// An error type of RFC 9209 §2.3. A rule's `respond` has none.
    pub(super) error: Option<&'static str>,
    pub(super) details: &'a str,
    pub(super) grpc_status: Option<u32>,
    pub(super) headers: Option<&'a HeaderList>,
    /// What an upstream that knows the stream is told.
    pub(super) upstream_code: ErrorCode,
    pub(super) is_malformed: bool,
}

impl<'a> Answer<'a> {
    pub(super) fn new(status: u16, error: &'static str, details: &'a str) -> Self {
        Self {
            status,
            error: Some(error),
            details,
            grpc_status: None,
            headers: None,
            upstream_code: ErrorCode::CANCEL,
            is_malformed: false,
        }
    }

    /// RFC 9209 §2. A structured string holds printable ASCII only (RFC 8941 §3.3.3).
    pub(super) fn proxy_status(&self) -> String {
        let mut value = self.error.map_or("h2tap".into(), |error| format!("h2tap; error={error}"));
        if self.details.is_empty() {
            return value;
        }
        value += "; details=\"";
        for character in self.details.chars() {
            match character {
                '"' | '\\' => value.extend(['\\', character]),
                ' '..='~' => value.push(character),
                _ => value.push('?'),
            }
        }
        value + "\""
    }
}

impl Relay {
    /// Ends a stream on both sides, with a response if the client can still be given one.
    pub(super) fn answer(&mut self, id: StreamId, answer: &Answer<'_>, cx: &mut Context<'_>) {
        let Some(stream) = self.streams.get(id) else { return };
        let (relayed, request_ended) = (stream.relayed, stream.has_ended(Side::Client));
        let has_length = stream.halves[Side::Client].content_length.is_some();
        let response_sent = stream.delivered[Side::Upstream];
        let is_open_upstream = match id.is_client_initiated() {
            true => {
                relayed && !(stream.delivered[Side::Client] && stream.has_ended(Side::Upstream))
            }
            false => !stream.has_ended(Side::Upstream),
        };
        // gRPC can still report a status in trailers after its response has begun.
        let kind = match stream.status {
            _ if !id.is_client_initiated() || response_sent => None,
            None => Some(Kind::Response),
            Some(_) => stream.is_grpc.then_some(Kind::Trailers),
        };
        // An answer that is not an error has a gRPC status only if it names one.
        let is_grpc = stream.is_grpc && (answer.error.is_some() || answer.grpc_status.is_some());
        let grpc_status = is_grpc.then(|| {
            answer.grpc_status.unwrap_or(match grpc::status_for(answer.status) {
                // Clients retry UNAVAILABLE, and this call may have run.
                grpc::UNAVAILABLE if relayed && answer.status == 429 => grpc::RESOURCE_EXHAUSTED,
                grpc::UNAVAILABLE if relayed => grpc::INTERNAL,
                code => code,
            })
        });
        self.answered_last = true;
        if kind.is_some() {
            stream.status.get_or_insert(if is_grpc { 200 } else { answer.status });
            stream.grpc_status = grpc_status;
        }

        if self.outage.is_some() {
            self.send_first_settings(cx);
        }
        if is_open_upstream {
            self.send_reset(Side::Upstream, id, answer.upstream_code, cx);
        }
        let (code, outcome) = match kind {
            Some(kind) => {
                // Without a length, the request may be a stream that only a reset would end. After
                // the loss of an upstream, the connection is about to close.
                let may_finish = self.outage.map_or(has_length, |_| !self.upstream_was_up)
                    && !answer.is_malformed
                    && self.discard_upload(id, cx);
                self.write_answer(id, kind, answer, grpc_status, cx);
                // A client that is still sending would throw the answer away on any other code
                // (RFC 9113 §8.1). One that is done can be given the error of §8.1.1 as well.
                let code = match request_ended {
                    false => (!may_finish).then_some(ErrorCode::NO_ERROR),
                    true => answer.is_malformed.then_some(ErrorCode::PROTOCOL_ERROR),
                };
                (code, Outcome::Answered)
            }
            None => {
                let code =
                    if response_sent { ErrorCode::NO_ERROR } else { ErrorCode::INTERNAL_ERROR };
                (
                    (relayed || id.is_client_initiated()).then_some(code),
                    Outcome::Reset(Party::Proxy, code),
                )
            }
        };
        if let Some(code) = code {
            self.send_reset(Side::Client, id, code, cx);
        }
        self.close_stream(id, outcome, cx);
    }

    /// Answers a request that no fault is to be reported for.
    pub(super) fn answer_request(
        &mut self,
        id: StreamId,
        answer: &Answer<'_>,
        cx: &mut Context<'_>,
    ) -> Result<(), Failure> {
        self.answer(id, answer, cx);
        Ok(self.count(Side::Client, Rate::LocalAnswers, cx.now)?)
    }

    fn write_answer(
        &mut self,
        id: StreamId,
        kind: Kind,
        answer: &Answer<'_>,
        grpc_status: Option<u32>,
        cx: &mut Context<'_>,
    ) {
        let (mut status, mut code) = (itoa::Buffer::new(), itoa::Buffer::new());
        let status = status.format(if grpc_status.is_some() { 200 } else { answer.status });
        let grpc =
            grpc_status.map(|number| (code.format(number), grpc::encode_message(answer.details)));
        let proxy_status = answer.proxy_status();

        let opening = [
            Some(Field::new(":status", status)),
            grpc.as_ref().map(|_| Field::new("content-type", grpc::CONTENT_TYPE)),
        ];
        let mut fields: HeaderList =
            (opening.into_iter().flatten().filter(|_| kind == Kind::Response))
                .chain(grpc.iter().flat_map(|(code, message)| {
                    [Field::new("grpc-status", code), Field::new("grpc-message", message)]
                }))
                .chain([Field::new("proxy-status", &proxy_status)])
                .chain(answer.headers.into_iter().flatten())
                .collect();
        let rules =
            (kind == Kind::Response).then(|| self.edit_answer(id, &mut fields, cx)).flatten();

        // An answer can overtake the ACK of the client's SETTINGS, and some clients shrink their
        // table as soon as they ask for that.
        let options = self.options.encoding[Side::Client].encoder;
        let asked = self.inbound[Side::Upstream].negotiation.lowest_unacked_table_size();
        let avoids_table = asked.is_some_and(|size| (size as usize) < options.table_size);
        let encoder = &mut self.outbound[Side::Client].encoder;
        let mut mirror = (cx.sink.detail() >= Detail::Headers).then(|| encoder.mirror());
        cx.space.encoded.clear();
        if avoids_table {
            // This writes any size update that is due.
            encoder.encode([], &mut cx.space.encoded);
            let mut stateless = EncoderOptions::default();
            (stateless.huffman, stateless.indexing) = (options.huffman, Indexing::None);
            Encoder::with_options(stateless).encode(&fields, &mut cx.space.encoded);
        } else {
            encoder.encode(&fields, &mut cx.space.encoded);
        }
        self.write_block(Side::Client, BlockHead::new(id, true), cx);

        let (mut list, mut trace, bytes) = (HeaderList::new(), Trace::default(), &cx.space.encoded);
        mirror.take_if(|mirror| mirror.decode_traced(bytes, &mut list, Some(&mut trace)).is_err());
        let table = self.outbound[Side::Client].encoder.table();
        let is_compressed = !self.is_bridged(Side::Client);
        let block = match &mirror {
            _ if !is_compressed => Decoded { bytes: &[], list: &fields, trace: None, table },
            Some(mirror) => {
                Decoded { bytes, list: &list, trace: Some(&trace), table: mirror.table() }
            }
            None => Decoded { bytes, list: &fields, trace: None, table },
        };
        // The metrics count the rules' hits at every level of detail.
        if mirror.is_some() || rules.is_some() {
            cx.sink.emit(&Event::Headers(&Headers {
                place: Some(Place {
                    stream: id,
                    from: Party::Proxy,
                    kind,
                    end_stream: true,
                    promised: None,
                    protocols: self.protocols,
                }),
                block,
                bytes_out: is_compressed.then_some(bytes.len()),
                sent: None,
                rules: rules.as_ref().map(|rules| (&rules.policy, &cx.space.answer_scratch.report)),
            }));
        }
    }
}
