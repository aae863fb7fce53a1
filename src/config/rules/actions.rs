//! A rule's actions. They run in the order in which they are read here, whatever the file's.

use super::names::{self, Purpose, key_of};
use super::operands::grpc_status;
use super::{Scope, field_entries, some, templates};
use crate::config::document::{Node, SpannedError, Table};
use crate::config::values::{boolean, number_in, word};
use crate::hpack::{Field, Name};
use crate::message::{Flaw, Validation, check_field, is_scheme};
use crate::policy::{Action, Assignment, Deny, Effect, Key, Phase, Piece, Template, Write};

/// `None` if the rule has no action.
pub(super) fn read(
    table: &mut Table<'_>,
    scope: Scope<'_>,
) -> Result<Option<Effect>, SpannedError> {
    let actions = edits(table, scope)?;
    match table.get("deny")? {
        Some(deny) if !actions.is_empty() => Err(deny.key_error(
            "a denied message is not forwarded, so its rule can have no other action; \
             `deny.headers` adds to the answer",
        )),
        Some(node) => deny(node, scope).map(|deny| Some(Effect::Deny(deny))),
        None => Ok((!actions.is_empty()).then_some(Effect::Edit(actions))),
    }
}

fn edits(table: &mut Table<'_>, scope: Scope<'_>) -> Result<Vec<Action>, SpannedError> {
    let mut actions = Vec::new();
    if let Some(node) = table.get("remove")? {
        actions.push(Action::Remove(names::set(node, Purpose::Remove)?));
    }
    if let Some(node) = table.get_any(&["keep", "keep_only"])? {
        actions.push(Action::Keep(names::set(node, Purpose::Keep)?));
    }
    if let Some(node) = table.get("remove_cookie")? {
        actions.push(Action::RemoveCookie(node.parse_each(names::glob)?));
    }
    for entry in entries(table, "rename")? {
        actions.push(rename(entry, scope)?);
    }
    for entry in entries(table, "replace")? {
        for item in entry.items() {
            actions.push(replace(item, scope)?);
        }
    }
    let writes = [("set", Write::Set), ("add", Write::Add), ("add_if_absent", Write::AddIfAbsent)];
    for (key, how) in writes {
        for entry in entries(table, key)? {
            write(entry, how, scope, &mut actions)?;
        }
    }
    if let Some(node) = table.get("never_index")? {
        actions.push(Action::NeverIndex(names::set(node, Purpose::Conceal)?));
    }
    if let Some(node) = table.get("redact")? {
        actions.push(Action::Redact(names::set(node, Purpose::Conceal)?));
    }
    Ok(actions)
}

fn entries<'a>(table: &mut Table<'a>, key: &str) -> Result<&'a [Node], SpannedError> {
    table.get(key)?.map_or(Ok(&[]), field_entries)
}

fn rename(entry: &Node, scope: Scope<'_>) -> Result<Action, SpannedError> {
    let (from, to) = (key_of(entry)?, entry.parse(names::key)?);
    if from.is_pseudo() || from.is_authority() {
        return Err(entry.key_error("this field cannot be renamed; copy it with `set`"));
    }
    if from == to {
        return Err(entry.error("the new name is the old one; HTTP/2 names have no letter case"));
    }
    check_name(&to, false, scope).map_err(|problem| entry.error(problem))?;
    Ok(Action::Rename { from, to, is_secret: false })
}

fn replace(entry: &Node, scope: Scope<'_>) -> Result<Action, SpannedError> {
    let key = writable(entry, true, scope)?;
    let mut table = entry.table()?;
    let ignore_case = table.parse("ignore_case", boolean)?.unwrap_or_default();
    let pattern = table.require("regex")?.parse(|source| names::pattern(source, ignore_case))?;
    let with = table.require("with")?;
    let mut with =
        with.parse(|text| templates::parse(text, Some(pattern.regex()), scope.folder))?;
    with.is_secret = table.parse("secret", boolean)?.unwrap_or(with.is_secret);
    table.finish()?;
    Ok(Action::Replace { key, pattern, with })
}

/// Of a list of values, each becomes a field.
fn write(
    entry: &Node,
    how: Write,
    scope: Scope<'_>,
    actions: &mut Vec<Action>,
) -> Result<(), SpannedError> {
    let key = writable(entry, how == Write::Set && entry.items().len() == 1, scope)?;
    for (position, item) in some(entry)?.items().iter().enumerate() {
        let how = match how {
            Write::AddIfAbsent if position > 0 => return Err(item.error("expected one value")),
            _ if position > 0 => Write::Add,
            _ => how,
        };
        actions.push(Action::Write(how, assignment(&key, item, scope)?));
    }
    Ok(())
}

fn assignment(key: &Key, node: &Node, scope: Scope<'_>) -> Result<Assignment, SpannedError> {
    let value = templates::value(node, scope)?;
    check_value(key, &value, scope.validation).map_err(|flaw| node.error(flaw))?;
    Ok(Assignment::new(key.clone(), value))
}

/// A status, `true` for 403, or a table.
fn deny(node: &Node, scope: Scope<'_>) -> Result<Deny, SpannedError> {
    let status = number_in(200..=599);
    let mut deny = Deny { status: 403, grpc_status: None, message: None, headers: Vec::new() };
    if !node.is_table() {
        if !node.text()?.trim().eq_ignore_ascii_case("true") {
            let expected = "expected a status from 200 to 599, or a table such as { status = 403 }";
            deny.status = status(node.text()?).map_err(|_| node.error(expected))?;
        }
        return Ok(deny);
    }
    let mut table = node.table()?;
    deny.status = table.parse("status", status)?.unwrap_or(deny.status);
    deny.grpc_status = table.parse("grpc_status", grpc_status)?.map(|code| code as u32);
    deny.message = table.get("message")?.map(message).transpose()?;
    let scope = Scope { validation: Validation::default(), ..scope };
    for entry in entries(&mut table, "headers")? {
        let key = writable(entry, false, scope)?;
        if matches!(key.as_str(), "grpc-status" | "grpc-message") {
            return Err(entry.key_error("write it as `deny.grpc_status` or `deny.message`"));
        }
        if key.known() == Name::ContentType {
            return Err(entry.key_error("a denial has no body, and gRPC's has its own type"));
        }
        for item in entry.items() {
            deny.headers.push(assignment(&key, item, scope)?);
        }
    }
    table.finish().map(|()| deny)
}

fn message(node: &Node) -> Result<String, SpannedError> {
    match node.text()?.contains("${") {
        true => Err(node.error("takes no variables; `deny.headers` does")),
        false => node.parse(word),
    }
}

#[derive(Debug, thiserror::Error)]
enum Unwritable {
    #[error("the body is forwarded as it is, so a rule cannot give it another length")]
    Length,
    #[error("a rule cannot change it: what may follow on the stream depends on it")]
    Framing,
    #[error("a request has one of these, so only `set` and `replace` can write it")]
    Single,
    #[error("only a request has it, so the rule must be on = \"request\" alone")]
    NotRequest,
    #[error("{0}; see [validation]")]
    Malformed(Flaw),
}

fn writable(entry: &Node, overwrites: bool, scope: Scope<'_>) -> Result<Key, SpannedError> {
    let key = key_of(entry)?;
    check_name(&key, overwrites, scope)
        .map_err(|problem| entry.key_error(format!("`{}`: {problem}", key.as_str())))?;
    Ok(key)
}

fn check_name(key: &Key, overwrites: bool, scope: Scope<'_>) -> Result<(), Unwritable> {
    match key.known() {
        Name::ContentLength => Err(Unwritable::Length),
        Name::Method | Name::Status | Name::Protocol => Err(Unwritable::Framing),
        Name::Authority | Name::Host | Name::Path | Name::Scheme => match overwrites {
            true if scope.is_only_on(&[Phase::Request]) => Ok(()),
            true => Err(Unwritable::NotRequest),
            false => Err(Unwritable::Single),
        },
        _ => check_field(&Field::new(key.as_str(), "trailers"), scope.validation)
            .map_err(Unwritable::Malformed),
    }
}

/// As far as the text around the variables tells.
fn check_value(key: &Key, value: &Template, validation: Validation) -> Result<(), Flaw> {
    let stand_in = match key.known() {
        Name::Te => "trailers",
        Name::Path => "/",
        _ => "x",
    };
    let sample: String = (value.pieces.iter())
        .map(|piece| match piece {
            Piece::Text(text) => text,
            Piece::Variable(_) => stand_in,
        })
        .collect();
    match key.known() {
        Name::Path if !sample.starts_with('/') => Err(Flaw::BadPath),
        name @ (Name::Authority | Name::Host | Name::Scheme) if sample.is_empty() => {
            Err(Flaw::MissingPseudo(name))
        }
        Name::Scheme if !is_scheme(sample.as_bytes()) => Err(Flaw::BadScheme),
        Name::Authority | Name::Host if sample.contains('@') => Err(Flaw::Userinfo),
        _ => check_field(&Field::new(key.as_str(), &sample), validation),
    }
}
