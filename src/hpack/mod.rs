//! HPACK, the header compression of HTTP/2 ([RFC 7541]).
//!
//! An [`Encoder`] turns a *list* of fields into a *block* of bytes, and a [`Decoder`] turns it
//! back, noting how each field was written. Each holds the dynamic table of one direction of one
//! connection, so it must see every block of that direction, in order. [`Decoder::inspect`] also
//! reports what a block did to the table, and [`huffman`] codes single strings.
//!
//! ```
//! use h2tap::hpack::{Decoder, Encoder, Field, HeaderList, Representation};
//!
//! let mut block = Vec::new();
//! Encoder::new().encode(
//!     [Field::new(":method", "GET"), Field::new("x-pin", "4711").never_indexed()],
//!     &mut block,
//! );
//!
//! let mut list = HeaderList::new();
//! Decoder::new().decode(&block, &mut list)?;
//! let method = list.get(0).and_then(|field| field.source()).unwrap();
//! assert_eq!(method.representation, Representation::Indexed);
//! assert_eq!((method.index, method.span), (Some(2), 0..1));
//!
//! // Decoded fields keep their mark, so an intermediary just hands a whole list on.
//! assert!(!list.is_truncated());
//! let mut forwarded = Vec::new();
//! Encoder::new().encode(&list, &mut forwarded);
//! Decoder::new().decode(&forwarded, &mut list)?;
//! assert!(list.get(1).unwrap().is_never_indexed());
//! # Ok::<(), h2tap::hpack::DecodeError>(())
//! ```
//!
//! [RFC 7541]: https://www.rfc-editor.org/rfc/rfc7541

mod arena;
mod decoder;
#[cfg(feature = "cli")]
pub(crate) mod drafts;
mod encoder;
mod error;
mod field;
mod field_meta;
pub mod huffman;
pub(crate) mod integer;
mod list;
mod name_history;
mod searchable_table;
mod slot;
mod static_table;
mod table;
#[cfg(test)]
mod tests;
mod trace;

pub use decoder::Decoder;
pub(crate) use encoder::write_string;
pub use encoder::{Encoder, EncoderOptions, Huffman, Indexing};
pub use error::{DecodeError, DecodeErrorKind};
pub use field::{Field, Representation, Source};
pub(crate) use field_meta::{FieldMeta, Tagger};
pub use list::{Fields, HeaderList};
pub use static_table::STATIC_TABLE_LEN;
pub(crate) use static_table::{STATIC_ENTRIES, index_of_name as static_index_of_name};
pub use table::DynamicTable;
pub use trace::{Eviction, SizeUpdate, Trace};

/// The size of a dynamic table until SETTINGS_HEADER_TABLE_SIZE says otherwise.
pub const DEFAULT_TABLE_SIZE: usize = 4096;

/// What a field costs beyond its name and value, in a table or a list (RFC 7541 §4.1).
pub(crate) const FIELD_OVERHEAD: usize = 32;
