//! Uploads whose response has come before their end.
//!
//! RFC 9113 §8.1 lets a server stop one with RST_STREAM(NO_ERROR). But curl 7.88 then drops the
//! response, and httpx, which reads nothing until it has sent everything, waits for window for ever.
//! So the reset is delayed, and the rest of the body is discarded.

use std::time::{Duration, Instant};

use super::streams::{Half, Stream};
use super::{Context, Relay};
use crate::event::Side;
use crate::frame::{ErrorCode, Frame, Head, StreamId, flags};
use crate::message::Method;

/// How long an upload may go on after its response, and how long it may pause.
const MAX_DISCARD: Duration = Duration::from_secs(5);
const MAX_PAUSE: Duration = Duration::from_millis(500);

/// Further uploads are reset at once.
const MAX_UPLOADS: usize = 64;

/// Its stream is closed for the relay, and still open for the client.
pub(super) struct DiscardedUpload {
    id: StreamId,
    /// How much of its body is yet to come, or a huge number if that is not known.
    left: u64,
    answered: Instant,
    last_data: Instant,
}

impl DiscardedUpload {
    pub(super) fn deadline(&self) -> Instant {
        (self.answered + MAX_DISCARD).min(self.last_data + MAX_PAUSE)
    }
}

impl Stream {
    /// A gRPC call or a tunnel has no end that its client is working toward.
    fn is_uploading(&self) -> bool {
        !self.has_ended(Side::Client) && !self.is_grpc && self.method != Method::Connect
    }
}

impl Relay {
    /// Lets the upload of a stream that is about to close go on. False if it has to be reset now.
    pub(super) fn discard_upload(&mut self, id: StreamId, cx: &mut Context<'_>) -> bool {
        let has_room = self.uploads.len() < MAX_UPLOADS && !self.is_bridged(Side::Client);
        let Some(stream) = self.streams.get(id).filter(|it| has_room && it.is_uploading()) else {
            return false;
        };
        let Half { credit, body_len, content_length, .. } = stream.halves[Side::Client];
        let left = content_length.map_or(u64::MAX, |length| length.saturating_sub(body_len));
        self.uploads.push(DiscardedUpload { id, left, answered: cx.now, last_data: cx.now });
        // Only what was spent is given back, so no SETTINGS can make the window overflow.
        if let Ok(increment @ 1..) = u32::try_from(-credit) {
            self.send(Side::Client, &Frame::WindowUpdate { stream: id, increment }, cx);
        }
        true
    }

    /// Takes a DATA frame from the client on a stream that is closed.
    #[cold]
    pub(super) fn on_discarded_data(&mut self, head: Head, data_len: usize, cx: &mut Context<'_>) {
        let Some(upload) = self.uploads.iter_mut().find(|it| it.id == head.stream) else { return };
        (upload.left, upload.last_data) = (upload.left.saturating_sub(data_len as u64), cx.now);
        let (stream, increment, is_short) = (head.stream, head.len as u32, upload.left > 0);
        if head.has(flags::END_STREAM) {
            self.forget_upload(stream);
            // curl cuts its upload short like this, and then may wait for any frame.
            if is_short {
                self.send_reset(Side::Client, stream, ErrorCode::NO_ERROR, cx);
            }
        } else if increment > 0 {
            self.send(Side::Client, &Frame::WindowUpdate { stream, increment }, cx);
        }
    }

    /// The client has ended or reset a stream that is closed.
    #[cold]
    pub(super) fn forget_upload(&mut self, id: StreamId) {
        self.uploads.retain(|upload| upload.id != id);
        if self.uploads.is_empty() {
            self.uploads = Vec::new();
        }
    }

    pub(super) fn reset_overdue_uploads(&mut self, cx: &mut Context<'_>) {
        while let Some(overdue) = self.uploads.iter().find(|upload| upload.deadline() <= cx.now) {
            let id = overdue.id;
            self.forget_upload(id);
            self.send_reset(Side::Client, id, ErrorCode::NO_ERROR, cx);
        }
    }
}
