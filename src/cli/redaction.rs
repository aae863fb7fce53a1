//! The flags that say what is secret, for commands whose output is meant to be passed on.

use std::fs::{OpenOptions, Permissions};
use std::io::{self, Write};
use std::os::unix::fs::{OpenOptionsExt, PermissionsExt};
use std::path::Path;

use crate::event::Redactor;
use crate::message::Secrets;

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Secrets")]
pub(super) struct Redaction {
    /// Turn redaction off
    #[arg(long)]
    pub(super) show_secrets: bool,
    /// Also hide the values of these fields; `*` matches anything
    #[arg(long, env = "H2TAP_REDACT", value_name = "NAME", value_delimiter = ',')]
    redact: Vec<String>,
    /// Also hide the values of these query parameters
    #[arg(long, env = "H2TAP_REDACT_QUERY", value_name = "NAME", value_delimiter = ',')]
    redact_query: Vec<String>,
    /// Exempt these fields and query parameters from the built-in lists of secret names
    #[arg(long, env = "H2TAP_SHOW", value_name = "NAME", value_delimiter = ',')]
    show: Vec<String>,
}

impl Redaction {
    /// `None` if nothing is to be hidden.
    pub(super) fn secrets(&self) -> Result<Option<Secrets>, regex::Error> {
        let secrets = || Secrets::new(&self.redact, &self.redact_query)?.showing(&self.show);
        (!self.show_secrets).then(secrets).transpose()
    }

    pub(super) fn redactor(&self) -> Result<Redactor, regex::Error> {
        Ok(self.secrets()?.map_or(Redactor::showing_all(), Redactor::hiding))
    }

    /// Writes a file that, if it may hold secrets, only its owner can read.
    pub(super) fn save(&self, path: &Path, text: &str) -> io::Result<()> {
        let mode = if self.show_secrets { 0o600 } else { 0o666 };
        let mut file =
            OpenOptions::new().write(true).create(true).truncate(true).mode(mode).open(path)?;
        // A file that was there before has kept its own mode.
        if self.show_secrets && file.metadata()?.is_file() {
            file.set_permissions(Permissions::from_mode(mode))?;
        }
        file.write_all(text.as_bytes())
    }
}
