//! A rule's `when`.

use std::ops::RangeInclusive;
use std::sync::Arc;
use std::time::Duration;

use super::matcher::{Anchor, Matcher, Numbers, TextTest};
use super::names::FieldName;
use super::networks::Networks;
use super::phase::Part;
use super::template::Template;
use super::truth::Truth;
use super::variable::Variable;

#[derive(Clone, Debug)]
pub(crate) enum Condition {
    All(Vec<Condition>),
    Any(Vec<Condition>),
    Not(Box<Condition>),
    Test(Box<Test>),
}

impl Condition {
    /// Combines the outcomes of its tests. Those that cannot change the result are not asked for.
    pub(super) fn evaluate(&self, outcome: &mut impl FnMut(&Test) -> Truth) -> Truth {
        match self {
            Self::Test(test) => outcome(test),
            Self::Not(inner) => !inner.evaluate(outcome),
            Self::All(parts) => Truth::all(parts.iter().map(|part| part.evaluate(outcome))),
            Self::Any(parts) => Truth::any(parts.iter().map(|part| part.evaluate(outcome))),
        }
    }

    pub(super) fn tests(&self) -> Vec<&Test> {
        match self {
            Self::All(parts) | Self::Any(parts) => parts.iter().flat_map(Self::tests).collect(),
            Self::Not(inner) => inner.tests(),
            Self::Test(test) => vec![test],
        }
    }

    pub(super) fn tests_mut(&mut self) -> Vec<&mut Test> {
        match self {
            Self::All(parts) | Self::Any(parts) => {
                parts.iter_mut().flat_map(Self::tests_mut).collect()
            }
            Self::Not(inner) => inner.tests_mut(),
            Self::Test(test) => vec![test],
        }
    }

    /// The operands of `path.prefix`, except those under a `not`.
    pub(crate) fn path_prefixes(&self) -> Vec<Vec<u8>> {
        let prefixes = |matcher: &Matcher| match matcher {
            Matcher::Compare { anchor: Anchor::Start, texts, .. } => texts.clone(),
            _ => Vec::new(),
        };
        match self {
            Self::All(parts) | Self::Any(parts) => {
                parts.iter().flat_map(Self::path_prefixes).collect()
            }
            Self::Not(_) => Vec::new(),
            Self::Test(test) => match &test.check {
                Check::Text(Subject::Path, text) => {
                    text.matchers.iter().flat_map(prefixes).collect()
                }
                _ => Vec::new(),
            },
        }
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Test {
    pub(super) part: Part,
    pub(super) check: Check,
    /// Where the stream's state keeps the outcome, if it is needed after its part has passed.
    pub(super) slot: usize,
    /// The fields that its subject and its operands come from.
    pub(super) reads: Vec<FieldName>,
}

impl Test {
    pub(crate) fn of(part: Part, check: Check) -> Condition {
        let variables = check.templates().iter().flat_map(Template::variables);
        let reads = check
            .field_name()
            .into_iter()
            .chain(variables.flat_map(Variable::field_names))
            .collect();
        Condition::Test(Box::new(Self { part, check, slot: 0, reads }))
    }
}

#[derive(Clone, Debug)]
pub(crate) enum Check {
    Text(Subject, TextTest),
    Number(FieldName, Numbers),
    ClientIp(Arc<Networks>),
    /// The connection's other end, even if that is a trusted proxy.
    PeerIp(Arc<Networks>),
    /// Whether servers differ on what the path means.
    AmbiguousPath(bool),
    /// Only in the log's filter.
    Outcome(OutcomeTest),
}

/// A test on how an exchange ended.
#[derive(Clone, Debug)]
pub(crate) enum OutcomeTest {
    Failed(bool),
    Duration(RangeInclusive<Duration>),
}

impl From<OutcomeTest> for Condition {
    fn from(test: OutcomeTest) -> Self {
        Test::of(Part::Own, Check::Outcome(test))
    }
}

impl Check {
    /// The field that its subject comes from.
    pub(super) fn field_name(&self) -> Option<FieldName> {
        use Subject::{Authority, Cookie, Field, GrpcMethod, GrpcService, Host, Parameter, Path};
        match self {
            Self::Text(Field(name), _) | Self::Number(name, _) => Some(name.clone()),
            Self::Text(Cookie(_), _) => Some(FieldName::new("cookie")),
            Self::Text(Authority | Host, _) => Some(FieldName::new("host")),
            Self::Text(Path | Parameter(_) | GrpcService | GrpcMethod, _)
            | Self::AmbiguousPath(_) => Some(FieldName::new(":path")),
            Self::Text(..) | Self::ClientIp(_) | Self::PeerIp(_) | Self::Outcome(_) => None,
        }
    }

    pub(super) fn templates(&self) -> &[Template] {
        match self {
            Self::Text(_, test) => &test.templates,
            _ => &[],
        }
    }

    pub(super) fn templates_mut(&mut self) -> &mut [Template] {
        match self {
            Self::Text(_, test) => &mut test.templates,
            _ => &mut [],
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Subject {
    Field(FieldName),
    Cookie(String),
    /// One parameter of the query, by its decoded name.
    Parameter(String),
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
