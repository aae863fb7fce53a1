//! A server under test.

use std::time::Duration;

use tokio::time::{Instant, sleep};

use super::test_target::{PlayError, TestTarget};
use crate::event::Side;
use crate::lab::Url;
use crate::lab::endpoint::PeerError;
use crate::lab::play::{PlayOptions, Run, play};
use crate::lab::scenario::{Reaction, Scenario};
use crate::net::{Dialer, Io};

const REDIAL_PAUSE: Duration = Duration::from_millis(200);

pub(crate) struct Server {
    dialer: Dialer,
    options: PlayOptions,
    has_connected: bool,
}

impl Server {
    pub(crate) fn new(dialer: Dialer, options: PlayOptions) -> Self {
        Self { dialer, options, has_connected: false }
    }

    /// A scenario may crash the server, so one that was up before gets time to restart.
    async fn connect(&mut self) -> Result<Box<dyn Io>, PlayError> {
        let deadline = Instant::now() + self.options.timeout;
        loop {
            match self.dialer.dial().await {
                Ok(transport) => {
                    self.has_connected = true;
                    return Ok(transport.into_io());
                }
                Err(_) if self.has_connected && Instant::now() < deadline => {
                    sleep(REDIAL_PAUSE).await;
                }
                Err(error) => return Err(error.into()),
            }
        }
    }
}

impl TestTarget for Server {
    fn role(&self) -> Side {
        Side::Client
    }

    fn url(&self) -> &Url {
        &self.options.url
    }

    async fn play(&mut self, scenario: &Scenario) -> Result<Run, PlayError> {
        let run = play(self.connect().await?, scenario, &self.options).await;
        match run.checks.last() {
            Some(check) if check.got == Reaction::Violation(PeerError::Preface.code()) => {
                Err(PlayError::NotHttp2(self.options.url.target.to_string()))
            }
            _ => Ok(run),
        }
    }
}
