//! Carrying out one rule's actions on a list.

use super::action::{Action, Assignment, WriteMode, is_written_as};
use super::cookies;
use super::edit_buffer::EditBuffer;
use super::edit_error::{EditError, MAX_GROWTH};
use super::names::{FieldName, Glob, NameFilter, NameSet};
use super::path_prefix::PrefixSwap;
use super::phase::ListKind;
use super::request_target::RequestTarget;
use super::substitution::Substitution;
use super::template::{Rendered, secret_if};
use super::variable::is_secret;
use crate::hpack::Field;
use crate::message::Name;

pub(super) struct Editor<'a, 'b> {
    pub(super) buffer: &'a mut EditBuffer<'b>,
    pub(super) kind: ListKind,
    pub(super) target: &'a mut RequestTarget,
    /// For a value that is being made.
    pub(super) bytes: &'a mut Vec<u8>,
    /// See [`Substitution::apply`].
    pub(super) reread: &'a mut usize,
    /// Whether the rule runs on response trailers, and so may remove gRPC's.
    pub(super) is_on_trailers: bool,
}

impl Editor<'_, '_> {
    /// `value` is that of the action's template, if it has one.
    pub(super) fn apply(&mut self, action: &Action, value: &Rendered) -> Result<(), EditError> {
        self.buffer.action = action.label();
        match action {
            Action::Remove(names) | Action::NeverIndex(names) | Action::Redact(names)
                if !self.buffer.fields().may_hold_any(names) => {}
            Action::Replace { name, .. }
                if !name.is_target && !self.buffer.fields().holds(name) => {}
            Action::Remove(names) => {
                self.remove_from(names.first_candidate(self.buffer.list()), |it| names.contains(it))
            }
            Action::Keep(names) => self.keep(names),
            Action::RemoveCookie(names) => self.remove_cookies(names),
            Action::Rename { from, to, is_secret } => self.rename(from, to, *is_secret),
            Action::SwapPrefix { swaps, .. } => self.swap_prefix(swaps)?,
            Action::Replace { name, pattern, .. } => {
                let substitution = Substitution { pattern, with: value.bytes() };
                self.replace(name, &substitution, value.is_secret)?;
            }
            Action::Write(mode, assignment) => {
                self.write(*mode, &assignment.name, assignment.field(value))?;
            }
            Action::NeverIndex(names) => self.never_index(names),
            Action::Redact(names) => self.redact(names),
        }
        self.room().map(drop)
    }

    /// For trailers, a 1xx response or a push: removes the fields that the action would have
    /// removed from, or written to, the main message.
    #[cold]
    pub(super) fn filter(&mut self, action: &Action, value: &Rendered) -> Result<(), EditError> {
        let is_informational = self.kind == ListKind::Informational;
        match action {
            Action::Write(WriteMode::Add | WriteMode::AddIfAbsent, _) if is_informational => Ok(()),
            Action::SwapPrefix { .. } => Ok(()),
            Action::Write(_, Assignment { name, .. })
                if !name.is_target && !self.buffer.fields().holds(name) =>
            {
                Ok(())
            }
            Action::Replace { .. } if is_informational => self.apply(action, value),
            Action::Rename { .. } | Action::Replace { .. } | Action::Write(..) => {
                self.buffer.action = action.label();
                self.remove(|field| action.may_write(field));
                Ok(())
            }
            _ => self.apply(action, value),
        }
    }

    pub(super) fn remove(&mut self, selects: impl Fn(&Field<'_>) -> bool) {
        self.remove_from(0, selects);
    }

    /// Never removes pseudo-header fields, or a `host` that takes the place of `:authority`.
    fn remove_from(&mut self, start: usize, selects: impl Fn(&Field<'_>) -> bool) {
        let needs_host = self.kind.is_request()
            && !self.buffer.fields().may_hold(NameFilter::of_known(Name::Authority));
        self.buffer.remove(start, |field| {
            let name = field.known_name();
            selects(field) && !name.is_pseudo() && !(needs_host && name == Name::Host)
        });
    }

    /// A trailers-only response is both a response and trailers. An allow-list for one of those
    /// leaves the fields that gRPC needs in the other.
    fn keep(&mut self, names: &NameSet) {
        let needed: &[&str] = match (self.kind, self.is_on_trailers) {
            (ListKind::TrailersOnly, true) => &["content-type"],
            (ListKind::TrailersOnly, false) => {
                &["grpc-status", "grpc-message", "grpc-status-details-bin"]
            }
            (ListKind::Answer, _) => &["content-type", "grpc-status", "grpc-message"],
            _ => &[],
        };
        let is_needed =
            |field: &Field<'_>| needed.iter().any(|name| name.as_bytes() == field.name());
        self.remove(|field| !names.contains(field) && !is_needed(field));
    }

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
        self.buffer.report.work += self.buffer.list().size() * names.len();
        let Some(first) = self.buffer.find(0, holds_one) else { return };
        let mut next = first;
        while let Some(position) = self.buffer.find(next, holds_one) {
            next = position + 1;
            let field = self.buffer.field(position);
            let wanted = cookies::pairs(field.value()).filter(|pair| !is_unwanted(pair));
            self.bytes.clear();
            if field.known_name() == Name::Cookie && cookies::join(wanted, b"; ", self.bytes) > 0 {
                self.buffer.replace(position, Field::new("cookie", &*self.bytes));
            }
        }
        self.buffer.remove(first, holds_one);
    }

    fn rename(&mut self, from: &FieldName, to: &FieldName, is_secret: bool) {
        if !self.buffer.fields().holds(from) {
            return;
        }
        self.buffer.remove(0, |field| to.matches(field));
        let mut next = 0;
        while let Some(position) = self.buffer.find(next, |field| from.matches(field)) {
            next = position + 1;
            self.bytes.clear();
            self.bytes.extend_from_slice(self.buffer.field(position).value());
            self.buffer.rename(position, to, secret_if(is_secret, to.field(self.bytes)));
        }
    }

    fn swap_prefix(&mut self, swaps: &[PrefixSwap]) -> Result<(), EditError> {
        let Some(position) = self.buffer.find(0, |field| field.known_name() == Name::Path) else {
            return Ok(());
        };
        let (path, readings) = (self.buffer.field(position), self.target.path(self.buffer.list()));
        let swapped = swaps.iter().find_map(|swap| swap.apply(path.value(), readings).transpose());
        if let Some(swapped) = swapped.transpose()? {
            self.buffer.replace(position, Field::new(":path", &swapped));
            self.target.invalidate();
        }
        Ok(())
    }

    fn replace(
        &mut self,
        name: &FieldName,
        substitution: &Substitution<'_>,
        with_secret: bool,
    ) -> Result<(), EditError> {
        self.buffer.report.work += self.buffer.list().size();
        if name.known() == Name::Cookie || self.is_authority(name) {
            return self.replace_joined(name, substitution, with_secret);
        }
        let mut next = 0;
        while let Some(position) = self.buffer.find(next, |field| name.matches(field)) {
            next = position + 1;
            let (value, room) = (self.buffer.field(position).value(), self.room()?);
            if substitution.apply(value, room, self.reread, self.bytes)? {
                self.buffer.replace(position, secret_if(with_secret, name.field(self.bytes)));
                if name.is_target {
                    self.target.invalidate();
                }
            }
        }
        Ok(())
    }

    /// For one value that is spread over several fields.
    fn replace_joined(
        &mut self,
        name: &FieldName,
        substitution: &Substitution<'_>,
        with_secret: bool,
    ) -> Result<(), EditError> {
        let (list, mut crumbs) = (self.buffer.list(), Vec::new());
        let mut fields = list.iter().filter(|field| is_written_as(name, field));
        let value = match name.known() {
            Name::Cookie => cookies::joined(list, &mut crumbs),
            _ => fields.clone().next().map(|field| field.value()),
        };
        let Some(value) = value else { return Ok(()) };
        let has_secret = with_secret || fields.any(|field| is_secret(&field));
        let mut replaced = std::mem::take(self.bytes);
        if substitution.apply(value, self.room()?, self.reread, &mut replaced)? {
            self.write(WriteMode::Set, name, Some(secret_if(has_secret, name.field(&replaced))))?;
        }
        *self.bytes = replaced;
        Ok(())
    }

    /// `field` is `None` if its variables have no value.
    fn write(
        &mut self,
        mode: WriteMode,
        name: &FieldName,
        field: Option<Field<'_>>,
    ) -> Result<(), EditError> {
        if name.is_target && (name.is_pseudo() || self.kind.is_request()) {
            let field = field.filter(|field| !field.value().is_empty());
            self.set_target(name, field.ok_or(EditError::NoTarget)?);
            return Ok(());
        }
        let (first, second) = match mode {
            WriteMode::Add => (None, None),
            _ => {
                let mut positions = self.buffer.fields().positions(name);
                (positions.next(), positions.next())
            }
        };
        let unwanted = match (mode, first, field) {
            (_, None, Some(field)) => {
                self.buffer.push(name, field);
                None
            }
            (WriteMode::Set, Some(first), Some(field)) => {
                self.buffer.replace(first, field);
                second
            }
            // The receiver must not mistake the peer's value for the rule's.
            (WriteMode::Set, _, None) => first,
            _ => None,
        };
        if let Some(start) = unwanted {
            self.buffer.remove(start, |field| name.matches(field));
        }
        Ok(())
    }

    /// Sets a part of the request's target. The authority is set under each name that it came in.
    fn set_target(&mut self, name: &FieldName, field: Field<'_>) {
        let named =
            |name: Name| secret_if(is_secret(&field), Field::new(name.as_str(), field.value()));
        let mut next = 0;
        while let Some(position) = self.buffer.find(next, |field| is_written_as(name, field)) {
            next = position + 1;
            self.buffer.replace(position, named(self.buffer.field(position).known_name()));
        }
        if next == 0 && name.is_authority() {
            self.buffer.push(&FieldName::new("host"), named(Name::Host));
        }
        self.target.invalidate();
    }

    fn never_index(&mut self, names: &NameSet) {
        self.buffer.count_scan();
        let is_due = |field: &Field<'_>| names.contains(field) && !field.is_never_indexed();
        let mut next = 0;
        while let Some(position) = self.buffer.find(next, is_due) {
            next = position + 1;
            self.buffer.note_mark(position, |field| field.never_indexed());
            self.buffer.never_index(position);
        }
        if next > 0 {
            self.buffer.mark_secret(names);
        }
    }

    fn redact(&mut self, names: &NameSet) {
        self.buffer.count_scan();
        let mut next = 0;
        while let Some(position) = self.buffer.find(next, |field| names.contains(field)) {
            next = position + 1;
            self.buffer.note_mark(position, |field| field);
        }
        if next > 0 {
            self.buffer.mark_secret(names);
        }
    }

    fn is_authority(&self, name: &FieldName) -> bool {
        name.is_authority() && self.kind.is_request()
    }

    /// By how many more bytes the list may grow.
    fn room(&self) -> Result<usize, EditError> {
        MAX_GROWTH.checked_sub(self.buffer.growth()).ok_or(EditError::TooLarge)
    }
}
