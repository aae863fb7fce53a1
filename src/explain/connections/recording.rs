//! The two legs of a recording, put together into the events of the live log.
//!
//! The file holds *turns*: what the relay read from one side, then all that it wrote in return. The
//! bytes written to the other side are decoded first, so that each block that was read can be
//! reported beside the block that it became.

use std::collections::{HashMap, VecDeque};

use super::passive_relay::PassiveRelays;
use crate::capture::Update;
use crate::event::{Close, Decoded, Event, Exchange, Headers, Party, Place, Side, Stamp};
use crate::explain::{EventSource, Item, ItemSink};
use crate::frame::StreamId;
use crate::hpack::{DynamicTable, HeaderList, Trace};

type UpdateChunk = crate::capture::Chunk<Update>;

/// Far more than a relay reads at once.
const MAX_TURN: usize = 4 << 20;
/// The memory for blocks that wait to be paired.
const MAX_SENT: usize = 64 << 20;

#[derive(Default)]
pub(super) struct Merger {
    turn: Vec<UpdateChunk>,
    turn_size: usize,
}

/// What the proxy forwarded in one turn.
#[derive(Default)]
struct Forwarded {
    blocks: HashMap<StreamId, VecDeque<Sent>>,
    size: usize,
    exchanges: Vec<(Exchange<'static>, Option<HeaderList>)>,
    context: Option<(Stamp, bool)>,
}

struct Sent {
    place: Place,
    bytes: Vec<u8>,
    list: HeaderList,
    trace: Trace,
    table: DynamicTable,
}

impl Merger {
    /// A turn's chunks share a time and a connection, and those that were read come first.
    pub(super) fn push(
        &mut self,
        chunk: UpdateChunk,
        relays: &mut PassiveRelays,
        out: &mut ItemSink<'_>,
    ) {
        let goes_on = self.turn.last().is_some_and(|last| {
            (last.time, last.connection.number()) == (chunk.time, chunk.connection.number())
                && (!is_read(&chunk) || is_read(last) && leg(last) == leg(&chunk))
                && last.content != Update::Closed
                && chunk.content != Update::Closed
        });
        if !goes_on || self.turn_size > MAX_TURN {
            self.flush(relays, out);
        }
        self.turn_size += size_of::<UpdateChunk>();
        if let Update::Frames(_, bytes) = &chunk.content {
            self.turn_size += bytes.len();
        }
        self.turn.push(chunk);
    }

    pub(super) fn flush(&mut self, relays: &mut PassiveRelays, out: &mut ItemSink<'_>) {
        let turn = std::mem::take(self).turn;
        let source = turn.first().filter(|first| is_read(first)).map(leg);
        let (near, far): (Vec<_>, Vec<_>) = turn
            .iter()
            .partition(|chunk| Some(leg(chunk)) == source || chunk.content == Update::Closed);
        let mut forwarded = Forwarded::default();
        for chunk in far {
            relays.handle(chunk, &mut |item| forwarded.collect(leg(chunk), item, out));
        }
        for chunk in near {
            relays.handle(chunk, &mut |item| match item {
                Item::Event(Event::Headers(headers), stamp, origin) if is_read(chunk) => {
                    forwarded.pair(headers, stamp, origin, out);
                }
                // With nothing read from the upstream, a block to the client is the proxy's own.
                Item::Event(Event::Headers(headers), stamp, origin) => {
                    headers
                        .place
                        .into_iter()
                        .for_each(|place| answer(place, headers.block, stamp, origin, out));
                }
                item => pass(leg(chunk), item, out),
            });
        }
        forwarded.finish(out);
    }
}

impl Forwarded {
    fn collect(&mut self, leg: Side, item: Item<'_>, out: &mut ItemSink<'_>) {
        let Item::Event(event, stamp, origin @ EventSource::Connection { is_partial }) = item
        else {
            return out.put(item);
        };
        self.context = Some((stamp.clone(), is_partial));
        match *event {
            Event::Headers(&Headers { place: Some(place), block, .. }) if self.size < MAX_SENT => {
                self.size += size_of::<Sent>() + 4 * (block.list.size() + block.table.size());
                self.blocks.entry(place.stream).or_default().push_back(Sent {
                    place,
                    bytes: block.bytes.to_vec(),
                    list: block.list.clone(),
                    trace: block.trace.cloned().unwrap_or_default(),
                    table: block.table.clone(),
                });
            }
            Event::Headers(&Headers { place: Some(place), block, .. }) => {
                if own_status(block.list).is_some() {
                    answer(place, block, stamp, origin, out);
                }
            }
            // It has to follow the response that ends it.
            Event::Exchange(exchange) if leg == Side::Client => {
                self.exchanges
                    .push((Exchange { request: None, ..*exchange }, exchange.request.cloned()));
            }
            _ => pass(leg, item, out),
        }
    }

    fn pair(
        &mut self,
        received: &Headers<'_>,
        stamp: &Stamp,
        origin: EventSource<'_>,
        out: &mut ItemSink<'_>,
    ) {
        let is_its_copy = |sent: &mut Sent| {
            let status = own_status(&sent.list);
            received.place.is_some_and(|place| place.promised == sent.place.promised)
                && (status.is_none() || status == own_status(received.block.list))
        };
        let waiting = received.place.and_then(|place| self.blocks.get_mut(&place.stream));
        let sent = waiting.and_then(|waiting| waiting.pop_front_if(is_its_copy));
        let is_certain = self.size < MAX_SENT && !origin.is_partial();
        let headers = Headers {
            bytes_out: sent.as_ref().map(|sent| sent.bytes.len()).or(is_certain.then_some(0)),
            sent: sent.as_ref().map(Sent::decoded),
            ..*received
        };
        out.put(Item::Event(&Event::Headers(&headers), stamp, origin));
    }

    fn finish(self, out: &mut ItemSink<'_>) {
        let Some((stamp, is_partial)) = self.context else { return };
        let origin = EventSource::Connection { is_partial };
        let mut unpaired: Vec<_> = self.blocks.into_values().flatten().collect();
        unpaired.sort_by_key(|sent| sent.place.stream);
        for sent in unpaired.iter().filter(|sent| own_status(&sent.list).is_some()) {
            answer(sent.place, sent.decoded(), &stamp, origin, out);
        }
        for (exchange, request) in &self.exchanges {
            let exchange = Exchange { request: request.as_ref(), ..*exchange };
            out.put(Item::Event(&Event::Exchange(&exchange), &stamp, origin));
        }
    }
}

impl Sent {
    fn decoded(&self) -> Decoded<'_> {
        Decoded {
            bytes: &self.bytes,
            list: &self.list,
            trace: Some(&self.trace),
            table: &self.table,
        }
    }
}

/// Passes on what the live log would have: what the peers did, and the client's view of the whole.
fn pass(leg: Side, item: Item<'_>, out: &mut ItemSink<'_>) {
    let Item::Event(event, stamp, origin) = item else { return out.put(item) };
    match event {
        Event::Frame(frame) if frame.from == leg.into() => out.put(item),
        Event::Violation(violation) if violation.from == leg.into() => out.put(item),
        Event::Open(_) | Event::Exchange(_) if leg == Side::Client => out.put(item),
        Event::Close(close) if leg == Side::Client => {
            let by = if close.by == Party::Client { close.by } else { Party::Proxy };
            out.put(Item::Event(
                &Event::Close(&Close { by, ..Close::clone(close) }),
                stamp,
                origin,
            ));
        }
        _ => {}
    }
}

fn answer(
    place: Place,
    block: Decoded<'_>,
    stamp: &Stamp,
    origin: EventSource<'_>,
    out: &mut ItemSink<'_>,
) {
    let place = Some(Place { from: Party::Proxy, ..place });
    let headers =
        Headers { place, block, bytes_out: Some(block.bytes.len()), sent: None, rules: None };
    out.put(Item::Event(&Event::Headers(&headers), stamp, origin));
}

/// The mark on each answer that h2tap gives itself.
fn own_status(list: &HeaderList) -> Option<&[u8]> {
    list.value("proxy-status").filter(|status| status.starts_with(b"h2tap; error="))
}

fn leg(chunk: &UpdateChunk) -> Side {
    chunk.connection.label.as_ref().map_or(Side::Client, |label| label.leg)
}

/// Whether the proxy read the chunk, as opposed to writing it.
fn is_read(chunk: &UpdateChunk) -> bool {
    chunk.content.sender() == Some(leg(chunk))
}
