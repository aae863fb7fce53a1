//! Compiled rules: a header list goes in, and a decision and a list of changes come out.
//!
//! A message can sometimes be read in several ways: copies of a field may have different values,
//! and servers resolve some paths differently. A rule acts if it would act on any of the readings.

mod action;
mod client;
mod compile;
mod condition;
mod condition_eval;
mod cookies;
mod edit_buffer;
mod edit_error;
mod editor;
mod eval;
mod exchange_condition;
mod field_index;
mod matcher;
mod names;
mod networks;
mod path;
mod path_prefix;
mod pattern;
mod phase;
mod query;
mod report;
mod request_target;
mod rule;
mod secret_flow;
mod stream_state;
mod substitution;
mod template;
#[cfg(test)]
mod tests;
mod truth;
mod uncertain_fields;
mod value_set;
mod variable;

pub(crate) use action::{Action, Assignment, WriteMode};
pub(crate) use client::{Client, TrustedProxies};
pub(crate) use compile::Policy;
pub(crate) use condition::{Check, Condition, OutcomeTest, Subject, Test};
pub(crate) use eval::{Decision, EvalBuffers, RuleInput};
pub(crate) use exchange_condition::{ExchangeCondition, ExchangeProgress, ExchangeState};
pub(crate) use matcher::{Anchor, Matcher, Numbers, TextTest};
pub(crate) use names::{FieldName, Glob, NameSet};
pub(crate) use networks::Networks;
pub(crate) use path_prefix::PrefixSwap;
pub(crate) use pattern::Pattern;
pub(crate) use phase::{Part, Phase};
pub(crate) use report::{AnswerCause, Change, Report, RuleAnswer};
pub(crate) use request_target::normal_authority;
pub(crate) use rule::{Effect, Reply, Rule};
pub(crate) use stream_state::StreamState;
pub(crate) use template::{Template, TemplatePart};
pub(crate) use value_set::ValueSet;
pub(crate) use variable::Variable;
