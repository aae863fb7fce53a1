//! Tests on text, and what they compare their subject with.

use std::net::Ipv6Addr;
use std::sync::Arc;

use super::checks::non_empty;
use super::context::RuleContext;
use super::names::pattern;
use super::{list_file, networks, numbers, templates};
use crate::config::document::{Node, SpannedError, Table};
use crate::config::values::{self, boolean, number_in};
use crate::message::Name;
use crate::policy::{Anchor, Matcher, Subject, TextTest, ValueSet, normal_authority};

/// A value or a list of them is short for `exact`. `ambiguous` is left to the caller.
pub(super) fn text_test(
    node: &Node,
    subject: &Subject,
    context: RuleContext<'_>,
) -> Result<TextTest, SpannedError> {
    if node.is_boolean {
        return Err(
            node.error("add `.present` to test that it is there, or put the word in quotes")
        );
    }
    let ignore_case = match subject {
        Subject::Field(name) => matches!(name.known(), Name::Method | Name::Scheme),
        _ => matches!(subject, Subject::Authority | Subject::Host | Subject::Sni),
    };
    let mut reader =
        TestReader { test: TextTest { ignore_case, ..TextTest::default() }, subject, context };
    if !non_empty(node)?.is_table() {
        reader.texts(node, Some(Anchor::Whole))?;
        return Ok(reader.test);
    }
    let mut table = node.table()?;
    reader.table(&mut table)?;
    let is_ambiguity_tested = *subject == Subject::Path && table.get("ambiguous")?.is_some();
    table.finish()?;
    let test = reader.test;
    match (test.present, test.matchers.is_empty()) {
        (Some(false), false) => {
            Err(node.error("`present = false` cannot be combined with a test on the value; use `any` to accept either"))
        }
        (None, true) if test.count.is_none() && !is_ambiguity_tested => {
            Err(node.error("nothing is tested; add a test such as `exact` or `prefix`"))
        }
        _ => Ok(test),
    }
}

struct TestReader<'a> {
    test: TextTest,
    subject: &'a Subject,
    context: RuleContext<'a>,
}

impl TestReader<'_> {
    fn table(&mut self, table: &mut Table<'_>) -> Result<(), SpannedError> {
        let context = self.context;
        if let Some(node) = table.get_any(&["ignore_case", "case_insensitive"])? {
            self.test.ignore_case = node.parse(boolean)?;
        }
        self.test.present = table.parse("present", boolean)?;
        let secret = table.parse("secret", boolean)?;
        // `{ value = "...", secret = false }` is how an action's value is written.
        let exact = &["exact", "one_of", "value"][..if secret.is_some() { 3 } else { 2 }];
        for (keys, anchor) in [
            (exact, Some(Anchor::Whole)),
            (&["prefix"], Some(Anchor::Start)),
            (&["suffix"], Some(Anchor::End)),
            (&["contains"], None),
        ] {
            table.get_any(keys)?.map(|node| self.texts(non_empty(node)?, anchor)).transpose()?;
        }
        table.get("in_file")?.map(|node| self.in_file(node)).transpose()?;
        table.get("regex")?.map(|node| self.regex(non_empty(node)?)).transpose()?;
        if let Some(node) = table.get("cidr")? {
            self.test.matchers.push(Matcher::Cidr(Arc::new(networks::read(node, context)?)));
        }
        if let Some(node) = table.get("length")? {
            self.test.matchers.push(Matcher::Length(numbers::read(node, values::size, context)?));
        }
        if matches!(self.subject, Subject::Field(_) | Subject::Cookie(_) | Subject::Parameter(_))
            && let Some(node) = table.get("count")?
        {
            self.test.count = Some(numbers::read(node, number_in(0..=u64::MAX), context)?);
        }
        if let Some(is_secret) = secret {
            self.test.is_secret = is_secret;
            self.test.templates.iter_mut().for_each(|template| template.is_secret = is_secret);
        }
        Ok(())
    }

    /// `anchor` is `None` for `contains`.
    fn texts(&mut self, node: &Node, anchor: Option<Anchor>) -> Result<(), SpannedError> {
        let (mut texts, first_template) = (Vec::new(), self.test.templates.len());
        for item in node.items() {
            let template = templates::value(item, self.context)?;
            self.test.is_secret |= template.is_secret;
            match template.constant() {
                Some(text) => {
                    let text = normal(self.subject, text, anchor).map_err(|why| item.error(why))?;
                    if text.is_empty() && anchor != Some(Anchor::Whole) {
                        item.warn(MATCHES_EVERYTHING);
                    }
                    texts.push(text);
                }
                None if anchor.is_none() => {
                    return Err(item.error(
                        "takes only ${env.NAME} and ${file.PATH}; \
                         `exact`, `prefix` and `suffix` take the other variables",
                    ));
                }
                None => self.test.templates.push(template),
            }
        }
        let templates = first_template..self.test.templates.len();
        self.test.matchers.push(match anchor {
            Some(anchor) => Matcher::Compare { anchor, texts, templates },
            None => {
                let escape =
                    |text: &Vec<u8>| text.iter().map(|byte| format!("\\x{byte:02x}")).collect();
                let source = texts.iter().map(escape).collect::<Vec<String>>().join("|");
                let pattern = pattern(&source, self.test.ignore_case);
                Matcher::Regex(vec![pattern.map_err(|error| node.error(error))?])
            }
        });
        Ok(())
    }

    fn in_file(&mut self, node: &Node) -> Result<(), SpannedError> {
        let mut set = ValueSet::new(self.test.ignore_case);
        list_file::read(node, self.context, |value| {
            normal(self.subject, value, Some(Anchor::Whole)).map(|value| set.insert(&value))
        })?;
        self.test.matchers.push(Matcher::InSet(Arc::new(set)));
        self.test.is_secret = true;
        Ok(())
    }

    fn regex(&mut self, node: &Node) -> Result<(), SpannedError> {
        let patterns = node.parse_each(|source| pattern(source, self.test.ignore_case))?;
        if let Some(empty) = node.items().iter().find(|item| item.text().is_ok_and(str::is_empty)) {
            empty.warn(MATCHES_EVERYTHING);
        }
        self.test.matchers.push(Matcher::Regex(patterns));
        Ok(())
    }
}

const MATCHES_EVERYTHING: &str =
    "it is empty, so every value matches; write `present = true` if that is meant";

/// Puts an operand in the form that its subject is matched in, or says why it would never match.
/// `anchor` is `None` for `contains`.
pub(super) fn normal(
    subject: &Subject,
    text: &str,
    anchor: Option<Anchor>,
) -> Result<Vec<u8>, &'static str> {
    let (starts, ends) = (
        matches!(anchor, Some(Anchor::Whole | Anchor::Start)),
        matches!(anchor, Some(Anchor::Whole | Anchor::End)),
    );
    match subject {
        Subject::Path if text.contains('?') => {
            Err("paths are matched without the query; `query.NAME` tests one parameter")
        }
        Subject::Path if starts && !text.starts_with('/') && text != "*" => {
            Err("a path starts with `/`")
        }
        Subject::Path if is_unresolved(text) => {
            Err("paths are matched with slashes merged and dot segments resolved; \
                 header.\":path\" is the raw one")
        }
        Subject::Path
        | Subject::Authority
        | Subject::Host
        | Subject::Sni
        | Subject::GrpcService
        | Subject::GrpcMethod
            if text.contains('*') && text != "*" =>
        {
            Err("`*` is no wildcard here; use `prefix`, `suffix` or `regex`")
        }
        Subject::Path => Ok(percent_encoding::percent_decode_str(text).collect()),
        Subject::Authority | Subject::Host if text.contains('/') => {
            Err("an authority is a host and perhaps a port, with no scheme or path")
        }
        Subject::Authority | Subject::Host if text.parse::<Ipv6Addr>().is_ok() => {
            Err("an IPv6 address goes in brackets, such as [::1]")
        }
        Subject::Host | Subject::Sni if has_port(text) => {
            Err("`host` is matched without a port; use `authority` to test the port")
        }
        Subject::Authority | Subject::Host | Subject::Sni if ends => {
            Ok(normal_authority(text.as_bytes()))
        }
        Subject::GrpcService | Subject::GrpcMethod if text.contains('/') => {
            Err("write the service and the method apart, without slashes")
        }
        Subject::Field(key) if key.known() == Name::Method && text.contains([',', ' ', '|']) => {
            Err("write several methods as [\"GET\", \"HEAD\"]")
        }
        _ => Ok(text.into()),
    }
}

/// Whether it holds what no normalised path does.
fn is_unresolved(path: &str) -> bool {
    let path = path.to_ascii_lowercase().replace("%2e", ".").replace("%2f", "/");
    path.contains("//") || path.contains("/./") || path.split('/').any(|segment| segment == "..")
}

fn has_port(authority: &str) -> bool {
    authority.rsplit_once(':').is_some_and(|(_, port)| port.parse::<u16>().is_ok())
}
