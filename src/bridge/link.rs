//! A bridge's HTTP/2 connection with the relay.
//!
//! The relay has validated all that it writes, so this end checks nothing again.

use std::collections::VecDeque;

use super::body::{BodyPart, BodyReader};
use super::error::{BridgeFault, Error};
use crate::event::Side;
use crate::frame::{
    Assembler, BlockHead, DEFAULT_MAX_FRAME_SIZE, DEFAULT_WINDOW, ErrorCode, Frame, Head, PREFACE,
    Piece, Reader, Setting, SettingId, StreamId, flags,
};
use crate::hpack::{Decoder, HeaderList, integer, static_index_of_name};

/// The instruction that sets the dynamic table's size to 0 (RFC 7541 §6.3). After it, no setting
/// can oblige us to send another.
const NO_TABLE: u8 = 0x20;

/// Memory that bridges borrow while they run, so that an idle connection holds none.
#[derive(Default)]
pub(crate) struct BridgeBuffers {
    /// For the relay. The caller takes them after each call.
    pub(crate) frames: Vec<u8>,
    /// For the HTTP/1.1 peer, likewise.
    pub(crate) bytes: Vec<u8>,
    /// The list that was received last.
    pub(super) list: HeaderList,
    /// The block that is being written.
    pub(super) block: PlainBlock,
}

/// A header block of literals only. It never leaves the process, so compression would only cost.
#[derive(Default)]
pub(super) struct PlainBlock(Vec<u8>);

impl PlainBlock {
    pub(super) fn clear(&mut self) {
        self.0.clear();
    }

    pub(super) fn push(&mut self, name: &str, value: impl AsRef<[u8]>) {
        let (out, value) = (&mut self.0, value.as_ref());
        let start = out.len();
        out.push(0);
        integer::encode(name.len(), 0, 7, out);
        let name_start = out.len();
        out.extend_from_slice(name.as_bytes());
        out[name_start..].make_ascii_lowercase();
        // The relay need not examine a name that comes as a static index.
        if let index @ 1.. = static_index_of_name(&out[name_start..]) {
            out.truncate(start);
            integer::encode(index.into(), 0, 4, out);
        }
        integer::encode(value.len(), 0, 7, out);
        out.extend_from_slice(value);
    }
}

pub(crate) struct Link {
    preface_left: usize,
    reader: Reader,
    assembler: Assembler,
    decoder: Decoder,
    arriving: Arriving,
    /// Frames that were made while the relay could not be given any.
    queued: Vec<u8>,
    faults: VecDeque<BridgeFault>,
    has_sent_block: bool,
    /// Whether the first SETTINGS have come.
    pub(super) has_settings: bool,
    pub(super) offers_extended_connect: bool,
    /// What may be sent: on a new stream, and on the whole connection.
    initial_window: u32,
    send_window: i64,
    receive_window: ReceiveWindow,
}

/// The DATA frame that is arriving.
#[derive(Default)]
struct Arriving {
    stream: StreamId,
    data_left: usize,
    end_stream: bool,
}

/// What the relay has sent that concerns a stream.
pub(super) enum StreamFrame<'a> {
    /// Its list is in the workspace.
    Block {
        stream: StreamId,
        end_stream: bool,
    },
    /// Part of a frame. `cost` is what it takes of the windows, padding included.
    Data {
        stream: StreamId,
        data: &'a [u8],
        cost: usize,
        end_stream: bool,
    },
    Credit {
        stream: StreamId,
        increment: u32,
    },
    Reset {
        stream: StreamId,
        code: ErrorCode,
    },
    GoAway {
        last_stream: StreamId,
    },
}

impl StreamFrame<'_> {
    pub(super) fn concerns(&self, id: StreamId) -> bool {
        match *self {
            Self::Block { stream, .. }
            | Self::Data { stream, .. }
            | Self::Credit { stream, .. }
            | Self::Reset { stream, .. } => stream == id,
            Self::GoAway { .. } => true,
        }
    }
}

/// A stream's sending half.
#[derive(Clone, Copy)]
pub(super) struct SendHalf {
    pub(super) stream: StreamId,
    /// Credit received less credit spent. The window is this plus INITIAL_WINDOW_SIZE.
    pub(super) credit: i64,
}

/// A window that we grant. It is refilled in large steps, so that most requests need no frame.
pub(super) struct ReceiveWindow {
    size: u32,
    used: usize,
}

impl ReceiveWindow {
    pub(super) fn new(size: u32) -> Self {
        Self { size, used: 0 }
    }

    fn release(&mut self, stream: StreamId, len: usize, out: &mut Vec<u8>) {
        self.used += len;
        if self.used >= self.size as usize / 4 {
            let increment = std::mem::take(&mut self.used) as u32;
            Frame::WindowUpdate { stream, increment }.write(out);
        }
    }
}

impl Link {
    /// The link of the bridge that stands for `side`.
    pub(super) fn new(side: Side, settings: &[(SettingId, u32)], window: u32) -> Self {
        let mut queued = if side == Side::Client { PREFACE.to_vec() } else { Vec::new() };
        Frame::write_settings(
            settings.iter().map(|&(id, value)| Setting { id, value }),
            &mut queued,
        );
        let increment = window - DEFAULT_WINDOW;
        Frame::WindowUpdate { stream: StreamId::CONNECTION, increment }.write(&mut queued);
        // The relay's limits have bounded what it sends.
        let mut decoder = Decoder::new();
        decoder.set_max_list_size(usize::MAX);
        decoder.set_max_string_len(usize::MAX);
        Self {
            preface_left: if side == Side::Client { 0 } else { PREFACE.len() },
            reader: Reader::new(),
            assembler: Assembler::with_limits(usize::MAX, usize::MAX),
            decoder,
            arriving: Arriving::default(),
            queued,
            faults: VecDeque::new(),
            has_sent_block: false,
            has_settings: false,
            offers_extended_connect: false,
            initial_window: DEFAULT_WINDOW,
            send_window: DEFAULT_WINDOW.into(),
            receive_window: ReceiveWindow::new(window),
        }
    }

    /// Takes frames from `input` up to the next that the bridge has to act on.
    pub(super) fn receive<'a>(
        &mut self,
        input: &mut &'a [u8],
        list: &mut HeaderList,
    ) -> Option<StreamFrame<'a>> {
        let preface = self.preface_left.min(input.len());
        (*input, self.preface_left) = (&input[preface..], self.preface_left - preface);
        let mut reader = std::mem::take(&mut self.reader);
        let mut frame = None;
        while frame.is_none() && !input.is_empty() {
            frame = self.step(&mut reader, input, list);
        }
        reader.release();
        self.reader = reader;
        frame
    }

    fn step<'a>(
        &mut self,
        reader: &mut Reader,
        input: &mut &'a [u8],
        list: &mut HeaderList,
    ) -> Option<StreamFrame<'a>> {
        let offered = *input;
        // Of a DATA frame: how much has come after its pad length, and how much of its payload.
        let (len, cost) = match reader.read_piece(input)? {
            Piece::Frame(head, payload) => {
                return self.on_frame(&Frame::parse(head, payload).ok()?, list);
            }
            Piece::Refused(_) => return None,
            Piece::Data { head, data_len, bytes } => {
                let end_stream = head.has(flags::END_STREAM);
                self.arriving = Arriving { stream: head.stream, data_left: data_len, end_stream };
                let cost = bytes.len() - Head::LEN;
                (cost - usize::from(head.has(flags::PADDED)), cost)
            }
            Piece::More(bytes) => (bytes.len(), bytes.len()),
        };
        let arriving = &mut self.arriving;
        let data = &offered[offered.len() - input.len() - len..][..len.min(arriving.data_left)];
        arriving.data_left -= data.len();
        let end_stream = arriving.end_stream && reader.is_between_frames();
        Some(StreamFrame::Data { stream: arriving.stream, data, cost, end_stream })
    }

    fn on_frame(
        &mut self,
        frame: &Frame<'_>,
        list: &mut HeaderList,
    ) -> Option<StreamFrame<'static>> {
        match *frame {
            Frame::Headers { .. } | Frame::PushPromise { .. } | Frame::Continuation { .. } => {
                let block = self.assembler.push(frame).ok()??;
                let BlockHead { stream, end_stream, promised, .. } = block.head;
                self.decoder.decode(&block.bytes, list).expect("the relay encodes valid blocks");
                match promised {
                    Some(promised) => self.reset(promised, ErrorCode::CANCEL),
                    None => return Some(StreamFrame::Block { stream, end_stream }),
                }
            }
            Frame::Settings(settings) => {
                for Setting { id, value } in settings.iter() {
                    match id {
                        SettingId::INITIAL_WINDOW_SIZE => self.initial_window = value,
                        SettingId::ENABLE_CONNECT_PROTOCOL => {
                            self.offers_extended_connect = value == 1
                        }
                        _ => {}
                    }
                }
                self.has_settings = true;
                Frame::SettingsAck.write(&mut self.queued);
            }
            Frame::Ping { payload, ack: false } => {
                Frame::Ping { payload, ack: true }.write(&mut self.queued)
            }
            Frame::WindowUpdate { stream: StreamId::CONNECTION, increment } => {
                self.send_window += i64::from(increment)
            }
            Frame::WindowUpdate { stream, increment } => {
                return Some(StreamFrame::Credit { stream, increment });
            }
            Frame::Reset { stream, code } => return Some(StreamFrame::Reset { stream, code }),
            Frame::GoAway { last_stream, .. } => return Some(StreamFrame::GoAway { last_stream }),
            _ => {}
        }
        None
    }

    /// Sends the workspace's block.
    pub(super) fn send_block(
        &mut self,
        stream: StreamId,
        end_stream: bool,
        space: &mut BridgeBuffers,
    ) {
        let block = &mut space.block.0;
        if !std::mem::replace(&mut self.has_sent_block, true) {
            block.insert(0, NO_TABLE);
        }
        BlockHead::new(stream, end_stream).write(block, DEFAULT_MAX_FRAME_SIZE, &mut space.frames);
    }

    /// Sends as much of a body as has come and the windows allow. True once it has ended.
    pub(super) fn send_body(
        &mut self,
        sender: &mut SendHalf,
        body: &mut BodyReader,
        input: &mut &[u8],
        space: &mut BridgeBuffers,
    ) -> Result<bool, Error> {
        while let Some(part) = body.read(input, self.room(sender).min(DEFAULT_MAX_FRAME_SIZE))? {
            match part {
                BodyPart::Data { data, is_last } => {
                    sender.credit -= data.len() as i64;
                    self.send_window -= data.len() as i64;
                    Frame::data(sender.stream, data, is_last).write(&mut space.frames);
                    if !is_last {
                        continue;
                    }
                }
                BodyPart::End(trailers) if trailers.is_empty() => {
                    Frame::data(sender.stream, &[], true).write(&mut space.frames)
                }
                BodyPart::End(trailers) => {
                    space.block.clear();
                    trailers.iter().for_each(|field| space.block.push(field.name, field.value));
                    self.send_block(sender.stream, true, space);
                }
            }
            return Ok(true);
        }
        Ok(false)
    }

    /// Falls whenever DATA is sent.
    pub(super) fn send_window(&self) -> i64 {
        self.send_window
    }

    /// How much DATA the windows allow on a stream.
    pub(super) fn room(&self, sender: &SendHalf) -> usize {
        let window = sender.credit + i64::from(self.initial_window);
        usize::try_from(window.min(self.send_window)).unwrap_or(0)
    }

    /// Gives credit for DATA that is no longer held, and on its stream if more may come there.
    pub(super) fn release(&mut self, len: usize, open: Option<(StreamId, &mut ReceiveWindow)>) {
        self.receive_window.release(StreamId::CONNECTION, len, &mut self.queued);
        if let Some((stream, window)) = open {
            window.release(stream, len, &mut self.queued);
        }
    }

    pub(super) fn end_stream(&mut self, stream: StreamId) {
        Frame::data(stream, &[], true).write(&mut self.queued);
    }

    pub(super) fn reset(&mut self, stream: StreamId, code: ErrorCode) {
        Frame::Reset { stream, code }.write(&mut self.queued);
    }

    pub(super) fn report(&mut self, fault: BridgeFault) {
        self.faults.push_back(fault);
    }

    /// Appends the frames that have been queued.
    pub(crate) fn flush(&mut self, frames: &mut Vec<u8>) {
        if !self.queued.is_empty() {
            frames.extend(std::mem::take(&mut self.queued));
        }
    }

    /// The next fault, to be reported once the relay has taken the frames so far.
    pub(crate) fn take_fault(&mut self) -> Option<BridgeFault> {
        self.faults.pop_front()
    }

    /// The bytes that wait for the relay. While they are many, it must send no more.
    pub(crate) fn backlog_len(&self) -> usize {
        self.queued.len() + self.faults.len() * size_of::<BridgeFault>()
    }

    pub(super) fn heap_size(&self) -> usize {
        let faults = self.faults.capacity() * size_of::<BridgeFault>();
        self.queued.capacity() + faults + self.decoder.heap_size()
    }
}
