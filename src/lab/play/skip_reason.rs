//! Why a scenario stops early.

/// With this peer, the scenario would not test what it means to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum SkipReason {
    #[error("step {step} was not written for a HEADER_TABLE_SIZE of {limit}")]
    TableSize { step: usize, limit: usize },
    #[error("step {step} needs more open streams than a MAX_CONCURRENT_STREAMS of {limit} allows")]
    Streams { step: usize, limit: usize },
    #[error("the client left without the request that step {step} answers")]
    NoRequest { step: usize },
}

impl SkipReason {
    /// What the scenario needed of the peer.
    pub(crate) fn need(self) -> &'static str {
        match self {
            Self::TableSize { .. } => "the usual table size",
            Self::Streams { .. } => "room for another stream",
            Self::NoRequest { .. } => "another request",
        }
    }
}
