//! The proxy's flags, and the `H2TAP_*` variables that stand in for them.

use std::net::SocketAddr;
use std::num::NonZeroUsize;
use std::path::PathBuf;

use clap::Arg;

use super::hpack_flags::HpackFlags;
use super::values::{self, ValueError, number_in, size_in};
use super::{OnFull, Target};
use crate::event::{Detail, Format};
use crate::relay::Mode;

// What is `None` here is left to the config file, and then to the default.
#[derive(Clone, Debug, Default, clap::Args)]
#[command(mut_args = ignore_empty_variable)]
pub(crate) struct Flags {
    /// TOML file of settings and rules. Flags win over variables, and those over the file
    #[arg(long, env = "H2TAP_CONFIG", value_name = "FILE")]
    pub(crate) config: Option<PathBuf>,
    /// Address to listen on [default: 127.0.0.1:8443]
    #[arg(long, env = "H2TAP_LISTEN", value_name = "ADDR", value_parser = values::address)]
    pub(crate) listen: Option<SocketAddr>,
    /// https://HOST:PORT, http://HOST:PORT (HTTP/2 without TLS) or unix:PATH
    #[arg(long, env = "H2TAP_UPSTREAM", value_name = "URL")]
    pub(crate) upstream: Option<Target>,
    /// What happens to header blocks [default: reencode]
    #[arg(long, env = "H2TAP_MODE", ignore_case = true)]
    pub(crate) mode: Option<Mode>,
    /// Let HTTP/1.1 clients through unread. Not together with rules
    #[arg(long, env = "H2TAP_TUNNEL_HTTP1", switch = ())]
    pub(crate) tunnel_http1: Option<bool>,
    /// Worker threads [default: the CPUs that the process may use]
    #[arg(long, env = "H2TAP_THREADS", value_name = "N", value_parser = threads)]
    pub(crate) threads: Option<NonZeroUsize>,
    /// Serve health, metrics and the live page on this address
    #[arg(long, env = "H2TAP_ADMIN", value_name = "ADDR", value_parser = values::address)]
    pub(crate) admin: Option<SocketAddr>,
    /// What the live page asks for [default: none on loopback, a random one elsewhere]
    #[arg(long, env = "H2TAP_ADMIN_TOKEN", value_name = "TOKEN")]
    #[arg(hide_env_values = true, allow_hyphen_values = true)]
    pub(crate) admin_token: Option<String>,
    #[command(flatten)]
    pub(crate) tls: TlsFlags,
    #[command(flatten)]
    pub(crate) upstream_tls: UpstreamTlsFlags,
    #[command(flatten)]
    pub(crate) log: LogFlags,
    #[command(flatten)]
    pub(crate) record: RecordFlags,
    #[command(flatten)]
    pub(crate) hpack: HpackFlags,
}

#[derive(Clone, Debug, Default, PartialEq, clap::Args)]
#[command(next_help_heading = "TLS toward clients")]
pub(crate) struct TlsFlags {
    /// Listen for HTTP/2 without TLS (h2c)
    #[arg(long, env = "H2TAP_PLAINTEXT", switch = ())]
    pub(crate) plaintext: Option<bool>,
    /// PEM certificate chain; repeat with --key to choose by SNI [default: from a local CA]
    #[arg(long, env = "H2TAP_CERT", value_name = "FILE")]
    pub(crate) cert: Vec<PathBuf>,
    /// PEM private key of --cert
    #[arg(long, env = "H2TAP_KEY", value_name = "FILE")]
    pub(crate) key: Vec<PathBuf>,
    /// Another name or address for the local CA's certificate
    #[arg(long, env = "H2TAP_CERT_NAME", value_name = "NAME", value_delimiter = ',')]
    pub(crate) cert_name: Vec<String>,
    /// Ask clients for a certificate, and verify it against this PEM file
    #[arg(long, env = "H2TAP_CLIENT_CA", value_name = "FILE")]
    pub(crate) client_ca: Option<PathBuf>,
    /// Whether clients must have a certificate [default: required]
    #[arg(long, env = "H2TAP_CLIENT_AUTH", value_name = "WHEN", ignore_case = true)]
    pub(crate) client_auth: Option<Presence>,
}

#[derive(Clone, Debug, Default, PartialEq, clap::Args)]
#[command(next_help_heading = "TLS toward the upstream")]
pub(crate) struct UpstreamTlsFlags {
    /// Verify the upstream against this PEM file, in place of the system's roots
    #[arg(long, env = "H2TAP_UPSTREAM_CA", value_name = "FILE")]
    pub(crate) upstream_ca: Option<PathBuf>,
    /// The name to send and to verify, in place of the URL's host
    #[arg(long, env = "H2TAP_UPSTREAM_SNI", value_name = "NAME")]
    pub(crate) upstream_sni: Option<String>,
    /// Do not verify the upstream's certificate
    #[arg(long, env = "H2TAP_UPSTREAM_INSECURE", switch = ())]
    pub(crate) upstream_insecure: Option<bool>,
    /// PEM client certificate to show the upstream
    #[arg(long, env = "H2TAP_UPSTREAM_CERT", value_name = "FILE")]
    pub(crate) upstream_cert: Option<PathBuf>,
    /// PEM private key of --upstream-cert
    #[arg(long, env = "H2TAP_UPSTREAM_KEY", value_name = "FILE")]
    pub(crate) upstream_key: Option<PathBuf>,
}

#[derive(Clone, Debug, Default, PartialEq, clap::Args)]
#[command(next_help_heading = "Log")]
pub(crate) struct LogFlags {
    /// How much to log [default: headers]
    #[arg(long, env = "H2TAP_LOG_DETAIL", value_name = "LEVEL", ignore_case = true)]
    pub(crate) log_detail: Option<Detail>,
    /// How to write events [default: text]
    #[arg(long, env = "H2TAP_LOG_FORMAT", value_name = "FORMAT", ignore_case = true)]
    pub(crate) log_format: Option<Format>,
    /// Append to this file [default: standard output]
    #[arg(long, env = "H2TAP_LOG_FILE", value_name = "FILE")]
    pub(crate) log_file: Option<PathBuf>,
    /// What to do when the log's reader falls behind [default: block]
    #[arg(long, env = "H2TAP_LOG_ON_FULL", value_name = "ACTION", ignore_case = true)]
    pub(crate) log_on_full: Option<OnFull>,
    /// Turn redaction off
    #[arg(long, env = "H2TAP_SHOW_SECRETS", switch = ())]
    pub(crate) show_secrets: Option<bool>,
    /// Also hide the values of these fields; `*` matches anything
    #[arg(long, env = "H2TAP_REDACT", value_name = "NAME", value_delimiter = ',')]
    pub(crate) redact: Vec<String>,
    /// Also hide the values of these query parameters
    #[arg(long, env = "H2TAP_REDACT_QUERY", value_name = "NAME", value_delimiter = ',')]
    pub(crate) redact_query: Vec<String>,
}

#[derive(Clone, Debug, Default, PartialEq, clap::Args)]
#[command(next_help_heading = "Recording")]
pub(crate) struct RecordFlags {
    /// Write both legs' plaintext, secrets included, to this pcapng file
    #[arg(long, env = "H2TAP_RECORD", value_name = "FILE")]
    pub(crate) record: Option<PathBuf>,
    /// Start another file at this size [default: 256MiB]
    #[arg(long, env = "H2TAP_RECORD_MAX_SIZE", value_name = "SIZE", value_parser = record_size)]
    pub(crate) record_max_size: Option<u64>,
    /// How many files to keep [default: 4]
    #[arg(long, env = "H2TAP_RECORD_MAX_FILES", value_name = "N", value_parser = record_files)]
    pub(crate) record_max_files: Option<u32>,
    /// Replace a recording that exists
    #[arg(long, env = "H2TAP_RECORD_OVERWRITE", switch = ())]
    pub(crate) record_overwrite: Option<bool>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum Presence {
    /// Refuse a client that has no certificate
    Required,
    /// Let it in, and leave the decision to rules
    Optional,
}

pub(super) fn threads(text: &str) -> Result<NonZeroUsize, ValueError> {
    number_in(1..=1024)(text).map(|count| NonZeroUsize::new(count).unwrap_or(NonZeroUsize::MIN))
}

pub(super) fn record_size(text: &str) -> Result<u64, ValueError> {
    size_in(1 << 10..=1 << 50)(text)
}

pub(super) fn record_files(text: &str) -> Result<u32, ValueError> {
    number_in(1..=10_000)(text)
}

/// `H2TAP_CERT=${CERT:-}` in a Compose file means no certificate, not one without a name.
fn ignore_empty_variable(flag: Arg) -> Arg {
    match flag.get_env().and_then(std::env::var_os) {
        Some(value) if value.is_empty() => flag.env(None),
        _ => flag,
    }
}

trait Switch {
    /// `--flag` is true, and `--flag=false` overrides a variable or the file.
    fn switch(self, _: ()) -> Self;
}

impl Switch for Arg {
    fn switch(self, (): ()) -> Self {
        self.num_args(0..=1)
            .require_equals(true)
            .default_missing_value("true")
            .value_name("BOOL")
            .value_parser(values::boolean)
    }
}
