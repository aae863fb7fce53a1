//! The budget for what all connections hold together (`limits.memory`).

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use tokio::sync::Notify;

/// A connection reports a change only when it is this large, so that few requests take the lock.
const STEP: usize = 8 << 10;

/// Shared by all workers. When it is exceeded, the heaviest connections are told to close.
#[derive(Debug)]
pub(super) struct Budget(Mutex<Ledger>);

#[derive(Debug)]
struct Ledger {
    limit: usize,
    /// The sum of `accounts`. A connection that has been told to close no longer counts.
    used: usize,
    /// By bytes, and then by connection, so the newest of equals is last.
    accounts: BTreeMap<(usize, u64), Arc<Signal>>,
}

#[derive(Debug, Default)]
struct Signal {
    is_shed: AtomicBool,
    notify: Notify,
}

/// One connection's share of the budget.
pub(super) struct Account {
    budget: Arc<Budget>,
    conn: u64,
    bytes: usize,
    signal: Arc<Signal>,
}

impl Budget {
    pub(super) fn new(limit: usize) -> Arc<Self> {
        Arc::new(Self(Mutex::new(Ledger { limit, used: 0, accounts: BTreeMap::new() })))
    }

    pub(super) fn set_limit(&self, limit: usize) {
        let mut ledger = self.ledger();
        ledger.limit = limit;
        ledger.shed_excess();
    }

    /// The bytes in use, and the limit.
    pub(super) fn usage(&self) -> (usize, usize) {
        let ledger = self.ledger();
        (ledger.used, ledger.limit)
    }

    pub(super) fn open(self: &Arc<Self>, conn: u64, bytes: usize) -> Account {
        let mut account = Account { budget: self.clone(), conn, bytes: 0, signal: Arc::default() };
        account.report(bytes);
        account
    }

    fn ledger(&self) -> MutexGuard<'_, Ledger> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Ledger {
    fn shed_excess(&mut self) {
        while self.used > self.limit
            && let Some(((bytes, _), signal)) = self.accounts.pop_last()
        {
            self.used -= bytes;
            signal.is_shed.store(true, Relaxed);
            signal.notify.notify_waiters();
        }
    }

    fn remove(&mut self, account: &Account) {
        if self.accounts.remove(&(account.bytes, account.conn)).is_some() {
            self.used -= account.bytes;
        }
    }
}

impl Account {
    #[inline]
    pub(super) fn set(&mut self, bytes: usize) {
        if bytes.abs_diff(self.bytes) >= STEP {
            self.report(bytes);
        }
    }

    /// Whether the connection has to close.
    #[inline]
    pub(super) fn is_shed(&self) -> bool {
        self.signal.is_shed.load(Relaxed)
    }

    /// Waits until the connection has to close.
    pub(super) fn shed(&self) -> impl Future<Output = ()> + use<> {
        let signal = self.signal.clone();
        async move {
            let notified = signal.notify.notified();
            if !signal.is_shed.load(Relaxed) {
                notified.await;
            }
        }
    }

    fn report(&mut self, bytes: usize) {
        let mut ledger = self.budget.ledger();
        ledger.remove(self);
        self.bytes = bytes;
        if !self.is_shed() {
            ledger.accounts.insert((bytes, self.conn), self.signal.clone());
            ledger.used += bytes;
            ledger.shed_excess();
        }
    }
}

impl Drop for Account {
    fn drop(&mut self) {
        self.budget.ledger().remove(self);
    }
}

/// Three quarters of the cgroup's limit, or else half of the machine's memory.
pub(super) fn default_limit() -> usize {
    limit_from(|path| std::fs::read_to_string(path).ok())
}

fn limit_from(read: impl Fn(&str) -> Option<String>) -> usize {
    /// For systems without /proc.
    const ASSUMED_MACHINE: usize = 2 << 30;
    let machine = read("/proc/meminfo").and_then(|text| {
        let line = text.lines().find_map(|line| line.strip_prefix("MemTotal:"))?;
        line.split_whitespace().next()?.parse::<usize>().ok()?.checked_mul(1024)
    });
    let machine = machine.unwrap_or(ASSUMED_MACHINE);

    let groups = read("/proc/self/cgroup").unwrap_or_default();
    let files =
        groups.lines().filter_map(|line| match line.split_once(':')?.1.split_once(':')? {
            ("", group) => Some(("/sys/fs/cgroup", group, "memory.max")),
            ("memory", group) => Some(("/sys/fs/cgroup/memory", group, "memory.limit_in_bytes")),
            _ => None,
        });
    // Any group above ours may hold the lowest limit, and in a container ours is the root.
    let limits = files.flat_map(|(root, group, file)| {
        let paths = std::path::Path::new(group).ancestors();
        paths.map(move |path| format!("{root}{}/{file}", path.display()).replace("//", "/"))
    });
    let lowest = limits.filter_map(|path| read(&path)?.trim().parse::<usize>().ok()).min();
    lowest.filter(|&limit| limit < machine).map_or(machine / 2, |limit| limit / 4 * 3)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn the_heaviest_are_shed_until_the_rest_fit() {
        let budget = Budget::new(100 * STEP);
        let mut accounts = [1, 2, 3, 4].map(|conn| budget.open(conn, STEP));
        let woken = accounts[1].shed();
        accounts[1].set(50 * STEP);
        accounts[2].set(40 * STEP);
        accounts[3].set(20 * STEP);
        assert_eq!(accounts.each_ref().map(Account::is_shed), [false, true, false, false]);
        woken.await;

        accounts[1].set(90 * STEP);
        assert_eq!(budget.usage().0, 61 * STEP);
        budget.set_limit(10 * STEP);
        assert_eq!(accounts.each_ref().map(Account::is_shed), [false, true, true, true]);
        drop(accounts);
        assert_eq!(budget.usage().0, 0);
    }

    #[test]
    fn the_default_follows_the_lowest_cgroup_limit_or_else_the_machine() {
        let limit = |groups: &str, files: &[(&str, &str)]| {
            let known = [("/proc/meminfo", "MemTotal:  8 kB\n"), ("/proc/self/cgroup", groups)];
            let files = [&known, files].concat();
            limit_from(|path| Some(files.iter().find(|file| file.0 == path)?.1.into()))
        };
        assert_eq!(limit("0::/\n", &[("/sys/fs/cgroup/memory.max", "max\n")]), 4096);
        assert_eq!(limit("0::/\n", &[("/sys/fs/cgroup/memory.max", "400\n")]), 300);
        let nested =
            [("/sys/fs/cgroup/pod/memory.max", "40"), ("/sys/fs/cgroup/pod/app/memory.max", "80")];
        assert_eq!(limit("0::/pod/app\n", &nested), 30);
        let version_1 = "/sys/fs/cgroup/memory/memory.limit_in_bytes";
        assert_eq!(limit("4:memory:/docker/1\n", &[(version_1, "400")]), 300);
        assert_eq!(limit("4:memory:/\n", &[(version_1, "9223372036854771712")]), 4096);
    }
}
