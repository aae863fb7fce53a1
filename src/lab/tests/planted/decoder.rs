//! A simple HPACK decoder, apart from the real one, in which one bug at a time can be planted.

use std::collections::{HashMap, VecDeque};
use std::sync::LazyLock;

use crate::hpack::{Huffman, write_string};
use crate::lab::scenario::STATIC_TABLE;

pub(super) type Header = (Vec<u8>, Vec<u8>);

macro_rules! bugs {
    ($($name:ident,)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub(super) enum Bug { $($name,)* }

        pub(super) const BUGS: &[Bug] = &[$(Bug::$name,)*];
    };
}

bugs![
    // Indexes
    DynamicIndexOneTooHigh,
    IndexFrom127OneTooHigh,
    IndexFrom127OneTooLow,
    Index128OneTooLow,
    NameIndexFrom63OneTooLow,
    NameIndexFrom143OneTooLow,
    OldestEntryComesFirst,
    OldestOfManyIsOutOfRange,
    IndexPastEndGivesOldest,
    IndexIsCutTo8Bits,
    // The static table
    LastStaticEntryIsMissing,
    StaticPathsAreSwapped,
    StaticNamesAreSwapped,
    StaticValueIsWrong,
    // Strings
    Length127OneTooShort,
    LengthFrom255OneTooLong,
    ThirdIntegerByteIsShiftedWrongly,
    HuffmanSymbolIsMissing,
    HuffmanSymbolsAreSwapped,
    LongHuffmanCodesAreMissing,
    SevenBitsOfPaddingAreRefused,
    EightBitsOfPaddingAreAccepted,
    // Eviction
    EvictsOneTooMany,
    EvictsOnlyOne,
    EvictsAtMost8,
    LosesEntriesAt128thInsertion,
    EvictsWhenExactlyFull,
    OverflowsByOneByte,
    OverheadIs31,
    OverheadIs33,
    CountsHuffmanSize,
    EvictionForgetsOverhead,
    HoldsOnly100Entries,
    OversizedEntryKeepsTable,
    OversizedEntryKeepsSize,
    NameIsReadAfterEviction,
    // Size updates
    UpdateDoesNotEvict,
    UpdateEvictsOneTooMany,
    UpdateEvictsAtMost8,
    UpdateEmptiesTable,
    TableNeverGrows,
    OnlyLastUpdateCounts,
    UpdateToLimitIsRefused,
    UpdateOneAboveLimitIsAccepted,
    // Representations
    InsertsNeverIndexed,
    InsertsWithoutIndexing,
    SkipsDuplicateEntry,
    SkipsEntryWithEmptyValue,
    IndexedEntryMovesToFront,
];

const LIMIT: usize = 4096;

/// Symbols by the length and the bits of their code. Eight copies of a code fill whole bytes.
static SYMBOLS: LazyLock<HashMap<(usize, u32), u8>> = LazyLock::new(|| {
    let code = |symbol: u8| {
        let mut string = Vec::new();
        write_string(&[symbol; 8], Huffman::Always, &mut string);
        let len = string.len() - 1;
        (len, u32::from_be_bytes(string[1..5].try_into().unwrap()) >> (32 - len))
    };
    (0..=255).map(|symbol| (code(symbol), symbol)).collect()
});

pub(super) struct Decoder {
    bug: Option<Bug>,
    /// Newest first, each with the size that it was charged.
    entries: VecDeque<(Header, usize)>,
    size: usize,
    max_size: usize,
    insertions: usize,
}

impl Decoder {
    pub(super) fn new(bug: Option<Bug>) -> Self {
        Self { bug, entries: VecDeque::new(), size: 0, max_size: LIMIT, insertions: 0 }
    }

    /// `None` is a decoding error.
    pub(super) fn decode(&mut self, mut block: &[u8]) -> Option<Vec<Header>> {
        let (input, mut list) = (&mut block, Vec::new());
        while let Some(&first) = input.first() {
            match first {
                0x80.. => list.push(self.indexed(input)?),
                0x20..0x40 if list.is_empty() => self.resize(input)?,
                0x20..0x40 => return None,
                _ => list.push(self.literal(input)?),
            }
        }
        Some(list)
    }

    fn has(&self, bug: Bug) -> bool {
        self.bug == Some(bug)
    }

    /// 1 if this bug is planted and the condition holds.
    fn slip(&self, bug: Bug, condition: bool) -> usize {
        usize::from(self.has(bug) && condition)
    }

    fn indexed(&mut self, input: &mut &[u8]) -> Option<Header> {
        let index = self.integer(input, 7)?;
        let index = index + self.slip(Bug::IndexFrom127OneTooHigh, index >= 127)
            - self.slip(Bug::IndexFrom127OneTooLow, index >= 127)
            - self.slip(Bug::Index128OneTooLow, index == 128);
        let header = self.entry(index)?;
        if self.has(Bug::IndexedEntryMovesToFront) && index > 61 {
            let entry = self.entries.remove(index - 62)?;
            self.entries.push_front(entry);
        }
        Some(header)
    }

    fn literal(&mut self, input: &mut &[u8]) -> Option<Header> {
        let (kind, before) = (input[0], input.len());
        let is_incremental = kind >= 0x40;
        let index = self.integer(input, if is_incremental { 6 } else { 4 })?;
        let index = index
            - self.slip(Bug::NameIndexFrom63OneTooLow, is_incremental && index >= 63)
            - self.slip(Bug::NameIndexFrom143OneTooLow, !is_incremental && index >= 143);
        let name = if index == 0 { self.string(input)? } else { self.entry(index)?.0 };
        let is_huffman = *input.first()? >= 0x80;
        let header = (name, self.string(input)?);
        let mut size = header.0.len() + header.1.len() + 32 + self.slip(Bug::OverheadIs33, true)
            - self.slip(Bug::OverheadIs31, true);
        if self.has(Bug::CountsHuffmanSize) && is_huffman && index == 0 {
            size = before - input.len() - 3 + 32;
        }
        let is_inserted = match self.bug {
            Some(Bug::InsertsNeverIndexed) => kind >= 0x10,
            Some(Bug::InsertsWithoutIndexing) => is_incremental || kind < 0x10,
            Some(Bug::SkipsDuplicateEntry) => {
                is_incremental && self.entries.iter().all(|(entry, _)| *entry != header)
            }
            Some(Bug::SkipsEntryWithEmptyValue) => is_incremental && !header.1.is_empty(),
            _ => is_incremental,
        };
        if is_inserted {
            self.insert(header.clone(), size, index)?;
        }
        Some(header)
    }

    fn entry(&self, index: usize) -> Option<Header> {
        let index = match (self.bug, index) {
            (Some(Bug::IndexIsCutTo8Bits), _) => index % 256,
            (Some(Bug::LastStaticEntryIsMissing), 61) => return None,
            (Some(Bug::StaticPathsAreSwapped), 4 | 5) => 9 - index,
            (Some(Bug::StaticNamesAreSwapped), 58 | 59) => 117 - index,
            (Some(Bug::StaticValueIsWrong), 16) => {
                return Some(("accept-encoding".into(), "gzip".into()));
            }
            _ => index,
        };
        if index <= 61 {
            let field = STATIC_TABLE.get(index.checked_sub(1)?)?;
            return Some((field.name().into(), field.value().into()));
        }
        let (at, len) = (index - 62, self.entries.len());
        let at = match self.bug {
            Some(Bug::DynamicIndexOneTooHigh) => at + 1,
            Some(Bug::OldestEntryComesFirst) => len.checked_sub(at + 1)?,
            Some(Bug::OldestOfManyIsOutOfRange) if len > 8 && at == len - 1 => return None,
            Some(Bug::IndexPastEndGivesOldest) if at == len => at.checked_sub(1)?,
            _ => at,
        };
        self.entries.get(at).map(|(header, _)| header.clone())
    }

    fn insert(&mut self, header: Header, size: usize, name_index: usize) -> Option<()> {
        if size > self.max_size {
            let before = self.size;
            if !self.has(Bug::OversizedEntryKeepsTable) {
                self.evict_to(0);
            }
            if self.has(Bug::OversizedEntryKeepsSize) {
                self.size = before;
            }
            return Some(());
        }
        let target = (self.max_size - size + self.slip(Bug::OverflowsByOneByte, true))
            .saturating_sub(self.slip(Bug::EvictsWhenExactlyFull, true));
        self.insertions += 1;
        match self.bug {
            Some(Bug::LosesEntriesAt128thInsertion) if self.insertions == 128 => self.evict_to(0),
            Some(Bug::EvictsAtMost8) => self.evict_at_most_8(target),
            Some(Bug::EvictsOnlyOne) if self.size > target => self.evict_one(),
            Some(Bug::EvictsOneTooMany) if self.size > target => {
                self.evict_to(target);
                self.evict_one();
            }
            Some(Bug::HoldsOnly100Entries) if self.entries.len() == 100 => {
                self.evict_one();
                self.evict_to(target);
            }
            _ => self.evict_to(target),
        }
        if self.has(Bug::NameIsReadAfterEviction) && name_index > 0 {
            self.entry(name_index)?;
        }
        self.size += size;
        self.entries.push_front((header, size));
        Some(())
    }

    fn resize(&mut self, input: &mut &[u8]) -> Option<()> {
        let size = self.integer(input, 5)?;
        let limit = LIMIT + self.slip(Bug::UpdateOneAboveLimitIsAccepted, true)
            - self.slip(Bug::UpdateToLimitIsRefused, true);
        if size > limit {
            return None;
        }
        match self.bug {
            Some(Bug::OnlyLastUpdateCounts) if matches!(input.first(), Some(0x20..0x40)) => {}
            Some(Bug::TableNeverGrows) if size > self.max_size => return Some(()),
            Some(Bug::UpdateDoesNotEvict) => {}
            Some(Bug::UpdateEvictsAtMost8) => self.evict_at_most_8(size),
            Some(Bug::UpdateEmptiesTable) => self.evict_to(0),
            Some(Bug::UpdateEvictsOneTooMany) if self.size > size => {
                self.evict_to(size);
                self.evict_one();
            }
            _ => self.evict_to(size),
        }
        self.max_size = size;
        Some(())
    }

    fn evict_to(&mut self, size: usize) {
        while self.size > size && !self.entries.is_empty() {
            self.evict_one();
        }
    }

    fn evict_at_most_8(&mut self, size: usize) {
        let kept = self.entries.len().saturating_sub(8);
        while self.size > size && self.entries.len() > kept {
            self.evict_one();
        }
    }

    fn evict_one(&mut self) {
        if let Some((_, size)) = self.entries.pop_back() {
            self.size -= size - 32 * self.slip(Bug::EvictionForgetsOverhead, true);
        }
    }

    fn integer(&self, input: &mut &[u8], prefix: u32) -> Option<usize> {
        let max = (1 << prefix) - 1;
        let mut value = usize::from(*input.split_off_first()?) & max;
        if value < max {
            return Some(value);
        }
        for shift in [0, 7, 14 - self.slip(Bug::ThirdIntegerByteIsShiftedWrongly, true), 21] {
            let byte = usize::from(*input.split_off_first()?);
            value += (byte & 0x7f) << shift;
            if byte < 0x80 {
                return Some(value);
            }
        }
        None
    }

    fn string(&self, input: &mut &[u8]) -> Option<Vec<u8>> {
        let is_huffman = *input.first()? >= 0x80;
        let len = self.integer(input, 7)?;
        let len = len + self.slip(Bug::LengthFrom255OneTooLong, len >= 255)
            - self.slip(Bug::Length127OneTooShort, len == 127);
        let bytes = input.split_off(..len)?;
        if is_huffman { self.huffman(bytes) } else { Some(bytes.to_vec()) }
    }

    fn huffman(&self, bytes: &[u8]) -> Option<Vec<u8>> {
        let (mut string, mut len, mut code) = (Vec::new(), 0, 0);
        for bit in bytes.iter().flat_map(|byte| (0..8).rev().map(move |at| (byte >> at) & 1)) {
            (len, code) = (len + 1, (code << 1) | u32::from(bit));
            let symbol = match (self.bug, SYMBOLS.get(&(len, code))) {
                (_, None) if len < 30 => continue,
                (_, None) | (Some(Bug::HuffmanSymbolIsMissing), Some(b'`')) => return None,
                (Some(Bug::LongHuffmanCodesAreMissing), _) if len > 24 => return None,
                (Some(Bug::HuffmanSymbolsAreSwapped), Some(b'Q')) => b'R',
                (Some(Bug::HuffmanSymbolsAreSwapped), Some(b'R')) => b'Q',
                (_, Some(&symbol)) => symbol,
            };
            string.push(symbol);
            (len, code) = (0, 0);
        }
        let most = 7 + self.slip(Bug::EightBitsOfPaddingAreAccepted, true)
            - self.slip(Bug::SevenBitsOfPaddingAreRefused, true);
        (len <= most && code == (1 << len) - 1).then_some(string)
    }
}
