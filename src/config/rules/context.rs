//! What is known about a rule while its keys are read.

use crate::config::folder::Folder;
use crate::message::Validation;
use crate::policy::{Condition, Phase};

/// What is needed to interpret one rule's keys.
#[derive(Clone, Copy)]
pub(super) struct RuleContext<'a> {
    pub(super) on: &'a [Phase],
    pub(super) folder: Folder<'a>,
    pub(super) validation: Validation,
    /// The rule's condition, once it has been read.
    pub(super) when: Option<&'a Condition>,
    /// The condition is a filter's, which may test how an exchange ended.
    pub(super) has_outcome: bool,
}

impl RuleContext<'_> {
    pub(super) fn is_only_on(&self, phases: &[Phase]) -> bool {
        self.on.iter().all(|phase| phases.contains(phase))
    }
}
