//! From a side's bytes to the handler of each frame.

use super::failure::{Failure, StateError};
use super::peer::InputMode;
use super::rates::Rate;
use super::{Context, Limit, Outage, Relay, Role};
use crate::event::{Detail, Event, FrameSeen, Side};
use crate::frame::{Frame, FrameErrorKind, FrameType, Head, PREFACE, Piece, Reader, flags};

/// A few bytes of indexes can stand for a large list, so one call writes about this much more than
/// it reads, and no more.
const MAX_EXPANSION: usize = 64 << 10;

/// One call also ends after this much [work](super::Workspace::work), even with no output.
const MAX_WORK: usize = 64 << 10;

impl Relay {
    /// Takes bytes that came from a side, and returns how many. If that is not all of them, the
    /// rest is to be offered again once the output and the log have been dealt with.
    pub(crate) fn handle_bytes(&mut self, from: Side, bytes: &[u8], cx: &mut Context<'_>) -> usize {
        let echoed = |relay: &Self, cx: &Context<'_>| {
            cx.space.out[from].len() + relay.outbound[from].held.len()
        };
        let echoed_before = echoed(self, cx);
        let output_limit =
            echoed_before + cx.space.out[from.other()].len() + bytes.len() + MAX_EXPANSION;

        cx.space.work = 0;
        let mut input = self.skip_preface(from, bytes, cx);
        let mut reader = std::mem::take(&mut self.inbound[from].reader);
        while !input.is_empty() {
            self.step(from, &mut reader, &mut input, cx);
            if echoed(self, cx) + cx.space.out[from.other()].len() > output_limit
                || cx.space.work > MAX_WORK
                || cx.sink.is_backed_up()
            {
                break;
            }
        }
        reader.release();

        let inbound = &mut self.inbound[from];
        let in_block = inbound.assembler.is_open()
            || reader.unfinished().is_some_and(|head| {
                matches!(head.kind, FrameType::HEADERS | FrameType::PUSH_PROMISE)
            });
        inbound.block_since = in_block.then(|| inbound.block_since.unwrap_or(cx.now));
        inbound.reader = reader;
        if inbound.mid_frame || !self.streams.is_empty() {
            self.quiet_since = cx.now;
        }

        self.return_credit(from, cx);
        self.close_if_done(cx);
        self.inbound[from].unread_replies += echoed(self, cx).saturating_sub(echoed_before);
        bytes.len() - input.len()
    }

    fn skip_preface<'a>(&mut self, from: Side, bytes: &'a [u8], cx: &mut Context<'_>) -> &'a [u8] {
        let inbound = &mut self.inbound[from];
        if inbound.preface_left.is_empty() || inbound.mode != InputMode::Parse {
            return bytes;
        }
        let (seen, rest) = bytes.split_at(bytes.len().min(inbound.preface_left.len()));
        let Some(left) = inbound.preface_left.strip_prefix(seen) else {
            self.not_http2(from, StateError::BadPreface, cx);
            return bytes;
        };
        inbound.preface_left = left;
        inbound.bytes_read += seen.len() as u64;
        match self.role {
            Role::Reencode if left.is_empty() => self.pass_bytes(from, PREFACE, cx),
            Role::Passthrough => self.pass_bytes(from, seen, cx),
            _ => {}
        }
        rest
    }

    /// Deals with one frame, or with as much of one as has come.
    #[inline]
    fn step(&mut self, from: Side, reader: &mut Reader, input: &mut &[u8], cx: &mut Context<'_>) {
        let inbound = &mut self.inbound[from];
        match inbound.mode {
            InputMode::Parse => {}
            InputMode::Ignore if inbound.mid_frame => {}
            InputMode::Opaque if self.role == Role::Passthrough => {
                return self.pass_bytes(from, std::mem::take(input), cx);
            }
            InputMode::Opaque | InputMode::Ignore => return *input = &[],
        }
        if reader.is_between_frames() {
            inbound.frame_offset = inbound.bytes_read;
        }
        if self.role == Role::Reencode {
            reader.set_max_frame_size(inbound.negotiation.loosest().max_frame_size as usize);
        }

        let offered = *input;
        let piece = reader.read_piece(input);
        let taken = &offered[..offered.len() - input.len()];
        inbound.bytes_read += taken.len() as u64;
        let ignored = inbound.mode == InputMode::Ignore;
        if self.role == Role::Passthrough {
            inbound.mid_frame = true;
            self.pass_bytes(from, taken, cx);
        }
        let outcome = match piece {
            Some(Piece::More(bytes)) if self.reencodes() && self.inbound[from].mid_frame => {
                self.pass_bytes(from, bytes, cx);
                Ok(())
            }
            None | Some(Piece::More(_)) => Ok(()),
            Some(_) if ignored => Ok(()),
            Some(Piece::Data { head, data_len, bytes }) => self
                .admit(from, head, None, cx)
                .and_then(|()| self.on_data(from, head, data_len, bytes, cx)),
            Some(Piece::Frame(head, payload)) => {
                let frame = Frame::parse(head, payload);
                (self.admit(from, head, frame.as_ref().ok(), cx))
                    .and_then(|()| self.on_frame(from, &frame?, cx))
            }
            Some(Piece::Refused(error)) => self.admit(from, error.head, None, cx).and_then(|()| {
                let is_ours = error.kind == FrameErrorKind::TooLarge && !self.reencodes();
                Err(if is_ours { Limit::FrameSize.into() } else { error.into() })
            }),
        };
        if let Err(failure) = outcome {
            self.on_failure(from, failure, cx);
        }

        let inbound = &mut self.inbound[from];
        if !inbound.has_settings
            && inbound.mode == InputMode::Parse
            && reader.unfinished().is_some_and(|head| !opens_connection(head))
        {
            return self.not_http2(from, StateError::NoSettings, cx);
        }
        let is_whole = reader.is_between_frames();
        inbound.mid_frame = match self.role {
            Role::Reencode => inbound.mid_frame && !is_whole,
            Role::Passthrough => !is_whole || inbound.assembler.is_open(),
            Role::Watch(_) => false,
        };
        if is_whole {
            self.on_frame_end(from, cx);
        }
        self.release_held(from.other(), cx);
    }

    /// The checks that a frame of any type has to pass.
    #[inline]
    fn admit(
        &mut self,
        from: Side,
        head: Head,
        frame: Option<&Frame<'_>>,
        cx: &mut Context<'_>,
    ) -> Result<(), Failure> {
        if !self.inbound[from].has_settings && !opens_connection(head) {
            return Err(StateError::NoSettings.on_connection());
        }
        if cx.sink.detail() >= Detail::Frames && !self.is_bridged(from) {
            cx.sink.emit(&Event::Frame(&FrameSeen {
                from: from.into(),
                to: from.other(),
                head,
                frame,
            }));
        }
        if head.len > self.inbound[from].negotiation.loosest().max_frame_size as usize
            && !self.has_gaps()
        {
            self.raise(from, FrameErrorKind::TooLarge.on(head).into(), cx)?;
        }
        if let Err(error) = self.inbound[from].assembler.admit(head) {
            self.inbound[from].decoder = None;
            self.raise(from, error.into(), cx)?;
        }
        Ok(())
    }

    #[inline]
    fn on_frame(
        &mut self,
        from: Side,
        frame: &Frame<'_>,
        cx: &mut Context<'_>,
    ) -> Result<(), Failure> {
        match *frame {
            // A client may never push, so there is no need to wait for the whole block.
            Frame::PushPromise { stream, .. } if from == Side::Client && self.reencodes() => {
                Err(StateError::UnexpectedPush.fatal_at(stream))
            }
            Frame::Headers { fragment, end_headers, .. }
            | Frame::PushPromise { fragment, end_headers, .. }
            | Frame::Continuation { fragment, end_headers, .. } => {
                if fragment.is_empty() && !end_headers {
                    self.count(from, Rate::EmptyFrames, cx.now)?;
                }
                match self.inbound[from].assembler.push(frame)? {
                    Some(block) => self.on_block(from, &block, cx),
                    None => Ok(()),
                }
            }
            Frame::WindowUpdate { stream, increment } => {
                self.on_window_update(from, stream, increment, cx)
            }
            Frame::Settings(settings) => self.on_settings(from, settings, cx),
            Frame::SettingsAck => self.on_settings_ack(from, cx),
            Frame::Reset { stream, code } => self.on_reset(from, stream, code, cx),
            Frame::Ping { payload, ack } => self.on_ping(from, payload, ack, cx),
            Frame::GoAway { last_stream, code, debug } => {
                self.on_goaway(from, last_stream, code, debug, cx)
            }
            Frame::Priority { stream, .. } => self.on_priority(from, stream, frame, cx),
            Frame::Extension { head, payload } => self.on_extension(from, head, payload, cx),
            // The reader hands DATA out in pieces.
            Frame::Data { .. } => Ok(()),
        }
    }

    /// A side has opened with something other than HTTP/2's preface.
    #[cold]
    pub(super) fn not_http2(&mut self, from: Side, error: StateError, cx: &mut Context<'_>) {
        if from == Side::Upstream && self.reencodes() {
            let advice = "its first bytes are not a SETTINGS frame; it may speak only HTTP/1.1, or need an https:// URL";
            return self.handle_outage(Outage::NoHttp2, advice, cx);
        }
        self.fail(from, error.on_connection(), cx);
        if !self.reencodes() {
            self.inbound[from].mode = InputMode::Opaque;
        }
    }
}

/// RFC 9113 §3.4.
fn opens_connection(head: Head) -> bool {
    head.kind == FrameType::SETTINGS && !head.has(flags::ACK)
}
