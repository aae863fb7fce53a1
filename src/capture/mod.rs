//! Reading packet captures, and writing the proxy's recordings.
//!
//! `decode`, `view`, `replay` and `shrink` all read through [`Reader`], which runs these stages:
//!
//! ```text
//! file ▶ packet ▶ tcp ▶ http2 (preamble ▶ tls ▶ preamble ▶ frames)
//! ```

mod chunk;
mod file;
mod http2;
mod label;
mod packet;
mod reader;
mod record;
mod tcp;
#[cfg(test)]
pub(crate) mod tests;
mod tls;

pub(crate) use chunk::{Chunk, Connection, Content};
pub(crate) use file::{gunzip, is_capture};
pub(crate) use http2::{
    Boundary, Loss, MAX_BLOCK_SIZE, PartialBlock, SkipReason, Stack, Start, Update, find_frames,
    guess_sender, is_cut_off_headers, is_likely_frame, starts_connection,
};
pub(crate) use label::{Label, Route};
pub(crate) use reader::Reader;
pub(crate) use record::{RecordError, Recorder, Tap};
#[cfg(any(test, fuzzing))]
pub(crate) use tls::sample;
pub(crate) use tls::{KeyLog, KeyLogError, TlsInfo};
