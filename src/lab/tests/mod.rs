//! The lab's parts against each other, in memory and in virtual time.

mod origin;
mod probes;
mod scenarios;
mod shrinking;
mod transcripts;

use std::path::Path;
use std::time::Duration;

use tokio::io::duplex;
use tokio::sync::watch;

use super::Url;
use super::origin::Connection;
use super::play::{Run, play};
use super::scenario::Scenario;
use crate::event::Redactor;
use crate::net::Io;

const PATIENCE: Duration = Duration::from_secs(5);

/// A scenario without its `version`.
#[track_caller]
fn scenario(text: &str) -> Scenario {
    Scenario::parse(Path::new("test"), &format!("version = 1\n{text}")).unwrap()
}

/// A connection to an origin, and the means to tell that to stop.
fn origin() -> (Box<dyn Io>, watch::Sender<bool>) {
    let ((near, far), (stop, stopping)) = (duplex(4096), watch::channel(false));
    tokio::spawn(Connection::new(Box::new(far), Redactor::showing_all()).serve(stopping));
    (Box::new(near), stop)
}

async fn against_origin(scenario: &Scenario) -> Run {
    let (io, _stop) = origin();
    play(io, scenario, Some(Url::example()), PATIENCE).await
}

/// Plays a client's scenario against a server's, and returns the client's run and the server's.
async fn against(client: &Scenario, server: &str) -> (Run, Run) {
    let ((near, far), server) = (duplex(4096), scenario(&format!("role = 'server'\n{server}")));
    tokio::join!(
        play(Box::new(near), client, Some(Url::example()), PATIENCE),
        play(Box::new(far), &server, None, 2 * PATIENCE),
    )
}

fn outcomes(run: &Run) -> Vec<String> {
    run.checks.iter().map(|check| check.got.to_string()).collect()
}
