//! A relay with a bridge on one side or on both.
#![cfg_attr(fuzzing, allow(dead_code))]

use std::mem::take;
use std::time::Duration;

use crate::bridge::{BridgeBuffers, BridgeFault, ClientBridge, ClientOptions, UpstreamBridge};
use crate::event::{Protocol, Side};
use crate::frame::SettingId;
use crate::hpack::HeaderList;
use crate::relay::Options;
use crate::relay::tests::pair::Pair;

/// Which sides speak HTTP/1.1. A side that does not is driven through [`Rig::pair`].
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Http1 {
    Client,
    Upstream,
    Both,
}

pub(super) struct Rig {
    pub(super) pair: Pair,
    pub(super) client: Option<ClientBridge>,
    /// Each exchange is given a connection of its own, known by its place in `connections`.
    pub(super) upstream: Option<UpstreamBridge<Option<usize>>>,
    pub(super) connections: Vec<Connection>,
    pub(super) to_client: Vec<u8>,
    space: BridgeBuffers,
}

/// A connection to an HTTP/1.1 upstream.
#[derive(Default)]
pub(super) struct Connection {
    pub(super) written: Vec<u8>,
    /// What the upstream has sent and the bridge has not read, and then whether it closed cleanly.
    pub(super) unread: Vec<u8>,
    pub(super) end: Option<bool>,
    /// The upstream does not read.
    pub(super) is_blocked: bool,
    pub(super) is_half_closed: bool,
    pub(super) is_reusable: bool,
    pub(super) is_retryable: bool,
}

pub(super) fn pairs(list: &HeaderList) -> Vec<String> {
    let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
    list.iter().map(|field| format!("{}: {}", text(field.name()), text(field.value()))).collect()
}

impl Rig {
    pub(super) fn new(sides: Http1) -> Self {
        Self::with(sides, Options::default(), &[])
    }

    pub(super) fn with_rules(sides: Http1, config: &str) -> Self {
        Self::with(sides, crate::config::from_toml(config).expect("a valid config").relay, &[])
    }

    /// `settings` are those of the side that speaks HTTP/2, if one does.
    pub(super) fn with(sides: Http1, options: Options, settings: &[(SettingId, u32)]) -> Self {
        let client_options = ClientOptions {
            scheme: "http",
            authority: "listener".into(),
            expects_settings: true,
            is_forward_proxy: false,
        };
        let mut rig = Self {
            client: (sides != Http1::Upstream)
                .then(|| ClientBridge::new(client_options, &options.limits, Vec::new())),
            upstream: (sides != Http1::Client).then(|| UpstreamBridge::new(&options, None)),
            pair: Pair::fresh(options),
            connections: Vec::new(),
            to_client: Vec::new(),
            space: BridgeBuffers::default(),
        };
        let http2_side = match sides {
            Http1::Client => Some(Side::Upstream),
            Http1::Upstream => Some(Side::Client),
            Http1::Both => None,
        };
        for side in Side::BOTH.into_iter().filter(|&side| Some(side) != http2_side) {
            rig.pair.relay.set_protocol(side, Protocol::Http11);
        }
        if let Some(side) = http2_side {
            if side == Side::Client {
                rig.pair.bytes(side, crate::frame::PREFACE);
            }
            rig.pair.settings(side, settings);
            rig.run();
            rig.pair.take(side);
            rig.pair.ack(side);
        }
        rig.run();
        rig
    }

    /// The HTTP/1.1 client sends.
    pub(super) fn send(&mut self, bytes: impl AsRef<[u8]>) {
        let client = self.client.as_mut().expect("an HTTP/1.1 client");
        client.handle_bytes(bytes.as_ref(), self.pair.now, &mut self.space);
        self.deliver(Side::Client);
        self.run();
    }

    pub(super) fn send_fin(&mut self) {
        self.client.as_mut().expect("an HTTP/1.1 client").handle_eof(self.pair.now);
        self.run();
    }

    /// What the HTTP/1.1 client has received since it was last asked.
    pub(super) fn received(&mut self) -> String {
        self.run();
        String::from_utf8_lossy(&take(&mut self.to_client)).into_owned()
    }

    pub(super) fn is_client_closed(&self) -> bool {
        self.client.as_ref().is_some_and(ClientBridge::has_written_all)
    }

    /// What an upstream's connection has been sent since it was last asked.
    pub(super) fn written(&mut self, connection: usize) -> String {
        self.run();
        String::from_utf8_lossy(&take(&mut self.connections[connection].written)).into_owned()
    }

    /// The HTTP/1.1 upstream sends.
    pub(super) fn answer(&mut self, connection: usize, bytes: impl AsRef<[u8]>) {
        self.run();
        self.connections[connection].unread.extend_from_slice(bytes.as_ref());
        self.run();
    }

    pub(super) fn close(&mut self, connection: usize, is_clean: bool) {
        self.run();
        self.connections[connection].end = Some(is_clean);
        self.run();
    }

    /// The connections whose exchanges are not over.
    pub(super) fn open_connections(&mut self) -> Vec<usize> {
        self.run();
        self.upstream
            .iter()
            .flat_map(UpstreamBridge::exchanges)
            .filter_map(|(_, place)| *place)
            .collect()
    }

    /// What the side that speaks HTTP/2 has received.
    pub(super) fn trace(&mut self, side: Side) -> Vec<String> {
        self.run();
        self.pair.trace(side)
    }

    /// Lets time pass, stopping at each deadline of the client's bridge.
    pub(super) fn wait(&mut self, duration: Duration) {
        let end = self.pair.now + duration;
        while let Some(client) = &mut self.client
            && let Some(due) = client.deadline().filter(|&due| due <= end)
        {
            self.pair.wait(due.saturating_duration_since(self.pair.now));
            client.handle_timeout(self.pair.now, &mut self.space);
            self.run();
        }
        self.pair.wait(end - self.pair.now);
        self.run();
    }

    /// Moves bytes until none are left to move.
    pub(super) fn run(&mut self) {
        while self.step_client() | self.step_upstream() {}
    }

    fn step_client(&mut self) -> bool {
        let Some(client) = &mut self.client else { return false };
        let (frames, now) = (take(&mut self.pair.space.out[Side::Client]), self.pair.now);
        client.handle_frames(&frames, now, &mut self.space);
        if self.pair.relay.has_closed(Side::Client) {
            client.handle_close();
        }
        client.handle_bytes(&[], now, &mut self.space);
        self.pair.call(|relay, cx| client.write_answer(relay, cx, &mut self.space));
        let fault = client.link.take_fault();
        self.deliver(Side::Client) | self.report(fault)
    }

    fn step_upstream(&mut self) -> bool {
        let Some(upstream) = &mut self.upstream else { return false };
        let (connections, space, now) = (&mut self.connections, &mut self.space, self.pair.now);
        upstream.handle_frames(&take(&mut self.pair.space.out[Side::Upstream]), space);
        upstream.link.flush(&mut space.frames);
        let mut has_read = false;
        upstream.drive(|exchange, place, link| {
            let place = *place.get_or_insert_with(|| {
                connections.push(Connection::default());
                connections.len() - 1
            });
            let connection = &mut connections[place];
            if !connection.is_blocked {
                exchange.write(link, &mut connection.written);
            }
            exchange.handle_bytes(&[], now, link, space);
            let size = if exchange.is_over() { 0 } else { exchange.read_size(link) };
            let read: Vec<_> =
                connection.unread.drain(..size.min(connection.unread.len())).collect();
            connection.is_retryable = exchange.is_retryable();
            let end = connection.end.take_if(|_| size > 0 && read.is_empty());
            end.into_iter().for_each(|is_clean| exchange.handle_eof(is_clean));
            if !read.is_empty() || end.is_some() {
                exchange.handle_bytes(&read, now, link, space);
                has_read = true;
            }
            connection.is_half_closed = exchange.must_half_close();
            connection.is_reusable = exchange.frees_connection() && !exchange.binds_connection();
        });
        upstream.link.flush(&mut space.frames);
        let fault = upstream.link.take_fault();
        self.deliver(Side::Upstream) | self.report(fault) | has_read
    }

    fn deliver(&mut self, from: Side) -> bool {
        self.to_client.append(&mut self.space.bytes);
        let frames = take(&mut self.space.frames);
        self.pair.bytes(from, &frames);
        !frames.is_empty()
    }

    fn report(&mut self, fault: Option<BridgeFault>) -> bool {
        fault.map(|fault| self.pair.call(|relay, cx| fault.report(relay, cx))).is_some()
    }
}
