//! Header blocks, which may span several frames (RFC 9113 §4.3).

use std::borrow::Cow;

use super::{Frame, FrameError, FrameErrorKind, FrameType, Head, Priority, StreamId};

/// A whole header block.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Block<'a> {
    /// The stream and flags of the block's first frame.
    pub head: BlockHead,
    /// The fragments, joined. A block that came in one frame is not copied.
    pub bytes: Cow<'a, [u8]>,
}

/// The parts of a HEADERS or PUSH_PROMISE frame other than its fragment.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct BlockHead {
    /// The stream that the frames are on.
    pub stream: StreamId,
    /// Whether the sender has nothing more for the stream. Not for a promise.
    pub end_stream: bool,
    /// The stream's priority. Not for a promise.
    pub priority: Option<Priority>,
    /// The stream that a PUSH_PROMISE reserves; `None` for HEADERS.
    pub promised: Option<StreamId>,
    /// How many bytes of padding the first frame has, if it is padded.
    pub padding: Option<u8>,
}

impl BlockHead {
    /// A HEADERS frame without priority or padding.
    pub fn new(stream: StreamId, end_stream: bool) -> Self {
        Self { stream, end_stream, priority: None, promised: None, padding: None }
    }

    /// Appends `block` to `out` in as few frames as `max_frame_size` allows.
    ///
    /// ```
    /// use h2tap::frame::{BlockHead, DEFAULT_MAX_FRAME_SIZE, StreamId};
    ///
    /// let mut wire = Vec::new();
    /// BlockHead::new(StreamId::new(1), true).write(&[0x88], DEFAULT_MAX_FRAME_SIZE, &mut wire);
    /// assert_eq!(wire, [0, 0, 1, 1, 5, 0, 0, 0, 1, 0x88]);
    /// ```
    pub fn write(&self, block: &[u8], max_frame_size: usize, out: &mut Vec<u8>) {
        self.write_fragments(block, max_frame_size, max_frame_size, out);
    }

    /// As [`Self::write`], with at most `max_fragment` bytes of the block in each frame.
    #[inline]
    pub(crate) fn write_fragments(
        &self,
        block: &[u8],
        max_fragment: usize,
        max_frame_size: usize,
        out: &mut Vec<u8>,
    ) {
        let Self { stream, end_stream, priority, promised, padding } = *self;
        let overhead = padding.map_or(0, |padding| 1 + usize::from(padding))
            + if promised.is_some() { 4 } else { priority.map_or(0, |_| 5) };
        let room = max_frame_size.saturating_sub(overhead).min(max_fragment);
        let (fragment, rest) = block.split_at(room.min(block.len()));
        let end_headers = rest.is_empty();
        match promised {
            Some(promised) => {
                Frame::PushPromise { stream, promised, fragment, end_headers, padding }
            }
            None => Frame::Headers { stream, fragment, end_stream, end_headers, priority, padding },
        }
        .write(out);

        let mut fragments = rest.chunks(max_fragment.min(max_frame_size).max(1));
        while let Some(fragment) = fragments.next() {
            Frame::Continuation { stream, fragment, end_headers: fragments.len() == 0 }.write(out);
        }
    }
}

/// Joins HEADERS or PUSH_PROMISE with the CONTINUATION frames that follow.
///
/// ```
/// use h2tap::frame::{Assembler, BlockHead, Reader, StreamId};
///
/// let mut wire = Vec::new();
/// BlockHead::new(StreamId::new(1), true).write(b"cut in three", 4, &mut wire);
///
/// let (mut reader, mut assembler, mut input) = (Reader::new(), Assembler::new(), &wire[..]);
/// let mut blocks = Vec::new();
/// while let Some(frame) = reader.read(&mut input)? {
///     blocks.extend(assembler.push(&frame)?.map(|block| block.bytes.into_owned()));
/// }
/// assert_eq!(blocks, [b"cut in three"]);
/// # Ok::<(), h2tap::frame::FrameError>(())
/// ```
#[derive(Clone, Debug)]
pub struct Assembler {
    max_block_size: usize,
    max_continuations: usize,
    open: Option<Unfinished>,
}

#[derive(Clone, Debug)]
struct Unfinished {
    head: BlockHead,
    bytes: Vec<u8>,
    continuations: usize,
}

impl Assembler {
    /// An assembler for blocks of up to 1 MiB, in up to 65,536 CONTINUATION frames.
    pub fn new() -> Self {
        Self::with_limits(1 << 20, 1 << 16)
    }

    /// An assembler with limits on a block's bytes and on its CONTINUATION frames.
    pub fn with_limits(max_block_size: usize, max_continuations: usize) -> Self {
        Self { max_block_size, max_continuations, open: None }
    }

    /// Whether a block has begun and not ended.
    #[inline]
    pub fn is_open(&self) -> bool {
        self.open.is_some()
    }

    /// Takes the direction's next frame, of any type, and returns the block that it completes.
    ///
    /// # Errors
    ///
    /// If the frame interrupts a block, continues none, or takes one over a limit. Any open block
    /// is then discarded.
    #[inline]
    pub fn push<'a>(&mut self, frame: &Frame<'a>) -> Result<Option<Block<'a>>, FrameError> {
        self.join(frame).map_err(|kind| kind.on(head_of(frame)))
    }

    #[inline]
    pub(crate) fn heap_size(&self) -> usize {
        self.open.as_ref().map_or(0, |open| open.bytes.capacity())
    }

    /// The rule of RFC 9113 §4.3, for a frame that has not been parsed.
    #[inline]
    pub(crate) fn admit(&mut self, head: Head) -> Result<(), FrameError> {
        match self
            .open
            .take_if(|open| head.kind != FrameType::CONTINUATION || head.stream != open.head.stream)
        {
            Some(_) => Err(FrameErrorKind::BlockInterrupted.on(head)),
            None => Ok(()),
        }
    }

    #[inline]
    fn join<'a>(&mut self, frame: &Frame<'a>) -> Result<Option<Block<'a>>, FrameErrorKind> {
        if let Some(open) = self.open.take() {
            return self.extend(open, frame);
        }
        let (head, fragment, end_headers) = match *frame {
            Frame::Headers { stream, fragment, end_stream, end_headers, priority, padding } => (
                BlockHead { priority, padding, ..BlockHead::new(stream, end_stream) },
                fragment,
                end_headers,
            ),
            Frame::PushPromise { stream, promised, fragment, end_headers, padding } => (
                BlockHead { promised: Some(promised), padding, ..BlockHead::new(stream, false) },
                fragment,
                end_headers,
            ),
            Frame::Continuation { .. } => return Err(FrameErrorKind::StrayContinuation),
            _ => return Ok(None),
        };
        if fragment.len() > self.max_block_size {
            return Err(FrameErrorKind::BlockTooLarge);
        }
        if end_headers {
            return Ok(Some(Block { head, bytes: Cow::Borrowed(fragment) }));
        }
        self.open = Some(Unfinished { head, bytes: fragment.to_vec(), continuations: 0 });
        Ok(None)
    }

    fn extend<'a>(
        &mut self,
        mut open: Unfinished,
        frame: &Frame<'a>,
    ) -> Result<Option<Block<'a>>, FrameErrorKind> {
        let (fragment, end_headers) = match *frame {
            Frame::Continuation { stream, fragment, end_headers } if stream == open.head.stream => {
                (fragment, end_headers)
            }
            _ => return Err(FrameErrorKind::BlockInterrupted),
        };
        open.continuations += 1;
        if open.continuations > self.max_continuations {
            return Err(FrameErrorKind::TooManyContinuations);
        }
        if open.bytes.len() + fragment.len() > self.max_block_size {
            return Err(FrameErrorKind::BlockTooLarge);
        }
        open.bytes.extend_from_slice(fragment);
        if end_headers {
            return Ok(Some(Block { head: open.head, bytes: Cow::Owned(open.bytes) }));
        }
        self.open = Some(open);
        Ok(None)
    }
}

impl Default for Assembler {
    fn default() -> Self {
        Self::new()
    }
}

/// Only errors need this, so writing the frame out is cheap enough.
#[cold]
fn head_of(frame: &Frame<'_>) -> Head {
    let mut bytes = Vec::new();
    frame.write(&mut bytes);
    Head::parse(bytes.first_chunk().expect("a written frame has a header"))
}
