//! Flags and TOML, resolved into validated settings. [`schema`] declares each setting.

mod builder;
mod declaration;
mod destination_pattern;
pub(crate) mod document;
mod error;
mod file;
pub(crate) mod filter;
mod flags;
mod folder;
mod listen_address;
mod listeners;
mod rules;
mod run;
mod schema;
mod settings;
mod synonyms;
mod target;
#[cfg(test)]
mod tests;
pub(crate) mod text;
pub(crate) mod values;

use std::path::Path;

pub(crate) use destination_pattern::{DestinationPattern, Hosts};
pub(crate) use error::ConfigError;
pub(crate) use flags::Flags;
pub(crate) use listen_address::ListenAddress;
pub(crate) use listeners::{Config, Listener, Route};
pub(crate) use run::RunFlags;
pub(crate) use settings::{
    Admin, Forward, Http1, Identity, ListenerTls, OnFull, ProxySettings, Record, UpstreamProtocol,
    UpstreamTls,
};
pub(crate) use target::Target;

use self::builder::SettingsBuilder;
use self::file::FileReader;
use self::folder::Folder;

/// Reads the config file, if there is one, and everything that it refers to, anew at each call.
pub(crate) fn load(flags: &Flags) -> Result<Config, ConfigError> {
    let (top, listeners) = gather(flags)?;
    Some(assemble(top, listeners)?).filter(Config::has_upstreams).ok_or(ConfigError::NoUpstream)
}

/// `default_ca` is what servers are verified against, unless the user names another file.
pub(crate) fn load_for_run(
    flags: &RunFlags,
    default_ca: Option<&Path>,
) -> Result<Config, ConfigError> {
    let (top, listeners) = gather(&flags.0)?;
    if listeners.is_empty() {
        run::build(top, default_ca)
    } else {
        Err(ConfigError::RunWithListeners)
    }
}

fn gather(flags: &Flags) -> Result<(SettingsBuilder, Vec<Listener>), ConfigError> {
    let Some(path) = &flags.config else {
        let mut top = SettingsBuilder::default();
        file::apply_flags(&mut top, flags);
        return Ok((top, Vec::new()));
    };
    let reader = FileReader { folder: Folder::of(path), flags, needs_upstream: true };
    Ok(document::read(path, |root| reader.read(root))?)
}

/// A config that is examined and not run, and so need not name its upstreams. `path` names the
/// text in errors, and is where its relative paths start.
pub(crate) fn preview(path: &Path, text: &str, flags: &Flags) -> Result<Config, ConfigError> {
    let reader = FileReader { folder: Folder::of(path), flags, needs_upstream: false };
    let (top, listeners) = document::parse(path, text, |root| reader.read(root))?;
    assemble(top, listeners)
}

/// Without `[[listener]]` tables, the top level is the one listener.
fn assemble(top: SettingsBuilder, listeners: Vec<Listener>) -> Result<Config, ConfigError> {
    let has_destinations = top.forward != Forward::default();
    let config = if listeners.is_empty() { top.build()?.into() } else { Config { listeners } };
    if has_destinations && config.routes().all(|route| route.settings.forward.is_none()) {
        return Err(ConfigError::NotForward);
    }
    Ok(config)
}

/// The settings of the first listener.
#[cfg(any(test, fuzzing))]
pub(crate) fn from_toml(text: &str) -> Result<ProxySettings, ConfigError> {
    preview(Path::new("test.toml"), text, &Flags::default()).map(|config| config.global().clone())
}
