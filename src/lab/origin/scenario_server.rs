//! Plays a server's scenario to every client that connects.

use std::sync::Arc;
use std::time::Duration;

use tokio::task::JoinSet;

use super::{MAX_CONNECTIONS, Origin};
use crate::lab::play::{PlayOptions, Run, play};
use crate::lab::scenario::Scenario;

pub(crate) struct ScenarioServer {
    origin: Origin,
    scenario: Arc<Scenario>,
    timeout: Duration,
    connections: JoinSet<Option<Run>>,
}

impl ScenarioServer {
    pub(crate) fn new(origin: Origin, scenario: Arc<Scenario>, timeout: Duration) -> Self {
        Self { origin, scenario, timeout, connections: JoinSet::new() }
    }

    /// Returns the next run that ends.
    pub(crate) async fn next_run(&mut self) -> Run {
        loop {
            tokio::select! {
                handshake = self.origin.accept(), if self.connections.len() < MAX_CONNECTIONS => {
                    let (scenario, options) = (self.scenario.clone(), PlayOptions::new(self.timeout));
                    self.connections.spawn(async move {
                        Some(play(handshake.await?, &scenario, &options).await)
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
