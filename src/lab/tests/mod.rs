//! The lab's parts against each other, in memory and in virtual time.

mod origin;
mod planted;
mod probes;
mod scenarios;
mod shrinking;
mod transcripts;

use std::path::Path;
use std::time::Duration;

use tokio::io::duplex;
use tokio::sync::watch;

use super::Url;
use super::origin::OriginConnection;
use super::play::{PlayOptions, Run, play};
use super::probe::{ProbeContext, probes};
use super::scenario::Scenario;
use crate::event::{Redactor, Side};
use crate::net::Io;

const TIMEOUT: Duration = Duration::from_secs(5);

/// A scenario without its `version`.
#[track_caller]
fn scenario(text: &str) -> Scenario {
    Scenario::parse(Path::new("test"), &format!("version = 1\n{text}")).unwrap()
}

/// A connection to an origin, and the means to tell that to stop.
fn origin() -> (Box<dyn Io>, watch::Sender<bool>) {
    let ((near, far), (stop, stopping)) = (duplex(4096), watch::channel(false));
    tokio::spawn(OriginConnection::new(Box::new(far), Redactor::showing_all()).serve(stopping));
    (Box::new(near), stop)
}

async fn against_origin(scenario: &Scenario) -> Run {
    let (io, _stop) = origin();
    play(io, scenario, &PlayOptions::new(TIMEOUT)).await
}

/// Plays a client's scenario against a server's, and returns the client's run and the server's.
async fn against(client: &Scenario, server: &str) -> (Run, Run) {
    let ((near, far), server) = (duplex(4096), scenario(&format!("role = 'server'\n{server}")));
    let options = [TIMEOUT, 2 * TIMEOUT].map(PlayOptions::new);
    tokio::join!(
        play(Box::new(near), client, &options[0]),
        play(Box::new(far), &server, &options[1])
    )
}

/// Every probe for a role, as it is built for the example URL.
fn probe_scenarios(role: Side) -> Vec<Scenario> {
    let context = ProbeContext::new(role, Url::example());
    probes().filter_map(|probe| probe.scenario(&context, 1)).collect()
}

fn outcomes(run: &Run) -> Vec<String> {
    run.checks.iter().map(|check| check.got.to_string()).collect()
}
