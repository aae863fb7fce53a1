//! HTTP/2 frames ([RFC 9113] §4, §6): parsing, writing, and joining a block's fragments.
//!
//! This module checks what can be checked in one frame. It knows nothing of streams' states or of
//! flow control.
//!
//! ```
//! use h2tap::frame::{Frame, Reader, StreamId};
//!
//! let mut wire = Vec::new();
//! Frame::data(StreamId::new(1), b"hello", true).write(&mut wire);
//!
//! // Bytes may arrive in any pieces.
//! let mut reader = Reader::new();
//! assert!(reader.read(&mut &wire[..4])?.is_none());
//! let Some(Frame::Data { data, end_stream, .. }) = reader.read(&mut &wire[4..])? else {
//!     panic!("expected DATA");
//! };
//! assert_eq!((data, end_stream), (&b"hello"[..], true));
//! # Ok::<(), h2tap::frame::FrameError>(())
//! ```
//!
//! [RFC 9113]: https://www.rfc-editor.org/rfc/rfc9113

mod block;
mod error;
mod head;
mod parse;
mod reader;
mod settings;
#[cfg(test)]
mod tests;
mod write;

pub use block::{Assembler, Block, BlockHead};
pub use error::{FrameError, FrameErrorKind};
pub use head::{ErrorCode, FrameType, Head, StreamId, flags};
pub use parse::{Frame, Priority};
pub(crate) use reader::Piece;
pub use reader::Reader;
pub use settings::{Setting, SettingId, Settings};

/// What a client sends before its first frame (RFC 9113 §3.4).
pub const PREFACE: &[u8; 24] = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n";

/// The largest payload until SETTINGS_MAX_FRAME_SIZE says otherwise, and that setting's minimum.
pub const DEFAULT_MAX_FRAME_SIZE: usize = 1 << 14;

/// The largest payload that a frame's length field can express.
pub(crate) const LARGEST_FRAME_SIZE: usize = (1 << 24) - 1;

/// A flow-control window's size at the start (RFC 9113 §6.9.2).
pub(crate) const DEFAULT_WINDOW: u32 = 65_535;

/// The most that a flow-control window may hold (RFC 9113 §6.9.1).
pub(crate) const LARGEST_WINDOW: u32 = (1 << 31) - 1;
