//! One entry of the policy, as the config describes it.

use super::action::{Action, Assignment};
use super::condition::{Condition, Test};
use super::phase::{Part, Phase};
use super::report::AnswerCause;
use super::template::Template;

#[derive(Clone, Debug)]
pub(crate) struct Rule {
    pub(crate) name: String,
    pub(crate) on: Vec<Phase>,
    pub(crate) shadow: bool,
    pub(crate) when: Option<Condition>,
    pub(crate) effect: Effect,
}

impl Rule {
    pub(super) fn tests(&self) -> Vec<&Test> {
        self.when.iter().flat_map(Condition::tests).collect()
    }

    /// Whether it stops the message, and has the proxy answer.
    pub(super) fn replies(&self) -> bool {
        matches!(self.effect, Effect::Reply(_))
    }

    /// Whether it runs on a phase that comes after this part has passed.
    pub(super) fn runs_after(&self, part: Part) -> bool {
        match part {
            Part::Request => self.on.iter().any(|&phase| phase != Phase::Request),
            Part::Response => self.on.contains(&Phase::ResponseTrailers),
            Part::Connection | Part::Own => false,
        }
    }
}

#[derive(Clone, Debug)]
pub(crate) enum Effect {
    Edit(Vec<Action>),
    Reply(Reply),
}

impl Effect {
    #[inline]
    pub(super) fn actions(&self) -> &[Action] {
        match self {
            Self::Edit(actions) => actions,
            Self::Reply(_) => &[],
        }
    }

    pub(super) fn templates_mut(&mut self) -> Vec<&mut Template> {
        match self {
            Self::Edit(actions) => actions.iter_mut().filter_map(Action::template_mut).collect(),
            Self::Reply(reply) => reply.headers.iter_mut().map(|field| &mut field.value).collect(),
        }
    }
}

/// A `deny` or a `respond`.
#[derive(Clone, Debug)]
pub(crate) struct Reply {
    pub(crate) cause: AnswerCause,
    pub(crate) status: u16,
    pub(crate) grpc_status: Option<u32>,
    pub(crate) message: Option<String>,
    pub(crate) headers: Vec<Assignment>,
}
