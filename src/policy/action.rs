//! The edits that a rule can make.

use super::names::{FieldName, Glob, NameFilter, NameSet};
use super::path_prefix::PrefixSwap;
use super::pattern::Pattern;
use super::template::{Rendered, Template, secret_if};
use super::variable::Variable;
use crate::hpack::{Field, HeaderList};
use crate::message::Name;

#[derive(Clone, Debug)]
pub(crate) enum Action {
    Remove(NameSet),
    Keep(NameSet),
    RemoveCookie(Vec<Glob>),
    Rename {
        from: FieldName,
        to: FieldName,
        is_secret: bool,
    },
    /// The first of the swaps that applies is made. `label` is the key in the config.
    SwapPrefix {
        label: &'static str,
        swaps: Vec<PrefixSwap>,
    },
    Replace {
        name: FieldName,
        pattern: Pattern,
        with: Template,
    },
    Write(WriteMode, Assignment),
    NeverIndex(NameSet),
    Redact(NameSet),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum WriteMode {
    Set,
    Add,
    AddIfAbsent,
}

#[derive(Clone, Debug)]
pub(crate) struct Assignment {
    pub(super) name: FieldName,
    pub(super) value: Template,
    /// The field, hashed and checked once, if its value never changes.
    constant: HeaderList,
}

impl Assignment {
    pub(crate) fn new(name: FieldName, mut value: Template) -> Self {
        let is_same = |read: &Variable| matches!(read, Variable::Field(_, read) if *read == name);
        let extends_field = value.variables().any(is_same);
        value.extends_field = extends_field;
        let constant = value.constant().map(|value| name.field(value.as_bytes()));
        Self { constant: constant.into_iter().collect(), name, value }
    }

    #[inline]
    pub(super) fn field<'a>(&'a self, rendered: &'a Rendered) -> Option<Field<'a>> {
        match self.constant.get(0) {
            Some(field) => Some(secret_if(self.value.is_secret, field)),
            None => rendered.field(&self.name),
        }
    }
}

impl Action {
    /// Its key in the config.
    #[inline]
    pub(super) fn label(&self) -> &'static str {
        match self {
            Self::Remove(_) => "remove",
            Self::Keep(_) => "keep",
            Self::RemoveCookie(_) => "remove_cookie",
            Self::Rename { .. } => "rename",
            Self::SwapPrefix { label, .. } => label,
            Self::Replace { .. } => "replace",
            Self::Write(WriteMode::Set, _) => "set",
            Self::Write(WriteMode::Add, _) => "add",
            Self::Write(WriteMode::AddIfAbsent, _) => "add_if_absent",
            Self::NeverIndex(_) => "never_index",
            Self::Redact(_) => "redact",
        }
    }

    /// The template that has to be rendered before it can run.
    #[inline]
    pub(super) fn template(&self) -> Option<&Template> {
        match self {
            Self::Replace { with, .. } => Some(with),
            Self::Write(_, Assignment { value, constant, .. }) if constant.is_empty() => {
                Some(value)
            }
            _ => None,
        }
    }

    pub(super) fn template_mut(&mut self) -> Option<&mut Template> {
        match self {
            Self::Replace { with: value, .. } | Self::Write(_, Assignment { value, .. }) => {
                Some(value)
            }
            _ => None,
        }
    }

    /// It does nothing to a list that has none of these names.
    pub(super) fn needs(&self) -> NameFilter {
        match self {
            Self::Remove(names) | Self::NeverIndex(names) | Self::Redact(names) => names.filter,
            Self::Rename { from, .. } => from.filter,
            // A value with variables can be uncertain, even if there is no field to edit.
            Self::Replace { name, with, .. }
                if !name.is_authority() && with.constant().is_some() =>
            {
                name.filter
            }
            _ => NameFilter::ALWAYS,
        }
    }

    /// Whether it can change the value or the presence of this field.
    pub(super) fn may_write(&self, field: &Field<'_>) -> bool {
        match self {
            Self::Remove(names) => names.contains(field),
            Self::Keep(names) => !names.contains(field) && is_optional(field),
            Self::RemoveCookie(_) => matches!(field.known_name(), Name::Cookie | Name::SetCookie),
            Self::Rename { from, to, .. } => from.matches(field) || to.matches(field),
            Self::SwapPrefix { .. } => field.known_name() == Name::Path,
            Self::Replace { name, .. } | Self::Write(_, Assignment { name, .. }) => {
                is_written_as(name, field)
            }
            Self::NeverIndex(_) | Self::Redact(_) => false,
        }
    }
}

/// Whether a write to `name` goes to this field. `:authority` and `host` change together.
pub(super) fn is_written_as(name: &FieldName, field: &Field<'_>) -> bool {
    match name.is_authority() {
        true => matches!(field.known_name(), Name::Authority | Name::Host),
        false => name.matches(field),
    }
}

/// Whether an allow-list can remove it from a request.
fn is_optional(field: &Field<'_>) -> bool {
    !field.name().starts_with(b":") && field.known_name() != Name::Host
}
