//! DATA and WINDOW_UPDATE. Flow control is between the two peers; the relay only audits it, and
//! returns credit for what it discards (RFC 9113 §6.9).

use super::failure::{Failure, Fault, StateError};
use super::rates::Rate;
use super::streams::{Absent, Progress};
use super::{Context, Relay};
use crate::event::{Outcome, Side};
use crate::frame::{Frame, Head, LARGEST_WINDOW, StreamId, flags};
use crate::message::Flaw;

impl Relay {
    /// Takes the start of a DATA frame. The rest follows it, or is discarded, as it arrives.
    #[inline]
    pub(super) fn on_data(
        &mut self,
        from: Side,
        head: Head,
        data_len: usize,
        bytes: &[u8],
        cx: &mut Context<'_>,
    ) -> Result<(), Failure> {
        let (id, end_stream) = (head.stream, head.has(flags::END_STREAM));
        let inbound = &mut self.inbound[from];
        inbound.totals.body_bytes += data_len as u64;
        if spend(&mut inbound.window, 0, head.len) {
            self.raise(from, StateError::WindowExceeded.fatal_at(id), cx)?;
        }
        if data_len == 0 && !end_stream {
            self.count(from, Rate::EmptyFrames, cx.now)?;
        }

        let initial_window = self.inbound[from].negotiation.loosest().initial_window;
        let Some(stream) = self.streams.get(id) else {
            self.discard_data(from, head.len);
            if from == Side::Client {
                self.on_discarded_data(head, data_len, cx);
            }
            if self.outage.is_some() {
                self.quiet_since = cx.now;
            }
            return match self.streams.absent(id) {
                Absent::Idle => Err(StateError::IdleStream.fatal_at(id)),
                Absent::Skipped => Err(StateError::StreamClosed.on_stream(id)),
                Absent::Closed(closed) if closed.finished[from] => {
                    Err(StateError::StreamClosed.on_stream(id))
                }
                Absent::Closed(_) | Absent::Forgotten => Ok(()),
            };
        };
        let is_reserved = stream.is_reserved(id);
        let half = &mut stream.halves[from];
        let malformed = |flaw: Flaw| Fault::Malformed(flaw.whole());
        let verdict = match half.progress {
            Progress::Ended => Err(Fault::StateError(StateError::StreamClosed)),
            Progress::BeforeHeaders => half
                .advance(data_len, end_stream)
                .and(Err(Flaw::DataBeforeHeaders))
                .map_err(malformed),
            Progress::InBody => match (
                spend(&mut half.credit, initial_window, head.len),
                half.advance(data_len, end_stream),
            ) {
                (true, _) => Err(Fault::StateError(StateError::WindowExceeded)),
                (false, form) => form.map_err(malformed),
            },
        };
        if let Err(fault) = verdict {
            self.discard_data(from, head.len);
            let failure = if is_reserved {
                StateError::ReservedStream.fatal_at(id)
            } else {
                fault.on_stream(id)
            };
            self.raise(from, failure, cx)?;
        }
        if self.reencodes() {
            self.pass_bytes(from, bytes, cx);
            self.inbound[from].mid_frame = true;
        }
        if data_len > 0 {
            self.note_progress(from);
        }
        self.inbound[from].ending = end_stream.then_some(id);
        Ok(())
    }

    /// Takes the end of a frame. Only now has an END_STREAM on DATA really gone through.
    #[inline]
    pub(super) fn on_frame_end(&mut self, from: Side, cx: &mut Context<'_>) {
        if let Some(id) = self.inbound[from].ending.take()
            && let Some(stream) = self.streams.get(id)
        {
            stream.delivered[from] = true;
            if stream.is_complete() {
                self.close_stream(id, Outcome::Complete, cx);
            }
        }
    }

    /// The receiver will never give credit for DATA that it does not see, so the proxy does.
    fn discard_data(&mut self, from: Side, len: usize) {
        if self.reencodes() {
            self.inbound[from].owed_credit += len as u32;
        }
    }

    #[inline]
    pub(super) fn return_credit(&mut self, to: Side, cx: &mut Context<'_>) {
        let inbound = &mut self.inbound[to];
        let increment = std::mem::take(&mut inbound.owed_credit);
        if increment > 0 {
            inbound.window += i64::from(increment);
            self.send(to, &Frame::WindowUpdate { stream: StreamId::CONNECTION, increment }, cx);
        }
    }

    #[inline]
    pub(super) fn on_window_update(
        &mut self,
        from: Side,
        id: StreamId,
        increment: u32,
        cx: &mut Context<'_>,
    ) -> Result<(), Failure> {
        let spender = &mut self.inbound[from.other()];
        let initial_window = spender.negotiation.latest().initial_window;
        if id == StreamId::CONNECTION {
            if grant(&mut spender.window, 0, increment) {
                return Err(StateError::WindowOverflow.on_connection());
            }
        } else if let Some(stream) = self.streams.get(id) {
            if from == Side::Upstream && stream.is_reserved(id) {
                return Err(StateError::ReservedStream.fatal_at(id));
            }
            if grant(&mut stream.halves[from.other()].credit, initial_window, increment) {
                return Err(StateError::WindowOverflow.on_stream(id));
            }
        } else {
            match self.streams.absent(id) {
                Absent::Idle => return Err(StateError::IdleStream.fatal_at(id)),
                Absent::Closed(closed) if closed.shared => {}
                _ => return Ok(()),
            }
        }
        self.forward(from, &Frame::WindowUpdate { stream: id, increment }, cx);
        Ok(())
    }
}

/// Takes `len` from a window of `initial + credit`, and says whether that overdrew it. An empty
/// frame never does (RFC 9113 §6.9.1).
#[inline]
fn spend(credit: &mut i64, initial: u32, len: usize) -> bool {
    *credit = credit.saturating_sub(len as i64);
    len > 0 && credit.saturating_add(initial.into()) < 0
}

/// Adds to a window of `initial + credit`, and says whether that overflowed it.
#[inline]
fn grant(credit: &mut i64, initial: u32, increment: u32) -> bool {
    *credit = credit.saturating_add(increment.into());
    overflows(*credit, initial)
}

pub(super) fn overflows(credit: i64, initial: u32) -> bool {
    credit.saturating_add(initial.into()) > LARGEST_WINDOW.into()
}
