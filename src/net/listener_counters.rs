//! One worker's counts, kept apart for each listener that has a name.

use foldhash::HashMap;

use super::active_config::ActiveConfig;
use super::metrics::{Counter, Counts};
use crate::event::Event;

#[derive(Default)]
pub(super) struct ListenerCounters {
    /// A listener that a reload removes keeps its place, since its connections may still be open.
    counters: Vec<(Option<String>, Counter)>,
    /// For each open connection that is not counted by the first counter.
    counter_of: HashMap<u64, usize>,
    current: usize,
}

impl ListenerCounters {
    pub(super) fn new(config: &ActiveConfig) -> Self {
        let mut counters = Self::default();
        counters.reload(config);
        counters
    }

    pub(super) fn reload(&mut self, config: &ActiveConfig) {
        for listener in &config.listeners {
            let policies = listener.routes.iter().map(|route| route.options.policy.clone());
            match self.position(&listener.name) {
                Some(index) => self.counters[index].1.reload(policies),
                None => self.counters.push((listener.name.clone(), Counter::new(policies))),
            }
        }
    }

    pub(super) fn open(&mut self, conn: u64, listener: &Option<String>) {
        if let Some(index @ 1..) = self.position(listener) {
            self.counter_of.insert(conn, index);
        }
    }

    pub(super) fn close(&mut self, conn: u64) {
        self.counter_of.remove(&conn);
    }

    /// Sets the connection whose events follow.
    #[inline]
    pub(super) fn begin(&mut self, conn: u64) {
        self.current = self.counter_of.get(&conn).copied().unwrap_or(0);
    }

    #[inline]
    pub(super) fn count(&mut self, event: &Event<'_>) {
        self.counters[self.current].1.count(event);
    }

    pub(super) fn counts(&self) -> Counts {
        let mut all = Counts::default();
        for (listener, counter) in &self.counters {
            all.merge(counter.counts().of_listener(listener.as_deref()));
        }
        all
    }

    fn position(&self, listener: &Option<String>) -> Option<usize> {
        self.counters.iter().position(|(name, _)| name == listener)
    }
}
