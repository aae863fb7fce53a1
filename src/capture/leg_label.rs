//! The real addresses and number of a recorded connection. They are JSON, in a comment on a leg's
//! first packet in each file. Members may be added; `h2tap` goes up only if one changes its meaning.

use std::net::SocketAddr;

use serde::{Deserialize, Serialize};

use crate::event::Side;

const VERSION: u32 = 1;

/// The server's port on both legs. Wireshark looks for HTTP/2 without TLS here, and on few others.
pub(super) const SERVER_PORT: u16 = 80;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Label {
    /// Who is at the other end from the proxy.
    pub(crate) leg: Side,
    pub(crate) route: Endpoints,
}

/// The real ends of a relayed connection.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Endpoints {
    pub(crate) conn: u64,
    pub(crate) client: SocketAddr,
    pub(crate) listener: SocketAddr,
    pub(crate) upstream: String,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(crate) client_is_http1: bool,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(crate) upstream_is_http1: bool,
}

impl Endpoints {
    /// Whether a side spoke HTTP/1.1. Its leg is then in the recording, but holds no bytes.
    pub(crate) fn is_http1(&self, side: Side) -> bool {
        if side == Side::Client { self.client_is_http1 } else { self.upstream_is_http1 }
    }
}

#[derive(Serialize, Deserialize)]
struct Comment {
    h2tap: u32,
    leg: String,
    #[serde(flatten)]
    route: Endpoints,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    note: Option<String>,
}

impl Label {
    pub(super) fn from_comment(comment: &str) -> Option<Self> {
        let Comment { h2tap: VERSION, leg, route, .. } = serde_json::from_str(comment).ok()? else {
            return None;
        };
        Some(Self { leg: Side::BOTH.into_iter().find(|side| side.as_str() == leg)?, route })
    }

    pub(super) fn to_comment(&self, is_resumed: bool) -> String {
        let note = match self.route.is_http1(self.leg) {
            true => Some("this side spoke HTTP/1.1, so its bytes are not recorded"),
            false => is_resumed.then_some(
                "its start is not in this file, so some of its table entries are unknown",
            ),
        };
        let comment = Comment {
            h2tap: VERSION,
            leg: self.leg.as_str().into(),
            route: self.route.clone(),
            note: note.map(String::from),
        };
        serde_json::to_string(&comment).expect("strings and numbers can be serialized")
    }
}
