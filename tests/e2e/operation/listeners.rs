//! Several listeners in one process, routes by SNI, Unix sockets and the PROXY protocol.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::os::unix::net::{UnixListener, UnixStream};
use std::process::Command;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use h2tap::frame::ErrorCode;
use h2tap::hpack::{Field, HeaderList};
use serde_json::json;

use super::{Configured, admin, metric};
use crate::support::client::{Client, Reply, get, trusting};
use crate::support::{
    Authority, Process, Proxy, Server, eventually, free_port, h2tap, json_lines, run, wait_for_port,
};

/// Where the listener with this name listens, once it does.
fn address_of(proxy: &Proxy, name: &str) -> SocketAddr {
    let announced = eventually(|| {
        json_lines(&proxy.process.stderr()).into_iter().find(|line| line["listener"] == name)
    });
    let message = announced.unwrap()["message"].as_str().unwrap().to_owned();
    message.split_once("://").unwrap().1.split(',').next().unwrap().parse().unwrap()
}

fn listener(name: &str, denies: &str, status: u16) -> String {
    format!(
        "[[listener]]\nname = '{name}'\n[[listener.rule]]\nwhen.path = '{denies}'\ndeny = {status}\n"
    )
}

#[test]
fn listeners_keep_their_own_rules_across_reloads_under_load_and_lose_no_request() {
    let origin = Server::origin(&[]);
    let top = "log.detail = 'requests'\n[[rule]]\nwhen.path = '/both'\ndeny = 410\n";
    let (web, grpc) = (listener("web", "/web", 403), listener("grpc", "/grpc", 401));
    let running = Configured::start(&origin.url, &format!("{top}{web}{grpc}"));
    let proxy = &running.proxy;
    let is_over = AtomicBool::new(false);
    let load = |name: &str, expected: [&str; 4]| {
        let (address, mut rounds) = (address_of(proxy, name), 0);
        let mut kept = Client::connect(address);
        while rounds == 0 || !is_over.load(Relaxed) && rounds < 5000 {
            for client in [&mut kept, &mut Client::connect(address)] {
                assert_eq!(
                    ["/", "/both", "/web", "/grpc"].map(|path| client.status(path)),
                    expected
                );
            }
            rounds += 1;
        }
        2 * rounds
    };
    let (on_web, on_grpc) = std::thread::scope(|scope| {
        let on_web = scope.spawn(|| load("web", ["200", "410", "403", "200"]));
        let on_grpc = scope.spawn(|| load("grpc", ["200", "410", "200", "401"]));
        running.reload(&format!("{top}{}{grpc}{web}", listener("extra", "/", 418)));
        let extra = address_of(proxy, "extra");
        let mut leaving = Client::connect(extra);
        assert_eq!(leaving.status("/"), "418");
        running.reload(&format!("{top}{grpc}{web}"));
        assert!(matches!(leaving.reply(), Reply::GoAway(_, ErrorCode::NO_ERROR)));
        assert!(TcpStream::connect(extra).is_err());
        is_over.store(true, Relaxed);
        (on_web.join().unwrap(), on_grpc.join().unwrap())
    });
    assert_eq!(metric(proxy, "reloads_total{result=\"ok\"}"), 2);
    for (series, count) in [
        ("rule_hits_total{rule=\"rule-1\",listener=\"web\"}", on_web),
        ("rule_hits_total{rule=\"web/rule-1\",listener=\"web\"}", on_web),
        ("responses_total{status=\"401\",listener=\"grpc\"}", on_grpc),
        ("connections_total{listener=\"extra\"}", 1),
    ] {
        assert_eq!(metric(proxy, series), count, "{series}");
    }
}

#[test]
fn a_reload_whose_new_port_is_taken_changes_nothing() {
    let (origin, taken) =
        (Server::origin(&[]), std::net::TcpListener::bind("127.0.0.1:0").unwrap());
    let running = Configured::start(&origin.url, &listener("web", "/web", 403));
    let address = taken.local_addr().unwrap();
    running.reload(&format!("[[listener]]\nname = 'web'\n[[listener]]\nlisten = '{address}'"));
    running.proxy.process.wait_for("already in use");
    assert_eq!(Client::connect(running.proxy.address).status("/web"), "403");
}

fn request_for(host: &str, path: &str) -> HeaderList {
    let request = get(path);
    let with_host = request.iter().map(|field| match field.name() {
        b":authority" => Field::new(":authority", host),
        _ => field,
    });
    with_host.collect()
}

#[test]
fn a_route_is_chosen_by_sni_and_another_routes_host_gets_421() {
    let (web, api, authority) = (Server::origin(&[]), Server::origin(&[]), Authority::new());
    let identity = authority.issue("*.example.test");
    let route = |rule: &str| {
        format!(
            "[[listener]]\nname = 'tls'\n[[listener.route]]\nsni = 'api*.example.test'\n\
             upstream = '{}'\n[[listener.route.rule]]\nwhen.path = '/admin'\n{rule}",
            api.url
        )
    };
    let arguments = ["--upstream", &web.url, "--cert", &identity.cert, "--key", &identity.key];
    let running = Configured::start_with(&arguments, &route("deny = 403"));
    let proxy = &running.proxy;
    let connect = |name| Client::connect_as(proxy.address, trusting(&authority.ca), name);
    let status = |client: &mut Client, host: &str| {
        String::from_utf8_lossy(
            client.fetch(&request_for(host, "/admin")).value(":status").unwrap(),
        )
        .into_owned()
    };
    let (mut to_api, mut to_web) = (connect("api.example.test"), connect("www.example.test"));
    let hosts = ["api.example.test", "API2.example.test.:443", "www.example.test"];
    assert_eq!(hosts.map(|host| status(&mut to_api, host)), ["403", "403", "421"]);
    assert_eq!(hosts.map(|host| status(&mut to_web, host)), ["421", "421", "200"]);
    proxy.event(json!({"listener": "tls", "route": "route-1", "upstream": api.url}));
    proxy.event(json!({"listener": "tls", "route": null, "upstream": web.url}));

    running.reload(&route("deny = 404"));
    assert_eq!(hosts.map(|host| status(&mut to_api, host)), ["404", "404", "421"]);
    assert_eq!(status(&mut to_web, hosts[2]), "200");

    for (query, status) in [("", "200"), ("?listener=tls", "200"), ("?listener=other", "404")] {
        let answer = admin(proxy, &format!("/readyz/upstream{query}"));
        assert!(answer.starts_with(&format!("HTTP/1.1 {status}")), "{answer}");
    }
    drop(api);
    eventually(|| admin(proxy, "/readyz/upstream").starts_with("HTTP/1.1 503").then_some(()))
        .unwrap();
}

#[test]
fn a_name_without_a_route_is_refused_if_the_listener_has_no_upstream() {
    let config = "[[listener]]\n[[listener.route]]\nsni = 'a.test'\nupstream = 'unix:unused'";
    let Configured { proxy, .. } = &Configured::start_with(&[], config);
    assert_eq!(Client::connect_tls(proxy.address, trusting(proxy.ca())).reply(), Reply::Closed);
    assert!(proxy.event(json!({"code": "no-route"}))["message"].to_string().contains("localhost"));
}

#[test]
fn check_follows_a_request_through_one_listener_and_route() {
    let files = Authority::new();
    let config = files.write(
        "h2tap.toml",
        format!(
            "upstream = 'unix:app'\n{}[[listener]]\nname = 'tls'\nlisten = '9443'\n\
             [[listener.route]]\nsni = 'a.test'\n[[listener.route.rule]]\ndeny = 451",
            listener("web", "/web", 403)
        ),
    );
    for (arguments, code, says) in [
        (&[][..], 0, "2 listeners"),
        (&["--request", "/web"], 2, "--listener"),
        (&["--request", "/web", "--listener", "web"], 1, "web/rule-1"),
        (&["--request", "/web", "--listener", "tls"], 0, "allowed"),
        (&["--request", "https://a.test/", "--listener", "tls"], 1, "451"),
        (
            &["--request", "https://a.test/", "--listener", "tls", "--client-sni", "b.test"],
            1,
            "421",
        ),
    ] {
        let ran = run(h2tap().args(["check", &config]).args(arguments));
        let output = format!("{}{}", ran.stdout, ran.stderr);
        assert!(ran.code == Some(code) && output.contains(says), "{arguments:?}: {ran:?}");
    }
}

#[test]
fn a_unix_listener_replaces_only_a_stale_socket_and_removes_its_own() {
    let (origin, folder) = (Server::origin(&[]), tempfile::tempdir().unwrap());
    let path = folder.path().join("h2tap.sock");
    let listen = format!("unix:{}", path.display());
    let command =
        || Proxy::command(&["--plaintext", "--upstream", &origin.url, "--listen", &listen]);
    std::fs::write(&path, "data").unwrap();
    assert_eq!(run(&mut command()).code, Some(2));
    std::fs::remove_file(&path).unwrap();
    let live = UnixListener::bind(&path).unwrap();
    assert!(run(&mut command()).stderr.contains("already in use"));
    drop(live);
    // A process that another test is just starting may hold the socket for a moment.
    eventually(|| UnixStream::connect(&path).err()).unwrap();

    let mut proxy = Process::start(&mut command());
    proxy.wait_for("listening on unix:");
    assert_eq!(Client::over(Box::new(UnixStream::connect(&path).unwrap())).status("/"), "200");
    proxy.signal(rustix::process::Signal::TERM);
    assert_eq!(proxy.wait(), Some(0));
    assert!(!path.exists());
}

#[test]
fn a_reload_that_drops_a_ca_drains_the_connections_that_it_vouched_for() {
    let (old, new) = (Authority::new(), Authority::new());
    let identity = old.issue("127.0.0.1");
    let origin = Server::origin(&["--cert", &identity.cert, "--key", &identity.key]);
    let arguments = ["--plaintext", "--upstream", &origin.url, "--upstream-ca", &old.ca];
    let running = Configured::start_with(&arguments, "");
    let mut client = Client::connect(running.proxy.address);
    let [old_pem, new_pem] = [&old.ca, &new.ca].map(|ca| std::fs::read_to_string(ca).unwrap());
    assert_eq!(client.status("/"), "200");
    old.write("ca.pem", format!("{new_pem}{old_pem}"));
    running.reload("");
    assert_eq!(client.status("/"), "200");
    old.write("ca.pem", new_pem);
    running.reload("");
    assert!(matches!(client.reply(), Reply::GoAway(_, ErrorCode::NO_ERROR)));
    assert_eq!(Client::connect(running.proxy.address).status("/"), "502");
}

#[test]
fn a_reload_that_starts_to_ask_for_certificates_drains_the_clients_without_one() {
    let (origin, authority) = (Server::origin(&[]), Authority::new());
    let running = Configured::start_with(&["--upstream", &origin.url], "");
    let mut client = Client::connect_tls(running.proxy.address, trusting(running.proxy.ca()));
    assert_eq!(client.status("/"), "200");
    running.reload(&format!("tls.client_ca = '{}'", authority.ca));
    assert!(matches!(client.reply(), Reply::GoAway(_, ErrorCode::NO_ERROR)));
}

const DENY_DOCUMENTATION_RANGE: &str = "[[rule]]\nwhen.client.ip = '192.0.2.0/24'\ndeny = 403";

#[test]
fn a_proxy_header_gives_the_clients_address_and_a_bad_one_is_named() {
    let origin = Server::origin(&[]);
    let arguments = ["--plaintext", "--upstream", &origin.url, "--proxy-protocol"];
    let config = format!("limits.handshake_timeout = '2s'\n{DENY_DOCUMENTATION_RANGE}");
    let Configured { proxy, .. } = &Configured::start_with(&arguments, &config);
    let v1 = b"PROXY TCP4 192.0.2.7 127.0.0.1 4000 443\r\n";
    let v2_local = b"\r\n\r\n\0\r\nQUIT\n\x20\0\0\0";
    for (header, status) in [(&v1[..], "403"), (v2_local, "200")] {
        let mut client = Client::connect(proxy.address);
        client.out.splice(..0, header.iter().copied());
        assert_eq!(client.status("/"), status);
    }
    proxy.event(json!({"event": "open", "client": "192.0.2.7:4000", "listener": "default"}));

    let unaware = [&["--plaintext"][..], &[]]
        .map(|flags| Proxy::start(&[flags, &["--upstream", &origin.url]].concat()));
    let too_long = [&b"PROXY "[..], &[b'x'; 200]].concat();
    for (proxy, bytes, code, advice) in [
        (proxy, h2tap::frame::PREFACE.as_slice(), "no-proxy-header", "--proxy-protocol"),
        (proxy, &too_long, "bad-proxy-header", "longer than"),
        (proxy, &v1[..20], "limit-handshake-timeout", "handshake"),
        (&unaware[0], v1, "unexpected-proxy-header", "--proxy-protocol"),
        (&unaware[1], v2_local, "unexpected-proxy-header", "--proxy-protocol"),
    ] {
        let mut stream = TcpStream::connect(proxy.address).unwrap();
        stream.write_all(bytes).unwrap();
        assert!(proxy.event(json!({"code": code}))["message"].to_string().contains(advice));
        assert!(!matches!(stream.read(&mut [0]), Ok(1)));
    }
    TcpStream::connect(proxy.address).unwrap().write_all(&v1[..20]).unwrap();
    let cut = proxy.event(json!({"code": "bad-proxy-header", "conn": 6}));
    assert!(cut["message"].to_string().contains("closed inside"), "{cut}");
}

#[test]
#[ignore = "needs haproxy and curl"]
fn haproxy_in_front_passes_the_clients_address_in_both_versions() {
    let (origin, files) = (Server::origin(&[]), Authority::new());
    let proxy = Proxy::start(&["--upstream", &origin.url, "--proxy-protocol"]);
    for version in ["send-proxy", "send-proxy-v2"] {
        let port = free_port();
        let config = format!(
            "defaults\n mode tcp\n timeout connect 30s\n timeout client 30s\n timeout server 30s\n\
             listen front\n bind 127.0.0.1:{port}\n server h2tap {} {version} check\n",
            proxy.address
        );
        let config = files.write("haproxy.cfg", config);
        let _haproxy = Process::start(Command::new("haproxy").args(["-db", "-f", &config]));
        wait_for_port(port);
        let mut curl = proxy.curl("/");
        curl.args(["--connect-to", &format!("::127.0.0.1:{port}"), "--output", "/dev/null"]);
        let client =
            crate::support::output_of(curl.args(["--write-out", "127.0.0.1:%{local_port}"]));
        proxy.event(json!({"event": "open", "client": client}));
    }
    assert!(proxy.stop().iter().all(|event| event["event"] != "violation"));
}
