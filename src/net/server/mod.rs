//! The running proxy: its listeners, its threads, and what signals do to them.

mod admin;
mod control;
mod reloadable;
mod signals;
mod sockets;
mod worker_thread;

use std::error::Error;
use std::net::SocketAddr;
use std::path::Path;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use tokio::net::TcpListener;
use tokio::sync::{Semaphore, watch};

pub(crate) use control::Control;
pub(crate) use signals::{Signals, StopSignal};

use self::control::Threads;
use self::reloadable::check_reloadable;
use self::sockets::Sockets;
use self::worker_thread::{WorkerCommand, WorkerThread};
use super::active_config::ActiveConfig;
use super::descriptors::Descriptors;
use super::error::StartError;
use super::forward_proxy::ForwardProxy;
use super::io::{Incoming, listen};
use super::live_view::LiveView;
use super::log::{LogOutput, LogQueue};
use super::memory::Budget;
use super::worker::{Accepted, Admission, Worker};
use crate::capture::Recorder;
use crate::config::{Config, ListenAddress};
use crate::event::{Detail, Renderer};
use crate::message::SecretNames;

pub(crate) struct Proxy {
    config: Config,
    active: Arc<ActiveConfig>,
    sockets: Sockets,
    admin_address: Option<SocketAddr>,
    control: Control,
    descriptors: Arc<Descriptors>,
    /// The names that the rules of earlier configs made secret. Open streams may still hold them.
    earlier_secrets: SecretNames,
    /// The number of the latest connection.
    conn: u64,
}

/// How clients reach one listener.
pub(crate) struct ListenerInfo<'a> {
    pub(crate) address: &'a ListenAddress,
    pub(crate) scheme: &'static str,
    /// The certificate that clients have to trust, if the local CA is in use.
    pub(crate) local_ca: Option<&'a Path>,
    pub(crate) forward: Option<&'a ForwardProxy>,
}

impl Proxy {
    /// Binds the ports and starts the threads. It has to be called inside a runtime.
    pub(crate) fn start(
        config: Config,
        live_view: Option<Arc<dyn LiveView>>,
    ) -> Result<Self, StartError> {
        let settings = config.global();
        let sockets = Sockets::default().rebind(&config)?;
        let admin = settings.admin.as_ref().map(|admin| listen(admin.listen)).transpose()?;
        let admin_address = admin.as_ref().map(TcpListener::local_addr).transpose()?;
        let path = settings.log.file.as_deref();
        let output = LogOutput::open(path, settings.log.uses_stderr)
            .map_err(|error| StartError::Log(path.unwrap_or(Path::new("-")).into(), error))?;
        let active = ActiveConfig::new(
            &config,
            &sockets.own_addresses(admin_address),
            output.takes_colour,
            &SecretNames::default(),
        )?;

        // Lost events are reported even if a reload is what turned the log on.
        let renderer = Renderer { detail: Detail::Requests, ..active.renderer.clone() };
        let log = LogQueue::start(output, settings.log.on_full, renderer)?;
        let recorder = settings.record.as_ref().map(Recorder::new);
        let budget = Budget::new(active.memory_limit());
        let descriptors = Descriptors::new();
        let spawn = |_| {
            let (active, log, budget) = (active.clone(), log.clone(), budget.clone());
            let (live_view, recorder) = (live_view.clone(), recorder.clone());
            let descriptors = descriptors.clone();
            WorkerThread::spawn(move || {
                Worker::new(active, log, live_view, recorder, budget, descriptors)
            })
        };
        let workers = (0..settings.threads.get()).map(spawn).collect::<Result<_, _>>()?;
        let slot_count = descriptors.count(admin.as_ref().map_or(0, |_| admin::MAX_CONNECTIONS));
        // Last, so that a start which fails neither leaves a file nor destroys one.
        if let Some((recorder, record)) = recorder.as_ref().zip(settings.record.as_ref()) {
            recorder.open(record)?;
            let file = record.file.display();
            tracing::warn!(%file, "the recording holds secrets: every header and body, unredacted");
        }
        let control = Control(Arc::new(Threads {
            workers,
            log,
            recorder,
            budget,
            config: watch::Sender::new(active.clone()),
            slots: Arc::new(Semaphore::new(slot_count as usize)),
            slot_count,
            is_draining: AtomicBool::new(false),
            reloads: Default::default(),
        }));
        if let Some(admin) = admin {
            tokio::spawn(admin::serve(admin, control.clone(), live_view));
        }
        Ok(Self {
            config,
            active,
            sockets,
            admin_address,
            control,
            descriptors,
            earlier_secrets: SecretNames::default(),
            conn: 0,
        })
    }

    /// Does all that starting would, short of touching ports, the log and the local CA.
    pub(crate) fn check(config: &Config) -> Result<(), StartError> {
        ActiveConfig::check(config)
    }

    /// Takes the index of a listener in the config.
    pub(crate) fn endpoint(&self, listener: usize) -> ListenerInfo<'_> {
        let active = &self.active.listeners[listener];
        let (acceptor, forward) = (active.acceptor.as_ref(), active.forward.as_ref());
        let forward_ca = forward.and_then(|forward| forward.interceptor.ca.file.as_deref());
        ListenerInfo {
            address: &self.sockets.get(listener).address,
            scheme: if acceptor.is_some() { "https" } else { "http" },
            local_ca: acceptor.and_then(|acceptor| acceptor.local_ca.as_deref()).or(forward_ca),
            forward,
        }
    }

    /// Says on standard error where a listener listens.
    pub(crate) fn announce(&self, index: usize) {
        let (listener, endpoint) = (&self.active.listeners[index], self.endpoint(index));
        let url = match endpoint.address {
            ListenAddress::Tcp(address) => format!("{}://{address}", endpoint.scheme),
            unix => unix.to_string(),
        };
        let targets = listener.routes.iter().filter_map(|route| Some(route.target()?.to_string()));
        let job = match endpoint.forward {
            Some(_) => "as a forward proxy".to_owned(),
            None => format!("relaying to {}", targets.collect::<Vec<_>>().join(" or ")),
        };
        let listener = listener.name.as_deref();
        tracing::info!(listener, "listening on {url}, {job}");
    }

    pub(crate) fn admin_address(&self) -> Option<SocketAddr> {
        self.admin_address
    }

    pub(crate) fn control(&self) -> Control {
        self.control.clone()
    }

    /// Serves until a signal comes, the log's reader leaves or `until` ends, and then shuts down
    /// gracefully. `load` gives the config anew on SIGHUP.
    pub(crate) async fn serve<E: Error + 'static>(
        mut self,
        mut signals: Signals,
        load: impl Fn() -> Result<Config, E>,
        until: impl Future<Output = ()>,
    ) {
        let mut until = pin!(until);
        let threads = self.control.0.clone();
        loop {
            tokio::select! {
                (admission, (listener, incoming)) = self.accept() => self.dispatch(listener, incoming, admission).await,
                _ = signals.reload.recv() => self.reload(load().map_err(Into::into)).await,
                () = signals.stop.recv() => break,
                () = threads.log.reader_left() => {
                    tracing::warn!("the log's reader has closed its pipe, so the proxy shuts down");
                    break;
                }
                () = &mut until => break,
            }
        }
        tokio::select! {
            () = self.shut_down() => {}
            () = signals.stop.recv() => tracing::warn!("second signal: exiting at once"),
        }
    }

    /// Serves until `until` ends, and takes no signals.
    pub(crate) async fn serve_until<T>(mut self, until: impl Future<Output = T>) -> T {
        let mut until = pin!(until);
        let outcome = loop {
            tokio::select! {
                (admission, (listener, incoming)) = self.accept() => self.dispatch(listener, incoming, admission).await,
                outcome = &mut until => break outcome,
            }
        };
        self.shut_down().await;
        outcome
    }

    async fn shut_down(mut self) {
        self.control.0.is_draining.store(true, Relaxed);
        self.replace_sockets(Sockets::default()).await;
        self.control.drain(self.active.limits.shutdown_timeout).await;
    }

    /// Waits for descriptors to spare, and then for a connection.
    async fn accept(&mut self) -> (Option<Admission>, (usize, Incoming)) {
        let slot = self.control.0.slots.clone().acquire_owned().await;
        let admission = slot.ok().zip(self.descriptors.claim_for_client().await);
        (admission, self.sockets.accept().await)
    }

    async fn dispatch(
        &mut self,
        listener: usize,
        incoming: Incoming,
        admission: Option<Admission>,
    ) {
        self.conn += 1;
        let is_allowed = self.control.open_connections() <= self.active.limits.connections;
        let (config, admission) = (self.active.clone(), admission.filter(|_| is_allowed));
        self.control
            .dispatch(Accepted { conn: self.conn, incoming, config, listener, admission })
            .await;
    }

    /// Closing a socket resets the connections in its queue, so those are served first.
    async fn replace_sockets(&mut self, new: Sockets) {
        for listener in self.sockets.missing_from(&new) {
            while let Ok(slot) = self.control.0.slots.clone().try_acquire_owned()
                && let Some(claim) = self.descriptors.try_claim_for_client()
                && let Some(incoming) = self.sockets.get(listener).accept_queued()
            {
                self.dispatch(listener, incoming, Some((slot, claim))).await;
            }
            let (address, listener) =
                (&self.sockets.get(listener).address, self.active.listeners[listener].name());
            tracing::debug!(listener, %address, "no longer listening");
        }
        self.sockets = new;
    }

    async fn reload(&mut self, loaded: Result<Config, Box<dyn Error>>) {
        tracing::debug!("reloading the config");
        self.control.counts().await;
        self.control.0.log.reopen();
        let result = match loaded {
            Ok(config) => self.switch_to(config).await.map_err(Into::into),
            Err(error) => Err(error),
        };
        self.control.0.reloads[usize::from(result.is_ok())].fetch_add(1, Relaxed);
        match result {
            Ok(()) => tracing::info!("reloaded the config"),
            Err(error) => tracing::error!(%error, "cannot reload, so the old config stays"),
        }
    }

    async fn switch_to(&mut self, config: Config) -> Result<(), StartError> {
        check_reloadable(&self.config, &config)?;
        let sockets = self.sockets.rebind(&config)?;
        let own_addresses = sockets.own_addresses(self.admin_address);
        for route in self.config.routes() {
            self.earlier_secrets.extend(&route.settings.relay.policy.inferred_secrets);
        }
        let colour = self.active.renderer.colour;
        let active = ActiveConfig::new(&config, &own_addresses, colour, &self.earlier_secrets)?;

        let added = sockets.missing_from(&self.sockets);
        self.replace_sockets(sockets).await;
        self.control.broadcast(|| WorkerCommand::Reload(active.clone())).await;
        // Every worker has switched once it has answered.
        self.control.counts().await;
        self.control.0.budget.set_limit(active.memory_limit());
        self.control.0.config.send_replace(active.clone());
        (self.config, self.active) = (config, active);
        added.into_iter().for_each(|listener| self.announce(listener));
        Ok(())
    }
}
