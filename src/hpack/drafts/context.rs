//! The header table and the reference set, which encoder and decoder keep alike (§3.1).

use std::collections::VecDeque;

use super::Dialect;
use crate::hpack::slot::Slot;
use crate::hpack::{DynamicTable, Field};

/// An entry's *position* counts from the newest of the header table on into the static table.
pub(super) struct DraftContext {
    pub(super) dialect: Dialect,
    pub(super) table: DynamicTable,
    /// By position.
    states: VecDeque<ReferenceState>,
}

/// Where an entry stands with the reference set.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum ReferenceState {
    Out,
    /// The end of the block will emit it.
    Pending,
    /// This block has emitted it already.
    Emitted,
}

impl DraftContext {
    pub(super) fn new(dialect: Dialect, table_size: usize) -> Self {
        let states = vec![ReferenceState::Out; dialect.static_table().len()].into();
        Self { dialect, table: DynamicTable::new(table_size), states }
    }

    pub(super) fn len(&self) -> usize {
        self.states.len()
    }

    pub(super) fn entry(&self, position: usize) -> Field<'_> {
        match self.table.slots.get(position) {
            Some(slot) => slot.field(&self.table.arena),
            None => {
                let (name, value) = self.dialect.static_table()[position - self.table.len()];
                Field::new(name, value)
            }
        }
    }

    pub(super) fn state(&self, position: usize) -> ReferenceState {
        self.states[position]
    }

    /// Whether referring to this entry puts a copy of it in the header table (draft-06 §3.2.1).
    pub(super) fn is_copied(&self, position: usize) -> bool {
        self.dialect == Dialect::Draft06 && position >= self.table.len()
    }

    /// Does what an indexed instruction does (§3.2.1).
    pub(super) fn toggle(&mut self, position: usize, evicted: impl FnMut(Field<'_>)) {
        if self.is_copied(position) {
            let (name, value) = self.dialect.static_table()[position - self.table.len()];
            return self.insert(Field::new(name, value), evicted);
        }
        let state = &mut self.states[position];
        *state = if *state == ReferenceState::Out {
            ReferenceState::Emitted
        } else {
            ReferenceState::Out
        };
    }

    /// Adds a field that has been emitted (§3.3.3).
    pub(super) fn insert(&mut self, field: Field<'_>, evicted: impl FnMut(Field<'_>)) {
        let fits = field.size() <= self.table.max_size();
        let before = self.table.len();
        self.table.insert(field.size(), |arena| Slot::store(&field, field.meta(), arena), evicted);
        self.states.drain(self.table.len() - usize::from(fits)..before);
        if fits {
            self.states.push_front(ReferenceState::Emitted);
        }
    }

    /// §3.3.2.
    pub(super) fn resize(&mut self, size: usize, evicted: impl FnMut(Field<'_>)) {
        let before = self.table.len();
        self.table.resize(size, evicted);
        self.states.drain(self.table.len()..before);
    }

    pub(super) fn empty_reference_set(&mut self) {
        self.states.iter_mut().for_each(|state| *state = ReferenceState::Out);
    }

    pub(super) fn positions(&self, state: ReferenceState) -> Vec<usize> {
        (0..self.len()).filter(|&position| self.states[position] == state).collect()
    }

    pub(super) fn end_block(&mut self) {
        for state in self.states.iter_mut().filter(|state| **state == ReferenceState::Emitted) {
            *state = ReferenceState::Pending;
        }
    }
}
