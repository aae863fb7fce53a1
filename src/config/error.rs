//! Why a config is refused.

use std::net::SocketAddr;

use super::document::DocumentError;
use super::listen_address::ListenAddress;
use crate::event::Side;

#[derive(Debug, thiserror::Error)]
pub(crate) enum ConfigError {
    #[error(transparent)]
    Document(#[from] DocumentError),
    #[error(
        "no upstream is set; give one with --upstream, such as --upstream http://127.0.0.1:8080, \
         or as `upstream` in the config"
    )]
    NoUpstream,
    #[error("the upstream is {0}, where the proxy itself listens; change --listen or --upstream")]
    Loop(ListenAddress),
    #[error("the admin port, {0}, is also where clients connect; change --admin or --listen")]
    AdminOnListener(SocketAddr),
    #[error("a forward proxy connects where its clients ask, so it cannot have {0}")]
    ForwardWith(&'static str),
    #[error(
        "a forward proxy that other machines can reach needs --allow, such as --allow '*.example:443'; \
         without it, anyone could connect anywhere through it"
    )]
    OpenProxy,
    #[error(
        "--allow and --tunnel-host are about a forward proxy's destinations, so they need --forward"
    )]
    NotForward,
    #[error("`h2tap run` makes its own listener, so its config cannot have [[listener]]")]
    RunWithListeners,
    #[error("each --cert (tls.cert) needs one --key (tls.key)")]
    Unpaired,
    #[error(
        "--upstream-cert (upstream_tls.cert) and --upstream-key (upstream_tls.key) go together"
    )]
    UnpairedUpstream,
    #[error("--client-auth (tls.client_auth) needs --client-ca (tls.client_ca) to verify against")]
    NoClientCa,
    #[error("plaintext is set together with {0}, which needs TLS; drop one of them")]
    PlaintextWith(&'static str),
    #[error("passthrough mode forwards every byte unchanged, so it cannot have {0}")]
    PassthroughWith(&'static str),
    #[error(
        "tunnel_http1 cannot be used with rules: an HTTP/1.1 client would bypass them. Use --http1 bridge"
    )]
    TunnelWithRules,
    #[error("a table size toward the {} is above limits.table_size, which is {limit}", to.as_str())]
    TableOverLimit { to: Side, limit: u32 },
    #[error("cannot use the names to redact: {0}")]
    Redact(regex::Error),
}
