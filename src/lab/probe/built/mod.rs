//! The probes that are built in code, one file for each part of a decoder.
//!
//! To add one, add an entry to the file's `PROBES`. Toward a client, every block but the last is a
//! 1xx response, and some clients accept only five of those.

pub(super) mod eviction;
pub(super) mod huffman;
pub(super) mod integers;
pub(super) mod representations;
pub(super) mod static_table;
