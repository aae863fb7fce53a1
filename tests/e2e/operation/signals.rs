//! SIGTERM and SIGHUP.

use std::fs;
use std::net::TcpStream;

use h2tap::frame::{ErrorCode, Frame};
use rustix::process::Signal;
use serde_json::json;

use super::{Configured, DENY_ADMIN, admin};
use crate::support::client::{Client, Reply, get, trusting};
use crate::support::{Authority, Proxy, Server, eventually, json_lines};

/// Opens a request that stays open, and signals the proxy.
fn terminate_with_a_stream_open(proxy: &Proxy) -> Client {
    let mut client = Client::connect(proxy.address);
    client.send(&get("/upload"), false);
    client.flush().unwrap();
    proxy.event(json!({"kind": "request"}));
    proxy.process.signal(Signal::TERM);
    assert_eq!(client.reply(), Reply::GoAway(u32::MAX >> 1, ErrorCode::NO_ERROR));
    assert_eq!(client.reply(), Reply::GoAway(1, ErrorCode::NO_ERROR));
    client
}

#[test]
fn sigterm_stops_accepting_and_lets_streams_finish() {
    let origin = Server::origin(&[]);
    let Configured { proxy, .. } = &mut Configured::start(&origin.url, "");
    let mut client = terminate_with_a_stream_open(proxy);
    assert!(TcpStream::connect(proxy.address).is_err());
    assert!(
        admin(proxy, "/readyz").starts_with("HTTP/1.1 503")
            && admin(proxy, "/healthz").starts_with("HTTP/1.1 200")
    );

    Frame::data(h2tap::frame::StreamId::new(1), b"late", true).write(&mut client.out);
    assert_eq!(client.response().value(":status").unwrap(), b"200");
    assert_eq!(proxy.process.wait(), Some(0));
    assert_eq!(json_lines(&proxy.process.stdout()).pop().unwrap()["reason"], "shutting down");
}

#[test]
fn the_deadline_or_a_second_signal_ends_the_wait() {
    let origin = Server::origin(&[]);
    let Configured { proxy, .. } =
        &mut Configured::start(&origin.url, "limits.shutdown_timeout = '2s'");
    let _client = terminate_with_a_stream_open(proxy);
    assert_eq!(proxy.process.wait(), Some(0));
    proxy.event(json!({"code": "limit-shutdown-timeout"}));

    let Configured { proxy, .. } =
        &mut Configured::start(&origin.url, "limits.shutdown_timeout = '1h'");
    let _client = terminate_with_a_stream_open(proxy);
    proxy.process.signal(Signal::INT);
    proxy.process.wait_for("second signal");
    assert!(proxy.process.wait().is_some());
}

#[test]
fn sigterm_under_load_loses_no_accepted_request() {
    let origin = Server::origin(&[]);
    let proxy =
        Proxy::start(&["--plaintext", "--upstream", &origin.url, "--log-detail", "requests"]);
    // Like a real client, each keeps sending until it hears of the shutdown.
    let load = |mut client: Client| {
        let (mut sent, mut answered, mut is_leaving) = (0, 0, false);
        loop {
            while !is_leaving && sent - answered < 16 && sent < 100_000 {
                client.send(&get("/"), true);
                sent += 1;
            }
            match client.reply() {
                Reply::Headers(list, _) => assert_eq!(list.value(":status").unwrap(), b"200"),
                Reply::Data(_, ends) => answered += usize::from(ends),
                Reply::GoAway(_, ErrorCode::NO_ERROR) => is_leaving = true,
                Reply::Closed => return (sent, answered),
                other => panic!("{other:?}"),
            }
        }
    };
    let threads = [(); 4]
        .map(|()| Client::connect(proxy.address))
        .map(|client| std::thread::spawn(move || load(client)));
    proxy.event(json!({"conn": 4, "stream": 101}));
    let logged = proxy.stop().len();
    let counts = threads.map(|thread| thread.join().unwrap());
    assert!(counts.iter().all(|(sent, answered)| sent == answered), "{counts:?}");
    assert_eq!(logged, counts.iter().map(|(sent, _)| sent).sum::<usize>());
}

#[test]
fn sighup_gives_open_connections_the_new_rules_and_a_bad_config_changes_nothing() {
    let origin = Server::origin(&[]);
    let running = Configured::start(&origin.url, "");
    let mut client = Client::connect(running.proxy.address);
    assert_eq!(client.status("/admin"), "200");
    running.reload(DENY_ADMIN);
    assert_eq!(client.status("/admin"), "403");

    for (config, reason) in [
        ("[[rule]]\ndney = 403", "h2tap.toml"),
        ("mode = 'passthrough'", "`mode` cannot change"),
        ("", "as after a failed write"),
    ] {
        running.reload(config);
        running.proxy.process.wait_for(reason);
        assert_eq!(client.status("/admin"), "403");
    }
    running.reload("rule = []");
    assert_eq!(client.status("/admin"), "200");
}

#[test]
fn sighup_reloads_certificates_and_reopens_the_log() {
    let (origin, old, new) = (Server::origin(&[]), Authority::new(), Authority::new());
    let (served, renewed) = (old.issue("localhost"), new.issue("localhost"));
    let log = old.write("log", "");
    let running = Configured::start_with(
        &[
            "--upstream",
            &origin.url,
            "--cert",
            &served.cert,
            "--key",
            &served.key,
            "--log-file",
            &log,
        ],
        "",
    );
    let mut early = Client::connect_tls(running.proxy.address, trusting(&old.ca));
    early.status("/before");

    fs::copy(renewed.cert, served.cert).unwrap();
    fs::copy(renewed.key, served.key).unwrap();
    fs::rename(&log, format!("{log}.1")).unwrap();
    running.reload("");
    assert_eq!(
        Client::connect_tls(running.proxy.address, trusting(&new.ca)).status("/after"),
        "200"
    );
    assert_eq!(early.status("/"), "200");
    let after = eventually(|| fs::read_to_string(&log).ok().filter(|text| text.contains("/after")))
        .unwrap();
    assert!(
        !after.contains("/before")
            && fs::read_to_string(format!("{log}.1")).unwrap().contains("/before")
    );
}
