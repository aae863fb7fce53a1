//! The pasted blocks of all arguments, which share a table for each direction.

use super::Sequence;
use super::causes::{self, DecoderSetup};
use crate::explain::ItemSink;
use crate::explain::paste::{Direction, PastedBlock};

pub(in crate::explain) struct PastedBlocks {
    /// By direction.
    contexts: [PasteDecoder; 2],
    count: usize,
}

struct PasteDecoder {
    setup: DecoderSetup,
    sequence: Sequence,
    /// The blocks so far, to decode them again under other assumptions. `None` once that was done.
    earlier: Option<Vec<Vec<u8>>>,
}

impl PastedBlocks {
    pub(in crate::explain) fn new(setup: DecoderSetup) -> Self {
        Self { contexts: [PasteDecoder::new(setup), PasteDecoder::new(setup)], count: 0 }
    }

    pub(in crate::explain) fn count(&self) -> usize {
        self.count
    }

    pub(in crate::explain) fn add(&mut self, block: PastedBlock, out: &mut ItemSink<'_>) {
        self.count += 1;
        let title = format!("block {}", self.count);
        let context = &mut self.contexts[usize::from(block.direction == Direction::Back)];
        if block.is_cut && context.sequence.fault.is_none() {
            out.warn(&format!("{title} is cut off: the paste lacks the rest of it"));
            if context.sequence.start_of_block(&title, &block.bytes, out) {
                // The rest may have changed the table.
                *context = PasteDecoder::new(DecoderSetup { is_partial: true, ..context.setup });
                return;
            }
        } else if let Some(list) = context.sequence.block(&title, &block.bytes, out)
            // The zeros of a priority or of padding decode as fields without a name.
            && list.iter().all(|it| !it.name().is_empty() || it.name_is_unknown())
        {
            context.earlier.iter_mut().for_each(|earlier| earlier.push(block.bytes.clone()));
            return;
        }
        let cause =
            context.earlier.take().and_then(|it| causes::find(context.setup, &it, &block.bytes));
        cause.into_iter().for_each(|cause| out.warn(&format!("{title}: {cause}")));
    }

    pub(in crate::explain) fn finish(self, out: &mut ItemSink<'_>) {
        if self.contexts.iter().any(|context| context.sequence.lacks_an_entry()) {
            out.warn(
                "if earlier blocks of the connection are missing, --partial decodes without them",
            );
        }
        self.contexts.into_iter().for_each(|context| context.sequence.finish(out));
    }
}

impl PasteDecoder {
    fn new(setup: DecoderSetup) -> Self {
        Self { setup, sequence: setup.sequence(), earlier: Some(Vec::new()) }
    }
}
