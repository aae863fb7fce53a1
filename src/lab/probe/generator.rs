//! Random legal sequences of blocks. The same seed and context give the same sequence.

use fastrand::Rng;

use super::builder::{ProbeBuilder, SMALLEST_ENTRY};
use crate::hpack::DEFAULT_TABLE_SIZE;
use crate::hpack::Representation::{self, Incremental, Indexed, NeverIndexed, WithoutIndexing};
use crate::lab::scenario::FieldSpec;

/// Some clients accept only five 1xx responses.
const BLOCKS: usize = 5;

/// A block stays under the common limits of 100 fields and 8 KiB.
const MAX_FIELDS: usize = 70;
const MAX_LIST_SIZE: usize = 5000;
const MAX_TABLE_SIZE: usize = 16 << 10;

const LITERALS: [Representation; 3] = [Incremental, WithoutIndexing, NeverIndexed];

/// Static names whose values do not change an answer.
const STATIC_NAMES: [&str; 5] = ["accept-charset", "age", "allow", "vary", "via"];

pub(super) fn generate(builder: &mut ProbeBuilder<'_>, seed: u64) {
    let mut rng = Rng::with_seed(seed);
    let limit = builder.use_peer_limit().min(MAX_TABLE_SIZE);
    let typical_size = pick(&mut rng, &[SMALLEST_ENTRY + 4, 60, 200]);
    let mut generator = Generator { builder, rng, limit, typical_size };
    (0..BLOCKS).for_each(|number| generator.block(number));
}

struct Generator<'a, 'b> {
    builder: &'a mut ProbeBuilder<'b>,
    rng: Rng,
    limit: usize,
    /// The largest of the usual entries in this sequence.
    typical_size: usize,
}

impl Generator<'_, '_> {
    fn block(&mut self, number: usize) {
        let updates = match self.rng.u8(..12) {
            _ if number == 0 && self.limit < DEFAULT_TABLE_SIZE => vec![self.limit],
            0..4 => vec![self.table_size()],
            4 => vec![self.table_size(), self.limit],
            _ => Vec::new(),
        };
        self.builder.resize(&updates);
        let marker = self.marker();
        self.builder.pseudo_headers(vec![marker]);

        let (fields, mut list_size) = (pick(&mut self.rng, &[2, 8, 24, MAX_FIELDS]), 0);
        for _ in 0..self.rng.u8(fields as u8 / 2..=fields as u8) {
            let field = self.regular_field();
            if list_size + field.size() <= MAX_LIST_SIZE {
                list_size += field.size();
                self.builder.push(field);
            }
        }
    }

    /// Often a size that just keeps, or just loses, some entry.
    fn table_size(&mut self) -> usize {
        let indexes: Vec<usize> = self.builder.indexes().collect();
        match self.rng.u8(..6) {
            0..3 if !indexes.is_empty() => {
                let index = pick(&mut self.rng, &indexes);
                self.builder.size_through(index) - usize::from(self.rng.bool())
            }
            0..4 => self.rng.u32(..=self.limit.min(600) as u32) as usize,
            4 => self.rng.u32(..=self.limit as u32) as usize,
            _ => self.limit,
        }
    }

    /// The marker, from the table whenever it is there.
    fn marker(&mut self) -> FieldSpec {
        let marker = self.builder.marker();
        let Some(index) = self.oldest_or_any(|entry| entry.name == marker.name) else {
            return self.coded(FieldSpec { representation: Incremental, ..marker });
        };
        let representation = pick(
            &mut self.rng,
            &[Indexed, Indexed, Incremental, Incremental, WithoutIndexing, NeverIndexed],
        );
        self.coded(FieldSpec { representation, ..marker }.with_index(index))
    }

    fn regular_field(&mut self) -> FieldSpec {
        let representation =
            if self.rng.bool() { Incremental } else { pick(&mut self.rng, &LITERALS) };
        let size = self.entry_size();
        let mut field = self.builder.filler(size, representation);
        match (self.rng.u8(..8), self.oldest_or_any(|entry| !entry.is_pseudo())) {
            (0 | 1, Some(index)) => return self.builder.entry(index),
            (2, Some(index)) => {
                (field.name, field.index) = (self.builder.entry(index).name, Some(index))
            }
            (3, _) => field.name = pick(&mut self.rng, &STATIC_NAMES).into(),
            _ => {}
        }
        if field.value.len() <= 40 {
            field.value = field.value.iter().map(|_| self.rng.u8(b'!'..=b'~')).collect();
        }
        self.coded(field)
    }

    /// Now and then a size that fills the table exactly, or overflows it by one byte.
    fn entry_size(&mut self) -> usize {
        let room = self.builder.room();
        let size = match self.rng.u8(..40) {
            0 | 1 => room,
            2 => room + 1,
            3 => self.rng.u32(..1000) as usize,
            _ => self.rng.u32(SMALLEST_ENTRY as u32..=self.typical_size as u32) as usize,
        };
        size.clamp(SMALLEST_ENTRY, DEFAULT_TABLE_SIZE)
    }

    /// The oldest entry is the first to suffer from a wrong eviction.
    fn oldest_or_any(&mut self, is_wanted: impl Fn(&FieldSpec) -> bool) -> Option<usize> {
        let builder = &*self.builder;
        let indexes: Vec<usize> =
            builder.indexes().filter(|&at| is_wanted(&builder.entry(at))).collect();
        let oldest = *indexes.last()?;
        Some(if self.rng.bool() { oldest } else { pick(&mut self.rng, &indexes) })
    }

    fn coded(&mut self, mut field: FieldSpec) -> FieldSpec {
        if field.representation != Indexed {
            field.huffman_name = field.index.is_none() && self.rng.bool();
            field.huffman_value = self.rng.bool();
        }
        field
    }
}

/// Uses no `usize` range, whose results differ between 32-bit and 64-bit machines.
fn pick<T: Copy>(rng: &mut Rng, choices: &[T]) -> T {
    choices[rng.u32(..choices.len() as u32) as usize]
}
