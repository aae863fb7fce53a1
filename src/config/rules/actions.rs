//! A rule's actions. They run in the order in which they are read here, not in the file's order.

use super::checks::{field_entries, non_empty};
use super::context::RuleContext;
use super::names::{self, Purpose, name_of};
use super::numbers::grpc_status;
use super::operands::normal;
use super::templates;
use crate::config::document::{Node, SpannedError, Table};
use crate::config::values::{boolean, fold, number_in, word};
use crate::hpack::Field;
use crate::message::{Flaw, Name, Validation, check_field, is_scheme};
use crate::policy::{
    Action, Anchor, AnswerCause, Assignment, Effect, FieldName, Phase, PrefixSwap, Reply, Subject,
    Template, TemplatePart, WriteMode,
};

/// `None` if the rule has no action.
pub(super) fn read(
    table: &mut Table<'_>,
    context: RuleContext<'_>,
) -> Result<Option<Effect>, SpannedError> {
    let actions = edits(table, context)?;
    let (node, cause) = match (table.get("deny")?, table.get("respond")?) {
        (None, None) => return Ok((!actions.is_empty()).then_some(Effect::Edit(actions))),
        (Some(_), Some(respond)) => {
            return Err(respond.key_error("a rule has either `deny` or `respond`, not both"));
        }
        (Some(deny), None) => (deny, AnswerCause::Deny),
        (None, Some(respond)) => (respond, AnswerCause::Respond),
    };
    let key = fold(node.key());
    if !actions.is_empty() {
        return Err(node.key_error(format!(
            "the message is not forwarded, so its rule can have no other action; \
             `{key}.headers` adds to the answer"
        )));
    }
    if context.on.contains(&Phase::Answer) {
        return Err(node.key_error(format!(
            "a rule on \"answer\" can only edit it; give `{key}` a rule of its own"
        )));
    }
    if cause == AnswerCause::Respond && !context.is_only_on(&[Phase::Request, Phase::Response]) {
        return Err(node.key_error("trailers come too late for `respond`; use `deny`"));
    }
    reply(node, cause, context).map(|reply| Some(Effect::Reply(reply)))
}

fn edits(table: &mut Table<'_>, context: RuleContext<'_>) -> Result<Vec<Action>, SpannedError> {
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
        actions.push(rename(entry, context)?);
    }
    if let Some(node) = table.get("strip_prefix")? {
        let swaps = non_empty(node)?.items().iter().map(|item| Ok((item, item.text()?, "/")));
        actions.push(swap_prefix("strip_prefix", node, swaps, context)?);
    }
    if let Some(node) = table.get("replace_prefix")? {
        if !node.is_table() {
            return Err(node.error("expected a table, such as { \"/api\" = \"/v2\" }"));
        }
        let entries = field_entries(non_empty(node)?)?.iter();
        let swaps = entries.map(|entry| Ok((entry, entry.key(), entry.text()?)));
        actions.push(swap_prefix("replace_prefix", node, swaps, context)?);
    }
    for entry in entries(table, "replace")? {
        for item in entry.items() {
            actions.push(replace(item, context)?);
        }
    }
    let writes = [
        ("set", WriteMode::Set),
        ("add", WriteMode::Add),
        ("add_if_absent", WriteMode::AddIfAbsent),
    ];
    for (key, how) in writes {
        for entry in entries(table, key)? {
            write(entry, how, context, &mut actions)?;
        }
    }
    if let Some(node) = table.get("never_index")? {
        actions.push(Action::NeverIndex(names::set(node, Purpose::Hide)?));
    }
    if let Some(node) = table.get("redact")? {
        actions.push(Action::Redact(names::set(node, Purpose::Hide)?));
    }
    Ok(actions)
}

fn entries<'a>(table: &mut Table<'a>, key: &str) -> Result<&'a [Node], SpannedError> {
    table.get(key)?.map_or(Ok(&[]), field_entries)
}

fn rename(entry: &Node, context: RuleContext<'_>) -> Result<Action, SpannedError> {
    let (from, to) = (name_of(entry)?, entry.parse(names::field_name)?);
    if from.is_pseudo() || from.is_authority() {
        return Err(entry.key_error("this field cannot be renamed; copy it with `set`"));
    }
    if from == to {
        return Err(entry.error("the new name is the old one; HTTP/2 names have no letter case"));
    }
    check_name(&to, false, context).map_err(|problem| entry.error(problem))?;
    Ok(Action::Rename { from, to, is_secret: false })
}

/// Each of `pairs` is a node to blame, an old prefix and a new one.
fn swap_prefix<'a>(
    label: &'static str,
    node: &Node,
    pairs: impl Iterator<Item = Result<(&'a Node, &'a str, &'a str), SpannedError>>,
    context: RuleContext<'_>,
) -> Result<Action, SpannedError> {
    if !context.is_only_on(&[Phase::Request]) {
        return Err(node.key_error(format!("`{label}` edits the path: {}", Unwritable::NotRequest)));
    }
    let mut swaps = Vec::new();
    for pair in pairs {
        let (node, from, to) = pair?;
        let prefix = |text: &str| -> Result<(Vec<u8>, String), SpannedError> {
            let text = templates::parse(text.trim(), None, context).map_err(|e| node.error(e))?;
            match text.constant() {
                Some(text) if !text.starts_with('/') => Err("a prefix starts with `/`"),
                Some(text) if text.contains(['?', '#', '\\', ' ']) => {
                    Err("a prefix has no query, and `#`, `\\` and spaces are percent-encoded")
                }
                Some(text) => normal(&Subject::Path, text, Some(Anchor::Start))
                    .map(|normal| (normal, text.to_owned())),
                None => Err("the only variables here are ${env.NAME} and ${file.PATH}"),
            }
            .map_err(|problem| node.error(problem))
        };
        swaps.push(PrefixSwap { from: prefix(from)?.0, to: prefix(to)?.1 });
    }
    swaps.sort_by_key(|swap| std::cmp::Reverse(swap.from.len()));
    Ok(Action::SwapPrefix { label, swaps })
}

fn replace(entry: &Node, context: RuleContext<'_>) -> Result<Action, SpannedError> {
    let key = writable(entry, true, context)?;
    let mut table = entry.table()?;
    let ignore_case = table.parse("ignore_case", boolean)?.unwrap_or_default();
    let pattern = table.require("regex")?.parse(|source| names::pattern(source, ignore_case))?;
    let with = table.require("with")?;
    let mut with = with.parse(|text| templates::parse(text, Some(pattern.regex()), context))?;
    with.is_secret = table.parse("secret", boolean)?.unwrap_or(with.is_secret);
    table.finish()?;
    Ok(Action::Replace { name: key, pattern, with })
}

/// Each value of a list becomes one field.
fn write(
    entry: &Node,
    how: WriteMode,
    context: RuleContext<'_>,
    actions: &mut Vec<Action>,
) -> Result<(), SpannedError> {
    let key = writable(entry, how == WriteMode::Set && entry.items().len() == 1, context)?;
    for (position, item) in non_empty(entry)?.items().iter().enumerate() {
        let how = match how {
            WriteMode::AddIfAbsent if position > 0 => return Err(item.error("expected one value")),
            _ if position > 0 => WriteMode::Add,
            _ => how,
        };
        actions.push(Action::Write(how, assignment(&key, item, context)?));
    }
    Ok(())
}

fn assignment(
    key: &FieldName,
    node: &Node,
    context: RuleContext<'_>,
) -> Result<Assignment, SpannedError> {
    let value = templates::value(node, context)?;
    check_value(key, &value, context.validation).map_err(|flaw| node.error(flaw))?;
    Ok(Assignment::new(key.clone(), value))
}

/// A status or a table. A denial's status is 403 by default, and `deny = true` is enough.
fn reply(node: &Node, cause: AnswerCause, context: RuleContext<'_>) -> Result<Reply, SpannedError> {
    let (status, is_denial) = (number_in(200..=599), cause == AnswerCause::Deny);
    let mut reply =
        Reply { cause, status: 403, grpc_status: None, message: None, headers: Vec::new() };
    if !node.is_table() {
        if !(is_denial && node.text()?.trim().eq_ignore_ascii_case("true")) {
            let example = if is_denial { 403 } else { 204 };
            let expected = format!(
                "expected a status from 200 to 599, or a table such as {{ status = {example} }}"
            );
            reply.status = status(node.text()?).map_err(|_| node.error(expected))?;
        }
        return Ok(reply);
    }
    let mut table = node.table()?;
    reply.status = match is_denial {
        true => table.parse("status", status)?.unwrap_or(reply.status),
        false => table.require("status")?.parse(status)?,
    };
    reply.grpc_status = table.parse("grpc_status", grpc_status)?.map(|code| code as u32);
    reply.message = table.get("message")?.map(message).transpose()?;
    let context = RuleContext { validation: Validation::default(), ..context };
    for entry in entries(&mut table, "headers")? {
        let name = writable(entry, false, context)?;
        if matches!(name.as_str(), "grpc-status" | "grpc-message") {
            return Err(entry.key_error("write it as `grpc_status` or `message`, beside `headers`"));
        }
        if name.known() == Name::ContentType {
            return Err(entry.key_error("it cannot be set: an answer has no body, and h2tap sets gRPC's content-type itself"));
        }
        for item in entry.items() {
            reply.headers.push(assignment(&name, item, context)?);
        }
    }
    if let Some(body) = node.entries()?.iter().find(|entry| fold(entry.key()) == "body") {
        return Err(body.key_error("an answer has no body; `message` goes in `proxy-status`"));
    }
    table.finish().map(|()| reply)
}

fn message(node: &Node) -> Result<String, SpannedError> {
    match node.text()?.contains("${") {
        true => Err(node.error("takes no variables; `headers` does")),
        false => node.parse(word),
    }
}

#[derive(Debug, thiserror::Error)]
enum Unwritable {
    #[error("the body is forwarded as it is, so a rule cannot give it another length")]
    Length,
    #[error("a rule cannot change it, because it decides which frames may follow")]
    Framing,
    #[error("a request has exactly one such field, so only `set` and `replace` can write it")]
    Single,
    #[error("only a request has it, so the rule must be on = \"request\" alone")]
    NotRequest,
    #[error("{0}; see [validation]")]
    Malformed(Flaw),
}

fn writable(
    entry: &Node,
    overwrites: bool,
    context: RuleContext<'_>,
) -> Result<FieldName, SpannedError> {
    let key = name_of(entry)?;
    check_name(&key, overwrites, context)
        .map_err(|problem| entry.key_error(format!("`{}`: {problem}", key.as_str())))?;
    Ok(key)
}

fn check_name(
    key: &FieldName,
    overwrites: bool,
    context: RuleContext<'_>,
) -> Result<(), Unwritable> {
    match key.known() {
        Name::ContentLength => Err(Unwritable::Length),
        Name::Method | Name::Status | Name::Protocol => Err(Unwritable::Framing),
        Name::Authority | Name::Host | Name::Path | Name::Scheme => match overwrites {
            true if context.is_only_on(&[Phase::Request]) => Ok(()),
            true => Err(Unwritable::NotRequest),
            false => Err(Unwritable::Single),
        },
        _ => check_field(&Field::new(key.as_str(), "trailers"), context.validation)
            .map_err(Unwritable::Malformed),
    }
}

/// Checks the fixed text, with a valid placeholder for each variable.
fn check_value(key: &FieldName, value: &Template, validation: Validation) -> Result<(), Flaw> {
    let placeholder = match key.known() {
        Name::Te => "trailers",
        Name::Path => "/",
        _ => "x",
    };
    let sample: String = (value.pieces.iter())
        .map(|piece| match piece {
            TemplatePart::Text(text) => text,
            TemplatePart::Variable { .. } => placeholder,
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
