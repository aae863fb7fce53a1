//! One end of a connection: it encodes what a test sends, and is strict about what it receives.

use std::collections::VecDeque;
use std::fmt;

use crate::event::Side;
use crate::frame::{
    Assembler, BlockHead, ErrorCode, Frame, Head, PREFACE, Reader, Setting, SettingId, StreamId,
};
use crate::hpack::{Decoder, Encoder, EncoderOptions, Field, HeaderList};

/// Fields from pairs. A `!` before a name marks the field never-indexed.
pub(crate) fn list(pairs: &[(&str, &str)]) -> HeaderList {
    let field = |&(name, value)| match str::strip_prefix(name, '!') {
        Some(name) => Field::new(name, value).never_indexed(),
        None => Field::new(name, value),
    };
    pairs.iter().map(field).collect()
}

pub(crate) struct End {
    pub(crate) encoder: Encoder,
    decoder: Decoder,
    reader: Reader,
    assembler: Assembler,
    preface_left: &'static [u8],
    /// Its own SETTINGS that await an ACK, and the other side's that it has yet to acknowledge.
    unacked: VecDeque<Vec<Setting>>,
    to_ack: VecDeque<Vec<Setting>>,
    frames_in_block: usize,
    has_settings: bool,
}

/// A frame or a whole block that an end has received.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Got {
    Block {
        head: BlockHead,
        list: HeaderList,
        wire: Vec<u8>,
        frames: usize,
    },
    /// `len` is what it costs in flow control.
    Data {
        stream: StreamId,
        data: Vec<u8>,
        end_stream: bool,
        len: usize,
    },
    Reset(StreamId, ErrorCode),
    Settings(Vec<Setting>),
    Ack,
    Ping([u8; 8], bool),
    GoAway(StreamId, ErrorCode, String),
    WindowUpdate(StreamId, u32),
    Other(Head),
}

impl End {
    pub(crate) fn new(side: Side) -> Self {
        // Unlike the proxy's, this encoder protects nothing that a test has not marked.
        let options = EncoderOptions {
            protect_secrets: false,
            indexing: crate::hpack::Indexing::All,
            table_size: 1 << 16,
            ..EncoderOptions::default()
        };
        Self {
            encoder: Encoder::with_options(options),
            decoder: Decoder::new(),
            reader: Reader::new(),
            assembler: Assembler::with_limits(usize::MAX, usize::MAX),
            preface_left: if side == Side::Upstream { PREFACE } else { &[] },
            unacked: VecDeque::new(),
            to_ack: VecDeque::new(),
            frames_in_block: 0,
            has_settings: false,
        }
    }

    pub(crate) fn write_block(
        &mut self,
        head: BlockHead,
        list: &HeaderList,
        max_frame_size: usize,
        out: &mut Vec<u8>,
    ) {
        let mut block = Vec::new();
        self.encoder.encode(list, &mut block);
        head.write(&block, max_frame_size, out);
    }

    pub(crate) fn write_settings(&mut self, settings: &[(SettingId, u32)], out: &mut Vec<u8>) {
        let settings: Vec<_> = settings.iter().map(|&(id, value)| Setting { id, value }).collect();
        Frame::write_settings(settings.iter().copied(), out);
        values_of(&settings, SettingId::MAX_FRAME_SIZE)
            .for_each(|size| self.reader.set_max_frame_size(size));
        self.unacked.push_back(settings);
    }

    pub(crate) fn write_ack(&mut self, out: &mut Vec<u8>) {
        let settings = self.to_ack.pop_front().unwrap_or_default();
        values_of(&settings, SettingId::HEADER_TABLE_SIZE)
            .for_each(|size| self.encoder.set_table_size_limit(size));
        Frame::SettingsAck.write(out);
    }

    /// # Panics
    ///
    /// If the bytes are not valid frames and blocks, opening with SETTINGS.
    pub(crate) fn read(&mut self, bytes: &[u8]) -> Vec<Got> {
        let (preface, mut input) = bytes.split_at(bytes.len().min(self.preface_left.len()));
        self.preface_left = self.preface_left.strip_prefix(preface).expect("the preface");
        let mut all = Vec::new();
        while let Some(frame) = self.reader.read(&mut input).expect("a valid frame") {
            assert!(
                std::mem::replace(&mut self.has_settings, true)
                    || matches!(frame, Frame::Settings(_)),
                "{frame:?} came first"
            );
            let block = self.assembler.push(&frame).expect("frames in a valid order");
            let mut bytes = Vec::new();
            frame.write(&mut bytes);
            let head = Head::parse(bytes.first_chunk().expect("a header"));
            all.push(match frame {
                Frame::Headers { .. } | Frame::PushPromise { .. } | Frame::Continuation { .. } => {
                    self.frames_in_block += 1;
                    let Some(block) = block else { continue };
                    let mut list = HeaderList::new();
                    self.decoder.decode(&block.bytes, &mut list).expect("a valid block");
                    Got::Block {
                        head: block.head,
                        list,
                        wire: block.bytes.into(),
                        frames: std::mem::take(&mut self.frames_in_block),
                    }
                }
                Frame::Data { stream, data, end_stream, .. } => {
                    Got::Data { stream, data: data.into(), end_stream, len: head.len }
                }
                Frame::Reset { stream, code } => Got::Reset(stream, code),
                Frame::Settings(settings) => {
                    self.to_ack.push_back(settings.iter().collect());
                    Got::Settings(settings.iter().collect())
                }
                Frame::SettingsAck => {
                    let acked = self.unacked.pop_front().expect("SETTINGS to acknowledge");
                    values_of(&acked, SettingId::HEADER_TABLE_SIZE)
                        .for_each(|size| self.decoder.set_table_size_limit(size));
                    Got::Ack
                }
                Frame::Ping { payload, ack } => Got::Ping(payload, ack),
                Frame::GoAway { last_stream, code, debug } => {
                    Got::GoAway(last_stream, code, String::from_utf8_lossy(debug).into())
                }
                Frame::WindowUpdate { stream, increment } => Got::WindowUpdate(stream, increment),
                Frame::Priority { .. } | Frame::Extension { .. } => Got::Other(head),
            });
        }
        all
    }
}

fn values_of(settings: &[Setting], id: SettingId) -> impl Iterator<Item = usize> {
    settings.iter().filter(move |setting| setting.id == id).map(|setting| setting.value as usize)
}

/// One line of a trace. A block shows its status, if it has one.
impl fmt::Display for Got {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let end = |ends: bool| if ends { " END" } else { "" };
        match self {
            Self::Block { head: BlockHead { stream, promised: Some(promised), .. }, .. } => {
                write!(f, "PUSH_PROMISE {stream} {promised}")
            }
            Self::Block { head, list, .. } => {
                let status =
                    list.value(":status").map(|status| format!(" {}", status.escape_ascii()));
                write!(
                    f,
                    "HEADERS {}{}{}",
                    head.stream,
                    status.unwrap_or_default(),
                    end(head.end_stream)
                )
            }
            Self::Data { stream, len, end_stream, .. } => {
                write!(f, "DATA {stream} {len}{}", end(*end_stream))
            }
            Self::Reset(stream, code) => write!(f, "RST_STREAM {stream} {code}"),
            Self::Settings(settings) => {
                f.write_str("SETTINGS")?;
                settings
                    .iter()
                    .try_for_each(|setting| write!(f, " {}={}", setting.id, setting.value))
            }
            Self::Ack => f.write_str("ACK"),
            Self::Ping(_, ack) => f.write_str(if *ack { "PONG" } else { "PING" }),
            Self::GoAway(last, code, _) => write!(f, "GOAWAY {last} {code}"),
            Self::WindowUpdate(stream, increment) => {
                write!(f, "WINDOW_UPDATE {stream} {increment}")
            }
            Self::Other(head) => write!(f, "{} {}", head.kind, head.stream),
        }
    }
}
