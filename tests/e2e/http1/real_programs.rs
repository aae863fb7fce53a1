//! Real clients and servers on each side of a bridge, with rules on.

use std::fs::{self, File};
use std::process::Command;

use serde_json::{Value, json};

use crate::support::{
    Authority, Nghttpd, Process, Proxy, Server, free_port, in_project, output_of, python,
    wait_for_port,
};

const RULES: &str = r#"
[[rule]]
when = { path.prefix = "/admin" }
deny = 403

[[rule]]
set.x-checked = "yes"

[[rule]]
on = "response"
set.x-served-by = "h2tap"
"#;

fn proxy_with_rules(arguments: &[&str]) -> Proxy {
    let folder = Authority::new();
    Proxy::start(&[&["--config", &folder.write("rules.toml", RULES)], arguments].concat())
}

/// curl with the given arguments, which may override its choice of HTTP/2.
fn curl(proxy: &Proxy, path: &str, arguments: &[&str]) -> String {
    output_of(proxy.curl(path).args(arguments))
}

fn interpreter() -> Command {
    let mut command = Command::new(python("").get_program());
    command.arg("-B").current_dir(in_project("tests/programs"));
    command
}

fn serve(command: &mut Command, port: u16) -> (Process, String) {
    let process = Process::start(command);
    wait_for_port(port);
    (process, format!("http://127.0.0.1:{port}"))
}

fn gunicorn() -> (Process, String) {
    let port = free_port();
    let arguments = [
        "-m",
        "gunicorn",
        "--no-control-socket",
        "--bind",
        &format!("127.0.0.1:{port}"),
        "http1_app:app",
    ];
    serve(interpreter().args(arguments), port)
}

/// It serves `folder`, in HTTP/1.1 only. `listen` holds further words for that directive.
fn nginx(folder: &Authority, listen: &str) -> (Process, String) {
    let (port, identity) = (free_port(), folder.issue("localhost"));
    let index = folder.write("index.html", "<title>nginx</title>hello from nginx\n");
    let root = index.trim_end_matches("/index.html");
    let temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
        .map(|kind| format!("{kind}_temp_path {root};"));
    let config = format!(
        "daemon off; master_process off; pid {root}/pid; events {{}}
         http {{ access_log off; {} types {{ text/html html; }} server {{
             listen 127.0.0.1:{port} {listen}; ssl_certificate {}; ssl_certificate_key {};
             root {root}; add_header x-saw $http_x_checked;
         }} }}",
        temporary.concat(),
        identity.cert,
        identity.key
    );
    serve(
        Command::new("nginx").args(["-e", "stderr", "-c", &folder.write("nginx.conf", config)]),
        port,
    )
}

#[test]
#[ignore = "needs curl, wget, nghttpd and Python with requests"]
fn curl_wget_and_requests_reach_nghttpd() {
    let origin = Nghttpd::start(&["--echo-upload"]);
    for listening in [&["--plaintext"][..], &[]] {
        let proxy = proxy_with_rules(&[listening, &["--upstream", &origin.url]].concat());
        let ca = if listening.is_empty() { proxy.ca() } else { "/dev/null".into() };
        for version in ["--http1.1", "--http1.0"] {
            let response = curl(&proxy, "/index.html", &[version, "--include"]);
            assert!(
                response.starts_with("HTTP/1.1 200 OK\r\n")
                    && response.contains("x-served-by: h2tap")
            );
            assert!(response.ends_with(Nghttpd::INDEX));
            assert!(curl(&proxy, "/admin", &[version, "--head"]).starts_with("HTTP/1.1 403 "));
        }
        // In cleartext this asks for `Upgrade: h2c`.
        assert_eq!(curl(&proxy, "/index.html", &["--http2"]), Nghttpd::INDEX);
        let upload = [
            "--http1.1",
            "-H",
            "Expect: 100-continue",
            "-H",
            "Transfer-Encoding: chunked",
            "-d",
            "abc",
        ];
        assert_eq!(curl(&proxy, "/echo", &upload), "abc");

        let mut wget = Command::new("wget");
        wget.args([
            "--no-config",
            "--no-proxy",
            "--no-hsts",
            "--quiet",
            "-O-",
            "--ca-certificate",
            &ca,
        ]);
        assert_eq!(output_of(wget.arg(format!("{}/index.html", proxy.url))), Nghttpd::INDEX);
        output_of(python("http1_clients.py").args(["with_requests", &proxy.url, &ca]));
        assert!(proxy.stop().iter().all(|event| event["event"] != "violation"));
    }
}

#[test]
#[ignore = "needs curl, Chromium, nginx and Python with gunicorn and playwright"]
fn curl_and_chromium_reach_gunicorn_and_nginx_over_http2() {
    let folder = Authority::new();
    let ((_gunicorn, app), (_nginx, site)) = (gunicorn(), nginx(&folder, ""));
    let [app, site] = [app, site].map(|url| proxy_with_rules(&["--upstream", &url]));

    let seen = curl(&app, "/a?b", &["-H", "cookie: a=1", "-H", "cookie: b=2", "-d", "abc"]);
    assert_eq!(
        serde_json::from_str::<Value>(&seen).unwrap(),
        json!({"protocol": "HTTP/1.1", "method": "POST", "cookie": "a=1; b=2", "checked": "yes", "length": 3})
    );
    let response = curl(&site, "/", &["--include"]);
    assert!(response.starts_with("HTTP/2 200") && response.contains("x-saw: yes"), "{response}");
    output_of(python("http1_clients.py").args(["with_chromium", &app.url, &site.url]));
    for proxy in [app, site] {
        proxy.event(json!({"event": "denied", "path": "/admin"}));
        assert!(
            proxy
                .stop()
                .iter()
                .all(|event| event["from"] != "upstream" || event["event"] != "violation")
        );
    }
}

#[test]
#[ignore = "needs curl, nginx and Python"]
fn pythons_server_and_a_tls_upstream_need_no_flag() {
    let (folder, port) = (Authority::new(), free_port());
    let (_nginx, secure) = nginx(&folder, "ssl");
    let root = folder.ca.trim_end_matches("/ca.pem");
    let arguments =
        ["-m", "http.server", "--bind", "127.0.0.1", "--directory", root, &port.to_string()];
    let (_python, plain) = serve(interpreter().args(arguments), port);
    let secure = secure.replace("http://127.0.0.1", "https://localhost");
    for upstream in [&[&*plain][..], &[&secure, "--upstream-ca", &folder.ca]] {
        let proxy = Proxy::start(&[&["--upstream"], upstream].concat());
        for version in ["--http2", "--http1.1", "--http2"] {
            assert!(curl(&proxy, "/", &[version]).ends_with("hello from nginx\n"));
        }
        proxy.event(json!({"event": "open", "conn": 3, "upstream_protocol": "http/1.1"}));
    }
}

#[test]
#[ignore = "needs Python with websockets, hypercorn, h2 and wsproto"]
fn websockets_work_in_each_pairing() {
    for server in ["serve_http1", "serve_http2"] {
        let origin = Server::script(python("websocket_peers.py").arg(server));
        let proxy = proxy_with_rules(&["--plaintext", "--upstream", &origin.url]);
        for client in ["talk_http1", "talk_http2"] {
            let seen =
                output_of(python("websocket_peers.py").args([client, &proxy.address.to_string()]));
            assert_eq!(seen.trim(), format!("{server} yes"));
        }
        let denials = proxy.stop().into_iter().filter(|event| event["event"] == "denied");
        assert_eq!(denials.count(), 2);
    }
}

#[test]
#[ignore = "needs curl, Chromium and Python with gunicorn and playwright"]
fn the_web_ui_shows_fields_and_protocols_but_no_compression() {
    let ((_gunicorn, app), origin) = (gunicorn(), Server::origin(&[]));
    for (upstream, side) in [(&origin.url, "client"), (&app, "upstream")] {
        let proxy =
            proxy_with_rules(&["--plaintext", "--admin", "127.0.0.1:0", "--upstream", upstream]);
        output_of(python("http1_clients.py").args([
            "web_ui",
            &proxy.admin_url(),
            &proxy.url,
            side,
        ]));
    }
}

#[test]
#[ignore = "needs curl and Python with gunicorn"]
fn a_gibibyte_each_way_takes_little_memory() {
    let (_gunicorn, app) = gunicorn();
    let folder = tempfile::tempdir().unwrap();
    let upload = folder.path().join("sparse");
    File::create(&upload).unwrap().set_len(1 << 30).unwrap();
    // One proxy feeds the other, so that each kind of bridge has an HTTP/2 peer.
    let back = Proxy::start(&["--plaintext", "--upstream", &app]);
    let front = Proxy::start(&["--plaintext", "--upstream", &back.url]);

    let seen = curl(&front, "/", &["--http1.1", "--upload-file", upload.to_str().unwrap()]);
    assert_eq!(
        serde_json::from_str::<Value>(&seen).unwrap()["length"],
        fs::metadata(upload).unwrap().len()
    );
    let download = ["--http1.1", "--output", "/dev/null", "--write-out", "%{size_download}"];
    assert_eq!(curl(&front, "/gibibyte", &download), (1 << 30).to_string());
    for proxy in [front, back] {
        let peak = proxy.process.memory("VmHWM");
        println!("peak resident memory: {peak} KiB");
        assert!(peak < 30 << 10, "{peak} KiB");
    }
}
