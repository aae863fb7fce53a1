//! Reading and writing one side's socket with borrowed buffers.
//!
//! After the handshake rustls is driven directly rather than through `tokio-rustls`, which would
//! read a few kilobytes for each system call and copy the plaintext once more.

use std::collections::VecDeque;
use std::io::{self, BufRead, ErrorKind, IoSlice, Write};
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Instant;

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio_rustls::TlsStream;

use super::socket::{Socket, Transport};

pub(crate) struct BufferedSocket {
    socket: Socket,
    tls: Option<Box<rustls::Connection>>,
    /// What the socket has not taken yet. With TLS, rustls holds that instead.
    backlog: VecDeque<u8>,
    backlog_len: usize,
    /// Since when the socket has taken nothing of the backlog.
    pub(crate) stalled_since: Option<Instant>,
    output: Output,
    /// rustls may hold plaintext that came with the handshake or the preface.
    may_hold_plaintext: bool,
}

#[derive(Debug)]
enum Output {
    Open,
    Closing,
    Closed,
    Failed(io::Error),
}

pub(crate) enum Received {
    Bytes,
    End,
}

impl BufferedSocket {
    pub(crate) fn new(transport: Transport) -> Self {
        let (socket, mut tls): (_, Option<Box<rustls::Connection>>) = match transport {
            Transport::Plain(socket) => (socket, None),
            Transport::Tls(stream) => match *stream {
                TlsStream::Client(stream) => {
                    let (socket, tls) = stream.into_inner();
                    (socket, Some(Box::new(tls.into())))
                }
                TlsStream::Server(stream) => {
                    let (socket, tls) = stream.into_inner();
                    (socket, Some(Box::new(tls.into())))
                }
            },
        };
        // The relay stops reading while there is a backlog, which is what bounds it.
        tls.iter_mut().for_each(|tls| tls.set_buffer_limit(None));
        Self {
            socket,
            may_hold_plaintext: tls.is_some(),
            tls,
            backlog: VecDeque::new(),
            backlog_len: 0,
            stalled_since: None,
            output: Output::Open,
        }
    }

    /// Reads the socket once, and hands `deliver` the plaintext.
    #[inline]
    pub(crate) fn poll_receive(
        &mut self,
        cx: &mut Context<'_>,
        buffer: &mut [u8],
        mut deliver: impl FnMut(&[u8]),
    ) -> Poll<io::Result<Received>> {
        if std::mem::take(&mut self.may_hold_plaintext)
            && let Some(tls) = &mut self.tls
        {
            return Poll::Ready(take_plaintext(tls, &mut deliver));
        }
        let mut buffer = ReadBuf::new(buffer);
        ready!(Pin::new(&mut self.socket).poll_read(cx, &mut buffer))?;
        let mut bytes = buffer.filled();
        // HTTP/2 frames delimit themselves, so a TLS stream cut without close_notify hides nothing.
        if bytes.is_empty() {
            return Poll::Ready(Ok(Received::End));
        }
        let Some(tls) = &mut self.tls else {
            deliver(bytes);
            return Poll::Ready(Ok(Received::Bytes));
        };
        while !bytes.is_empty() {
            tls.read_tls(&mut bytes)?;
            if let Received::End = take_plaintext(tls, &mut deliver)? {
                return Poll::Ready(Ok(Received::End));
            }
        }
        Poll::Ready(Ok(Received::Bytes))
    }

    /// Writes the backlog and then `bytes`, and keeps what the socket does not take. The task is
    /// woken when it can take more. After a failure, bytes are discarded.
    #[inline]
    pub(crate) fn send(&mut self, cx: &mut Context<'_>, bytes: &[u8], now: Instant) {
        let is_idle = bytes.is_empty()
            && self.backlog_len == 0
            && !self.tls.as_ref().is_some_and(|tls| tls.wants_write());
        if is_idle || matches!(self.output, Output::Closed | Output::Failed(_)) {
            return;
        }
        let mut socket = NonBlocking { socket: &mut self.socket, cx, written: 0 };
        let result = match &mut self.tls {
            Some(tls) => send_tls(tls, bytes, &mut socket),
            None => send_plain(&mut self.backlog, bytes, &mut socket),
        };
        let moved = socket.written > 0;
        match result {
            Ok(left) => {
                self.backlog_len = left;
                self.stalled_since =
                    (left > 0).then(|| self.stalled_since.filter(|_| !moved).unwrap_or(now));
            }
            Err(error) => self.fail(error),
        }
    }

    /// Shuts the writing half down once everything is out. True when there is no more to do.
    pub(crate) fn close(&mut self, cx: &mut Context<'_>, now: Instant) -> bool {
        if let Output::Open = self.output {
            self.output = Output::Closing;
            self.tls.iter_mut().for_each(|tls| tls.send_close_notify());
            self.send(cx, &[], now);
        }
        if matches!(self.output, Output::Closing) && self.backlog_len == 0 {
            self.stalled_since.get_or_insert(now);
            if self.socket.poll_sent(cx).is_ready()
                && Pin::new(&mut self.socket).poll_shutdown(cx).is_ready()
            {
                (self.output, self.stalled_since) = (Output::Closed, None);
            }
        }
        !matches!(self.output, Output::Closing)
    }

    pub(crate) fn fail(&mut self, error: io::Error) {
        self.output = Output::Failed(error);
        self.backlog = VecDeque::new();
        (self.backlog_len, self.stalled_since) = (0, None);
    }

    pub(crate) fn failure(&self) -> Option<&io::Error> {
        match &self.output {
            Output::Failed(error) => Some(error),
            _ => None,
        }
    }

    #[inline]
    pub(crate) fn backlog_len(&self) -> usize {
        self.backlog_len
    }

    /// The socket, if it was shut down in good order and so is worth [lingering](Socket::linger) on.
    pub(crate) fn into_closed(self) -> Option<Socket> {
        matches!(self.output, Output::Closed).then_some(self.socket)
    }
}

#[inline]
fn take_plaintext(
    tls: &mut rustls::Connection,
    deliver: &mut impl FnMut(&[u8]),
) -> io::Result<Received> {
    // What was decrypted before a bad record is still good.
    let processed = tls.process_new_packets();
    loop {
        let mut reader = tls.reader();
        let len = match reader.fill_buf() {
            Ok([]) => return Ok(Received::End),
            Ok(chunk) => {
                deliver(chunk);
                chunk.len()
            }
            Err(error) if error.kind() == ErrorKind::UnexpectedEof => return Ok(Received::End),
            Err(_) => break,
        };
        reader.consume(len);
    }
    processed
        .map(|_| Received::Bytes)
        .map_err(|error| io::Error::new(ErrorKind::InvalidData, error))
}

/// Returns the length of the backlog.
fn send_tls(
    tls: &mut rustls::Connection,
    bytes: &[u8],
    socket: &mut NonBlocking<'_, '_>,
) -> io::Result<usize> {
    tls.writer().write_all(bytes)?;
    while tls.wants_write() {
        if taken(tls.write_tls(socket))? == 0 {
            return Ok(tls.process_new_packets().map_err(io::Error::other)?.tls_bytes_to_write());
        }
    }
    Ok(0)
}

/// Returns the length of the backlog.
fn send_plain(
    backlog: &mut VecDeque<u8>,
    mut bytes: &[u8],
    socket: &mut NonBlocking<'_, '_>,
) -> io::Result<usize> {
    while !backlog.is_empty()
        && let written @ 1.. = taken(socket.write(backlog.as_slices().0))?
    {
        backlog.drain(..written);
    }
    if backlog.is_empty() {
        *backlog = VecDeque::new();
        while !bytes.is_empty()
            && let written @ 1.. = taken(socket.write(bytes))?
        {
            bytes = &bytes[written..];
        }
    }
    backlog.extend(bytes);
    Ok(backlog.len())
}

/// How many bytes a write took; 0 if the socket is full.
fn taken(result: io::Result<usize>) -> io::Result<usize> {
    match result {
        Ok(0) => Err(ErrorKind::WriteZero.into()),
        Err(error) if error.kind() == ErrorKind::WouldBlock => Ok(0),
        other => other,
    }
}

/// A socket as a writer that says `WouldBlock` rather than wait.
struct NonBlocking<'a, 'task> {
    socket: &'a mut Socket,
    cx: &'a mut Context<'task>,
    written: usize,
}

impl Write for NonBlocking<'_, '_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.write_vectored(&[IoSlice::new(bytes)])
    }

    fn write_vectored(&mut self, slices: &[IoSlice<'_>]) -> io::Result<usize> {
        let socket = Pin::new(&mut *self.socket);
        let polled = match slices {
            // `send` takes a shorter way through the kernel than `writev`.
            [only] => socket.poll_write(self.cx, only),
            _ => socket.poll_write_vectored(self.cx, slices),
        };
        match polled {
            Poll::Ready(result) => result.inspect(|written| self.written += written),
            Poll::Pending => Err(ErrorKind::WouldBlock.into()),
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
