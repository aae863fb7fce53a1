//! The state of streams (RFC 9113 §5.1), seen from between their two ends.

use std::collections::{HashMap, VecDeque};
use std::rc::Rc;
use std::time::Instant;

use foldhash::fast::RandomState;

use super::Options;
use super::rewrite::ClientOrigin;
use crate::event::{Extras, PerSide, Side};
use crate::frame::StreamId;
use crate::hpack::HeaderList;
use crate::message::{Flaw, Method};
use crate::policy::StreamState;

/// How many closed streams are remembered. Frames on older ones are discarded without complaint.
const REMEMBERED: usize = 128;

#[derive(Default)]
pub(super) struct Streams {
    open: HashMap<StreamId, Stream, RandomState>,
    /// Newest first.
    closed: VecDeque<Closed>,
    /// This and the next two are indexed by the side that opens the stream.
    highest: PerSide<StreamId>,
    highest_forgotten: PerSide<StreamId>,
    open_count: PerSide<u32>,
    pub(super) total: u64,
    /// The sum of the open streams' `counted`.
    counted: usize,
    /// The most that `open` has had room for since it was last shrunk. Removals hide some of that.
    slots: usize,
}

pub(super) struct Stream {
    /// Indexed by the sending side.
    pub(super) halves: PerSide<Half>,
    /// Whether the side that did not open the stream has heard of it.
    pub(super) relayed: bool,
    pub(super) method: Method,
    pub(super) is_grpc: bool,
    pub(super) is_https: bool,
    pub(super) had_informational: bool,
    /// The status of the final response that the client was sent.
    pub(super) status: Option<u16>,
    pub(super) grpc_status: Option<u32>,
    /// For each sender, whether its END_STREAM has been forwarded.
    pub(super) delivered: PerSide<bool>,
    pub(super) opened: Instant,
    /// Its heap size, as [`Streams::recount`] last found it.
    pub(super) counted: usize,
    /// For the log.
    pub(super) request: Option<Box<HeaderList>>,
    pub(super) extras: Extras,
    /// The log has said that it is still open.
    pub(super) is_reported: bool,
    /// What the client asked for, if the upstream is sent something else.
    pub(super) origin: Option<Box<ClientOrigin>>,
    /// The rules that were in force when the stream opened, if there were any.
    pub(super) rules: Option<(Rc<Options>, StreamState)>,
}

/// What one side has sent on a stream.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Half {
    pub(super) progress: Progress,
    /// Credit received less credit spent. The window is this plus INITIAL_WINDOW_SIZE.
    pub(super) credit: i64,
    pub(super) body_len: u64,
    pub(super) content_length: Option<u64>,
    /// The method or the status allows no body.
    pub(super) is_bodiless: bool,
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
    /// Both sides knew the stream and the proxy did not end it, so that late RST_STREAM,
    /// WINDOW_UPDATE and PRIORITY frames mean the same on the other side.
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
        match self.open.insert(id, stream) {
            Some(replaced) => self.counted -= replaced.counted,
            None => {
                self.open_count[initiator] += 1;
                self.total += 1;
            }
        }
        self.slots = self.slots.max(self.open.capacity());
    }

    /// Brings the account up to date with what a stream holds.
    #[inline]
    pub(super) fn recount(&mut self, id: StreamId) {
        if let Some(stream) = self.open.get_mut(&id) {
            let size = stream.heap_size();
            self.counted = self.counted + size - std::mem::replace(&mut stream.counted, size);
        }
    }

    #[inline]
    pub(super) fn heap_size(&self) -> usize {
        // The map keeps an eighth of its slots empty, and has a control byte for each.
        let map = (self.slots * 8).div_ceil(7) * (size_of::<(StreamId, Stream)>() + 1);
        map + self.closed.capacity() * size_of::<Closed>() + self.counted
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
        self.counted -= stream.counted;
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
        // A small map is cheap to make again, and an idle connection then holds none.
        if self.open.is_empty() && !self.is_oversized() {
            self.shrink();
        }
        Some(stream)
    }

    /// Whether a burst of streams has passed and left much memory behind.
    #[inline]
    pub(super) fn is_oversized(&self) -> bool {
        self.open.is_empty() && self.slots > 16
    }

    pub(super) fn shrink(&mut self) {
        self.open.shrink_to_fit();
        self.slots = self.open.capacity();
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

    pub(super) fn any(&self, test: impl Fn(&Stream) -> bool) -> bool {
        self.open.values().any(test)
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
    fn heap_size(&self) -> usize {
        self.request.as_ref().map_or(0, |list| size_of::<HeaderList>() + list.heap_size())
            + self.origin.as_ref().map_or(0, |origin| origin.heap_size())
            + self.rules.as_ref().map_or(0, |(_, state)| state.heap_size())
    }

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
    /// Counts more of a body, and checks it against its `content-length` (RFC 9113 §8.1.1).
    #[inline]
    pub(super) fn advance(&mut self, len: usize, end_stream: bool) -> Result<(), Flaw> {
        self.body_len += len as u64;
        self.progress = if end_stream { Progress::Ended } else { Progress::InBody };
        let broken = |declared: &mut u64| {
            self.body_len > *declared || end_stream && self.body_len < *declared
        };
        match self.content_length.take_if(broken) {
            Some(_) if self.is_bodiless => Err(Flaw::UnexpectedBody),
            Some(_) => Err(Flaw::WrongBodyLength),
            None => Ok(()),
        }
    }
}
