//! Two dialects that came before RFC 7541, for `decode` and `encode`.
//!
//! Both code a header set as its difference from the previous one: a *reference set* holds entries
//! that are emitted again by every block, until an indexed instruction takes them out.

mod context;
mod decoder;
mod dialect;
mod encoder;
mod huffman;
mod tables;
#[cfg(test)]
mod tests;

pub(crate) use decoder::{DraftDecoder, DraftStep, DraftTrace};
pub(crate) use dialect::{Dialect, Opcode};
pub(crate) use encoder::DraftEncoder;

/// Decodes blocks in both drafts. Each is a length byte and that many bytes; 255 is a new limit.
#[cfg(any(test, fuzzing))]
pub(crate) fn fuzz(bytes: &[u8]) {
    for dialect in [Dialect::Draft06, Dialect::Draft20131016] {
        let (mut decoder, mut rest) = (DraftDecoder::new(dialect, 256), bytes);
        let (mut list, mut trace) = Default::default();
        while let [len, after @ ..] = rest {
            let block;
            (block, rest) = after.split_at(after.len().min(usize::from(len % 64)));
            if *len == u8::MAX {
                decoder
                    .set_table_size_limit(rest.first().map_or(0, |&limit| usize::from(limit) * 2));
            }
            let (_, result) = decoder.decode(block, &mut list, &mut trace);
            let table = decoder.table();
            assert!(table.size() <= table.max_size());
            if let Err((offset, _)) = result {
                assert!(offset <= block.len());
                break;
            }
        }
    }
}
