//! Sockets, TLS, threads and signals around the relay.
//!
//! The main thread accepts connections, serves the admin port and takes signals. Each worker
//! thread runs its connections to their end and shares nothing with the others on the way, unless
//! the web UI is watching. One more thread writes the log, and another any recording.

mod active_config;
mod bridge;
mod connection;
mod descriptors;
mod error;
mod forward_proxy;
mod histograms;
mod io;
mod listener_counters;
mod live_view;
mod log;
mod memory;
mod metrics;
mod route_handle;
mod server;
pub(crate) mod tls;
mod upstream;
mod worker;

pub(crate) use descriptors::raise_descriptor_limit;
pub(crate) use forward_proxy::Sightings;
pub(crate) use io::{Io, Socket, accept, listen};
pub(crate) use live_view::{Body, LiveView};
pub(crate) use server::{Control, Proxy, Signals, StopSignal};
pub(crate) use upstream::{DialError, Dialer};
