//! The running proxy: its listener, its threads, and what signals do to them.

use std::fmt::Display;
use std::io::ErrorKind;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio::sync::{Semaphore, mpsc, oneshot};
use tokio::time::{sleep, timeout};

use super::log::{Output, Queue};
use super::metrics::{Counts, Family};
use super::worker::{Accepted, Command, Generation, Stage, Worker};
use super::{Dialer, Spectator, StartError, admin, tls};
use crate::capture::Recorder;
use crate::config::Settings;
use crate::event::Renderer;

/// How long the last steps of a shutdown may each take, once the time for streams is up.
const LAST_STEP: Duration = Duration::from_secs(2);

pub(crate) struct Proxy {
    settings: Settings,
    listener: TcpListener,
    address: SocketAddr,
    admin_address: Option<SocketAddr>,
    local_ca: Option<PathBuf>,
    generation: Arc<Generation>,
    control: Control,
    signals: Signals,
}

/// A handle on a running proxy's threads.
#[derive(Clone)]
pub(crate) struct Control(Arc<Threads>);

struct Threads {
    workers: Vec<mpsc::Sender<Command>>,
    log: Arc<Queue>,
    recorder: Option<Recorder>,
    /// One permit for each connection that the file descriptors allow.
    slots: Arc<Semaphore>,
    slot_count: u32,
    is_draining: AtomicBool,
    /// Failed, succeeded.
    reloads: [AtomicU64; 2],
}

impl Proxy {
    /// Binds the ports and starts the threads. It has to be called inside a runtime.
    pub(crate) fn start(
        settings: Settings,
        spectator: Option<Arc<dyn Spectator>>,
    ) -> Result<Self, StartError> {
        let signals = Signals::new()?;
        let listener = listen(settings.listen)?;
        let admin = settings.admin.as_ref().map(|admin| listen(admin.listen)).transpose()?;
        let path = settings.log.file.as_deref();
        let output = Output::open(path)
            .map_err(|error| StartError::Log(path.unwrap_or(Path::new("-")).into(), error))?;
        let (generation, local_ca) = prepare(&settings, 0, output.takes_colour())?;

        let log = Queue::start(output, settings.log.on_full, generation.renderer.clone())?;
        let recorder = settings.record.as_ref().map(Recorder::new);
        let spawn =
            |_| Worker::spawn(generation.clone(), log.clone(), spectator.clone(), recorder.clone());
        let workers = (0..settings.threads.get()).map(spawn).collect::<Result<_, _>>()?;
        let slot_count = connections_that_fit(admin.is_some());
        let control = Control(Arc::new(Threads {
            workers,
            log,
            recorder,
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
            tracing::warn!(
                "recording to {file}, which holds secrets: every header and body, unredacted"
            );
        }
        if let Some(admin) = admin {
            tokio::spawn(admin::serve(admin, control.clone(), spectator));
        }
        Ok(Self {
            address,
            settings,
            listener,
            admin_address,
            local_ca,
            generation,
            control,
            signals,
        })
    }

    /// Does all that starting would, short of touching ports and the log.
    pub(crate) fn check(settings: &Settings) -> Result<(), StartError> {
        let uses_local_ca = settings
            .tls
            .as_ref()
            .is_some_and(|tls| tls.identities.is_empty() && tls.client_auth.is_none());
        let settings =
            Settings { tls: settings.tls.clone().filter(|_| !uses_local_ca), ..settings.clone() };
        prepare(&settings, 0, false).map(drop)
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
                () = threads.log.reader_left() => break,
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
        let threads = &self.control.0;
        self.control.counts().await;
        threads.log.reopen();
        let prepared = loaded.and_then(|settings| {
            let prepared = check_reloadable(&self.settings, &settings).and_then(|()| {
                prepare(&settings, self.generation.number + 1, self.generation.renderer.colour)
            });
            prepared
                .map(|(generation, _)| (settings, generation))
                .map_err(|error| error.to_string())
        });
        threads.reloads[usize::from(prepared.is_ok())].fetch_add(1, Relaxed);
        match prepared {
            Ok((settings, generation)) => {
                self.control.broadcast(|| Command::Reload(generation.clone())).await;
                // Every worker has switched once it has answered.
                self.control.counts().await;
                (self.settings, self.generation) = (settings, generation);
                tracing::info!("reloaded the config");
            }
            Err(error) => tracing::error!("cannot reload, and keeping the old config: {error}"),
        }
    }
}

impl Control {
    /// Waits until every event so far is in the log.
    pub(crate) async fn flush_log(&self) {
        self.counts().await;
        self.0.log.written().await;
    }

    pub(super) fn is_draining(&self) -> bool {
        self.0.is_draining.load(Relaxed)
    }

    pub(super) async fn counts(&self) -> Counts {
        let mut counts = Counts::default();
        for worker in &self.0.workers {
            let (reply, replied) = oneshot::channel();
            let _ = worker.send(Command::Report(reply)).await;
            counts.merge(replied.await.unwrap_or_default());
        }
        // The accepting loop holds one slot for the connection to come.
        let waiting = u32::from(!self.is_draining());
        counts.add(
            Family::OpenConnections,
            [],
            self.open_connections().saturating_sub(waiting).into(),
        );
        counts.add(Family::DroppedEvents, [], self.0.log.lost());
        for (result, count) in ["failed", "ok"].into_iter().zip(&self.0.reloads) {
            counts.add(Family::Reloads, [result], count.load(Relaxed));
        }
        counts
    }

    fn open_connections(&self) -> u32 {
        self.0.slot_count - self.0.slots.available_permits() as u32
    }

    async fn dispatch(
        &self,
        conn: u64,
        stream: TcpStream,
        address: SocketAddr,
        permit: Option<tokio::sync::OwnedSemaphorePermit>,
    ) {
        let worker = &self.0.workers[conn as usize % self.0.workers.len()];
        if let Ok(stream) = stream.into_std() {
            let _ = worker.send(Command::Serve(Accepted { conn, stream, address, permit })).await;
        }
    }

    async fn broadcast(&self, command: impl Fn() -> Command) {
        for worker in &self.0.workers {
            let _ = worker.send(command()).await;
        }
    }

    async fn drain(&self, patience: Duration) {
        let began = Instant::now();
        let all_closed = || self.0.slots.acquire_many(self.0.slot_count);
        self.broadcast(|| Command::Advance(Stage::Draining)).await;
        if timeout(patience, all_closed()).await.is_err() {
            self.broadcast(|| Command::Advance(Stage::Overdue)).await;
            let _ = timeout(LAST_STEP, all_closed()).await;
        }
        if let Some(recorder) = self.0.recorder.clone() {
            let flushed =
                tokio::task::spawn_blocking(move || recorder.flush(patience.max(LAST_STEP)));
            if !flushed.await.unwrap_or(false) {
                tracing::warn!("the disk has stopped, so the recording's last packets are lost");
            }
        }
        if timeout(patience.saturating_sub(began.elapsed()).max(LAST_STEP), self.flush_log())
            .await
            .is_err()
        {
            tracing::warn!("the log's reader has stopped, so its last events are lost");
        }
    }
}

pub(crate) fn listen(address: SocketAddr) -> Result<TcpListener, StartError> {
    let bind = || {
        let socket = if address.is_ipv4() { TcpSocket::new_v4()? } else { TcpSocket::new_v6()? };
        socket.set_reuseaddr(true)?;
        socket.bind(address)?;
        socket.listen(4096)
    };
    bind().map_err(|error| StartError::Listen(address, error))
}

/// Accepts a connection, pausing while the system is short of descriptors or memory.
pub(super) async fn accept(listener: &TcpListener) -> (TcpStream, SocketAddr) {
    let mut has_warned = false;
    loop {
        match listener.accept().await {
            Ok(accepted) => return accepted,
            Err(error)
                if matches!(
                    error.kind(),
                    ErrorKind::ConnectionAborted | ErrorKind::ConnectionReset
                ) => {}
            Err(error) => {
                if !std::mem::replace(&mut has_warned, true) {
                    tracing::warn!("accepting is paused: {error}");
                }
                sleep(Duration::from_millis(100)).await;
            }
        }
    }
}

/// Raises the limit on file descriptors as far as it goes, and divides it up. A client that is
/// accepted has one left for its upstream connection.
fn connections_that_fit(has_admin: bool) -> u32 {
    let Rlimit { maximum, .. } = getrlimit(Resource::Nofile);
    let _ = setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum });
    let limit = getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX).min(1 << 24);
    let in_use = std::fs::read_dir("/dev/fd").map_or(32, Iterator::count) as u64;
    // For reloads, name lookups and the admin port.
    let spare = (8 + if has_admin { admin::MAX_CONNECTIONS as u64 } else { 0 }).min(limit / 8);
    (limit.saturating_sub(in_use + spare) / 2).max(1) as u32
}

fn prepare(
    settings: &Settings,
    number: u64,
    colour: bool,
) -> Result<(Arc<Generation>, Option<PathBuf>), StartError> {
    let listening = settings
        .tls
        .as_ref()
        .map(|tls| tls::acceptor(tls, settings.listen.ip(), settings.tunnel_http1))
        .transpose()?;
    let (acceptor, local_ca) =
        listening.map(|listening| (listening.acceptor, listening.local_ca)).unzip();
    let dialer = |protocol| {
        Dialer::offering(
            protocol,
            settings.upstream.clone(),
            &settings.upstream_tls,
            settings.relay.limits.dial_timeout,
        )
    };
    let log = &settings.log;
    let generation = Generation {
        number,
        acceptor,
        dialer: dialer(tls::H2)?,
        tunnel: settings.tunnel_http1.then(|| dialer(tls::HTTP1)).transpose()?,
        options: settings.relay.clone(),
        renderer: Renderer {
            format: log.format,
            detail: log.detail,
            colour,
            redactor: log.redactor.clone(),
        },
    };
    Ok((Arc::new(generation), local_ca.flatten()))
}

/// Half a config is worse than none: with another mode, say, open connections would skip the rules.
fn check_reloadable(old: &Settings, new: &Settings) -> Result<(), StartError> {
    let kept = [
        ("listen", old.listen == new.listen),
        ("admin", old.admin == new.admin),
        ("threads", old.threads == new.threads),
        ("mode", old.relay.mode == new.relay.mode),
        ("tunnel_http1", old.tunnel_http1 == new.tunnel_http1),
        ("record", old.record == new.record),
        ("log.file", old.log.file == new.log.file),
        ("log.format", old.log.format == new.log.format),
        ("log.on_full", old.log.on_full == new.log.on_full),
    ];
    kept.into_iter()
        .find(|(_, is_kept)| !is_kept)
        .map_or(Ok(()), |(key, _)| Err(StartError::NeedsRestart(key)))
}

/// Registered before the port is bound, so that no signal to a ready proxy has its default effect.
struct Signals {
    reload: Signal,
    stop: Stop,
    /// A file that reaches its size limit is to fail the write, as a full disk does.
    _file_size: Signal,
}

struct Stop([Signal; 2]);

impl Signals {
    fn new() -> std::io::Result<Self> {
        Ok(Self {
            reload: signal(SignalKind::hangup())?,
            stop: Stop([signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?]),
            _file_size: signal(SignalKind::from_raw(rustix::process::Signal::XFSZ.as_raw()))?,
        })
    }
}

impl Stop {
    async fn recv(&mut self) {
        let [terminate, interrupt] = &mut self.0;
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    }
}
