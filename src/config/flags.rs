//! The proxy's flags, and the `H2TAP_*` variables that stand in for them.

use std::net::SocketAddr;
use std::num::NonZeroUsize;
use std::path::PathBuf;

use super::Target;
use crate::event::{Detail, Format};
use crate::relay::Mode;

#[derive(Clone, Debug, Default, clap::Args)]
pub(crate) struct Flags {
    #[arg(long)]
    pub(crate) listen: Option<SocketAddr>,
    #[arg(long)]
    pub(crate) upstream: Option<Target>,
    #[arg(long)]
    pub(crate) cert: Option<PathBuf>,
    #[arg(long)]
    pub(crate) key: Option<PathBuf>,
    #[arg(long)]
    pub(crate) plaintext: bool,
    #[arg(long)]
    pub(crate) upstream_ca: Option<PathBuf>,
    #[arg(long)]
    pub(crate) upstream_sni: Option<String>,
    #[arg(long)]
    pub(crate) upstream_insecure: bool,
    #[arg(long)]
    pub(crate) mode: Option<Mode>,
    #[arg(long)]
    pub(crate) log_detail: Option<Detail>,
    #[arg(long)]
    pub(crate) log_format: Option<Format>,
    #[arg(long)]
    pub(crate) log_file: Option<PathBuf>,
    #[arg(long)]
    pub(crate) show_secrets: bool,
    #[arg(long)]
    pub(crate) admin: Option<SocketAddr>,
    #[arg(long)]
    pub(crate) threads: Option<NonZeroUsize>,
}
