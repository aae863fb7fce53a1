//! A list under edit. It is copied at the first real change, and every change is reported.

use super::names::Filter;
use super::template::is_guarded;
use super::{Change, Key, Names, Report};
use crate::hpack::{Field, HeaderList};

pub(super) struct Draft<'a> {
    original: &'a mut HeaderList,
    copy: &'a mut HeaderList,
    is_edited: bool,
    /// Of every name that the list has held.
    filter: Filter,
    pub(super) report: &'a mut Report,
    /// To whom changes are put down.
    pub(super) rule: usize,
    pub(super) action: &'static str,
    is_shadow: bool,
}

impl<'a> Draft<'a> {
    #[inline]
    pub(super) fn new(
        original: &'a mut HeaderList,
        copy: &'a mut HeaderList,
        report: &'a mut Report,
    ) -> Self {
        let filter = Filter::of_list(original);
        let (is_edited, is_shadow) = (false, false);
        Self { original, copy, is_edited, filter, report, rule: 0, action: "", is_shadow }
    }

    /// A draft whose changes are reported and then thrown away.
    pub(super) fn shadow<'b>(&'b mut self, copy: &'b mut HeaderList) -> Draft<'b> {
        let original = if self.is_edited { &mut *self.copy } else { &mut *self.original };
        Draft { rule: self.rule, is_shadow: true, ..Draft::new(original, copy, self.report) }
    }

    #[inline]
    pub(super) fn list(&self) -> &HeaderList {
        if self.is_edited { self.copy } else { self.original }
    }

    pub(super) fn is_edited(&self) -> bool {
        self.is_edited
    }

    /// By how many bytes the list has grown.
    #[inline]
    pub(super) fn growth(&self) -> usize {
        self.list().size().saturating_sub(self.original.size())
    }

    #[inline]
    pub(super) fn may_hold(&self, names: &Names) -> bool {
        names.may_be_in(self.filter)
    }

    #[inline]
    pub(super) fn values(&self, key: &Key) -> impl Iterator<Item = &[u8]> {
        key.find_in(self.list()).map(|(_, field)| field.value())
    }

    #[inline]
    pub(super) fn holds(&self, key: &Key) -> bool {
        self.position(key).is_some()
    }

    #[inline(always)]
    pub(super) fn position(&self, key: &Key) -> Option<usize> {
        self.filter
            .may_hold(key)
            .then(|| key.find_in(self.list()).next())?
            .map(|(position, _)| position)
    }

    /// The next position from `start` on whose field is picked.
    #[inline]
    pub(super) fn find(&self, start: usize, picks: impl Fn(&Field<'_>) -> bool) -> Option<usize> {
        let list = self.list();
        (start..list.len()).find(|&position| list.get(position).is_some_and(|field| picks(&field)))
    }

    #[inline]
    pub(super) fn field(&self, position: usize) -> Field<'_> {
        self.list().get(position).expect("the position came from `find`")
    }

    /// Removes the picked fields from `start` on.
    #[inline]
    pub(super) fn remove(&mut self, start: usize, picks: impl Fn(&Field<'_>) -> bool) {
        let Some(first) = self.find(start, &picks) else { return };
        self.begin();
        let change = self.change();
        self.copy.retain(first, |field| {
            let goes = picks(&field);
            if goes {
                self.report.note(Change { before: Some(field), ..change });
            }
            !goes
        });
    }

    #[inline]
    pub(super) fn push(&mut self, key: &Key, field: Field<'_>) {
        self.begin();
        self.report.note(Change { after: Some(field), ..self.change() });
        self.filter.add(key);
        self.copy.push(field);
    }

    /// Gives a field another value. It keeps its marks.
    pub(super) fn replace(&mut self, position: usize, field: Field<'_>) {
        if !is_guarded(&field) && self.field(position).value() == field.value() {
            return;
        }
        self.overwrite(position, field);
    }

    /// Gives a field another name. It keeps its marks.
    pub(super) fn rename(&mut self, position: usize, key: &Key, field: Field<'_>) {
        self.filter.add(key);
        self.overwrite(position, field);
    }

    pub(super) fn never_index(&mut self, position: usize) {
        self.begin();
        self.copy.mark_never_indexed(position);
    }

    /// Has the log hide these fields, in the list as it arrived too.
    pub(super) fn conceal(&mut self, names: &Names) {
        let copy = self.is_edited.then_some(&mut *self.copy);
        let original = (!self.is_shadow).then_some(&mut *self.original);
        for list in copy.into_iter().chain(original) {
            for position in 0..list.len() {
                if list.get(position).is_some_and(|field| names.contains(&field)) {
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
        if self.report.keeps_changes()
            && let Some(before) = self.copy.get(position)
        {
            // One value tells of the other, so both are hidden or neither is.
            let after = if before.is_never_indexed() { field.never_indexed() } else { field };
            let (before, after) = match is_guarded(&before) || is_guarded(&after) {
                true => (before.secret(), after.secret()),
                false => (before, after),
            };
            self.report.note(Change { before: Some(before), after: Some(after), ..self.change() });
        }
        self.copy.replace(position, field);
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
