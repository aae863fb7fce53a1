//! The origin as the player of a server's scenario.

use std::sync::Arc;
use std::time::Duration;

use tokio::task::JoinSet;

use super::{MAX_CONNECTIONS, Origin};
use crate::lab::play::{Run, play};
use crate::lab::scenario::Scenario;

pub(crate) struct Examiner {
    origin: Origin,
    scenario: Arc<Scenario>,
    patience: Duration,
    connections: JoinSet<Option<Run>>,
}

impl Examiner {
    pub(crate) fn new(origin: Origin, scenario: Arc<Scenario>, patience: Duration) -> Self {
        Self { origin, scenario, patience, connections: JoinSet::new() }
    }

    /// Plays the scenario to every client, until it is over for one of them.
    pub(crate) async fn next_run(&mut self) -> Run {
        loop {
            tokio::select! {
                handshake = self.origin.accept(), if self.connections.len() < MAX_CONNECTIONS => {
                    let (scenario, patience) = (self.scenario.clone(), self.patience);
                    self.connections.spawn(async move {
                        Some(play(handshake.await?, &scenario, None, patience).await)
                    });
                }
                Some(ended) = self.connections.join_next() => match ended {
                    Ok(Some(run)) if run.has_begun => return run,
                    _ => tracing::warn!("a client left without sending an HTTP/2 request"),
                },
            }
        }
    }
}
