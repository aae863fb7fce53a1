//! Compiled rules: a header list in, a verdict and changes out.
//!
//! Where a message can be read in several ways (copies of a field that disagree, a path that
//! servers resolve differently), a rule acts if any of the readings calls for it.

mod action;
mod additions;
mod condition;
mod cookies;
mod draft;
mod matcher;
mod memo;
mod names;
mod pass;
mod path;
mod pattern;
mod precedent;
mod report;
mod rule;
mod secrecy;
mod substitution;
mod target;
mod template;
#[cfg(test)]
mod tests;

use std::net::IpAddr;

pub(crate) use action::{Action, Assignment, Write};
pub(crate) use condition::{Check, Condition, Part, Subject, Test};
pub(crate) use matcher::{Matcher, Numbers, TextTest};
pub(crate) use memo::Memo;
pub(crate) use names::{Glob, Key, Names};
pub(crate) use pass::Workspace;
pub(crate) use pattern::Pattern;
pub(crate) use precedent::Precedent;
pub(crate) use report::{Change, Report};
pub(crate) use rule::{Deny, Effect, Rule};
pub(crate) use target::normal_authority;
pub(crate) use template::{Piece, Template, Variable};

use self::precedent::Watch;
use self::rule::Compiled;
use crate::hpack::{HeaderList, Name};

/// The rules of one config, in order.
#[derive(Debug, Default)]
pub(crate) struct Policy {
    rules: Vec<Compiled>,
    /// The rules that each [`Stage`] concerns.
    plans: [Vec<usize>; Stage::ALL.len()],
    /// The tests that later phases ask about, each with whether its rule denies.
    request_tests: Vec<(Test, bool)>,
    response_tests: Vec<(Test, bool)>,
    /// The request's fields that later phases take values from.
    carried: Names,
    watch: Watch,
    /// Of any one rule.
    most_actions: usize,
}

impl Policy {
    /// `secret_names` holds the user's additions to the log's secrets, and gains the rules'.
    pub(crate) fn new(
        mut rules: Vec<Rule>,
        secret_names: &mut Vec<String>,
    ) -> Result<Self, regex::Error> {
        secrecy::spread(&mut rules, secret_names)?;
        let mut policy = Self::default();
        let mut slots = 0..;
        for mut rule in rules {
            if let Some(when) = rule.when.as_mut().filter(|_| rule.on.contains(&Phase::Request)) {
                when.for_each_test(&mut |test| watch(test, &policy.rules, &mut policy.watch));
            }
            let compiled = Compiled::new(rule, &mut slots);
            policy.plan(&compiled);
            policy.rules.push(compiled);
        }
        for (test, _) in &mut policy.request_tests {
            watch(test, &policy.rules, &mut policy.watch);
        }
        Ok(policy)
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.rules.is_empty()
    }

    pub(crate) fn len(&self) -> usize {
        self.rules.len()
    }

    pub(crate) fn rule_name(&self, rule: usize) -> &str {
        &self.rules[rule].name
    }

    /// Whether a rule's condition is tried on this list, as opposed to its only standing guard.
    pub(crate) fn is_tried(
        &self,
        rule: usize,
        phase: Phase,
        list: &HeaderList,
        ends: bool,
    ) -> bool {
        self.rules[rule].acts_at(Stage::of(phase, list, ends))
    }

    /// Runs the rules for one well-formed list.
    pub(crate) fn apply(&self, run: Run<'_>) -> Verdict {
        pass::run(self, Stage::of(run.phase, run.received, run.end_stream), run)
    }

    fn plan(&mut self, rule: &Compiled) {
        self.most_actions = self.most_actions.max(rule.effect.actions().len());
        for stage in Stage::ALL {
            if rule.acts_at(stage) || rule.guards_at(stage) {
                self.plans[stage as usize].push(self.rules.len());
            }
        }
        for test in rule.tests().into_iter().filter(|test| rule.outlives(test.part)) {
            let tests = match test.part {
                Part::Request => &mut self.request_tests,
                _ => &mut self.response_tests,
            };
            tests.push((test.clone(), rule.denies()));
        }
        if rule.outlives(Part::Request) {
            let variables = rule.effect.templates().flat_map(Template::variables);
            let of_request = variables.filter(|variable| variable.part() == Part::Request);
            of_request.flat_map(Variable::keys).for_each(|key| self.carried.add_key(key));
        }
    }
}

/// Has a test on requests say what it reads, given the rules that run before it.
fn watch(test: &mut Test, earlier: &[Compiled], watch: &mut Watch) {
    let editors = earlier.iter().filter(|rule| rule.acts_at(Stage::Request));
    test.reads = watch.add(test, |key| editors.clone().any(|rule| rule.may_write(key)));
}

/// A [`Phase`], with gRPC's response that is also its trailers told apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Stage {
    Request,
    RequestTrailers,
    Push,
    Informational,
    Response,
    TrailersOnly,
    ResponseTrailers,
}

impl Stage {
    const ALL: [Self; 7] = [
        Self::Request,
        Self::RequestTrailers,
        Self::Push,
        Self::Informational,
        Self::Response,
        Self::TrailersOnly,
        Self::ResponseTrailers,
    ];

    fn of(phase: Phase, list: &HeaderList, end_stream: bool) -> Self {
        match phase {
            Phase::Request => Self::Request,
            Phase::RequestTrailers => Self::RequestTrailers,
            Phase::Push => Self::Push,
            Phase::Informational => Self::Informational,
            Phase::Response if end_stream && list.known(Name::GrpcStatus).is_some() => {
                Self::TrailersOnly
            }
            Phase::Response => Self::Response,
            Phase::ResponseTrailers => Self::ResponseTrailers,
        }
    }

    /// Whether the list at hand is a request's.
    fn is_request(self) -> bool {
        matches!(self, Self::Request | Self::Push)
    }
}

/// One list to judge, with the memory to do it in.
pub(crate) struct Run<'a> {
    pub(crate) phase: Phase,
    pub(crate) end_stream: bool,
    pub(crate) client: &'a Client,
    pub(crate) precedent: &'a mut Precedent,
    /// The list as it arrived. Rules only mark its fields secret, for the log.
    pub(crate) received: &'a mut HeaderList,
    /// If not, its fields may be taken for `edited`.
    pub(crate) is_read_later: bool,
    /// Holds the list to forward if the verdict is `Edited`. It comes with stale contents.
    pub(crate) edited: &'a mut HeaderList,
    pub(crate) memo: &'a mut Memo,
    /// Comes empty.
    pub(crate) report: &'a mut Report,
    pub(crate) space: &'a mut Workspace,
}

/// The part of an exchange that rules are run on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Phase {
    Request,
    RequestTrailers,
    /// The request of a PUSH_PROMISE, which the upstream wrote and the client will read.
    Push,
    Informational,
    Response,
    ResponseTrailers,
}

impl Phase {
    pub(crate) fn as_str(self) -> &'static str {
        match self {
            Self::Request => "request",
            Self::RequestTrailers => "request-trailers",
            Self::Push => "push",
            Self::Informational => "informational",
            Self::Response => "response",
            Self::ResponseTrailers => "response-trailers",
        }
    }
}

/// What is known of the client's connection.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Client {
    /// An IPv4 address is never in its IPv6-mapped form.
    pub(crate) ip: Option<IpAddr>,
    pub(crate) port: u16,
    pub(crate) sni: Option<String>,
    /// Of a verified client certificate, such as `CN=billing, O=Example`.
    pub(crate) subject: Option<String>,
    /// That certificate's DNS names, URIs, e-mail addresses and IP addresses.
    pub(crate) sans: Vec<String>,
}

#[derive(Debug)]
pub(crate) enum Verdict {
    Unchanged,
    /// A doubtful list has to be validated again.
    Edited {
        is_doubtful: bool,
    },
    Denied(Box<Denial>),
}

#[derive(Debug)]
pub(crate) struct Denial {
    pub(crate) rule: usize,
    pub(crate) status: u16,
    /// For a gRPC request, in place of the code that matches `status`.
    pub(crate) grpc_status: Option<u32>,
    /// Told to the client in `proxy-status` and `grpc-message`.
    pub(crate) message: Option<String>,
    /// Valid regular fields to add to the answer.
    pub(crate) headers: HeaderList,
    /// The rule does not deny; it could not be carried out.
    pub(crate) is_failure: bool,
}
