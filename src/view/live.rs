//! The web UI and its feed on the admin port.

use std::convert::Infallible;
use std::net::SocketAddr;
use std::pin::Pin;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::Bytes;
use http::request::Parts;
use http::{HeaderValue, Response, StatusCode, header};
use http_body_util::{BodyExt, Full};
use hyper::body::Frame;
use tokio::time::{Instant, Sleep, sleep};

use super::backlog::{Backlog, ReadPosition};
use super::document::Document;
use super::{History, access, journal};
use crate::config::Admin;
use crate::event::{Event, Renderer, Stamp};
use crate::net::{Body, LiveView};

/// Few enough to leave most of the admin port's connections to health checks.
pub(super) const MAX_FEEDS: usize = 8;

/// Feeds poll for new events, so that workers need not wake them.
const POLL_INTERVAL: Duration = Duration::from_millis(50);

/// An empty line is written this often, since only a failed write shows that a browser has left.
const HEARTBEAT: Duration = Duration::from_secs(1);

pub(crate) struct Live {
    shared: Arc<LiveState>,
    history: History,
    token: Option<String>,
    is_token_generated: bool,
    page: Bytes,
    policy: HeaderValue,
}

struct LiveState {
    /// Changes only under the lock.
    feeds: AtomicUsize,
    backlog: Mutex<Backlog>,
}

impl Live {
    pub(crate) fn new(admin: &Admin, history: History) -> Result<Self, getrandom::Error> {
        let is_token_generated =
            admin.token.is_none() && !admin.listen.ip().to_canonical().is_loopback();
        let token = if is_token_generated { Some(random_token()?) } else { admin.token.clone() };
        let Document { policy, html } = Document::new(None);
        let policy = HeaderValue::try_from(policy + "; frame-ancestors 'none'");
        let backlog = Mutex::new(Backlog::new(random_token()?));
        Ok(Self {
            shared: Arc::new(LiveState { feeds: AtomicUsize::new(0), backlog }),
            history,
            token,
            is_token_generated,
            page: html.into(),
            policy: policy.expect("the policy is ASCII"),
        })
    }

    /// What to open in a browser. It goes to the log, so it holds the token only if that was
    /// generated, and could not be learnt otherwise.
    pub(crate) fn url(&self, address: SocketAddr) -> String {
        let token = self.token.as_ref().filter(|_| self.is_token_generated);
        let query = token.map(|token| format!("?token={token}"));
        format!("http://{address}/{}", query.unwrap_or_default())
    }

    fn open_feed(&self) -> Option<Feed> {
        let mut backlog = self.shared.backlog();
        if self.shared.feeds.load(Relaxed) == MAX_FEEDS {
            return None;
        }
        if !self.is_watching() {
            backlog.note_gap();
        }
        self.shared.feeds.fetch_add(1, Relaxed);
        Some(Feed {
            shared: self.shared.clone(),
            position: None,
            last_write: Instant::now(),
            timer: Box::pin(sleep(Duration::ZERO)),
        })
    }

    fn route(&self, request: &Parts) -> (StatusCode, &'static str, Body) {
        let refuse = |status, text: &str| {
            (status, "text/plain; charset=utf-8", Full::from(format!("{text}\n")).boxed_unsync())
        };
        match (request.uri.path(), access::check(request, self.token.as_deref())) {
            ("/" | "/events", Err(refusal)) => refuse(refusal.status(), &refusal.to_string()),
            ("/", _) => {
                let page = Full::new(self.page.clone()).boxed_unsync();
                (StatusCode::OK, "text/html; charset=utf-8", page)
            }
            ("/events", _) => match self.open_feed() {
                Some(feed) => (StatusCode::OK, "application/x-ndjson", feed.boxed_unsync()),
                None => refuse(
                    StatusCode::SERVICE_UNAVAILABLE,
                    &format!("the web UI is open in {MAX_FEEDS} tabs already: close one"),
                ),
            },
            _ => refuse(StatusCode::NOT_FOUND, "not found"),
        }
    }
}

impl LiveView for Live {
    #[inline]
    fn is_watching(&self) -> bool {
        self.history == History::Always || self.shared.feeds.load(Relaxed) > 0
    }

    fn observe(&self, event: &Event<'_>, stamp: &Stamp, renderer: &Renderer) {
        if !journal::includes(event) {
            return;
        }
        // Rendered before the lock is taken, so that the lock is held only for a copy.
        let mut line = Vec::new();
        renderer.render(event, stamp, &mut line);
        self.shared.backlog().push(|tables, out| {
            tables.write_missing(event, stamp, &renderer.redactor, out);
            out.extend_from_slice(&line);
        });
    }

    fn respond(&self, request: &Parts) -> Response<Body> {
        let (status, content_type, body) = self.route(request);
        let mut response = Response::new(body);
        *response.status_mut() = status;
        let headers = response.headers_mut();
        headers.insert(header::CONTENT_SECURITY_POLICY, self.policy.clone());
        let challenge =
            (status == StatusCode::UNAUTHORIZED).then_some(("www-authenticate", "Bearer"));
        let always = [
            ("content-type", content_type),
            ("cache-control", "no-store"),
            // A browser that keeps retrying must not keep one of the port's connections.
            ("connection", "close"),
            ("referrer-policy", "no-referrer"),
            ("x-content-type-options", "nosniff"),
        ];
        for (name, value) in always.into_iter().chain(challenge) {
            headers.insert(name, HeaderValue::from_static(value));
        }
        response
    }
}

impl LiveState {
    fn backlog(&self) -> MutexGuard<'_, Backlog> {
        self.backlog.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// One browser's endless response. It is polled only while the browser reads, and dropped when the
/// browser's connection ends.
struct Feed {
    shared: Arc<LiveState>,
    position: Option<ReadPosition>,
    last_write: Instant,
    timer: Pin<Box<Sleep>>,
}

impl hyper::body::Body for Feed {
    type Data = Bytes;
    type Error = Infallible;

    fn poll_frame(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, Infallible>>> {
        let feed = self.get_mut();
        loop {
            ready!(feed.timer.as_mut().poll(cx));
            let (mut lines, now) = (feed.shared.backlog().read(&mut feed.position), Instant::now());
            if lines.is_empty() && now >= feed.last_write + HEARTBEAT {
                lines.push(b'\n');
            }
            if !lines.is_empty() {
                feed.last_write = now;
                return Poll::Ready(Some(Ok(Frame::data(lines.into()))));
            }
            feed.timer.as_mut().reset(now + POLL_INTERVAL);
        }
    }
}

impl Drop for Feed {
    fn drop(&mut self) {
        let _backlog = self.shared.backlog();
        self.shared.feeds.fetch_sub(1, Relaxed);
    }
}

fn random_token() -> Result<String, getrandom::Error> {
    let mut bytes = [0; 16];
    getrandom::fill(&mut bytes)?;
    Ok(hex::encode(bytes))
}
