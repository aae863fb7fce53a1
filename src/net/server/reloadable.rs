//! What a reload may not change.

use crate::config::{Config, Http1, Listener};
use crate::net::error::StartError;

/// A config is taken whole or not at all. With another mode, for example, open connections would
/// skip the new rules.
pub(super) fn check_reloadable(old: &Config, new: &Config) -> Result<(), StartError> {
    let has_rules = old.routes().any(|route| !route.settings.relay.policy.is_empty());
    if new.global().is_file_blank && (has_rules || old.listeners[0].name.is_some()) {
        return Err(StartError::BlankConfig);
    }
    let (before, after) = (old.global(), new.global());
    unchanged([
        ("admin", before.admin == after.admin),
        ("threads", before.threads == after.threads),
        ("record", before.record == after.record),
        ("log.file", before.log.file == after.log.file),
        ("log.format", before.log.format == after.log.format),
        ("log.on_full", before.log.on_full == after.log.on_full),
    ])?;
    for old in &old.listeners {
        new.listeners.iter().try_for_each(|new| check_listener(old, new))?;
    }
    Ok(())
}

fn check_listener(old: &Listener, new: &Listener) -> Result<(), StartError> {
    let (before, after) = (old.settings(), new.settings());
    if old.name != new.name && (before.listen != after.listen || after.listen.is_any_port()) {
        return Ok(());
    }
    unchanged([
        ("listen", before.listen == after.listen || new.name.is_some()),
        ("mode", before.relay.mode == after.relay.mode),
        ("http1", (before.http1() == Http1::Tunnel) == (after.http1() == Http1::Tunnel)),
    ])
}

fn unchanged(keys: impl IntoIterator<Item = (&'static str, bool)>) -> Result<(), StartError> {
    let changed = keys.into_iter().find(|(_, is_unchanged)| !is_unchanged);
    changed.map_or(Ok(()), |(key, _)| Err(StartError::NeedsRestart(key)))
}
