//! The little that a relay has to know of a side that is bridged from HTTP/1.1.
//!
//! Such a side's frames are handled as any peer's. But they never were on the wire, so the events
//! leave out what only HTTP/2 has.

use super::answer::Answer;
use super::{Context, Relay};
use crate::event::{Party, Protocol, Side};
use crate::frame::StreamId;
use crate::hpack::{Field, HeaderList};

impl Relay {
    pub(crate) fn set_protocol(&mut self, side: Side, protocol: Protocol) {
        self.protocols[side] = protocol;
    }

    /// Counts what the upstream's bridge holds against `limits.connection_memory`.
    pub(crate) fn set_bridge_memory(&mut self, bytes: usize) {
        self.outbound[Side::Upstream].in_bridge = bytes;
    }

    /// A bridge cannot carry a stream on. `error` is a type of RFC 9209 §2.3.
    pub(crate) fn handle_failed_stream(
        &mut self,
        id: StreamId,
        status: u16,
        error: &'static str,
        details: &str,
        cx: &mut Context<'_>,
    ) {
        self.answer(id, &Answer::new(status, error, details), cx);
        self.close_if_done(cx);
    }

    /// The fields of an answer that the client's bridge gives itself.
    pub(crate) fn bridge_answer(
        &self,
        status: u16,
        error: &'static str,
        details: &str,
        cx: &mut Context<'_>,
    ) -> HeaderList {
        let proxy_status = Answer::new(status, error, details).proxy_status();
        let mut fields = HeaderList::new();
        fields.push(Field::new(":status", &status.to_string()));
        fields.push(Field::new("proxy-status", &proxy_status));
        self.edit_streamless_answer(&mut fields, cx);
        fields
    }

    /// The client's bridge has served its last request.
    pub(crate) fn handle_bridge_end(&mut self, by: Party, reason: &str, cx: &mut Context<'_>) {
        self.set_cause(by, || reason.into());
        self.close_both(cx);
    }

    #[inline]
    pub(super) fn is_bridged(&self, side: Side) -> bool {
        self.protocols[side] != Protocol::Http2
    }
}
