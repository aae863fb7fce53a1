//! Applying a filter to the events of many connections.

use std::collections::VecDeque;
use std::net::IpAddr;
use std::rc::Rc;
use std::time::SystemTime;

use foldhash::HashMap;

use super::Filter;
use super::held::HeldEvent;
use crate::event::{Detail, Dropped, Event, Exchange, Headers, PerSide, Side, Stamp};
use crate::frame::{FrameType, StreamId};
use crate::hpack::HeaderList;
use crate::message::{Kind, TraceId};
use crate::policy::{Client, EvalBuffers, ExchangeProgress, ExchangeState};

/// How many ended streams are remembered, for the frames that follow their end.
const REMEMBERED: usize = 16;
/// One stream's frames may take this fraction of what a connection may hold.
const STREAMS_SHARE: usize = 16;

/// Where events come from.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Traffic {
    /// The most bytes to hold for one connection.
    Live { max_held: usize },
    /// A capture may lack a request, so that a stream first shows up out of order.
    Captured,
}

/// `T` is what the caller wants back with each event.
pub(crate) struct Selector<T> {
    setup: SelectorConfig,
    connections: HashMap<Option<u64>, TrackedConnection<T>>,
    /// Exchanges that have ended, and those of them that were chosen.
    pub(crate) ended: u64,
    pub(crate) chosen: u64,
}

struct SelectorConfig {
    filter: Rc<Filter>,
    /// Events above this level are looked at, but not passed on.
    detail: Detail,
    traffic: Traffic,
    /// The time of the first event.
    start: Option<SystemTime>,
    buffers: EvalBuffers,
}

struct TrackedConnection<T> {
    client: Option<Client>,
    /// The `client.ip` of the request that is about to be offered.
    client_ip: Option<IpAddr>,
    /// The `open` event, until something of the connection is shown.
    open: Option<DeferredEvent<T>>,
    streams: HashMap<StreamId, FilterDecision<T>>,
    /// By initiator.
    highest: PerSide<StreamId>,
    /// Whether each was chosen. Newest first.
    recent: VecDeque<(StreamId, bool)>,
    /// The sum of the pending streams' sizes.
    held_size: usize,
}

enum FilterDecision<T> {
    Made(bool),
    Pending(Box<PendingExchange<T>>),
}

struct PendingExchange<T> {
    /// The one in force when the stream opened.
    filter: Rc<Filter>,
    state: ExchangeState,
    is_sampled: Option<bool>,
    events: Vec<DeferredEvent<T>>,
    size: usize,
    /// Events for which there was no room.
    lost: u64,
}

struct DeferredEvent<T> {
    event: HeldEvent,
    stamp: Stamp,
    extra: T,
}

impl<T: Copy> Selector<T> {
    pub(crate) fn new(filter: &Filter, detail: Detail, traffic: Traffic) -> Self {
        let (filter, buffers) = (Rc::new(filter.clone()), EvalBuffers::default());
        let setup = SelectorConfig { filter, detail, traffic, start: None, buffers };
        Self { setup, connections: HashMap::default(), ended: 0, chosen: 0 }
    }

    /// Streams that are open keep the filter that they started with.
    pub(crate) fn reload(&mut self, filter: &Filter, detail: Detail, traffic: Traffic) {
        let setup = &mut self.setup;
        (setup.filter, setup.detail, setup.traffic) = (Rc::new(filter.clone()), detail, traffic);
    }

    /// Says who sent the request that is offered next.
    pub(crate) fn identify(
        &mut self,
        conn: Option<u64>,
        client: &Client,
        client_ip: Option<IpAddr>,
    ) {
        let connection = self.connections.entry(conn).or_insert_with(TrackedConnection::new);
        connection.client.get_or_insert_with(|| client.clone());
        connection.client_ip = client_ip;
    }

    /// The bytes that are held for a connection.
    pub(crate) fn held_size(&self, conn: Option<u64>) -> usize {
        self.connections.get(&conn).map_or(0, |connection| {
            connection.held_size
                + connection.streams.capacity() * size_of::<(StreamId, FilterDecision<T>)>()
        })
    }

    /// For a connection that may have ended without a `close` event.
    pub(crate) fn forget(&mut self, conn: Option<u64>) {
        self.connections.remove(&conn);
    }

    /// Calls `emit` with the event if it is wanted, after any held events of its exchange.
    pub(crate) fn offer(
        &mut self,
        event: &Event<'_>,
        stamp: &Stamp,
        extra: T,
        emit: &mut impl FnMut(&Event<'_>, &Stamp, T),
    ) {
        let setup = &mut self.setup;
        setup.start = setup.start.or(stamp.system_time());
        let is_wanted = match (event, stream_of(event)) {
            (Event::Open(open), _) => {
                let held = HeldEvent::of(event, setup.detail).map(|event| DeferredEvent {
                    event,
                    stamp: stamp.clone(),
                    extra,
                });
                let (client, client_ip) = (Some(open.client.clone()), open.client.ip);
                self.connections.insert(
                    stamp.conn,
                    TrackedConnection { client, client_ip, open: held, ..TrackedConnection::new() },
                );
                false
            }
            (Event::Close(_), _) => {
                self.connections.remove(&stamp.conn).is_none_or(|it| it.open.is_none())
            }
            (Event::Violation(_), _) => {
                self.connections
                    .get_mut(&stamp.conn)
                    .into_iter()
                    .for_each(|it| it.show_open(setup.detail, emit));
                true
            }
            (_, None) => self.connections.get(&stamp.conn).is_none_or(|it| it.open.is_none()),
            (_, Some(id)) => {
                let connection =
                    self.connections.entry(stamp.conn).or_insert_with(TrackedConnection::new);
                let is_chosen = connection.choose(id, event, stamp, extra, setup, emit);
                if let Event::Exchange(_) = event {
                    connection.end(id, is_chosen);
                    self.ended += 1;
                    self.chosen += u64::from(is_chosen);
                }
                is_chosen
            }
        };
        if is_wanted && event.detail() <= setup.detail {
            emit(event, stamp, extra);
        }
    }
}

impl<T: Copy> TrackedConnection<T> {
    fn new() -> Self {
        Self {
            client: None,
            client_ip: None,
            open: None,
            streams: HashMap::default(),
            highest: PerSide::default(),
            recent: VecDeque::new(),
            held_size: 0,
        }
    }

    /// Whether the event's stream is chosen. If that is not known yet, the event is held.
    fn choose(
        &mut self,
        id: StreamId,
        event: &Event<'_>,
        stamp: &Stamp,
        extra: T,
        setup: &mut SelectorConfig,
        emit: &mut impl FnMut(&Event<'_>, &Stamp, T),
    ) -> bool {
        if !self.streams.contains_key(&id) {
            if !self.is_start(id, event, setup.traffic) {
                return self.recent.contains(&(id, true));
            }
            let highest = &mut self.highest[Side::initiating(id)];
            *highest = id.max(*highest);
            self.streams.insert(id, setup.first_choice(id, stamp));
        }
        let Some(choice) = self.streams.get_mut(&id) else { return false };
        let pending = match choice {
            FilterDecision::Made(is_chosen) => return *is_chosen,
            FilterDecision::Pending(pending) => pending,
        };
        self.held_size -= pending.size;
        let client = self.client.get_or_insert_default();
        let key = stamp.conn.unwrap_or(0) << 32 | u64::from(id.get());
        let Some(is_chosen) = pending.see(event, key, client, self.client_ip, &mut setup.buffers)
        else {
            if event.detail() <= setup.detail {
                let max_held = match setup.traffic {
                    Traffic::Live { max_held } => max_held,
                    Traffic::Captured => 256 << 20,
                };
                pending.hold(event, stamp, extra, setup.detail, max_held, self.held_size);
            }
            self.held_size += pending.size;
            return false;
        };
        if let FilterDecision::Pending(pending) =
            std::mem::replace(choice, FilterDecision::Made(is_chosen))
            && is_chosen
        {
            self.show_open(setup.detail, emit);
            pending.events.iter().for_each(|held| held.replay(emit));
            if pending.lost > 0 {
                emit(&Event::Dropped(Dropped::Events(pending.lost)), stamp, extra);
            }
        }
        is_chosen
    }

    /// Whether an event on an unknown stream starts an exchange, or is late for one that has ended.
    fn is_start(&self, id: StreamId, event: &Event<'_>, traffic: Traffic) -> bool {
        let is_new = match traffic {
            Traffic::Live { .. } => id > self.highest[Side::initiating(id)],
            Traffic::Captured => !self.recent.iter().any(|&(ended, _)| ended == id),
        };
        match event {
            Event::Exchange(_) | Event::Ongoing(_) => true,
            Event::Headers(_) => is_new,
            Event::Frame(frame) => is_new && frame.head.kind == FrameType::HEADERS,
            _ => false,
        }
    }

    fn end(&mut self, id: StreamId, is_chosen: bool) {
        self.streams.remove(&id);
        if self.streams.is_empty() {
            self.streams.shrink_to(64);
        }
        self.recent.truncate(REMEMBERED - 1);
        self.recent.push_front((id, is_chosen));
    }

    fn show_open(&mut self, detail: Detail, emit: &mut impl FnMut(&Event<'_>, &Stamp, T)) {
        if let Some(open) = self.open.take().filter(|_| detail >= Detail::Headers) {
            open.replay(emit);
        }
    }
}

impl SelectorConfig {
    fn first_choice<T>(&self, id: StreamId, stamp: &Stamp) -> FilterDecision<T> {
        let Filter { streams, range, .. } = &*self.filter;
        let times = stamp.system_time().zip(self.start);
        let is_in_range =
            range.is_unbounded() || times.is_some_and(|(time, start)| range.contains(time, start));
        if !is_in_range || !streams.is_empty() && !streams.contains(&id.get()) {
            return FilterDecision::Made(false);
        }
        FilterDecision::Pending(Box::new(PendingExchange {
            filter: self.filter.clone(),
            state: ExchangeState::new(None),
            is_sampled: None,
            events: Vec::new(),
            size: 0,
            lost: 0,
        }))
    }
}

impl<T> PendingExchange<T> {
    /// Whether the exchange is wanted, if that is known after this event. `key` stands in for a
    /// trace id.
    fn see(
        &mut self,
        event: &Event<'_>,
        key: u64,
        client: &Client,
        client_ip: Option<IpAddr>,
        buffers: &mut EvalBuffers,
    ) -> Option<bool> {
        let (kind, list, progress) = match *event {
            Event::Headers(&Headers { place: Some(place), block, .. }) => {
                (place.kind, Some(block.list), ExchangeProgress::default())
            }
            // If the request's own event was missed, its summary has the most important fields.
            Event::Ongoing(exchange) => {
                (Kind::Request, exchange.request, progress(exchange, false))
            }
            Event::Exchange(exchange) => {
                (Kind::Request, exchange.request, progress(exchange, true))
            }
            _ => return None,
        };
        let trace_id = |list: &HeaderList| Some(TraceId::find(list)?.0.low_bits());
        let key = || list.and_then(trace_id).unwrap_or(key);
        if !*self.is_sampled.get_or_insert_with(|| self.filter.samples(key)) {
            return Some(false);
        }
        let Some(condition) = &self.filter.condition else { return Some(true) };
        match (kind, list) {
            (Kind::Request | Kind::Push, Some(request)) => {
                self.state.set_client_ip(client_ip);
                condition.see_request(request, client, &mut self.state, buffers);
            }
            (Kind::Response, Some(response)) => {
                condition.see_response(response, client, &mut self.state, buffers);
            }
            _ => {}
        }
        condition.holds(&self.state, &progress)
    }

    /// `others` is what the connection's other streams hold.
    fn hold(
        &mut self,
        event: &Event<'_>,
        stamp: &Stamp,
        extra: T,
        detail: Detail,
        max_held: usize,
        others: usize,
    ) {
        let max_size = match event {
            Event::Frame(_) => max_held / STREAMS_SHARE,
            _ => max_held,
        };
        let Some(event) = HeldEvent::of(event, detail) else { return };
        let own =
            if self.events.is_empty() { size_of::<Self>() + self.state.heap_size() } else { 0 };
        // The list of events may have twice the room that it uses.
        let size = self.size + own + 2 * size_of::<DeferredEvent<T>>() + event.heap_size();
        if size > max_size || others + size > max_held {
            self.lost += 1;
            return;
        }
        self.size = size;
        self.events.push(DeferredEvent { event, stamp: stamp.clone(), extra });
    }
}

impl<T: Copy> DeferredEvent<T> {
    fn replay(&self, emit: &mut impl FnMut(&Event<'_>, &Stamp, T)) {
        self.event.replay(|event| emit(event, &self.stamp, self.extra));
    }
}

/// The stream of the exchange that an event is part of.
fn stream_of(event: &Event<'_>) -> Option<StreamId> {
    match *event {
        Event::Headers(headers) => {
            headers.place.map(|place| place.promised.unwrap_or(place.stream))
        }
        Event::Exchange(exchange) | Event::Ongoing(exchange) => Some(exchange.stream),
        Event::Denied(reply) | Event::Responded(reply) => Some(reply.stream),
        Event::Frame(frame) => Some(frame.head.stream).filter(|&id| id != StreamId::CONNECTION),
        _ => None,
    }
}

fn progress(exchange: &Exchange<'_>, has_ended: bool) -> ExchangeProgress {
    let Exchange { status, grpc_status, duration, .. } = *exchange;
    let has_failed = exchange.has_error_status() || has_ended && exchange.was_broken_off();
    ExchangeProgress { status, grpc_status, duration, has_failed, has_ended }
}
