//! Events as JSON lines. `docs/log.md` lists the members, which must keep their meaning.

use std::time::Duration;

use super::exchange::request_line;
use super::redact::Digest;
use super::{
    Close, Decoded, Detail, Dropped, Event, Exchange, FrameSeen, Headers, Object, Offset, Open,
    Outcome, Protocol, Redactor, Renderer, RuleReply, Shown, Side, Stamp, Violation,
};
use crate::frame::{Frame, Priority};
use crate::hpack::drafts::DraftTrace;
use crate::hpack::{DynamicTable, Field, HeaderList, Representation, STATIC_TABLE_LEN};
use crate::message::Name;
use crate::message::grpc;

pub(super) fn render(renderer: &Renderer, event: &Event<'_>, stamp: &Stamp, out: &mut Vec<u8>) {
    Object::write(out, |json| members(renderer, event, stamp, json));
    out.push(b'\n');
}

/// Where an event comes from, as far as that changes its members.
#[derive(Clone, Copy)]
pub(crate) enum EventScope<'a> {
    Connection,
    /// A block on its own, which has no stream and no sender. It may be in an earlier draft's dialect.
    Bare(Option<&'a DraftTrace>),
}

impl<'a> EventScope<'a> {
    fn draft(self) -> Option<&'a DraftTrace> {
        if let Self::Bare(draft) = self { draft } else { None }
    }
}

/// Writes an event's members into an object that may be given more.
pub(crate) fn members(
    renderer: &Renderer,
    event: &Event<'_>,
    stamp: &Stamp,
    json: &mut Object<'_>,
) {
    members_in(EventScope::Connection, renderer, event, stamp, json);
}

pub(crate) fn members_in(
    scope: EventScope<'_>,
    renderer: &Renderer,
    event: &Event<'_>,
    stamp: &Stamp,
    json: &mut Object<'_>,
) {
    let name = match event {
        Event::Open(_) => "open",
        Event::Close(_) => "close",
        Event::Headers(_) => "headers",
        Event::Exchange(_) => "exchange",
        Event::Ongoing(_) => "ongoing",
        Event::Frame(_) => "frame",
        Event::Denied(_) => "denied",
        Event::Responded(_) => "responded",
        Event::Violation(_) => "violation",
        Event::Dropped(_) => "dropped",
    };
    json.word("event", name).optional("time", stamp.time(), Object::word).optional(
        "conn",
        stamp.conn,
        Object::number,
    );
    match *event {
        Event::Open(event) => open(&renderer.redactor, event, json),
        Event::Close(event) => close(event, json),
        Event::Headers(event) => headers(renderer, event, scope, json),
        Event::Exchange(event) => exchange(&renderer.redactor, event, Some(event.outcome), json),
        Event::Ongoing(event) => exchange(&renderer.redactor, event, None, json),
        Event::Frame(event) => frame(event, json),
        Event::Denied(event) | Event::Responded(event) => {
            rule_reply(&renderer.redactor, event, json)
        }
        Event::Violation(event) => violation(renderer, event, scope, json),
        Event::Dropped(event) => dropped(event, json),
    }
}

fn open(redactor: &Redactor, event: &Open<'_>, json: &mut Object<'_>) {
    let sni = event.client.sni.as_deref().map(|name| redactor.server_name(name));
    json.optional("client", event.address(), Object::address)
        .optional("tls", event.tls, Object::word)
        .optional("sni", sni.as_deref(), Object::text)
        .optional("listener", event.listener, Object::text)
        .optional("route", event.route, Object::text)
        .optional("unread", event.unread, Object::text)
        .text("upstream", event.upstream)
        .optional("client_protocol", event.client_protocol.map(Protocol::as_str), Object::word)
        .optional("upstream_protocol", event.upstream_protocol.map(Protocol::as_str), Object::word);
    if let Some(subject) = &event.client.subject {
        json.object("certificate", |json| {
            json.text("subject", subject)
                .texts("sans", event.client.sans.iter().map(String::as_str));
        });
    }
}

fn close(event: &Close, json: &mut Object<'_>) {
    json.word("by", event.by.as_str())
        .text("reason", &event.reason)
        .number("streams", event.streams);
    duration(event.duration, json);
    for (key, side) in [("from_client", Side::Client), ("from_upstream", Side::Upstream)] {
        let totals = event.totals[side];
        json.object(key, |json| {
            json.number("blocks", totals.blocks)
                .number("plain_bytes", totals.plain_bytes)
                .number("bytes_in", totals.bytes_in)
                .number("bytes_out", totals.bytes_out)
                .number("body_bytes", totals.body_bytes)
                .optional(
                    "ratio",
                    totals.ratio().map(|ratio| (ratio * 1000.0).round() as u64),
                    Object::thousandths,
                );
        });
    }
}

fn headers(renderer: &Renderer, event: &Headers<'_>, scope: EventScope<'_>, json: &mut Object<'_>) {
    if let Some(place) = event.place {
        json.number("stream", place.stream.get())
            .word("from", place.from.as_str())
            .word("kind", place.kind.as_str())
            .flag("end_stream", place.end_stream)
            .optional("promised_stream", place.promised.map(|id| id.get()), Object::number);
    }
    let http1 = event.http1();
    json.optional("protocol", http1.map(Protocol::as_str), Object::word)
        .optional("sent_protocol", event.sent_as_http1().map(Protocol::as_str), Object::word)
        .optional("bytes_in", http1.is_none().then(|| event.bytes_in()), Object::number)
        .optional("bytes_out", event.bytes_out, Object::number);
    match http1 {
        Some(_) => fields(renderer, event.block.list, None, json),
        None => block(renderer, &event.block, scope.draft(), json),
    }
    if let Some((policy, report)) = event.rules.filter(|(_, report)| report.changes().len() > 0) {
        json.objects("changes", report.changes(), |json, change| {
            json.text("rule", policy.rule_name(change.rule))
                .word("action", change.action)
                .optional("shadow", change.shadow.then_some(true), Object::flag);
            for (key, field) in [("before", change.before), ("after", change.after)] {
                let Some(field) = field else { continue };
                json.object(key, |json| {
                    name_and_value(&renderer.redactor, &field, json);
                    json.optional(
                        "never_indexed",
                        field.is_never_indexed().then_some(true),
                        Object::flag,
                    );
                });
            }
        });
    }
    if let Some(sent) = event.sent.filter(|_| renderer.detail >= Detail::Hpack) {
        json.object("sent", |json| block(renderer, &sent, None, json));
    }
}

fn fields(
    renderer: &Renderer,
    list: &HeaderList,
    draft: Option<&DraftTrace>,
    json: &mut Object<'_>,
) {
    let (redactor, with_bytes) = (&renderer.redactor, renderer.detail >= Detail::Hpack);
    json.objects("fields", list.iter().enumerate(), |json, (position, field)| {
        name_and_value(redactor, &field, json);
        let draft_index = draft.map(|draft| draft.indexes[position]);
        let Some(source) = field.source() else {
            if let Some(index) = draft_index {
                json.word("repr", "reference-set").optional("index", index, Object::number);
            }
            return;
        };
        let index = draft_index.unwrap_or(source.index);
        match source.representation {
            Representation::Indexed => {
                json.word("repr", "indexed").optional("index", index, Object::number)
            }
            literal => {
                json.word("repr", literal.as_str()).optional("name_index", index, Object::number)
            }
        };
        if with_bytes {
            json.number("offset", source.span.start)
                .number("bytes", source.span.len())
                .optional("huffman_name", source.huffman_name.then_some(true), Object::flag)
                .optional("huffman_value", source.huffman_value.then_some(true), Object::flag);
        }
    });
    json.optional("truncated", list.is_truncated().then_some(true), Object::flag);
}

fn block(
    renderer: &Renderer,
    block: &Decoded<'_>,
    draft: Option<&DraftTrace>,
    json: &mut Object<'_>,
) {
    let (redactor, with_bytes) = (&renderer.redactor, renderer.detail >= Detail::Hpack);
    json.optional("dialect", draft.map(|draft| draft.dialect.as_str()), Object::word);
    fields(renderer, block.list, draft, json);
    if !with_bytes {
        return;
    }
    json.word("wire", redactor.hex(block));
    if let Some(trace) = block.trace {
        json.objects("size_updates", &trace.size_updates, |json, update| {
            json.number("size", update.size)
                .number("offset", update.span.start)
                .number("bytes", update.span.len());
        });
        json.objects("evicted", &trace.evictions, |json, eviction| {
            name_and_value(redactor, &eviction.field(), json);
            json.number("offset", eviction.offset);
        });
    }
    json.number("table_used", block.table.size()).number("table_max_size", block.table.max_size());
}

/// Writes a table's entries, newest first.
pub(crate) fn table(redactor: &Redactor, key: &str, table: &DynamicTable, json: &mut Object<'_>) {
    table_from(STATIC_TABLE_LEN + 1, redactor, key, table, json);
}

fn table_from(
    first_index: usize,
    redactor: &Redactor,
    key: &str,
    table: &DynamicTable,
    json: &mut Object<'_>,
) {
    json.objects(key, table.iter().zip(first_index..), |json, (entry, index)| {
        json.number("index", index);
        name_and_value(redactor, &entry, json);
        json.number("size", entry.size());
    });
}

#[inline(always)]
fn name_and_value(redactor: &Redactor, field: &Field<'_>, json: &mut Object<'_>) {
    match field.known_name() {
        Name::Other if field.name_is_unknown() => json.flag("name_unknown", true),
        Name::Other => json.bytes("name", field.name()),
        _ => json.word("name", field.name()),
    };
    match redactor.show(field) {
        Shown::Whole(value) if !field.tag().needs_escaping() => json.word("value", value),
        Shown::Whole(value) => json.bytes("value", value),
        Shown::Partly(value) => json.bytes("value", &value).number("length", field.value().len()),
        Shown::Hidden => json
            .word("redacted", Digest::of(field.value()).as_bytes())
            .number("length", field.value().len()),
        Shown::Unknown => json.flag("value_unknown", true),
    };
}

/// `outcome` is `None` while the stream is open.
fn exchange(
    redactor: &Redactor,
    event: &Exchange<'_>,
    outcome: Option<Outcome>,
    json: &mut Object<'_>,
) {
    json.number("stream", event.stream.get());
    request(redactor, event.request, json);
    json.optional("status", event.status, Object::number)
        .optional("grpc_status", event.grpc_status, Object::number)
        .optional(
            "grpc_status_name",
            event.grpc_status.and_then(|code| grpc::STATUS_NAMES.get(code as usize)),
            Object::word,
        )
        .number("request_body_bytes", event.body_bytes[Side::Client])
        .number("response_body_bytes", event.body_bytes[Side::Upstream])
        .optional("outcome", outcome.map(Outcome::as_str), Object::word);
    if let Some(Outcome::Reset(by, code)) = outcome {
        json.word("by", by.as_str()).word("error_code", code.to_string());
    }
    duration(event.duration, json);
    json.optional("client", event.client, Object::address).optional(
        "client_ip",
        event.extras.forwarded_for.map(|ip| ip.to_string()),
        Object::word,
    );
    if let Some((id, field)) = event.trace() {
        match redactor.show(&field) {
            Shown::Whole(_) => _ = json.word("trace_id", id.hex(&mut [0; _])),
            _ => value_as("trace_id", redactor, &field, json),
        }
    }
    if let Some(field) = event.request_id() {
        value_as("request_id", redactor, &field, json);
    }
    if event.extras.fields != 0 {
        json.objects("fields", event.fields(), |json, field| {
            name_and_value(redactor, &field, json)
        });
    }
}

fn request(redactor: &Redactor, request: Option<&HeaderList>, json: &mut Object<'_>) {
    for field in request_line(request) {
        let key = match field.known_name() {
            Name::Method => "method",
            Name::Path => "path",
            _ => "authority",
        };
        value_as(key, redactor, &field, json);
    }
}

#[inline]
fn value_as(key: &str, redactor: &Redactor, field: &Field<'_>, json: &mut Object<'_>) {
    match redactor.show(field) {
        Shown::Whole(value) if !field.tag().needs_escaping() => json.word(key, value),
        Shown::Whole(value) => json.bytes(key, value),
        Shown::Partly(value) => json.bytes(key, &value),
        Shown::Hidden => json.word(key, Digest::of(field.value()).placeholder()),
        Shown::Unknown => json,
    };
}

fn frame(event: &FrameSeen<'_>, json: &mut Object<'_>) {
    json.number("stream", event.head.stream.get())
        .word("from", event.from.as_str())
        .word("to", event.to.as_str())
        .word("type", event.head.kind.to_string())
        .number("flags", event.head.flags)
        .number("length", event.head.len);
    let Some(frame) = event.frame else { return };
    match *frame {
        Frame::Headers { priority: Some(priority), .. } | Frame::Priority { priority, .. } => {
            let Priority { dependency, exclusive, weight } = priority;
            json.number("depends_on", dependency.get())
                .flag("exclusive", exclusive)
                .number("weight", u16::from(weight) + 1)
        }
        Frame::Reset { code, .. } => json.word("error_code", code.to_string()),
        Frame::Settings(settings) => json.objects("settings", settings.iter(), |json, setting| {
            json.word("name", setting.id.to_string()).number("value", setting.value);
        }),
        Frame::PushPromise { promised, .. } => json.number("promised_stream", promised.get()),
        Frame::Ping { payload, .. } => json.word("payload", hex::encode(payload)),
        Frame::GoAway { last_stream, code, debug } => json
            .number("last_stream", last_stream.get())
            .word("error_code", code.to_string())
            .bytes("debug", debug),
        Frame::WindowUpdate { increment, .. } => json.number("increment", increment),
        _ => json,
    };
}

fn rule_reply(redactor: &Redactor, event: &RuleReply<'_>, json: &mut Object<'_>) {
    json.number("stream", event.stream.get())
        .text("rule", event.rule)
        .word("on", event.on.as_str())
        .number("status", event.status)
        .flag("shadow", event.shadow);
    request(redactor, event.request, json);
}

fn violation(
    renderer: &Renderer,
    event: &Violation<'_>,
    scope: EventScope<'_>,
    json: &mut Object<'_>,
) {
    let has_sender = matches!(scope, EventScope::Connection);
    json.optional("stream", event.stream.filter(|_| has_sender).map(|id| id.get()), Object::number)
        .word("code", event.code)
        .optional("from", has_sender.then(|| event.from.as_str()), Object::word)
        .text("message", event.message)
        .optional("section", event.section, Object::text)
        .optional("field", event.field, Object::bytes)
        .optional("consequence", event.consequence.as_str(), Object::word);
    match event.offset {
        Some(Offset::Block(offset)) => json.number("offset", offset).word("offset_in", "block"),
        Some(Offset::Connection(offset)) => {
            json.number("offset", offset).word("offset_in", "connection")
        }
        None => json,
    };
    if let Some(decoded) = &event.block {
        let (failed, draft) = (renderer.redactor.failed_block(decoded), scope.draft());
        block(renderer, &failed.decoded(), draft, json);
        json.optional("withheld", Some(failed.withheld).filter(|&count| count > 0), Object::number);
        let first_index =
            draft.map(|draft| draft.dialect).unwrap_or_default().first_dynamic_index();
        table_from(first_index, &renderer.redactor, "table", failed.decoded().table, json);
    }
}

fn dropped(event: Dropped, json: &mut Object<'_>) {
    match event {
        Dropped::Frame(from, head) => json
            .word("what", "frame")
            .number("count", 1)
            .word("from", from.as_str())
            .number("stream", head.stream.get())
            .word("type", head.kind.to_string())
            .number("length", head.len),
        Dropped::Settings(from, first, count) => json
            .word("what", "settings")
            .number("count", count)
            .word("from", from.as_str())
            .word("name", first.id.to_string())
            .number("value", first.value),
        Dropped::Events(count) => json.word("what", "events").number("count", count),
    };
}

fn duration(duration: Duration, json: &mut Object<'_>) {
    json.thousandths("duration_ms", duration.as_micros() as u64);
}
