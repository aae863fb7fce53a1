//! The program under test: a server, or a client that a command starts.

mod client;
mod confirm;
mod echo;
mod server;
mod test_target;

pub(crate) use self::client::ClientCommand;
#[cfg(test)]
pub(super) use self::client::apply_exit;
pub(super) use self::confirm::plain_exchange;
pub(crate) use self::confirm::{Unhealthy, check_health, play_input};
pub(crate) use self::echo::WithEcho;
pub(crate) use self::server::Server;
pub(crate) use self::test_target::{PlayError, TestTarget};
use super::Url;
use super::play::Run;
use super::scenario::Scenario;
use crate::event::Side;

pub(crate) enum Program {
    Server(Box<Server>),
    Client(Box<ClientCommand>),
}

impl TestTarget for Program {
    fn role(&self) -> Side {
        match self {
            Self::Server(server) => server.role(),
            Self::Client(client) => client.role(),
        }
    }

    fn url(&self) -> &Url {
        match self {
            Self::Server(server) => server.url(),
            Self::Client(client) => client.url(),
        }
    }

    async fn play(&mut self, scenario: &Scenario) -> Result<Run, PlayError> {
        match self {
            Self::Server(server) => server.play(scenario).await,
            Self::Client(client) => client.play(scenario).await,
        }
    }
}
