//! A worker's sink: it counts each event, renders it, and shows it to the web UI.

use std::rc::Rc;
use std::sync::Arc;
use std::time::SystemTime;

use tokio::sync::Notify;

use super::queue::{Batch, Queue};
use crate::event::{Detail, Event, Format, Renderer, Sink, Stamp};
use crate::net::active_config::ActiveConfig;
use crate::net::listener_counters::ListenerCounters;
use crate::net::live_view::LiveView;
use crate::net::metrics::Counts;

/// A batch this large is handed in without waiting for more.
const BATCH_SIZE: usize = 128 << 10;

pub(in crate::net) struct Reporter {
    renderer: Renderer,
    stamp: Stamp,
    batch: Batch,
    /// The flushing task has been told of this batch.
    is_announced: bool,
    has_events: Rc<Notify>,
    queue: Arc<Queue>,
    pub(in crate::net) counters: ListenerCounters,
    live_view: Option<Arc<dyn LiveView>>,
    live_view_renderer: Renderer,
    is_watched: bool,
}

impl Reporter {
    pub(in crate::net) fn new(
        config: &ActiveConfig,
        queue: Arc<Queue>,
        live_view: Option<Arc<dyn LiveView>>,
    ) -> Self {
        Self {
            renderer: config.renderer.clone(),
            stamp: Stamp::default(),
            batch: Batch::default(),
            is_announced: false,
            has_events: Rc::default(),
            queue,
            counters: ListenerCounters::new(config),
            live_view,
            live_view_renderer: in_full(&config.renderer),
            is_watched: false,
        }
    }

    pub(in crate::net) fn reload(&mut self, config: &ActiveConfig) {
        self.renderer = config.renderer.clone();
        self.live_view_renderer = in_full(&config.renderer);
        self.counters.reload(config);
    }

    /// Sets the connection and the time of the events that follow.
    #[inline]
    pub(in crate::net) fn begin(&mut self, conn: u64) {
        self.stamp.conn = Some(conn);
        self.counters.begin(conn);
        self.is_watched = self.live_view.as_ref().is_some_and(|live_view| live_view.is_watching());
        if self.detail() > Detail::Off {
            self.stamp.set_time(SystemTime::now());
        }
    }

    /// Sees to it that the events so far reach the log soon.
    #[inline]
    pub(in crate::net) fn end(&mut self) {
        if self.is_backed_up() {
            self.flush();
        } else if self.batch.events > 0 && !std::mem::replace(&mut self.is_announced, true) {
            self.has_events.notify_one();
        }
    }

    pub(in crate::net) fn flush(&mut self) {
        self.is_announced = false;
        if self.batch.events > 0 {
            self.queue.push(&mut self.batch);
        }
    }

    /// Whether traffic has to wait for the log's reader.
    #[inline]
    pub(in crate::net) fn must_wait(&self) -> bool {
        self.queue.must_wait()
    }

    pub(in crate::net) fn has_events(&self) -> Rc<Notify> {
        self.has_events.clone()
    }

    pub(in crate::net) fn report(&mut self) -> Counts {
        self.flush();
        self.counters.counts()
    }
}

impl Sink for Reporter {
    #[inline]
    fn detail(&self) -> Detail {
        if self.is_watched { Detail::Hpack } else { self.renderer.detail }
    }

    fn emit(&mut self, event: &Event<'_>) {
        self.counters.count(event);
        if event.detail() <= self.renderer.detail {
            self.renderer.render(event, &self.stamp, &mut self.batch.bytes);
            self.batch.events += 1;
        }
        if self.is_watched
            && let Some(live_view) = &self.live_view
        {
            live_view.observe(event, &self.stamp, &self.live_view_renderer);
        }
    }

    #[inline]
    fn is_backed_up(&self) -> bool {
        self.batch.bytes.len() >= BATCH_SIZE
    }
}

fn in_full(renderer: &Renderer) -> Renderer {
    Renderer { format: Format::Json, detail: Detail::Hpack, ..renderer.clone() }
}
