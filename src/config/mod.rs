//! Flags and TOML, resolved into validated settings. [`schema`] declares each setting.

mod builder;
mod declaration;
pub(crate) mod document;
mod error;
mod file;
mod flags;
mod folder;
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
pub(crate) use settings::{Admin, Identity, ListenerTls, OnFull, Record, Settings, UpstreamTls};
pub(crate) use target::Target;

use self::builder::Builder;
use self::folder::Folder;

/// Reads the config file, if there is one, and everything that it refers to, anew at each call.
pub(crate) fn load(flags: &Flags) -> Result<Settings, ConfigError> {
    let Some(path) = &flags.config else {
        let mut builder = Builder::default();
        file::apply_flags(&mut builder, flags);
        return builder.build();
    };
    document::read(path, |root| file::read(root, Folder::of(path), flags))?.build()
}

/// A config that is examined and not run, and so need not name an upstream.
pub(crate) struct Preview {
    pub(crate) settings: Settings,
    /// If not, the one in `settings` is a placeholder.
    pub(crate) has_upstream: bool,
}

/// `path` names the text in errors, and is where its relative paths start.
pub(crate) fn preview(path: &Path, text: &str, flags: Flags) -> Result<Preview, ConfigError> {
    let mut builder =
        document::parse(path, text, |root| file::read(root, Folder::of(path), &flags))?;
    let has_upstream = builder.upstream.is_some();
    builder.upstream.get_or_insert_with(|| builder.settings.upstream.clone());
    Ok(Preview { settings: builder.build()?, has_upstream })
}

#[cfg(any(test, fuzzing))]
pub(crate) fn from_toml(text: &str) -> Result<Settings, ConfigError> {
    preview(Path::new("test.toml"), text, Flags::default()).map(|preview| preview.settings)
}
