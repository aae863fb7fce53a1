//! What a rule does to a list.

use super::draft::Draft;
use super::names::Filter;
use super::rule::Compiled;
use super::substitution::Substitution;
use super::template::{Rendered, guarded, is_guarded};
use super::{Glob, Key, Names, Pattern, Stage, Template, cookies};
use crate::hpack::{Field, HeaderList, Name};

/// The most that rules may add to one list. Replacements multiply what a peer sends.
pub(super) const MAX_GROWTH: usize = 1 << 20;

#[derive(Clone, Debug)]
pub(crate) enum Action {
    Remove(Names),
    Keep(Names),
    RemoveCookie(Vec<Glob>),
    Rename { from: Key, to: Key, is_secret: bool },
    Replace { key: Key, pattern: Pattern, with: Template },
    Write(Write, Assignment),
    NeverIndex(Names),
    Redact(Names),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Write {
    Set,
    Add,
    AddIfAbsent,
}

#[derive(Clone, Debug)]
pub(crate) struct Assignment {
    pub(super) key: Key,
    pub(super) value: Template,
    /// The field, hashed and checked once, if its value never changes.
    constant: HeaderList,
}

impl Assignment {
    pub(crate) fn new(key: Key, value: Template) -> Self {
        let constant = value.constant().map(|value| key.field(value.as_bytes()));
        Self { constant: constant.into_iter().collect(), key, value }
    }

    #[inline(always)]
    pub(super) fn field<'a>(&'a self, rendered: &'a Rendered) -> Option<Field<'a>> {
        match self.constant.get(0) {
            Some(field) => Some(guarded(field, self.value.is_secret)),
            None => rendered.field(&self.key),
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
            Self::Replace { .. } => "replace",
            Self::Write(Write::Set, _) => "set",
            Self::Write(Write::Add, _) => "add",
            Self::Write(Write::AddIfAbsent, _) => "add_if_absent",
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

    /// It does nothing to a list that has none of these names.
    pub(super) fn needs(&self) -> Filter {
        match self {
            Self::Remove(names) | Self::NeverIndex(names) | Self::Redact(names) => names.filter,
            Self::Rename { from, .. } => from.filter,
            // Making a value can put its rule in doubt, whether or not there is a field to edit.
            Self::Replace { key, with, .. } if !key.is_authority() && with.constant().is_some() => {
                key.filter
            }
            _ => Filter::ALWAYS,
        }
    }

    /// Whether it can change the value or the presence of this field.
    pub(super) fn may_write(&self, field: &Field<'_>) -> bool {
        match self {
            Self::Remove(names) => names.contains(field),
            Self::Keep(names) => !names.contains(field) && is_optional(field),
            Self::RemoveCookie(_) => matches!(field.known_name(), Name::Cookie | Name::SetCookie),
            Self::Rename { from, to, .. } => from.names(field) || to.names(field),
            Self::Replace { key, .. } | Self::Write(_, Assignment { key, .. }) => {
                stands_for(key, field)
            }
            Self::NeverIndex(_) | Self::Redact(_) => false,
        }
    }
}

/// Why a stream fails although its rules were loaded.
#[derive(Clone, Copy, Debug, thiserror::Error)]
pub(super) enum Failure {
    #[error("a rule made the header list too large")]
    TooLarge,
    #[error("a rule has too many matches to replace")]
    TooManyMatches,
    #[error("a rule has no value for the request's target")]
    NoTarget,
}

pub(super) struct Editor<'a, 'd> {
    pub(super) draft: &'a mut Draft<'d>,
    pub(super) stage: Stage,
    buffer: &'a mut Vec<u8>,
    /// Whether the rule is on response trailers, and so has a say in gRPC's.
    is_on_trailers: bool,
}

impl<'a, 'd> Editor<'a, 'd> {
    #[inline]
    pub(super) fn new(
        draft: &'a mut Draft<'d>,
        rule: &Compiled,
        stage: Stage,
        buffer: &'a mut Vec<u8>,
    ) -> Self {
        Self { draft, stage, buffer, is_on_trailers: rule.acts_at(Stage::ResponseTrailers) }
    }

    #[inline(always)]
    pub(super) fn apply(&mut self, action: &Action, value: &Rendered) -> Result<(), Failure> {
        if self.draft.report.keeps_changes() {
            self.draft.action = action.label();
        }
        match action {
            Action::Remove(names) => self.remove(|field| names.contains(field)),
            Action::Keep(names) => self.keep(names),
            Action::RemoveCookie(names) => self.remove_cookies(names),
            Action::Rename { from, to, is_secret } => self.rename(from, to, *is_secret),
            Action::Replace { key, pattern, .. } => return self.replace(key, pattern, value),
            Action::Write(_, assignment @ Assignment { key, .. }) if self.is_new(key) => {
                if let Some(field) = assignment.field(value) {
                    self.draft.push(key, field);
                }
            }
            Action::Write(how, assignment) => return self.assign(*how, assignment, value),
            Action::NeverIndex(names) => self.never_index(names),
            Action::Redact(names) => self.redact(names),
        }
        Ok(())
    }

    /// Closes a side door: takes out of trailers, a 1xx response or a promise whatever the action
    /// would have taken out of, or put into, the message itself.
    #[cold]
    pub(super) fn guard(&mut self, action: &Action, value: &Rendered) -> Result<(), Failure> {
        let is_early_hint = self.stage == Stage::Informational;
        match action {
            Action::Write(Write::Add | Write::AddIfAbsent, _) if is_early_hint => Ok(()),
            Action::Replace { .. } if is_early_hint => self.apply(action, value),
            Action::Rename { .. } | Action::Replace { .. } | Action::Write(..) => {
                self.draft.action = action.label();
                self.remove(|field| action.may_write(field));
                Ok(())
            }
            _ => self.apply(action, value),
        }
    }

    /// Spares pseudo-header fields, and a `host` that stands in for `:authority`.
    #[inline(never)]
    pub(super) fn remove(&mut self, picks: impl Fn(&Field<'_>) -> bool) {
        let needs_host =
            self.stage.is_request() && !self.draft.may_hold(Filter::of_known(Name::Authority));
        self.draft.remove(
            0,
            #[inline(always)]
            |field| {
                let name = field.known_name();
                picks(field) && !name.is_pseudo() && !(needs_host && name == Name::Host)
            },
        );
    }

    /// An allow-list for one half of a trailers-only response leaves gRPC's part of the other.
    #[inline(never)]
    fn keep(&mut self, names: &Names) {
        let spared: &[&str] = match (self.stage, self.is_on_trailers) {
            (Stage::TrailersOnly, true) => &["content-type"],
            (Stage::TrailersOnly, false) => {
                &["grpc-status", "grpc-message", "grpc-status-details-bin"]
            }
            _ => &[],
        };
        let is_spared =
            |field: &Field<'_>| spared.iter().any(|name| name.as_bytes() == field.name());
        self.remove(|field| !names.contains(field) && !is_spared(field));
    }

    #[inline(never)]
    fn remove_cookies(&mut self, names: &[Glob]) {
        let is_unwanted = |pair: &[u8]| {
            let (name, _) = cookies::name_and_value(pair);
            names.iter().any(|glob| glob.matches(name))
        };
        let holds_one = |field: &Field<'_>| match field.known_name() {
            Name::Cookie => cookies::pairs(field.value()).any(is_unwanted),
            Name::SetCookie => cookies::pairs(field.value()).next().is_some_and(is_unwanted),
            _ => false,
        };
        let Some(first) = self.draft.find(0, holds_one) else { return };
        let mut next = first;
        while let Some(position) = self.draft.find(next, holds_one) {
            next = position + 1;
            let field = self.draft.field(position);
            let wanted = cookies::pairs(field.value()).filter(|pair| !is_unwanted(pair));
            self.buffer.clear();
            if field.known_name() == Name::Cookie && cookies::join(wanted, b"; ", self.buffer) > 0 {
                self.draft.replace(position, Field::new("cookie", &*self.buffer));
            }
        }
        self.draft.remove(first, holds_one);
    }

    #[inline(never)]
    fn rename(&mut self, from: &Key, to: &Key, is_secret: bool) {
        if !self.draft.holds(from) {
            return;
        }
        self.draft.remove(0, |field| to.names(field));
        let mut next = 0;
        while let Some(position) = self.draft.find(next, |field| from.names(field)) {
            next = position + 1;
            self.buffer.clear();
            self.buffer.extend_from_slice(self.draft.field(position).value());
            let renamed = guarded(to.field(self.buffer), is_secret);
            self.draft.rename(position, to, renamed);
        }
    }

    #[inline(never)]
    fn replace(&mut self, key: &Key, pattern: &Pattern, with: &Rendered) -> Result<(), Failure> {
        if key.known() == Name::Cookie || self.names_authority(key) {
            return self.replace_whole(key, pattern, with);
        }
        let mut substitution = Substitution::new(pattern, with.bytes());
        let mut next = 0;
        while let Some(position) = self.draft.find(next, |field| key.names(field)) {
            next = position + 1;
            let (value, room) = (self.draft.field(position).value(), self.room()?);
            if substitution.apply(value, room, self.buffer)? {
                let field = guarded(key.field(self.buffer), with.is_secret);
                self.draft.replace(position, field);
            }
        }
        Ok(())
    }

    /// For the one value that several fields make up.
    fn replace_whole(
        &mut self,
        key: &Key,
        pattern: &Pattern,
        with: &Rendered,
    ) -> Result<(), Failure> {
        let (list, mut crumbs) = (self.draft.list(), Vec::new());
        let mut fields = list.iter().filter(|field| stands_for(key, field));
        let value = match key.known() {
            Name::Cookie => cookies::joined(list, &mut crumbs),
            _ => fields.clone().next().map(|field| field.value()),
        };
        let Some(value) = value else { return Ok(()) };
        let is_secret = with.is_secret || fields.any(|field| is_guarded(&field));
        let mut replaced = std::mem::take(self.buffer);
        if Substitution::new(pattern, with.bytes()).apply(value, self.room()?, &mut replaced)? {
            let field = guarded(key.field(&replaced), is_secret);
            self.write(Write::Set, key, Some(field))?;
        }
        *self.buffer = replaced;
        Ok(())
    }

    #[inline(never)]
    fn assign(
        &mut self,
        how: Write,
        assignment: &Assignment,
        value: &Rendered,
    ) -> Result<(), Failure> {
        self.write(how, &assignment.key, assignment.field(value))
    }

    fn write(&mut self, how: Write, key: &Key, field: Option<Field<'_>>) -> Result<(), Failure> {
        if key.is_pseudo() || self.names_authority(key) {
            let field = field.filter(|field| !field.value().is_empty());
            self.retarget(key, field.ok_or(Failure::NoTarget)?);
            return Ok(());
        }
        let is_named = |field: &Field<'_>| key.names(field);
        let first = self.draft.position(key).filter(|_| how != Write::Add);
        match (how, first, field) {
            (_, None, Some(field)) => self.draft.push(key, field),
            (Write::Set, Some(first), Some(field)) => {
                self.draft.replace(first, field);
                self.draft.remove(first + 1, is_named);
            }
            // Without a value of ours, the peer's must not pass for one.
            (Write::Set, Some(first), None) => self.draft.remove(first, is_named),
            _ => {}
        }
        Ok(())
    }

    /// Sets a part of the request's target. The authority is set under each name that it came in.
    fn retarget(&mut self, key: &Key, field: Field<'_>) {
        let named =
            |name: Name| guarded(Field::new(name.as_str(), field.value()), is_guarded(&field));
        let mut next = 0;
        while let Some(position) = self.draft.find(next, |field| stands_for(key, field)) {
            next = position + 1;
            self.draft.replace(position, named(self.draft.field(position).known_name()));
        }
        if next == 0 && key.is_authority() {
            self.draft.push(&Key::new("host"), named(Name::Host));
        }
    }

    #[inline(never)]
    fn never_index(&mut self, names: &Names) {
        let is_due = |field: &Field<'_>| names.contains(field) && !field.is_never_indexed();
        let mut next = 0;
        while let Some(position) = self.draft.find(next, is_due) {
            next = position + 1;
            self.draft.note_mark(position, |field| field.never_indexed());
            self.draft.never_index(position);
        }
        if next > 0 {
            self.draft.conceal(names);
        }
    }

    #[inline(never)]
    fn redact(&mut self, names: &Names) {
        let mut next = 0;
        while let Some(position) = self.draft.find(next, |field| names.contains(field)) {
            next = position + 1;
            self.draft.note_mark(position, |field| field);
        }
        if next > 0 {
            self.draft.conceal(names);
        }
    }

    /// Whether writing this field, in whatever way, is to append it.
    #[inline(always)]
    fn is_new(&self, key: &Key) -> bool {
        !key.is_of_target && !self.draft.holds(key)
    }

    #[inline]
    fn names_authority(&self, key: &Key) -> bool {
        key.is_authority() && self.stage.is_request()
    }

    fn room(&self) -> Result<usize, Failure> {
        MAX_GROWTH.checked_sub(self.draft.growth()).ok_or(Failure::TooLarge)
    }
}

fn stands_for(key: &Key, field: &Field<'_>) -> bool {
    match key.is_authority() {
        true => matches!(field.known_name(), Name::Authority | Name::Host),
        false => key.names(field),
    }
}

/// Whether an allow-list could leave a request without it.
fn is_optional(field: &Field<'_>) -> bool {
    !field.name().starts_with(b":") && field.known_name() != Name::Host
}
