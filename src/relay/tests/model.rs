//! Two simulated peers, steered by a string of bytes, that hold the relay to its invariants. The
//! property tests and the fuzzer both run it.
//!
//! Bytes wait in flight on all four paths, so the peers act on stale knowledge as real ones do.

use std::collections::{BTreeMap, VecDeque};
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use super::end::{Got, list};
use super::pair::Pair;
use crate::event::{Detail, Format, PerSide, Side};
use crate::frame::{
    BlockHead, DEFAULT_WINDOW, ErrorCode, Frame, FrameType, Head, PREFACE, SettingId, StreamId,
};
use crate::hpack::{Field, HeaderList};
use crate::policy::Policy;
use crate::relay::{Limits, Mode, Options, Outage, Relay};

const RULES: &str = r#"
[[rule]]
name = "no-admin"
on = "request"
when = { path.prefix = "/admin" }
deny = 403

[[rule]]
name = "no-teapot"
on = "response"
when = { status = 418 }
deny = 502

[[rule]]
name = "strip"
on = "request"
remove = ["x-internal-*"]
"#;

/// More for hostile peers: rules that keep a request's fields for its response, and a tight budget.
const HOLDING: &str = r#"
upstream_scheme = "http"
forwarded = true
when_upstream_down = "answer"

[[rule]]
on = "response"
set = { x-echo = "${request.header.x-a} ${request.header.x-b}" }
"#;
const BUDGET: usize = 12 << 10;

static BUDGETED: LazyLock<Options> = LazyLock::new(|| {
    let options = crate::config::from_toml(&[HOLDING, RULES].concat()).expect("valid rules").relay;
    Options { limits: Limits { connection_memory: BUDGET, ..options.limits }, ..options }
});

static POLICY: LazyLock<Arc<Policy>> =
    LazyLock::new(|| crate::config::from_toml(RULES).expect("valid rules").relay.policy);

/// Peers that keep the protocol's rules: nothing may be lost, changed or left behind.
pub(crate) fn valid_peers(script: &[u8]) {
    let mut world = World::new(script, Options { policy: POLICY.clone(), ..Options::default() });
    while !world.script.is_empty() {
        world.valid_step();
    }
    world.wind_down();
}

/// Peers that do anything at all: the relay may refuse them, but what it writes must stay valid,
/// and in passthrough must be what it was given.
pub(crate) fn hostile_peers(script: &[u8]) {
    let Some((&choice, script)) = script.split_first() else { return };
    let limits = Limits {
        header_list_size: 600,
        concurrent_streams: 6,
        reset_rate: 20,
        unacked_settings: 4,
        ..Limits::default()
    };
    let options = match choice % 4 {
        0 => Options { mode: Mode::Passthrough, ..Options::default() },
        1 => Options { policy: POLICY.clone(), limits, ..Options::default() },
        2 => BUDGETED.clone(),
        _ => Options { policy: POLICY.clone(), ..Options::default() },
    };
    let is_passthrough = options.mode == Mode::Passthrough;
    let budget = options.limits.connection_memory;
    let mut world = World::new(script, options);
    world.is_valid = false;
    world.pair.log.renderer.format = if choice & 0x80 == 0 { Format::Json } else { Format::Text };
    let mut is_intact = is_passthrough;
    while !world.script.is_empty() {
        match world.pick(8) {
            0 => is_intact &= world.hostile_step(),
            _ if is_passthrough => world.act(),
            _ => world.valid_step(),
        }
        if is_passthrough {
            world.check_passed_through(is_intact);
        }
        // The stream that passes the budget is the last to be admitted, and the map may double for it.
        assert!(world.pair.relay.streams.heap_size() < 2 * budget + (32 << 10));
    }
    world.pair.call(Relay::finish);
    assert_eq!(world.pair.relay.open_streams(), 0);
}

struct World<'a> {
    script: &'a [u8],
    pair: Pair,
    peers: PerSide<Peer>,
    next_stream: u32,
    is_valid: bool,
}

#[derive(Default)]
struct Peer {
    /// Written, and not yet at the relay.
    in_flight: Vec<u8>,
    window: i64,
    streams: BTreeMap<StreamId, Stream>,
    /// The lists that the other peer has yet to receive.
    sent: BTreeMap<StreamId, VecDeque<HeaderList>>,
    unacked_settings: usize,
}

impl Peer {
    fn note_end(&mut self, id: StreamId, sent: bool, heard: bool) {
        let Some(stream) = self.streams.get_mut(&id) else { return };
        stream.has_ended |= sent;
        stream.has_heard_end |= heard;
        if stream.has_ended && stream.has_heard_end {
            self.streams.remove(&id);
        }
    }
}

#[derive(Default)]
struct Stream {
    has_sent_headers: bool,
    has_ended: bool,
    has_heard_end: bool,
    body_len: usize,
}

impl<'a> World<'a> {
    fn new(script: &'a [u8], options: Options) -> Self {
        let mut pair = Pair::fresh(options);
        pair.log.renderer.detail = Detail::Hpack;
        let peers = PerSide::from_fn(|_| Peer { window: DEFAULT_WINDOW.into(), ..Peer::default() });
        let mut world = Self { script, pair, peers, next_stream: 1, is_valid: true };
        world.peers[Side::Client].in_flight.extend(PREFACE);
        Side::BOTH.into_iter().for_each(|side| world.settings(side, &[]));
        world
    }

    fn pick(&mut self, choices: usize) -> usize {
        self.script.split_off_first().map_or(0, |&byte| usize::from(byte) % choices)
    }

    fn side(&mut self) -> Side {
        Side::BOTH[self.pick(2)]
    }

    fn valid_step(&mut self) {
        let side = self.side();
        match self.pick(8) {
            0 => {
                let len = self.pick(256);
                self.deliver(side, len);
            }
            1 | 2 => self.deliver(side, usize::MAX),
            3 | 4 => self.read(side),
            _ => self.act(),
        }
    }

    /// Has a peer write something that the protocol allows.
    fn act(&mut self) {
        let side = self.side();
        match self.pick(10) {
            0..=2 => self.open(),
            3 if self.peers[side].unacked_settings < 8 => {
                let sizes = [0, 40, 200, 4096, 70_000];
                let settings = [self.pick(5), self.pick(5)]
                    .map(|size| (SettingId::HEADER_TABLE_SIZE, sizes[size]));
                let count = self.pick(3);
                self.settings(side, &settings[..count]);
            }
            action => {
                let choice = self.pick(256);
                let streams = &self.peers[side].streams;
                let Some(&id) = streams.keys().nth(choice % streams.len().max(1)) else { return };
                match action {
                    4 => self.reset(side, id),
                    _ => self.go_on(side, id),
                }
            }
        }
    }

    fn open(&mut self) {
        let id = StreamId::new(self.next_stream);
        self.next_stream += 2 + 2 * self.pick(2) as u32;
        let path = ["/", "/a", "/admin", "/b?token=secret"][self.pick(4)];
        self.peers[Side::Client].streams.insert(id, Stream::default());
        let end_stream = self.pick(2) == 0;
        self.headers(
            Side::Client,
            id,
            &[(":method", "POST"), (":scheme", "https"), (":path", path)],
            end_stream,
        );
    }

    fn go_on(&mut self, side: Side, id: StreamId) {
        let (choice, end_stream, len) = (self.pick(6), self.pick(3) == 0, self.pick(256) * 40);
        let peer = &mut self.peers[side];
        let Some(stream) = peer.streams.get_mut(&id).filter(|stream| !stream.has_ended) else {
            return;
        };
        let padding = (choice == 1).then_some(7);
        let cost = len + padding.map_or(0, |padding| 1 + usize::from(padding));
        match (stream.has_sent_headers, choice) {
            (false, 0) => self.headers(side, id, &[(":status", "103")], false),
            (false, 1) => self.headers(side, id, &[(":status", "418")], end_stream),
            (false, _) => self.headers(side, id, &[(":status", "200")], end_stream),
            (true, 0) => self.headers(side, id, &[], true),
            _ if cost as i64 <= peer.window
                && stream.body_len + cost <= DEFAULT_WINDOW as usize =>
            {
                peer.window -= cost as i64;
                stream.body_len += cost;
                Frame::Data { stream: id, data: &vec![b'x'; len], end_stream, padding }
                    .write(&mut peer.in_flight);
                peer.note_end(id, end_stream, false);
            }
            _ => {}
        }
    }

    fn headers(&mut self, side: Side, id: StreamId, pseudo: &[(&str, &str)], end_stream: bool) {
        let mut fields = list(pseudo);
        for _ in 0..self.pick(5) {
            let name = ["accept", "x-a", "x-b", "set-cookie", "x-internal-id"]
                [self.pick(if pseudo.len() == 3 { 5 } else { 4 })];
            let value = ["", "1", "text/html", "\u{e9}\u{1}"][self.pick(4)]
                .repeat([1, 1, 9, 300][self.pick(4)]);
            let field = Field::new(name, &value);
            fields.push(if self.pick(4) == 0 { field.never_indexed() } else { field });
        }
        let max_frame_size = [16384, 16384, 700, 3][self.pick(4)];
        let peer = &mut self.peers[side];
        self.pair.ends[side].write_block(
            BlockHead::new(id, end_stream),
            &fields,
            max_frame_size,
            &mut peer.in_flight,
        );
        fields.retain(0, |field| !field.name().starts_with(b"x-internal-"));
        peer.sent.entry(id).or_default().push_back(fields);
        peer.streams.entry(id).or_default().has_sent_headers |= pseudo != [(":status", "103")];
        peer.note_end(id, end_stream, false);
    }

    fn settings(&mut self, side: Side, settings: &[(SettingId, u32)]) {
        self.peers[side].unacked_settings += 1;
        self.pair.ends[side].write_settings(settings, &mut self.peers[side].in_flight);
    }

    fn reset(&mut self, side: Side, id: StreamId) {
        self.peers[side].streams.remove(&id);
        Frame::Reset { stream: id, code: ErrorCode::CANCEL }.write(&mut self.peers[side].in_flight);
    }

    fn deliver(&mut self, side: Side, most: usize) {
        let in_flight = &mut self.peers[side].in_flight;
        let bytes: Vec<u8> = in_flight.drain(..most.min(in_flight.len())).collect();
        // Virtual time moves, so that a long script is no flood.
        self.pair.now += Duration::from_millis(if self.is_valid { 50 } else { 1 });
        self.pair.bytes(side, &bytes);
    }

    fn read(&mut self, side: Side) {
        for got in self.pair.take(side) {
            let peer = &mut self.peers[side];
            match got {
                Got::Block { head, list, .. } => {
                    if side == Side::Upstream && list.value(":method").is_some() {
                        peer.streams.insert(head.stream, Stream::default());
                    }
                    peer.note_end(head.stream, false, head.end_stream);
                    self.check_block(side, head.stream, &list);
                }
                Got::Data { stream, end_stream, len, .. } => {
                    peer.note_end(stream, false, end_stream);
                    if len > 0 {
                        Frame::WindowUpdate { stream: StreamId::CONNECTION, increment: len as u32 }
                            .write(&mut peer.in_flight);
                    }
                }
                Got::Reset(stream, _) => drop(peer.streams.remove(&stream)),
                Got::Settings(_) => self.pair.ends[side].write_ack(&mut peer.in_flight),
                Got::Ack => peer.unacked_settings -= 1,
                Got::WindowUpdate(StreamId::CONNECTION, increment) => {
                    peer.window += i64::from(increment)
                }
                Got::GoAway(..) => assert!(!self.is_valid, "{got:?}"),
                _ => {}
            }
        }
    }

    fn check_block(&mut self, receiver: Side, id: StreamId, list: &HeaderList) {
        if receiver == Side::Upstream {
            assert_ne!(list.value(":path"), Some(&b"/admin"[..]), "a denied request went upstream");
            assert_eq!(list.value("x-internal-id"), None, "a removed field went upstream");
        }
        if self.is_valid && list.value("proxy-status").is_none() {
            // Equality includes the never-indexed marks.
            let sent = self.peers[receiver.other()].sent.get_mut(&id).and_then(VecDeque::pop_front);
            assert_eq!(Some(list), sent.as_ref());
        }
    }

    fn settle(&mut self) {
        while Side::BOTH.iter().any(|&side| {
            !self.peers[side].in_flight.is_empty() || !self.pair.space.out[side].is_empty()
        }) {
            for side in Side::BOTH {
                self.deliver(side, usize::MAX);
                self.read(side);
            }
        }
    }

    fn wind_down(&mut self) {
        self.settle();
        let open =
            PerSide::from_fn(|side| self.peers[side].streams.keys().copied().collect::<Vec<_>>());
        assert_eq!(open[Side::Client], open[Side::Upstream], "the peers disagree on what is open");
        assert_eq!(self.pair.relay.open_streams(), open[Side::Client].len() as u64);
        for &id in &open[Side::Client] {
            let all_came =
                |side: Side| self.peers[side].sent.get(&id).is_none_or(VecDeque::is_empty);
            assert!(Side::BOTH.into_iter().all(all_came), "a block of stream {id} was lost");
            self.reset(Side::Client, id);
        }
        self.settle();

        assert_eq!(self.pair.violations(), [""; 0]);
        assert_eq!(self.pair.relay.open_streams(), 0);
        assert_eq!(self.pair.events("exchange").len(), self.peers[Side::Client].sent.len());
        for side in Side::BOTH {
            assert_eq!(
                self.peers[side].window,
                i64::from(DEFAULT_WINDOW),
                "credit was lost or made up"
            );
            assert!(self.pair.relay.outbound[side].held.is_empty());
        }
    }

    /// Returns whether a passthrough relay still has no reason to write anything of its own.
    fn hostile_step(&mut self) -> bool {
        let side = self.side();
        match self.pick(32) {
            0 => self.pair.call(|relay, cx| relay.handle_eof(side, cx)),
            1 => self.pair.call(|relay, cx| relay.handle_broken(side, "reset", cx)),
            2 => self.pair.call(|relay, cx| relay.handle_outage(Outage::Refused, "refused", cx)),
            3 => self.pair.call(Relay::handle_shutdown),
            4 => {
                let seconds = self.pick(256) as u64;
                self.pair.wait(Duration::from_secs(seconds));
            }
            _ => {
                let (kind, flags, stream, len) =
                    (self.pick(18) as u8, self.pick(64) as u8, self.pick(12) as u32, self.pick(24));
                // The ends' strict decoders would have to be told of SETTINGS made up here.
                let is_settings = kind == FrameType::SETTINGS.0 && flags % 2 == 0 && len % 6 == 0;
                let payload =
                    self.script.split_off(..len.min(self.script.len())).unwrap_or_default();
                if !is_settings && payload.len() == len {
                    let head =
                        Head { len, kind: FrameType(kind), flags, stream: StreamId::new(stream) };
                    Frame::Extension { head, payload }.write(&mut self.peers[side].in_flight);
                }
                return true;
            }
        }
        false
    }

    fn check_passed_through(&mut self, is_intact: bool) {
        for side in Side::BOTH {
            let bytes = self.peers[side].in_flight.clone();
            self.deliver(side, usize::MAX);
            let out = std::mem::take(&mut self.pair.space.out[side.other()]);
            assert!(
                !is_intact || self.pair.relay.cause.is_some() || out == bytes,
                "passthrough changed bytes"
            );
        }
    }
}

#[cfg(test)]
proptest::proptest! {
    #![proptest_config(crate::testing::seeded(200))]

    #[test]
    fn valid_peers_lose_nothing(script in proptest::collection::vec(proptest::num::u8::ANY, 0..1500)) {
        valid_peers(&script);
    }

    #[test]
    fn hostile_peers_get_only_valid_frames(script in proptest::collection::vec(proptest::num::u8::ANY, 0..600)) {
        hostile_peers(&script);
    }
}
