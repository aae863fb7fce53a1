//! The bounded queue between the workers and the thread that writes the log.

use std::collections::VecDeque;
use std::io::{self, ErrorKind};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::SystemTime;

use tokio::sync::{Notify, oneshot};

use super::LogOutput;
use crate::config::OnFull;
use crate::event::{Dropped, Event, Renderer, Stamp};

/// The queue is full at this many bytes. Each worker may add one batch beyond it.
const CAPACITY: usize = 4 << 20;
const SPARE_BATCHES: usize = 4;
const MAX_SPARE_SIZE: usize = 512 << 10;

/// Whole events, rendered.
#[derive(Default)]
pub(super) struct Batch {
    pub(super) bytes: Vec<u8>,
    pub(super) events: u64,
}

pub(in crate::net) struct LogQueue {
    on_full: OnFull,
    state: Mutex<LogQueueState>,
    has_jobs: Condvar,
    must_wait: AtomicBool,
    has_room: Notify,
    lost: AtomicU64,
    reader_left: Notify,
}

#[derive(Default)]
struct LogQueueState {
    jobs: VecDeque<Job>,
    bytes: usize,
    spare: Vec<Vec<u8>>,
}

enum Job {
    Write(Batch),
    Reopen,
    Confirm(oneshot::Sender<()>),
}

impl LogQueue {
    /// Starts the writing thread. `renderer` is for the events about the log itself.
    pub(in crate::net) fn start(
        output: LogOutput,
        on_full: OnFull,
        renderer: Renderer,
    ) -> io::Result<Arc<Self>> {
        let queue = Arc::new(Self {
            on_full,
            state: Mutex::default(),
            has_jobs: Condvar::new(),
            must_wait: AtomicBool::new(false),
            has_room: Notify::new(),
            lost: AtomicU64::new(0),
            reader_left: Notify::new(),
        });
        let writer =
            Writer { queue: queue.clone(), output, renderer, reported: 0, is_failing: false };
        std::thread::Builder::new().name("h2tap-log".into()).spawn(move || writer.run())?;
        Ok(queue)
    }

    /// Takes a batch, and leaves an empty one in its place.
    pub(super) fn push(&self, batch: &mut Batch) {
        let mut state = self.lock();
        if self.on_full == OnFull::Drop && state.bytes >= CAPACITY {
            self.lost.fetch_add(std::mem::take(&mut batch.events), Relaxed);
            return batch.bytes.clear();
        }
        // A small batch joins the one before it, or many could each hold a large buffer.
        state.bytes += batch.bytes.len();
        match state.jobs.back_mut() {
            Some(Job::Write(last)) if batch.bytes.len() < batch.bytes.capacity() / 4 => {
                last.bytes.append(&mut batch.bytes);
                last.events += std::mem::take(&mut batch.events);
            }
            _ => {
                let empty = Batch { bytes: state.spare.pop().unwrap_or_default(), events: 0 };
                state.jobs.push_back(Job::Write(std::mem::replace(batch, empty)));
            }
        }
        if self.on_full == OnFull::Block && state.bytes >= CAPACITY {
            self.must_wait.store(true, Relaxed);
        }
        drop(state);
        self.has_jobs.notify_one();
    }

    #[inline]
    pub(super) fn must_wait(&self) -> bool {
        self.must_wait.load(Relaxed)
    }

    pub(in crate::net) async fn has_room(&self) {
        loop {
            let notified = self.has_room.notified();
            if !self.must_wait() {
                return;
            }
            notified.await;
        }
    }

    pub(in crate::net) fn reopen(&self) {
        if !self.lock().jobs.iter().any(|job| matches!(job, Job::Reopen)) {
            self.enqueue(Job::Reopen);
        }
    }

    /// Waits until all that was queued before has been written.
    pub(in crate::net) async fn written(&self) {
        let (confirm, confirmed) = oneshot::channel();
        self.enqueue(Job::Confirm(confirm));
        let _ = confirmed.await;
    }

    /// How many events have not made it into the log.
    pub(in crate::net) fn lost(&self) -> u64 {
        self.lost.load(Relaxed)
    }

    /// Waits until the log is a pipe that nobody reads any more.
    pub(in crate::net) async fn reader_left(&self) {
        self.reader_left.notified().await;
    }

    fn enqueue(&self, job: Job) {
        self.lock().jobs.push_back(job);
        self.has_jobs.notify_one();
    }

    fn next_job(&self) -> Job {
        let mut state = self.lock();
        loop {
            match state.jobs.pop_front() {
                Some(job) => return job,
                None => state = self.has_jobs.wait(state).unwrap_or_else(PoisonError::into_inner),
            }
        }
    }

    fn recycle(&self, mut bytes: Vec<u8>) {
        let mut state = self.lock();
        state.bytes -= bytes.len();
        if state.spare.len() < SPARE_BATCHES && bytes.capacity() <= MAX_SPARE_SIZE {
            bytes.clear();
            state.spare.push(bytes);
        }
        if state.bytes < CAPACITY / 2 && self.must_wait.swap(false, Relaxed) {
            self.has_room.notify_waiters();
        }
    }

    fn lock(&self) -> MutexGuard<'_, LogQueueState> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

struct Writer {
    queue: Arc<LogQueue>,
    output: LogOutput,
    renderer: Renderer,
    /// How many of the lost events the log has been told of.
    reported: u64,
    is_failing: bool,
}

impl Writer {
    fn run(mut self) {
        loop {
            match self.queue.next_job() {
                Job::Write(batch) => {
                    self.write(&batch.bytes);
                    self.queue.recycle(batch.bytes);
                    self.report_losses();
                }
                Job::Reopen => {
                    if let Err(error) = self.output.reopen() {
                        tracing::error!(%error, "cannot reopen the log file, so the old one stays");
                    }
                }
                Job::Confirm(confirm) => {
                    self.report_losses();
                    let _ = confirm.send(());
                }
            }
        }
    }

    fn write(&mut self, lines: &[u8]) {
        match self.output.write_lines(lines) {
            Ok(()) if std::mem::take(&mut self.is_failing) => {
                tracing::info!("the log can be written again")
            }
            Ok(()) => {}
            Err((error, _)) if error.kind() == ErrorKind::BrokenPipe => {
                self.queue.reader_left.notify_one()
            }
            Err((error, unwritten)) => {
                // Only an event's first line starts at the margin.
                let events = unwritten
                    .split_inclusive(|&byte| byte == b'\n')
                    .filter(|line| !line.starts_with(b"  "))
                    .count();
                self.queue.lost.fetch_add(events as u64, Relaxed);
                if !std::mem::replace(&mut self.is_failing, true) {
                    tracing::error!(%error, "cannot write the log, so events are being lost");
                }
            }
        }
    }

    fn report_losses(&mut self) {
        let lost = self.queue.lost();
        if lost > self.reported {
            let (mut stamp, mut line) = (Stamp::default(), Vec::new());
            stamp.set_time(SystemTime::now());
            self.renderer.render(
                &Event::Dropped(Dropped::Events(lost - self.reported)),
                &stamp,
                &mut line,
            );
            if self.output.write_lines(&line).is_ok() {
                self.reported = lost;
            }
        }
    }
}
