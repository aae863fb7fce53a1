//! `h2tap proxy`.

use std::net::{IpAddr, SocketAddr};
use std::path::Path;
use std::sync::Arc;

use super::command::{CommandResult, Finding, block_on};
use super::diagnostics;
use crate::config::{self, Config, Flags};
use crate::net::{self, Proxy, Signals};
use crate::view::{History, Live};

/// Relay HTTP/2 and HTTP/1.1 to an upstream, logging and re-encoding its headers
#[derive(Debug, clap::Args)]
#[command(mut_args = variable_in_long_help)]
#[command(after_help = "Example:
  h2tap proxy --plaintext --listen 9000 --upstream http://127.0.0.1:50051

These are the common flags. `h2tap proxy --help` lists them all, with their variables.")]
#[command(after_long_help = "Examples:
  Watch a gRPC service that has no TLS:
    h2tap proxy --plaintext --listen 127.0.0.1:9000 --upstream http://127.0.0.1:50051
  Terminate TLS, and log JSON:
    h2tap proxy --cert cert.pem --key key.pem --upstream http://127.0.0.1:8080 --log-format json
  Be a forward proxy (`h2tap run` does this for one command):
    h2tap proxy --forward --listen 8080
  Enforce a policy (docs/rules.md says how to write one):
    h2tap proxy --config config/gateway.toml")]
pub(super) struct Args {
    #[command(flatten)]
    flags: Flags,
}

/// Keeps `-h` to one screen.
fn variable_in_long_help(flag: clap::Arg) -> clap::Arg {
    let help = flag.get_long_help().or(flag.get_help());
    let Some((help, variable)) = help.zip(flag.get_env()) else { return flag };
    let help = format!("{help} [env: {}]", variable.display());
    flag.hide_env(true).long_help(help)
}

impl Args {
    pub(super) fn run(self) -> CommandResult {
        diagnostics::hold();
        let config = config::load(&self.flags)?;
        block_on(async {
            let (signals, listeners) = (Signals::new()?, config.listeners.len());
            net::raise_descriptor_limit();
            let proxy = start(config, History::WhileWatched)?;
            (0..listeners).for_each(|listener| announce(&proxy, listener));
            proxy.serve(signals, || config::load(&self.flags), std::future::pending()).await;
            Ok(Finding::Fine)
        })
    }
}

/// Starts a proxy, and says on standard error how to reach its admin port.
pub(super) fn start(config: Config, history: History) -> Result<Proxy, Box<dyn std::error::Error>> {
    let settings = config.global();
    diagnostics::start_thread(settings.log.format)?;
    let is_unverified = config.routes().any(|route| route.settings.upstream_tls.insecure);
    let live = settings.admin.as_ref().map(|admin| Live::new(admin, history).map(Arc::new));
    let live = live.transpose()?;
    let proxy = Proxy::start(config, live.clone().map(|live| live as _))?;
    if is_unverified {
        tracing::warn!("the upstream's certificate is not verified");
    }
    if let Some((admin, live)) = proxy.admin_address().zip(live) {
        tracing::info!("admin port on http://{admin}");
        tracing::info!("watch in a browser: {}", live.url(reachable(admin)));
    }
    Ok(proxy)
}

/// Says where a listener listens, and how to try it.
pub(super) fn announce(proxy: &Proxy, listener: usize) {
    proxy.announce(listener);
    let endpoint = proxy.endpoint(listener);
    match (endpoint.address.tcp(), endpoint.forward.and(endpoint.local_ca)) {
        (Some(address), Some(ca)) => {
            let (proxy, ca) = (reachable(address), shell_word(&ca.to_string_lossy()));
            tracing::info!(
                "try: https_proxy=http://{proxy} curl --cacert {ca} https://example.com/"
            );
        }
        (Some(address), None) => suggest_curl(endpoint.scheme, address, endpoint.local_ca),
        (None, _) => {}
    }
}

pub(super) fn suggest_curl(scheme: &str, address: SocketAddr, local_ca: Option<&Path>) {
    let url = format!("{scheme}://{}/", reachable(address));
    match local_ca {
        Some(ca) => {
            tracing::info!("try: curl --cacert {} {url}", shell_word(&ca.to_string_lossy()))
        }
        None if scheme == "http" => tracing::info!("try: curl --http2-prior-knowledge {url}"),
        None => {}
    }
}

/// An address at which this machine reaches a listener.
pub(super) fn reachable(address: SocketAddr) -> SocketAddr {
    match address.ip() {
        IpAddr::V4(ip) if ip.is_unspecified() => {
            (std::net::Ipv4Addr::LOCALHOST, address.port()).into()
        }
        IpAddr::V6(ip) if ip.is_unspecified() => {
            (std::net::Ipv6Addr::LOCALHOST, address.port()).into()
        }
        _ => address,
    }
}

pub(super) fn shell_word(text: &str) -> String {
    match text
        .chars()
        .all(|character| character.is_ascii_alphanumeric() || "/._-".contains(character))
    {
        true => text.to_owned(),
        false => format!("'{}'", text.replace('\'', r"'\''")),
    }
}
