//! A child process that is watched while it runs, and ended with its test.

use std::fs::File;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process};
use tempfile::TempDir;

/// Long enough for a loaded machine; only a failing test waits for all of it.
const PATIENCE: Duration = Duration::from_secs(30);

/// Polls for something that another process does. `None` if it never happens.
pub fn eventually<T>(mut check: impl FnMut() -> Option<T>) -> Option<T> {
    let deadline = Instant::now() + PATIENCE;
    loop {
        match check() {
            None if Instant::now() < deadline => std::thread::sleep(Duration::from_millis(10)),
            found => return found,
        }
    }
}

pub struct Process {
    child: Child,
    outputs: TempDir,
}

impl Process {
    pub fn start(command: &mut Command) -> Self {
        let outputs = TempDir::new().unwrap();
        command.stdout(File::create(outputs.path().join("stdout")).unwrap());
        Self::spawn(command, outputs)
    }

    /// Leaves standard output to the caller.
    pub fn start_writing_to(command: &mut Command, stdout: impl Into<Stdio>) -> Self {
        Self::spawn(command.stdout(stdout), TempDir::new().unwrap())
    }

    fn spawn(command: &mut Command, outputs: TempDir) -> Self {
        command.stdin(Stdio::null()).stderr(File::create(outputs.path().join("stderr")).unwrap());
        Self {
            child: command.spawn().unwrap_or_else(|error| panic!("{command:?}: {error}")),
            outputs,
        }
    }

    pub fn id(&self) -> u32 {
        self.child.id()
    }

    /// The whole lines so far.
    pub fn stdout(&self) -> String {
        self.lines_of("stdout")
    }

    pub fn stderr(&self) -> String {
        self.lines_of("stderr")
    }

    /// Waits for a line with `marker` on either output, and returns what follows the marker.
    #[track_caller]
    pub fn wait_for(&self, marker: &str) -> String {
        let outputs = || self.stderr() + &self.stdout();
        let rest = eventually(|| {
            outputs().lines().find_map(|line| Some(as_text(line).split_once(marker)?.1.to_owned()))
        });
        rest.unwrap_or_else(|| panic!("no {marker:?} in:\n{}", outputs()))
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.child), signal).unwrap();
    }

    /// Waits for the process to end, and returns its exit status.
    #[track_caller]
    pub fn wait(&mut self) -> Option<i32> {
        let status = eventually(|| self.child.try_wait().unwrap());
        status.unwrap_or_else(|| panic!("still running:\n{}", self.stderr())).code()
    }

    /// Whether SIGSTOP has reached each of its threads.
    pub fn is_stopped(&self) -> bool {
        let mut threads = std::fs::read_dir(format!("/proc/{}/task", self.id())).unwrap();
        threads.all(|thread| {
            let status = std::fs::read_to_string(thread.unwrap().path().join("status"));
            status.is_ok_and(|status| status.contains("(stopped)"))
        })
    }

    /// A line of /proc/PID/status in KiB, such as `VmRSS` or `VmHWM`.
    pub fn memory(&self, key: &str) -> u64 {
        let status = std::fs::read_to_string(format!("/proc/{}/status", self.id())).unwrap();
        let line = status.lines().find(|line| line.starts_with(key)).unwrap();
        line.split_whitespace().nth(1).unwrap().parse().unwrap()
    }

    fn lines_of(&self, name: &str) -> String {
        let bytes = std::fs::read(self.outputs.path().join(name)).unwrap_or_default();
        let whole = bytes.iter().rposition(|&byte| byte == b'\n').map_or(0, |newline| newline + 1);
        String::from_utf8_lossy(&bytes[..whole]).into_owned()
    }
}

/// The message of a JSON diagnostic and any error in it. Other lines stay as they are.
fn as_text(line: &str) -> String {
    let object: serde_json::Value = serde_json::from_str(line).unwrap_or_default();
    match ["level", "message", "error"].map(|key| object[key].as_str()) {
        [Some(_), Some(message), Some(error)] => format!("{message} error={error}"),
        [Some(_), Some(message), None] => message.into(),
        _ => line.into(),
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
