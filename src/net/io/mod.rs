//! Sockets: listening, reading and writing.

mod buffered;
mod listener;
mod socket;

pub(super) use buffered::{BufferedSocket, Received};
pub(crate) use listener::{accept, listen};
pub(super) use socket::STALLED_IN_KERNEL;
pub(crate) use socket::{Io, Socket, Transport};
