//! A list under edit. It is copied or taken over at the first real change, and every change is reported.

use super::action::MAX_GROWTH;
use super::additions::Additions;
use super::names::Filter;
use super::template::is_guarded;
use super::{Change, Key, Names, Report, Verdict};
use crate::hpack::{Field, HeaderList};
use crate::message::is_inert;

pub(super) struct Draft<'a> {
    original: &'a mut HeaderList,
    copy: &'a mut HeaderList,
    original_size: usize,
    /// Nobody will read the original's fields, so they need not be copied.
    may_take: bool,
    is_edited: bool,
    /// It has gained a field that could make it malformed. No removal can: rules spare
    /// pseudo-header fields.
    is_doubtful: bool,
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
        may_take: bool,
    ) -> Self {
        let (filter, original_size) = (Filter::of_list(original), original.size());
        let (is_edited, is_doubtful, is_shadow) = (false, false, false);
        Self {
            original,
            copy,
            original_size,
            may_take,
            is_edited,
            is_doubtful,
            filter,
            report,
            rule: 0,
            action: "",
            is_shadow,
        }
    }

    /// A draft whose changes are reported and then thrown away.
    pub(super) fn shadow<'b>(&'b mut self, copy: &'b mut HeaderList) -> Draft<'b> {
        let original = if self.is_edited { &mut *self.copy } else { &mut *self.original };
        Draft { rule: self.rule, is_shadow: true, ..Draft::new(original, copy, self.report, false) }
    }

    #[inline]
    pub(super) fn list(&self) -> &HeaderList {
        if self.is_edited { self.copy } else { self.original }
    }

    pub(super) fn verdict(&self) -> Verdict {
        match self.is_edited {
            true => Verdict::Edited { is_doubtful: self.is_doubtful },
            false => Verdict::Unchanged,
        }
    }

    /// By how many bytes the list has grown.
    #[inline]
    pub(super) fn growth(&self) -> usize {
        self.list().size().saturating_sub(self.original_size)
    }

    #[inline]
    pub(super) fn may_hold(&self, names: Filter) -> bool {
        self.filter.meets(names)
    }

    #[inline]
    pub(super) fn values(&self, key: &Key) -> impl Iterator<Item = &[u8]> {
        key.find_in(self.list()).map(|(_, field)| field.value())
    }

    #[inline(always)]
    pub(super) fn holds(&self, key: &Key) -> bool {
        self.position(key).is_some()
    }

    #[inline(always)]
    pub(super) fn position(&self, key: &Key) -> Option<usize> {
        self.may_hold(key.filter)
            .then(|| key.find_in(self.list()).next())?
            .map(|(position, _)| position)
    }

    /// The next position from `start` on whose field is picked.
    #[inline]
    pub(super) fn find(&self, start: usize, picks: impl Fn(&Field<'_>) -> bool) -> Option<usize> {
        let list = self.list();
        (start..list.len()).find(
            #[inline(always)]
            |&position| picks(&list.at(position)),
        )
    }

    #[inline]
    pub(super) fn field(&self, position: usize) -> Field<'_> {
        self.list().at(position)
    }

    /// Removes the picked fields from `start` on.
    #[inline]
    pub(super) fn remove(&mut self, start: usize, picks: impl Fn(&Field<'_>) -> bool) {
        let Some(first) = self.find(start, &picks) else { return };
        self.begin();
        if self.report.keeps_changes() {
            self.note_removals(first, &picks);
        }
        self.copy.retain(
            first,
            #[inline(always)]
            |field| !picks(&field),
        );
    }

    #[inline(always)]
    pub(super) fn push(&mut self, key: &Key, field: Field<'_>) {
        self.begin();
        self.copy.push(field);
        self.filter = self.filter.with(key.filter);
        self.is_doubtful |= !self.copy.facts().next_back().is_some_and(is_inert);
        if self.report.keeps_changes() {
            self.report.note(Change { after: self.copy.iter().last(), ..self.change() });
        }
    }

    /// False, with nothing done, if the rule has to go the long way.
    #[inline(always)]
    pub(super) fn append(&mut self, additions: &Additions) -> bool {
        let is_simple = !self.may_hold(additions.names)
            && !self.report.keeps_changes()
            && self.growth() + additions.fields.size() <= MAX_GROWTH;
        if is_simple {
            self.begin();
            self.copy.append(&additions.fields);
            self.filter = self.filter.with(additions.names);
        }
        is_simple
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
        self.filter = self.filter.with(key.filter);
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

    #[inline(never)]
    fn note_removals(&mut self, first: usize, picks: &dyn Fn(&Field<'_>) -> bool) {
        for field in self.copy.iter().skip(first).filter(picks) {
            self.report.note(Change { before: Some(field), ..self.change() });
        }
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
        self.is_doubtful |= !is_inert(self.field(position).facts());
    }

    #[inline(always)]
    fn begin(&mut self) {
        if !std::mem::replace(&mut self.is_edited, true) {
            match self.may_take {
                true => self.copy.take_from(self.original),
                false => self.copy.copy_from(self.original),
            }
        }
    }

    #[inline]
    fn change<F>(&self) -> Change<F> {
        let Self { rule, action, is_shadow, .. } = *self;
        Change { rule, action, shadow: is_shadow, before: None, after: None }
    }
}
