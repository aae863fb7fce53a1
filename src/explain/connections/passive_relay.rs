//! The frames of a captured connection or a raw stream, through a relay that only reports.

use std::collections::HashMap;
use std::rc::Rc;
use std::time::{Instant, SystemTime};

use super::partial_block;
use super::skipped::Skipped;
use crate::capture::{
    CapturedConnection, Chunk, Loss, MAX_BLOCK_SIZE, PartialBlock, Start, TlsInfo, UnreadReason,
    Update,
};
use crate::event::text::count;
use crate::event::{Detail, Event, Open, Party, PerSide, Side, Sink, Stamp};
use crate::explain::{EventSource, Item};
use crate::message::{Flaw, Name};
use crate::policy::Client;
use crate::relay::{Context, Coverage, Limits, Relay, Workspace};

const MAX_TABLE_SIZE: u32 = 1 << 20;
/// How many gaps of one direction get a warning each. The rest are summed up at its end.
const MAX_GAP_WARNINGS: u64 = 10;

pub(super) type Visit<'a> = &'a mut dyn FnMut(Item<'_>);

/// One for each open connection of a capture.
#[derive(Default)]
pub(super) struct PassiveRelays {
    open: HashMap<u64, PassiveRelay>,
    space: Workspace,
    /// How many connections had HTTP/2.
    pub(super) http2: u64,
    pub(super) skipped: Skipped,
}

pub(super) struct PassiveRelay {
    subject: ConnectionSource,
    /// Present once HTTP/2 has been seen.
    relay: Option<Box<Relay>>,
    directions: PerSide<DirectionState>,
    /// Frames may have passed that the input lacks.
    is_incomplete: bool,
    tls: Option<TlsInfo>,
    stamp: Stamp,
    /// The first time in the capture, and the instant that stands for it.
    epoch: Option<(SystemTime, Instant)>,
    now: Instant,
}

enum ConnectionSource {
    Captured(Rc<CapturedConnection>),
    /// All that one side sent, in a file of its own.
    Raw(Side),
}

#[derive(Default)]
struct DirectionState {
    /// How its frames first started.
    start: Option<Start>,
    /// Its table has entries from blocks that are not in the input.
    is_partial: bool,
    has_lost_body: bool,
    gap_warnings: u64,
    /// The gaps that have had no warning, and their bytes.
    unreported: (u64, u64),
    skipped: Option<UnreadReason>,
}

impl PassiveRelays {
    pub(super) fn handle(&mut self, chunk: &Chunk<Update>, visit: Visit<'_>) {
        let Chunk { connection, time, content } = chunk;
        let relay = self.open.entry(connection.id).or_insert_with(|| {
            let mut relay = PassiveRelay::new(ConnectionSource::Captured(connection.clone()));
            relay.stamp.conn = Some(connection.number());
            relay
        });
        relay.set_time(*time);
        relay.handle(content, &mut self.space, visit);
        if *content == Update::Closed {
            match relay.skip_reason() {
                Some(reason) => self.skipped.add(connection, reason),
                None => self.http2 += 1,
            }
            self.open.remove(&connection.id);
        }
    }
}

impl PassiveRelay {
    pub(super) fn of_stream(sender: Side) -> Self {
        Self::new(ConnectionSource::Raw(sender))
    }

    fn new(subject: ConnectionSource) -> Self {
        Self {
            subject,
            relay: None,
            directions: PerSide::default(),
            is_incomplete: false,
            tls: None,
            stamp: Stamp::default(),
            epoch: None,
            now: Instant::now(),
        }
    }

    /// Why no HTTP/2 was read. Of the reasons of the two directions, it is the more specific.
    pub(super) fn skip_reason(&self) -> Option<UnreadReason> {
        let reasons = Side::BOTH.into_iter().filter_map(|side| self.directions[side].skipped);
        self.relay.is_none().then(|| reasons.min().unwrap_or(UnreadReason::NoFrames))
    }

    pub(super) fn start_of(&self, side: Side) -> Option<Start> {
        self.directions[side].start
    }

    pub(super) fn handle(&mut self, update: &Update, space: &mut Workspace, visit: Visit<'_>) {
        match *update {
            Update::Decrypted(ref tls) => self.tls = Some(tls.clone()),
            Update::Start(side, start) => self.start(side, start, visit),
            Update::Frames(side, ref bytes) => self.call(side, space, visit, |relay, cx| {
                let mut bytes = &bytes[..];
                while !bytes.is_empty() {
                    bytes = &bytes[relay.handle_bytes(side, bytes, cx)..];
                    Side::BOTH.into_iter().for_each(|side| cx.space.out[side].clear());
                }
            }),
            Update::Gap(side, len, ref loss) => self.gap(side, len, loss, visit),
            Update::CutOff(side, ref block) => {
                let inside = if block.is_some() { "a header block" } else { "a frame" };
                self.warn(side, &format!("is cut off inside {inside}"), visit);
                self.report_block(side, block.as_ref(), visit);
            }
            Update::Skipped(side, reason) => {
                self.directions[side].skipped = Some(reason);
                self.excuse_unseen();
                let part = match self.directions[side].start {
                    _ if reason == UnreadReason::Absent => "is not in the capture".into(),
                    Some(_) => format!("is read only in part: {reason}"),
                    None => format!("is skipped: {reason}"),
                };
                if self.relay.is_some() {
                    self.warn(side, &part, visit);
                }
            }
            Update::End(side) => {
                self.call(side, space, visit, |relay, cx| relay.handle_eof(side, cx));
            }
            Update::Closed if self.relay.is_some() => {
                Side::BOTH.into_iter().for_each(|side| self.report_gaps(side, visit));
                self.call(Side::Client, space, visit, Relay::finish);
            }
            Update::Closed => {}
        }
    }

    fn set_time(&mut self, time: SystemTime) {
        self.stamp.set_time(time);
        let (first, start) = *self.epoch.get_or_insert((time, self.now));
        let now = time.duration_since(first).ok().and_then(|since| start.checked_add(since));
        self.now = self.now.max(now.unwrap_or(start));
    }

    fn start(&mut self, side: Side, start: Start, visit: Visit<'_>) {
        let (has_start, missing) = match &self.subject {
            ConnectionSource::Captured(connection) => (connection.has_start, None),
            ConnectionSource::Raw(sender) => (PerSide::new(true, true), Some(sender.other())),
        };
        if self.relay.is_none() {
            self.announce(visit);
            let coverage = Coverage { joined_late: false, missing };
            let limits = limits(self.is_incomplete);
            self.relay = Some(Box::new(Relay::watching(limits, coverage, self.now)));
            Side::BOTH.into_iter().for_each(|side| self.report_gaps(side, visit));
        }
        if self.is_incomplete || start != Start::Whole || has_start[side] != has_start[side.other()]
        {
            self.excuse_unseen();
        }
        self.directions[side].start.get_or_insert(start);
        match start {
            Start::Upgraded if side == Side::Client => visit(Item::Note(&format!(
                "{} before its preface, such as an HTTP/1.1 upgrade, is not shown",
                self.name(side)
            ))),
            Start::Whole | Start::Upgraded => {}
            Start::Late => self.join_late(side, visit),
        }
    }

    fn join_late(&mut self, side: Side, visit: Visit<'_>) {
        self.relay.iter_mut().for_each(|relay| relay.handle_gap(side));
        if !std::mem::replace(&mut self.directions[side].is_partial, true) {
            let advice = match self.is_recorded() {
                true => "; if the recording has earlier files, give them too",
                false => "",
            };
            let what = "starts mid-connection: table entries from before are shown as unknown";
            self.warn(side, &format!("{what}{advice}"), visit);
        }
    }

    fn gap(&mut self, side: Side, len: u64, loss: &Loss, visit: Visit<'_>) {
        if *loss != Loss::Body {
            self.excuse_unseen();
        }
        let direction = &mut self.directions[side];
        let consequence = match loss {
            Loss::Unknown => return,
            Loss::Body if !std::mem::replace(&mut direction.has_lost_body, true) => {
                Some("inside a body, so no field is lost")
            }
            Loss::Frames(_)
                if self.relay.is_some() && direction.gap_warnings < MAX_GAP_WARNINGS =>
            {
                direction.gap_warnings += 1;
                Some("so blocks may be missing, and its earlier table entries are unknown")
            }
            Loss::Body | Loss::Frames(_) => None,
        };
        match consequence {
            Some(consequence) if len == 0 => {
                self.warn(side, &format!("has bytes that are not frames, {consequence}"), visit);
            }
            Some(consequence) => {
                let bytes = count(len, "byte");
                self.warn(side, &format!("has a gap of {bytes}, {consequence}"), visit);
            }
            None => {
                direction.unreported = (direction.unreported.0 + 1, direction.unreported.1 + len)
            }
        }
        if let Loss::Frames(block) = loss {
            self.report_block(side, block.as_ref(), visit);
        }
    }

    /// Sums up the gaps that came before any HTTP/2, or after too many others.
    fn report_gaps(&mut self, side: Side, visit: Visit<'_>) {
        let direction = &mut self.directions[side];
        let is_first = direction.gap_warnings == 0 && !direction.has_lost_body;
        let (gaps, len) = std::mem::take(&mut direction.unreported);
        let noun = if is_first { count(gaps, "gap") } else { count(gaps, "more gap") };
        if gaps > 0 {
            self.warn(side, &format!("has {noun} of {} in all", count(len, "byte")), visit);
        }
    }

    fn report_block(&mut self, side: Side, block: Option<&PartialBlock>, visit: Visit<'_>) {
        if let Some(block) = block.filter(|block| !block.bytes.is_empty())
            && let Some(decoder) = self.relay.as_mut().and_then(|relay| relay.take_decoder(side))
        {
            let is_partial = self.directions[side].is_partial;
            partial_block::report(block, decoder, side, &self.name(side), is_partial, visit);
        }
    }

    fn excuse_unseen(&mut self) {
        self.is_incomplete = true;
        self.relay.iter_mut().for_each(|relay| relay.excuse_unseen());
    }

    fn announce(&self, visit: Visit<'_>) {
        let ConnectionSource::Captured(connection) = &self.subject else { return };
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
            sni: self.tls.as_ref().and_then(|tls| tls.server_name.clone()),
            ..Client::default()
        };
        let tls = self.tls.as_ref().map(|tls| tls.version);
        let open = Open {
            client: &client,
            tls,
            upstream: &upstream,
            listener: None,
            route: None,
            unread: None,
            client_protocol: None,
            upstream_protocol: None,
        };
        visit(Item::Event(
            &Event::Open(&open),
            &self.stamp,
            EventSource::Connection { is_partial: false },
        ));
        if connection.is_client_guessed {
            let number = connection.number();
            visit(Item::Warning(&format!(
                "connection {number}: {address} is taken for the client because of its port alone"
            )));
        }
    }

    fn call(
        &mut self,
        side: Side,
        space: &mut Workspace,
        visit: Visit<'_>,
        handle: impl FnOnce(&mut Relay, &mut Context<'_>),
    ) {
        let (is_recorded, is_client_guessed) = (self.is_recorded(), self.is_client_guessed());
        let Some(relay) = &mut self.relay else { return };
        let origin = EventSource::Connection { is_partial: self.directions[side].is_partial };
        let mut sink = VisitorSink {
            visit,
            stamp: &self.stamp,
            origin,
            is_recorded,
            is_incomplete: self.is_incomplete,
            is_client_guessed,
        };
        handle(relay, &mut Context { now: self.now, space, sink: &mut sink });
    }

    fn is_client_guessed(&self) -> bool {
        matches!(&self.subject, ConnectionSource::Captured(connection) if connection.is_client_guessed)
    }

    fn is_recorded(&self) -> bool {
        matches!(&self.subject, ConnectionSource::Captured(connection) if connection.label.is_some())
    }

    fn warn(&self, side: Side, predicate: &str, visit: Visit<'_>) {
        visit(Item::Warning(&format!("{} {predicate}", self.name(side))));
    }

    /// The bytes of one side, for a message.
    fn name(&self, side: Side) -> String {
        let ConnectionSource::Captured(connection) = &self.subject else {
            return "the stream".into();
        };
        let number = connection.number();
        match connection.label.as_ref().map(|label| label.leg) {
            Some(leg) if leg != side => {
                format!("connection {number}: what the proxy sent to the {}", leg.as_str())
            }
            _ => format!("connection {number}: what the {} sent", side.as_str()),
        }
    }
}

struct VisitorSink<'a> {
    visit: Visit<'a>,
    stamp: &'a Stamp,
    origin: EventSource<'a>,
    is_recorded: bool,
    is_incomplete: bool,
    is_client_guessed: bool,
}

impl Sink for VisitorSink<'_> {
    fn detail(&self) -> Detail {
        Detail::Hpack
    }

    fn emit(&mut self, event: &Event<'_>) {
        match event {
            // These are what a proxy would have done. They did not happen on this connection.
            Event::Frame(frame) if frame.from == Party::Proxy => {}
            Event::Close(close) if close.by == Party::Proxy && !self.is_recorded => {}
            Event::Violation(it) if self.is_incomplete && needs_whole_message(it.code) => {}
            Event::Violation(it) if self.is_client_guessed && needs_right_sides(it.code) => {}
            _ => (self.visit)(Item::Event(event, self.stamp, self.origin)),
        }
    }
}

/// Whether a violation could be due to a frame that the capture lacks.
fn needs_whole_message(code: &str) -> bool {
    let flaws = [Flaw::WrongBodyLength, Flaw::DataBeforeHeaders, Flaw::TrailersWithoutEnd];
    flaws.iter().any(|flaw| flaw.rule().0 == code)
}

/// Whether a violation could be due to taking the client for the server.
fn needs_right_sides(code: &str) -> bool {
    let flaws = [Flaw::MisplacedPseudo, Flaw::MissingPseudo(Name::Status)];
    flaws.iter().any(|flaw| flaw.rule().0 == code)
}

/// They bound memory, and are far above what real peers use.
fn limits(is_incomplete: bool) -> Limits {
    Limits {
        header_list_size: 16 << 20,
        block_size: MAX_BLOCK_SIZE as _,
        continuations: u32::MAX,
        table_size: MAX_TABLE_SIZE,
        frame_size: (1 << 24) - 1,
        // If the capture lacks one direction, no stream ever ends.
        concurrent_streams: if is_incomplete { 1 << 12 } else { 1 << 16 },
        unacked_settings: 1024,
        ..Limits::default()
    }
}
