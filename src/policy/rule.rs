//! One entry of the policy, and what is worked out about it at load time.

use std::ops::{Deref, RangeFrom};

use super::additions::Additions;
use super::names::Filter;
use super::{Action, Assignment, Condition, Key, Part, Phase, Stage, Template, Test, Variable};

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
        let mut tests = Vec::new();
        self.when.iter().for_each(|condition| condition.tests(&mut tests));
        tests
    }

    pub(super) fn denies(&self) -> bool {
        matches!(self.effect, Effect::Deny(_))
    }

    /// Whether it runs on something that comes after this part has passed.
    pub(super) fn outlives(&self, part: Part) -> bool {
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
    Deny(Deny),
}

impl Effect {
    #[inline]
    pub(super) fn actions(&self) -> &[Action] {
        match self {
            Self::Edit(actions) => actions,
            Self::Deny(_) => &[],
        }
    }

    pub(super) fn templates(&self) -> impl Iterator<Item = &Template> {
        let headers = match self {
            Self::Deny(deny) => &deny.headers[..],
            Self::Edit(_) => &[],
        };
        let values = headers.iter().map(|header| &header.value);
        self.actions().iter().filter_map(Action::template).chain(values)
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Deny {
    pub(crate) status: u16,
    pub(crate) grpc_status: Option<u32>,
    pub(crate) message: Option<String>,
    pub(crate) headers: Vec<Assignment>,
}

#[derive(Debug)]
pub(super) struct Compiled {
    rule: Rule,
    /// By [`Stage`]: whether its condition is tried, and its effect follows.
    acts: [bool; Stage::ALL.len()],
    /// Where a memo keeps whether it edited the request, if that depends on a condition.
    pub(super) slot: Option<usize>,
    /// The fields that its condition reads in the list that it is run on.
    pub(super) tested: Vec<Key>,
    /// Those, and the ones that it takes values from.
    pub(super) read: Vec<Key>,
    pub(super) has_templates: bool,
    /// They are made at load time, or else for each connection if it takes values from the client.
    pub(super) additions: Option<Additions>,
    pub(super) has_client_values: bool,
    /// Its actions do nothing to a list that has none of these names.
    pub(super) needs: Filter,
    /// It can change the path or the authority.
    pub(super) retargets: bool,
}

impl Compiled {
    pub(super) fn new(mut rule: Rule, slots: &mut RangeFrom<usize>) -> Self {
        let is_on = |phase: Phase| rule.on.contains(&phase);
        let (on_request, on_response) = (is_on(Phase::Request), is_on(Phase::Response));
        let acts = Stage::ALL.map(|stage| match stage {
            Stage::Request => on_request,
            Stage::RequestTrailers => is_on(Phase::RequestTrailers),
            // What a client may not ask for, it may not be pushed.
            Stage::Push => on_request && rule.denies(),
            Stage::Informational => false,
            Stage::Response => on_response,
            Stage::TrailersOnly => on_response || is_on(Phase::ResponseTrailers),
            Stage::ResponseTrailers => is_on(Phase::ResponseTrailers),
        });

        let mut when = rule.when.take();
        if let Some(condition) = &mut when {
            condition.for_each_test(&mut |test| {
                test.slot = rule.outlives(test.part).then(|| slots.next()).flatten().unwrap_or(0);
            });
        }
        rule.when = when;
        let needs_slot = on_request && rule.when.is_some() && !rule.denies();

        let is_own = |test: &&Test| match test.part {
            Part::Own => true,
            Part::Request => on_request,
            Part::Response => on_response,
            Part::Connection => false,
        };
        let tested: Vec<Key> =
            rule.tests().into_iter().filter(is_own).filter_map(Test::key).collect();
        let mut read = tested.clone();
        read.extend(rule.effect.templates().flat_map(Template::variables).flat_map(Variable::keys));
        read.extend(rule.effect.actions().iter().filter_map(|action| match action {
            Action::Rename { from, .. } => Some(from.clone()),
            _ => None,
        }));

        let mut compiled = Self {
            acts,
            slot: needs_slot.then(|| slots.next()).flatten(),
            tested,
            read,
            has_templates: rule.effect.templates().count() > 0,
            additions: Additions::of(rule.effect.actions(), None).filter(|_| !rule.shadow),
            has_client_values: !rule.shadow
                && rule
                    .effect
                    .templates()
                    .flat_map(Template::variables)
                    .any(Variable::is_of_client),
            needs: rule
                .effect
                .actions()
                .iter()
                .map(Action::needs)
                .fold(Filter::default(), Filter::with),
            retargets: false,
            rule,
        };
        compiled.retargets =
            [":path", ":authority"].iter().any(|name| compiled.may_write(&Key::new(name)));
        compiled
    }

    #[inline]
    pub(super) fn acts_at(&self, stage: Stage) -> bool {
        self.acts[stage as usize]
    }

    /// Whether the list is a side door to the message that the rule is about.
    pub(super) fn guards_at(&self, stage: Stage) -> bool {
        let (on_request, on_response) =
            (self.acts_at(Stage::Request), self.acts_at(Stage::Response));
        match stage {
            Stage::RequestTrailers => on_request,
            Stage::Informational => on_response,
            Stage::Push => on_response || on_request && !self.denies(),
            _ => false,
        }
    }

    pub(super) fn may_write(&self, key: &Key) -> bool {
        let field = key.field(b"");
        self.effect.actions().iter().any(|action| action.may_write(&field))
    }
}

impl Deref for Compiled {
    type Target = Rule;

    #[inline]
    fn deref(&self) -> &Rule {
        &self.rule
    }
}
