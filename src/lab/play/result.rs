//! The result of playing a scenario once.

use std::collections::BTreeMap;
use std::fmt;

use super::skip_reason::SkipReason;
use crate::frame::StreamId;
use crate::hpack::HeaderList;
use crate::lab::scenario::{Expectation, Reaction, ReactionPattern};

/// The status with which gRPC refuses a request that it cannot parse.
pub(in crate::lab) const GRPC_INTERNAL: u32 = 13;

#[derive(Debug, Default)]
pub(crate) struct Run {
    /// In the order of the steps, up to the first outcome that is final.
    pub(crate) checks: Vec<StepResult>,
    /// The scenario's own blocks that break a rule.
    pub(crate) illegal_blocks: Vec<IllegalBlock>,
    /// The size updates that the peer required and that were added to blocks, by step.
    pub(crate) added_updates: BTreeMap<usize, usize>,
    /// Why the scenario stopped early, if it does not suit this peer.
    pub(crate) skip_reason: Option<SkipReason>,
    /// Whether the peer sent SETTINGS and, if it is a client, a request. A port check does not.
    pub(crate) has_begun: bool,
    /// The peer's HEADER_TABLE_SIZE.
    pub(in crate::lab) table_size_limit: usize,
    /// These two are empty unless `keeps_messages` is set.
    pub(in crate::lab) sent: Vec<SentBlock>,
    pub(in crate::lab) responses: BTreeMap<StreamId, Vec<u8>>,
}

impl Run {
    pub(crate) fn first_unmet(&self) -> Option<&StepResult> {
        self.checks.iter().find(|check| !check.is_met())
    }

    /// Whether the whole scenario was played, and went as expected.
    pub(in crate::lab) fn is_clean(&self) -> bool {
        self.skip_reason.is_none() && self.first_unmet().is_none()
    }
}

/// One expectation and its outcome.
#[derive(Clone, Debug)]
pub(crate) struct StepResult {
    /// Counts from 1.
    pub(crate) step: usize,
    pub(crate) stream: StreamId,
    pub(crate) expected: Expectation,
    pub(crate) got: Reaction,
    /// More about `got`, with the peer's text escaped. It may be empty.
    pub(crate) detail: String,
    /// From the block that opened the response.
    pub(in crate::lab) grpc_status: Option<u32>,
}

impl StepResult {
    pub(crate) fn answer(&self) -> Option<ResponseStatus> {
        let Reaction::Status(status) = self.got else { return None };
        Some(ResponseStatus { status, grpc_status: self.grpc_status })
    }

    pub(crate) fn is_met(&self) -> bool {
        let is_served = self.answer().is_some_and(ResponseStatus::is_served);
        self.expected.any(|pattern| match pattern {
            ReactionPattern::Served => is_served,
            _ => pattern.matches(self.got),
        })
    }

    /// Whether the other check shows the same thing happening in another run.
    pub(crate) fn is_repeated_by(&self, other: &Self) -> bool {
        // Which step first notices the end of a connection depends on timing.
        self.has_outcome_of(other) && (self.got.is_final() || self.step == other.step)
    }

    pub(in crate::lab) fn has_outcome_of(&self, other: &Self) -> bool {
        match (self.got, other.got) {
            // A client that fails may exit before it has sent its error.
            (Reaction::Exit(_), sent) | (sent, Reaction::Exit(_))
                if matches!(sent, Reaction::GoAway(_) | Reaction::Reset(_)) =>
            {
                true
            }
            _ => (self.got, self.answer()) == (other.got, other.answer()),
        }
    }

    pub(crate) fn describe_outcome(&self) -> String {
        let got = self.answer().map_or(self.got.to_string(), |answer| answer.to_string());
        if self.detail.is_empty() { got } else { format!("{got}: {}", self.detail) }
    }
}

/// How a response opens. A gRPC server refuses with 200, and a `grpc-status` in the same block.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct ResponseStatus {
    pub(in crate::lab) status: u16,
    pub(in crate::lab) grpc_status: Option<u32>,
}

impl ResponseStatus {
    pub(in crate::lab) fn is_error(self) -> bool {
        self.status >= 400 || matches!(self.grpc_status, Some(1..))
    }

    /// Whether it blames neither the request's form nor the server.
    pub(in crate::lab) fn is_served(self) -> bool {
        ReactionPattern::Served.matches(Reaction::Status(self.status))
            && self.grpc_status != Some(GRPC_INTERNAL)
    }
}

impl fmt::Display for ResponseStatus {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "status {}", self.status)?;
        self.grpc_status.iter().try_for_each(|status| write!(f, " with grpc-status {status}"))
    }
}

/// A block of ours that breaks a rule.
#[derive(Clone, Debug)]
pub(crate) struct IllegalBlock {
    pub(crate) step: usize,
    pub(crate) stream: StreamId,
    pub(crate) code: &'static str,
    pub(crate) message: String,
    /// True if it cannot be decoded, false if it only makes the message malformed.
    pub(crate) is_fatal: bool,
}

/// What a block of ours decodes to.
#[derive(Debug)]
pub(in crate::lab) struct SentBlock {
    pub(in crate::lab) step: usize,
    pub(in crate::lab) stream: StreamId,
    pub(in crate::lab) list: HeaderList,
}
