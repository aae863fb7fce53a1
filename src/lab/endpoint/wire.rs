//! An endpoint's socket and its two buffers.

use std::future::poll_fn;
use std::io;
use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt, ReadBuf};
use tokio::time::timeout;

use super::End;
use crate::net::Io;

const READ_SIZE: usize = 16 << 10;

/// No DATA is added to so much output.
const DATA_BACKLOG: usize = 128 << 10;

/// No input is taken while so much output waits, since input can cause more.
const MAX_BACKLOG: usize = 1 << 20;

/// How long the last bytes may take to leave, and the peer to close.
const LINGER: Duration = Duration::from_millis(250);

pub(super) struct Wire {
    io: Box<dyn Io>,
    input: Vec<u8>,
    consumed: usize,
    pub(super) output: Vec<u8>,
}

impl Wire {
    pub(super) fn new(io: Box<dyn Io>) -> Self {
        Self { io, input: Vec::new(), consumed: 0, output: Vec::new() }
    }

    /// The unread input and the output, if there is input that may be taken now.
    pub(super) fn buffers(&mut self) -> Option<(&[u8], &mut Vec<u8>)> {
        (self.consumed < self.input.len() && self.output.len() < MAX_BACKLOG)
            .then(|| (&self.input[self.consumed..], &mut self.output))
    }

    pub(super) fn consume(&mut self, len: usize) {
        self.consumed += len;
    }

    /// How much DATA may be added to the output.
    pub(super) fn room(&self) -> usize {
        DATA_BACKLOG.saturating_sub(self.output.len())
    }

    /// Waits until some bytes have moved, either way.
    pub(super) async fn transfer(&mut self) -> Result<(), End> {
        poll_fn(|cx| match self.poll_write(cx) {
            Poll::Ready(()) => Poll::Ready(Ok(())),
            Poll::Pending if self.consumed < self.input.len() => Poll::Pending,
            Poll::Pending => self.poll_read(cx),
        })
        .await
    }

    /// Closing with input unread would reset the connection, and could lose the last frames.
    pub(super) async fn close(mut self) {
        let _ = timeout(LINGER, async {
            self.io.write_all(&self.output).await?;
            self.io.shutdown().await?;
            tokio::io::copy(&mut self.io, &mut tokio::io::sink()).await
        })
        .await;
    }

    fn poll_write(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        if self.output.is_empty() {
            let _ = Pin::new(&mut self.io).poll_flush(cx);
            return Poll::Pending;
        }
        Pin::new(&mut self.io).poll_write(cx, &self.output).map(|written| match written {
            Ok(len @ 1..) => drop(self.output.drain(..len)),
            // A peer that has gone may have said why, which reading will tell.
            Ok(0) | Err(_) => self.output.clear(),
        })
    }

    fn poll_read(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), End>> {
        let mut buffer = [0; READ_SIZE];
        let mut buffer = ReadBuf::new(&mut buffer);
        let read: io::Result<()> =
            std::task::ready!(Pin::new(&mut self.io).poll_read(cx, &mut buffer));
        self.input.clear();
        self.input.extend_from_slice(buffer.filled());
        self.consumed = 0;
        Poll::Ready(if read.is_err() || self.input.is_empty() { Err(End::Closed) } else { Ok(()) })
    }
}
