//! The body of the origin's answer.

use crate::event::{
    Decoded, Detail, Event, Format, Headers, Object, Redactor, Renderer, Stamp, json,
};
use crate::lab::endpoint::ReceivedBlock;

/// The parts of a request that have arrived.
pub(super) struct RequestParts {
    pub(super) headers: Box<ReceivedBlock>,
    pub(super) body_bytes: u64,
    pub(super) trailers: Option<Box<ReceivedBlock>>,
}

pub(super) struct RequestReporter(Renderer);

impl RequestReporter {
    pub(super) fn new(redactor: Redactor) -> Self {
        Self(Renderer { format: Format::Json, detail: Detail::Hpack, colour: false, redactor })
    }

    /// The log's `headers` event for the request, with a few more members.
    pub(super) fn report(&self, request: &RequestParts, table_limit: usize) -> Vec<u8> {
        let mut body = Vec::new();
        Object::write(&mut body, |json| {
            self.block(&request.headers, json);
            json.number("stream", request.headers.head.stream.get())
                .number("header_table_size", table_limit)
                .number("body_bytes", request.body_bytes);
            if let Some(trailers) = &request.trailers {
                json.object("trailers", |json| self.block(trailers, json));
            }
        });
        body.push(b'\n');
        body
    }

    fn block(&self, received: &ReceivedBlock, json: &mut Object<'_>) {
        let ReceivedBlock { bytes, list, trace, table, frames, .. } = received;
        let block = Decoded { bytes, list, trace: Some(trace), table };
        let event = Headers { place: None, block, bytes_out: None, sent: None, rules: None };
        json::members(&self.0, &Event::Headers(&event), &Stamp::default(), json);
        json.number("frames", *frames);
    }
}
