//! What an operator can choose about a relay.

use std::num::NonZeroUsize;
use std::sync::Arc;
use std::time::Duration;

use super::rewrite::Rewrite;
use super::router::OwnRoute;
use crate::event::PerSide;
use crate::hpack::EncoderOptions;
use crate::message::Validation;
use crate::policy::{Policy, TrustedProxies};

#[derive(Clone, Debug, Default)]
pub(crate) struct Options {
    pub(crate) mode: Mode,
    pub(crate) limits: Limits,
    pub(crate) validation: Validation,
    /// Indexed by the receiving side.
    pub(crate) encoding: PerSide<Encoding>,
    pub(crate) policy: Arc<Policy>,
    pub(crate) trusted_proxies: TrustedProxies,
    /// `None` if the listener has no routes.
    pub(crate) route: Option<OwnRoute>,
    pub(crate) log: LogOptions,
    pub(crate) when_down: WhenDown,
    pub(crate) rewrite: Rewrite,
    /// Only for hints in the log.
    pub(crate) upstream_has_tls: bool,
}

/// What the log wants to know of an exchange.
#[derive(Clone, Debug)]
pub(crate) struct LogOptions {
    /// The names of further fields, in lower case.
    pub(crate) fields: Vec<String>,
    /// How long a stream is open before it is reported.
    pub(crate) ongoing_after: Duration,
}

impl Default for LogOptions {
    fn default() -> Self {
        Self { fields: Vec::new(), ongoing_after: Duration::from_secs(5) }
    }
}

/// What a client gets when the upstream cannot be reached.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum WhenDown {
    /// Answer a request with 502, but close on a client that waits for SETTINGS, as gRPC's do
    #[default]
    Auto,
    /// Send SETTINGS at once, and answer each request with 502
    Answer,
    /// Close the connection
    Refuse,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum Mode {
    /// Re-encode header blocks, apply rules, and refuse protocol faults
    #[default]
    Reencode,
    /// Forward every byte unchanged, and only report faults
    Passthrough,
}

/// How blocks toward one side are written, and what that side is told.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Encoding {
    pub(crate) encoder: EncoderOptions,
    /// The most bytes of a block in one frame.
    pub(crate) fragment_size: Option<NonZeroUsize>,
    /// The HEADER_TABLE_SIZE that this side is sent, in place of the other side's.
    pub(crate) advertised_table_size: Option<u32>,
}

/// The keys of `[limits]`. Rates are for one side of one connection, in any one second.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Limits {
    pub(crate) header_list_size: u32,
    pub(crate) block_size: u32,
    pub(crate) continuations: u32,
    pub(crate) table_size: u32,
    pub(crate) frame_size: u32,
    pub(crate) concurrent_streams: u32,
    pub(crate) unacked_settings: u32,
    pub(crate) connections: u32,
    pub(crate) upstream_connections: u32,
    pub(crate) connection_memory: usize,
    /// `None` follows the cgroup or the machine.
    pub(crate) memory: Option<usize>,
    pub(crate) socket_buffer: SocketBuffer,

    pub(crate) reset_rate: u32,
    pub(crate) ping_rate: u32,
    pub(crate) settings_rate: u32,
    pub(crate) empty_frame_rate: u32,
    pub(crate) local_answer_rate: u32,

    pub(crate) handshake_timeout: Duration,
    pub(crate) preface_timeout: Duration,
    pub(crate) block_timeout: Duration,
    pub(crate) dial_timeout: Duration,
    pub(crate) write_timeout: Duration,
    pub(crate) idle_timeout: Duration,
    pub(crate) shutdown_timeout: Duration,
}

/// How much the kernel may receive for a socket before the proxy reads it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum SocketBuffer {
    /// Little for a peer on this machine. For others the kernel decides.
    Auto,
    Size(usize),
    /// The kernel decides.
    Unlimited,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            header_list_size: 64 << 10,
            block_size: 1 << 20,
            continuations: 8192,
            table_size: 64 << 10,
            frame_size: 1 << 20,
            concurrent_streams: 10_000,
            unacked_settings: 32,
            connections: 50_000,
            upstream_connections: 4096,
            connection_memory: 24 << 20,
            memory: None,
            socket_buffer: SocketBuffer::Auto,

            reset_rate: 10_000,
            ping_rate: 1000,
            settings_rate: 200,
            empty_frame_rate: 10_000,
            local_answer_rate: 1_000_000,

            handshake_timeout: Duration::from_secs(10),
            preface_timeout: Duration::from_secs(10),
            block_timeout: Duration::from_secs(30),
            dial_timeout: Duration::from_secs(10),
            // A peer's kernel may show no progress until 160 KB have been read.
            write_timeout: Duration::from_secs(5 * 60),
            idle_timeout: Duration::from_secs(60 * 60),
            shutdown_timeout: Duration::from_secs(25),
        }
    }
}
