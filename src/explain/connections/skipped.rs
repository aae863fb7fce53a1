//! The connections of a capture that gave no HTTP/2, by reason.

use std::collections::BTreeMap;

use crate::capture::{CapturedConnection, UnreadReason};
use crate::event::Side;
use crate::event::text::count;

/// How many connections are named for each reason.
const MAX_NAMED: usize = 5;

#[derive(Default)]
pub(super) struct Skipped(BTreeMap<UnreadReason, (u64, Vec<String>)>);

impl Skipped {
    pub(super) fn add(&mut self, connection: &CapturedConnection, reason: UnreadReason) {
        let (total, names) = self.0.entry(reason).or_default();
        *total += 1;
        if names.len() < MAX_NAMED {
            let [client, server] = Side::BOTH.map(|side| connection.addresses[side]);
            names.push(format!("connection {}, {client} to {server}", connection.number()));
        }
    }

    pub(super) fn warnings(&self) -> impl Iterator<Item = String> {
        self.0.iter().map(|(reason, (total, names))| {
            let more = match total - names.len() as u64 {
                0 => String::new(),
                more => format!("; and {more} more"),
            };
            format!(
                "skipped {} ({}{more}): {reason}",
                count(*total, "connection"),
                names.join("; ")
            )
        })
    }
}
