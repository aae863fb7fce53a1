//! The bridge for an HTTP/1.1 upstream. Each stream becomes an exchange on a connection of its own.

use super::error::BridgeFault;
use super::link::{BridgeBuffers, Link, StreamFrame};
use super::request::{ParentProxy, Written};
use super::upstream_exchange::{RequestTail, ResponseOptions, STREAM_WINDOW, UpstreamExchange};
use crate::event::{Consequence, Party, Side};
use crate::frame::{ErrorCode, SettingId, StreamId};
use crate::hpack::HeaderList;
use crate::relay::Options;

/// How many streams, and so how many upstream connections, one client connection may have.
pub(super) const MAX_STREAMS: usize = 256;

/// How much of all its request bodies a client may send ahead of what the upstream has read.
const CONNECTION_WINDOW: u32 = 8 << 20;

/// `C` is what the caller keeps for an exchange: its connection. It is dropped if the stream is
/// reset, which is how HTTP/1.1 cancels a request, unless it is [owed a tail](Self::take_tail).
pub(crate) struct UpstreamBridge<C> {
    pub(crate) link: Link,
    /// In the order of their streams. They are boxed, since they move up whenever one ends.
    exchanges: Vec<Box<(UpstreamExchange, C)>>,
    tails: Vec<(RequestTail, C)>,
    highest_stream: StreamId,
    /// The stream that was last the first to send DATA.
    had_turn: StreamId,
    parent_proxy: Option<ParentProxy>,
    options: ResponseOptions,
}

impl<C: Default> UpstreamBridge<C> {
    pub(crate) fn new(options: &Options, parent_proxy: Option<ParentProxy>) -> Self {
        let settings = [
            (SettingId::MAX_CONCURRENT_STREAMS, MAX_STREAMS as u32),
            (SettingId::INITIAL_WINDOW_SIZE, STREAM_WINDOW),
            (SettingId::ENABLE_CONNECT_PROTOCOL, 1),
        ];
        Self {
            link: Link::new(Side::Upstream, &settings, CONNECTION_WINDOW),
            exchanges: Vec::new(),
            tails: Vec::new(),
            highest_stream: StreamId::CONNECTION,
            had_turn: StreamId::CONNECTION,
            options: ResponseOptions {
                max_head_len: options.limits.header_list_size as usize,
                head_timeout: options.limits.block_timeout,
                may_repair: options.validation.repair_responses,
                is_from_parent: parent_proxy.is_some(),
            },
            parent_proxy,
        }
    }

    /// Takes frames from the relay, which start, feed and cancel exchanges.
    pub(crate) fn handle_frames(&mut self, mut frames: &[u8], space: &mut BridgeBuffers) {
        while let Some(frame) = self.link.receive(&mut frames, &mut space.list) {
            match frame {
                StreamFrame::Block { stream, end_stream } if stream > self.highest_stream => {
                    self.open(stream, &space.list, end_stream)
                }
                StreamFrame::Block { stream, .. } => {
                    if let Some(exchange) = find(&mut self.exchanges, stream) {
                        exchange.on_trailers(&space.list, &mut self.link);
                    }
                }
                StreamFrame::Data { stream, data, cost, end_stream } => {
                    match find(&mut self.exchanges, stream) {
                        Some(exchange) => exchange.on_data(data, cost, end_stream, &mut self.link),
                        None => self.link.release(cost, None),
                    }
                }
                StreamFrame::Credit { stream, increment } => {
                    if let Some(exchange) = find(&mut self.exchanges, stream) {
                        exchange.sender.credit += i64::from(increment);
                    }
                }
                StreamFrame::Reset { stream, .. } => {
                    if let Ok(position) = position(&self.exchanges, stream) {
                        retire(*self.exchanges.remove(position), &mut self.link, &mut self.tails);
                    }
                }
                StreamFrame::GoAway { .. } => {}
            }
        }
    }

    /// Lets `drive` move each exchange on, and then drops those that are over. They take turns at
    /// going first, so that a large response cannot keep the window from the others.
    pub(crate) fn drive(
        &mut self,
        mut drive: impl FnMut(&mut UpstreamExchange, &mut C, &mut Link),
    ) {
        let first = self.exchanges.partition_point(|entry| entry.0.sender.stream <= self.had_turn);
        let (served, waiting) = self.exchanges.split_at_mut(first);
        let (window, mut has_sent) = (self.link.send_window(), false);
        for entry in waiting.iter_mut().chain(served).filter(|entry| !entry.0.is_over()) {
            let (exchange, connection) = &mut **entry;
            drive(exchange, connection, &mut self.link);
            if !has_sent && self.link.send_window() < window {
                (self.had_turn, has_sent) = (exchange.sender.stream, true);
            }
        }
        for over in self.exchanges.extract_if(.., |entry| entry.0.is_over()) {
            retire(*over, &mut self.link, &mut self.tails);
        }
    }

    pub(crate) fn exchanges(&self) -> impl ExactSizeIterator<Item = &(UpstreamExchange, C)> {
        self.exchanges.iter().map(|entry| &**entry)
    }

    /// The relay will send no more frames, so every exchange ends.
    pub(crate) fn handle_close(&mut self) {
        for entry in std::mem::take(&mut self.exchanges) {
            retire(*entry, &mut self.link, &mut self.tails);
        }
    }

    /// The connection of an exchange that has ended, with the rest of its request. A request that
    /// the client sent whole is to be written whole.
    pub(crate) fn take_tail(&mut self) -> Option<(RequestTail, C)> {
        self.tails.pop()
    }

    pub(crate) fn heap_size(&self) -> usize {
        let each = |(exchange, _): &(UpstreamExchange, C)| {
            size_of::<(UpstreamExchange, C)>() + exchange.heap_size()
        };
        self.link.heap_size() + self.exchanges().map(each).sum::<usize>()
    }

    fn open(&mut self, stream: StreamId, list: &HeaderList, end_stream: bool) {
        self.highest_stream = stream;
        if self.exchanges.len() >= MAX_STREAMS {
            return self.link.reset(stream, ErrorCode::REFUSED_STREAM);
        }
        match Written::new(list, end_stream, self.parent_proxy.as_ref()) {
            Ok(request) => {
                let exchange = UpstreamExchange::new(stream, request, end_stream, self.options);
                self.exchanges.push(Box::new((exchange, C::default())));
            }
            Err(error) => self.link.report(BridgeFault::new(
                error,
                Party::Client,
                Some(stream),
                Consequence::StreamEnded,
            )),
        }
    }
}

fn retire<C>(
    (mut exchange, connection): (UpstreamExchange, C),
    link: &mut Link,
    tails: &mut Vec<(RequestTail, C)>,
) {
    link.release(exchange.body.len(), None);
    tails.extend(exchange.take_tail().map(|tail| (tail, connection)));
}

fn position<C>(exchanges: &[Box<(UpstreamExchange, C)>], stream: StreamId) -> Result<usize, usize> {
    exchanges.binary_search_by_key(&stream, |entry| entry.0.sender.stream)
}

fn find<C>(
    exchanges: &mut [Box<(UpstreamExchange, C)>],
    stream: StreamId,
) -> Option<&mut UpstreamExchange> {
    let position = position(exchanges, stream).ok()?;
    Some(&mut exchanges[position].0).filter(|exchange| !exchange.is_over())
}
