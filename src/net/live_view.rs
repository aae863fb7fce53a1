//! How the web UI plugs into a running proxy.

use std::convert::Infallible;

use bytes::Bytes;
use http::Response;
use http::request::Parts;
use http_body_util::combinators::UnsyncBoxBody;

use crate::event::{Event, Renderer, Stamp};

pub(crate) type Body = UnsyncBoxBody<Bytes, Infallible>;

/// Something that shows live events on the admin port.
pub(crate) trait LiveView: Send + Sync {
    /// Asked at each wake-up of a connection. While it is false, events cost nothing extra.
    fn is_watching(&self) -> bool;

    /// Called on the workers with every event, at the highest detail, and a renderer of JSON at
    /// that detail. It must not wait.
    fn observe(&self, event: &Event<'_>, stamp: &Stamp, renderer: &Renderer);

    /// Answers a GET or HEAD for any path but those of health and metrics.
    fn respond(&self, request: &Parts) -> Response<Body>;
}
