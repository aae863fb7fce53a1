//! Copies of events, which wait unrendered until their exchange is chosen. Most never are.

use std::sync::{Arc, LazyLock};

use crate::event::{
    Decoded, Detail, Event, FrameSeen, Headers, Open, Party, Place, RuleReply, Side,
};
use crate::frame::{Frame, Head};
use crate::hpack::{Decoder, DynamicTable, HeaderList, Trace};
use crate::policy::{Client, Policy, Report};

/// Stands for a table that is not shown.
static EMPTY: LazyLock<Decoder> = LazyLock::new(Decoder::new);

pub(super) enum HeldEvent {
    Open(Box<HeldOpen>),
    Headers(Box<HeldHeaders>),
    Frame(HeldFrame),
    Reply(Box<HeldReply>),
}

pub(super) struct HeldOpen {
    open: Open<'static>,
    client: Client,
    upstream: String,
    listener: Option<String>,
    route: Option<String>,
}

pub(super) struct HeldHeaders {
    place: Option<Place>,
    block: HeldBlock,
    bytes_out: Option<usize>,
    sent: Option<Box<HeldBlock>>,
    rules: Option<Box<(Arc<Policy>, Report)>>,
}

struct HeldBlock {
    bytes: Vec<u8>,
    list: HeaderList,
    /// Only at [`Detail::Hpack`].
    context: Option<Box<(Option<Trace>, DynamicTable)>>,
}

pub(super) struct HeldFrame {
    from: Party,
    to: Side,
    head: Head,
    /// The frame as it is written, or nothing if the event has only its header.
    wire: Vec<u8>,
}

pub(super) struct HeldReply {
    reply: RuleReply<'static>,
    is_denial: bool,
    request: Option<HeaderList>,
    rule: String,
}

impl HeldEvent {
    /// `None` for the events that are never held. `detail` is the most that will be shown.
    pub(super) fn of(event: &Event<'_>, detail: Detail) -> Option<Self> {
        Some(match *event {
            Event::Open(open) => Self::Open(Box::new(HeldOpen::of(open))),
            Event::Headers(headers) => Self::Headers(Box::new(HeldHeaders::of(headers, detail))),
            Event::Frame(&FrameSeen { from, to, head, frame }) => {
                let mut wire = Vec::new();
                frame.into_iter().for_each(|frame| frame.write(&mut wire));
                Self::Frame(HeldFrame { from, to, head, wire })
            }
            Event::Denied(reply) | Event::Responded(reply) => Self::Reply(Box::new(HeldReply {
                reply: RuleReply { request: None, rule: "", ..*reply },
                is_denial: matches!(event, Event::Denied(_)),
                request: reply.request.cloned(),
                rule: reply.rule.into(),
            })),
            _ => return None,
        })
    }

    pub(super) fn replay(&self, emit: impl FnOnce(&Event<'_>)) {
        match self {
            Self::Open(held) => {
                emit(&Event::Open(&Open {
                    client: &held.client,
                    upstream: &held.upstream,
                    listener: held.listener.as_deref(),
                    route: held.route.as_deref(),
                    ..held.open
                }));
            }
            Self::Headers(held) => emit(&Event::Headers(&Headers {
                place: held.place,
                block: held.block.decoded(),
                bytes_out: held.bytes_out,
                sent: held.sent.as_deref().map(HeldBlock::decoded),
                rules: held.rules.as_deref().map(|(policy, report)| (policy, report)),
            })),
            &Self::Frame(HeldFrame { from, to, head, ref wire }) => {
                let parsed = wire
                    .split_first_chunk()
                    .map(|(head, rest)| Frame::parse(Head::parse(head), rest));
                let frame = parsed.and_then(Result::ok);
                emit(&Event::Frame(&FrameSeen { from, to, head, frame: frame.as_ref() }));
            }
            Self::Reply(held) => {
                let reply =
                    RuleReply { request: held.request.as_ref(), rule: &held.rule, ..held.reply };
                emit(&if held.is_denial {
                    Event::Denied(&reply)
                } else {
                    Event::Responded(&reply)
                });
            }
        }
    }

    pub(super) fn heap_size(&self) -> usize {
        match self {
            Self::Open(held) => size_of::<HeldOpen>() + held.upstream.len(),
            Self::Headers(held) => {
                size_of::<HeldHeaders>()
                    + held.block.heap_size()
                    + held.sent.as_ref().map_or(0, |sent| size_of::<HeldBlock>() + sent.heap_size())
                    + held.rules.as_ref().map_or(0, |rules| rules.1.heap_size())
            }
            Self::Frame(held) => held.wire.capacity(),
            Self::Reply(held) => {
                size_of::<HeldReply>()
                    + held.rule.len()
                    + held.request.as_ref().map_or(0, HeaderList::heap_size)
            }
        }
    }
}

impl HeldOpen {
    fn of(open: &Open<'_>) -> Self {
        static NOBODY: LazyLock<Client> = LazyLock::new(Client::default);
        Self {
            open: Open { client: &NOBODY, upstream: "", listener: None, route: None, ..*open },
            client: open.client.clone(),
            upstream: open.upstream.into(),
            listener: open.listener.map(String::from),
            route: open.route.map(String::from),
        }
    }
}

impl HeldHeaders {
    fn of(headers: &Headers<'_>, detail: Detail) -> Self {
        let Headers { place, block, bytes_out, sent, rules } = *headers;
        let sent = sent.filter(|_| detail >= Detail::Hpack);
        let rules = rules.filter(|(_, report)| report.changes().len() > 0);
        Self {
            place,
            block: HeldBlock::of(block, detail),
            bytes_out,
            sent: sent.map(|sent| Box::new(HeldBlock::of(sent, detail))),
            rules: rules.map(|(policy, report)| Box::new((policy.clone(), report.clone()))),
        }
    }
}

impl HeldBlock {
    fn of(block: Decoded<'_>, detail: Detail) -> Self {
        let context = || Box::new((block.trace.cloned(), block.table.clone()));
        Self {
            bytes: block.bytes.into(),
            list: block.list.clone(),
            context: (detail >= Detail::Hpack).then(context),
        }
    }

    fn decoded(&self) -> Decoded<'_> {
        let (trace, table) = match self.context.as_deref() {
            Some((trace, table)) => (trace.as_ref(), table),
            None => (None, EMPTY.table()),
        };
        Decoded { bytes: &self.bytes, list: &self.list, trace, table }
    }

    fn heap_size(&self) -> usize {
        let context = self.context.as_deref().map_or(0, |(trace, table)| {
            let evictions = trace.iter().flat_map(|trace| &trace.evictions);
            table.heap_size()
                + evictions.map(|it| size_of_val(it) + it.field().size()).sum::<usize>()
        });
        self.bytes.len() + self.list.heap_size() + context
    }
}
