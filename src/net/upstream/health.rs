//! Whether an upstream can be reached, for readiness probes and the metrics.

use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::sync::Mutex;
use tokio::time::{Instant, timeout};

use super::dial::Dialer;
use crate::relay::Outage;

/// How long a result is reused.
const MAX_AGE: Duration = Duration::from_millis(500);

/// Shorter than the time that probes and scrapers usually allow.
const CHECK_TIMEOUT: Duration = Duration::from_secs(2);

/// A port forwarder, such as Docker's, accepts for a dead server and closes within this time.
const CLOSE_WAIT: Duration = Duration::from_millis(50);

#[derive(Default)]
pub(crate) struct Health {
    /// Locked during a check, so that callers share one connection.
    latest: Mutex<Option<(Instant, Result<(), Outage>)>>,
}

impl Health {
    pub(crate) async fn check(&self, dialer: &Dialer) -> Result<(), Outage> {
        let mut latest = self.latest.lock().await;
        if let Some((_, result)) = latest.filter(|(checked, _)| checked.elapsed() < MAX_AGE) {
            return result;
        }
        let result = timeout(CHECK_TIMEOUT, connect(dialer)).await.unwrap_or(Err(Outage::TimedOut));
        *latest = Some((Instant::now(), result));
        result
    }
}

/// Sends no request, so the upstream has nothing to log.
async fn connect(dialer: &Dialer) -> Result<(), Outage> {
    let mut stream = dialer.dial().await.map_err(|error| error.outage)?.into_io();
    if let Ok(Ok(0) | Err(_)) = timeout(CLOSE_WAIT, stream.read(&mut [0; 1024])).await {
        return Err(Outage::ClosedAtOnce);
    }
    let _ = stream.shutdown().await;
    Ok(())
}
