//! The config file: the schema's keys, and the rules.

use super::builder::Builder;
use super::declaration::{Assignment, Location};
use super::document::{Node, SpannedError, Table};
use super::error::ConfigError;
use super::flags::Flags;
use super::folder::Folder;
use super::rules;
use super::schema::SCHEMA;
use crate::policy::Policy;

/// The file's settings, with the flags over them. Keys that flags override are still checked.
pub(super) fn read(
    root: &Node,
    folder: Folder<'_>,
    flags: &Flags,
) -> Result<Builder, SpannedError> {
    if let Some(step) = root.entries()?.iter().find(|entry| entry.key() == "step") {
        return Err(step.key_error("this is a scenario, which `h2tap replay` runs, and no config"));
    }
    let mut table = root.table()?;
    let mut builder = Builder::default();
    builder.settings.is_file_blank = root.entries()?.is_empty();
    apply(&mut builder, &assignments(&mut table, folder, flags)?);
    apply_flags(&mut builder, flags);

    let tables = table.get_any(&["rule", "rules"])?.map_or(&[][..], Node::items);
    table.finish()?;
    let rules = rules::read(tables, &table, folder, builder.settings.relay.validation)?;
    let policy = Policy::new(rules, &mut builder.redact, &mut builder.redact_query)
        .map_err(|error| root.error(ConfigError::Redact(error)))?;
    builder.settings.relay.policy = policy.into();
    Ok(builder)
}

pub(super) fn apply_flags(builder: &mut Builder, flags: &Flags) {
    apply(builder, flags.given.iter().map(|(_, assignment)| assignment));
}

fn apply<'a>(builder: &mut Builder, layer: impl IntoIterator<Item = &'a Assignment>) {
    builder.layer(|builder| layer.into_iter().for_each(|assignment| assignment.apply(builder)));
}

fn assignments(
    table: &mut Table<'_>,
    folder: Folder<'_>,
    flags: &Flags,
) -> Result<Vec<Assignment>, SpannedError> {
    let mut assignments = Vec::new();
    for setting in SCHEMA.iter() {
        let keys: Vec<&str> = setting.keys.iter().map(String::as_str).collect();
        if let Some(node) = table.get_any(&keys)? {
            let is_replaced = setting.replaced_by.iter().any(|flag| flags.has(flag));
            assignments.extend(setting.read(node, Location { folder, is_replaced })?);
        }
    }
    Ok(assignments)
}
