//! Events as text for a person. An event's first line starts at the margin; the rest are indented.

mod pieces;

use std::fmt::{self, Display};
use std::io::{Result, Write};

use anstyle::{AnsiColor, Style};
pub(crate) use pieces::{
    BAD, BOLD, DIM, Escaped, NOTABLE, Prose, count, name, paint, style_of, value,
};

use super::{
    Close, Decoded, Denied, Detail, Dropped, Event, Exchange, FrameSeen, Headers, Offset, Open,
    Outcome, Party, Renderer, Side, Stamp, Violation,
};
use crate::frame::{Frame, FrameType, Head, StreamId, flags};
use crate::hpack::{Field, HeaderList, Representation, STATIC_TABLE_LEN};
use crate::message::grpc;

/// Longer names push their own value to the right, and no one else's.
const MAX_NAME_WIDTH: usize = 32;
const REPRESENTATION_WIDTH: usize = 16;

pub(super) fn render(renderer: &Renderer, event: &Event<'_>, stamp: &Stamp, out: &mut Vec<u8>) {
    let mut text = Text { renderer, stamp, out };
    let written = match *event {
        Event::Open(event) => text.open(event),
        Event::Close(event) => text.close(event),
        Event::Headers(event) => text.headers(event),
        Event::Exchange(event) => text.exchange(event),
        Event::Frame(event) => text.frame(event),
        Event::Denied(event) => text.denied(event),
        Event::Violation(event) => text.violation(event),
        Event::Dropped(event) => text.dropped(event),
    };
    written.expect("writing to memory does not fail");
}

struct Text<'a> {
    renderer: &'a Renderer,
    stamp: &'a Stamp,
    out: &'a mut Vec<u8>,
}

impl Text<'_> {
    fn open(&mut self, event: &Open<'_>) -> Result<()> {
        self.start(None, DIM, "open")?;
        if let Some(address) = event.address() {
            write!(self.out, "{address} ")?;
        }
        write!(self.out, "to {}", Prose(event.upstream))?;
        if let Some(version) = event.tls {
            write!(self.out, ", TLS {version}")?;
        }
        let client = event.client;
        let labelled = [
            ("SNI", client.sni.as_slice()),
            ("subject", client.subject.as_slice()),
            ("SAN", &client.sans),
        ];
        for (label, texts) in labelled {
            for text in texts {
                write!(self.out, ", {label} {}", Escaped(text.as_bytes()))?;
            }
        }
        writeln!(self.out)
    }

    fn close(&mut self, event: &Close) -> Result<()> {
        self.start(None, DIM, "close")?;
        let streams = count(event.streams, "stream");
        write!(
            self.out,
            "by {}: {}; {streams} in {:.1?}",
            event.by.as_str(),
            Prose(&event.reason),
            event.duration
        )?;
        for side in Side::BOTH {
            let totals = event.totals[side];
            if let Some(ratio) = totals.ratio() {
                let (side, plain, coded) = (side.as_str(), totals.plain_bytes, totals.bytes_in);
                write!(
                    self.out,
                    "; {side} headers {plain} bytes as {coded} ({:.0}%)",
                    ratio * 100.0
                )?;
            }
        }
        writeln!(self.out)
    }

    fn headers(&mut self, event: &Headers<'_>) -> Result<()> {
        match event.place {
            Some(place) => {
                let (arrow, style) = direction(place.from, Side::Client);
                self.start(
                    Some(place.stream),
                    style.bold(),
                    format!("{arrow} {}", place.kind.as_str()),
                )?;
            }
            None => self.start(None, BOLD, "block")?,
        }
        let bytes = count(event.block.bytes.len() as u64, "byte");
        match (event.place.map(|place| place.from), event.bytes_out) {
            (Some(Party::Proxy), _) => write!(self.out, "from the proxy, {bytes}")?,
            (_, Some(0)) if event.bytes_in() > 0 => write!(self.out, "{bytes} in, not forwarded")?,
            (_, Some(bytes_out)) => write!(self.out, "{bytes} in, {bytes_out} out")?,
            (_, None) => write!(self.out, "{bytes}")?,
        }
        if let Some(promised) = event.place.and_then(|place| place.promised) {
            write!(self.out, ", promises stream {promised}")?;
        }
        let ends = event.place.is_some_and(|place| place.end_stream);
        writeln!(self.out, "{}", if ends { ", end of stream" } else { "" })?;

        self.block(&event.block)?;
        for (policy, report) in event.rules.iter() {
            for change in report.changes() {
                let label = if change.shadow { "shadow rule" } else { "rule" };
                let title =
                    format!("{label} {}: {}", Prose(policy.rule_name(change.rule)), change.action);
                writeln!(self.out, "    {}", self.paint(NOTABLE, title))?;
                for (sign, field) in [("-", change.before), ("+", change.after)] {
                    let Some(field) = field else { continue };
                    let mark = if field.is_never_indexed() { " (never-indexed)" } else { "" };
                    writeln!(
                        self.out,
                        "      {sign} {}: {}{mark}",
                        name(&field),
                        value(&self.renderer.redactor, &field)
                    )?;
                }
            }
        }
        if let Some(sent) = event.sent.filter(|_| self.renderer.detail >= Detail::Hpack) {
            writeln!(self.out, "  {}", self.paint(DIM, "sent as"))?;
            self.block(&sent)?;
        }
        Ok(())
    }

    fn block(&mut self, block: &Decoded<'_>) -> Result<()> {
        let renderer = self.renderer;
        let with_bytes = renderer.detail >= Detail::Hpack;
        let hex = if with_bytes { renderer.redactor.hex(block) } else { String::new() };
        let trace = block.trace.filter(|_| with_bytes);
        let mut evictions = trace.into_iter().flat_map(|trace| &trace.evictions).peekable();
        let mut instruction = |text: &mut Self, span: std::ops::Range<usize>| -> Result<()> {
            for line in
                hex.as_bytes().get(2 * span.start..2 * span.end).unwrap_or_default().chunks(64)
            {
                text.row(DIM, "", text.paint(DIM, line.escape_ascii()))?;
            }
            while let Some(eviction) = evictions.next_if(|eviction| eviction.offset == span.start) {
                let field = eviction.field();
                text.row(
                    DIM,
                    "  evicts",
                    format_args!("{}: {}", name(&field), value(&renderer.redactor, &field)),
                )?;
            }
            Ok(())
        };

        for update in trace.into_iter().flat_map(|trace| &trace.size_updates) {
            self.row(NOTABLE, "size update", update.size)?;
            instruction(self, update.span.clone())?;
        }
        let width = name_width(block.list.iter());
        for field in block.list {
            let source = field.source();
            let (style, label) =
                match source.as_ref().map(|source| (source.representation, source.index)) {
                    Some((indexed @ Representation::Indexed, Some(index))) => {
                        (style_of(indexed), format!("{indexed} {index}"))
                    }
                    Some((literal, _)) => (style_of(literal), literal.to_string()),
                    None => (DIM, String::new()),
                };
            self.field(style, &label, &field, width)?;
            if let Some(source) = source {
                instruction(self, source.span)?;
            }
        }
        if block.list.is_truncated() {
            self.row(
                NOTABLE,
                "truncated",
                format_args!("the whole list is {} bytes", block.list.size()),
            )?;
        }
        if with_bytes {
            let table = block.table;
            self.row(
                DIM,
                "table",
                format_args!(
                    "{} of {} bytes, holding {}",
                    table.size(),
                    table.max_size(),
                    table.len()
                ),
            )?;
        }
        Ok(())
    }

    fn exchange(&mut self, event: &Exchange<'_>) -> Result<()> {
        self.start(Some(event.stream), BOLD, "exchange")?;
        self.request(event.request)?;
        match event.status {
            Some(status) => {
                write!(self.out, "{}", self.paint(if status >= 400 { BAD } else { BOLD }, status))?
            }
            None => write!(self.out, "no response")?,
        }
        if let Some(code) = event.grpc_status {
            let name = grpc::STATUS_NAMES.get(code as usize).unwrap_or(&"(unassigned)");
            write!(self.out, ", gRPC {code} {name}")?;
        }
        let (up, down) = (event.body_bytes[Side::Client], event.body_bytes[Side::Upstream]);
        write!(self.out, ", body {up} up and {down} down, {:.1?}", event.duration)?;
        match event.outcome {
            Outcome::Complete => writeln!(self.out),
            Outcome::Answered => writeln!(self.out, ", answered by the proxy"),
            Outcome::Reset(by, code) => {
                writeln!(self.out, ", reset by the {} ({code})", by.as_str())
            }
            Outcome::Unfinished => writeln!(self.out, ", unfinished"),
        }
    }

    fn frame(&mut self, event: &FrameSeen<'_>) -> Result<()> {
        let (arrow, style) = direction(event.from, event.to);
        self.start(Some(event.head.stream), style, format!("{arrow} {}", event.head.kind))?;
        let own = if event.from == Party::Proxy { "from the proxy, " } else { "" };
        write!(self.out, "{own}{}", count(event.head.len as u64, "byte"))?;
        for flag in flag_names(event.head) {
            write!(self.out, " {flag}")?;
        }
        match event.frame.copied() {
            Some(
                Frame::Headers { priority: Some(priority), .. } | Frame::Priority { priority, .. },
            ) => {
                let exclusive = if priority.exclusive { " exclusively" } else { "" };
                write!(
                    self.out,
                    ", depends{exclusive} on {}, weight {}",
                    priority.dependency,
                    u16::from(priority.weight) + 1
                )?;
            }
            Some(Frame::Reset { code, .. }) => write!(self.out, ", {code}")?,
            Some(Frame::Settings(settings)) => {
                settings.iter().try_for_each(|setting| {
                    write!(self.out, ", {} {}", setting.id, setting.value)
                })?;
            }
            Some(Frame::PushPromise { promised, .. }) => {
                write!(self.out, ", promises stream {promised}")?
            }
            Some(Frame::Ping { payload, .. }) => write!(self.out, ", {}", hex::encode(payload))?,
            Some(Frame::GoAway { last_stream, code, debug }) => {
                let colon = if debug.is_empty() { "" } else { ": " };
                write!(self.out, ", last stream {last_stream}, {code}{colon}{}", Escaped(debug))?;
            }
            Some(Frame::WindowUpdate { increment, .. }) => write!(self.out, ", +{increment}")?,
            _ => {}
        }
        writeln!(self.out)
    }

    fn denied(&mut self, event: &Denied<'_>) -> Result<()> {
        let (style, label) = if event.shadow { (NOTABLE, "would deny") } else { (BAD, "denied") };
        self.start(Some(event.stream), style, label)?;
        self.request(event.request)?;
        writeln!(
            self.out,
            "{} by rule {}, on the {}",
            event.status,
            Prose(event.rule),
            event.on.as_str()
        )
    }

    fn violation(&mut self, event: &Violation<'_>) -> Result<()> {
        self.start(event.stream, BAD, "violation")?;
        write!(
            self.out,
            "{} from the {}: {}",
            event.code,
            event.from.as_str(),
            Prose(event.message)
        )?;
        match event.offset {
            Some(Offset::Block(offset)) => write!(self.out, ", at byte {offset} of the block")?,
            Some(Offset::Connection(offset)) => {
                write!(self.out, ", at byte {offset} of the connection")?
            }
            None => {}
        }
        if let Some(section) = event.section {
            write!(self.out, " ({section})")?;
        }
        if let Some(consequence) = event.consequence.as_str() {
            write!(self.out, "; {}", consequence.replace('-', " "))?;
        }
        writeln!(self.out)?;

        let Some(block) = &event.block else { return Ok(()) };
        self.block(block)?;
        if self.renderer.detail >= Detail::Hpack {
            self.row(DIM, "whole block", self.renderer.redactor.hex(block))?;
        }
        let width = name_width(block.table.iter());
        for (entry, index) in block.table.iter().zip(STATIC_TABLE_LEN + 1..) {
            self.field(DIM, &format!("table entry {index}"), &entry, width)?;
        }
        Ok(())
    }

    fn dropped(&mut self, event: Dropped) -> Result<()> {
        self.start(None, NOTABLE, "dropped")?;
        match event {
            Dropped::Frame(from, head) => {
                writeln!(
                    self.out,
                    "a frame of type {} on stream {} from the {}",
                    head.kind,
                    head.stream,
                    from.as_str()
                )
            }
            Dropped::Settings(from, first, number) => {
                let settings = count(number as u64, "unknown setting");
                writeln!(
                    self.out,
                    "{settings} from the {}, first {} = {}",
                    from.as_str(),
                    first.id,
                    first.value
                )
            }
            Dropped::Events(number) => {
                writeln!(self.out, "{} that the log could not take", count(number, "event"))
            }
        }
    }

    /// The columns that every event begins with: time, `#connection/stream`, and what it is.
    fn start(&mut self, stream: Option<StreamId>, style: Style, title: impl Display) -> Result<()> {
        if let Some(time) = self.stamp.time_of_day() {
            write!(self.out, "{} ", self.paint(DIM, time.escape_ascii()))?;
        }
        let place = match (self.stamp.conn, stream.filter(|&stream| stream != StreamId::CONNECTION))
        {
            (Some(conn), Some(stream)) => format!("#{conn}/{stream}"),
            (Some(conn), None) => format!("#{conn}"),
            (None, Some(stream)) => format!("/{stream}"),
            (None, None) => "-".into(),
        };
        write!(self.out, "{place:<7} {:<15} ", self.paint(style, title))
    }

    fn request(&mut self, request: Option<&HeaderList>) -> Result<()> {
        for field in request.into_iter().flatten() {
            write!(self.out, "{} ", value(&self.renderer.redactor, &field))?;
        }
        Ok(())
    }

    fn field(&mut self, style: Style, label: &str, field: &Field<'_>, width: usize) -> Result<()> {
        let (name, value) = (self.paint(BOLD, name(field)), value(&self.renderer.redactor, field));
        self.row(style, label, format_args!("{name:<width$}  {value}"))
    }

    fn row(&mut self, style: Style, label: &str, rest: impl Display) -> Result<()> {
        writeln!(self.out, "    {:<REPRESENTATION_WIDTH$}  {rest}", self.paint(style, label))
    }

    fn paint<T: Display>(&self, style: Style, text: T) -> impl Display + use<T> {
        paint(self.renderer.colour, style, text)
    }
}

/// Requests run left to right. `to` matters only for what the proxy itself sends.
fn direction(from: Party, to: Side) -> (&'static str, Style) {
    match (from, to) {
        (Party::Client, _) => ("→", AnsiColor::Cyan.on_default()),
        (Party::Upstream, _) => ("←", AnsiColor::Green.on_default()),
        (Party::Proxy, Side::Upstream) => ("→", NOTABLE),
        (Party::Proxy, Side::Client) => ("←", NOTABLE),
    }
}

fn name_width<'a>(fields: impl Iterator<Item = Field<'a>>) -> usize {
    fields.map(|field| field.name().len()).filter(|&len| len <= MAX_NAME_WIDTH).max().unwrap_or(0)
}

fn flag_names(head: Head) -> impl Iterator<Item = impl fmt::Display> {
    use FrameType as Type;
    const NAMES: [(&str, u8, &[Type]); 5] = [
        ("ACK", flags::ACK, &[Type::SETTINGS, Type::PING]),
        ("END_STREAM", flags::END_STREAM, &[Type::DATA, Type::HEADERS]),
        (
            "END_HEADERS",
            flags::END_HEADERS,
            &[Type::HEADERS, Type::PUSH_PROMISE, Type::CONTINUATION],
        ),
        ("PADDED", flags::PADDED, &[Type::DATA, Type::HEADERS, Type::PUSH_PROMISE]),
        ("PRIORITY", flags::PRIORITY, &[Type::HEADERS]),
    ];
    NAMES
        .into_iter()
        .filter(move |(_, flag, types)| head.has(*flag) && types.contains(&head.kind))
        .map(|(name, ..)| name)
}
