//! One client connection and its upstream connection, as a state machine without I/O.
//!
//! `handle_*` methods feed it bytes and time. It appends bytes to a [`Workspace`], reports to a
//! [`Sink`], and names the next moment at which it needs to run. Frames keep their stream numbers
//! and flow control stays end to end; only header blocks are opened.

mod answer;
mod blocks;
mod bridged;
mod control;
mod data;
mod drain;
mod failure;
mod input;
mod lifecycle;
mod memory;
mod messages;
mod options;
mod outage;
mod output;
mod peer;
mod rates;
mod refuse;
mod rewrite;
mod router;
mod rules;
mod settings;
mod streams;
mod summary;
#[cfg(any(test, fuzzing))]
pub(crate) mod tests;
mod uploads;

use std::rc::Rc;
use std::time::Instant;

pub(crate) use failure::Limit;
pub(crate) use options::{Encoding, Limits, Mode, Options, SocketBuffer, WhenDown};
pub(crate) use outage::Outage;
pub(crate) use output::Workspace;
pub(crate) use rewrite::Scheme;
pub(crate) use router::{HostPattern, OwnRoute, Router};

use self::drain::Drain;
use self::peer::{Inbound, Outbound, bounded};
use self::rates::Rate;
use self::streams::Streams;
use self::uploads::DiscardedUpload;
use crate::event::{Party, PerSide, Protocol, Side, Sink};
use crate::hpack::Decoder;
use crate::policy::Client;

/// How much may wait to be written to one side before the side that it comes from is not read.
const BACKLOG_LIMIT: usize = 64 << 10;

pub(crate) struct Relay {
    options: Rc<Options>,
    role: Role,
    client: Client,
    protocols: PerSide<Protocol>,
    inbound: PerSide<Inbound>,
    outbound: PerSide<Outbound>,
    streams: Streams,
    uploads: Vec<DiscardedUpload>,
    opened: Instant,
    /// When a stream last moved or closed, or an input ended.
    quiet_since: Instant,
    /// Once set, the proxy answers for the upstream.
    outage: Option<Outage>,
    /// The outage began after the upstream's SETTINGS had come.
    upstream_was_up: bool,
    /// The proxy has answered a request since the upstream last sent part of a message.
    answered_last: bool,
    /// The log has said why the upstream may be resetting requests.
    has_hinted_scheme: bool,
    drain: Drain,
    /// When a stream may next have been open for long enough to be reported.
    ongoing_due: Option<Instant>,
    /// Who began the end of the connection, and why.
    cause: Option<(Party, String)>,
}

/// What a relay needs from its surroundings for one call.
pub(crate) struct Context<'a> {
    pub(crate) now: Instant,
    pub(crate) space: &'a mut Workspace,
    pub(crate) sink: &'a mut dyn Sink,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Role {
    Reencode,
    Passthrough,
    /// Reading a capture: nothing is written, and no limit ends the connection.
    Watch(Coverage),
}

/// What a capture lacks of a connection. Faults that only the missing part could prove are not
/// reported.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Coverage {
    /// It starts at some frame after the preface, so tables hold unknown entries.
    pub(crate) joined_late: bool,
    /// It has nothing that this side sent.
    pub(crate) missing: Option<Side>,
}

impl Relay {
    pub(crate) fn new(options: Rc<Options>, client: Client, now: Instant) -> Self {
        Self {
            role: match options.mode {
                Mode::Reencode => Role::Reencode,
                Mode::Passthrough => Role::Passthrough,
            },
            client,
            protocols: PerSide::default(),
            inbound: PerSide::from_fn(|side| Inbound::new(side, &options, now)),
            outbound: PerSide::from_fn(|side| Outbound::new(side, &options)),
            options,
            streams: Streams::default(),
            uploads: Vec::new(),
            opened: now,
            quiet_since: now,
            outage: None,
            upstream_was_up: false,
            answered_last: false,
            has_hinted_scheme: false,
            drain: Drain::No,
            ongoing_due: None,
            cause: None,
        }
    }

    /// A relay that only reports what it is fed. `limits` bound its memory.
    pub(crate) fn watching(limits: Limits, coverage: Coverage, now: Instant) -> Self {
        let options = Rc::new(Options { mode: Mode::Passthrough, limits, ..Options::default() });
        let mut relay = Self::new(options.clone(), Client::default(), now);
        relay.role = Role::Watch(coverage);
        for side in Side::BOTH {
            let inbound = &mut relay.inbound[side];
            if coverage.joined_late {
                inbound.preface_left = &[];
                inbound.has_settings = true;
                inbound.decoder =
                    Some(bounded(Decoder::joined_late(limits.table_size as usize), &options));
            } else if let (Some(_), Some(decoder)) = (coverage.missing, &mut inbound.decoder) {
                decoder.set_table_size_limit(limits.table_size as usize);
            }
        }
        relay
    }

    /// Watching only: frames have passed unseen, so faults that they could explain go unreported.
    pub(crate) fn excuse_unseen(&mut self) {
        let Role::Watch(coverage) = &mut self.role else { return };
        coverage.joined_late = true;
        for side in Side::BOTH {
            if let Some(decoder) = &mut self.inbound[side].decoder {
                decoder.set_table_size_limit(self.options.limits.table_size as usize);
            }
        }
    }

    /// Watching only: bytes of `side` are missing, and its next ones start a frame. The other
    /// side's table stays known.
    pub(crate) fn handle_gap(&mut self, side: Side) {
        self.excuse_unseen();
        let (old, options) = (&self.inbound[side], &self.options);
        let decoder = Decoder::joined_late(options.limits.table_size as usize);
        self.inbound[side] = Inbound {
            preface_left: &[],
            has_settings: true,
            decoder: Some(bounded(decoder, options)),
            bytes_read: old.bytes_read,
            totals: old.totals,
            ..Inbound::new(side, options, old.waiting_since)
        };
    }

    /// Takes the policy and the validation of `options` for streams that have yet to open. The
    /// rest is kept, since the peers have been told of it.
    pub(crate) fn reload(&mut self, options: &Rc<Options>) {
        let old = &self.options;
        self.options = match (old.mode, old.limits, old.encoding, &old.rewrite)
            == (options.mode, options.limits, options.encoding, &options.rewrite)
        {
            true => options.clone(),
            false => Rc::new(Options {
                policy: options.policy.clone(),
                log: options.log.clone(),
                trusted_proxies: options.trusted_proxies.clone(),
                validation: options.validation,
                route: options.route.clone(),
                ..Options::clone(old)
            }),
        };
    }

    /// Whether to read from `side`, given how many bytes still wait to be written to each side.
    ///
    /// A slow reader pauses only the side that sends to it. It is paused itself if the proxy's
    /// replies to its own frames pile up.
    pub(crate) fn wants_input(
        &mut self,
        side: Side,
        backlog: PerSide<usize>,
        now: Instant,
    ) -> bool {
        let inbound = &mut self.inbound[side];
        inbound.unread_replies =
            inbound.unread_replies.min(backlog[side] + self.outbound[side].held.len());
        let wanted = !inbound.ended
            && backlog[side.other()] < BACKLOG_LIMIT
            && inbound.unread_replies < BACKLOG_LIMIT;
        self.set_paused(side, !wanted, now);
        wanted
    }

    #[inline]
    pub(crate) fn open_streams(&self) -> u64 {
        Side::BOTH.into_iter().map(|side| u64::from(self.streams.count(side))).sum()
    }

    /// Whether the end of a side's input has been handled.
    pub(crate) fn has_heard_all(&self, side: Side) -> bool {
        self.inbound[side].ended
    }

    /// Time for which a side is not read counts neither against its time-outs nor its rates.
    pub(crate) fn set_paused(&mut self, side: Side, paused: bool, now: Instant) {
        let inbound = &mut self.inbound[side];
        if paused {
            inbound.paused.get_or_insert(now);
        } else if let Some(since) = inbound.paused.take() {
            inbound.waiting_since = now;
            inbound.block_since = inbound.block_since.map(|_| now);
            inbound.rates.resume(now.saturating_duration_since(since), now);
        }
    }

    #[inline]
    fn reencodes(&self) -> bool {
        self.role == Role::Reencode
    }

    /// Whether frames may have passed that this relay did not see.
    fn has_gaps(&self) -> bool {
        matches!(self.role, Role::Watch(coverage) if coverage != Coverage::default())
    }

    fn count(&mut self, from: Side, rate: Rate, now: Instant) -> Result<(), Limit> {
        match self.role {
            Role::Watch(_) => Ok(()),
            _ => self.inbound[from].rates.count(rate, &self.options.limits, now),
        }
    }

    #[inline]
    fn note_progress(&mut self, from: Side) {
        self.answered_last &= from == Side::Client;
        for side in Side::BOTH {
            self.inbound[side].may_ping = true;
        }
    }
}
