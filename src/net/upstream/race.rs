//! Connecting to the first of a name's addresses that answers (RFC 8305).

use std::future::poll_fn;
use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::pin::Pin;
use std::task::Poll;
use std::time::Duration;

use tokio::net::TcpStream;
use tokio::time::timeout;

/// How long one attempt has before the next starts beside it (RFC 8305 §5).
const ATTEMPT_DELAY: Duration = Duration::from_millis(250);

/// The most addresses that are tried, since each attempt takes a descriptor.
const MAX_ATTEMPTS: usize = 16;

/// Tries `preferred` first, if it is among the addresses. Fails with the last attempt's error.
pub(super) async fn connect(
    addresses: &[SocketAddr],
    preferred: Option<SocketAddr>,
) -> io::Result<(TcpStream, SocketAddr)> {
    let mut waiting = in_order(addresses, preferred).into_iter();
    let mut attempts = Vec::new();
    let mut failure = io::Error::new(ErrorKind::NotFound, "it has no address");
    loop {
        attempts.extend(waiting.next().map(|address| {
            Box::pin(async move { Ok((TcpStream::connect(address).await?, address)) })
        }));
        if attempts.is_empty() {
            return Err(failure);
        }
        match timeout(ATTEMPT_DELAY, first_to_end(&mut attempts)).await {
            Ok(Ok(connected)) => return Ok(connected),
            Ok(Err(error)) => failure = error,
            Err(_) => {}
        }
    }
}

async fn first_to_end<F: Future>(attempts: &mut Vec<Pin<Box<F>>>) -> F::Output {
    poll_fn(|cx| {
        for index in 0..attempts.len() {
            if let Poll::Ready(output) = attempts[index].as_mut().poll(cx) {
                drop(attempts.swap_remove(index));
                return Poll::Ready(output);
            }
        }
        Poll::Pending
    })
    .await
}

/// The resolver's order, with IPv6 and IPv4 taking turns (RFC 8305 §4).
fn in_order(addresses: &[SocketAddr], preferred: Option<SocketAddr>) -> Vec<SocketAddr> {
    let mut counts = [0; 2];
    let mut ordered = addresses.to_vec();
    ordered.sort_by_cached_key(|address| {
        let count = &mut counts[usize::from(address.is_ipv6())];
        *count += 1;
        (Some(*address) != preferred, *count)
    });
    ordered.truncate(MAX_ATTEMPTS);
    ordered
}

#[cfg(test)]
mod tests {
    use tokio::net::TcpSocket;

    use super::*;

    fn bound() -> (TcpSocket, SocketAddr) {
        let socket = TcpSocket::new_v4().unwrap();
        socket.bind("127.0.0.1:0".parse().unwrap()).unwrap();
        let address = socket.local_addr().unwrap();
        (socket, address)
    }

    #[tokio::test]
    async fn an_address_that_refuses_or_drops_packets_is_passed_over() {
        let [(_refusing, refusing), (full, dropping), (listening, open)] =
            [(); 3].map(|()| bound());
        let _listeners = (full.listen(0).unwrap(), listening.listen(8).unwrap());
        // The kernel ignores a SYN for a listener whose queue is full.
        let _queued = TcpStream::connect(dropping).await.unwrap();

        assert_eq!(connect(&[refusing, dropping, open], None).await.unwrap().1, open);
        let error = connect(&[refusing], None).await.unwrap_err();
        assert_eq!(error.kind(), ErrorKind::ConnectionRefused);
    }

    #[test]
    fn families_take_turns_after_the_address_that_worked_last() {
        let [a6, b6, a4, b4] = ["[::1]:1", "[::1]:2", "127.0.0.1:1", "127.0.0.1:2"]
            .map(|address| address.parse().unwrap());
        assert_eq!(in_order(&[a6, b6, a4, b4], None), [a6, a4, b6, b4]);
        assert_eq!(in_order(&[a6, b6, a4, b4], Some(b4)), [b4, a6, a4, b6]);
    }
}
