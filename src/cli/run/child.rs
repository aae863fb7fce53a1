//! Running a command so that it gets the signals meant for it, and ending as it ended.

use std::ffi::c_int;
use std::io;
use std::os::unix::process::ExitStatusExt;
use std::process::{Child, ExitCode, ExitStatus};

use rustix::process::{Pid, Signal, kill_process};
use signal_hook::consts::{
    SIGALRM, SIGCHLD, SIGHUP, SIGINT, SIGKILL, SIGPIPE, SIGQUIT, SIGTERM, SIGUSR1, SIGUSR2,
};
use signal_hook::iterator::SignalsInfo;
use signal_hook::iterator::exfiltrator::WithOrigin;
use signal_hook::low_level::emulate_default_handler;
use signal_hook::low_level::siginfo::Cause;

const FORWARDED: [c_int; 7] = [SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGUSR1, SIGUSR2, SIGALRM];

pub(super) struct Supervisor(SignalsInfo<WithOrigin>);

impl Supervisor {
    /// Takes the signals from now on. One that is ignored, as under `nohup`, is left so, because
    /// only then does the command inherit that.
    pub(super) fn new() -> io::Result<Self> {
        let ignored = ignored_signals().unwrap_or(0);
        let taken = FORWARDED.into_iter().filter(|signal| ignored >> (signal - 1) & 1 == 0);
        SignalsInfo::new(taken.chain([SIGCHLD])).map(Self)
    }

    /// Blocks until the command has ended.
    pub(super) fn wait(mut self, mut child: Child) -> io::Result<ExitStatus> {
        let pid = Pid::from_child(&child);
        loop {
            if let Some(status) = child.try_wait()? {
                return Ok(status);
            }
            for origin in self.0.wait() {
                // The terminal sends Ctrl-C and Ctrl-\ to the whole group, the command included.
                let is_from_keyboard =
                    origin.cause == Cause::Kernel && matches!(origin.signal, SIGINT | SIGQUIT);
                let is_from_child = origin.process.is_some_and(|it| it.pid == pid.as_raw_pid());
                if let Some(signal) = Signal::from_named_raw(origin.signal)
                    && !(is_from_keyboard || is_from_child || signal == Signal::CHILD)
                {
                    let _ = kill_process(pid, signal);
                }
            }
        }
    }
}

/// Ends this process by the signal that ended the command, unless that would dump core. A shell
/// stops a loop at Ctrl-C only if it sees that.
pub(super) fn exit_like(status: ExitStatus) -> ExitCode {
    if let Some(
        signal @ (SIGHUP | SIGINT | SIGKILL | SIGPIPE | SIGTERM | SIGUSR1 | SIGUSR2 | SIGALRM),
    ) = status.signal()
    {
        let _ = emulate_default_handler(signal);
    }
    ExitCode::from(status.code().or(status.signal().map(|signal| 128 + signal)).unwrap_or(1) as u8)
}

/// A bit for each signal, from 1. Only Linux tells this without `unsafe`.
fn ignored_signals() -> Option<u64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let mask = status.lines().find_map(|line| line.strip_prefix("SigIgn:"))?;
    u64::from_str_radix(mask.trim(), 16).ok()
}
