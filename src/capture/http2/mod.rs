//! From the two byte streams of a connection to its HTTP/2 frames.

mod boundary;
mod frame_sync;
mod opening;
mod stack;
mod update;

pub(crate) use boundary::{
    Boundary, find_frames, guess_sender, is_cut_off_headers, is_likely_frame,
};
pub(crate) use frame_sync::MAX_BLOCK_SIZE;
pub(crate) use stack::{Stack, starts_connection};
pub(crate) use update::{Loss, PartialBlock, Start, UnreadReason, Update};
