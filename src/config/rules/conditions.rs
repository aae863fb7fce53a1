//! A rule's `when`.

use std::sync::Arc;
use std::time::Duration;

use super::checks::{field_entries, non_empty};
use super::context::RuleContext;
use super::names::{name_of, parameter_name, token};
use super::networks;
use super::numbers::{self, grpc_status};
use super::operands::text_test;
use crate::config::document::{Node, SpannedError};
use crate::config::values::{boolean, duration, fold, number_in};
use crate::message::Name;
use crate::policy::{
    Check, Condition, FieldName, OutcomeTest, Part, Phase, Subject, Template, Test,
};

const OF_REQUEST: [&str; 8] =
    ["method", "authority", "host", "path", "query", "cookie", "header", "grpc"];
const OF_RESPONSE: [&str; 3] = ["status", "header", "grpc"];
const OF_OUTCOME: [&str; 2] = ["failed", "duration"];
const OTHERS: [&str; 9] =
    ["status", "client", "peer", "sni", "request", "response", "all", "any", "not"];

/// A table, all of whose tests must hold, or a list of such tables.
pub(super) fn read(node: &Node, context: RuleContext<'_>) -> Result<Condition, SpannedError> {
    let mut reader = ConditionReader { context, found: Vec::new() };
    for table in non_empty(node)?.items() {
        reader.table(table, Part::Own)?;
    }
    Ok(match <[Condition; 1]>::try_from(reader.found) {
        Ok([only]) => only,
        Err(several) => Condition::All(several),
    })
}

/// For a list, one of its tables must hold. For a single table, one of its tests must.
fn any(node: &Node, context: RuleContext<'_>) -> Result<Condition, SpannedError> {
    let mut reader = ConditionReader { context, found: Vec::new() };
    match node.is_table() {
        true => reader.table(node, Part::Own)?,
        false => {
            for table in non_empty(node)?.items() {
                reader.found.push(read(table, context)?);
            }
        }
    }
    Ok(Condition::Any(reader.found))
}

/// A table of bounds, with the same keys as a number's.
fn duration_test(node: &Node) -> Result<OutcomeTest, SpannedError> {
    const TICK: Duration = Duration::from_nanos(1);
    if !node.is_table() {
        return Err(node.error("give a bound, as in duration.above = \"1s\""));
    }
    let mut table = non_empty(node)?.table()?;
    let above = table.parse("above", duration)?.map(|time| time.saturating_add(TICK));
    let below = table.parse("below", duration)?.map(|time| time.saturating_sub(TICK));
    let least = table.parse("min", duration)?.max(above).unwrap_or_default();
    let most =
        table.parse("max", duration)?.into_iter().chain(below).min().unwrap_or(Duration::MAX);
    table.finish()?;
    match least <= most {
        true => Ok(OutcomeTest::Duration(least..=most)),
        false => Err(node.error("no duration is within these bounds")),
    }
}

struct ConditionReader<'a> {
    context: RuleContext<'a>,
    found: Vec<Condition>,
}

impl ConditionReader<'_> {
    /// `part` is the list that `header` refers to in this table.
    fn table(&mut self, table: &Node, part: Part) -> Result<(), SpannedError> {
        let known = match part {
            Part::Request => OF_REQUEST.to_vec(),
            Part::Response => OF_RESPONSE.to_vec(),
            _ if self.context.has_outcome => [&OF_REQUEST[..], &OTHERS, &OF_OUTCOME].concat(),
            _ => [&OF_REQUEST[..], &OTHERS].concat(),
        };
        for entry in non_empty(table)?.entries()? {
            match fold(entry.key()) {
                key if known.contains(&key.as_str()) => self.entry(&key, entry, part)?,
                _ => return Err(entry.unknown_key(&known)),
            }
        }
        Ok(())
    }

    fn entry(&mut self, key: &str, entry: &Node, part: Part) -> Result<(), SpannedError> {
        let context = self.context;
        let condition = match key {
            "all" => read(entry, context)?,
            "any" => any(entry, context)?,
            "not" if entry.is_table() => Condition::Not(Box::new(read(entry, context)?)),
            "not" => Condition::Not(Box::new(any(entry, context)?)),
            "request" => return self.table(entry, Part::Request),
            "response" => {
                return self.need_response(entry).and_then(|()| self.table(entry, Part::Response));
            }
            "method" => {
                return self.text(entry, Part::Request, Subject::Field(FieldName::new(":method")));
            }
            "authority" => return self.text(entry, Part::Request, Subject::Authority),
            "host" => return self.text(entry, Part::Request, Subject::Host),
            "sni" => return self.text(entry, Part::Connection, Subject::Sni),
            "failed" => OutcomeTest::Failed(entry.parse(boolean)?).into(),
            "duration" => duration_test(entry)?.into(),
            "path" => return self.path(entry),
            "status" => {
                self.need_response(entry)?;
                let statuses = numbers::read(entry, number_in(100..=999), context)?;
                Test::of(Part::Response, Check::Number(FieldName::new(":status"), statuses))
            }
            "query" if !entry.is_table() => {
                return Err(entry.error("name a parameter, as in query.debug = \"1\""));
            }
            group => {
                return field_entries(non_empty(entry)?)?.iter().try_for_each(
                    |inner| match group {
                        "header" => self.header(inner, part),
                        "cookie" => self.cookie(inner),
                        "query" => self.parameter(inner),
                        "peer" => self.peer(inner),
                        "grpc" => self.grpc(inner),
                        _ => self.client(inner),
                    },
                );
            }
        };
        self.found.push(condition);
        Ok(())
    }

    fn path(&mut self, entry: &Node) -> Result<(), SpannedError> {
        if entry.is_table()
            && let Some(wanted) = entry.table()?.parse("ambiguous", boolean)?
        {
            self.found.push(Test::of(Part::Request, Check::AmbiguousPath(wanted)));
            if entry.entries()?.len() == 1 {
                return Ok(());
            }
        }
        self.text(entry, Part::Request, Subject::Path)
    }

    fn header(&mut self, entry: &Node, part: Part) -> Result<(), SpannedError> {
        let key = name_of(entry)?;
        match key.known() {
            // A client chooses which of the two names to send it under.
            Name::Authority | Name::Host => self.text(entry, Part::Request, Subject::Authority),
            Name::Status => {
                self.need_response(entry)?;
                self.text(entry, Part::Response, Subject::Field(key))
            }
            _ if key.is_pseudo() => self.text(entry, Part::Request, Subject::Field(key)),
            _ => self.text(entry, part, Subject::Field(key)),
        }
    }

    fn cookie(&mut self, entry: &Node) -> Result<(), SpannedError> {
        let name = token(entry.key()).map_err(|error| entry.key_error(error))?;
        self.text(entry, Part::Request, Subject::Cookie(name.to_owned()))
    }

    fn parameter(&mut self, entry: &Node) -> Result<(), SpannedError> {
        let name = parameter_name(entry.key()).map_err(|error| entry.key_error(error))?;
        // It looks like a test on the whole query.
        if !entry.is_table() && ["prefix", "suffix", "contains", "regex"].contains(&name) {
            entry.warn(format!(
                "this tests the parameter `{name}`, and header.\":path\" has the whole query; \
                 write `query.{name}.exact` if the parameter is meant"
            ));
        }
        self.text(entry, Part::Request, Subject::Parameter(name.to_owned()))
    }

    fn peer(&mut self, entry: &Node) -> Result<(), SpannedError> {
        if fold(entry.key()) != "ip" {
            return Err(entry.unknown_key(&["ip"]));
        }
        let networks = Arc::new(networks::read(entry, self.context)?);
        self.found.push(Test::of(Part::Connection, Check::PeerIp(networks)));
        Ok(())
    }

    fn grpc(&mut self, entry: &Node) -> Result<(), SpannedError> {
        match fold(entry.key()).as_str() {
            "service" => self.text(entry, Part::Request, Subject::GrpcService),
            "method" => self.text(entry, Part::Request, Subject::GrpcMethod),
            "status" => {
                self.need_response(entry)?;
                let codes = numbers::read(entry, grpc_status, self.context)?;
                let check = Check::Number(FieldName::new("grpc-status"), codes);
                self.found.push(Test::of(Part::Own, check));
                Ok(())
            }
            _ => Err(entry.unknown_key(&["service", "method", "status"])),
        }
    }

    fn client(&mut self, entry: &Node) -> Result<(), SpannedError> {
        match fold(entry.key()).as_str() {
            "ip" => {
                let networks = Arc::new(networks::read(entry, self.context)?);
                self.found.push(Test::of(Part::Connection, Check::ClientIp(networks)));
                Ok(())
            }
            "sni" => self.text(entry, Part::Connection, Subject::Sni),
            "subject" => self.text(entry, Part::Connection, Subject::ClientName),
            "san" => self.text(entry, Part::Connection, Subject::ClientSan),
            _ => Err(entry.unknown_key(&["ip", "sni", "subject", "san"])),
        }
    }

    fn text(&mut self, entry: &Node, part: Part, subject: Subject) -> Result<(), SpannedError> {
        let test = text_test(entry, &subject, self.context)?;
        let reads_own_list = (test.templates.iter().flat_map(Template::variables))
            .any(|variable| variable.part() == Part::Own);
        // A test is evaluated when its subject passes, which may be before the rule's own list.
        let is_earlier = match part {
            Part::Request => !self.context.is_only_on(&[Phase::Request]),
            Part::Response => self.context.on.contains(&Phase::ResponseTrailers),
            Part::Connection | Part::Own => false,
        };
        if reads_own_list && is_earlier {
            return Err(entry.error(
                "this is tested before ${header.NAME} has a value; write ${request.header.NAME}, \
                 or swap the two sides of the comparison",
            ));
        }
        let part = if part == Part::Connection && reads_own_list { Part::Own } else { part };
        self.found.push(Test::of(part, Check::Text(subject, test)));
        Ok(())
    }

    fn need_response(&self, entry: &Node) -> Result<(), SpannedError> {
        match self.context.is_only_on(&[Phase::Response, Phase::ResponseTrailers, Phase::Answer]) {
            true => Ok(()),
            false => Err(entry.key_error(format!(
                "a request has no `{}`; set `on` to \"response\", \"response-trailers\" or \"answer\"",
                entry.key()
            ))),
        }
    }
}
