//! The two ends of a relayed connection.

use std::ops::{Index, IndexMut};

use crate::frame::StreamId;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Side {
    Client,
    Upstream,
}

impl Side {
    pub(crate) const BOTH: [Self; 2] = [Self::Client, Self::Upstream];

    #[inline]
    pub(crate) fn other(self) -> Self {
        match self {
            Self::Client => Self::Upstream,
            Self::Upstream => Self::Client,
        }
    }

    /// The side that opens streams with this number's parity.
    #[inline]
    pub(crate) fn initiating(stream: StreamId) -> Self {
        if stream.is_client_initiated() { Self::Client } else { Self::Upstream }
    }

    pub(crate) fn as_str(self) -> &'static str {
        Party::from(self).as_str()
    }
}

/// Who did something.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Party {
    Client,
    Upstream,
    Proxy,
}

impl Party {
    pub(crate) fn as_str(self) -> &'static str {
        match self {
            Self::Client => "client",
            Self::Upstream => "upstream",
            Self::Proxy => "proxy",
        }
    }
}

impl From<Side> for Party {
    #[inline]
    fn from(side: Side) -> Self {
        match side {
            Side::Client => Self::Client,
            Side::Upstream => Self::Upstream,
        }
    }
}

/// What a side speaks.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Protocol {
    #[default]
    Http2,
    Http11,
    Http10,
}

impl Protocol {
    /// Its name in ALPN.
    pub(crate) fn as_str(self) -> &'static str {
        match self {
            Self::Http2 => "h2",
            Self::Http11 => "http/1.1",
            Self::Http10 => "http/1.0",
        }
    }

    /// Its name for a person.
    pub(crate) fn title(self) -> &'static str {
        match self {
            Self::Http2 => "HTTP/2",
            Self::Http11 => "HTTP/1.1",
            Self::Http10 => "HTTP/1.0",
        }
    }
}

/// One value for each side.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct PerSide<T>([T; 2]);

impl<T> PerSide<T> {
    pub(crate) fn new(client: T, upstream: T) -> Self {
        Self([client, upstream])
    }

    #[inline]
    pub(crate) fn from_fn(make: impl FnMut(Side) -> T) -> Self {
        Self(Side::BOTH.map(make))
    }
}

impl<T> Index<Side> for PerSide<T> {
    type Output = T;

    #[inline]
    fn index(&self, side: Side) -> &T {
        &self.0[side as usize]
    }
}

impl<T> IndexMut<Side> for PerSide<T> {
    #[inline]
    fn index_mut(&mut self, side: Side) -> &mut T {
        &mut self.0[side as usize]
    }
}
