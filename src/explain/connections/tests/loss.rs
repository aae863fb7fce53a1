//! No loss, cut, repeat or reordering of a clean capture yields a violation or a wrong field.

use std::collections::HashMap;

use fastrand::Rng;
use serde_json::Value;

use crate::capture::sample::{TlsSetup, Turns, converse};
use crate::capture::tests::{Dialogue, pcap_of_cut};
use crate::capture::{CaptureReader, KeyLog};
use crate::event::Side::{self, Client, Upstream};
use crate::event::{Detail, Format, PerSide, Redactor, Renderer};
use crate::explain::connections::{Selection, read_capture};
use crate::explain::{CUT_OFF, Item, ItemSink, Printer};
use crate::frame::{BlockHead, Frame, PREFACE, Setting, SettingId, StreamId};
use crate::hpack::{Encoder, Field};

type Fields = Vec<(&'static str, String)>;
/// Each with how many of its bytes were captured.
type Packets = Vec<(Vec<u8>, usize)>;

enum Step {
    Block(Side, Fields, bool),
    Data(Side, usize, bool),
}

/// A lawful connection that depends on its SETTINGS, its windows and both of its tables.
struct Conversation {
    turns: Turns,
    encoders: PerSide<Encoder>,
    /// The blocks of each stream, in hex, with their fields.
    blocks: HashMap<u64, Vec<(String, Fields)>>,
}

impl Conversation {
    fn new(rng: &mut Rng) -> Self {
        let encoders = PerSide::from_fn(|_| Encoder::new());
        let mut this =
            Self { turns: vec![(Client, PREFACE.into())], encoders, blocks: HashMap::new() };
        let table_size = [200, 4096, 8192][rng.usize(..3)];
        for side in Side::BOTH {
            let setting = Setting { id: SettingId::HEADER_TABLE_SIZE, value: table_size };
            Frame::write_settings([setting], this.output(side));
            this.encoders[side].set_table_size_limit(table_size as usize);
        }
        Side::BOTH.into_iter().for_each(|side| Frame::SettingsAck.write(this.output(side)));
        let (mut open, mut ids) = (Vec::new(), (1..).step_by(2).take(rng.usize(2..12)).peekable());
        while ids.peek().is_some() || !open.is_empty() {
            if let Some(id) = ids.next_if(|_| open.is_empty() || rng.u8(..4) == 0) {
                let mut steps = exchange(rng).into_iter();
                this.take(StreamId::new(id), steps.next().unwrap(), rng);
                open.push((StreamId::new(id), steps));
            }
            let chosen = rng.usize(..open.len());
            match open[chosen].1.next() {
                Some(step) => this.take(open[chosen].0, step, rng),
                None => drop(open.remove(chosen)),
            }
        }
        this
    }

    fn output(&mut self, side: Side) -> &mut Vec<u8> {
        if self.turns.last().is_none_or(|(last, _)| *last != side) {
            self.turns.push((side, Vec::new()));
        }
        &mut self.turns.last_mut().unwrap().1
    }

    fn take(&mut self, stream: StreamId, step: Step, rng: &mut Rng) {
        let padding = (rng.u8(..5) == 0).then(|| rng.u8(..20));
        match step {
            Step::Block(side, fields, end_stream) => {
                let mut block = Vec::new();
                let list = fields.iter().map(|(name, value)| Field::new(*name, value.as_str()));
                self.encoders[side].encode(list, &mut block);
                let head = BlockHead { padding, ..BlockHead::new(stream, end_stream) };
                head.write(&block, [40, 1 << 14][rng.usize(..2)], self.output(side));
                self.blocks
                    .entry(stream.get().into())
                    .or_default()
                    .push((hex::encode(block), fields));
            }
            Step::Data(side, len, end_stream) => {
                // Text, noise, and the small numbers that make binary bodies look like frames.
                let range = [32..=126, 0..=255, 0..=1, 0..=8][rng.usize(..4)].clone();
                let data: Vec<u8> = (0..len).map(|_| rng.u8(range.clone())).collect();
                Frame::Data { stream, data: &data, end_stream, padding }.write(self.output(side));
                let update = Frame::WindowUpdate {
                    stream: StreamId::CONNECTION,
                    increment: len as u32 + 32,
                };
                if len > 300 {
                    update.write(self.output(side.other()));
                }
            }
        }
    }
}

fn exchange(rng: &mut Rng) -> Vec<Step> {
    let method = ["GET", "HEAD", "POST"][rng.usize(..3)];
    let request = [(":method", method), (":scheme", "http"), (":authority", "h"), (":path", "/a")];
    let mut steps = message(Client, &request, method == "POST", rng);
    if rng.u8(..4) == 0 {
        steps.push(Step::Block(Upstream, vec![(":status", "103".into())], false));
    }
    let status = ["200", "201", "404"][rng.usize(..3)];
    steps.extend(message(Upstream, &[(":status", status)], method != "HEAD", rng));
    steps
}

fn message(
    side: Side,
    pseudo: &[(&'static str, &str)],
    has_body: bool,
    rng: &mut Rng,
) -> Vec<Step> {
    let field =
        |rng: &mut Rng| (["x-a", "x-b", "etag"][rng.usize(..3)], "v".repeat(rng.usize(1..5) * 9));
    let lens: Vec<_> =
        (0..rng.u8(1..4)).map(|_| [rng.usize(1..50), rng.usize(1..3000)][rng.usize(..2)]).collect();
    let mut fields: Fields = pseudo.iter().map(|&(name, value)| (name, value.into())).collect();
    fields.extend((0..rng.u8(..5)).map(|_| field(rng)));
    if has_body || side == Upstream {
        fields.push(("content-length", lens.iter().sum::<usize>().to_string()));
    }
    let mut steps = vec![Step::Block(side, fields, !has_body)];
    if has_body {
        let has_trailers = rng.bool();
        let is_last = |index| index + 1 == lens.len() && !has_trailers;
        steps.extend(lens.iter().enumerate().map(|(at, &len)| Step::Data(side, len, is_last(at))));
        steps.extend(has_trailers.then(|| Step::Block(side, vec![field(rng)], true)));
    }
    steps
}

/// The packets of a conversation, perhaps in a tunnel or in TLS, and its key log.
fn capture(conversation: &Conversation, rng: &mut Rng) -> (Packets, String) {
    let (mut turns, mut key_log) = (conversation.turns.clone(), String::new());
    if rng.u8(..4) == 0 {
        let mut sample = converse(rng.choice(TlsSetup::all()).unwrap(), &turns);
        (turns, key_log) = (sample.connections.pop().unwrap(), sample.key_log);
    }
    let mut dialogue = Dialogue::new("127.0.0.1");
    if rng.u8(..6) == 0 {
        dialogue
            .send(Client, b"CONNECT h:80 HTTP/1.1\r\n\r\n")
            .send(Upstream, b"HTTP/1.1 200 OK\r\n\r\n");
    }
    let longest = [60, 500, 1460, 9000][rng.usize(..4)];
    for (side, bytes) in &turns {
        let mut rest = &bytes[..];
        while let Some(segment) = rest.split_off(..rng.usize(1..longest).min(rest.len().max(1))) {
            dialogue.send(*side, segment);
        }
    }
    if rng.bool() {
        dialogue.close();
    }
    (dialogue.packets.into_iter().map(|packet| (packet, usize::MAX)).collect(), key_log)
}

fn damage(packets: &mut Packets, rng: &mut Rng) {
    let (at, other) = (rng.usize(..packets.len()), rng.usize(..packets.len()));
    match rng.u8(..10) {
        0..3 => drop(packets.remove(at)),
        3 => packets[at].1 = rng.usize(30..100),
        4 => {
            let snapshot_len = rng.usize(40..300);
            packets.iter_mut().for_each(|packet| packet.1 = snapshot_len);
        }
        5 => packets.insert(other, packets[at].clone()),
        6 => packets.swap(at, other),
        7 => drop(packets.drain(..at.min(other))),
        8 => packets.truncate(at.max(other)),
        // One direction, told by its port.
        _ => {
            let port = packets[at].0[21];
            packets.retain(|(packet, _)| packet[21] == port);
        }
    }
}

/// The events as JSON, and the warnings.
fn decode(packets: &Packets, key_log: &str) -> (Vec<Value>, Vec<String>) {
    let (format, detail, redactor) = (Format::Json, Detail::Hpack, Redactor::showing_all());
    let mut printer = Printer::new(Renderer { format, detail, colour: false, redactor });
    let (mut json, mut warnings, mut keys) = (Vec::new(), Vec::new(), KeyLog::default());
    let mut visit = |item: Item<'_>| match item {
        Item::Warning(warning) => {
            warnings.push(warning.to_owned());
            Ok(())
        }
        Item::Event(crate::event::Event::Frame(_), ..) => Ok(()),
        _ => printer.print(item, &mut json),
    };
    keys.add_text(key_log.as_bytes());
    let file = pcap_of_cut(101, packets.iter().cloned());
    let reader = CaptureReader::new(&file[..]).with_keys(keys);
    read_capture(reader, &["file".into()], Selection::default(), &mut ItemSink::new(&mut visit))
        .unwrap();
    let events = serde_json::Deserializer::from_slice(&json).into_iter();
    (events.map(Result::unwrap).collect(), warnings)
}

/// Whether an event's fields are the first of `sent`, as far as they are known.
fn agrees(event: &Value, sent: &Fields) -> bool {
    let shown = event["fields"].as_array().unwrap();
    shown.len() <= sent.len()
        && shown.iter().zip(sent).all(|(shown, (name, value))| {
            (shown["name_unknown"] == true || shown["name"] == *name)
                && (shown["value_unknown"] == true || shown["value"] == **value)
        })
}

/// Returns how many whole blocks there are.
fn check(conversation: &Conversation, events: &[Value], seed: u64) -> usize {
    let mut whole = 0;
    for event in events.iter().filter(|it| it["event"] == "headers" || it["event"] == "violation") {
        let (is_whole, wire) = (event["event"] == "headers", event["wire"].as_str());
        assert!(is_whole || event["code"] == CUT_OFF, "seed {seed}: {event}");
        let streams = conversation.blocks.iter();
        let streams = streams.filter(|(stream, _)| !is_whole || event["stream"] == **stream);
        let is_sent = streams.flat_map(|(_, blocks)| blocks).any(|(sent, fields)| {
            wire.is_none_or(|wire| if is_whole { sent == wire } else { sent.starts_with(wire) })
                && agrees(event, fields)
        });
        assert!(is_sent, "seed {seed}: {event}");
        whole += usize::from(is_whole);
    }
    whole
}

/// `H2TAP_TEST_SEEDS` asks for a longer run.
#[test]
fn what_the_capture_lacks_is_never_a_peer_s_fault() {
    let seeds = std::env::var("H2TAP_TEST_SEEDS").map_or(100, |seeds| seeds.parse().unwrap());
    let (mut sent, mut read) = (0, 0);
    for seed in 0..seeds {
        let mut rng = Rng::with_seed(seed);
        let conversation = Conversation::new(&mut rng);
        let blocks = conversation.blocks.values().map(Vec::len).sum();
        let (packets, key_log) = capture(&conversation, &mut rng);
        let (events, warnings) = decode(&packets, &key_log);
        assert_eq!(
            (check(&conversation, &events, seed), warnings),
            (blocks, vec![]),
            "seed {seed}"
        );
        for _ in 0..8 {
            let mut packets = packets.clone();
            for _ in 0..rng.u8(1..4) {
                if !packets.is_empty() {
                    damage(&mut packets, &mut rng);
                }
            }
            let (events, _) = decode(&packets, &key_log);
            (sent, read) = (sent + blocks, read + check(&conversation, &events, seed));
        }
    }
    assert!(read > sent / 2, "only {read} of {sent} blocks were read");
}
