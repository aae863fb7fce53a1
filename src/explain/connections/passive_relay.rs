//! One TCP connection of a capture, or one raw stream, through a relay that only watches.

use std::collections::HashMap;
use std::rc::Rc;
use std::time::{Instant, SystemTime};

use super::frame_sync::{Feed, FrameSync, Loss, Protocol, Start};
use super::partial_block::{MAX_BLOCK_SIZE, MAX_TABLE_SIZE, PartialBlock};
use crate::capture::{Chunk, Connection, Content};
use crate::event::text::count;
use crate::event::{Detail, Event, Open, Party, PerSide, Side, Sink, Stamp};
use crate::explain::{Item, Origin};
use crate::policy::Client;
use crate::relay::{Context, Coverage, Limits, Relay, Workspace};

#[derive(Default)]
pub(super) struct PassiveRelays {
    open: HashMap<u64, PassiveRelay>,
    space: Workspace,
    pub(super) http2: u64,
    pub(super) tls: u64,
    pub(super) other: u64,
}

impl PassiveRelays {
    pub(super) fn handle(&mut self, chunk: &Chunk, visit: Visit<'_>) {
        let Chunk { connection, time, content } = chunk;
        let relay = self
            .open
            .entry(connection.id)
            .or_insert_with(|| PassiveRelay::of_connection(connection.clone()));
        relay.set_time(*time);
        relay.handle(content, &mut self.space, visit);
        if *content == Content::Closed {
            match relay.foreign() {
                None => self.http2 += 1,
                Some(Protocol::Tls) => self.tls += 1,
                Some(Protocol::Other) => self.other += 1,
            }
            self.open.remove(&connection.id);
        }
    }
}

pub(super) struct PassiveRelay {
    followers: PerSide<FrameSync>,
    has_lost_body: bool,
    session: Session,
}

struct Session {
    subject: Subject,
    /// Present once HTTP/2 has been seen.
    relay: Option<Box<Relay>>,
    protocol: Protocol,
    is_partial: PerSide<bool>,
    stamp: Stamp,
    /// The first time in the capture, and the instant that stands for it.
    epoch: Option<(SystemTime, Instant)>,
    now: Instant,
}

enum Subject {
    Captured(Rc<Connection>),
    /// All that one side sent, in a file of its own.
    Raw(Side),
}

pub(super) type Visit<'a> = &'a mut dyn FnMut(Item<'_>);

impl PassiveRelay {
    pub(super) fn of_connection(connection: Rc<Connection>) -> Self {
        let has_start = connection.has_start;
        Self::new(Subject::Captured(connection), has_start)
    }

    pub(super) fn of_stream(sender: Side, is_first: bool) -> Self {
        Self::new(Subject::Raw(sender), PerSide::new(is_first, is_first))
    }

    fn new(subject: Subject, has_start: PerSide<bool>) -> Self {
        let mut stamp = Stamp::default();
        if let Subject::Captured(connection) = &subject {
            stamp.conn = Some(connection.number());
        }
        Self {
            followers: PerSide::from_fn(|side| FrameSync::new(side, has_start[side])),
            has_lost_body: false,
            session: Session {
                subject,
                relay: None,
                protocol: Protocol::Other,
                is_partial: PerSide::default(),
                stamp,
                epoch: None,
                now: Instant::now(),
            },
        }
    }

    /// What the connection speaks, if that is not HTTP/2.
    pub(super) fn foreign(&self) -> Option<Protocol> {
        self.session.relay.is_none().then_some(self.session.protocol)
    }

    pub(super) fn set_time(&mut self, time: SystemTime) {
        let session = &mut self.session;
        session.stamp.set_time(time);
        let (first, start) = *session.epoch.get_or_insert((time, session.now));
        let now = time.duration_since(first).ok().and_then(|since| start.checked_add(since));
        session.now = session.now.max(now.unwrap_or(start));
    }

    pub(super) fn handle(&mut self, content: &Content, space: &mut Workspace, visit: Visit<'_>) {
        let Self { followers, session, .. } = self;
        match *content {
            Content::Bytes(side, ref bytes) => {
                followers[side].push(bytes, &mut |feed| session.feed(side, feed, space, visit));
            }
            Content::Gap(side, len) => {
                let loss =
                    followers[side].gap(len, &mut |feed| session.feed(side, feed, space, visit));
                self.report_gap(side, len, loss, visit);
            }
            Content::End(side) => {
                followers[side].flush(&mut |feed| session.feed(side, feed, space, visit));
                session.call(side, space, visit, |relay, cx| relay.handle_eof(side, cx));
            }
            Content::Closed => {
                for side in Side::BOTH {
                    followers[side].flush(&mut |feed| session.feed(side, feed, space, visit));
                    if let Some(unfinished) = followers[side].unfinished() {
                        let sender = session.name(side);
                        visit(Item::Warning(&format!("{sender} is cut off inside {unfinished}")));
                    }
                    if let Some(remnant) = followers[side].stop() {
                        session.report_remnant(side, *remnant, visit);
                    }
                }
                session.call(Side::Client, space, visit, Relay::finish);
            }
        }
    }

    fn report_gap(&mut self, side: Side, len: u64, loss: Loss, visit: Visit<'_>) {
        let consequence = match loss {
            Loss::Body if !std::mem::replace(&mut self.has_lost_body, true) => {
                "inside a body, so no field is lost"
            }
            Loss::Frames(_) => {
                "so blocks may be missing, and its earlier table entries are unknown"
            }
            Loss::Body | Loss::Nothing => return,
        };
        let (sender, bytes) = (self.session.name(side), count(len, "byte"));
        visit(Item::Warning(&format!("{sender} has a gap of {bytes}, {consequence}")));
        if let Loss::Frames(remnant) = loss {
            self.session.relay.iter_mut().for_each(|relay| relay.excuse_unseen());
            self.session.report_remnant(side, *remnant, visit);
        }
    }
}

impl Session {
    fn feed(&mut self, side: Side, feed: Feed<'_>, space: &mut Workspace, visit: Visit<'_>) {
        let mut bytes = match feed {
            Feed::Start(start) => return self.start(side, start, visit),
            Feed::Bytes(bytes) => bytes,
            // Where HTTP/2 was due, anything else is a fault.
            Feed::Foreign(_, bytes) if self.is_recorded() || self.expects_preface(side) => {
                self.start(side, Start::Whole, visit);
                bytes
            }
            Feed::Foreign(protocol, _) => return self.protocol = protocol,
        };
        self.call(side, space, visit, |relay, cx| {
            while !bytes.is_empty() {
                bytes = &bytes[relay.handle_bytes(side, bytes, cx)..];
                Side::BOTH.into_iter().for_each(|side| cx.space.out[side].clear());
            }
        });
    }

    fn start(&mut self, side: Side, mut start: Start, visit: Visit<'_>) {
        let (has_start, missing) = match &self.subject {
            Subject::Captured(connection) => (connection.has_start, None),
            Subject::Raw(sender) => (PerSide::new(true, true), Some(sender.other())),
        };
        // A server may send SETTINGS at any time, so they prove no start by themselves.
        let is_client_whole = self.relay.is_some() && !self.is_partial[Side::Client];
        if side == Side::Upstream && !has_start[side] && !is_client_whole {
            start = Start::Late;
        }
        if self.relay.is_none() {
            self.announce(visit);
        }
        let coverage = Coverage { joined_late: false, missing };
        let relay = self
            .relay
            .get_or_insert_with(|| Box::new(Relay::watching(limits(), coverage, self.now)));
        match start {
            Start::Whole if has_start[side] == has_start[side.other()] => {}
            Start::Whole | Start::Upgraded => relay.excuse_unseen(),
            Start::Late => relay.handle_gap(side),
        }
        if start == Start::Upgraded && side == Side::Client {
            visit(Item::Note(&format!(
                "{} before its preface, such as an HTTP/1.1 upgrade, is not shown",
                self.name(side)
            )));
        }
        if start == Start::Late && !std::mem::replace(&mut self.is_partial[side], true) {
            let advice = match self.is_recorded() {
                true => "; if the recording has earlier files, give them too",
                false => "",
            };
            visit(Item::Warning(&format!(
                "{} is joined mid-connection: table entries from before are shown as unknown{advice}",
                self.name(side)
            )));
        }
    }

    fn report_remnant(&self, side: Side, remnant: PartialBlock, visit: Visit<'_>) {
        if remnant.is_open() {
            remnant.report(side, &self.name(side), self.is_partial[side], visit);
        }
    }

    fn announce(&self, visit: Visit<'_>) {
        let Subject::Captured(connection) = &self.subject else { return };
        let (address, upstream) = match &connection.label {
            Some(label) => (label.route.client, label.route.upstream.clone()),
            None => (
                connection.addresses[Side::Client],
                connection.addresses[Side::Upstream].to_string(),
            ),
        };
        let client = Client {
            ip: Some(address.ip().to_canonical()),
            port: address.port(),
            ..Client::default()
        };
        let open = Open { client: &client, tls: None, upstream: &upstream };
        visit(Item::Event(
            &Event::Open(&open),
            &self.stamp,
            Origin::Connection { is_partial: false },
        ));
    }

    fn call(
        &mut self,
        side: Side,
        space: &mut Workspace,
        visit: Visit<'_>,
        handle: impl FnOnce(&mut Relay, &mut Context<'_>),
    ) {
        let is_recorded = self.is_recorded();
        let Some(relay) = &mut self.relay else { return };
        let origin = Origin::Connection { is_partial: self.is_partial[side] };
        let mut sink = Forward { visit, stamp: &self.stamp, origin, is_recorded };
        handle(relay, &mut Context { now: self.now, space, sink: &mut sink });
    }

    fn expects_preface(&self, side: Side) -> bool {
        side == Side::Upstream && self.relay.is_some() && self.protocol == Protocol::Other
    }

    fn is_recorded(&self) -> bool {
        matches!(&self.subject, Subject::Captured(connection) if connection.label.is_some())
    }

    /// The bytes of one side, for a message.
    fn name(&self, side: Side) -> String {
        let Subject::Captured(connection) = &self.subject else { return "the stream".into() };
        let number = connection.number();
        match connection.label.as_ref().map(|label| label.leg) {
            Some(leg) if leg != side => {
                format!("connection {number}: what the proxy sent to the {}", leg.as_str())
            }
            _ => format!("connection {number}: what the {} sent", side.as_str()),
        }
    }
}

struct Forward<'a> {
    visit: Visit<'a>,
    stamp: &'a Stamp,
    origin: Origin<'a>,
    is_recorded: bool,
}

impl Sink for Forward<'_> {
    fn detail(&self) -> Detail {
        Detail::Hpack
    }

    fn emit(&mut self, event: &Event<'_>) {
        match event {
            // What a relay would do if it were a proxy did not happen.
            Event::Frame(frame) if frame.from == Party::Proxy => {}
            Event::Close(close) if close.by == Party::Proxy && !self.is_recorded => {}
            _ => (self.visit)(Item::Event(event, self.stamp, self.origin)),
        }
    }
}

/// They bound memory, and are far above what real peers use.
fn limits() -> Limits {
    Limits {
        header_list_size: 16 << 20,
        block_size: MAX_BLOCK_SIZE as _,
        continuations: u32::MAX,
        table_size: MAX_TABLE_SIZE as _,
        frame_size: (1 << 24) - 1,
        concurrent_streams: 1 << 16,
        unacked_settings: 1024,
        ..Limits::default()
    }
}
