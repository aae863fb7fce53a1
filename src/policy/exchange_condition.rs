//! A condition on a whole exchange, which may depend on how it ends. The log's filter uses it.

use std::net::IpAddr;
use std::time::Duration;

use super::client::Client;
use super::compile::Policy;
use super::condition::{Check, Condition, OutcomeTest, Test};
use super::eval::EvalBuffers;
use super::phase::{ListKind, Part, Phase};
use super::rule::{Effect, Rule};
use super::stream_state::StreamState;
use super::truth::Truth;
use crate::hpack::HeaderList;
use crate::message::Name;

/// It is compiled as a rule on the last phase, so the rules' own code remembers earlier phases.
#[derive(Debug)]
pub(crate) struct ExchangeCondition(Policy);

/// What a condition has seen of one exchange.
#[derive(Debug)]
pub(crate) struct ExchangeState {
    tests: StreamState,
    has_request: bool,
    has_response: bool,
}

/// How an exchange has gone so far.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct ExchangeProgress {
    pub(crate) status: Option<u16>,
    pub(crate) grpc_status: Option<u32>,
    pub(crate) duration: Duration,
    pub(crate) has_failed: bool,
    pub(crate) has_ended: bool,
}

impl ExchangeCondition {
    /// The lists of secret names gain those that the condition compares with a secret.
    pub(crate) fn new(
        mut when: Condition,
        secret_fields: &mut Vec<String>,
        secret_parameters: &mut Vec<String>,
    ) -> Result<Self, regex::Error> {
        for test in when.tests_mut() {
            test.part = match test.check {
                Check::Number(..) | Check::Outcome(_) => Part::Own,
                _ if test.part == Part::Response => Part::Response,
                _ => Part::Request,
            };
        }
        let (name, on, effect) =
            (String::new(), vec![Phase::ResponseTrailers], Effect::Edit(Vec::new()));
        let rule = Rule { name, on, shadow: false, when: Some(when), effect };
        Policy::new(vec![rule], secret_fields, secret_parameters).map(Self)
    }

    /// The longest time that an exchange may have to last for the condition to hold.
    pub(crate) fn longest_wait(&self) -> Duration {
        let waits = self.0.rules[0].tests().into_iter().filter_map(|test| match &test.check {
            // Under `not`, it is the upper bound that has to pass.
            Check::Outcome(OutcomeTest::Duration(range)) => {
                Some(range.end().checked_add(Duration::from_nanos(1)).unwrap_or(*range.start()))
            }
            _ => None,
        });
        waits.max().unwrap_or_default()
    }

    pub(crate) fn see_request(
        &self,
        request: &HeaderList,
        client: &Client,
        state: &mut ExchangeState,
        buffers: &mut EvalBuffers,
    ) {
        if !std::mem::replace(&mut state.has_request, true) {
            self.0.remember(&mut buffers.evaluator(
                ListKind::Request,
                request,
                client,
                &mut state.tests,
            ));
            buffers.take_work();
        }
    }

    pub(crate) fn see_response(
        &self,
        response: &HeaderList,
        client: &Client,
        state: &mut ExchangeState,
        buffers: &mut EvalBuffers,
    ) {
        if !std::mem::replace(&mut state.has_response, true) {
            self.0.remember(&mut buffers.evaluator(
                ListKind::Response,
                response,
                client,
                &mut state.tests,
            ));
            buffers.take_work();
        }
    }

    /// `None` while it depends on what is yet to come. As for a rule, a condition that holds in any
    /// reading of the exchange holds.
    pub(crate) fn holds(&self, state: &ExchangeState, progress: &ExchangeProgress) -> Option<bool> {
        let mut awaits_more = false;
        let mut outcome = |test: &Test| {
            let known = match (&test.check, test.part) {
                (Check::Outcome(test), _) => {
                    Some(progress.test(test)).filter(|&truth| truth != Truth::Maybe)
                }
                (Check::Number(name, numbers), _) => {
                    let is_status = name.known() == Name::Status;
                    let code = if is_status {
                        progress.status.map(u32::from)
                    } else {
                        progress.grpc_status
                    };
                    code.map(|code| numbers.contains(code.into()).into())
                }
                (_, Part::Request) if !state.has_request => None,
                (_, Part::Response) if !state.has_response => None,
                _ => Some(state.tests.truth(test.slot)),
            };
            awaits_more |= known.is_none() && !progress.has_ended;
            known.unwrap_or(if progress.has_ended { Truth::No } else { Truth::Maybe })
        };
        match self.0.rules[0].when.as_ref()?.evaluate(&mut outcome) {
            Truth::Maybe if awaits_more => None,
            truth => Some(truth != Truth::No),
        }
    }
}

impl ExchangeState {
    pub(crate) fn new(client_ip: Option<IpAddr>) -> Self {
        Self { tests: StreamState::new(client_ip), has_request: false, has_response: false }
    }

    pub(crate) fn set_client_ip(&mut self, client_ip: Option<IpAddr>) {
        self.tests.client_ip = client_ip;
    }

    pub(crate) fn heap_size(&self) -> usize {
        self.tests.heap_size()
    }
}

impl ExchangeProgress {
    fn test(&self, test: &OutcomeTest) -> Truth {
        match test {
            OutcomeTest::Failed(wanted) if self.has_failed || self.has_ended => {
                (self.has_failed == *wanted).into()
            }
            OutcomeTest::Duration(range) if self.has_ended || self.duration > *range.end() => {
                range.contains(&self.duration).into()
            }
            OutcomeTest::Duration(range)
                if *range.end() == Duration::MAX && range.contains(&self.duration) =>
            {
                Truth::Yes
            }
            _ => Truth::Maybe,
        }
    }
}
