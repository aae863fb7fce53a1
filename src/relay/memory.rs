//! The account of what a relay holds (`limits.connection_memory`).

use super::Relay;
use super::peer::{Inbound, Outbound};
use super::uploads::DiscardedUpload;
use crate::event::Side;
use crate::hpack::Decoder;

impl Relay {
    /// The bytes that it has allocated. This takes constant time.
    #[inline]
    pub(crate) fn heap_size(&self) -> usize {
        let of_side = |side| self.inbound[side].heap_size() + self.outbound[side].heap_size();
        let uploads = self.uploads.capacity() * size_of::<DiscardedUpload>();
        self.streams.heap_size() + uploads + of_side(Side::Client) + of_side(Side::Upstream)
    }
}

impl Inbound {
    #[inline]
    fn heap_size(&self) -> usize {
        self.reader.heap_size()
            + self.assembler.heap_size()
            + self.negotiation.heap_size()
            + self.decoder.as_ref().map_or(0, Decoder::heap_size)
    }
}

impl Outbound {
    #[inline]
    fn heap_size(&self) -> usize {
        self.held.capacity() + self.in_bridge + self.encoder.heap_size()
    }
}
