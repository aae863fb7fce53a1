//! Sockets: listening, reading and writing.

mod buffered;
mod listen_socket;
mod listener;
mod socket;
#[cfg(test)]
mod tests;

pub(super) use buffered::{BufferedSocket, Received};
pub(super) use listen_socket::{Incoming, ListenSocket};
pub(super) use listener::until_accepted;
pub(crate) use listener::{accept, listen};
pub(super) use socket::STALLED_IN_KERNEL;
pub(crate) use socket::{Io, Socket, Transport};
