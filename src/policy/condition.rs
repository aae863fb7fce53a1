//! A rule's `when`, and how it is judged.

use ipnet::IpNet;

use super::draft::Draft;
use super::matcher::Truth;
use super::path::grpc_names;
use super::precedent::{Reads, UNWATCHED};
use super::rule::Compiled;
use super::target::Target;
use super::{Client, Key, Memo, Numbers, Stage, TextTest, cookies};
use crate::hpack::Name;

#[derive(Clone, Debug)]
pub(crate) enum Condition {
    All(Vec<Condition>),
    Any(Vec<Condition>),
    Not(Box<Condition>),
    Test(Box<Test>),
}

impl Condition {
    pub(super) fn tests<'a>(&'a self, found: &mut Vec<&'a Test>) {
        match self {
            Self::All(parts) | Self::Any(parts) => parts.iter().for_each(|part| part.tests(found)),
            Self::Not(inner) => inner.tests(found),
            Self::Test(test) => found.push(test),
        }
    }

    pub(super) fn for_each_test(&mut self, visit: &mut impl FnMut(&mut Test)) {
        match self {
            Self::All(parts) | Self::Any(parts) => {
                parts.iter_mut().for_each(|part| part.for_each_test(visit));
            }
            Self::Not(inner) => inner.for_each_test(visit),
            Self::Test(test) => visit(test),
        }
    }
}

/// What a test or a variable looks at.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Part {
    Connection,
    Request,
    Response,
    /// The list that the rule is being run on.
    Own,
}

#[derive(Clone, Debug)]
pub(crate) struct Test {
    pub(super) part: Part,
    pub(super) check: Check,
    /// Where a [`Memo`] keeps the outcome, if it is wanted after its part has passed.
    pub(super) slot: usize,
    /// What the outcome hangs on, in a request.
    pub(super) reads: Reads,
}

impl Test {
    pub(crate) fn of(part: Part, check: Check) -> Condition {
        Condition::Test(Box::new(Self { part, check, slot: 0, reads: UNWATCHED }))
    }

    /// The field that it reads.
    pub(super) fn key(&self) -> Option<Key> {
        use Subject::{Authority, Cookie, Field, GrpcMethod, GrpcService, Host, Path};
        match &self.check {
            Check::Text(Field(key), _) | Check::Number(key, _) => Some(key.clone()),
            Check::Text(Cookie(_), _) => Some(Key::new("cookie")),
            Check::Text(Authority | Host, _) => Some(Key::new("host")),
            Check::Text(Path | GrpcService | GrpcMethod, _) | Check::AmbiguousPath(_) => {
                Some(Key::new(":path"))
            }
            Check::Text(..) | Check::ClientIp(_) => None,
        }
    }
}

#[derive(Clone, Debug)]
pub(crate) enum Check {
    Text(Subject, TextTest),
    Number(Key, Numbers),
    ClientIp(Vec<IpNet>),
    /// Whether servers differ on what the path means.
    AmbiguousPath(bool),
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Subject {
    Field(Key),
    Cookie(String),
    Authority,
    /// The authority without its port.
    Host,
    Path,
    GrpcService,
    GrpcMethod,
    Sni,
    /// The subject of the client's certificate.
    ClientName,
    ClientSan,
}

/// All that conditions can see.
pub(super) struct Judge<'a> {
    pub(super) stage: Stage,
    pub(super) draft: &'a Draft<'a>,
    pub(super) client: &'a Client,
    pub(super) memo: &'a Memo,
    pub(super) target: &'a mut Target,
    pub(super) buffer: &'a mut Vec<u8>,
    /// The earlier rules whose edits hung on a `Maybe`.
    pub(super) doubted: &'a [&'a Compiled],
    /// The rule denies, so it takes nothing on trust that another reading would have changed.
    pub(super) is_wary: bool,
    /// Those of the tests that have been tried.
    pub(super) reads: Reads,
}

impl Judge<'_> {
    pub(super) fn condition(&mut self, condition: &Condition) -> Truth {
        match condition {
            Condition::Test(test) => self.test(test),
            Condition::Not(inner) => !self.condition(inner),
            Condition::All(parts) => self.combine(parts, Truth::No),
            Condition::Any(parts) => self.combine(parts, Truth::Yes),
        }
    }

    #[inline(never)]
    fn combine(&mut self, parts: &[Condition], decisive: Truth) -> Truth {
        let mut whole = !decisive;
        for part in parts {
            match self.condition(part) {
                Truth::Maybe => whole = Truth::Maybe,
                truth if truth == decisive => return decisive,
                _ => {}
            }
        }
        whole
    }

    #[inline(always)]
    pub(super) fn test(&mut self, test: &Test) -> Truth {
        self.reads |= test.reads;
        match (test.part, self.stage) {
            (Part::Request, stage) if !stage.is_request() => self.memo.recall(test.slot),
            (Part::Response, Stage::ResponseTrailers) => self.memo.recall(test.slot),
            // The final response is yet to come.
            (Part::Response | Part::Own, Stage::Informational) => Truth::Maybe,
            _ if self.is_wary && !self.doubted.is_empty() && self.is_in_doubt(test) => Truth::Maybe,
            _ => self.check(&test.check),
        }
    }

    #[cold]
    fn is_in_doubt(&self, test: &Test) -> bool {
        test.key().is_some_and(|key| self.doubted.iter().any(|rule| rule.may_write(&key)))
    }

    fn check(&mut self, check: &Check) -> Truth {
        match check {
            Check::Text(subject, test) => self.text(subject, test),
            // A well-formed response opens with its only status.
            Check::Number(key, numbers) if key.known() == Name::Status => {
                let status = self.draft.list().get(0).filter(|field| key.names(field));
                status.is_some_and(|status| numbers.contains_decimal(status.value())).into()
            }
            Check::Number(key, numbers) => {
                Truth::of_each(self.draft.values(key).map(|value| numbers.contains_decimal(value)))
            }
            Check::ClientIp(networks) => {
                let is_inside = |ip| networks.iter().any(|network| network.contains(&ip));
                self.client.ip.is_some_and(is_inside).into()
            }
            Check::AmbiguousPath(wanted) => {
                (*wanted == (self.target.path(self.draft.list()).iter().len() > 1)).into()
            }
        }
    }

    #[inline(never)]
    fn text(&mut self, subject: &Subject, test: &TextTest) -> Truth {
        let (list, client) = (self.draft.list(), self.client);
        match subject {
            Subject::Field(key) if key.known() == Name::Cookie => self.crumbs(key, test),
            Subject::Field(key) => test.judge(self.draft.values(key).map(<[u8]>::trim_ascii)),
            Subject::Cookie(name) => self.cookie(name, test),
            Subject::Authority | Subject::Host => self.server(subject, test),
            Subject::Path => test.judge(self.target.path(list).iter()),
            Subject::GrpcService | Subject::GrpcMethod => {
                let holds = |path: &[u8]| {
                    let name = grpc_names(path).map(|(service, method)| match subject {
                        Subject::GrpcService => service,
                        _ => method,
                    });
                    test.judge(name.into_iter()) == Truth::Yes
                };
                Truth::of_each(self.target.path(list).iter().map(holds))
            }
            Subject::Sni => test.judge(client.sni.iter().map(String::as_bytes)),
            Subject::ClientName => test.judge(client.subject.iter().map(String::as_bytes)),
            // A CA vouches for each of the names, so one that matches is enough.
            Subject::ClientSan => {
                (test.judge(client.sans.iter().map(String::as_bytes)) != Truth::No).into()
            }
        }
    }

    fn cookie(&self, name: &str, test: &TextTest) -> Truth {
        let mut is_encoded = false;
        let note = |value: &&[u8]| is_encoded |= memchr::memchr2(b'"', b'%', value).is_some();
        match test.judge(cookies::values(self.draft.list(), name).inspect(note)) {
            Truth::No if self.is_wary && is_encoded => self.decoded_cookie(name, test),
            truth => truth,
        }
    }

    #[cold]
    fn decoded_cookie(&self, name: &str, test: &TextTest) -> Truth {
        let values: Vec<_> =
            cookies::values(self.draft.list(), name).map(cookies::decoded).collect();
        test.judge(values.iter().map(|value| &**value)).min(Truth::Maybe)
    }

    fn crumbs(&mut self, key: &Key, test: &TextTest) -> Truth {
        let joined = cookies::joined(self.draft.list(), self.buffer);
        let holds = |crumb: &[u8]| test.judge(std::iter::once(crumb.trim_ascii())) == Truth::Yes;
        match test.judge(joined.map(<[u8]>::trim_ascii).into_iter()) {
            // A crumb that would be denied alone is not saved by another.
            Truth::No if self.is_wary && self.draft.values(key).any(holds) => Truth::Maybe,
            truth => truth,
        }
    }

    fn server(&mut self, subject: &Subject, test: &TextTest) -> Truth {
        let Some(server) = self.target.server(self.draft.list()) else {
            return test.judge(std::iter::empty());
        };
        let judge = |value: &[u8]| test.judge(std::iter::once(value));
        match subject {
            _ if self.is_wary && server.is_odd && !test.matchers.is_empty() => Truth::Maybe,
            Subject::Host => judge(server.host),
            // Most servers choose a site by its host alone, whatever port the client adds.
            _ if self.is_wary && server.host.len() < server.authority.len() => {
                judge(server.authority).max(judge(server.host).min(Truth::Maybe))
            }
            _ => judge(server.authority),
        }
    }
}
