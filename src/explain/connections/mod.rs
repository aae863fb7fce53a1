//! Captures and raw streams, as events.

mod partial_block;
mod passive_relay;
mod recording;
mod skipped;
#[cfg(test)]
mod tests;

use std::io::{self, Read};

use self::passive_relay::{PassiveRelay, PassiveRelays};
use self::recording::Merger;
use super::error::{InputError, TLS_ADVICE};
use super::{Item, ItemSink};
use crate::capture::{
    CaptureReader, Chunk, Content, KeyLog, Stack, Start, UnreadReason, Update, guess_sender,
};
use crate::event::{PerSide, Side};
use crate::relay::Workspace;

/// How much of a raw stream is read at a time.
const PIECE: u64 = 64 << 10;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
pub(super) enum Leg {
    /// Each block once, as the proxy received it, and the proxy's own answers
    #[default]
    Both,
    /// Between the client and the proxy
    Client,
    /// Between the proxy and the upstream
    Upstream,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Selection<'a> {
    pub(super) leg: Leg,
    /// Empty for all.
    pub(super) connections: &'a [u64],
}

/// `names` are those of the reader's files.
pub(super) fn read_capture(
    mut reader: CaptureReader<'_>,
    names: &[String],
    selection: Selection<'_>,
    out: &mut ItemSink<'_>,
) -> Result<(), InputError> {
    let (mut relays, mut merger) = (PassiveRelays::default(), Merger::default());
    let (mut is_recording, mut has_http1) = (false, PerSide::<bool>::default());
    for chunk in &mut reader {
        let chunk = chunk.map_err(|error| InputError::Io(names.join(", "), error))?;
        if !selection.includes(&chunk) {
            continue;
        }
        let is_recorded = chunk.connection.label.is_some();
        if is_recorded && !std::mem::replace(&mut is_recording, true) {
            out.put(Item::Note(selection.leg.caption()));
        }
        let label = chunk.connection.label.as_ref();
        let is_http1 = |side| label.is_some_and(|label| label.route.is_http1(side));
        Side::BOTH.into_iter().for_each(|side| has_http1[side] |= is_http1(side));
        if label.is_some_and(|label| is_http1(label.leg)) {
            continue;
        }
        match is_recorded && selection.leg == Leg::Both && !Side::BOTH.into_iter().any(is_http1) {
            true => merger.push(chunk, &mut relays, out),
            false => relays.handle(&chunk, &mut |item| out.put(item)),
        }
        out.check().map_err(InputError::Output)?;
    }
    merger.flush(&mut relays, out);
    for side in Side::BOTH.into_iter().filter(|&side| has_http1[side]) {
        let (side, other) = (side.as_str(), side.other().as_str());
        out.warn(&format!(
            "where the {side} spoke HTTP/1.1, its leg was not recorded. An HTTP/2 leg to the {other} \
             is shown alone, and the blocks that go to the {other} there were encoded by the proxy"
        ));
    }
    for (file, defect) in reader.defects() {
        let warning = format!("{}: {defect}", names[*file]);
        if defect.is_damage() { out.reject(&warning) } else { out.warn(&warning) }
    }
    reader.warnings().chain(relays.skipped.warnings()).for_each(|warning| out.warn(&warning));
    match (relays.http2, selection.connections, selection.leg) {
        (0, [], Leg::Both) => out.reject("the capture holds no HTTP/2 that can be read"),
        (0, ..) => out.reject("no HTTP/2 connection in the capture matches --conn and --leg"),
        _ => {}
    }
    Ok(())
}

/// Reads all that one side of a connection sent.
pub(super) fn read_stream(
    name: &str,
    mut stream: impl Read,
    out: &mut ItemSink<'_>,
) -> Result<(), InputError> {
    let mut next = || -> io::Result<Vec<u8>> {
        let mut piece = Vec::new();
        stream.by_ref().take(PIECE).read_to_end(&mut piece).map(|_| piece)
    };
    let mut next = || next().map_err(|error| InputError::Io(name.into(), error));
    let mut piece = next()?;
    let sender = guess_sender(&piece);
    let side = sender.unwrap_or(Side::Upstream);
    let (mut stack, mut relay) = (Stack::raw(), PassiveRelay::of_stream(side));
    let (mut keys, mut space) = (KeyLog::default(), Workspace::default());
    let mut handle = |content: Content| {
        let mut updates = Vec::new();
        stack.handle(content, &mut keys, &mut updates);
        for update in &updates {
            relay.handle(update, &mut space, &mut |item| out.put(item));
        }
        out.check().map_err(InputError::Output)
    };
    while !piece.is_empty() {
        handle(Content::Bytes(side, piece))?;
        piece = next()?;
    }
    handle(Content::Closed)?;
    match relay.skip_reason() {
        Some(UnreadReason::Tls(_)) => out.reject(&format!("{name}: it is {TLS_ADVICE}")),
        Some(UnreadReason::Http1) => out.reject(&format!("{name}: it is HTTP/1.1, not HTTP/2")),
        Some(_) => out.reject(&format!("{name}: it holds no HTTP/2 frames")),
        None if sender.is_none() && relay.start_of(side) == Some(Start::Late) => out.warn(
            &format!("{name}: its start does not say who sent it, so it is taken for a server's"),
        ),
        None => {}
    }
    Ok(())
}

impl Selection<'_> {
    fn includes(&self, chunk: &Chunk<Update>) -> bool {
        let leg = chunk.connection.label.as_ref().map(|label| label.leg);
        let is_other_leg = matches!(
            (self.leg, leg),
            (Leg::Client, Some(Side::Upstream)) | (Leg::Upstream, Some(Side::Client))
        );
        let numbers = self.connections;
        !is_other_leg && (numbers.is_empty() || numbers.contains(&chunk.connection.number()))
    }
}

impl Leg {
    fn caption(self) -> &'static str {
        match self {
            Self::Both => {
                "A recording: each block as the proxy received it. --leg shows what it sent."
            }
            Self::Client => {
                "A recording's client leg: → is the client's, and ← is as the proxy sent it."
            }
            Self::Upstream => {
                "A recording's upstream leg: → is as the proxy sent it, and ← is the upstream's."
            }
        }
    }
}

/// Reads any bytes as a capture or else as a raw stream, and renders what comes of them.
#[cfg(any(test, fuzzing))]
pub(crate) fn fuzz(bytes: &[u8]) {
    use std::sync::LazyLock;

    use crate::event::{Detail, Format, Redactor, Renderer};

    static HIDING: LazyLock<Redactor> = LazyLock::new(|| Redactor::hiding(Default::default()));
    for (format, leg, redactor) in [
        (Format::Text, Leg::Both, HIDING.clone()),
        (Format::Text, Leg::Client, Redactor::showing_all()),
        (Format::Json, Leg::Both, Redactor::showing_all()),
    ] {
        let mut printer = super::Printer::new(Renderer {
            format,
            detail: Detail::Hpack,
            colour: false,
            redactor,
        });
        let mut visit = |item: Item<'_>| {
            let mut rendered = Vec::new();
            printer.print(item, &mut rendered)?;
            let rendered = str::from_utf8(&rendered).expect("the output is text");
            assert!(!rendered.contains(|it: char| it.is_ascii_control() && !"\n\x7f".contains(it)));
            for line in rendered.lines().filter(|_| format == Format::Json) {
                serde_json::from_str::<serde_json::Value>(line).expect("each line is JSON");
            }
            Ok(())
        };
        let (out, selection) =
            (&mut ItemSink::new(&mut visit), Selection { leg, connections: &[] });
        match crate::capture::is_capture(bytes) || bytes.starts_with(&[0x1f, 0x8b]) {
            true => read_capture(CaptureReader::new(bytes), &[String::new()], selection, out),
            false => read_stream("", bytes, out),
        }
        .expect("memory can be read and written");
    }
}
