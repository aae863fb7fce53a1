//! The settings of one route, with their defaults. A config without routes has one set of them.

use std::net::{Ipv4Addr, SocketAddr};
use std::num::NonZeroUsize;
use std::path::PathBuf;

use super::destination_pattern::DestinationPattern;
use super::listen_address::ListenAddress;
use super::target::Target;
use crate::event::{Detail, Format, Redactor};
use crate::filter::Filter;
use crate::message::Secrets;
use crate::relay;

#[derive(Clone, Debug)]
pub(crate) struct ProxySettings {
    pub(crate) listen: ListenAddress,
    /// Each connection starts with a PROXY header.
    pub(crate) proxy_protocol: bool,
    /// `None` listens for h2c.
    pub(crate) tls: Option<ListenerTls>,
    pub(crate) upstream: Option<Target>,
    /// In place of `upstream`.
    pub(crate) forward: Option<Forward>,
    pub(crate) upstream_tls: UpstreamTls,
    /// This and `http1` depend on the mode, so read them by their methods.
    pub(crate) upstream_protocol: UpstreamProtocol,
    pub(crate) http1: Option<Http1>,
    pub(crate) relay: relay::Options,
    pub(crate) log: Log,
    pub(crate) record: Option<Record>,
    pub(crate) admin: Option<Admin>,
    pub(crate) threads: NonZeroUsize,
    /// There is a config file, and it has no key.
    pub(crate) is_file_blank: bool,
}

impl ProxySettings {
    pub(crate) fn http1(&self) -> Http1 {
        self.http1.unwrap_or(match self.relay.mode {
            relay::Mode::Reencode => Http1::Bridge,
            relay::Mode::Passthrough if self.forward.is_some() => Http1::Tunnel,
            relay::Mode::Passthrough => Http1::Refuse,
        })
    }

    pub(crate) fn upstream_protocol(&self) -> UpstreamProtocol {
        match self.relay.mode {
            relay::Mode::Reencode => self.upstream_protocol,
            relay::Mode::Passthrough => UpstreamProtocol::H2,
        }
    }

    pub(super) fn has_upstream(&self) -> bool {
        self.upstream.is_some() || self.forward.is_some()
    }
}

impl Default for ProxySettings {
    fn default() -> Self {
        Self {
            listen: ListenAddress::Tcp((Ipv4Addr::LOCALHOST, 8443).into()),
            proxy_protocol: false,
            tls: Some(ListenerTls::default()),
            upstream: None,
            forward: None,
            upstream_tls: UpstreamTls::default(),
            upstream_protocol: UpstreamProtocol::Auto,
            http1: None,
            relay: relay::Options::default(),
            log: Log::default(),
            record: None,
            admin: None,
            threads: std::thread::available_parallelism().unwrap_or(NonZeroUsize::MIN),
            is_file_blank: false,
        }
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Forward {
    /// If it is empty, everything is allowed.
    pub(crate) allow: Vec<DestinationPattern>,
    /// These are tunnelled unread.
    pub(crate) tunnel_hosts: Vec<DestinationPattern>,
    /// In place of the stored local CA.
    pub(crate) has_temporary_ca: bool,
}

/// What becomes of HTTP/1.1 clients.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum Http1 {
    /// Translate them, so that the rules and the log apply
    Bridge,
    /// Let them through unread. Not together with rules
    Tunnel,
    /// Answer 505
    Refuse,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum UpstreamProtocol {
    /// Learn it from ALPN, or from the answer to HTTP/2's preface
    Auto,
    /// HTTP/2
    H2,
    /// HTTP/1.1
    Http1,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct ListenerTls {
    /// Chosen by SNI, with the first as the fallback. With none, the local CA issues one.
    pub(crate) identities: Vec<Identity>,
    /// What the local CA's certificate is valid for, beside loopback and the listening address.
    pub(crate) names: Vec<String>,
    pub(crate) client_auth: Option<ClientAuth>,
}

/// A certificate chain and its key, as PEM files.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Identity {
    pub(crate) cert: PathBuf,
    pub(crate) key: PathBuf,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct ClientAuth {
    pub(crate) ca: PathBuf,
    /// Whether a client without a certificate is refused. One with a bad certificate always is.
    pub(crate) required: bool,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct UpstreamTls {
    /// In place of the system's roots.
    pub(crate) ca: Option<PathBuf>,
    /// The name to send and to verify, in place of the URL's host.
    pub(crate) sni: Option<String>,
    pub(crate) insecure: bool,
    pub(crate) identity: Option<Identity>,
}

#[derive(Clone, Debug)]
pub(crate) struct Log {
    pub(crate) detail: Detail,
    pub(crate) format: Format,
    /// `None` is standard output, unless `uses_stderr` is set.
    pub(crate) file: Option<PathBuf>,
    pub(crate) uses_stderr: bool,
    pub(crate) redactor: Redactor,
    pub(crate) filter: Filter,
    pub(crate) on_full: OnFull,
}

impl Default for Log {
    fn default() -> Self {
        Self {
            detail: Detail::default(),
            format: Format::default(),
            file: None,
            uses_stderr: false,
            redactor: Redactor::hiding(Secrets::default()),
            filter: Filter::default(),
            on_full: OnFull::default(),
        }
    }
}

/// What happens when the log's reader falls behind.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum OnFull {
    /// Slow the traffic, and lose nothing
    #[default]
    Block,
    /// Keep the traffic going, and report how many events were lost
    Drop,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Record {
    pub(crate) file: PathBuf,
    /// The size at which a file is rotated.
    pub(crate) max_size: u64,
    /// How many files are kept, the current one included.
    pub(crate) max_files: u32,
    pub(crate) overwrite: bool,
}

impl Default for Record {
    fn default() -> Self {
        Self::new(PathBuf::new())
    }
}

impl Record {
    pub(crate) fn new(file: PathBuf) -> Self {
        Self { file, max_size: 256 << 20, max_files: 4, overwrite: false }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Admin {
    pub(crate) listen: SocketAddr,
    /// The access token of the web UI. On a non-loopback address, the default is a random one.
    pub(crate) token: Option<String>,
}
