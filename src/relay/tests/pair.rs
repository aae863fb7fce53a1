//! A relay with an end on each side, driven one frame at a time.
#![cfg_attr(fuzzing, allow(dead_code))]

use std::rc::Rc;
use std::time::{Duration, Instant};

use serde_json::Value;

use super::end::{End, Got, list};
use crate::event::{Detail, Event, Format, PerSide, Redactor, Renderer, Side, Sink, Stamp};
use crate::frame::{
    BlockHead, DEFAULT_MAX_FRAME_SIZE, ErrorCode, Frame, FrameType, Head, PREFACE, SettingId,
    StreamId,
};
use crate::hpack::HeaderList;
use crate::message::Secrets;
use crate::policy::Client;
use crate::relay::{Context, Options, Relay, Workspace};

pub(crate) const END: bool = true;
pub(crate) const MORE: bool = false;
pub(crate) const NOTHING: [&str; 0] = [];
pub(crate) const GET: [(&str, &str); 4] =
    [(":method", "GET"), (":scheme", "https"), (":authority", "example.com"), (":path", "/")];

pub(crate) struct Pair {
    pub(crate) relay: Relay,
    pub(crate) now: Instant,
    pub(crate) ends: PerSide<End>,
    /// What the relay has written is in `space.out` until a test takes it.
    pub(crate) space: Workspace,
    pub(crate) log: Log,
}

/// Events as the proxy logs them.
pub(crate) struct Log {
    pub(crate) renderer: Renderer,
    pub(crate) bytes: Vec<u8>,
}

impl Sink for Log {
    fn detail(&self) -> Detail {
        self.renderer.detail
    }

    fn emit(&mut self, event: &Event<'_>) {
        self.renderer.render(event, &Stamp::default(), &mut self.bytes);
    }
}

impl Pair {
    /// Before the first byte.
    pub(crate) fn fresh(options: Options) -> Self {
        thread_local!(static SECRETS: Secrets = Secrets::default());
        let now = Instant::now();
        let client = Client { ip: Some([192, 0, 2, 7].into()), port: 50000, ..Client::default() };
        let redactor = Redactor::hiding(SECRETS.with(Secrets::clone));
        let renderer =
            Renderer { format: Format::Json, detail: Detail::Headers, colour: false, redactor };
        Self {
            relay: Relay::new(Rc::new(options), client, now),
            now,
            ends: PerSide::from_fn(End::new),
            space: Workspace::default(),
            log: Log { renderer, bytes: Vec::new() },
        }
    }

    /// With default options, and SETTINGS exchanged.
    pub(crate) fn new() -> Self {
        Self::with(Options::default())
    }

    pub(crate) fn with(options: Options) -> Self {
        let mut pair = Self::fresh(options);
        pair.greet();
        pair.settings(Side::Upstream, &[]);
        Side::BOTH.into_iter().for_each(|side| pair.take_and_ack(side));
        Side::BOTH.into_iter().for_each(|side| drop(pair.take(side)));
        pair
    }

    pub(crate) fn greet(&mut self) {
        self.bytes(Side::Client, PREFACE);
        self.settings(Side::Client, &[]);
    }

    pub(crate) fn call<T>(&mut self, handle: impl FnOnce(&mut Relay, &mut Context<'_>) -> T) -> T {
        handle(
            &mut self.relay,
            &mut Context { now: self.now, space: &mut self.space, sink: &mut self.log },
        )
    }

    /// Lets time pass, stopping at each of the relay's deadlines.
    pub(crate) fn wait(&mut self, duration: Duration) {
        let end = self.now + duration;
        while let Some(deadline) = self.relay.deadline().filter(|&deadline| deadline <= end) {
            self.now = self.now.max(deadline);
            self.call(Relay::handle_timeout);
        }
        self.now = end;
    }

    pub(crate) fn bytes(&mut self, from: Side, mut bytes: &[u8]) {
        while !bytes.is_empty() {
            bytes = &bytes[self.call(|relay, cx| relay.handle_bytes(from, bytes, cx))..];
        }
    }

    /// Sends what an end writes.
    pub(crate) fn write(&mut self, from: Side, write: impl FnOnce(&mut End, &mut Vec<u8>)) {
        let mut bytes = Vec::new();
        write(&mut self.ends[from], &mut bytes);
        self.bytes(from, &bytes);
    }

    pub(crate) fn send(&mut self, from: Side, frame: Frame<'_>) {
        self.write(from, |_, out| frame.write(out));
    }

    /// A frame that need not be valid.
    pub(crate) fn raw(&mut self, from: Side, kind: u8, flags: u8, stream: u32, payload: &[u8]) {
        let head = Head {
            len: payload.len(),
            kind: FrameType(kind),
            flags,
            stream: StreamId::new(stream),
        };
        self.send(from, Frame::Extension { head, payload });
    }

    pub(crate) fn headers(
        &mut self,
        from: Side,
        stream: u32,
        fields: &[(&str, &str)],
        end_stream: bool,
    ) {
        self.list(from, BlockHead::new(StreamId::new(stream), end_stream), &list(fields));
    }

    pub(crate) fn list(&mut self, from: Side, head: BlockHead, list: &HeaderList) {
        self.write(from, |end, out| end.write_block(head, list, DEFAULT_MAX_FRAME_SIZE, out));
    }

    /// A block as hex, which the end's own encoder knows nothing of.
    pub(crate) fn block(&mut self, from: Side, stream: u32, hex: &str, end_stream: bool) {
        let block = hex::decode(hex.replace(' ', "")).expect("hex");
        self.write(from, |_, out| {
            BlockHead::new(StreamId::new(stream), end_stream).write(
                &block,
                DEFAULT_MAX_FRAME_SIZE,
                out,
            )
        });
    }

    /// A GET for `/` with more fields.
    pub(crate) fn request(&mut self, stream: u32, fields: &[(&str, &str)], end_stream: bool) {
        self.headers(Side::Client, stream, &[&GET, fields].concat(), end_stream);
    }

    pub(crate) fn respond(
        &mut self,
        stream: u32,
        status: &str,
        fields: &[(&str, &str)],
        end_stream: bool,
    ) {
        self.headers(
            Side::Upstream,
            stream,
            &[&[(":status", status)], fields].concat(),
            end_stream,
        );
    }

    pub(crate) fn promise(&mut self, stream: u32, promised: u32, fields: &[(&str, &str)]) {
        let head = BlockHead {
            promised: Some(StreamId::new(promised)),
            ..BlockHead::new(StreamId::new(stream), false)
        };
        self.list(Side::Upstream, head, &list(fields));
    }

    pub(crate) fn data(&mut self, from: Side, stream: u32, len: usize, end_stream: bool) {
        self.send(from, Frame::data(StreamId::new(stream), &vec![b'x'; len], end_stream));
    }

    pub(crate) fn reset(&mut self, from: Side, stream: u32, code: ErrorCode) {
        self.send(from, Frame::Reset { stream: StreamId::new(stream), code });
    }

    pub(crate) fn window_update(&mut self, from: Side, stream: u32, increment: u32) {
        self.send(from, Frame::WindowUpdate { stream: StreamId::new(stream), increment });
    }

    pub(crate) fn goaway(&mut self, from: Side, last_stream: u32, code: ErrorCode) {
        self.send(
            from,
            Frame::GoAway { last_stream: StreamId::new(last_stream), code, debug: b"" },
        );
    }

    pub(crate) fn ping(&mut self, from: Side) {
        self.send(from, Frame::Ping { payload: *b"12345678", ack: false });
    }

    pub(crate) fn settings(&mut self, from: Side, settings: &[(SettingId, u32)]) {
        self.write(from, |end, out| end.write_settings(settings, out));
    }

    pub(crate) fn ack(&mut self, from: Side) {
        self.write(from, End::write_ack);
    }

    /// Sends settings, has them acknowledged, and clears both traces.
    pub(crate) fn agree(&mut self, from: Side, settings: &[(SettingId, u32)]) {
        self.settings(from, settings);
        self.take_and_ack(from.other());
        self.take(from);
    }

    fn take_and_ack(&mut self, side: Side) {
        self.take(side);
        self.ack(side);
    }

    /// What a side has received since it was last asked.
    pub(crate) fn take(&mut self, side: Side) -> Vec<Got> {
        self.ends[side].read(&std::mem::take(&mut self.space.out[side]))
    }

    /// The same, as lines such as `HEADERS 1 200 END` and `RST_STREAM 3 CANCEL`.
    pub(crate) fn trace(&mut self, side: Side) -> Vec<String> {
        self.take(side).iter().map(Got::to_string).collect()
    }

    /// The last block that a side has received, as its list and its bytes.
    #[track_caller]
    pub(crate) fn last_block(&mut self, side: Side) -> (HeaderList, Vec<u8>) {
        let block = self.take(side).into_iter().rev().find_map(|got| match got {
            Got::Block { list, wire, .. } => Some((list, wire)),
            _ => None,
        });
        block.expect("a block")
    }

    /// Every event of one kind so far.
    pub(crate) fn events(&self, kind: &str) -> Vec<Value> {
        let events = serde_json::Deserializer::from_slice(&self.log.bytes).into_iter::<Value>();
        events.map(|event| event.expect("JSON")).filter(|event| event["event"] == kind).collect()
    }

    /// The codes of the violations so far.
    pub(crate) fn violations(&self) -> Vec<String> {
        self.events("violation")
            .iter()
            .filter_map(|event| event["code"].as_str().map(String::from))
            .collect()
    }
}
