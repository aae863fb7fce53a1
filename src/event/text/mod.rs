//! Events as text for a person. An event's first line starts at the margin; the rest are indented.

mod block;
mod frame;
mod pieces;

use std::fmt::Display;
use std::io::{Result, Write};

use anstyle::{AnsiColor, Style};
pub(crate) use pieces::{
    BAD, BOLD, DIM, Escaped, NOTABLE, Prose, count, name, paint, style_of, value,
};

use super::{
    Close, Denied, Dropped, Event, Exchange, Offset, Open, Outcome, Party, Renderer, Side, Stamp,
    Violation,
};
use crate::frame::StreamId;
use crate::hpack::HeaderList;
use crate::message::grpc;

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
        event.block.as_ref().map_or(Ok(()), |block| self.failed_block(block))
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
                let remark = match first.id {
                    grpc::BINARY_METADATA => " (gRPC's offer of raw metadata; it will use base64)",
                    _ => "",
                };
                writeln!(
                    self.out,
                    "{settings} from the {}, first {} = {}{remark}",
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
