//! A rule's `when`.

use super::names::{key_of, token};
use super::operands::{grpc_status, networks, numbers, text_test};
use super::{Scope, field_entries, some};
use crate::config::document::{Node, SpannedError};
use crate::config::values::{boolean, fold, number_in};
use crate::hpack::Name;
use crate::policy::{Check, Condition, Key, Part, Phase, Subject, Test};

const OF_REQUEST: [&str; 7] = ["method", "authority", "host", "path", "cookie", "header", "grpc"];
const OF_RESPONSE: [&str; 3] = ["status", "header", "grpc"];
const OTHERS: [&str; 8] = ["status", "client", "sni", "request", "response", "all", "any", "not"];

/// A table, all of whose tests must hold, or a list of such tables.
pub(super) fn read(node: &Node, scope: Scope<'_>) -> Result<Condition, SpannedError> {
    let mut reader = Reader { scope, found: Vec::new() };
    for table in some(node)?.items() {
        reader.table(table, Part::Own)?;
    }
    Ok(match <[Condition; 1]>::try_from(reader.found) {
        Ok([only]) => only,
        Err(several) => Condition::All(several),
    })
}

/// One of a list's tables must hold, or one of a single table's tests.
fn any(node: &Node, scope: Scope<'_>) -> Result<Condition, SpannedError> {
    let mut reader = Reader { scope, found: Vec::new() };
    match node.is_table() {
        true => reader.table(node, Part::Own)?,
        false => {
            for table in some(node)?.items() {
                reader.found.push(read(table, scope)?);
            }
        }
    }
    Ok(Condition::Any(reader.found))
}

struct Reader<'a> {
    scope: Scope<'a>,
    found: Vec<Condition>,
}

impl Reader<'_> {
    /// `part` is what `header` means in it.
    fn table(&mut self, table: &Node, part: Part) -> Result<(), SpannedError> {
        let known = match part {
            Part::Request => OF_REQUEST.to_vec(),
            Part::Response => OF_RESPONSE.to_vec(),
            _ => [&OF_REQUEST[..], &OTHERS].concat(),
        };
        for entry in some(table)?.entries()? {
            match fold(entry.key()) {
                key if known.contains(&key.as_str()) => self.entry(&key, entry, part)?,
                _ => return Err(entry.unknown_key(&known)),
            }
        }
        Ok(())
    }

    fn entry(&mut self, key: &str, entry: &Node, part: Part) -> Result<(), SpannedError> {
        let scope = self.scope;
        let condition = match key {
            "all" => read(entry, scope)?,
            "any" => any(entry, scope)?,
            "not" if entry.is_table() => Condition::Not(Box::new(read(entry, scope)?)),
            "not" => Condition::Not(Box::new(any(entry, scope)?)),
            "request" => return self.table(entry, Part::Request),
            "response" => {
                return self.need_response(entry).and_then(|()| self.table(entry, Part::Response));
            }
            "method" => {
                return self.text(entry, Part::Request, Subject::Field(Key::new(":method")));
            }
            "authority" => return self.text(entry, Part::Request, Subject::Authority),
            "host" => return self.text(entry, Part::Request, Subject::Host),
            "sni" => return self.text(entry, Part::Connection, Subject::Sni),
            "path" => return self.path(entry),
            "status" => {
                self.need_response(entry)?;
                let statuses = numbers(entry, number_in(100..=999))?;
                Test::of(Part::Response, Check::Number(Key::new(":status"), statuses))
            }
            group => {
                return field_entries(some(entry)?)?.iter().try_for_each(|inner| match group {
                    "header" => self.header(inner, part),
                    "cookie" => self.cookie(inner),
                    "grpc" => self.grpc(inner),
                    _ => self.client(inner),
                });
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
        let key = key_of(entry)?;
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

    fn grpc(&mut self, entry: &Node) -> Result<(), SpannedError> {
        match fold(entry.key()).as_str() {
            "service" => self.text(entry, Part::Request, Subject::GrpcService),
            "method" => self.text(entry, Part::Request, Subject::GrpcMethod),
            "status" => {
                self.need_response(entry)?;
                let check = Check::Number(Key::new("grpc-status"), numbers(entry, grpc_status)?);
                self.found.push(Test::of(Part::Own, check));
                Ok(())
            }
            _ => Err(entry.unknown_key(&["service", "method", "status"])),
        }
    }

    fn client(&mut self, entry: &Node) -> Result<(), SpannedError> {
        match fold(entry.key()).as_str() {
            "ip" => {
                self.found.push(Test::of(Part::Connection, Check::ClientIp(networks(entry)?)));
                Ok(())
            }
            "sni" => self.text(entry, Part::Connection, Subject::Sni),
            "subject" => self.text(entry, Part::Connection, Subject::ClientName),
            "san" => self.text(entry, Part::Connection, Subject::ClientSan),
            _ => Err(entry.unknown_key(&["ip", "sni", "subject", "san"])),
        }
    }

    fn text(&mut self, entry: &Node, part: Part, subject: Subject) -> Result<(), SpannedError> {
        let test = text_test(entry, &subject, self.scope)?;
        self.found.push(Test::of(part, Check::Text(subject, test)));
        Ok(())
    }

    fn need_response(&self, entry: &Node) -> Result<(), SpannedError> {
        match self.scope.is_only_on(&[Phase::Response, Phase::ResponseTrailers]) {
            true => Ok(()),
            false => Err(entry.key_error(format!(
                "a request has no `{}`; set `on` to \"response\" or \"response-trailers\"",
                entry.key()
            ))),
        }
    }
}
