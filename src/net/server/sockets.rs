//! The sockets of all listeners, in the config's order.

use std::future::poll_fn;
use std::net::SocketAddr;
use std::sync::Arc;
use std::task::Poll;

use crate::config::{Config, ListenAddress};
use crate::net::error::StartError;
use crate::net::io::{Incoming, ListenSocket, until_accepted};

#[derive(Default)]
pub(super) struct Sockets {
    entries: Vec<Entry>,
    /// The listener that is asked first, so that a busy one cannot starve the others.
    next: usize,
}

#[derive(Clone)]
struct Entry {
    name: Option<String>,
    configured: ListenAddress,
    socket: Arc<ListenSocket>,
}

impl Sockets {
    /// The sockets for `config`. Those whose address stays are shared with `self`, which is left
    /// as it is, so that a failure changes nothing.
    pub(super) fn rebind(&self, config: &Config) -> Result<Self, StartError> {
        let entries = config.listeners.iter().map(|listener| {
            let (name, configured) = (listener.name.clone(), listener.settings().listen.clone());
            let kept = self.entries.iter().find(|old| {
                old.configured == configured && (old.name == name || !configured.is_any_port())
            });
            let socket = match kept {
                Some(old) => old.socket.clone(),
                None => Arc::new(ListenSocket::bind(&configured)?),
            };
            Ok(Entry { name, configured, socket })
        });
        Ok(Self { entries: entries.collect::<Result<_, StartError>>()?, next: 0 })
    }

    pub(super) fn get(&self, listener: usize) -> &ListenSocket {
        &self.entries[listener].socket
    }

    /// All the TCP addresses that the process listens on.
    pub(super) fn own_addresses(&self, admin: Option<SocketAddr>) -> Vec<SocketAddr> {
        self.entries.iter().filter_map(|entry| entry.socket.address.tcp()).chain(admin).collect()
    }

    /// The indexes of the listeners whose sockets `other` lacks.
    pub(super) fn missing_from(&self, other: &Self) -> Vec<usize> {
        let is_shared =
            |own: &Entry| other.entries.iter().any(|it| Arc::ptr_eq(&it.socket, &own.socket));
        (0..self.entries.len()).filter(|&index| !is_shared(&self.entries[index])).collect()
    }

    /// The next connection, and the index of its listener.
    pub(super) async fn accept(&mut self) -> (usize, Incoming) {
        let (entries, first) = (&self.entries, self.next);
        let any = || {
            poll_fn(|cx| {
                for index in (first..entries.len()).chain(0..first) {
                    if let Poll::Ready(result) = entries[index].socket.poll_accept(cx) {
                        return Poll::Ready(result.map(|incoming| (index, incoming)));
                    }
                }
                Poll::Pending
            })
        };
        let (index, incoming) = until_accepted(any).await;
        self.next = index + 1;
        (index, incoming)
    }
}
