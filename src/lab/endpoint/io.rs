//! An endpoint's socket and its two buffers.

use std::future::poll_fn;
use std::io;
use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt, ReadBuf};
use tokio::time::timeout;

use super::error::ReadError;
use crate::event::Side;
use crate::net::Io;

const READ_SIZE: usize = 16 << 10;

/// No DATA is added while this much output waits.
const DATA_BACKLOG: usize = 128 << 10;

/// No input is taken while this much output waits, because input can cause more output.
const MAX_BACKLOG: usize = 1 << 20;

/// How long the last bytes may take to leave, and the peer to close.
const LINGER: Duration = Duration::from_millis(250);

/// How long a client waits for that. It opens many connections in a row, so it does not wait long.
const CLIENT_WAIT: Duration = Duration::from_millis(5);

pub(super) struct EndpointIo {
    io: Box<dyn Io>,
    input: Vec<u8>,
    consumed: usize,
    pub(super) output: Vec<u8>,
}

impl EndpointIo {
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
    pub(super) async fn transfer(&mut self) -> Result<(), ReadError> {
        poll_fn(|cx| match self.poll_write(cx) {
            Poll::Ready(()) => Poll::Ready(Ok(())),
            Poll::Pending if self.consumed < self.input.len() => Poll::Pending,
            Poll::Pending => self.poll_read(cx),
        })
        .await
    }

    /// Closing with input unread would reset the connection, and could lose the last frames.
    pub(super) async fn close(self, side: Side) {
        let Self { mut io, output, .. } = self;
        let _ = timeout(LINGER, async {
            io.write_all(&output).await?;
            io.shutdown().await
        })
        .await;
        let draining = tokio::spawn(async move {
            let _ = timeout(LINGER, tokio::io::copy(&mut io, &mut tokio::io::sink())).await;
        });
        let _ = timeout(if side == Side::Client { CLIENT_WAIT } else { LINGER }, draining).await;
    }

    fn poll_write(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        if self.output.is_empty() {
            let _ = Pin::new(&mut self.io).poll_flush(cx);
            return Poll::Pending;
        }
        Pin::new(&mut self.io).poll_write(cx, &self.output).map(|written| match written {
            Ok(len @ 1..) => drop(self.output.drain(..len)),
            // The peer has closed. It may have sent a GOAWAY first, so reading goes on.
            Ok(0) | Err(_) => self.output.clear(),
        })
    }

    fn poll_read(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), ReadError>> {
        let mut buffer = [0; READ_SIZE];
        let mut buffer = ReadBuf::new(&mut buffer);
        let read: io::Result<()> =
            std::task::ready!(Pin::new(&mut self.io).poll_read(cx, &mut buffer));
        self.input.clear();
        self.input.extend_from_slice(buffer.filled());
        self.consumed = 0;
        Poll::Ready(if read.is_err() || self.input.is_empty() {
            Err(ReadError::Closed)
        } else {
            Ok(())
        })
    }
}
