//! A client under test: a command that is run once for each scenario, against an origin on loopback.

use std::io;
use std::net::Ipv4Addr;
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::sync::Arc;
use std::time::Duration;

use rustix::process::{Pid, Signal, kill_process_group};
use tokio::io::AsyncReadExt;
use tokio::net::TcpListener;
use tokio::net::unix::pipe;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep, timeout};

use super::test_target::{PlayError, TestTarget};
use crate::event::Side;
use crate::event::text::Escaped;
use crate::lab::Url;
use crate::lab::origin::Origin;
use crate::lab::play::{PlayOptions, Run, play};
use crate::lab::scenario::{Reaction, Scenario};
use crate::net::tls::Acceptor;

/// The least time that a command gets to connect. It may have to compile or to start a VM first.
const STARTUP_TIMEOUT: Duration = Duration::from_secs(30);
const EXIT_POLL: Duration = Duration::from_millis(2);
/// How long to wait for the rest of the output. A process that the command left may hold the pipe.
const OUTPUT_WAIT: Duration = Duration::from_millis(100);
const MAX_CONNECTIONS: usize = 16;
const MAX_OUTPUT: usize = 1 << 20;
const MAX_QUOTED_LEN: usize = 200;

/// The variables by which common clients are told of a CA.
const CA_VARIABLES: [&str; 4] =
    ["SSL_CERT_FILE", "CURL_CA_BUNDLE", "REQUESTS_CA_BUNDLE", "NODE_EXTRA_CA_CERTS"];

pub(crate) struct ClientCommand {
    /// A shell command, with `{url}` in it.
    pub(crate) command: String,
    pub(crate) tls: Option<Arc<Acceptor>>,
    /// The certificate that the client has to trust, if it is the local CA's.
    pub(crate) ca: Option<PathBuf>,
    pub(crate) options: PlayOptions,
    /// Whether an earlier start of the command has made a request.
    pub(crate) has_worked: bool,
}

impl TestTarget for ClientCommand {
    fn role(&self) -> Side {
        Side::Upstream
    }

    fn url(&self) -> &Url {
        &self.options.url
    }

    async fn play(&mut self, scenario: &Scenario) -> Result<Run, PlayError> {
        let run = match self.play_once(scenario).await {
            // No block was sent, so one failed start says nothing about the client's decoder.
            Err(PlayError::NoRequest(cause)) if self.has_worked => {
                tracing::warn!(cause, "the command made no request, so it is started again");
                self.play_once(scenario).await
            }
            run => run,
        };
        self.has_worked |= run.is_ok();
        run
    }
}

impl ClientCommand {
    async fn play_once(&self, scenario: &Scenario) -> Result<Run, PlayError> {
        let failed = |error: io::Error| PlayError::Command(error.to_string());
        // A new port each time, so that no connection is left over from an earlier command.
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await.map_err(failed)?;
        let scheme = if self.tls.is_some() { "https" } else { "http" };
        let url = format!("{scheme}://{}/", listener.local_addr().map_err(failed)?);
        let mut process = self.start(&url).map_err(failed)?;
        let origin = Origin { listener, tls: self.tls.clone() };
        let run = self.serve(&origin, scenario, &mut process).await;

        let (exit, output) = process.finish().await;
        let Some(mut run) = run else {
            let end = exit.map_or("it did not exit".into(), |it| Reaction::Exit(it).to_string());
            let cause = match last_line(&output) {
                line if line.is_empty() => end,
                line => format!("{end}: {line}"),
            };
            // The shell gives these for a program that it cannot run or find.
            return Err(match exit {
                Some(126 | 127) => PlayError::Command(cause),
                _ => PlayError::NoRequest(cause),
            });
        };
        apply_exit(&mut run, exit, &output);
        Ok(run)
    }

    fn start(&self, url: &str) -> io::Result<Process> {
        let (reader, writer) = io::pipe()?;
        let output = pipe::Receiver::from_owned_fd(reader.into())?;
        let mut command = Command::new("sh");
        command.arg("-c").arg(self.command.replace("{url}", url));
        command.stdin(Stdio::null()).stdout(writer.try_clone()?).stderr(writer).process_group(0);
        // The request has to reach our origin, not a proxy.
        command.envs(["no_proxy", "NO_PROXY"].map(|name| (name, "127.0.0.1")));
        if let Some(ca) = &self.ca {
            command.envs(CA_VARIABLES.map(|name| (name, ca)));
        }
        Ok(Process { child: command.spawn()?, pipe: Some(output), output: Vec::new() })
    }

    /// Plays the scenario on each connection until the command exits, because a client may retry.
    /// Returns the first run that had a request.
    async fn serve(
        &self,
        origin: &Origin,
        scenario: &Scenario,
        process: &mut Process,
    ) -> Option<Run> {
        let options = PlayOptions { serves_until_close: true, ..self.options.clone() };
        let shared = Arc::new((scenario.clone(), options));
        let (mut connections, mut first) = (JoinSet::new(), None);
        let mut deadline = Instant::now() + self.options.timeout.max(STARTUP_TIMEOUT);
        loop {
            let is_over = process.exit_status().is_some() || Instant::now() > deadline;
            if is_over && (first.is_some() || connections.is_empty()) {
                return first;
            }
            tokio::select! {
                handshake = origin.accept(), if !is_over && connections.len() < MAX_CONNECTIONS => {
                    let shared = shared.clone();
                    connections.spawn(async move {
                        Some(play(handshake.await?, &shared.0, &shared.1).await)
                    });
                }
                Some(ended) = connections.join_next() => {
                    if let Ok(Some(run)) = ended && run.has_begun && first.is_none() {
                        first = Some(run);
                        deadline = Instant::now() + self.options.timeout;
                    }
                }
                () = process.read_output(), if process.pipe.is_some() => {}
                () = sleep(EXIT_POLL) => {}
            }
        }
    }
}

/// Adds to the last check what the wire could not show: whether the command succeeded. `exit` is
/// `None` if it had to be killed.
pub(in crate::lab) fn apply_exit(run: &mut Run, exit: Option<i32>, output: &[u8]) {
    if let Some(last) = run.sent.last() {
        run.responses = [(last.stream, output.to_vec())].into();
    }
    let Some(check) = run.checks.last_mut() else { return };
    let has_objected = match check.got {
        Reaction::Accepted | Reaction::Close => false,
        // A client that resets the stream and fails has ended the connection as well.
        Reaction::Reset(_) => check.is_met() || !check.expected.allows(Reaction::Close),
        _ => true,
    };
    (check.got, check.detail) = match exit {
        _ if has_objected => return,
        Some(0) => return,
        Some(status) => (Reaction::Exit(status), last_line(output)),
        None => (Reaction::Silence, "the command did not exit".into()),
    };
}

fn last_line(output: &[u8]) -> String {
    let line = output.trim_ascii().rsplit(|&byte| byte == b'\n').next().unwrap_or_default();
    Escaped(&line[..line.len().min(MAX_QUOTED_LEN)]).to_string()
}

/// A running command. Dropping it kills the command's process group.
struct Process {
    child: Child,
    /// Standard output and standard error, until they end.
    pipe: Option<pipe::Receiver>,
    output: Vec<u8>,
}

impl Process {
    fn exit_status(&mut self) -> Option<i32> {
        let status = self.child.try_wait().ok()??;
        status.code().or(status.signal().map(|signal| 128 + signal))
    }

    async fn read_output(&mut self) {
        let (Some(pipe), mut buffer) = (&mut self.pipe, [0; 4096]) else { return };
        match pipe.read(&mut buffer).await {
            Ok(0) | Err(_) => self.pipe = None,
            Ok(len) if self.output.len() < MAX_OUTPUT => self.output.extend(&buffer[..len]),
            Ok(_) => {}
        }
    }

    async fn finish(mut self) -> (Option<i32>, Vec<u8>) {
        let exit = self.exit_status();
        let _ = timeout(OUTPUT_WAIT, async {
            while self.pipe.is_some() {
                self.read_output().await;
            }
        })
        .await;
        (exit, std::mem::take(&mut self.output))
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        if self.exit_status().is_none() {
            let _ = kill_process_group(Pid::from_child(&self.child), Signal::KILL);
            let _ = self.child.wait();
        }
    }
}
