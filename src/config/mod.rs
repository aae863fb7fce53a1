//! Flags and TOML, resolved into validated settings.

pub(crate) mod document;
mod file;
mod flags;
mod folder;
mod hpack_flags;
mod limits;
mod resolve;
mod rules;
mod settings;
mod synonyms;
mod target;
#[cfg(test)]
mod tests;
pub(crate) mod text;
pub(crate) mod values;

use std::path::{Path, PathBuf};

pub(crate) use flags::Flags;
pub(crate) use settings::{
    Admin, ClientAuth, Identity, ListenerTls, Log, OnFull, Record, Settings, UpstreamTls,
};
pub(crate) use target::Target;

use self::document::DocumentError;
use self::file::FileOnly;
use self::folder::Folder;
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
    Loop(std::net::SocketAddr),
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
    #[error("tunnel_http1 cannot be used with rules: an HTTP/1.1 client would bypass them")]
    TunnelWithRules,
    #[error("a table size toward the {} is above limits.table_size, which is {limit}", to.as_str())]
    TableOverLimit { to: Side, limit: u32 },
    #[error("cannot use the names to redact: {0}")]
    Redact(regex::Error),
}

/// Reads the config file, if there is one, and everything that it refers to, anew at each call.
pub(crate) fn load(flags: &Flags) -> Result<Settings, ConfigError> {
    let mut merged = flags.clone();
    let file = match &flags.config {
        Some(path) => document::read(path, |root| file::read(root, Folder::of(path), &mut merged))?,
        None => FileOnly::default(),
    };
    resolve::settings(merged, file)
}

/// A config that is examined and not run, and so need not name an upstream.
pub(crate) struct Preview {
    pub(crate) settings: Settings,
    /// If not, the one in `settings` is a stand-in.
    pub(crate) has_upstream: bool,
}

/// `path` names the text in errors, and is where its relative paths start.
pub(crate) fn preview(path: &Path, text: &str, mut flags: Flags) -> Result<Preview, ConfigError> {
    let file = document::parse(path, text, |root| file::read(root, Folder::of(path), &mut flags))?;
    let has_upstream = flags.upstream.is_some();
    flags.upstream.get_or_insert(Target::Unix(PathBuf::new()));
    Ok(Preview { settings: resolve::settings(flags, file)?, has_upstream })
}

#[cfg(any(test, fuzzing))]
pub(crate) fn from_toml(text: &str) -> Result<Settings, ConfigError> {
    preview(Path::new("test.toml"), text, Flags::default()).map(|preview| preview.settings)
}
