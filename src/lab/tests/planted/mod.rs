//! The lab against decoders with one planted bug each.

mod decoder;
mod peers;
mod probing;
mod shrinking;
