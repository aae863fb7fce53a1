//! The state of streams (RFC 9113 §5.1), seen from between their two ends.

use std::collections::{HashMap, VecDeque};
use std::rc::Rc;
use std::time::Instant;

use foldhash::fast::RandomState;

use super::Options;
use crate::event::{PerSide, Side};
use crate::frame::StreamId;
use crate::hpack::HeaderList;
use crate::message::{Flaw, Method};
use crate::policy::Memo;

/// How many closed streams are remembered. Frames on older ones are discarded without complaint.
const REMEMBERED: usize = 128;

#[derive(Default)]
pub(super) struct Streams {
    open: HashMap<StreamId, Stream, RandomState>,
    /// Newest first.
    closed: VecDeque<Closed>,
    /// The rest are by initiator.
    highest: PerSide<StreamId>,
    highest_forgotten: PerSide<StreamId>,
    open_count: PerSide<u32>,
    pub(super) total: u64,
}

pub(super) struct Stream {
    /// By sender.
    pub(super) halves: PerSide<Half>,
    /// Whether the side that did not open the stream has heard of it.
    pub(super) relayed: bool,
    pub(super) method: Method,
    pub(super) is_grpc: bool,
    pub(super) had_informational: bool,
    /// Of the final response that the client was sent.
    pub(super) status: Option<u16>,
    pub(super) grpc_status: Option<u32>,
    /// By sender: its END_STREAM has gone through to the other side.
    pub(super) delivered: PerSide<bool>,
    pub(super) opened: Instant,
    /// For the log.
    pub(super) request: Option<Box<HeaderList>>,
    /// The rules that were in force when the stream opened, if there were any.
    pub(super) rules: Option<(Rc<Options>, Memo)>,
}

/// What one side has sent on a stream.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Half {
    pub(super) progress: Progress,
    /// Credit received less credit spent. The window is this plus INITIAL_WINDOW_SIZE.
    pub(super) credit: i64,
    pub(super) body_len: u64,
    pub(super) content_length: Option<u64>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Progress {
    #[default]
    BeforeHeaders,
    InBody,
    Ended,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Closed {
    id: StreamId,
    /// Sides that ended or reset the stream themselves, and so cannot have frames in flight. Where
    /// the proxy ended it, late frames are ignored from both (RFC 9113 §5.1).
    pub(super) finished: PerSide<bool>,
    /// Sides that have sent RST_STREAM.
    pub(super) reset: PerSide<bool>,
    /// Both sides knew the stream and the proxy took no hand in its end, so that late RST_STREAM,
    /// WINDOW_UPDATE and PRIORITY frames mean the same on the other leg.
    pub(super) shared: bool,
}

/// The state of a stream that is not open.
pub(super) enum Absent<'a> {
    Idle,
    /// A higher number was used, which closed this one without its ever being open.
    Skipped,
    Closed(&'a mut Closed),
    Forgotten,
}

impl Streams {
    #[inline]
    pub(super) fn get(&mut self, id: StreamId) -> Option<&mut Stream> {
        self.open.get_mut(&id)
    }

    #[inline]
    pub(super) fn is_idle(&self, id: StreamId) -> bool {
        id > self.highest[Side::initiating(id)]
    }

    pub(super) fn absent(&mut self, id: StreamId) -> Absent<'_> {
        if self.is_idle(id) {
            return Absent::Idle;
        }
        match self.closed.iter_mut().find(|closed| closed.id == id) {
            Some(closed) => Absent::Closed(closed),
            None if id > self.highest_forgotten[Side::initiating(id)] => Absent::Skipped,
            None => Absent::Forgotten,
        }
    }

    #[inline]
    pub(super) fn insert(&mut self, id: StreamId, stream: Stream) {
        let initiator = Side::initiating(id);
        self.highest[initiator] = self.highest[initiator].max(id);
        if self.open.insert(id, stream).is_none() {
            self.open_count[initiator] += 1;
            self.total += 1;
        }
    }

    /// `finished` names a side that has just reset the stream.
    #[inline]
    pub(super) fn remove(
        &mut self,
        id: StreamId,
        finished: Option<Side>,
        untouched: bool,
    ) -> Option<Stream> {
        let stream = self.open.remove(&id)?;
        self.open_count[Side::initiating(id)] -= 1;
        if self.closed.len() == REMEMBERED
            && let Some(oldest) = self.closed.pop_back()
        {
            let forgotten = &mut self.highest_forgotten[Side::initiating(oldest.id)];
            *forgotten = oldest.id.max(*forgotten);
        }
        self.closed.push_front(Closed {
            id,
            finished: PerSide::from_fn(|side| {
                untouched && (stream.has_ended(side) || finished == Some(side))
            }),
            reset: PerSide::from_fn(|side| finished == Some(side)),
            shared: untouched && stream.relayed,
        });
        Some(stream)
    }

    /// Whether a burst of streams has passed and left much memory behind.
    #[inline]
    pub(super) fn is_oversized(&self) -> bool {
        self.open.is_empty() && self.open.capacity() > 16
    }

    pub(super) fn shrink(&mut self) {
        self.open.shrink_to_fit();
    }

    pub(super) fn highest(&self, initiator: Side) -> StreamId {
        self.highest[initiator]
    }

    #[inline]
    pub(super) fn count(&self, initiator: Side) -> u32 {
        self.open_count[initiator]
    }

    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.open.is_empty()
    }

    /// The open streams that `pick` chooses, lowest first.
    pub(super) fn select(&self, pick: impl Fn(StreamId, &Stream) -> bool) -> Vec<StreamId> {
        let mut ids: Vec<_> =
            self.open.iter().filter(|(id, stream)| pick(**id, stream)).map(|(id, _)| *id).collect();
        ids.sort_unstable();
        ids
    }
}

impl Stream {
    #[inline]
    pub(super) fn has_ended(&self, side: Side) -> bool {
        self.halves[side].progress == Progress::Ended
    }

    #[inline]
    pub(super) fn is_complete(&self) -> bool {
        self.delivered[Side::Client] && self.delivered[Side::Upstream]
    }

    #[inline]
    pub(super) fn awaits_response(&self) -> bool {
        self.halves[Side::Upstream].progress == Progress::BeforeHeaders
    }

    /// It has been promised, and its response has not begun.
    #[inline]
    pub(super) fn is_reserved(&self, id: StreamId) -> bool {
        !id.is_client_initiated() && self.awaits_response() && !self.had_informational
    }

    pub(super) fn is_tunnel(&self) -> bool {
        self.method == Method::Connect && matches!(self.status, Some(200..300))
    }
}

impl Half {
    /// Takes in more of a body, and holds it to its `content-length` (RFC 9113 §8.1.1).
    #[inline]
    pub(super) fn advance(&mut self, len: usize, end_stream: bool) -> Result<(), Flaw> {
        self.body_len += len as u64;
        self.progress = if end_stream { Progress::Ended } else { Progress::InBody };
        let broken = |declared: &mut u64| {
            self.body_len > *declared || end_stream && self.body_len < *declared
        };
        match self.content_length.take_if(broken) {
            Some(_) => Err(Flaw::WrongBodyLength),
            None => Ok(()),
        }
    }
}
