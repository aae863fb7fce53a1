//! The bounded queue between the workers and the thread that writes the recording.

use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use super::batch::Batch;
use super::files::{Files, RecordError};
use crate::config::Record;

/// The queue is full at this many bytes. The thread may be writing as many again.
const CAPACITY: usize = 8 << 20;

/// How long a worker waits for the disk. After that, traffic goes unrecorded until it has caught up.
const MAX_WAIT: Duration = Duration::from_millis(250);

/// The most payload in one packet; IPv4 allows a little more.
const MAX_SEGMENT: u64 = 60 << 10;

/// A handle on the recording.
#[derive(Clone)]
pub(crate) struct Recorder(Arc<RecordQueue>);

struct RecordQueue {
    state: Mutex<RecordQueueState>,
    has_batches: Condvar,
    has_progress: Condvar,
    segment_size: usize,
}

#[derive(Default)]
struct RecordQueueState {
    batches: Vec<Batch>,
    bytes: usize,
    is_writing: bool,
    is_dropping: bool,
}

impl Recorder {
    /// Touches no file until [`Self::open`].
    pub(crate) fn new(settings: &Record) -> Self {
        Self(Arc::new(RecordQueue {
            state: Mutex::default(),
            has_batches: Condvar::new(),
            has_progress: Condvar::new(),
            segment_size: (settings.max_size / 4).clamp(1, MAX_SEGMENT) as usize,
        }))
    }

    /// Creates the file, and starts the thread that writes it.
    pub(crate) fn open(&self, settings: &Record) -> Result<(), RecordError> {
        let (queue, files) = (self.0.clone(), Files::create(settings)?);
        let thread = std::thread::Builder::new().name("h2tap-record".into());
        let spawned = thread.spawn(move || queue.write_to(files));
        spawned.map(drop).map_err(|error| RecordError::Io(settings.file.clone(), error))
    }

    /// Blocks until all that was recorded so far is in the file. False if that took too long.
    pub(crate) fn flush(&self, timeout: Duration) -> bool {
        let is_busy = |state: &mut RecordQueueState| state.is_writing || !state.batches.is_empty();
        let waited = self.0.has_progress.wait_timeout_while(self.0.lock(), timeout, is_busy);
        !waited.unwrap_or_else(PoisonError::into_inner).1.timed_out()
    }

    pub(super) fn segment_size(&self) -> usize {
        self.0.segment_size
    }

    /// A batch that is dropped leaves a hole in the sequence numbers, which every reader can see.
    pub(super) fn submit(&self, batch: Batch) {
        let must_wait =
            |state: &mut RecordQueueState| state.bytes >= CAPACITY && !state.is_dropping;
        let waited = self.0.has_progress.wait_timeout_while(self.0.lock(), MAX_WAIT, must_wait);
        let (mut state, _) = waited.unwrap_or_else(PoisonError::into_inner);
        if state.bytes >= CAPACITY {
            state.is_dropping = true;
            return;
        }
        state.bytes += batch.cost();
        state.batches.push(batch);
        if !state.is_writing {
            self.0.has_batches.notify_one();
        }
    }
}

impl RecordQueue {
    fn write_to(&self, mut files: Files) {
        loop {
            let mut state = self.lock();
            state.is_writing = false;
            self.has_progress.notify_all();
            let waited = self.has_batches.wait_while(state, |state| state.batches.is_empty());
            let mut state = waited.unwrap_or_else(PoisonError::into_inner);
            let RecordQueueState { batches, is_dropping, .. } = std::mem::replace(
                &mut *state,
                RecordQueueState { is_writing: true, ..RecordQueueState::default() },
            );
            drop(state);
            self.has_progress.notify_all();
            files.write(&batches);
            if is_dropping {
                files.repeat_labels();
                tracing::warn!("the disk is slower than the traffic, so the recording has a gap");
            }
        }
    }

    fn lock(&self) -> MutexGuard<'_, RecordQueueState> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
