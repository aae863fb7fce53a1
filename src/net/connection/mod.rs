//! A client's connection from `accept` until it is relayed, tunnelled or refused.

mod handshake;
mod linger;
mod pump;
mod refusal;
mod tunnel;

use std::net::SocketAddr;
use std::rc::Rc;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::net::TcpStream;

use self::handshake::{Handshake, handshake};
use self::linger::linger;
use self::pump::{BASE_SIZE, Parts, Pump};
use self::refusal::Refusal;
use super::io::BufferedSocket;
use super::memory::Account;
use super::worker::{Accepted, Stage, Worker};
use crate::capture::Route;
use crate::event::{Event, Open};
use crate::relay::{Limit, Relay};

/// About what a TLS handshake holds.
const HANDSHAKE_SIZE: usize = 16 << 10;

pub(super) async fn serve(
    worker: Rc<Worker>,
    Accepted { conn, stream, address, permit }: Accepted,
) {
    let Some(_permit) = permit else {
        // These come without bound, so they cannot wait for the log.
        if !worker.shared().reporter.must_wait() {
            Refusal::from(Limit::Connections).report(&worker, conn, address);
        }
        return;
    };
    // The steps before and after the relay are boxed, so that an idle connection's task is small.
    let ready = Box::pin(async {
        let account = worker.budget.open(conn, BASE_SIZE + HANDSHAKE_SIZE);
        tokio::select! {
            biased;
            () = account.shed() => {
                Refusal::from(Limit::Memory).report(&worker, conn, address);
                None
            }
            ready = set_up(&worker, conn, stream, address, account) => ready,
        }
    });
    let Some((mut pump, outage)) = ready.await else { return };
    pump.run(&worker, outage).await;
    Box::pin(linger(&worker, conn, pump.into_sockets())).await;
}

type Ready = (Box<Pump>, Option<(crate::relay::Outage, String)>);

async fn set_up(
    worker: &Worker,
    conn: u64,
    stream: std::net::TcpStream,
    address: SocketAddr,
    account: Account,
) -> Option<Ready> {
    let mut stage = worker.stage();
    let config = worker.shared().config.clone();
    worker.log_has_room().await;
    let stream = TcpStream::from_std(stream).ok()?;
    let recording = worker.recorder.as_ref().and_then(|it| Some((it, stream.local_addr().ok()?)));

    // A client that is silent when the shutdown begins has no request to lose.
    let outcome = tokio::select! {
        biased;
        outcome = handshake(stream, address, &config) => outcome,
        () = async {
            let _ = stage.wait_for(|stage| *stage != Stage::Running).await;
            tokio::time::sleep(Duration::from_secs(1)).await;
        } => return None,
    };
    let Handshake { mut transport, client, tls, opening } = match outcome {
        Ok(outcome) => outcome?,
        Err(refusal) => {
            refusal.report(worker, conn, address);
            return None;
        }
    };
    let upstream = config.dialer.target().to_string();
    let open = Open { client: &client, tls, upstream: &upstream };
    if tunnel::is_request(&opening) {
        match &config.tunnel {
            Some(dialer) => tunnel::run(worker, conn, &open, transport, opening, dialer).await,
            None => {
                Refusal::http1(tls.is_some()).report(worker, conn, address);
                tunnel::refuse(transport.as_io(), tunnel::VERSION_NOT_SUPPORTED).await;
            }
        }
        return None;
    }

    worker.emit(conn, &Event::Open(&open));
    let buffer = config.options.limits.socket_buffer;
    let (upstream, outage) = match config.dialer.dial().await {
        Ok(transport) => (Some(BufferedSocket::new(transport, buffer)), None),
        Err(error) => (None, Some((error.outage, error.detail))),
    };
    let tap = recording.map(|(recorder, listener)| {
        let upstream_name = config.dialer.target().to_string();
        let route = Route { conn, client: address, listener, upstream: upstream_name };
        Box::new(recorder.tap(route, upstream.is_some()))
    });
    // If a reload has come meanwhile, the pump takes it up as it does any later one.
    let shared = worker.shared();
    let options = match Arc::ptr_eq(&config, &shared.config) {
        true => shared.options.clone(),
        false => Rc::new(config.options.clone()),
    };
    let relay = Relay::new(options, client, Instant::now());
    let client = BufferedSocket::new(transport, buffer);
    let parts = Parts { conn, relay, client, upstream, opening, config, account, tap };
    Some((Box::new(Pump::new(parts)), outage))
}
