//! Upstreams that are down, restarting, sloppy or particular about what they are sent.

mod clients;
mod failover;

use std::io::{Read, Write};
use std::net::TcpListener;

use h2tap::frame::{ErrorCode, Frame};
use rustix::process::Signal;
use serde_json::json;

use crate::operation::{Configured, admin, metric};
use crate::support::client::{Client, Reply, get};
use crate::support::{Proxy, Server, eventually, free_port, h2tap, run};

#[test]
fn readiness_and_its_metric_follow_the_upstream() {
    let address = format!("127.0.0.1:{}", free_port());
    let Configured { proxy, .. } = &Configured::start(&format!("http://{address}"), "");
    let health = || run(h2tap().args(["health", "--upstream", &proxy.admin_url()])).code;
    let answer = admin(proxy, "/readyz/upstream");
    assert!(answer.starts_with("HTTP/1.1 503") && answer.contains("refused"), "{answer}");
    assert!(admin(proxy, "/readyz").starts_with("HTTP/1.1 200"));
    assert_eq!((health(), metric(proxy, "upstream_up")), (Some(1), 0));

    let origin = Server::origin(&["--listen", &address]);
    eventually(|| (health() == Some(0)).then_some(())).unwrap();
    assert_eq!(metric(proxy, "upstream_up"), 1);
    drop(origin);
    eventually(|| (metric(proxy, "upstream_up") == 0).then_some(())).unwrap();
}

#[test]
fn a_reload_drains_connections_only_if_it_changes_the_upstream() {
    let (old, new) = (Server::origin(&[]), Server::origin(&[]));
    let config = |origin: &Server| format!("upstream = '{}'\n", origin.url);
    let running = Configured::start_with(&["--plaintext"], &config(&old));
    let mut client = Client::connect(running.proxy.address);
    let upload = client.send(&get("/upload"), false);
    assert_eq!(client.status("/"), "200");
    running.reload(&(config(&old) + "log.detail = 'frames'"));
    client.send(&get("/"), true);
    assert!(matches!(client.reply(), Reply::Headers(..)));

    running.reload(&config(&new));
    while client.reply() != Reply::GoAway(5, ErrorCode::NO_ERROR) {}
    Frame::data(upload, b"late", true).write(&mut client.out);
    assert_eq!(client.response().value(":status").unwrap(), b"200");
    running.proxy.event(json!({"event": "close", "reason": "a reload changed the upstream"}));
}

#[test]
fn a_request_that_arrives_with_the_upstreams_fin_is_safe_to_retry() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    let proxy = Proxy::start(&["--plaintext", "--upstream", &url, "--log-detail", "frames"]);
    let mut client = Client::connect(proxy.address);
    client.flush().unwrap();
    let (mut upstream, _) = listener.accept().unwrap();
    let mut frames = Vec::new();
    Frame::write_settings([], &mut frames);
    upstream.write_all(&frames).unwrap();
    proxy.event(json!({"type": "SETTINGS", "from": "upstream"}));
    assert!(upstream.read(&mut [0; 1024]).unwrap() > 0);

    proxy.process.signal(Signal::STOP);
    eventually(|| proxy.process.is_stopped().then_some(())).unwrap();
    client.send(&get("/"), true);
    client.flush().unwrap();
    upstream.write_all(&frames).unwrap();
    upstream.shutdown(std::net::Shutdown::Write).unwrap();
    proxy.process.signal(Signal::CONT);
    assert_eq!(client.reply(), Reply::GoAway(0, ErrorCode::NO_ERROR));
}

#[test]
fn a_bad_authority_or_a_rewrite_in_passthrough_is_refused() {
    for (arguments, cause) in [
        (&["--upstream-authority", "http://app/"][..], "no scheme or path"),
        (&["--upstream-authority", "app:port"], "expected a host"),
        (&["--mode", "passthrough", "--forwarded"], "--forwarded"),
    ] {
        let ran = run(h2tap().args(["proxy", "--upstream", "unix:unused"]).args(arguments));
        assert!(ran.code == Some(2) && ran.stderr.contains(cause), "{ran:?}");
    }
}
