//! A TCP or Unix stream, with or without TLS.

use std::future::poll_fn;
use std::io::{self, IoSlice};
use std::mem::MaybeUninit;
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use socket2::{SockRef, TcpKeepalive};
use tokio::io::{AsyncRead, AsyncWrite, Interest, ReadBuf};
use tokio::net::{TcpStream, UnixStream};
use tokio::time::timeout;
use tokio_rustls::TlsStream;

/// A quiet stream is not idle, so only TCP can tell that its peer has vanished.
const KEEPALIVE: Duration = Duration::from_secs(60);

/// How much the kernel may hold that it has not sent. By default it takes megabytes, which would
/// hide from the write time-out that a slow peer is reading.
const MAX_UNSENT: u32 = 256 << 10;

/// How long a peer that has been sent everything may stay silent without closing.
const LINGER: Duration = Duration::from_secs(1);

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

    pub(crate) fn as_io(&mut self) -> &mut dyn Io {
        match self {
            Self::Plain(socket) => socket,
            Self::Tls(stream) => stream,
        }
    }
}

pub(crate) enum Socket {
    Tcp(TcpStream),
    Unix(UnixStream),
}

impl From<TcpStream> for Socket {
    fn from(stream: TcpStream) -> Self {
        // These fail only on a socket that is already broken, which its first read will report.
        let _ = stream.set_nodelay(true);
        let _ = SockRef::from(&stream).set_tcp_keepalive(&TcpKeepalive::new().with_time(KEEPALIVE));
        limit_unsent(&stream, MAX_UNSENT);
        Self::Tcp(stream)
    }
}

impl Socket {
    /// Waits until the kernel has sent all that it was given. Until then, closing is not safe: the
    /// peer's next frame would draw a TCP reset, and the rest would never be sent.
    pub(crate) fn poll_sent(&self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        let Self::Tcp(stream) = self else { return Poll::Ready(Ok(())) };
        limit_unsent(stream, 1);
        // The runtime remembers that the socket was writable under the old limit, so ask anew.
        let is_writable = || match poll(
            &mut [PollFd::new(stream, PollFlags::OUT)],
            Some(&Timespec::default()),
        )? {
            0 => Err(io::ErrorKind::WouldBlock.into()),
            _ => Ok(()),
        };
        loop {
            ready!(stream.poll_write_ready(cx))?;
            match stream.try_io(Interest::WRITABLE, is_writable) {
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
                outcome => return Poll::Ready(outcome),
            }
        }
    }

    /// Waits for the peer to close. Closing first, with its bytes unread, would send a TCP reset,
    /// which can destroy the GOAWAY or the end of a body that it has not read yet.
    pub(crate) async fn linger(mut self) {
        // On the stack, since an outage has every connection linger at once.
        let mut discard = |cx: &mut Context<'_>| {
            let mut bytes = [MaybeUninit::uninit(); 4096];
            let mut buffer = ReadBuf::uninit(&mut bytes);
            Pin::new(&mut self).poll_read(cx, &mut buffer).map_ok(|()| buffer.filled().len())
        };
        while let Ok(Ok(1..)) = timeout(LINGER, poll_fn(&mut discard)).await {}
    }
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
        match $socket.get_mut() {
            Socket::Tcp(stream) => Pin::new(stream).$method($($argument),*),
            Socket::Unix(stream) => Pin::new(stream).$method($($argument),*),
        }
    };
}

impl AsyncRead for Socket {
    fn poll_read(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        delegate!(self.poll_read(cx, buf))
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
