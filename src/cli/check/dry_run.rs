//! Sends one exchange through a real relay, in memory, so that `check` and the proxy cannot differ.

use std::rc::Rc;
use std::time::Instant;

use super::explanation::Explanation;
use crate::cli::command::Finding;
use crate::config::ProxySettings;
use crate::event::{PerSide, Side};
use crate::frame::{
    BlockHead, DEFAULT_MAX_FRAME_SIZE, DEFAULT_WINDOW, Frame, LARGEST_WINDOW, PREFACE, Setting,
    SettingId, StreamId,
};
use crate::hpack::{Encoder, HeaderList};
use crate::message::decimal;
use crate::policy::{Client, Phase};
use crate::relay::{Context, Mode, Options, Outage, Relay, WhenDown, Workspace};

const STREAM: StreamId = StreamId::new(1);

pub(super) struct DryRun<'a> {
    relay: Relay,
    options: Rc<Options>,
    client: Client,
    space: Workspace,
    /// By sender.
    encoders: PerSide<Encoder>,
    /// By sender: the `content-length` of its message.
    body_lens: PerSide<u64>,
    explanation: Explanation<'a>,
}

impl<'a> DryRun<'a> {
    pub(super) fn new(settings: &'a ProxySettings, client: Client, is_upstream_down: bool) -> Self {
        let options = Rc::new(Options {
            mode: Mode::Reencode,
            encoding: PerSide::default(),
            when_down: WhenDown::Answer,
            ..settings.relay.clone()
        });
        let mut run = Self {
            relay: Relay::new(options.clone(), client.clone(), Instant::now()),
            options,
            client,
            space: Workspace::default(),
            encoders: PerSide::default(),
            body_lens: PerSide::default(),
            explanation: Explanation::new(&settings.log.redactor),
        };
        run.send(Side::Client, PREFACE);
        run.send_settings(Side::Client);
        if is_upstream_down {
            let (space, sink) = (&mut run.space, &mut run.explanation);
            let cx = &mut Context { now: Instant::now(), space, sink };
            run.relay.handle_outage(Outage::Refused, "--upstream-down", cx);
        } else {
            run.send_settings(Side::Upstream);
        }
        run
    }

    /// Also returns the text that explains what happened.
    pub(super) fn exchange(&mut self, messages: &[(Phase, HeaderList)]) -> (Finding, String) {
        for (position, (phase, list)) in messages.iter().enumerate() {
            self.explanation.begin(*phase);
            if *phase == Phase::Request && self.options.trusted_proxies.include(&self.client) {
                let ip = self.options.trusted_proxies.client_ip(&self.client, list);
                self.explanation.client_ip(ip);
            }
            self.send_message(*phase, list, position + 1 == messages.len());
            if self.explanation.is_over() {
                break;
            }
        }
        self.explanation.finish()
    }

    fn send_message(&mut self, phase: Phase, list: &HeaderList, is_last: bool) {
        let from = match phase {
            Phase::Request | Phase::RequestTrailers => Side::Client,
            _ => Side::Upstream,
        };
        let end_stream = match phase {
            Phase::Request | Phase::Response => {
                self.body_lens[from] = list.value("content-length").and_then(decimal).unwrap_or(0);
                is_last && self.body_lens[from] == 0
            }
            _ => {
                self.send_body(from);
                true
            }
        };
        let (mut block, mut frames) = (Vec::new(), Vec::new());
        self.encoders[from].encode(list, &mut block);
        BlockHead::new(STREAM, end_stream).write(&block, DEFAULT_MAX_FRAME_SIZE, &mut frames);
        self.send(from, &frames);
    }

    /// Trailers are well formed only after a body of the declared length.
    fn send_body(&mut self, from: Side) {
        let mut left = self.body_lens[from].min(LARGEST_WINDOW.into()) as usize;
        let (zeros, mut frame) = (vec![0; DEFAULT_MAX_FRAME_SIZE], Vec::new());
        while left > 0 && !self.explanation.is_over() {
            let len = left.min(zeros.len());
            frame.clear();
            Frame::data(STREAM, &zeros[..len], false).write(&mut frame);
            self.send(from, &frame);
            left -= len;
        }
    }

    fn send_settings(&mut self, from: Side) {
        let settings = [
            Setting { id: SettingId::INITIAL_WINDOW_SIZE, value: LARGEST_WINDOW },
            Setting { id: SettingId::ENABLE_CONNECT_PROTOCOL, value: 1 },
        ];
        let (mut frames, increment) = (Vec::new(), LARGEST_WINDOW - DEFAULT_WINDOW);
        Frame::write_settings(settings, &mut frames);
        Frame::WindowUpdate { stream: StreamId::CONNECTION, increment }.write(&mut frames);
        self.send(from, &frames);
    }

    fn send(&mut self, from: Side, mut bytes: &[u8]) {
        while !bytes.is_empty() {
            let (space, sink) = (&mut self.space, &mut self.explanation);
            let cx = &mut Context { now: Instant::now(), space, sink };
            bytes = &bytes[self.relay.handle_bytes(from, bytes, cx)..];
            self.space = Workspace::default();
        }
    }
}
