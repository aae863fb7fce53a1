//! A TCP or Unix stream, with or without TLS.

use std::future::poll_fn;
use std::io::{self, IoSlice};
use std::mem::MaybeUninit;
use std::net::SocketAddr;
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use socket2::{SockRef, TcpKeepalive};
use tokio::io::{AsyncBufReadExt, AsyncRead, AsyncWrite, Interest, ReadBuf};
use tokio::net::{TcpStream, UnixStream};
use tokio::time::timeout;
use tokio_rustls::TlsStream;

use crate::preamble::Parsed;
use crate::relay::SocketBuffer;

/// A quiet stream is not idle, so only TCP can tell that its peer has vanished.
const KEEPALIVE: Duration = Duration::from_secs(60);

/// How much the kernel may hold that it has not sent. By default it takes megabytes, and PINGs and
/// new responses would queue behind those.
const MAX_UNSENT: u32 = 128 << 10;

/// The receive buffer for a peer on this machine, which the kernel would grow to megabytes.
const LOCAL_RECEIVE_BUFFER: usize = 384 << 10;

/// About what the kernel holds of a body whose reader has stalled, in both sockets.
pub(crate) const STALLED_IN_KERNEL: usize = MAX_UNSENT as usize + LOCAL_RECEIVE_BUFFER;

pub(crate) trait Io: AsyncRead + AsyncWrite + Unpin + Send {}

impl<T: AsyncRead + AsyncWrite + Unpin + Send> Io for T {}

/// A connection whose TLS handshake, if it has one, is done.
pub(crate) enum Transport {
    Plain(Socket),
    Tls(Box<TlsStream<Socket>>),
}

impl Transport {
    pub(crate) fn into_io(self) -> Box<dyn Io> {
        match self {
            Self::Plain(socket) => Box::new(socket),
            Self::Tls(stream) => stream,
        }
    }

    /// Some of the next bytes, which stay to be read. None if the peer has left.
    pub(crate) async fn peek(&mut self) -> io::Result<&[u8]> {
        match self {
            Self::Plain(socket) => {
                socket.peek().await;
                Ok(&socket.unread)
            }
            Self::Tls(stream) => stream.fill_buf().await,
        }
    }

    pub(crate) fn as_io(&mut self) -> &mut dyn Io {
        match self {
            Self::Plain(socket) => socket,
            Self::Tls(stream) => stream,
        }
    }
}

pub(crate) struct Socket {
    stream: OsSocket,
    /// What was read beyond the end of a preamble, and is the next to be read.
    unread: Vec<u8>,
}

enum OsSocket {
    Tcp(TcpStream),
    Unix(UnixStream),
}

impl From<UnixStream> for Socket {
    fn from(stream: UnixStream) -> Self {
        Self { stream: OsSocket::Unix(stream), unread: Vec::new() }
    }
}

impl From<TcpStream> for Socket {
    fn from(stream: TcpStream) -> Self {
        // These fail only on a socket that is already broken, which its first read will report.
        let _ = stream.set_nodelay(true);
        let _ = SockRef::from(&stream).set_tcp_keepalive(&TcpKeepalive::new().with_time(KEEPALIVE));
        limit_unsent(&stream, MAX_UNSENT);
        Self { stream: OsSocket::Tcp(stream), unread: Vec::new() }
    }
}

impl Socket {
    /// Reads until `parse` has a result, and consumes only a complete preamble. `Incomplete` means
    /// that the peer left. It is up to `parse` to bound the length.
    pub(crate) async fn read_preamble<T, E>(
        &mut self,
        mut parse: impl FnMut(&[u8]) -> Result<Parsed<T>, E>,
    ) -> Result<Parsed<T>, E> {
        loop {
            match parse(&self.unread)? {
                Parsed::Incomplete if self.read_ahead().await => {}
                Parsed::Complete(preamble, len) => {
                    self.unread = self.unread.split_off(len);
                    return Ok(Parsed::Complete(preamble, len));
                }
                other => return Ok(other),
            }
        }
    }

    /// The next byte, which stays to be read. `None` if the peer has left.
    pub(crate) async fn peek(&mut self) -> Option<u8> {
        if self.unread.is_empty() {
            self.read_ahead().await;
        }
        self.unread.first().copied()
    }

    /// False at the end of the stream, and after an error.
    async fn read_ahead(&mut self) -> bool {
        poll_fn(|cx| {
            // On the stack, so that a silent client costs no buffer.
            let mut bytes = [MaybeUninit::uninit(); 4096];
            let mut buffer = ReadBuf::uninit(&mut bytes);
            let _ = ready!(match &mut self.stream {
                OsSocket::Tcp(stream) => Pin::new(stream).poll_read(cx, &mut buffer),
                OsSocket::Unix(stream) => Pin::new(stream).poll_read(cx, &mut buffer),
            });
            self.unread.extend_from_slice(buffer.filled());
            Poll::Ready(!buffer.filled().is_empty())
        })
        .await
    }

    pub(crate) fn limit_receive_buffer(&self, setting: SocketBuffer) {
        let OsSocket::Tcp(stream) = &self.stream else { return };
        let is_local = |peer: SocketAddr| {
            peer.ip().to_canonical().is_loopback()
                || stream.local_addr().is_ok_and(|local| local.ip() == peer.ip())
        };
        let size = match setting {
            SocketBuffer::Auto if stream.peer_addr().is_ok_and(is_local) => LOCAL_RECEIVE_BUFFER,
            SocketBuffer::Auto | SocketBuffer::Unlimited => return,
            SocketBuffer::Size(size) => size,
        };
        // Linux doubles the number, to make room for its own bookkeeping.
        let _ = SockRef::from(stream).set_recv_buffer_size(size / 2);
    }

    /// For a system call that does not depend on what the runtime last heard of the socket.
    pub(crate) fn direct(&self) -> SockRef<'_> {
        match &self.stream {
            OsSocket::Tcp(stream) => stream.into(),
            OsSocket::Unix(stream) => stream.into(),
        }
    }

    /// Waits until the kernel has sent all that it was given. Until then, closing is not safe: the
    /// peer's next frame would draw a TCP reset, and the rest would never be sent.
    pub(crate) fn poll_sent(&self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        let OsSocket::Tcp(stream) = &self.stream else { return Poll::Ready(Ok(())) };
        limit_unsent(stream, 1);
        // The runtime remembers that the socket was writable under the old limit, so ask anew.
        let check = || is_writable(stream).then_some(()).ok_or(io::ErrorKind::WouldBlock.into());
        loop {
            ready!(stream.poll_write_ready(cx))?;
            match stream.try_io(Interest::WRITABLE, check) {
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
                outcome => return Poll::Ready(outcome),
            }
        }
    }

    /// A number that falls as the kernel sends what it holds, during [`Self::poll_sent`].
    ///
    /// The system call that tells the amount needs `unsafe`, so this searches for the lowest limit
    /// under which the socket is writable.
    pub(crate) fn unsent_level(&self) -> u32 {
        let OsSocket::Tcp(stream) = &self.stream else { return 0 };
        let (mut low, mut high) = (1, 4 * MAX_UNSENT);
        while low < high {
            let middle = low.midpoint(high);
            limit_unsent(stream, middle);
            if is_writable(stream) { high = middle } else { low = middle + 1 }
        }
        limit_unsent(stream, 1);
        low
    }

    /// Waits for the peer to close. Closing first would answer its next frame with a TCP reset,
    /// which can destroy the GOAWAY or the end of a body that it has not read yet.
    ///
    /// False if the peer was silent for `silence` and did not close.
    pub(crate) async fn linger(mut self, silence: Duration) -> bool {
        // On the stack, since an outage has every connection linger at once.
        let mut discard = |cx: &mut Context<'_>| {
            let mut bytes = [MaybeUninit::uninit(); 4096];
            let mut buffer = ReadBuf::uninit(&mut bytes);
            Pin::new(&mut self).poll_read(cx, &mut buffer).map_ok(|()| buffer.filled().len())
        };
        loop {
            match timeout(silence, poll_fn(&mut discard)).await {
                Ok(Ok(1..)) => {}
                outcome => return outcome.is_ok(),
            }
        }
    }
}

fn is_writable(stream: &TcpStream) -> bool {
    !matches!(poll(&mut [PollFd::new(stream, PollFlags::OUT)], Some(&Timespec::default())), Ok(0))
}

/// Has the socket count as writable only while fewer than `bytes` are unsent.
#[cfg(target_os = "linux")]
fn limit_unsent(stream: &TcpStream, bytes: u32) {
    let _ = SockRef::from(stream).set_tcp_notsent_lowat(bytes);
}

#[cfg(not(target_os = "linux"))]
fn limit_unsent(_: &TcpStream, _: u32) {}

macro_rules! delegate {
    ($socket:ident.$method:ident($($argument:ident),*)) => {
        match &mut $socket.get_mut().stream {
            OsSocket::Tcp(stream) => Pin::new(stream).$method($($argument),*),
            OsSocket::Unix(stream) => Pin::new(stream).$method($($argument),*),
        }
    };
}

impl AsyncRead for Socket {
    fn poll_read(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        if self.unread.is_empty() {
            return delegate!(self.poll_read(cx, buf));
        }
        let unread = &mut self.get_mut().unread;
        let rest = unread.split_off(unread.len().min(buf.remaining()));
        buf.put_slice(&std::mem::replace(unread, rest));
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for Socket {
    fn poll_write(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &[u8],
    ) -> Poll<io::Result<usize>> {
        delegate!(self.poll_write(cx, buf))
    }

    fn poll_write_vectored(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bufs: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        delegate!(self.poll_write_vectored(cx, bufs))
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        delegate!(self.poll_flush(cx))
    }

    fn poll_shutdown(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        delegate!(self.poll_shutdown(cx))
    }
}
