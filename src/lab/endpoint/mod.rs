//! One end of an HTTP/2 connection.
//!
//! It does what every end must: it decodes each block strictly, answers PING, and keeps to flow
//! control. What it sends is its caller's business, and may be as wrong as a scenario likes.

mod flow;
mod offers;
mod wire;

use std::collections::VecDeque;

use self::flow::Windows;
pub(super) use self::offers::TableOffers;
use self::wire::Wire;
use crate::event::Side;
use crate::frame::{
    Assembler, Block, BlockHead, DEFAULT_MAX_FRAME_SIZE, DEFAULT_WINDOW, ErrorCode, Frame,
    FrameError, PREFACE, Reader, Setting, SettingId, StreamId,
};
use crate::hpack::{DecodeError, Decoder, DynamicTable, HeaderList, Trace};
use crate::net::Io;

/// The largest list that is kept whole, as SETTINGS_MAX_HEADER_LIST_SIZE counts it.
pub(super) const MAX_LIST_SIZE: u32 = 256 << 10;

/// How many of the peer's SETTINGS may wait for a scenario to acknowledge them.
const MAX_UNACKNOWLEDGED: usize = 32;

pub(super) struct Endpoint {
    wire: Wire,
    reader: Reader,
    /// What a client has yet to send of its preface.
    preface: &'static [u8],
    state: State,
}

/// Apart from the reader and its input, which a frame borrows.
struct State {
    side: Side,
    assembler: Assembler,
    /// The frames of the block that is being received.
    block_frames: usize,
    decoder: Decoder,
    offers: TableOffers,
    received_settings: VecDeque<Vec<Setting>>,
    has_peer_settings: bool,
    /// The window that we give a new stream.
    initial_window: u32,
    max_frame_size: usize,
    windows: Windows,
}

/// What the peer did.
#[derive(Debug)]
pub(super) enum Incoming {
    Block(Box<Received>),
    Data {
        stream: StreamId,
        data: Vec<u8>,
        end_stream: bool,
    },
    Reset {
        stream: StreamId,
        code: ErrorCode,
    },
    GoAway {
        last_stream: StreamId,
        code: ErrorCode,
        debug: Vec<u8>,
    },
    /// They take effect with [`Endpoint::acknowledge`].
    Settings,
    Credit(StreamId),
    Pong([u8; 8]),
    /// Nothing to act on, but there may be room to send more.
    Progress,
}

/// A block and what came of decoding it.
#[derive(Debug)]
pub(super) struct Received {
    pub(super) head: BlockHead,
    pub(super) frames: usize,
    pub(super) bytes: Vec<u8>,
    pub(super) list: HeaderList,
    pub(super) trace: Trace,
    pub(super) table: DynamicTable,
}

/// Why nothing more can be read.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum End {
    #[error("the connection was closed")]
    Closed,
    #[error(transparent)]
    Fault(#[from] Fault),
}

/// A rule that the peer broke.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Fault {
    #[error("the peer does not open as HTTP/2 does (RFC 9113 §3.4)")]
    Preface,
    #[error("{0} ({section})", section = .0.section())]
    Frame(FrameError),
    #[error(transparent)]
    Block(DecodeError),
    #[error("a flow-control window grew too large (RFC 9113 §6.9.1)")]
    WindowOverflow,
    #[error("too many SETTINGS frames (RFC 9113 §10.5)")]
    TooManySettings,
    #[error("a frame does not suit the state of stream {0} (RFC 9113 §5.1)")]
    StreamState(StreamId),
}

impl Fault {
    /// A stable name for programs.
    pub(super) fn code(self) -> &'static str {
        match self {
            Self::Preface => "bad-preface",
            Self::Frame(error) => error.code(),
            Self::Block(error) => error.kind.code(),
            Self::WindowOverflow => "window-overflow",
            Self::TooManySettings => "limit-unacked-settings",
            Self::StreamState(_) => "wrong-stream-state",
        }
    }

    fn error_code(self) -> ErrorCode {
        match self {
            Self::Preface | Self::StreamState(_) => ErrorCode::PROTOCOL_ERROR,
            Self::Frame(error) => error.error_code(),
            Self::Block(_) => ErrorCode::COMPRESSION_ERROR,
            Self::WindowOverflow => ErrorCode::FLOW_CONTROL_ERROR,
            Self::TooManySettings => ErrorCode::ENHANCE_YOUR_CALM,
        }
    }
}

impl Endpoint {
    /// The first frame to send has to be SETTINGS.
    pub(super) fn new(io: Box<dyn Io>, side: Side) -> Self {
        let mut wire = Wire::new(io);
        let mut preface: &[u8] = &[];
        match side {
            Side::Client => wire.output.extend_from_slice(PREFACE),
            Side::Upstream => preface = PREFACE,
        }
        let mut decoder = Decoder::new();
        decoder.set_max_list_size(MAX_LIST_SIZE as usize);
        let state = State {
            side,
            assembler: Assembler::new(),
            block_frames: 0,
            decoder,
            offers: TableOffers::new(),
            received_settings: VecDeque::new(),
            has_peer_settings: false,
            initial_window: DEFAULT_WINDOW,
            max_frame_size: DEFAULT_MAX_FRAME_SIZE,
            windows: Windows::new(),
        };
        Self { wire, reader: Reader::new(), preface, state }
    }

    /// Sends what is waiting, until the peer does something. It is safe to cancel.
    pub(super) async fn next(&mut self) -> Result<Incoming, End> {
        let Some((mut input, output)) = self.wire.buffers() else {
            return self.wire.transfer().await.map(|()| Incoming::Progress);
        };
        let available = input.len();
        let (start, rest) = input.split_at(self.preface.len().min(available));
        self.preface = self.preface.strip_prefix(start).ok_or(Fault::Preface)?;
        input = rest;
        let incoming = match self.reader.read(&mut input) {
            Ok(Some(frame)) => self.state.receive(frame, output),
            Ok(None) => Ok(Incoming::Progress),
            Err(_) if !self.state.has_peer_settings => Err(Fault::Preface),
            Err(error) => Err(Fault::Frame(error)),
        };
        let used = available - input.len();
        self.wire.consume(used);
        Ok(incoming?)
    }

    pub(super) fn send(&mut self, frame: Frame<'_>) {
        frame.write(&mut self.wire.output);
    }

    pub(super) fn send_settings(&mut self, settings: &[Setting]) {
        Frame::write_settings(settings.iter().copied(), &mut self.wire.output);
        let values = |id: SettingId| {
            settings.iter().filter(move |setting| setting.id == id).map(|setting| setting.value)
        };
        let state = &mut self.state;
        state.offers.send(settings.iter().copied(), &mut state.decoder);
        state.initial_window =
            values(SettingId::INITIAL_WINDOW_SIZE).next_back().unwrap_or(state.initial_window);
        if let Some(size) = values(SettingId::MAX_FRAME_SIZE).max() {
            self.reader.set_max_frame_size(DEFAULT_MAX_FRAME_SIZE.max(size as usize));
        }
    }

    /// Acknowledges the peer's oldest waiting SETTINGS, if there is one, and returns them.
    pub(super) fn acknowledge(&mut self) -> Result<Option<Vec<Setting>>, Fault> {
        let Some(settings) = self.state.received_settings.pop_front() else { return Ok(None) };
        for setting in &settings {
            match setting.id {
                SettingId::INITIAL_WINDOW_SIZE => self.state.windows.set_initial(setting.value)?,
                SettingId::MAX_FRAME_SIZE => self.state.max_frame_size = setting.value as usize,
                _ => {}
            }
        }
        self.send(Frame::SettingsAck);
        Ok(Some(settings))
    }

    pub(super) fn has_peer_settings(&self) -> bool {
        self.state.has_peer_settings
    }

    /// Whether the peer has acknowledged all of our SETTINGS.
    pub(super) fn is_acknowledged(&self) -> bool {
        self.state.offers.in_flight() == 0
    }

    /// Starts to keep a stream's window. The caller bounds how many there are.
    pub(super) fn open(&mut self, stream: StreamId) {
        self.state.windows.open(stream);
    }

    pub(super) fn forget(&mut self, stream: StreamId) {
        self.state.windows.forget(stream);
    }

    /// Sends a block in frames that hold so many bytes each, and the rest in as few as may be.
    pub(super) fn send_block(&mut self, head: BlockHead, mut block: &[u8], cuts: &[usize]) {
        let BlockHead { stream, end_stream, priority, padding, .. } = head;
        let overhead = padding.map_or(0, |len| 1 + usize::from(len)) + priority.map_or(0, |_| 5);
        for number in 0.. {
            let room = self.state.max_frame_size - if number == 0 { overhead } else { 0 };
            let len = cuts.get(number).map_or(room, |&cut| cut.min(room));
            let (fragment, rest) = block.split_at(len.min(block.len()));
            let end_headers = rest.is_empty() && number >= cuts.len();
            self.send(match number {
                0 => {
                    Frame::Headers { stream, fragment, end_stream, end_headers, priority, padding }
                }
                _ => Frame::Continuation { stream, fragment, end_headers },
            });
            if end_headers {
                break;
            }
            block = rest;
        }
        // Credit is returned as DATA comes, so a stream with no window would never get any.
        if self.state.initial_window == 0 {
            self.send(Frame::WindowUpdate { stream, increment: DEFAULT_WINDOW });
        }
    }

    /// Sends as much of `data` as the windows allow, and says whether that was all of it.
    pub(super) fn send_data(&mut self, stream: StreamId, data: &mut &[u8], end: bool) -> bool {
        loop {
            let wanted = data.len().min(DEFAULT_MAX_FRAME_SIZE).min(self.wire.room());
            let (piece, rest) = data.split_at(self.state.windows.take(stream, wanted));
            if piece.is_empty() && !rest.is_empty() {
                return false;
            }
            self.send(Frame::data(stream, piece, end && rest.is_empty()));
            *data = rest;
            if rest.is_empty() {
                return true;
            }
        }
    }

    /// Says goodbye, with the peer's fault if it had one, and closes the connection.
    pub(super) async fn close(mut self, last_stream: StreamId, fault: Option<Fault>) {
        let code = fault.map_or(ErrorCode::NO_ERROR, Fault::error_code);
        let reason = fault.map(|fault| fault.to_string()).unwrap_or_default();
        self.send(Frame::GoAway { last_stream, code, debug: reason.as_bytes() });
        self.wire.close().await;
    }
}

impl State {
    fn receive(&mut self, frame: Frame<'_>, output: &mut Vec<u8>) -> Result<Incoming, Fault> {
        // A server that turns a connection away at once is worth hearing out.
        let is_refusal = self.side == Side::Client && matches!(frame, Frame::GoAway { .. });
        if !self.has_peer_settings && !matches!(frame, Frame::Settings(_)) && !is_refusal {
            return Err(Fault::Preface);
        }
        self.block_frames = if self.assembler.is_open() { self.block_frames + 1 } else { 1 };
        if let Some(block) = self.assembler.push(&frame).map_err(Fault::Frame)? {
            return self.decode(block);
        }
        Ok(match frame {
            Frame::Data { stream, data, end_stream, padding } => {
                let spent = data.len() + padding.map_or(0, |len| 1 + usize::from(len));
                let is_open =
                    !end_stream && (self.side == Side::Client || self.windows.is_open(stream));
                let windows = [Some(StreamId::CONNECTION), is_open.then_some(stream)];
                for stream in windows.into_iter().flatten().filter(|_| spent > 0) {
                    Frame::WindowUpdate { stream, increment: spent as u32 }.write(output);
                }
                Incoming::Data { stream, data: data.to_vec(), end_stream }
            }
            Frame::Reset { stream, code } => Incoming::Reset { stream, code },
            Frame::GoAway { last_stream, code, debug } => {
                Incoming::GoAway { last_stream, code, debug: debug.to_vec() }
            }
            Frame::Settings(_) if self.received_settings.len() == MAX_UNACKNOWLEDGED => {
                return Err(Fault::TooManySettings);
            }
            Frame::Settings(settings) => {
                self.has_peer_settings = true;
                self.received_settings.push_back(settings.iter().collect());
                Incoming::Settings
            }
            Frame::SettingsAck => {
                self.offers.acknowledge(&mut self.decoder);
                Incoming::Progress
            }
            Frame::Ping { payload, ack: true } => Incoming::Pong(payload),
            Frame::Ping { payload, ack: false } => {
                Frame::Ping { payload, ack: true }.write(output);
                Incoming::Progress
            }
            Frame::WindowUpdate { stream, increment } => {
                self.windows.add(stream, increment)?;
                Incoming::Credit(stream)
            }
            _ => Incoming::Progress,
        })
    }

    fn decode(&mut self, block: Block<'_>) -> Result<Incoming, Fault> {
        let (mut list, mut trace) = (HeaderList::new(), Trace::default());
        (self.decoder.decode_traced(&block.bytes, &mut list, Some(&mut trace)))
            .map_err(Fault::Block)?;
        Ok(Incoming::Block(Box::new(Received {
            head: block.head,
            frames: self.block_frames,
            bytes: block.bytes.into_owned(),
            list,
            trace,
            table: self.decoder.table().clone(),
        })))
    }
}
