//! Writing the rest of a whole request whose stream is over.

use std::future::poll_fn;
use std::pin::{Pin, pin};
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use tokio::time::{sleep, timeout};

use crate::bridge::RequestTail;
use crate::frame::StreamId;
use crate::net::io::{BufferedSocket, Received};

pub(super) struct Upload {
    pub(super) stream: StreamId,
    /// What it held at the start, which is the most that it ever does.
    pub(super) heap_size: usize,
    task: Pin<Box<dyn Future<Output = bool>>>,
}

impl Upload {
    /// `None` if dropping the socket loses nothing.
    pub(super) fn start(
        mut socket: Box<BufferedSocket>,
        tail: RequestTail,
        write_timeout: Duration,
    ) -> Option<Self> {
        let RequestTail { stream, bytes, is_large, is_answered } = tail;
        if !is_large && bytes.is_empty() && socket.backlog_len() == 0 {
            return None;
        }
        let heap_size = size_of::<BufferedSocket>() + socket.heap_size() + bytes.len();
        let task = Box::pin(async move {
            let is_in_time = write_and_close(&mut socket, bytes, write_timeout).await;
            // An upstream that is still answering has to learn at once that nobody listens.
            if is_answered && let Some(socket) = socket.into_closed() {
                let _ = timeout(write_timeout, socket.linger(write_timeout)).await;
            }
            is_in_time
        });
        Some(Self { stream, heap_size, task })
    }

    /// False if the upstream stopped reading.
    pub(super) fn poll(&mut self, task: &mut Context<'_>) -> Poll<bool> {
        self.task.as_mut().poll(task)
    }
}

/// Waits until the kernel too has sent everything. False after `write_timeout` with no progress.
async fn write_and_close(
    socket: &mut BufferedSocket,
    mut bytes: Vec<u8>,
    write_timeout: Duration,
) -> bool {
    let (mut timer, mut is_reading) = (pin!(sleep(Duration::ZERO)), true);
    poll_fn(|task| {
        let now = Instant::now();
        socket.send(task, &std::mem::take(&mut bytes), now);
        // An upstream that cannot write its response may stop reading.
        if is_reading && let Poll::Ready(read) = socket.poll_receive(task, &mut [0; 8192], |_| {}) {
            is_reading = matches!(read, Ok(Received::Bytes));
            task.waker().wake_by_ref();
        }
        let is_due = socket.stall_deadline(write_timeout).is_some_and(|due| due <= now);
        if is_due && !socket.check_stall(task, now) {
            return Poll::Ready(false);
        }
        if socket.close(task, now) {
            return Poll::Ready(true);
        }
        if let Some(due) = socket.stall_deadline(write_timeout) {
            timer.as_mut().reset(due.into());
            if timer.as_mut().poll(task).is_ready() {
                task.waker().wake_by_ref();
            }
        }
        Poll::Pending
    })
    .await
}
