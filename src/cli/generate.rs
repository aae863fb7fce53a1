//! `h2tap generate`: shell completions and manual pages.

use std::io::{self, Write};
use std::path::PathBuf;

use super::command::{CommandResult, Finding};

/// Write shell completions or manual pages
#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  h2tap generate completions bash > h2tap.bash
  h2tap generate man | man -l -
  h2tap generate man --output man1")]
pub(super) struct Args {
    #[command(subcommand)]
    what: What,
}

#[derive(Debug, clap::Subcommand)]
enum What {
    /// Print a completion script
    Completions { shell: clap_complete::Shell },
    /// Print h2tap(1)
    Man {
        /// Write h2tap(1) and a page for each command into this folder instead
        #[arg(long, short, value_name = "FOLDER")]
        output: Option<PathBuf>,
    },
}

impl Args {
    pub(super) fn run(self, mut command: clap::Command) -> CommandResult {
        // clap_complete panics if a write fails, so it is given memory.
        let mut text = Vec::new();
        match self.what {
            What::Completions { shell } => {
                clap_complete::generate(shell, &mut command, "h2tap", &mut text)
            }
            What::Man { output: None } => clap_mangen::Man::new(command).render(&mut text)?,
            What::Man { output: Some(folder) } => std::fs::create_dir_all(&folder)
                .and_then(|()| clap_mangen::generate_to(command, &folder))
                .map_err(|error| format!("cannot write into {}: {error}", folder.display()))?,
        }
        io::stdout().write_all(&text)?;
        Ok(Finding::Fine)
    }
}
