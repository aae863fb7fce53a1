//! Evaluating a condition on one list.

use super::condition::{Check, Condition, Subject, Test};
use super::matcher::{BoundTest, TextTest};
use super::names::FieldName;
use super::path::grpc_names;
use super::phase::{ListKind, Part};
use super::request_target::NormalAuthority;
use super::template::Rendered;
use super::truth::Truth;
use super::uncertain_fields::UncertainFields;
use super::variable::Sources;
use super::{cookies, query};
use crate::hpack::HeaderList;
use crate::message::Name;

/// What any test costs, in the unit of [`Report::work`](super::Report::work).
const WORK_PER_TEST: usize = 16;

/// Memory that is used again for each test.
#[derive(Default)]
pub(super) struct TestBuffers {
    pub(super) bytes: Vec<u8>,
    operands: Vec<Rendered>,
    /// Bytes that have been tested since this was last taken.
    pub(super) work: usize,
}

pub(super) struct Evaluator<'a> {
    pub(super) sources: Sources<'a>,
    pub(super) buffers: &'a mut TestBuffers,
    pub(super) uncertain: Option<&'a UncertainFields<'a>>,
}

/// How a test treats readings that only some servers have.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Strictness {
    /// For edits.
    Usual,
    /// For rules that stop a message: a match in an unusual reading counts too.
    Strict,
}

impl Evaluator<'_> {
    pub(super) fn condition(&mut self, condition: &Condition, strictness: Strictness) -> Truth {
        condition.evaluate(&mut |test| self.test(test, strictness))
    }

    pub(super) fn test(&mut self, test: &Test, strictness: Strictness) -> Truth {
        let (is_strict, state) = (strictness == Strictness::Strict, &self.sources.state);
        self.buffers.work += WORK_PER_TEST;
        match (test.part, self.sources.kind) {
            (Part::Request, kind) if !kind.is_request() => state.truth(test.slot),
            (Part::Response, ListKind::ResponseTrailers) => state.truth(test.slot),
            // The final response is yet to come.
            (Part::Response | Part::Own, ListKind::Informational) => Truth::Maybe,
            _ if is_strict && self.uncertain.is_some_and(|set| set.include_any(&test.reads)) => {
                Truth::Maybe
            }
            _ => self.check(&test.check, is_strict),
        }
    }

    fn check(&mut self, check: &Check, is_strict: bool) -> Truth {
        let Sources { fields, client, .. } = self.sources;
        match check {
            Check::Text(subject, test) => self.text(subject, test, is_strict),
            Check::Number(name, numbers) => {
                Truth::of_each(fields.values(name).map(|value| numbers.contains_decimal(value)))
            }
            Check::ClientIp(networks) => match self.sources.state.client_ip {
                // A trusted proxy passed on something that is not an address.
                None if is_strict && client.ip.is_some() => Truth::Maybe,
                ip => ip.is_some_and(|ip| networks.contains(ip)).into(),
            },
            Check::PeerIp(networks) => client.ip.is_some_and(|ip| networks.contains(ip)).into(),
            Check::Outcome(_) => Truth::Maybe,
            Check::AmbiguousPath(wanted) => {
                (*wanted == self.sources.target.path(fields.list).is_ambiguous()).into()
            }
        }
    }

    fn text(&mut self, subject: &Subject, test: &TextTest, is_strict: bool) -> Truth {
        let TestBuffers { bytes, operands, work } = self.buffers;
        if operands.len() < test.templates.len() {
            operands.resize_with(test.templates.len(), Rendered::default);
        }
        for (template, operand) in test.templates.iter().zip(&mut *operands) {
            template.render_operand(&mut self.sources, operand);
            *work += self.sources.fields.list.size();
        }
        let (test, target) = (&mut BoundTest { test, operands, work }, &mut *self.sources.target);
        let Sources { fields, client, .. } = self.sources;
        let list = fields.list;
        match subject {
            Subject::Field(name) if name.known() == Name::Cookie => {
                whole_cookie(test, list, name, bytes, is_strict)
            }
            Subject::Field(name) if name.known() == Name::Method => method(test, list),
            Subject::Field(name) => test.on_each(fields.values(name).map(<[u8]>::trim_ascii)),
            Subject::Cookie(name) => one_cookie(test, list, name, is_strict),
            Subject::Parameter(name) => parameter(test, list, name, is_strict),
            Subject::Authority | Subject::Host => match target.authority(list) {
                Some(found) => authority(test, &found, *subject == Subject::Host, is_strict),
                None => test.on(None),
            },
            Subject::Path | Subject::GrpcService | Subject::GrpcMethod => {
                let readings = target.path(list);
                match subject {
                    _ if readings.is_incomplete => Truth::Maybe,
                    Subject::Path => test.on_each(readings.iter()),
                    _ => Truth::of_each(readings.iter().map(|path| {
                        let (service, method) = grpc_names(path).unzip();
                        test.on(if *subject == Subject::GrpcService { service } else { method })
                    })),
                }
            }
            Subject::Sni => test.on_each(client.sni.iter()),
            Subject::ClientName => test.on_each(client.subject.iter()),
            // A CA vouches for each of the names, so one that matches is enough.
            Subject::ClientSan if client.sans.is_empty() => test.on(None),
            Subject::ClientSan => {
                Truth::any(client.sans.iter().map(|name| test.on(Some(name.as_bytes()))))
            }
        }
    }
}

/// A WebSocket opens with CONNECT in HTTP/2 and with GET in HTTP/1.1 (RFC 8441 §5). The client or
/// the service may know it as either.
fn method(test: &mut BoundTest<'_>, list: &HeaderList) -> Truth {
    let method = list.known(Name::Method);
    match test.on(method) {
        Truth::No if method == Some(b"CONNECT") && list.known(Name::Protocol).is_some() => {
            test.on(Some(b"GET")).min(Truth::Maybe)
        }
        truth => truth,
    }
}

fn one_cookie(test: &mut BoundTest<'_>, list: &HeaderList, name: &str, is_strict: bool) -> Truth {
    *test.work += list.size();
    let mut is_encoded = false;
    let note = |value: &&[u8]| is_encoded |= memchr::memchr2(b'"', b'%', value).is_some();
    match test.on_each(cookies::values(list, name).inspect(note)) {
        Truth::No if is_strict && is_encoded => {
            test.on_each(cookies::values(list, name).map(cookies::decoded)).min(Truth::Maybe)
        }
        truth => truth,
    }
}

fn whole_cookie(
    test: &mut BoundTest<'_>,
    list: &HeaderList,
    name: &FieldName,
    buffer: &mut Vec<u8>,
    is_strict: bool,
) -> Truth {
    match test.on(cookies::joined(list, buffer).map(<[u8]>::trim_ascii)) {
        // A crumb that would be denied alone is denied among others too.
        Truth::No if is_strict => {
            let crumbs = list.iter().filter(|field| name.matches(field));
            let outcomes = crumbs.map(|crumb| test.on(Some(crumb.value().trim_ascii())));
            Truth::any(outcomes).min(Truth::Maybe)
        }
        truth => truth,
    }
}

fn parameter(test: &mut BoundTest<'_>, list: &HeaderList, name: &str, is_strict: bool) -> Truth {
    /// Splitting and decoding a byte, compared with testing it.
    const WORK_PER_BYTE: usize = 4;

    let path = list.known(Name::Path).unwrap_or_default();
    let mut in_each_reading = |more| {
        Truth::of_each(query::readings(path).map(|quirks| {
            *test.work += path.len() * WORK_PER_BYTE;
            test.on_each(query::values(path, name, quirks | more))
        }))
    };
    match in_each_reading(0) {
        Truth::No if is_strict && path.contains(&b'+') => {
            in_each_reading(query::LITERAL_PLUS).min(Truth::Maybe)
        }
        truth => truth,
    }
}

fn authority(
    test: &mut BoundTest<'_>,
    found: &NormalAuthority<'_>,
    is_host_only: bool,
    is_strict: bool,
) -> Truth {
    if is_strict && found.is_invalid && !test.test.matchers.is_empty() {
        return Truth::Maybe;
    }
    match test.on(Some(if is_host_only { found.host } else { found.authority })) {
        // Most servers choose a site by its host alone, whatever port the client adds.
        Truth::No if is_strict && !is_host_only && found.host.len() < found.authority.len() => {
            test.on(Some(found.host)).min(Truth::Maybe)
        }
        truth => truth,
    }
}
