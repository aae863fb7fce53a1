//! Where a relay's bytes go, and when the proxy may put in frames of its own.

use std::collections::HashSet;

use super::peer::OutputState;
use super::{Context, Relay};
use crate::event::{Detail, Event, FrameSeen, Party, PerSide, Side};
use crate::frame::{ErrorCode, Frame, Head, Reader, StreamId};
use crate::hpack::{HeaderList, Trace};
use crate::policy::{EvalBuffers, Report};

/// Memory that relays borrow while they run, so that an idle connection holds none.
#[derive(Default)]
pub(crate) struct Workspace {
    /// Indexed by the receiving side. The caller takes these bytes after each call.
    pub(crate) out: PerSide<Vec<u8>>,
    pub(super) scratch: Option<Box<Scratch>>,
    pub(super) answer_scratch: AnswerScratch,
    /// The block that was encoded last.
    pub(super) encoded: Vec<u8>,
    /// Lists that closed streams have given back.
    #[expect(clippy::vec_box, reason = "streams hold them boxed, to stay small")]
    pub(super) spare_lists: Vec<Box<HeaderList>>,
    /// What the current call has done beyond reading its input, in bytes of decoded lists.
    pub(super) work: usize,
    /// Takes what is written to a side that has been closed.
    discard: Vec<u8>,
}

/// What one block is decoded into.
#[derive(Default)]
pub(super) struct Scratch {
    pub(super) received: HeaderList,
    /// The next three are what the repair, the rules and the rewrite make of it, if anything.
    pub(super) repaired: HeaderList,
    pub(super) edited: HeaderList,
    pub(super) rewritten: HeaderList,
    pub(super) trace: Trace,
    pub(super) report: Report,
    pub(super) buffers: EvalBuffers,
}

/// Memory for the rules on an answer. A block's [`Scratch`] may be in use at the same time.
#[derive(Default)]
pub(super) struct AnswerScratch {
    pub(super) edited: HeaderList,
    pub(super) report: Report,
    pub(super) buffers: EvalBuffers,
}

impl Scratch {
    /// The log shows the list as received, so it has to hide what rules marked in the repaired one.
    #[cold]
    pub(super) fn copy_secret_marks(&mut self) {
        let secret = self.repaired.iter().filter(|field| field.is_secret());
        let names: HashSet<_> = secret.map(|field| field.name()).collect();
        for position in 0..self.received.len() {
            if self.received.get(position).is_some_and(|field| names.contains(field.name())) {
                self.received.mark_secret(position);
            }
        }
    }
}

impl Relay {
    /// Whether nothing more will be written to `side`, which is to be shut down after a flush.
    pub(crate) fn has_closed(&self, side: Side) -> bool {
        self.outbound[side].state == OutputState::Closed
    }

    /// Appends whole frames for `to`, behind any that are held back.
    #[inline]
    pub(super) fn write(
        &mut self,
        to: Side,
        space: &mut Workspace,
        write: impl FnOnce(&mut Vec<u8>, &[u8]),
    ) {
        let out = match self.outbound[to].state {
            OutputState::Open if self.may_insert_frame(to) => &mut space.out[to],
            OutputState::Open => &mut self.outbound[to].held,
            OutputState::Closing | OutputState::Closed => {
                space.discard.clear();
                &mut space.discard
            }
        };
        write(out, &space.encoded);
    }

    /// Passes on bytes as they came, which need not be whole frames.
    #[inline]
    pub(super) fn pass_bytes(&mut self, from: Side, bytes: &[u8], cx: &mut Context<'_>) {
        if !self.has_closed(from.other()) {
            cx.space.out[from.other()].extend_from_slice(bytes);
        }
    }

    /// Passes on a frame that was received, unless its bytes have gone through already.
    pub(super) fn forward(&mut self, from: Side, frame: &Frame<'_>, cx: &mut Context<'_>) {
        if self.reencodes() {
            self.write(from.other(), cx.space, |out, _| frame.write(out));
        }
    }

    /// Sends a frame of the proxy's own.
    pub(super) fn send(&mut self, to: Side, frame: &Frame<'_>, cx: &mut Context<'_>) {
        self.send_with(to, cx, |out| frame.write(out));
    }

    pub(super) fn send_with(
        &mut self,
        to: Side,
        cx: &mut Context<'_>,
        write: impl Fn(&mut Vec<u8>),
    ) {
        self.write(to, cx.space, |out, _| write(out));
        if cx.sink.detail() >= Detail::Frames
            && self.outbound[to].state == OutputState::Open
            && !self.is_bridged(to)
        {
            let mut bytes = Vec::new();
            write(&mut bytes);
            if let (Some(head), Ok(frame)) =
                (bytes.first_chunk().map(Head::parse), Reader::new().read(&mut &bytes[..]))
            {
                cx.sink.emit(&Event::Frame(&FrameSeen {
                    from: Party::Proxy,
                    to,
                    head,
                    frame: frame.as_ref(),
                }));
            }
        }
    }

    pub(super) fn send_reset(
        &mut self,
        to: Side,
        stream: StreamId,
        code: ErrorCode,
        cx: &mut Context<'_>,
    ) {
        self.send(to, &Frame::Reset { stream, code }, cx);
    }

    /// The last stream may only fall from one GOAWAY to the next (RFC 9113 §6.8).
    pub(super) fn lower_last_stream(&mut self, to: Side, last_stream: StreamId) -> StreamId {
        let lowest = &mut self.outbound[to].last_stream;
        *lowest.insert(lowest.map_or(last_stream, |earlier| earlier.min(last_stream)))
    }

    /// Sends the frames that were held for `to`, once no frame or block is in progress.
    #[inline]
    pub(super) fn release_held(&mut self, to: Side, cx: &mut Context<'_>) {
        let outbound = &self.outbound[to];
        if (!outbound.held.is_empty() || outbound.state == OutputState::Closing)
            && self.may_insert_frame(to)
        {
            let outbound = &mut self.outbound[to];
            cx.space.out[to].extend(std::mem::take(&mut outbound.held));
            if outbound.state == OutputState::Closing {
                outbound.state = OutputState::Closed;
            }
        }
    }

    /// Ends the output to a side, after any frame that it has been sent a part of.
    pub(super) fn close_output(&mut self, to: Side, cx: &mut Context<'_>) {
        let source = &self.inbound[to.other()];
        if self.has_closed(to) || !source.has_settings || source.mid_frame && source.ended {
            return self.cut(to);
        }
        self.outbound[to].state = OutputState::Closing;
        self.release_held(to, cx);
    }

    /// Ends the output to a side at once, even inside a frame.
    pub(super) fn cut(&mut self, to: Side) {
        self.outbound[to].state = OutputState::Closed;
        self.outbound[to].held = Vec::new();
    }

    /// A side's first frame is SETTINGS, and no frame goes inside another frame or a block.
    #[inline]
    fn may_insert_frame(&self, to: Side) -> bool {
        let source = &self.inbound[to.other()];
        source.has_settings && !source.mid_frame
    }
}
