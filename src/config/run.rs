//! The config of `h2tap run`: the user's flags and file, with the listener that the run needs.

use std::net::Ipv4Addr;
use std::num::NonZeroUsize;
use std::path::Path;
use std::time::Duration;

use clap::{ArgMatches, Command};

use super::builder::SettingsBuilder;
use super::error::ConfigError;
use super::flags::Flags;
use super::listen_address::ListenAddress;
use super::listeners::Config;
use super::settings::UpstreamProtocol;

/// These are about a listener or a fixed upstream. Their variables are not read either.
const OMITTED: [&str; 18] = [
    "listen",
    "proxy-protocol",
    "upstream",
    "forward",
    "threads",
    "plaintext",
    "cert",
    "key",
    "cert-name",
    "client-ca",
    "client-auth",
    "upstream-sni",
    "upstream-protocol",
    "upstream-scheme",
    "upstream-authority",
    "forwarded",
    "trusted-proxies",
    "tunnel-http1",
];

/// How long connections that outlive the command may take to finish.
const SHUTDOWN_TIMEOUT: Duration = Duration::from_secs(2);

#[derive(Debug)]
pub(crate) struct RunFlags(pub(super) Flags);

impl clap::Args for RunFlags {
    fn augment_args(command: Command) -> Command {
        command.args(Flags::args(&OMITTED)).mut_arg("log-file", |flag| {
            flag.help("Append to this file [default: standard error]").hide_short_help(false)
        })
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}

impl clap::FromArgMatches for RunFlags {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        Ok(Self(Flags::read(matches, &OMITTED)))
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        *self = Self::from_arg_matches(matches)?;
        Ok(())
    }
}

/// Overrides what the file says of a listener or a fixed upstream, so that the rules in a
/// sidecar's config can be reused.
pub(super) fn build(
    mut top: SettingsBuilder,
    default_ca: Option<&Path>,
) -> Result<Config, ConfigError> {
    top.layer(|top| top.is_forward = Some(true));
    (top.client_ca, top.client_auth, top.forwarded) = (None, None, false);
    top.forward.has_temporary_ca = true;
    let settings = &mut top.settings;
    settings.listen = ListenAddress::Tcp((Ipv4Addr::LOCALHOST, 0).into());
    settings.proxy_protocol = false;
    settings.threads = NonZeroUsize::MIN;
    settings.log.uses_stderr = true;
    settings.upstream_protocol = UpstreamProtocol::Auto;
    settings.upstream_tls.sni = None;
    settings.upstream_tls.ca = settings.upstream_tls.ca.take().or(default_ca.map(Into::into));
    settings.relay.rewrite = Default::default();
    let limits = &mut settings.relay.limits;
    limits.shutdown_timeout = limits.shutdown_timeout.min(SHUTDOWN_TIMEOUT);
    top.build().map(Config::from)
}
