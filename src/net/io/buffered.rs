//! Reading and writing one side's socket with borrowed buffers.
//!
//! After the handshake rustls is driven directly rather than through `tokio-rustls`, which would
//! read a few kilobytes for each system call and copy the plaintext once more.

use std::collections::VecDeque;
use std::io::{self, BufRead, ErrorKind, IoSlice, Read, Write};
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::{Duration, Instant};

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio_rustls::TlsStream;

use super::socket::{Socket, Transport};
use crate::relay::SocketBuffer;

/// The plaintext in a full TLS record.
const RECORD_SIZE: usize = 16 << 10;

/// About what rustls holds for a connection between two records.
const TLS_STATE: usize = 8 << 10;

/// How often in one write time-out a stalled socket is checked for slow progress.
const CHECKS_PER_TIMEOUT: u32 = 4;

/// A peer that has been sent this much may still have to read it, and to send
/// WINDOW_UPDATE as it does.
const MAY_BE_UNREAD: usize = 16 << 10;

pub(crate) struct BufferedSocket {
    socket: Socket,
    tls: Option<Box<rustls::Connection>>,
    /// What the socket has not taken yet. With TLS, rustls holds that instead.
    backlog: VecDeque<u8>,
    backlog_len: usize,
    stall: Option<Stall>,
    /// Bytes that were sent since the latest request, and when they last grew by much.
    unread: (usize, Option<Instant>),
    /// How many TLS records may still be sent before the connection should be replaced.
    records_left: u64,
    output: WriteState,
    /// rustls may hold plaintext that came with the handshake or the preface.
    may_hold_plaintext: bool,
}

/// A time in which the peer has taken nothing of what waits for it.
#[derive(Clone, Copy)]
struct Stall {
    checked: Instant,
    checks: u32,
    unsent_level: u32,
}

impl Stall {
    fn new(now: Instant) -> Self {
        Self { checked: now, checks: 0, unsent_level: u32::MAX }
    }
}

#[derive(Debug)]
enum WriteState {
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
    pub(crate) fn new(transport: Transport, buffer: SocketBuffer) -> Self {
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
        socket.limit_receive_buffer(buffer);
        // The relay stops reading while there is a backlog, which is what bounds it.
        tls.iter_mut().for_each(|tls| tls.set_buffer_limit(None));
        Self {
            socket,
            may_hold_plaintext: tls.is_some(),
            records_left: tls.as_deref().map_or(u64::MAX, record_allowance),
            tls,
            backlog: VecDeque::new(),
            backlog_len: 0,
            stall: None,
            unread: (0, None),
            output: WriteState::Open,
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
        let len = match &self.output {
            WriteState::Failed(error) => last_words(&self.socket, error, buffer)?,
            _ => {
                let mut buffer = ReadBuf::new(buffer);
                ready!(Pin::new(&mut self.socket).poll_read(cx, &mut buffer))?;
                buffer.filled().len()
            }
        };
        let mut bytes = &buffer[..len];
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
    ///
    /// True if the socket took anything.
    #[inline]
    pub(crate) fn send(&mut self, cx: &mut Context<'_>, bytes: &[u8], now: Instant) -> bool {
        let is_idle = bytes.is_empty()
            && self.backlog_len == 0
            && !self.tls.as_ref().is_some_and(|tls| tls.wants_write());
        !is_idle && self.write(cx, bytes, false, now)
    }

    fn write(&mut self, cx: &mut Context<'_>, bytes: &[u8], is_forced: bool, now: Instant) -> bool {
        if matches!(self.output, WriteState::Closed | WriteState::Failed(_)) {
            return false;
        }
        self.records_left =
            self.records_left.saturating_sub(bytes.len().div_ceil(RECORD_SIZE) as u64);
        let mut socket = NonBlocking { socket: &mut self.socket, cx, written: 0, is_forced };
        let result = match &mut self.tls {
            Some(tls) => send_tls(tls, bytes, &mut socket),
            None => send_plain(&mut self.backlog, bytes, &mut socket),
        };
        let written = socket.written;
        self.unread.0 = self.unread.0.saturating_add(written);
        if written >= MAY_BE_UNREAD / 64 {
            self.unread.1 = Some(now);
        }
        match result {
            Ok(left) => {
                self.backlog_len = left;
                let stall = self.stall.filter(|_| written == 0);
                self.stall = (left > 0).then(|| stall.unwrap_or(Stall::new(now)));
            }
            Err(error) => self.fail(error),
        }
        written > 0
    }

    /// When [`Self::check_stall`] is next due.
    #[inline]
    pub(crate) fn stall_deadline(&self, write_timeout: Duration) -> Option<Instant> {
        self.stall?.checked.checked_add(write_timeout / CHECKS_PER_TIMEOUT)
    }

    /// Looks for progress that is too slow for the kernel to report. False once there has been none
    /// for the whole time-out.
    pub(crate) fn check_stall(&mut self, cx: &mut Context<'_>, now: Instant) -> bool {
        let Some(stall) = &mut self.stall else { return true };
        (stall.checked, stall.checks) = (now, stall.checks + 1);
        if self.backlog_len > 0 {
            self.write(cx, &[], true, now);
        } else {
            let level = self.socket.unsent_level();
            if std::mem::replace(&mut stall.unsent_level, level) > level {
                stall.checks = 0;
            }
        }
        self.stall.is_none_or(|stall| stall.checks < CHECKS_PER_TIMEOUT)
    }

    pub(crate) fn forget_stall(&mut self) {
        self.stall = None;
    }

    /// Whether its TLS keys are nearly used up.
    #[inline]
    pub(crate) fn is_worn_out(&self) -> bool {
        self.records_left == 0
    }

    /// A new request shows that the peers are done with what came before.
    #[inline]
    pub(crate) fn forget_unread(&mut self) {
        self.unread.0 = 0;
    }

    /// When the peer was last sent a message, if it may not have read all of those yet.
    pub(crate) fn unread_since(&self) -> Option<Instant> {
        self.unread.1.filter(|_| self.unread.0 >= MAY_BE_UNREAD)
    }

    #[inline]
    pub(crate) fn heap_size(&self) -> usize {
        self.backlog.capacity().max(self.backlog_len) + self.tls.as_ref().map_or(0, |_| TLS_STATE)
    }

    /// Shuts the writing half down once everything is out. True when there is no more to do.
    pub(crate) fn close(&mut self, cx: &mut Context<'_>, now: Instant) -> bool {
        if let WriteState::Open = self.output {
            self.output = WriteState::Closing;
            self.tls.iter_mut().for_each(|tls| tls.send_close_notify());
            self.send(cx, &[], now);
        }
        if matches!(self.output, WriteState::Closing) && self.backlog_len == 0 {
            self.stall.get_or_insert(Stall::new(now));
            if self.socket.poll_sent(cx).is_ready()
                && Pin::new(&mut self.socket).poll_shutdown(cx).is_ready()
            {
                (self.output, self.stall) = (WriteState::Closed, None);
            }
        }
        !matches!(self.output, WriteState::Closing)
    }

    /// Has the connection end in a TCP reset, which no peer takes for the end of a body.
    pub(crate) fn reset(&mut self) {
        let _ = self.socket.direct().set_linger(Some(Duration::ZERO));
        self.fail(ErrorKind::ConnectionAborted.into());
    }

    /// Whether TLS is in use, and the peer has not ended it in good order.
    pub(crate) fn lacks_close_notify(&mut self) -> bool {
        let state = self.tls.as_mut().map(|tls| tls.process_new_packets());
        state.is_some_and(|state| !state.is_ok_and(|state| state.peer_has_closed()))
    }

    /// The peer sends nothing as it reads, so a close cannot destroy what it has yet to read.
    pub(crate) fn expect_no_reply(&mut self) {
        self.unread = (0, None);
    }

    pub(crate) fn fail(&mut self, error: io::Error) {
        self.output = WriteState::Failed(error);
        self.backlog = VecDeque::new();
        (self.backlog_len, self.stall) = (0, None);
    }

    pub(crate) fn failure(&self) -> Option<&io::Error> {
        match &self.output {
            WriteState::Failed(error) => Some(error),
            _ => None,
        }
    }

    #[inline]
    pub(crate) fn backlog_len(&self) -> usize {
        self.backlog_len
    }

    /// The socket, if it was shut down in good order and so is worth [lingering](Socket::linger) on.
    pub(crate) fn into_closed(self) -> Option<Socket> {
        matches!(self.output, WriteState::Closed).then_some(self.socket)
    }
}

/// TLS 1.2 cannot change its keys, and rustls refuses to write once they are used up. A quarter of
/// the records are kept for the streams that are open when the connection is drained.
fn record_allowance(tls: &rustls::Connection) -> u64 {
    match tls.negotiated_cipher_suite() {
        Some(rustls::SupportedCipherSuite::Tls12(suite)) => {
            suite.common.confidentiality_limit / 4 * 3
        }
        _ => u64::MAX,
    }
}

/// Reads what a peer sent before it left, and then gives the error of the write that failed.
#[cold]
fn last_words(socket: &Socket, failure: &io::Error, buffer: &mut [u8]) -> io::Result<usize> {
    let has_left = matches!(failure.kind(), ErrorKind::BrokenPipe | ErrorKind::ConnectionReset);
    match has_left.then(|| (&*socket.direct()).read(buffer)) {
        Some(Ok(len @ 1..)) => Ok(len),
        _ => Err(io::Error::new(failure.kind(), failure.to_string())),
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
    if let Err(error) = tls.writer().write_all(bytes) {
        // This sends the alert, if the cause is an earlier bad record.
        let _ = tls.write_tls(socket);
        return Err(match tls.process_new_packets() {
            Err(_) => error,
            Ok(_) => io::Error::other("its TLS keys cannot protect any more records"),
        });
    }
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
    /// Write even if the runtime has not heard that there is room.
    is_forced: bool,
}

impl Write for NonBlocking<'_, '_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.write_vectored(&[IoSlice::new(bytes)])
    }

    fn write_vectored(&mut self, slices: &[IoSlice<'_>]) -> io::Result<usize> {
        if std::mem::take(&mut self.is_forced) {
            return self.socket.direct().send_vectored(slices).inspect(|len| self.written += len);
        }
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
