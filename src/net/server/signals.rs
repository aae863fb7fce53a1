//! The signals that a server acts on.

use tokio::signal::unix::{Signal, SignalKind, signal};

/// Registered before the port is bound, so that no signal to a ready proxy has its default effect.
pub(crate) struct Signals {
    pub(super) reload: Signal,
    pub(super) stop: StopSignal,
    /// A file that reaches its size limit is to fail the write, as a full disk does.
    _file_size: Signal,
}

/// SIGTERM or SIGINT.
pub(crate) struct StopSignal([Signal; 2]);

impl Signals {
    pub(crate) fn new() -> std::io::Result<Self> {
        Ok(Self {
            reload: signal(SignalKind::hangup())?,
            stop: StopSignal::new()?,
            _file_size: signal(SignalKind::from_raw(rustix::process::Signal::XFSZ.as_raw()))?,
        })
    }
}

impl StopSignal {
    pub(crate) fn new() -> std::io::Result<Self> {
        Ok(Self([signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?]))
    }

    pub(crate) async fn recv(&mut self) {
        let [terminate, interrupt] = &mut self.0;
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    }
}
