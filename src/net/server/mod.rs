//! The running proxy: its listener, its threads, and what signals do to them.

mod admin;
mod control;
mod descriptors;
mod signals;
mod worker_thread;

use std::fmt::Display;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{Semaphore, watch};

pub(crate) use control::Control;
pub(crate) use descriptors::raise_descriptor_limit;
pub(crate) use signals::Stop;

use self::control::Threads;
use self::descriptors::connections_that_fit;
use self::signals::Signals;
use self::worker_thread::{Command, WorkerThread};
use super::active_config::{check_reloadable, prepare};
use super::error::StartError;
use super::io::{accept, listen};
use super::live_view::LiveView;
use super::log::{Output, Queue};
use super::memory::Budget;
use super::tls;
use super::worker::Worker;
use crate::capture::Recorder;
use crate::config::Settings;
use crate::event::{Detail, Renderer};

pub(crate) struct Proxy {
    settings: Settings,
    listener: TcpListener,
    address: SocketAddr,
    admin_address: Option<SocketAddr>,
    local_ca: Option<PathBuf>,
    control: Control,
    signals: Signals,
}

impl Proxy {
    /// Binds the ports and starts the threads. It has to be called inside a runtime.
    pub(crate) fn start(
        settings: Settings,
        live_view: Option<Arc<dyn LiveView>>,
    ) -> Result<Self, StartError> {
        let signals = Signals::new()?;
        let listener = listen(settings.listen)?;
        let admin = settings.admin.as_ref().map(|admin| listen(admin.listen)).transpose()?;
        let path = settings.log.file.as_deref();
        let output = Output::open(path)
            .map_err(|error| StartError::Log(path.unwrap_or(Path::new("-")).into(), error))?;
        let (config, local_ca) = prepare(&settings, output.takes_colour())?;

        // Lost events are reported even if a reload is what turned the log on.
        let renderer = Renderer { detail: Detail::Requests, ..config.renderer.clone() };
        let log = Queue::start(output, settings.log.on_full, renderer)?;
        let recorder = settings.record.as_ref().map(Recorder::new);
        let budget = Budget::new(config.memory_limit());
        let spawn = |_| {
            let budget = budget.clone();
            let (config, log) = (config.clone(), log.clone());
            let (live_view, recorder) = (live_view.clone(), recorder.clone());
            WorkerThread::spawn(move || Worker::new(config, log, live_view, recorder, budget))
        };
        let workers = (0..settings.threads.get()).map(spawn).collect::<Result<_, _>>()?;
        let slot_count = connections_that_fit(admin.as_ref().map_or(0, |_| admin::MAX_CONNECTIONS));
        let control = Control(Arc::new(Threads {
            workers,
            log,
            recorder,
            budget,
            config: watch::Sender::new(config),
            slots: Arc::new(Semaphore::new(slot_count as usize)),
            slot_count,
            is_draining: AtomicBool::new(false),
            reloads: Default::default(),
        }));
        let admin_address = admin.as_ref().map(TcpListener::local_addr).transpose()?;
        let address = listener.local_addr()?;
        // Last, so that a start which fails neither leaves a file nor destroys one.
        if let Some((recorder, record)) = control.0.recorder.as_ref().zip(settings.record.as_ref())
        {
            recorder.open(record)?;
            let file = record.file.display();
            tracing::warn!(%file, "the recording holds secrets: every header and body, unredacted");
        }
        if let Some(admin) = admin {
            tokio::spawn(admin::serve(admin, control.clone(), live_view));
        }
        Ok(Self { address, settings, listener, admin_address, local_ca, control, signals })
    }

    /// Does all that starting would, short of touching ports, the log and the local CA.
    pub(crate) fn check(settings: &Settings) -> Result<(), StartError> {
        settings.tls.as_ref().map(tls::check).transpose()?;
        prepare(&Settings { tls: None, ..settings.clone() }, false).map(drop)
    }

    pub(crate) fn address(&self) -> SocketAddr {
        self.address
    }

    pub(crate) fn admin_address(&self) -> Option<SocketAddr> {
        self.admin_address
    }

    /// The certificate that clients have to trust, if the local CA is in use.
    pub(crate) fn local_ca(&self) -> Option<&Path> {
        self.local_ca.as_deref()
    }

    pub(crate) fn control(&self) -> Control {
        self.control.clone()
    }

    /// Serves until a signal comes, the log's reader leaves or `until` ends, and then shuts down
    /// gracefully. `load` gives the settings anew on SIGHUP.
    pub(crate) async fn serve<E: Display>(
        mut self,
        load: impl Fn() -> Result<Settings, E>,
        until: impl Future<Output = ()>,
    ) {
        let mut until = pin!(until);
        let threads = self.control.0.clone();
        let mut conn = 0;
        loop {
            let next = async {
                (threads.slots.clone().acquire_owned().await, accept(&self.listener).await)
            };
            tokio::select! {
                (slot, (stream, address)) = next => {
                    conn += 1;
                    let is_allowed = self.control.open_connections() <= self.settings.relay.limits.connections;
                    self.control.dispatch(conn, stream, address, slot.ok().filter(|_| is_allowed)).await;
                }
                _ = self.signals.reload.recv() => self.reload(load().map_err(|error| error.to_string())).await,
                () = self.signals.stop.recv() => break,
                () = threads.log.reader_left() => {
                    tracing::warn!("the log's reader has closed its pipe, so the proxy shuts down");
                    break;
                }
                () = &mut until => break,
            }
        }

        threads.is_draining.store(true, Relaxed);
        // Connections that the kernel has already accepted would be reset by closing the listener.
        let listener = self.listener.into_std();
        while let Ok(slot) = threads.slots.clone().try_acquire_owned()
            && let Ok((stream, address)) =
                listener.as_ref().map_err(drop).and_then(|listener| listener.accept().map_err(drop))
            && let Ok(stream) =
                stream.set_nonblocking(true).and_then(|()| TcpStream::from_std(stream))
        {
            conn += 1;
            self.control.dispatch(conn, stream, address, Some(slot)).await;
        }
        drop(listener);
        tokio::select! {
            () = self.control.drain(self.settings.relay.limits.shutdown_timeout) => {}
            () = self.signals.stop.recv() => tracing::warn!("second signal: exiting at once"),
        }
    }

    async fn reload(&mut self, loaded: Result<Settings, String>) {
        tracing::debug!("reloading the config");
        let threads = &self.control.0;
        self.control.counts().await;
        threads.log.reopen();
        let prepared = loaded.and_then(|settings| {
            let prepared = check_reloadable(&self.settings, &settings)
                .and_then(|()| prepare(&settings, self.control.config().renderer.colour));
            prepared.map(|(config, _)| (settings, config)).map_err(|error| error.to_string())
        });
        threads.reloads[usize::from(prepared.is_ok())].fetch_add(1, Relaxed);
        match prepared {
            Ok((settings, config)) => {
                self.control.broadcast(|| Command::Reload(config.clone())).await;
                // Every worker has switched once it has answered.
                self.control.counts().await;
                threads.budget.set_limit(config.memory_limit());
                threads.config.send_replace(config);
                self.settings = settings;
                tracing::info!("reloaded the config");
            }
            Err(error) => tracing::error!(%error, "cannot reload, so the old config stays"),
        }
    }
}
