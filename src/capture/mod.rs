//! Reading packet captures, and writing the proxy's recordings.
//!
//! `decode`, `view`, `replay` and `shrink` all read through [`CaptureReader`], which runs these stages:
//!
//! ```text
//! file ▶ packet ▶ tcp ▶ http2 (preamble ▶ tls ▶ preamble ▶ frames)
//! ```

mod chunk;
mod file;
mod http2;
mod leg_label;
mod packet;
mod reader;
mod record;
mod tcp;
#[cfg(test)]
pub(crate) mod tests;
mod tls;

pub(crate) use chunk::{CapturedConnection, Chunk, Content};
pub(crate) use file::{gunzip, is_capture};
pub(crate) use http2::{
    Boundary, Loss, MAX_BLOCK_SIZE, PartialBlock, Stack, Start, UnreadReason, Update, find_frames,
    guess_sender, is_cut_off_headers, is_likely_frame, starts_connection,
};
pub(crate) use leg_label::{Endpoints, Label};
pub(crate) use reader::CaptureReader;
pub(crate) use record::{RecordError, Recorder, Tap};
#[cfg(any(test, fuzzing))]
pub(crate) use tls::sample;
pub(crate) use tls::{KeyLog, KeyLogError, TlsInfo};
