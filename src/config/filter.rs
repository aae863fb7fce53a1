//! The settings that choose exchanges. The log, `decode` and `view` share them.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use super::document::{self, DocumentError, Node, SpannedError};
use super::folder::Folder;
use super::rules;
use crate::filter::Filter;
use crate::policy::{Condition, ExchangeCondition, OutcomeTest};

#[derive(Clone, Debug, Default)]
pub(crate) struct FilterSettings {
    pub(crate) when: Option<Condition>,
    /// One of them must hold.
    pub(crate) paths: Vec<Condition>,
    /// One of these three must hold, so that a user can ask for what failed or was slow.
    pub(crate) statuses: Vec<Condition>,
    pub(crate) failed: bool,
    pub(crate) slower_than: Option<Duration>,
    pub(crate) sample: Option<f64>,
}

impl FilterSettings {
    /// The lists of secret names gain those that a condition compares with a secret.
    pub(crate) fn build(
        self,
        secret_fields: &mut Vec<String>,
        secret_parameters: &mut Vec<String>,
    ) -> Result<Filter, regex::Error> {
        let mut outcomes = self.statuses;
        outcomes.extend(self.failed.then(|| Condition::from(OutcomeTest::Failed(true))));
        outcomes.extend(
            self.slower_than
                .map(|time| Condition::from(OutcomeTest::Duration(time..=Duration::MAX))),
        );
        let groups = [self.paths, outcomes].into_iter().filter(|group| !group.is_empty());
        let parts: Vec<_> = groups.map(Condition::Any).chain(self.when).collect();
        let condition = (!parts.is_empty())
            .then(|| {
                ExchangeCondition::new(Condition::All(parts), secret_fields, secret_parameters)
            })
            .transpose()?;
        Ok(Filter { condition: condition.map(Arc::new), sample: self.sample, ..Filter::default() })
    }
}

/// A condition as a flag has it: what would stand between the braces of `when = { }`.
pub(crate) fn condition(text: &str) -> Result<Condition, String> {
    let is_whole = text.trim_start().starts_with(['{', '[']);
    let document = if is_whole { format!("when = {text}") } else { format!("when = {{ {text} }}") };
    let read = |root: &Node| -> Result<Condition, SpannedError> {
        let mut table = root.table()?;
        let when = table.require("when")?;
        table.finish()?;
        rules::exchange_condition(when, Folder::of(Path::new("")))
    };
    document::parse(Path::new("the condition"), &document, read).map_err(|error| match error {
        DocumentError::Invalid { problem, .. } => problem,
        other => other.to_string(),
    })
}

/// `log.when`: tables as in a rule, or the flag's text.
pub(super) fn condition_in_file(
    node: &Node,
    folder: Folder<'_>,
) -> Result<Condition, SpannedError> {
    match node.items().iter().all(Node::is_table) {
        true => rules::exchange_condition(node, folder),
        false => node.parse(condition),
    }
}

pub(crate) fn path_prefix(text: &str) -> Result<Condition, String> {
    condition(&format!("path.prefix = {}", quoted(text)))
}

pub(crate) fn status(text: &str) -> Result<Condition, String> {
    condition(&format!("status = {}", quoted(text)))
}

/// `0.01` or `1%`.
pub(crate) fn share(text: &str) -> Result<f64, &'static str> {
    let (number, whole) = text.trim().strip_suffix('%').map_or((text, 1.0), |it| (it, 100.0));
    let share = number.trim().parse::<f64>().ok().map(|number| number / whole);
    share
        .filter(|share| (0.0..=1.0).contains(share))
        .ok_or("expected a share from 0 to 1, such as 0.01")
}

/// One of `log.fields`.
pub(super) fn field_name(text: &str) -> Result<String, &'static str> {
    let name = text.trim().to_ascii_lowercase();
    let is_token = |name: &str| !name.contains('*') && http::HeaderName::try_from(name).is_ok();
    match &*name {
        ":method" | ":authority" | ":path" | ":status" => Err("each exchange has this already"),
        ":scheme" | ":protocol" => Ok(name),
        _ if is_token(&name) => Ok(name),
        _ => Err("expected the whole name of a field, such as x-tenant"),
    }
}

/// A JSON string is a TOML string too.
fn quoted(text: &str) -> serde_json::Value {
    text.into()
}
