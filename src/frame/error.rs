//! The ways in which a frame can be wrong.

use super::{ErrorCode, FrameType, Head, Setting, SettingId};

/// A frame breaks a rule of RFC 9113, or a limit.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{} frame on stream {}: {kind}", head.kind, head.stream)]
#[non_exhaustive]
pub struct FrameError {
    /// What is wrong.
    pub kind: FrameErrorKind,
    /// The offending frame's header.
    pub head: Head,
}

/// The rule that a frame breaks.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum FrameErrorKind {
    /// The payload is longer than SETTINGS_MAX_FRAME_SIZE.
    #[error("it is longer than the maximum frame size")]
    TooLarge,
    /// The payload's length does not suit the frame's type and flags.
    #[error("its length is wrong for its type")]
    WrongLength,
    /// The frame needs a stream and is on stream 0, or the other way round.
    #[error("it cannot be sent on that stream")]
    WrongStream,
    /// The padding is longer than the room for it.
    #[error("its padding is longer than its payload")]
    BadPadding,
    /// A PUSH_PROMISE promises stream 0 or an odd stream.
    #[error("the promised stream is not one that a server can open")]
    BadPromisedStream,
    /// A WINDOW_UPDATE adds nothing.
    #[error("its increment is 0")]
    ZeroIncrement,
    /// A setting's value is outside its range.
    #[error("{} cannot be {}", .0.id, .0.value)]
    BadSetting(Setting),
    /// Another frame comes where a block's CONTINUATION is required.
    #[error("it interrupts a header block")]
    BlockInterrupted,
    /// A CONTINUATION has no block to continue.
    #[error("no header block is open")]
    StrayContinuation,
    /// A block is longer than the assembler's limit.
    #[error("its header block is over the size limit")]
    BlockTooLarge,
    /// A block has more CONTINUATION frames than the assembler's limit.
    #[error("its header block has too many CONTINUATION frames")]
    TooManyContinuations,
}

impl FrameErrorKind {
    pub(crate) fn on(self, head: Head) -> FrameError {
        FrameError { kind: self, head }
    }
}

impl FrameError {
    /// The code to send in RST_STREAM or GOAWAY.
    pub fn error_code(&self) -> ErrorCode {
        use FrameErrorKind::*;
        match self.kind {
            TooLarge | WrongLength => ErrorCode::FRAME_SIZE_ERROR,
            BadSetting(Setting { id: SettingId::INITIAL_WINDOW_SIZE, .. }) => {
                ErrorCode::FLOW_CONTROL_ERROR
            }
            BlockTooLarge | TooManyContinuations => ErrorCode::ENHANCE_YOUR_CALM,
            _ => ErrorCode::PROTOCOL_ERROR,
        }
    }

    /// Whether only the frame's stream has to end, and not the connection (RFC 9113 §5.4.2).
    pub fn is_stream_error(&self) -> bool {
        self.head.stream.get() != 0
            && matches!(
                (self.kind, self.head.kind),
                (FrameErrorKind::ZeroIncrement, _)
                    | (FrameErrorKind::WrongLength, FrameType::PRIORITY)
            )
    }

    /// A stable name for programs, such as `frame-too-large`.
    pub fn code(&self) -> &'static str {
        use FrameErrorKind::*;
        match self.kind {
            TooLarge => "frame-too-large",
            WrongLength => "frame-wrong-length",
            WrongStream => "frame-wrong-stream",
            BadPadding => "frame-bad-padding",
            BadPromisedStream => "bad-promised-stream",
            ZeroIncrement => "zero-window-increment",
            BadSetting(_) => "bad-setting",
            BlockInterrupted => "block-interrupted",
            StrayContinuation => "stray-continuation",
            BlockTooLarge => "limit-block-size",
            TooManyContinuations => "limit-continuations",
        }
    }

    /// The section that has the rule, such as `RFC 9113 §4.2`.
    pub fn section(&self) -> &'static str {
        use FrameErrorKind::*;
        match (self.kind, self.head.kind) {
            (TooLarge, _) => "RFC 9113 §4.2",
            (BadSetting(_), _) => "RFC 9113 §6.5.2",
            (BlockInterrupted, _) => "RFC 9113 §4.3",
            (BlockTooLarge | TooManyContinuations, _) => "RFC 9113 §10.5",
            (_, FrameType::DATA) => "RFC 9113 §6.1",
            (_, FrameType::HEADERS) => "RFC 9113 §6.2",
            (_, FrameType::PRIORITY) => "RFC 9113 §6.3",
            (_, FrameType::RST_STREAM) => "RFC 9113 §6.4",
            (_, FrameType::SETTINGS) => "RFC 9113 §6.5",
            (_, FrameType::PUSH_PROMISE) => "RFC 9113 §6.6",
            (_, FrameType::PING) => "RFC 9113 §6.7",
            (_, FrameType::GOAWAY) => "RFC 9113 §6.8",
            (_, FrameType::WINDOW_UPDATE) => "RFC 9113 §6.9",
            (_, FrameType::CONTINUATION) => "RFC 9113 §6.10",
            (_, FrameType::PRIORITY_UPDATE) => "RFC 9218 §7.1",
            _ => "RFC 9113 §4.1",
        }
    }
}
