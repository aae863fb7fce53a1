//! What a stream keeps for its `exchange` event, and the report of a stream that stays open.

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use super::blocks::BlockInfo;
use super::rewrite::{authority_of, renamed};
use super::streams::Stream;
use super::{Context, Relay};
use crate::event::{Event, Exchange, Extras, Outcome, PerSide};
use crate::frame::StreamId;
use crate::hpack::{Field, HeaderList};
use crate::message::{Kind, Name, Secrets, TraceId};

/// The most of a value that an open stream keeps.
const MAX_VALUE: usize = 2048;
/// A value may have cost its sender one byte, so beyond this many streams less of each is kept.
const MANY_STREAMS: u64 = 512;
const MAX_VALUE_WITH_MANY: usize = 256;
/// One for each bit of [`Extras::fields`].
const MAX_FIELDS: usize = u32::BITS as usize;
const SPARE_LISTS: usize = 1024;
/// Open streams are searched at most this often.
const SEARCH_INTERVAL: Duration = Duration::from_millis(500);

const REQUEST_ID: &str = "x-request-id";

impl Relay {
    /// Keeps what the log wants of a block. `edited` is what the rules made of it.
    #[inline]
    pub(super) fn summarise(
        &mut self,
        info: &BlockInfo,
        received: &HeaderList,
        edited: Option<&HeaderList>,
        cx: &mut Context<'_>,
    ) {
        let max_len =
            if self.open_streams() > MANY_STREAMS { MAX_VALUE_WITH_MANY } else { MAX_VALUE };
        let is_only = self.open_streams() == 1;
        let Some(stream) = self.streams.get(info.message_stream()) else { return };
        let is_new = stream.request.is_none();
        let list =
            stream.request.get_or_insert_with(|| cx.space.spare_lists.pop().unwrap_or_default());
        let mut summary = SummaryBuilder { list, extras: &mut stream.extras, max_len };
        if is_new {
            summary.list.clear();
        }
        if summary.list.is_empty() && matches!(info.kind, Kind::Request | Kind::Push) {
            summary.add_request(received, edited);
            let client_ip = match info.kind {
                Kind::Request => self.options.trusted_proxies.client_ip(&self.client, received),
                _ => self.client.ip,
            };
            summary.extras.forwarded_for = client_ip.filter(|_| client_ip != self.client.ip);
            cx.sink.identify(&self.client, client_ip);
            if is_only || self.ongoing_due.is_none() {
                self.ongoing_due = cx.now.checked_add(self.options.log.ongoing_after);
            }
        }
        if summary.extras.request_id.is_none() {
            summary.add_request_id(received, edited);
        }
        for name in self.options.log.fields.iter() {
            summary.add_fields(name, received, edited);
        }
    }

    /// Reports each stream that has been open for long, once.
    pub(super) fn report_ongoing(&mut self, cx: &mut Context<'_>) {
        let (wait, client) = (self.options.log.ongoing_after, self.client_address());
        let has_gaps = self.has_gaps();
        let mut next: Option<Instant> = None;
        for id in self.streams.select(|_, stream| !stream.is_reported) {
            let Some(stream) = self.streams.get(id) else { continue };
            match stream.opened.checked_add(wait) {
                Some(due) if due <= cx.now => {
                    stream.is_reported = true;
                    cx.sink.emit(&Event::Ongoing(&exchange(
                        id,
                        stream,
                        client,
                        has_gaps,
                        Outcome::Unfinished,
                        cx.now,
                    )));
                    self.streams.recount(id);
                }
                due => next = next.into_iter().chain(due).min(),
            }
        }
        self.ongoing_due = next.map(|next| next.max(cx.now + SEARCH_INTERVAL));
    }

    #[inline]
    pub(super) fn report_end(
        &self,
        id: StreamId,
        mut stream: Stream,
        outcome: Outcome,
        cx: &mut Context<'_>,
    ) {
        let event =
            exchange(id, &mut stream, self.client_address(), self.has_gaps(), outcome, cx.now);
        cx.sink.emit(&Event::Exchange(&event));
        if cx.space.spare_lists.len() < SPARE_LISTS {
            cx.space
                .spare_lists
                .extend(stream.request.filter(|list| list.heap_size() <= 4 * MAX_VALUE));
        }
    }

    #[inline]
    fn client_address(&self) -> Option<SocketAddr> {
        self.client.ip.map(|ip| SocketAddr::new(ip, self.client.port))
    }
}

#[inline]
fn exchange(
    id: StreamId,
    stream: &mut Stream,
    client: Option<SocketAddr>,
    has_gaps: bool,
    outcome: Outcome,
    now: Instant,
) -> Exchange<'_> {
    // A rule may have put the id that it made under any name, in any phase.
    if let (Some(list), Some((_, state)), None) =
        (&mut stream.request, &stream.rules, stream.extras.request_id)
        && let Some(made) = state.made_request_id()
    {
        let mut summary = SummaryBuilder { list, extras: &mut stream.extras, max_len: MAX_VALUE };
        let mut buffer = uuid::Uuid::encode_buffer();
        let made: &str = made.hyphenated().encode_lower(&mut buffer);
        summary.extras.request_id = Some(summary.add(Field::new(REQUEST_ID, made)));
    }
    Exchange {
        stream: id,
        request: stream.request.as_deref(),
        extras: stream.extras,
        client,
        status: stream.status,
        may_have_response: has_gaps || !stream.awaits_response(),
        grpc_status: stream.grpc_status,
        duration: now.saturating_duration_since(stream.opened),
        body_bytes: PerSide::from_fn(|side| stream.halves[side].body_len),
        outcome,
    }
}

fn trace_field(request: &HeaderList) -> Option<Field<'_>> {
    request.get(TraceId::find(request)?.1)
}

struct SummaryBuilder<'a> {
    list: &'a mut HeaderList,
    extras: &'a mut Extras,
    max_len: usize,
}

impl SummaryBuilder<'_> {
    #[inline]
    fn add_request(&mut self, received: &HeaderList, edited: Option<&HeaderList>) {
        let host = || Some(renamed(authority_of(received)?, ":authority"));
        let authority = received.known_field(Name::Authority).or_else(host);
        let line =
            [received.known_field(Name::Method), authority, received.known_field(Name::Path)];
        for field in line.iter().flatten() {
            self.add(*field);
        }
        let trace = trace_field(received).or_else(|| trace_field(edited?));
        self.extras.trace = trace.map(|field| self.add(field));
    }

    /// The one that the next hop gets is the one that its logs will have.
    #[inline]
    fn add_request_id(&mut self, received: &HeaderList, edited: Option<&HeaderList>) {
        let mut fields = edited.unwrap_or(received).other_fields().map(|(_, field)| field);
        let found = fields.find(|field| field.name() == REQUEST_ID.as_bytes());
        self.extras.request_id = found.map(|field| self.add(field));
    }

    /// The fields of this name as received, or else as a rule added them.
    fn add_fields(&mut self, name: &str, received: &HeaderList, edited: Option<&HeaderList>) {
        let list = edited.filter(|_| received.value(name).is_none()).unwrap_or(received);
        let room = MAX_FIELDS.saturating_sub(self.list.len());
        for field in list.iter().filter(|field| field.name() == name.as_bytes()).take(room) {
            let position = self.add(field);
            self.extras.fields |= 1_u32 << position;
        }
    }

    /// Returns its position.
    #[inline]
    fn add(&mut self, field: Field<'_>) -> u8 {
        self.list.push(Secrets::truncate(field, self.max_len));
        (self.list.len() - 1) as u8
    }
}
