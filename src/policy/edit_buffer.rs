//! A list that is being edited. It is copied at the first change, and every change is reported.

use super::field_index::{FieldIndex, IndexedList};
use super::names::{FieldName, NameSet};
use super::report::{Change, Report};
use super::variable::is_secret;
use crate::hpack::{Field, HeaderList};

pub(super) struct EditBuffer<'a> {
    original: &'a mut HeaderList,
    copy: &'a mut HeaderList,
    index: &'a mut FieldIndex,
    pub(super) is_edited: bool,
    /// It has gained a field that could make it malformed. A removal cannot, because rules never
    /// remove pseudo-header fields.
    pub(super) needs_revalidation: bool,
    pub(super) report: &'a mut Report,
    /// Index of the rule that is making changes.
    pub(super) rule: usize,
    /// The key of the action that is making them.
    pub(super) action: &'static str,
    is_shadow: bool,
}

impl<'a> EditBuffer<'a> {
    /// `index` must be that of `original`. The contents of `copy` do not matter.
    #[inline]
    pub(super) fn new(
        original: &'a mut HeaderList,
        copy: &'a mut HeaderList,
        index: &'a mut FieldIndex,
        report: &'a mut Report,
    ) -> Self {
        Self {
            original,
            copy,
            index,
            is_edited: false,
            needs_revalidation: false,
            report,
            rule: 0,
            action: "",
            is_shadow: false,
        }
    }

    /// A buffer whose changes are reported and then thrown away.
    pub(super) fn shadow<'b>(
        &'b mut self,
        copy: &'b mut HeaderList,
        index: &'b mut FieldIndex,
    ) -> EditBuffer<'b> {
        let original = if self.is_edited { &mut *self.copy } else { &mut *self.original };
        self.report.work += original.size();
        index.reset(original, false);
        let buffer = EditBuffer::new(original, copy, index, self.report);
        EditBuffer { rule: self.rule, is_shadow: true, ..buffer }
    }

    #[inline]
    pub(super) fn list(&self) -> &HeaderList {
        if self.is_edited { self.copy } else { self.original }
    }

    #[inline]
    pub(super) fn fields(&self) -> IndexedList<'_> {
        IndexedList { list: self.list(), index: self.index }
    }

    /// By how many bytes the list has grown.
    #[inline]
    pub(super) fn growth(&self) -> usize {
        self.list().size().saturating_sub(self.original.size())
    }

    /// The position of the first field from `start` on that is selected.
    #[inline]
    pub(super) fn find(&self, start: usize, selects: impl Fn(&Field<'_>) -> bool) -> Option<usize> {
        let list = self.list();
        (start..list.len()).find(|&position| selects(&list.at(position)))
    }

    #[inline]
    pub(super) fn field(&self, position: usize) -> Field<'_> {
        self.list().at(position)
    }

    /// Counts the work of looking at every field's name. Names are a small part of a list's size.
    #[inline]
    pub(super) fn count_scan(&mut self) {
        self.report.work += self.list().size() / 4;
    }

    /// Removes the selected fields from `start` on.
    #[inline]
    pub(super) fn remove(&mut self, start: usize, selects: impl Fn(&Field<'_>) -> bool) {
        self.count_scan();
        let Some(first) = self.find(start, &selects) else { return };
        self.begin();
        if self.report.keeps_changes() {
            for field in self.copy.iter().skip(first).filter(&selects) {
                self.report.note(Change { before: Some(field), ..self.change() });
            }
        }
        self.copy.retain(first, |field| !selects(&field));
        self.index.note_moves(self.copy);
    }

    #[inline]
    pub(super) fn push(&mut self, name: &FieldName, field: Field<'_>) {
        self.begin();
        let position = self.copy.len();
        self.copy.push(field);
        self.index.note_field(name, position);
        let field = self.copy.at(position);
        self.needs_revalidation |= !field.tag().is_inert();
        self.report.work += field.size();
        self.report.note(Change { after: Some(field), ..self.change() });
    }

    /// Gives a field another value. It keeps its marks.
    pub(super) fn replace(&mut self, position: usize, field: Field<'_>) {
        if is_secret(&field) || self.field(position).value() != field.value() {
            self.overwrite(position, field);
        }
    }

    /// Gives a field another name. It keeps its marks.
    pub(super) fn rename(&mut self, position: usize, name: &FieldName, field: Field<'_>) {
        self.index.note_field(name, position);
        self.overwrite(position, field);
    }

    pub(super) fn never_index(&mut self, position: usize) {
        self.begin();
        self.copy.mark_never_indexed(position);
    }

    /// Makes the log hide these fields, in the list as it arrived too.
    pub(super) fn mark_secret(&mut self, names: &NameSet) {
        let copy = self.is_edited.then_some(&mut *self.copy);
        let original = (!self.is_shadow).then_some(&mut *self.original);
        for list in copy.into_iter().chain(original) {
            for position in 0..list.len() {
                if names.contains(&list.at(position)) {
                    list.mark_secret(position);
                }
            }
        }
    }

    /// Reports that a field has been given a mark.
    pub(super) fn note_mark(&mut self, position: usize, mark: fn(Field<'_>) -> Field<'_>) {
        let list = if self.is_edited { &*self.copy } else { &*self.original };
        let before = list.get(position).map(Field::secret);
        self.report.note(Change { before, after: before.map(mark), ..self.change() });
    }

    fn overwrite(&mut self, position: usize, field: Field<'_>) {
        self.begin();
        if self.report.keeps_changes() {
            // One value can reveal the other, so the log hides both or neither.
            let before = self.copy.at(position);
            let after = if before.is_never_indexed() { field.never_indexed() } else { field };
            let (before, after) = match is_secret(&before) || is_secret(&after) {
                true => (before.secret(), after.secret()),
                false => (before, after),
            };
            self.report.note(Change { before: Some(before), after: Some(after), ..self.change() });
        }
        self.report.work += field.size();
        self.copy.replace(position, field);
        self.needs_revalidation |= !self.field(position).tag().is_inert();
    }

    #[inline]
    fn begin(&mut self) {
        if !std::mem::replace(&mut self.is_edited, true) {
            self.copy.copy_from(self.original);
        }
    }

    #[inline]
    fn change<F>(&self) -> Change<F> {
        let Self { rule, action, is_shadow, .. } = *self;
        Change { rule, action, shadow: is_shadow, before: None, after: None }
    }
}
