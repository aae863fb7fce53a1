//! An HTTP/2 server that answers each request with the fields it saw, and how each was encoded.

mod connection;
mod report;
mod scenario_server;

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use tokio::net::TcpListener;
use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio::time::timeout;

use self::connection::HANDSHAKE_TIMEOUT;
pub(super) use self::connection::OriginConnection;
pub(crate) use self::scenario_server::ScenarioServer;
use crate::event::Redactor;
use crate::net::tls::Acceptor;
use crate::net::{self, Io, Socket};

const MAX_CONNECTIONS: usize = 1024;

/// How long open streams have to finish, once the origin is told to stop.
const SHUTDOWN_TIMEOUT: Duration = Duration::from_secs(5);

pub(crate) struct Origin {
    pub(crate) listener: TcpListener,
    pub(crate) tls: Option<Arc<Acceptor>>,
}

impl Origin {
    /// Answers requests until `until` ends, and then shuts down gracefully.
    pub(crate) async fn serve(self, redactor: Redactor, until: impl Future<Output = ()>) {
        let (stop, stopping) = watch::channel(false);
        let mut connections = JoinSet::new();
        let mut until = pin!(until);
        loop {
            tokio::select! {
                handshake = self.accept(), if connections.len() < MAX_CONNECTIONS => {
                    let (redactor, stopping) = (redactor.clone(), stopping.clone());
                    connections.spawn(async move {
                        if let Some(io) = handshake.await {
                            OriginConnection::new(io, redactor).serve(stopping).await;
                        }
                    });
                }
                Some(_) = connections.join_next() => {}
                () = &mut until => break,
            }
        }
        drop(self);
        stop.send_replace(true);
        let _ = timeout(SHUTDOWN_TIMEOUT, connections.join_all()).await;
    }

    /// Waits for a client, and returns its TLS handshake as a future, so that it blocks no other.
    pub(super) async fn accept(&self) -> impl Future<Output = Option<Box<dyn Io>>> + use<> {
        let socket = Socket::from(net::accept(&self.listener).await.0);
        let tls = self.tls.clone();
        async move {
            let Some(tls) = tls else { return Some(Box::new(socket) as Box<dyn Io>) };
            match timeout(HANDSHAKE_TIMEOUT, tls.accept(socket)).await.ok()? {
                Ok(stream) => Some(Box::new(stream) as Box<dyn Io>),
                Err(error) => {
                    tracing::warn!(%error, "a TLS handshake failed");
                    None
                }
            }
        }
    }
}
