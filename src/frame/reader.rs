//! A byte stream, cut anywhere, to frames.

use super::{
    DEFAULT_MAX_FRAME_SIZE, Frame, FrameError, FrameErrorKind, FrameType, Head, flags, parse,
};

/// Finds the frames in one direction of a connection, after the client's preface.
///
/// A frame that arrives whole is borrowed from the input. Only one that is cut is copied.
#[derive(Clone, Debug)]
pub struct Reader {
    max_frame_size: usize,
    /// The start of a frame that was cut.
    partial: Vec<u8>,
    /// `partial` was handed out whole by the previous call.
    partial_is_used: bool,
    /// What is left of a payload that is not being collected.
    unread: usize,
}

/// A frame, or a part of one that is passed on without waiting for the rest.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Piece<'a> {
    /// A whole frame, not yet parsed.
    Frame(Head, &'a [u8]),
    /// The start of a valid DATA frame: `bytes` begins with its header.
    Data { head: Head, data_len: usize, bytes: &'a [u8] },
    /// A frame that is refused for its header alone.
    Refused(FrameError),
    /// More of the payload of the latest `Data` or `Refused`.
    More(&'a [u8]),
}

impl Reader {
    /// A reader at the start of a connection.
    pub fn new() -> Self {
        Self {
            max_frame_size: DEFAULT_MAX_FRAME_SIZE,
            partial: Vec::new(),
            partial_is_used: false,
            unread: 0,
        }
    }

    /// Sets the longest payload to accept, which also bounds the reader's memory.
    pub fn set_max_frame_size(&mut self, size: usize) {
        self.max_frame_size = size;
    }

    /// Whether the bytes so far end between two frames.
    #[inline]
    pub fn is_between_frames(&self) -> bool {
        self.unread == 0 && (self.partial.is_empty() || self.partial_is_used)
    }

    /// Takes the next frame from the front of `input`. `None` means that `input` is used up.
    ///
    /// # Errors
    ///
    /// If the frame is too large or does not parse. The next call goes on with the frame after it.
    pub fn read<'a, 'i: 'a>(
        &'a mut self,
        input: &mut &'i [u8],
    ) -> Result<Option<Frame<'a>>, FrameError> {
        self.skip(input);
        match self.piece(input, false) {
            Some(Piece::Frame(head, payload)) => Frame::parse(head, payload).map(Some),
            Some(Piece::Refused(error)) => Err(error),
            Some(Piece::Data { .. } | Piece::More(_)) | None => Ok(None),
        }
    }

    /// As [`Self::read`], but DATA comes out as it arrives, and so may be of any length.
    #[inline]
    pub(crate) fn read_piece<'a, 'i: 'a>(&'a mut self, input: &mut &'i [u8]) -> Option<Piece<'a>> {
        if self.unread > 0 {
            return Some(self.skip(input)).filter(|bytes| !bytes.is_empty()).map(Piece::More);
        }
        self.piece(input, true)
    }

    /// The header of a frame that is being collected.
    pub(crate) fn unfinished(&self) -> Option<Head> {
        self.partial.first_chunk().filter(|_| !self.partial_is_used).map(Head::parse)
    }

    #[inline]
    pub(crate) fn heap_size(&self) -> usize {
        self.partial.capacity()
    }

    /// Frees the copy of a frame that has been dealt with.
    #[inline]
    pub(crate) fn release(&mut self) {
        if self.partial_is_used {
            self.partial = Vec::new();
            self.partial_is_used = false;
        }
    }

    #[inline]
    fn skip<'i>(&mut self, input: &mut &'i [u8]) -> &'i [u8] {
        let skipped = take(input, self.unread);
        self.unread -= skipped.len();
        skipped
    }

    #[inline]
    fn piece<'a, 'i: 'a>(
        &'a mut self,
        input: &mut &'i [u8],
        stream_data: bool,
    ) -> Option<Piece<'a>> {
        self.release();
        let max_frame_size = self.max_frame_size;
        // How much of a frame must have arrived before it can be handed out.
        let needed = |head: Head| match head.kind {
            FrameType::DATA if stream_data => {
                Head::LEN + head.len.min(head.has(flags::PADDED).into())
            }
            _ if head.len > max_frame_size => Head::LEN,
            _ => Head::LEN + head.len,
        };

        let (head, bytes) = match input.first_chunk().map(Head::parse) {
            Some(head) if self.partial.is_empty() && input.len() >= needed(head) => {
                (head, take(input, Head::LEN + head.len))
            }
            _ => {
                self.collect(input, Head::LEN)?;
                let head = Head::parse(self.partial.first_chunk()?);
                self.collect(input, needed(head))?;
                self.partial_is_used = true;
                (head, &self.partial[..])
            }
        };
        self.unread = Head::LEN + head.len - bytes.len();
        let payload = &bytes[Head::LEN..];
        Some(match head.kind {
            FrameType::DATA if stream_data => match parse::data_len(head, payload) {
                Ok(data_len) => Piece::Data { head, data_len, bytes },
                Err(kind) => Piece::Refused(kind.on(head)),
            },
            _ if head.len > max_frame_size => Piece::Refused(FrameErrorKind::TooLarge.on(head)),
            _ => Piece::Frame(head, payload),
        })
    }

    /// Grows the cut frame toward `len` bytes; `None` until it has them.
    fn collect(&mut self, input: &mut &[u8], len: usize) -> Option<()> {
        self.partial.extend_from_slice(take(input, len.saturating_sub(self.partial.len())));
        (self.partial.len() >= len).then_some(())
    }
}

impl Default for Reader {
    fn default() -> Self {
        Self::new()
    }
}

#[inline]
fn take<'i>(input: &mut &'i [u8], most: usize) -> &'i [u8] {
    let (taken, rest) = input.split_at(most.min(input.len()));
    *input = rest;
    taken
}
