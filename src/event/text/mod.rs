//! Events as text for a person. An event's first line starts at the margin; the rest are indented.

mod block;
mod display;
mod frame;
mod style;
mod writer;

use anstyle::{AnsiColor, Style};
pub(crate) use display::{Escaped, Prose, count, name, paint, value};
pub(crate) use style::{BAD, BOLD, DIM, NOTABLE, style_of};
pub(crate) use writer::TextWriter;

use super::exchange::request_line;
use super::{
    Close, Dropped, Event, Exchange, Offset, Open, Outcome, Party, Protocol, Renderer, RuleReply,
    Shown, Side, Stamp, Violation,
};
use crate::frame::StreamId;
use crate::hpack::HeaderList;
use crate::message::grpc;

pub(super) fn render(renderer: &Renderer, event: &Event<'_>, stamp: &Stamp, out: &mut Vec<u8>) {
    let mut text = Text { renderer, stamp, out: TextWriter::new(out, renderer.colour) };
    match *event {
        Event::Open(event) => text.open(event),
        Event::Close(event) => text.close(event),
        Event::Headers(event) => text.headers(event),
        Event::Exchange(event) => text.exchange(event, Some(event.outcome)),
        Event::Ongoing(event) => text.exchange(event, None),
        Event::Frame(event) => text.frame(event),
        Event::Denied(event) => text.rule_reply(event, (BAD, "denied"), "would deny"),
        Event::Responded(event) => text.rule_reply(event, (NOTABLE, "responded"), "would respond"),
        Event::Violation(event) => text.violation(event),
        Event::Dropped(event) => text.dropped(event),
    }
}

struct Text<'a> {
    renderer: &'a Renderer,
    stamp: &'a Stamp,
    out: TextWriter<'a>,
}

impl<'a> Text<'a> {
    fn open(&mut self, event: &Open<'_>) {
        self.start(None, DIM, "open");
        if let Some(address) = event.address() {
            write!(self.out, "{address} ");
        }
        write!(self.out, "to {}", Prose(event.upstream));
        for (side, protocol) in
            Side::BOTH.into_iter().zip([event.client_protocol, event.upstream_protocol])
        {
            if let Some(protocol) = protocol.filter(|&protocol| protocol != Protocol::Http2) {
                write!(self.out, ", {} {}", protocol.title(), side.as_str());
            }
        }
        let listener = event.listener.filter(|name| *name != super::DEFAULT_LISTENER);
        for (label, text) in
            [("listener", listener), ("route", event.route), ("unread:", event.unread)]
        {
            if let Some(text) = text {
                write!(self.out, ", {label} {}", Prose(text));
            }
        }
        if let Some(version) = event.tls {
            write!(self.out, ", TLS {version}");
        }
        let client = event.client;
        let sni = client.sni.as_deref().map(|name| self.renderer.redactor.server_name(name));
        let labelled = [
            ("SNI", sni.as_slice()),
            ("subject", client.subject.as_slice()),
            ("SAN", &client.sans),
        ];
        for (label, texts) in labelled {
            for text in texts {
                write!(self.out, ", {label} {}", Escaped(text.as_bytes()));
            }
        }
        self.out.end_line();
    }

    fn close(&mut self, event: &Close) {
        self.start(None, DIM, "close");
        let streams = count(event.streams, "stream");
        write!(
            self.out,
            "by {}: {}; {streams} in {:.1?}",
            event.by.as_str(),
            Prose(&event.reason),
            event.duration
        );
        for side in Side::BOTH {
            let totals = event.totals[side];
            if let Some(ratio) = totals.ratio() {
                let (side, plain, coded) = (side.as_str(), totals.plain_bytes, totals.bytes_in);
                write!(
                    self.out,
                    "; {side} headers {plain} bytes as {coded} ({:.0}%)",
                    ratio * 100.0
                );
            }
        }
        self.out.end_line();
    }

    /// `outcome` is `None` while the stream is open.
    fn exchange(&mut self, event: &Exchange<'_>, outcome: Option<Outcome>) {
        let (style, title) =
            if outcome.is_some() { (BOLD, "exchange") } else { (NOTABLE, "ongoing") };
        self.start(Some(event.stream), style, title);
        self.request(event.request);
        let out = &mut self.out;
        match event.status {
            Some(status) => {
                out.styled(if status >= 400 { BAD } else { BOLD }, |out| _ = out.number(status))
            }
            None if event.may_have_response => out.put("status unknown"),
            None => out.put("no response"),
        };
        if let Some(code) = event.grpc_status {
            let name = grpc::STATUS_NAMES.get(code as usize).unwrap_or(&"(unassigned)");
            out.put(", gRPC ").number(code).put(" ").put(name);
        }
        out.put(", body ").number(event.body_bytes[Side::Client]).put(" up and ");
        out.number(event.body_bytes[Side::Upstream]).put(" down, ").duration(event.duration);
        match outcome {
            None => _ = out.put(", still open"),
            Some(Outcome::Complete) => {}
            Some(Outcome::Answered) => _ = out.put(", answered by the proxy"),
            Some(Outcome::Reset(by, code)) => {
                write!(out, ", reset by the {} ({code})", by.as_str())
            }
            Some(Outcome::Unfinished) => _ = out.put(", unfinished"),
        }
        self.identifiers(event);
        self.out.end_line();
    }

    /// What an exchange can be searched by.
    fn identifiers(&mut self, event: &Exchange<'_>) {
        let (out, redactor) = (&mut self.out, &self.renderer.redactor);
        match (event.extras.forwarded_for, event.client) {
            (Some(ip), Some(proxy)) => write!(out, "; from {ip} via {proxy}"),
            (_, Some(client)) => _ = out.put("; from ").address(client),
            (_, None) => {}
        }
        if let Some((id, field)) = event.trace() {
            match redactor.show(&field) {
                Shown::Whole(_) => out.put("; trace ").put(id.hex(&mut [0; _])),
                _ => out.put("; trace ").value(redactor, &field),
            };
        }
        if let Some(field) = event.request_id() {
            out.put("; request id ").value(redactor, &field);
        }
        for field in event.fields() {
            out.put("; ").name(&field).put(": ").value(redactor, &field);
        }
    }

    fn rule_reply(
        &mut self,
        event: &RuleReply<'_>,
        label: (Style, &'static str),
        shadow_label: &'static str,
    ) {
        let (style, label) = if event.shadow { (NOTABLE, shadow_label) } else { label };
        self.start(Some(event.stream), style, label);
        self.request(event.request);
        self.out.number(event.status).put(" by rule ").prose(event.rule);
        self.out.put(", on the ").put(event.on.as_str()).end_line();
    }

    fn violation(&mut self, event: &Violation<'_>) {
        self.start(event.stream, BAD, "violation");
        write!(
            self.out,
            "{} from the {}: {}",
            event.code,
            event.from.as_str(),
            Prose(event.message)
        );
        match event.offset {
            Some(Offset::Block(offset)) => write!(self.out, ", at byte {offset} of the block"),
            Some(Offset::Connection(offset)) => {
                write!(self.out, ", at byte {offset} of the connection");
            }
            None => {}
        }
        if let Some(section) = event.section {
            write!(self.out, " ({section})");
        }
        if let Some(consequence) = event.consequence.as_str() {
            write!(self.out, "; {}", consequence.replace('-', " "));
        }
        self.out.end_line();
        if let Some(block) = &event.block {
            self.failed_block(block);
        }
    }

    fn dropped(&mut self, event: Dropped) {
        self.start(None, NOTABLE, "dropped");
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
                let settings = count(number as u64, "extension setting");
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
    fn start(&mut self, stream: Option<StreamId>, style: Style, title: &str) {
        self.start_with(stream, style, |out| _ = out.put(title));
    }

    fn start_with(
        &mut self,
        stream: Option<StreamId>,
        style: Style,
        title: impl FnOnce(&mut TextWriter<'a>),
    ) {
        if let Some(time) = self.stamp.time_of_day() {
            self.out.styled(DIM, |out| _ = out.put(time)).put(" ");
        }
        let (conn, stream) = (self.stamp.conn, stream.filter(|&id| id != StreamId::CONNECTION));
        self.out.padded(7, |out| {
            match (conn, stream) {
                (Some(conn), Some(stream)) => {
                    out.put("#").number(conn).put("/").number(stream.get())
                }
                (Some(conn), None) => out.put("#").number(conn),
                (None, Some(stream)) => out.put("/").number(stream.get()),
                (None, None) => out.put("-"),
            };
        });
        self.out.put(" ").styled(style, |out| _ = out.padded(15, title)).put(" ");
    }

    fn request(&mut self, request: Option<&HeaderList>) {
        for field in request_line(request) {
            self.out.value(&self.renderer.redactor, &field).put(" ");
        }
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
