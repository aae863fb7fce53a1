//! `h2tap run`.

mod child;
mod environment;
mod trust;

use std::error::Error;
use std::ffi::OsString;
use std::io;
use std::path::Path;
use std::process::{Command, ExitCode, ExitStatus};

use self::child::Supervisor;
use super::command::block_on;
use super::{diagnostics, proxy};
use crate::config::{self, RunFlags};
use crate::net::Sightings;
use crate::view::History;

/// What a shell gives for a command that it cannot find.
const CANNOT_START: u8 = 127;

/// Run a command, and show the headers of its outgoing calls
#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  h2tap run -- curl https://example.com/
  h2tap run --log-format json --log-file calls.jsonl -- python client.py

The log goes to standard error. The exit status is the command's, or 127 if it cannot be started.
`h2tap run --help` lists all flags.")]
pub(super) struct Args {
    /// The program and its arguments
    #[arg(value_name = "COMMAND", required = true, trailing_var_arg = true)]
    command: Vec<OsString>,
    #[command(flatten)]
    flags: RunFlags,
}

#[derive(Debug, thiserror::Error)]
#[error("cannot run {}: {error}", program.display())]
struct CannotStart {
    program: OsString,
    error: io::Error,
}

impl Args {
    pub(super) fn run(self) -> ExitCode {
        diagnostics::hold();
        let outcome = self.watch().inspect_err(|error| diagnostics::fatal(&**error));
        diagnostics::flush();
        match outcome {
            Ok(status) => child::exit_like(status),
            Err(error) if error.is::<CannotStart>() => ExitCode::from(CANNOT_START),
            Err(_) => ExitCode::from(2),
        }
    }

    fn watch(&self) -> Result<ExitStatus, Box<dyn Error>> {
        let supervisor = Supervisor::new()?;
        let folder = tempfile::Builder::new().prefix("h2tap-run-").tempdir();
        let folder = folder.map_err(|error| format!("cannot make a temporary folder: {error}"))?;
        let [roots_file, pem, jks] =
            ["upstream-roots.pem", "bundle.pem", "bundle.jks"].map(|name| folder.path().join(name));
        let mut roots = trust::usual_roots();
        trust::write_pem(&roots_file, &roots)?;
        let default_ca = (!roots.is_empty()).then_some(roots_file.as_path());
        let config = config::load_for_run(&self.flags, default_ca)?;
        // A host that is tunnelled unread shows the command its real certificate.
        let given_ca =
            config.global().upstream_tls.ca.as_deref().filter(|ca| Some(*ca) != default_ca);
        roots.extend(given_ca.into_iter().flat_map(trust::certificates_in));

        block_on(async {
            let proxy = proxy::start(config, History::Always)?;
            let endpoint = proxy.endpoint(0);
            let forward = endpoint.forward.zip(endpoint.address.tcp());
            let (forward, address) = forward.ok_or("the proxy has no port")?;
            let sightings = forward.sightings.clone();
            roots.splice(..0, forward.temporary_ca().cloned());
            trust::write_pem(&pem, &roots)?;
            trust::write_jks(&jks, &roots)?;

            diagnostics::flush();
            let child = self.command(address, &pem, &jks).spawn();
            let child =
                child.map_err(|error| CannotStart { program: self.command[0].clone(), error })?;
            let ended = tokio::task::spawn_blocking(move || supervisor.wait(child));
            let status = proxy.serve_until(ended).await??;
            advise(&sightings, status);
            Ok(status)
        })
    }

    fn command(&self, proxy: std::net::SocketAddr, pem: &Path, jks: &Path) -> Command {
        let mut command = Command::new(&self.command[0]);
        environment::set(command.args(&self.command[1..]), proxy, pem, jks);
        command
    }
}

fn advise(sightings: &Sightings, status: ExitStatus) {
    if let Some(host) = sightings.distrusting_host() {
        tracing::warn!(
            "the command did not accept h2tap's certificate for {host}. If you gave it a CA \
             file, give that to h2tap as --upstream-ca instead. If it needs one, use the file that \
             $SSL_CERT_FILE names during the run. If it pins certificates, pass that host through \
             unread with --tunnel-host {host}"
        );
    } else if !sightings.has_connections() {
        let failure = match status.success() {
            true => String::new(),
            false => format!(", and the command failed ({status}); h2tap's flags go before `--`"),
        };
        tracing::warn!(
            "no call was seen{failure}. The command may have made none, or may ignore \
             $https_proxy, as nghttp does, Go does for localhost (call app.localhost instead) and \
             Node does before 22.21. See docs/forward.md, or put `h2tap proxy --upstream URL` in \
             front of the server"
        );
    }
}
