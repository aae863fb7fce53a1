//! What a subject is compared with: texts, patterns, numbers and networks.

use std::net::{IpAddr, Ipv6Addr};
use std::ops::RangeInclusive;

use ipnet::IpNet;

use super::names::pattern;
use super::{Scope, some, templates};
use crate::config::document::{Node, SpannedError};
use crate::config::values::{self, ValueError, boolean, number_in, one_of};
use crate::hpack::Name;
use crate::message::grpc::STATUS_NAMES;
use crate::policy::{Matcher, Numbers, Subject, TextTest, normal_authority};

#[derive(Clone, Copy, PartialEq, Eq)]
enum Anchor {
    Whole,
    Start,
    End,
    Anywhere,
}

/// A value or a list of them is short for `exact`. `ambiguous` is left to the caller.
pub(super) fn text_test(
    node: &Node,
    subject: &Subject,
    scope: Scope<'_>,
) -> Result<TextTest, SpannedError> {
    let ignore_case = match subject {
        Subject::Field(key) => matches!(key.known(), Name::Method | Name::Scheme),
        _ => matches!(subject, Subject::Authority | Subject::Host | Subject::Sni),
    };
    let mut reader =
        Reader { test: TextTest { ignore_case, ..TextTest::default() }, subject, scope };
    if node.is_boolean {
        return Err(
            node.error("add `.present` to test that it is there, or put the word in quotes")
        );
    }
    if !some(node)?.is_table() {
        reader.texts(node, Anchor::Whole)?;
        return Ok(reader.test);
    }
    let mut table = node.table()?;
    if let Some(node) = table.get_any(&["ignore_case", "case_insensitive"])? {
        reader.test.ignore_case = node.parse(boolean)?;
    }
    reader.test.present = table.parse("present", boolean)?;
    for (keys, anchor) in [
        (&["exact", "one_of"][..], Anchor::Whole),
        (&["prefix"], Anchor::Start),
        (&["suffix"], Anchor::End),
        (&["contains"], Anchor::Anywhere),
    ] {
        table.get_any(keys)?.map(|node| reader.texts(some(node)?, anchor)).transpose()?;
    }
    let mut test = reader.test;
    if let Some(node) = table.get("regex")? {
        let patterns = some(node)?.parse_each(|source| pattern(source, test.ignore_case))?;
        test.matchers.push(Matcher::Regex(patterns));
    }
    if let Some(node) = table.get("length")? {
        test.matchers.push(Matcher::Length(numbers(node, values::size)?));
    }
    let is_ambiguity_tested = match subject {
        Subject::Path => table.get("ambiguous")?.is_some(),
        Subject::Field(_) | Subject::Cookie(_) => {
            let count = table.get("count")?;
            test.count = count.map(|node| numbers(node, number_in(0..=u64::MAX))).transpose()?;
            false
        }
        _ => false,
    };
    table.finish()?;
    match (test.present, test.matchers.is_empty()) {
        (Some(false), false) => {
            Err(node.error("what is absent has no value; use `any` for either"))
        }
        (None, true) if test.count.is_none() && !is_ambiguity_tested => {
            Err(node.error("nothing is tested; add a test such as `exact` or `prefix`"))
        }
        _ => Ok(test),
    }
}

struct Reader<'a> {
    test: TextTest,
    subject: &'a Subject,
    scope: Scope<'a>,
}

impl Reader<'_> {
    fn texts(&mut self, node: &Node, anchor: Anchor) -> Result<(), SpannedError> {
        let mut texts = Vec::new();
        for item in node.items() {
            let template = item.parse(|text| templates::parse(text, None, self.scope.folder))?;
            let text = template.constant().ok_or_else(|| {
                item.error("only ${env.NAME} and ${file.PATH} can stand in a condition")
            })?;
            texts.push(self.normal(text, anchor).map_err(|problem| item.error(problem))?);
            self.test.is_secret |= template.is_secret;
        }
        self.test.matchers.push(match anchor {
            Anchor::Whole => Matcher::Exact(texts),
            Anchor::Start => Matcher::Prefix(texts),
            Anchor::End => Matcher::Suffix(texts),
            Anchor::Anywhere => {
                let escape =
                    |text: &Vec<u8>| text.iter().map(|byte| format!("\\x{byte:02x}")).collect();
                let source = texts.iter().map(escape).collect::<Vec<String>>().join("|");
                let pattern = pattern(&source, self.test.ignore_case);
                Matcher::Regex(vec![pattern.map_err(|error| node.error(error))?])
            }
        });
        Ok(())
    }

    /// Puts an operand in the form that its subject is matched in, or says why it never would be.
    fn normal(&self, text: &str, anchor: Anchor) -> Result<Vec<u8>, &'static str> {
        let (starts, ends) = (
            matches!(anchor, Anchor::Whole | Anchor::Start),
            matches!(anchor, Anchor::Whole | Anchor::End),
        );
        match self.subject {
            Subject::Path if text.contains('?') => {
                Err("paths are matched without the query; header.\":path\" has it")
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
                Err("it is matched without a port; `authority` has one")
            }
            Subject::Authority | Subject::Host | Subject::Sni if ends => {
                Ok(normal_authority(text.as_bytes()))
            }
            Subject::GrpcService | Subject::GrpcMethod if text.contains('/') => {
                Err("write the service and the method apart, without slashes")
            }
            Subject::Field(key)
                if key.known() == Name::Method && text.contains([',', ' ', '|']) =>
            {
                Err("write several methods as [\"GET\", \"HEAD\"]")
            }
            _ => Ok(text.into()),
        }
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

/// A number, a range such as `"400-499"` or `"4xx"`, a list of those, or a table of bounds.
pub(super) fn numbers(
    node: &Node,
    number: impl Fn(&str) -> Result<u64, ValueError>,
) -> Result<Numbers, SpannedError> {
    if !some(node)?.is_table() {
        return node.parse_each(|text| range(text, &number)).map(Numbers);
    }
    let mut table = node.table()?;
    let listed = table.get_any(&["exact", "one_of"])?;
    let listed = listed.map(|node| node.parse_each(|text| range(text, &number))).transpose()?;
    let mut bound = |key: &str| table.parse(key, &number);
    let least =
        bound("min")?.max(bound("above")?.map(|above| above.saturating_add(1))).unwrap_or(0);
    let (most, below) = (bound("max")?.unwrap_or(u64::MAX), bound("below")?.unwrap_or(u64::MAX));
    table.finish()?;
    let narrow = |range: RangeInclusive<u64>| {
        least.max(*range.start())..=most.min(below.saturating_sub(1)).min(*range.end())
    };
    let ranges: Vec<_> = listed.unwrap_or(vec![0..=u64::MAX]).into_iter().map(narrow).collect();
    match below == 0 || ranges.iter().all(RangeInclusive::is_empty) {
        true => Err(node.error("no number is within these bounds")),
        false => Ok(Numbers(ranges)),
    }
}

fn range(
    text: &str,
    number: impl Fn(&str) -> Result<u64, ValueError>,
) -> Result<RangeInclusive<u64>, ValueError> {
    let text = text.trim().to_ascii_lowercase();
    match (number(&text), text.strip_suffix("xx"), text.split_once('-')) {
        (Ok(number), ..) => Ok(number..=number),
        (_, Some(class), _) => Ok(number(&format!("{class}00"))?..=number(&format!("{class}99"))?),
        (_, _, Some((first, last))) if first.starts_with(|c: char| c.is_ascii_digit()) => {
            let (first, last) = (number(first)?, number(last)?);
            Ok(first.min(last)..=first.max(last))
        }
        (Err(ValueError::Number), ..) => Err(ValueError::Numbers),
        (Err(error), ..) => Err(error),
    }
}

/// A code, by number or by name.
pub(super) fn grpc_status(text: &str) -> Result<u64, ValueError> {
    let plain = |name: &str| name.replace(['_', '-', ' '], "").to_ascii_lowercase();
    let codes: Vec<(&str, u64)> = STATUS_NAMES.into_iter().zip(0..).collect();
    match codes.iter().find(|(name, _)| plain(name) == plain(text)) {
        Some(&(_, code)) => Ok(code),
        None if text.trim().starts_with(|c: char| c.is_ascii_digit()) => number_in(0..=16)(text),
        None => one_of(text, &codes),
    }
}

/// Addresses and CIDR blocks, bare or under `cidr`.
pub(super) fn networks(node: &Node) -> Result<Vec<IpNet>, SpannedError> {
    let network = |text: &str| {
        let address = text.trim().parse().map(|ip: IpAddr| ip.into());
        let network = address.or_else(|_| text.trim().parse()).map(unmapped);
        network.map_err(|_| "expected an address or a block, such as 10.0.0.0/8 or fd00::/8")
    };
    if !some(node)?.is_table() {
        return node.parse_each(network);
    }
    let mut table = node.table()?;
    let listed = table.get_any(&["cidr", "one_of", "exact"])?;
    table.finish()?;
    some(listed.unwrap_or(node))?.parse_each(network)
}

/// A client's IPv4 address is never in its IPv6-mapped form.
fn unmapped(network: IpNet) -> IpNet {
    match (network.addr().to_canonical(), network.prefix_len().checked_sub(96)) {
        (ip @ IpAddr::V4(_), Some(len)) => IpNet::new(ip, len).unwrap_or(network),
        _ => network,
    }
}
