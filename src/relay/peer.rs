//! The state of one side: what a side has sent, and what it has been sent.

use std::time::Instant;

use super::rates::Rates;
use super::settings::Negotiation;
use super::{Mode, Options};
use crate::event::{Side, Totals};
use crate::frame::{Assembler, DEFAULT_MAX_FRAME_SIZE, DEFAULT_WINDOW, PREFACE, Reader, StreamId};
use crate::hpack::{Decoder, Encoder};

/// The bytes that come from a side.
pub(super) struct Inbound {
    pub(super) mode: InputMode,
    pub(super) preface_left: &'static [u8],
    /// Its first SETTINGS, or ours in their place, have gone to the other side.
    pub(super) has_settings: bool,
    /// It acknowledged the other side's first SETTINGS before those had come.
    pub(super) acked_early: bool,
    pub(super) reader: Reader,
    pub(super) assembler: Assembler,
    /// `None` once a block has failed or been missed.
    pub(super) decoder: Option<Decoder>,
    /// The settings that it has been sent, and must obey.
    pub(super) negotiation: Negotiation,
    /// What it may still send as DATA, on the whole connection.
    pub(super) window: i64,
    /// DATA that was discarded and is yet to be given back as credit.
    pub(super) owed_credit: u32,
    /// The frame that is arriving has been forwarded in part.
    pub(super) mid_frame: bool,
    /// The stream that the DATA frame which is arriving will end.
    pub(super) ending: Option<StreamId>,
    pub(super) bytes_read: u64,
    pub(super) frame_offset: u64,
    /// Since when its SETTINGS, or in an outage its first request, have been awaited.
    pub(super) waiting_since: Instant,
    pub(super) block_since: Option<Instant>,
    /// Since when it has not been read.
    pub(super) paused: Option<Instant>,
    /// Bytes that the proxy has written in reply to this side, and that still wait to be sent.
    pub(super) unread_replies: usize,
    pub(super) rates: Rates,
    /// Headers or data have passed since its last PING, so the next is not counted as a flood.
    pub(super) may_ping: bool,
    pub(super) unanswered_pings: u32,
    pub(super) ended: bool,
    pub(super) totals: Totals,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum InputMode {
    Parse,
    /// Passthrough only: the bytes are not HTTP/2, and are forwarded unread.
    Opaque,
    /// Discard everything but the rest of a frame that was forwarded in part.
    Ignore,
}

impl Inbound {
    pub(super) fn new(side: Side, options: &Options, now: Instant) -> Self {
        let limits = &options.limits;
        let mut reader = Reader::new();
        if options.mode == Mode::Passthrough {
            reader.set_max_frame_size(limits.frame_size as usize);
        }
        Self {
            mode: InputMode::Parse,
            preface_left: if side == Side::Client { PREFACE } else { &[] },
            has_settings: false,
            acked_early: false,
            reader,
            assembler: Assembler::with_limits(
                limits.block_size as usize,
                limits.continuations as usize,
            ),
            decoder: Some(bounded(Decoder::new(), options)),
            negotiation: Negotiation::default(),
            window: DEFAULT_WINDOW.into(),
            owed_credit: 0,
            mid_frame: false,
            ending: None,
            bytes_read: 0,
            frame_offset: 0,
            waiting_since: now,
            block_since: None,
            paused: None,
            unread_replies: 0,
            rates: Rates::default(),
            may_ping: false,
            unanswered_pings: 0,
            ended: false,
            totals: Totals::default(),
        }
    }
}

pub(super) fn bounded(mut decoder: Decoder, options: &Options) -> Decoder {
    decoder.set_max_list_size(options.limits.header_list_size as usize);
    decoder.set_max_string_len(options.limits.block_size as usize);
    decoder
}

/// The bytes that go to a side.
pub(super) struct Outbound {
    pub(super) state: OutputState,
    pub(super) encoder: Encoder,
    pub(super) max_frame_size: usize,
    pub(super) max_fragment: usize,
    /// Frames of ours that wait for the first SETTINGS, or for the end of a forwarded frame.
    pub(super) held: Vec<u8>,
    /// What the side's bridge holds for the open streams.
    pub(super) in_bridge: usize,
    /// The lowest last-stream that it has been sent in a GOAWAY.
    pub(super) last_stream: Option<StreamId>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum OutputState {
    Open,
    /// Closes once a frame that was forwarded in part, and those held behind it, are out.
    Closing,
    Closed,
}

impl Outbound {
    pub(super) fn new(side: Side, options: &Options) -> Self {
        let encoding = &options.encoding[side];
        Self {
            state: OutputState::Open,
            encoder: Encoder::with_options(encoding.encoder),
            max_frame_size: DEFAULT_MAX_FRAME_SIZE,
            max_fragment: encoding.fragment_size.map_or(usize::MAX, usize::from),
            held: Vec::new(),
            in_bridge: 0,
            last_stream: None,
        }
    }
}
