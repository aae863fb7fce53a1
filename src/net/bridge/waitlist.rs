//! The new connections that an HTTP/1.1 upstream has not answered yet, on any worker.
//!
//! A server with one thread serves no other connection while it waits on an idle one of ours. So
//! idle connections are closed while a new one is overdue.

use std::collections::BTreeSet;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

const OVERDUE_AFTER: Duration = Duration::from_millis(250);

/// When a connection began to wait, and a number that breaks ties.
type WaitOrder = (Instant, u64);

#[derive(Default)]
pub(super) struct Waitlist {
    waiting: Mutex<BTreeSet<WaitOrder>>,
    /// Spares most requests the lock.
    has_any: AtomicBool,
    next_number: AtomicU64,
}

/// A connection's place on the list, until it is dropped.
pub(super) struct Ticket {
    list: Arc<Waitlist>,
    key: WaitOrder,
}

impl Waitlist {
    pub(super) fn join(self: &Arc<Self>, now: Instant) -> Ticket {
        let key = (now, self.next_number.fetch_add(1, Relaxed));
        self.with(|waiting| waiting.insert(key));
        Ticket { list: self.clone(), key }
    }

    pub(super) fn has_overdue(&self, now: Instant) -> bool {
        self.has_any.load(Relaxed) && self.with(|waiting| is_first_overdue(waiting, now))
    }

    fn with<T>(&self, act: impl FnOnce(&mut BTreeSet<WaitOrder>) -> T) -> T {
        let mut waiting = self.waiting.lock().unwrap_or_else(PoisonError::into_inner);
        let outcome = act(&mut waiting);
        self.has_any.store(!waiting.is_empty(), Relaxed);
        outcome
    }
}

impl Ticket {
    /// Servers accept in order, so connections that are much older than this one are only slow, as
    /// a long poll is. Closing idle ones would not help them.
    pub(super) fn answered(self) {
        self.list.with(|waiting| {
            while is_first_overdue(waiting, self.key.0) {
                waiting.pop_first();
            }
        });
    }
}

impl Drop for Ticket {
    fn drop(&mut self) {
        self.list.with(|waiting| waiting.remove(&self.key));
    }
}

fn is_first_overdue(waiting: &BTreeSet<WaitOrder>, now: Instant) -> bool {
    waiting.first().is_some_and(|&(since, _)| since + OVERDUE_AFTER <= now)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_connection_is_overdue_until_a_much_newer_one_is_answered() {
        let (list, start) = (Arc::<Waitlist>::default(), Instant::now());
        let (soon, late) = (start + OVERDUE_AFTER / 2, start + OVERDUE_AFTER);
        let _long_poll = list.join(start);
        assert!(!list.has_overdue(soon));
        list.join(soon).answered();
        drop(list.join(late));
        assert!(list.has_overdue(late));
        list.join(late).answered();
        assert!(!list.has_overdue(late + OVERDUE_AFTER));
    }
}
