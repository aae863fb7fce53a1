//! One end of an HTTP/2 connection.
//!
//! It decodes each block strictly, answers PING and obeys flow control. The caller decides what
//! it sends, which may be illegal.

mod error;
mod flow_control;
mod io;
mod table_size;

use std::collections::VecDeque;

pub(super) use self::error::{PeerError, ReadError};
use self::flow_control::{ReceiveWindows, SendWindows};
use self::io::EndpointIo;
pub(super) use self::table_size::TableSizeLimit;
use crate::event::Side;
use crate::frame::{
    Assembler, Block, BlockHead, DEFAULT_MAX_FRAME_SIZE, DEFAULT_WINDOW, ErrorCode, Frame, PREFACE,
    Reader, Setting, SettingId, StreamId,
};
use crate::hpack::{Decoder, DynamicTable, HeaderList, Trace};
use crate::net::Io;

/// The largest list that is kept whole, as SETTINGS_MAX_HEADER_LIST_SIZE counts it.
pub(super) const MAX_LIST_SIZE: u32 = 256 << 10;

/// How many of the peer's SETTINGS may wait for a scenario to acknowledge them.
const MAX_UNACKNOWLEDGED: usize = 32;

pub(super) struct Endpoint {
    io: EndpointIo,
    reader: Reader,
    /// The part of the client preface that has not arrived yet.
    preface: &'static [u8],
    state: EndpointState,
}

/// Kept apart from the reader and its input, because a frame borrows those.
struct EndpointState {
    side: Side,
    assembler: Assembler,
    /// The frames of the block that is being received.
    block_frames: usize,
    decoder: Decoder,
    table_size: TableSizeLimit,
    received_settings: VecDeque<Vec<Setting>>,
    has_peer_settings: bool,
    max_frame_size: usize,
    windows: SendWindows,
    receive_windows: ReceiveWindows,
}

/// What the peer did.
#[derive(Debug)]
pub(super) enum PeerEvent {
    Block(Box<ReceivedBlock>),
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

/// A received block and its decoded form.
#[derive(Debug)]
pub(super) struct ReceivedBlock {
    pub(super) head: BlockHead,
    pub(super) frames: usize,
    pub(super) bytes: Vec<u8>,
    pub(super) list: HeaderList,
    pub(super) trace: Trace,
    pub(super) table: DynamicTable,
}

impl Endpoint {
    /// The first frame to send has to be SETTINGS.
    pub(super) fn new(io: Box<dyn Io>, side: Side) -> Self {
        let mut io = EndpointIo::new(io);
        let mut preface: &[u8] = &[];
        match side {
            Side::Client => io.output.extend_from_slice(PREFACE),
            Side::Upstream => preface = PREFACE,
        }
        let mut decoder = Decoder::new();
        decoder.set_max_list_size(MAX_LIST_SIZE as usize);
        let state = EndpointState {
            side,
            assembler: Assembler::new(),
            block_frames: 0,
            decoder,
            table_size: TableSizeLimit::new(),
            received_settings: VecDeque::new(),
            has_peer_settings: false,
            max_frame_size: DEFAULT_MAX_FRAME_SIZE,
            windows: SendWindows::new(),
            receive_windows: ReceiveWindows::new(),
        };
        Self { io, reader: Reader::new(), preface, state }
    }

    /// Sends what is waiting, until the peer does something. It is safe to cancel.
    pub(super) async fn next(&mut self) -> Result<PeerEvent, ReadError> {
        let Some((mut input, output)) = self.io.buffers() else {
            return self.io.transfer().await.map(|()| PeerEvent::Progress);
        };
        let available = input.len();
        let (start, rest) = input.split_at(self.preface.len().min(available));
        self.preface = self.preface.strip_prefix(start).ok_or(PeerError::Preface)?;
        input = rest;
        let incoming = match self.reader.read(&mut input) {
            Ok(Some(frame)) => self.state.receive(frame, output),
            Ok(None) => Ok(PeerEvent::Progress),
            Err(_) if !self.state.has_peer_settings => Err(PeerError::Preface),
            Err(error) => Err(PeerError::Frame(error)),
        };
        let used = available - input.len();
        self.io.consume(used);
        Ok(incoming?)
    }

    pub(super) fn send(&mut self, frame: Frame<'_>) {
        frame.write(&mut self.io.output);
    }

    pub(super) fn send_settings(&mut self, settings: &[Setting]) {
        Frame::write_settings(settings.iter().copied(), &mut self.io.output);
        let values = |id: SettingId| {
            settings.iter().filter(move |setting| setting.id == id).map(|setting| setting.value)
        };
        let state = &mut self.state;
        state.table_size.send(settings.iter().copied(), &mut state.decoder);
        if let Some(size) = values(SettingId::INITIAL_WINDOW_SIZE).next_back() {
            state.receive_windows.set_initial(size, &mut self.io.output);
        }
        if let Some(size) = values(SettingId::MAX_FRAME_SIZE).max() {
            self.reader.set_max_frame_size(DEFAULT_MAX_FRAME_SIZE.max(size as usize));
        }
    }

    /// Acknowledges the peer's oldest waiting SETTINGS, if there is one, and returns them.
    pub(super) fn acknowledge(&mut self) -> Result<Option<Vec<Setting>>, PeerError> {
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
        self.state.table_size.in_flight() == 0
    }

    /// Starts to track a stream's send window. The caller limits the number of streams.
    pub(super) fn open(&mut self, stream: StreamId) {
        self.state.windows.open(stream);
    }

    pub(super) fn forget(&mut self, stream: StreamId) {
        self.state.windows.forget(stream);
        self.state.receive_windows.forget(stream);
    }

    /// Sends a block. `cuts` are the lengths of its first fragments; the rest fills whole frames.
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
        if self.state.receive_windows.initial() == 0 {
            self.send(Frame::WindowUpdate { stream, increment: DEFAULT_WINDOW });
        }
    }

    /// Sends as much of `data` as the windows allow, and says whether that was all of it.
    pub(super) fn send_data(&mut self, stream: StreamId, data: &mut &[u8], end: bool) -> bool {
        loop {
            let wanted = data.len().min(DEFAULT_MAX_FRAME_SIZE).min(self.io.room());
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

    /// Sends GOAWAY, with the peer's error if there was one, and closes the connection.
    pub(super) async fn close(mut self, last_stream: StreamId, error: Option<PeerError>) {
        let code = error.map_or(ErrorCode::NO_ERROR, PeerError::error_code);
        let reason = error.map(|error| error.to_string()).unwrap_or_default();
        self.send(Frame::GoAway { last_stream, code, debug: reason.as_bytes() });
        self.io.close(self.state.side).await;
    }
}

impl EndpointState {
    fn receive(&mut self, frame: Frame<'_>, output: &mut Vec<u8>) -> Result<PeerEvent, PeerError> {
        // A server may refuse a connection with GOAWAY before its SETTINGS.
        let is_refusal = self.side == Side::Client && matches!(frame, Frame::GoAway { .. });
        if !self.has_peer_settings && !matches!(frame, Frame::Settings(_)) && !is_refusal {
            return Err(PeerError::Preface);
        }
        self.block_frames = if self.assembler.is_open() { self.block_frames + 1 } else { 1 };
        if let Some(block) = self.assembler.push(&frame).map_err(PeerError::Frame)? {
            return self.decode(block);
        }
        Ok(match frame {
            Frame::Data { stream, data, end_stream, padding } => {
                let spent = data.len() + padding.map_or(0, |len| 1 + usize::from(len));
                let is_open =
                    !end_stream && (self.side == Side::Client || self.windows.is_open(stream));
                self.receive_windows.consume(StreamId::CONNECTION, spent as u32, output);
                match is_open {
                    true => self.receive_windows.consume(stream, spent as u32, output),
                    false => self.receive_windows.forget(stream),
                }
                PeerEvent::Data { stream, data: data.to_vec(), end_stream }
            }
            Frame::Reset { stream, code } => PeerEvent::Reset { stream, code },
            Frame::GoAway { last_stream, code, debug } => {
                PeerEvent::GoAway { last_stream, code, debug: debug.to_vec() }
            }
            Frame::Settings(_) if self.received_settings.len() == MAX_UNACKNOWLEDGED => {
                return Err(PeerError::TooManySettings);
            }
            Frame::Settings(settings) => {
                self.has_peer_settings = true;
                self.received_settings.push_back(settings.iter().collect());
                PeerEvent::Settings
            }
            Frame::SettingsAck => {
                self.table_size.acknowledge(&mut self.decoder);
                PeerEvent::Progress
            }
            Frame::Ping { payload, ack: true } => PeerEvent::Pong(payload),
            Frame::Ping { payload, ack: false } => {
                Frame::Ping { payload, ack: true }.write(output);
                PeerEvent::Progress
            }
            Frame::WindowUpdate { stream, increment } => {
                self.windows.add(stream, increment)?;
                PeerEvent::Credit(stream)
            }
            _ => PeerEvent::Progress,
        })
    }

    fn decode(&mut self, block: Block<'_>) -> Result<PeerEvent, PeerError> {
        let (mut list, mut trace) = (HeaderList::new(), Trace::default());
        (self.decoder.decode_traced(&block.bytes, &mut list, Some(&mut trace)))
            .map_err(PeerError::Block)?;
        Ok(PeerEvent::Block(Box::new(ReceivedBlock {
            head: block.head,
            frames: self.block_frames,
            bytes: block.bytes.into_owned(),
            list,
            trace,
            table: self.decoder.table().clone(),
        })))
    }
}
