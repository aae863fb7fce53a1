//! Flags and TOML, resolved into validated settings. [`schema`] declares each setting.

mod builder;
mod declaration;
pub(crate) mod document;
mod error;
mod file;
mod flags;
mod folder;
mod listen_address;
mod listeners;
mod rules;
mod schema;
mod settings;
mod synonyms;
mod target;
#[cfg(test)]
mod tests;
pub(crate) mod text;
pub(crate) mod values;

use std::path::Path;

pub(crate) use error::ConfigError;
pub(crate) use flags::Flags;
pub(crate) use listen_address::ListenAddress;
pub(crate) use listeners::{Config, Listener, Route};
pub(crate) use settings::{
    Admin, Http1, Identity, ListenerTls, OnFull, Record, Settings, UpstreamProtocol, UpstreamTls,
};
pub(crate) use target::Target;

use self::builder::Builder;
use self::file::FileReader;
use self::folder::Folder;

/// Reads the config file, if there is one, and everything that it refers to, anew at each call.
pub(crate) fn load(flags: &Flags) -> Result<Config, ConfigError> {
    let (top, listeners) = match &flags.config {
        Some(path) => {
            let reader = FileReader { folder: Folder::of(path), flags, needs_upstream: true };
            document::read(path, |root| reader.read(root))?
        }
        None => {
            let mut top = Builder::default();
            file::apply_flags(&mut top, flags);
            (top, Vec::new())
        }
    };
    Some(assemble(top, listeners)?).filter(Config::has_upstreams).ok_or(ConfigError::NoUpstream)
}

/// A config that is examined and not run, and so need not name its upstreams. `path` names the
/// text in errors, and is where its relative paths start.
pub(crate) fn preview(path: &Path, text: &str, flags: &Flags) -> Result<Config, ConfigError> {
    let reader = FileReader { folder: Folder::of(path), flags, needs_upstream: false };
    let (top, listeners) = document::parse(path, text, |root| reader.read(root))?;
    assemble(top, listeners)
}

/// Without `[[listener]]` tables, the top level is the one listener.
fn assemble(top: Builder, listeners: Vec<Listener>) -> Result<Config, ConfigError> {
    if listeners.is_empty() { top.build().map(Config::from) } else { Ok(Config { listeners }) }
}

/// The settings of the first listener.
#[cfg(any(test, fuzzing))]
pub(crate) fn from_toml(text: &str) -> Result<Settings, ConfigError> {
    preview(Path::new("test.toml"), text, &Flags::default()).map(|config| config.global().clone())
}
