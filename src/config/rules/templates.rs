//! Parsing `${variables}`. `${env.NAME}` and `${file.PATH}` get their values here.

use std::fmt::Display;
use std::path::PathBuf;
use std::time::Duration;

use regex::bytes::Regex;

use super::context::RuleContext;
use super::names::{self, NameError};
use crate::config::document::{Node, SpannedError, Table};
use crate::config::folder::PathError;
use crate::config::text::{self, TextError};
use crate::config::values::{boolean, fold, nearest, suggestion};
use crate::policy::{Condition, FieldName, Part, Template, TemplatePart, Variable};

#[derive(Debug, thiserror::Error)]
pub(super) enum TemplateError {
    #[error("a `${{` is never closed; write `$${{` for the characters themselves")]
    Unclosed,
    #[error("`${0}` needs braces: write `${{…}}` around the name, or `$$` for a dollar sign")]
    Unbraced(String),
    #[error("there is no variable `{}`{}", name.escape_debug(), match nearest(name, known.clone()) {
        None => format!("; the variables are {}", known.join(", ")),
        nearest => suggestion(nearest),
    })]
    Unknown { name: String, known: Vec<&'static str> },
    #[error("the environment variable {0} is not set, or is not UTF-8")]
    Unset(String),
    #[error("{0} is empty")]
    Empty(String),
    #[error("cannot read {}: {error}", path.display())]
    Unreadable { path: PathBuf, error: TextError },
    #[error("the regex has no group `{0}`")]
    NoGroup(String),
    #[error("a value cannot hold NUL, CR or LF")]
    Forbidden,
    #[error(
        "${{path.rest}} is what follows the rule's `path.prefix`, so the rule's condition needs \
         one, and each must end with `/`"
    )]
    NoPrefix,
    #[error(transparent)]
    Path(#[from] PathError),
    #[error(transparent)]
    Name(#[from] NameError),
}

/// Text, or `{ value = "...", secret = false }`.
pub(super) fn value(node: &Node, context: RuleContext<'_>) -> Result<Template, SpannedError> {
    if !node.is_table() {
        return node.parse(|text| parse(text, None, context));
    }
    let mut table = node.table()?;
    let mut template = table.require("value")?.parse(|text| parse(text, None, context))?;
    template.is_secret = table.parse("secret", boolean)?.unwrap_or(template.is_secret);
    table.finish().map(|()| template)
}

/// Text that is known at load time.
pub(super) fn constant(node: &Node, context: RuleContext<'_>) -> Result<String, SpannedError> {
    let template = value(node, context)?;
    let text = template.constant().map(str::to_owned);
    text.ok_or_else(|| node.error("the only variables here are ${env.NAME} and ${file.PATH}"))
}

/// Parses each item of a list. One variable can hold several items, separated by commas.
pub(super) fn parse_items<T, E: Display>(
    node: &Node,
    context: RuleContext<'_>,
    parse: impl Fn(&str) -> Result<T, E>,
) -> Result<Vec<T>, SpannedError> {
    let mut parsed = Vec::new();
    for item in node.items() {
        for text in constant(item, context)?.trim_end_matches([',', ' ']).split(',') {
            parsed.push(parse(text).map_err(|error| item.error(error))?);
        }
    }
    Ok(parsed)
}

/// For operands that are never treated as secrets.
pub(super) fn refuse_secret(table: &mut Table<'_>) -> Result<(), SpannedError> {
    match table.get("secret")? {
        Some(node) if node.parse(boolean)? => {
            Err(node.error("numbers and addresses cannot be secret; `redact` hides a field"))
        }
        _ => Ok(()),
    }
}

/// With `groups`, the text is that regex's replacement, and `$1` or `${name}` is one of them.
pub(super) fn parse(
    text: &str,
    groups: Option<&Regex>,
    context: RuleContext<'_>,
) -> Result<Template, TemplateError> {
    let template = Template { is_replacement: groups.is_some(), ..Template::default() };
    let mut parser = TemplateParser { template, groups, context };
    let mut rest = text;
    while let Some((before, after)) = rest.split_once('$') {
        parser.text(before)?;
        rest = parser.dollar(after)?;
    }
    parser.text(rest)?;
    Ok(parser.template)
}

struct TemplateParser<'a> {
    template: Template,
    groups: Option<&'a Regex>,
    context: RuleContext<'a>,
}

impl TemplateParser<'_> {
    /// Parses what follows a `$`, and returns the remaining text.
    fn dollar<'t>(&mut self, after: &'t str) -> Result<&'t str, TemplateError> {
        if let Some(inside) = after.strip_prefix('{') {
            let (name, rest) = inside.split_once('}').ok_or(TemplateError::Unclosed)?;
            return self.reference(name.trim()).map(|()| rest);
        }
        let digits = after.find(|c: char| !c.is_ascii_digit()).unwrap_or(after.len());
        if digits > 0 && self.groups.is_some() {
            return self.reference(&after[..digits]).map(|()| &after[digits..]);
        }
        if let Some(name) = self.bare_name(after) {
            return Err(TemplateError::Unbraced(name.to_owned()));
        }
        self.text("$")?;
        let escaped = after.strip_prefix('$').filter(|rest| {
            self.groups.is_some() || rest.starts_with('{') || self.bare_name(rest).is_some()
        });
        Ok(escaped.unwrap_or(after))
    }

    /// The variable or group that the text starts with. Shells and nginx need no braces, so it is
    /// more likely a mistake than text to send.
    fn bare_name<'t>(&self, text: &'t str) -> Option<&'t str> {
        let word_with = |marks: &str| {
            let end = text.find(|c: char| !c.is_ascii_alphanumeric() && !marks.contains(c));
            text[..end.unwrap_or(text.len())].trim_end_matches(['.', ':'])
        };
        let is_loaded = |name: &&str| {
            let source = name.split_once(['.', ':']).map(|(source, _)| fold(source));
            matches!(source.as_deref(), Some("env" | "file"))
        };
        // These occur in real values. For example, OData's URLs can end in `/$query`.
        let is_ordinary_text = |variable: &Variable| {
            matches!(variable, Variable::Query | Variable::Parameter(_) | Variable::PeerIp)
        };
        let is_known = |name: &&str| {
            self.groups.is_some_and(|regex| has_group(regex, name))
                || variable(name).is_ok_and(|variable| !is_ordinary_text(&variable))
        };
        let loaded = Some(word_with("._-/:~")).filter(is_loaded);
        loaded.or_else(|| ["._-", "._", "_"].map(word_with).into_iter().find(is_known))
    }

    fn reference(&mut self, name: &str) -> Result<(), TemplateError> {
        if let Some(regex) = self.groups {
            let number = name.parse::<usize>().ok();
            if number.is_some_and(|number| number < regex.captures_len()) || has_group(regex, name)
            {
                self.append(&format!("${{{name}}}"));
                return Ok(());
            } else if number.is_some() {
                return Err(TemplateError::NoGroup(name.to_owned()));
            }
        }
        let (source, argument) = name.split_once(['.', ':']).unwrap_or_default();
        let loaded = match fold(source).as_str() {
            "env" => std::env::var(argument).map_err(|_| TemplateError::Unset(argument.into()))?,
            "file" => {
                let path = self.context.folder.input(argument)?;
                text::read(&path).map_err(|error| TemplateError::Unreadable { path, error })?
            }
            _ => return self.variable(variable(name)?),
        };
        self.template.is_secret = true;
        match loaded.trim() {
            "" => Err(TemplateError::Empty(argument.to_owned())),
            loaded => self.text(loaded),
        }
    }

    fn variable(&mut self, mut variable: Variable) -> Result<(), TemplateError> {
        match &mut variable {
            Variable::PathAfter(prefixes) => {
                *prefixes = self.context.when.map(Condition::path_prefixes).unwrap_or_default();
                if prefixes.is_empty() || !prefixes.iter().all(|prefix| prefix.ends_with(b"/")) {
                    return Err(TemplateError::NoPrefix);
                }
                prefixes.sort_by_key(|prefix| std::cmp::Reverse(prefix.len()));
            }
            // The log finds secret parameters only in a URL.
            Variable::Query => {
                let has_mark = |piece: &TemplatePart| matches!(piece, TemplatePart::Text(t) if t.contains('?'));
                self.template.is_secret |= !self.template.pieces.iter().any(has_mark);
            }
            _ => {}
        }
        self.template.pieces.push(TemplatePart::Variable { variable, slot: None });
        Ok(())
    }

    fn text(&mut self, text: &str) -> Result<(), TemplateError> {
        match self.groups {
            _ if text.contains(['\0', '\r', '\n']) => return Err(TemplateError::Forbidden),
            _ if text.is_empty() => {}
            Some(_) => self.append(&text.replace('$', "$$")),
            None => self.append(text),
        }
        Ok(())
    }

    fn append(&mut self, text: &str) {
        match self.template.pieces.last_mut() {
            Some(TemplatePart::Text(last)) => last.push_str(text),
            _ => self.template.pieces.push(TemplatePart::Text(text.to_owned())),
        }
    }
}

fn has_group(regex: &Regex, name: &str) -> bool {
    regex.capture_names().any(|group| group == Some(name))
}

fn variable(name: &str) -> Result<Variable, TemplateError> {
    let after = |prefix: &str| {
        let (start, rest) = name.split_at_checked(prefix.len())?;
        start.eq_ignore_ascii_case(prefix).then_some(rest)
    };
    if let Some(cookie) = after("cookie.").or(after("request.cookie.")) {
        return Ok(Variable::Cookie(names::token(cookie)?.to_owned()));
    }
    if let Some(parameter) = after("query.").or(after("request.query.")) {
        return Ok(Variable::Parameter(names::parameter_name(parameter)?.to_owned()));
    }
    for (prefix, part) in [("header.", Part::Own), ("request.header.", Part::Request)] {
        if let Some(key) = after(prefix).map(names::field_name).transpose()? {
            return Ok(if key.is_authority() {
                Variable::Authority
            } else {
                Variable::Field(part, key)
            });
        }
    }
    let of_request = |name: &str| Variable::Field(Part::Request, FieldName::new(name));
    let fixed = [
        ("client.ip", Variable::ClientIp),
        ("peer.ip", Variable::PeerIp),
        ("client.port", Variable::ClientPort),
        ("client.subject", Variable::ClientSubject),
        ("client.san", Variable::ClientSans),
        ("client.sni", Variable::Sni),
        ("sni", Variable::Sni),
        ("request.id", Variable::RequestId),
        ("time", Variable::Time),
        ("time.unix", Variable::UnixTime(Duration::from_secs(1))),
        ("time.unix_ms", Variable::UnixTime(Duration::from_millis(1))),
        ("time.unix_us", Variable::UnixTime(Duration::from_micros(1))),
        ("method", of_request(":method")),
        ("scheme", of_request(":scheme")),
        ("path", of_request(":path")),
        ("path.normal", Variable::NormalPath),
        ("path.rest", Variable::PathAfter(Vec::new())),
        ("query", Variable::Query),
        ("authority", Variable::Authority),
    ];
    let open = [
        "header.NAME",
        "request.header.NAME",
        "cookie.NAME",
        "query.NAME",
        "env.NAME",
        "file.PATH",
    ];
    let known = fixed.iter().map(|(known, _)| *known).chain(open).collect();
    let found = fixed.into_iter().find(|(known, _)| *known == fold(name));
    found.map(|(_, variable)| variable).ok_or(TemplateError::Unknown { name: name.into(), known })
}
