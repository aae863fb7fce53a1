//! What the last stage tells the commands about a connection.

use crate::capture::tls::{DecryptError, TlsInfo};
use crate::event::Side;
use crate::frame::StreamId;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Update {
    /// What follows was inside TLS.
    Decrypted(TlsInfo),
    /// A side's frames start, or start again after a gap.
    Start(Side, Start),
    /// More of a side's frames, cut anywhere. A client's first bytes are its preface.
    Frames(Side, Vec<u8>),
    /// This many bytes are missing. Zero means that some may be.
    Gap(Side, u64, Loss),
    /// The input ends inside a frame, or inside this header block.
    CutOff(Side, Option<PartialBlock>),
    /// The rest of what a side sent is not read.
    Skipped(Side, UnreadReason),
    /// The side has closed its half.
    End(Side),
    /// The last update of each connection.
    Closed,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Start {
    /// With the preface.
    Whole,
    /// With the preface, after HTTP/1.1 or other bytes that may have held a request and settings.
    Upgraded,
    /// At some later frame.
    Late,
}

/// What a gap has cost.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Loss {
    /// Nothing that is known.
    Unknown,
    /// Part of one DATA frame. Zeros follow in its place.
    Body,
    /// Any number of frames, and the rest of this block.
    Frames(Option<PartialBlock>),
}

/// The start of a header block whose end is not in the input.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct PartialBlock {
    pub(crate) stream: StreamId,
    pub(crate) bytes: Vec<u8>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, thiserror::Error)]
pub(crate) enum UnreadReason {
    #[error(transparent)]
    Tls(DecryptError),
    #[error("it is HTTP/1.1")]
    Http1,
    #[error("it is not HTTP/2")]
    OtherProtocol,
    #[error("no HTTP/2 frames were found in it")]
    NoFrames,
    #[error("it is not in the capture")]
    Absent,
    #[error("the capture's unfinished frames and records exceed the memory limit")]
    Memory,
}

impl Update {
    /// Who sent what the update is about.
    pub(crate) fn sender(&self) -> Option<Side> {
        match *self {
            Self::Start(side, _)
            | Self::Frames(side, _)
            | Self::Gap(side, ..)
            | Self::CutOff(side, _)
            | Self::Skipped(side, _)
            | Self::End(side) => Some(side),
            Self::Decrypted(_) | Self::Closed => None,
        }
    }
}
