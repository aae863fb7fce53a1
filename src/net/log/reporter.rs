//! A worker's sink: it counts each event, renders it if the filter chooses it, and shows it to the web UI.

use std::net::IpAddr;
use std::rc::Rc;
use std::sync::Arc;
use std::time::SystemTime;

use tokio::sync::Notify;

use super::queue::{Batch, LogQueue};
use crate::event::{Detail, Event, Format, Renderer, Sink, Stamp};
use crate::filter::{Selector, Traffic};
use crate::net::active_config::ActiveConfig;
use crate::net::listener_counters::ListenerCounters;
use crate::net::live_view::LiveView;
use crate::net::metrics::Counts;
use crate::policy::Client;

/// A batch this large is handed in without waiting for more.
const BATCH_SIZE: usize = 128 << 10;

pub(in crate::net) struct Reporter {
    renderer: Renderer,
    /// Present once a config has had a filter.
    selector: Option<Selector<()>>,
    stamp: Stamp,
    batch: Batch,
    /// The flushing task has been told of this batch.
    is_announced: bool,
    has_events: Rc<Notify>,
    queue: Arc<LogQueue>,
    pub(in crate::net) counters: ListenerCounters,
    live_view: Option<Arc<dyn LiveView>>,
    live_view_renderer: Renderer,
    is_watched: bool,
}

impl Reporter {
    pub(in crate::net) fn new(
        config: &ActiveConfig,
        queue: Arc<LogQueue>,
        live_view: Option<Arc<dyn LiveView>>,
    ) -> Self {
        let mut reporter = Self {
            renderer: config.renderer.clone(),
            selector: None,
            stamp: Stamp::default(),
            batch: Batch::default(),
            is_announced: false,
            has_events: Rc::default(),
            queue,
            counters: ListenerCounters::new(config),
            live_view,
            live_view_renderer: in_full(&config.renderer),
            is_watched: false,
        };
        reporter.set_filter(config);
        reporter
    }

    pub(in crate::net) fn reload(&mut self, config: &ActiveConfig) {
        self.renderer = config.renderer.clone();
        self.live_view_renderer = in_full(&config.renderer);
        self.counters.reload(config);
        self.set_filter(config);
    }

    fn set_filter(&mut self, config: &ActiveConfig) {
        // The rest is for the traffic, which must not be refused for the log's sake.
        let traffic = Traffic::Live { max_held: config.limits.connection_memory / 4 };
        let (filter, detail) = (&config.filter, config.renderer.detail);
        match &mut self.selector {
            Some(selector) => selector.reload(filter, detail, traffic),
            None if filter.keeps_all() || detail == Detail::Off => {}
            None => self.selector = Some(Selector::new(filter, detail, traffic)),
        }
    }

    /// Drops all that is kept for a connection that has ended.
    pub(in crate::net) fn forget(&mut self, conn: u64) {
        self.counters.close(conn);
        if let Some(selector) = &mut self.selector {
            selector.forget(Some(conn));
        }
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

    /// Makes sure that the events so far reach the log soon.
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
        let (renderer, batch) = (&self.renderer, &mut self.batch);
        let mut write = |event: &Event<'_>, stamp: &Stamp, (): ()| {
            if event.detail() <= renderer.detail {
                renderer.render(event, stamp, &mut batch.bytes);
                batch.events += 1;
            }
        };
        match &mut self.selector {
            Some(selector) => selector.offer(event, &self.stamp, (), &mut write),
            None => write(event, &self.stamp, ()),
        }
        if self.is_watched
            && let Some(live_view) = &self.live_view
        {
            live_view.observe(event, &self.stamp, &self.live_view_renderer);
        }
    }

    fn identify(&mut self, client: &Client, client_ip: Option<IpAddr>) {
        if let Some(selector) = &mut self.selector {
            selector.identify(self.stamp.conn, client, client_ip);
        }
    }

    #[inline]
    fn held_size(&self) -> usize {
        self.selector.as_ref().map_or(0, |selector| selector.held_size(self.stamp.conn))
    }

    #[inline]
    fn is_backed_up(&self) -> bool {
        self.batch.bytes.len() >= BATCH_SIZE
    }
}

fn in_full(renderer: &Renderer) -> Renderer {
    Renderer { format: Format::Json, detail: Detail::Hpack, ..renderer.clone() }
}
