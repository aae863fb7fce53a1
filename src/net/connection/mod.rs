//! A client's connection from `accept` until it is relayed, tunnelled or refused.

mod forward;
mod handshake;
mod http1;
mod linger;
mod pump;
mod refusal;
mod sniff;
mod tunnel;

use std::net::{Ipv4Addr, SocketAddr};
use std::rc::Rc;
use std::sync::Arc;
use std::time::{Duration, Instant};

use self::forward::Carried;
use self::handshake::{Handshake, handshake};
use self::linger::linger;
use self::pump::{BASE_SIZE, Parts, Pump};
use self::refusal::Refusal;
use super::active_config::ActiveConfig;
use super::bridge::Reached;
use super::io::{BufferedSocket, Incoming};
use super::memory::Account;
use super::route_handle::RouteHandle;
use super::tls::HTTP1;
use super::worker::{Accepted, Stage, Worker};
use crate::bridge::ClientBridge;
use crate::capture::Endpoints;
use crate::config::Http1;
use crate::event::{Event, Open, Protocol, Side};
use crate::relay::{Limit, Mode, Options, Relay};

/// About what a TLS handshake holds.
const HANDSHAKE_SIZE: usize = 16 << 10;

/// What a recording says of a Unix socket's ends.
const NO_ADDRESS: SocketAddr = SocketAddr::new(std::net::IpAddr::V4(Ipv4Addr::UNSPECIFIED), 0);

pub(super) async fn serve(
    worker: Rc<Worker>,
    Accepted { conn, incoming, config, listener, admission }: Accepted,
) {
    let address = incoming.address;
    let Some(_admission) = admission else {
        // Their number is unlimited, so they must not wait for the log.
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
            ready = set_up(&worker, conn, incoming, config, listener, account) => ready,
        }
    });
    let Some((mut pump, outage)) = ready.await else { return };
    pump.run(&worker, outage).await;
    Box::pin(pump.finish_uploads(&worker)).await;
    Box::pin(linger(&worker, conn, pump.write_timeout(), pump.into_sockets())).await;
}

type Ready = (Box<Pump>, Option<(crate::relay::Outage, String)>);

async fn set_up(
    worker: &Worker,
    conn: u64,
    incoming: Incoming,
    config: Arc<ActiveConfig>,
    listener: usize,
    account: Account,
) -> Option<Ready> {
    let mut stage = worker.stage();
    worker.log_has_room().await;
    let local_address = incoming.local_address();
    let mut address = incoming.address;
    let socket = incoming.into_socket().ok()?;

    let active = &config.listeners[listener];
    let opening_stages = async {
        let Some(proxy) = &active.forward else {
            return Ok(handshake(socket, &mut address, active).await?.map(|it| (it, None)));
        };
        let opened = Box::pin(forward::handshake(socket, &mut address, active, proxy)).await?;
        Ok::<_, Refusal>(opened.map(|(handshake, requested)| (handshake, Some(requested))))
    };
    // A client that is silent when the shutdown begins has no request to lose.
    let outcome = tokio::select! {
        biased;
        outcome = opening_stages => outcome,
        () = async {
            let _ = stage.wait_for(|stage| *stage != Stage::Running).await;
            tokio::time::sleep(Duration::from_secs(1)).await;
        } => return None,
    };
    let (Handshake { mut transport, client, tls, mut opening }, requested) = match outcome {
        Ok(outcome) => outcome?,
        Err(refusal) => {
            refusal.report(worker, conn, address);
            return None;
        }
    };
    let host = requested.as_ref().map(|requested| &*requested.host).or(client.sni.as_deref());
    let route = RouteHandle::choose(config, listener, host);
    let limits = &route.get().options.limits;
    let (negotiator, content, dialled) = match (requested, &route.get().upstream) {
        (Some(it), _) => (Arc::new(it.negotiator(limits)), it.content, Some(it.dialled)),
        (None, Some(upstream)) => {
            let protocol =
                if http1::is_request(&opening) { Protocol::Http11 } else { Protocol::Http2 };
            (upstream.negotiator.clone(), Carried::Http(protocol), None)
        }
        (None, None) => {
            Refusal::no_route(client.sni.as_deref()).report(worker, conn, address);
            return None;
        }
    };
    let upstream_name = content.name_of(negotiator.dialer().target());
    let mut open = Open {
        client: &client,
        tls,
        upstream: &upstream_name,
        listener: Some(route.listener().name()),
        route: route.get().name.as_deref(),
        client_protocol: content.protocol(),
        upstream_protocol: None,
        unread: None,
    };
    match (content, route.listener().http1) {
        (Carried::Http(Protocol::Http2), _) => {}
        (Carried::Unread(reason), _) => open.unread = Some(reason),
        (Carried::Http(_), Http1::Tunnel) => open.unread = Some("HTTP/1.1 is tunnelled"),
        (_, Http1::Refuse) => {
            Refusal::http1(tls.is_some()).report(worker, conn, address);
            tunnel::refuse(transport.as_io(), tunnel::VERSION_NOT_SUPPORTED).await;
            return None;
        }
        _ => {
            open.client_protocol =
                Some(http1::read_head(&mut transport, &mut opening, limits).await)
        }
    }
    if open.unread.is_some() {
        let upstream = match dialled {
            Some(dialled) => dialled,
            None => negotiator.dialer().clone().with_alpn(&[HTTP1]).dial().await,
        };
        tunnel::run(worker, conn, &open, transport, opening, upstream, limits).await;
        return None;
    }

    let pool = worker.shared().pool.clone();
    let reached = match dialled {
        Some(Ok(transport)) => Ok(negotiator.adopt(transport, &pool).await),
        Some(Err(error)) => Err(error),
        None => negotiator.connect(&pool).await,
    };
    let (upstream, outage) = match reached {
        Ok(reached) => (Some(reached), None),
        Err(error) => (None, Some((error.outage, error.detail))),
    };
    open.upstream_protocol = upstream.as_ref().and_then(Reached::protocol);
    worker.emit(conn, &Event::Open(&open));
    let Open { client_protocol, upstream_protocol, .. } = open;
    let client_bridge = (client_protocol != Some(Protocol::Http2)).then(|| {
        let mut options = http1::options(&client, tls.is_some(), local_address, upstream.is_some());
        options.is_forward_proxy = content == Carried::Request;
        Box::new(ClientBridge::new(options, limits, std::mem::take(&mut opening)))
    });
    let tap = worker.recorder.as_ref().map(|recorder| {
        let [client, listener] = [address, local_address].map(|it| it.unwrap_or(NO_ADDRESS));
        let ends = Endpoints {
            conn,
            client,
            listener,
            upstream: upstream_name,
            client_is_http1: client_bridge.is_some(),
            upstream_is_http1: upstream_protocol == Some(Protocol::Http11),
        };
        Box::new(recorder.tap(ends, upstream.is_some()))
    });
    // If a reload has come meanwhile, the pump takes it up as it does any later one.
    let shared = worker.shared();
    let mut options = shared.options(&route);
    if content == Carried::Request && options.mode == Mode::Passthrough {
        // Its target has to be rewritten, so it cannot pass through unchanged.
        options = Rc::new(Options { mode: Mode::Reencode, ..Options::clone(&options) });
    }
    let mut relay = Relay::new(options, client, Instant::now());
    relay.set_protocol(Side::Client, client_protocol.unwrap_or_default());
    let client = BufferedSocket::new(transport, limits.socket_buffer);
    let parts =
        Parts { conn, relay, client, client_bridge, upstream, opening, route, account, tap };
    Some((Box::new(Pump::new(parts, &shared)), outage))
}
