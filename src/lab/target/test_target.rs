//! The interface of a program under test.

use crate::event::Side;
use crate::lab::Url;
use crate::lab::play::Run;
use crate::lab::scenario::Scenario;
use crate::net::DialError;

/// Something that scenarios can be played against.
pub(crate) trait TestTarget {
    /// The side that our scenarios take, which is the opposite of the target's.
    fn role(&self) -> Side;

    /// What `request` items ask for. A client has a placeholder.
    fn url(&self) -> &Url;

    /// Plays a scenario on a new connection.
    async fn play(&mut self, scenario: &Scenario) -> Result<Run, PlayError>;
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum PlayError {
    #[error("cannot connect to {}", with_lab_flags(&.0.detail))]
    Dial(#[from] DialError),
    #[error(
        "{0} does not answer as an HTTP/2 server does. It may speak only HTTP/1.1, which has no \
         HPACK to test. http:// means HTTP/2 without TLS or an upgrade, so if it has TLS, use https://"
    )]
    NotHttp2(String),
    #[error("cannot run the --client command: {0}")]
    Command(String),
    #[error(
        "the --client command made no HTTP/2 request ({0}). It has to use HTTP/2 from the first \
         byte; for a client that needs TLS for that, give --tls"
    )]
    NoRequest(String),
    #[error(
        "--echo is given, but the target did not return the field `x-probe` that it was sent; \
         leave --echo out, or use a target that returns the headers it receives"
    )]
    NoEcho,
}

/// The dialer's advice names the proxy's flags.
fn with_lab_flags(advice: &str) -> String {
    advice.replace("--upstream-insecure", "-k").replace("--upstream-", "--")
}
