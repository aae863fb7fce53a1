//! The examples in `config/` that show one common policy each.

use std::process::Command;

use h2tap::hpack::{Field, HeaderList};
use rustix::process::Signal;
use serde_json::{Value, json};

use super::example;
use crate::support::client::{Client, get};
use crate::support::{
    Authority, Nghttpd, Proxy, Server, field, free_port, json_lines, output_of, python,
};

fn proxy(config: &str, upstream: &str, more: &[&str]) -> Proxy {
    Proxy::start(&[&["--config", config, "--upstream", upstream, "--plaintext"], more].concat())
}

fn fetch(proxy: &Proxy, method: &str, path: &str, fields: &[(&str, &str)]) -> HeaderList {
    let start = get(path);
    let start = start.iter().map(|it| match it.name() {
        b":method" => Field::new(":method", method),
        _ => it,
    });
    let request = start.chain(fields.iter().map(|&(name, value)| Field::new(name, value)));
    Client::connect(proxy.address).fetch(&request.collect())
}

fn value<'a>(list: &'a HeaderList, name: &str) -> &'a str {
    str::from_utf8(list.value(name).unwrap_or(b"(absent)")).unwrap()
}

/// What the origin says that it was sent.
fn seen(curl: &mut Command) -> Value {
    serde_json::from_str(&output_of(curl)).unwrap()
}

#[test]
fn security_headers_are_on_the_proxys_own_answers_too() {
    let (origin, config) = (Server::origin(&[]), example("security-headers.toml"));
    let up = proxy(&config, &origin.url, &[]);
    let down = proxy(&config, &format!("http://127.0.0.1:{}", free_port()), &[]);
    let large = "x".repeat(70_000);
    for (proxy, size, status) in [(&up, 1, "200"), (&up, 70_000, "431"), (&down, 1, "502")] {
        let response = fetch(proxy, "GET", "/", &[("x", &large[..size])]);
        assert_eq!(value(&response, ":status"), status);
        assert!(value(&response, "strict-transport-security").starts_with("max-age="), "{status}");
        assert_eq!(value(&response, "x-frame-options"), "DENY");
    }
}

#[test]
#[ignore = "needs curl"]
fn a_preflight_has_its_own_event_and_metric() {
    let origin = Server::origin(&[]);
    let flags = ["--admin", "127.0.0.1:0", "--log-detail=requests"];
    let proxy = proxy(&example("cors.toml"), &origin.url, &flags);
    let preflight = |origin| {
        let fields = [("origin", origin), ("access-control-request-method", "PUT")];
        fetch(&proxy, "OPTIONS", "/orders", &fields)
    };
    let allowed = preflight("https://app.example");
    assert_eq!(value(&allowed, ":status"), "204");
    assert_eq!(value(&allowed, "access-control-allow-origin"), "https://app.example");
    assert_eq!(value(&allowed, "proxy-status"), "h2tap");
    assert_eq!(preflight("https://evil.example").value("access-control-allow-origin"), None);

    let metrics = format!("{}/metrics", proxy.admin_url());
    let metrics = output_of(Command::new("curl").args(["-sS", "--noproxy", "*", &metrics]));
    for line in [
        "h2tap_rule_responses_total{rule=\"preflight\"} 2",
        "h2tap_rule_hits_total{rule=\"allowed-origins\"} 1",
    ] {
        assert!(metrics.contains(line), "no {line} in {metrics}");
    }
    let event = proxy.event(json!({ "event": "responded", "rule": "preflight", "status": 204 }));
    assert_eq!(event["path"], "/orders");
    assert!(proxy.stop().iter().all(|event| event["event"] != "denied"));
}

#[test]
#[ignore = "needs Chromium and Python's playwright"]
fn chromium_accepts_the_preflight_and_reads_a_denial() {
    let (origin, authority) = (Server::origin(&[]), Authority::new());
    let proxy = Proxy::start(&["--config", &example("cors.toml"), "--upstream", &origin.url]);
    let pages = authority.issue("app.example");
    let calls = output_of(python("policy_cors.py").args([&proxy.url, &pages.cert, &pages.key]));
    assert_eq!(
        json_lines(&calls),
        [
            json!({ "status": 200, "challenge": null }),
            json!({ "status": 401, "challenge": "Bearer" }),
            json!("TypeError"),
        ]
    );
    proxy.event(json!({ "event": "responded", "method": "OPTIONS" }));
    let is_put = |event: &&Value| event["event"] == "exchange" && event["method"] == "PUT";
    assert_eq!(proxy.stop().iter().filter(is_put).count(), 2, "the third call is never sent");
}

#[test]
fn api_keys_are_read_again_on_sighup_and_stay_out_of_the_log() {
    let (origin, folder) = (Server::origin(&[]), Authority::new());
    let config = folder.write("a.toml", std::fs::read(example("api-keys.toml")).unwrap());
    folder.write("api-keys.txt", "hunter1\n");
    let proxy = proxy(&config, &origin.url, &["--log-detail=hpack"]);
    let status = |path: &str, fields: &[(&str, &str)]| {
        value(&fetch(&proxy, "GET", path, fields), ":status").to_owned()
    };
    let statuses = || ["hunter1", "hunter2"].map(|key| status("/api/a", &[("x-api-key", key)]));
    assert_eq!(statuses(), ["200", "401"]);
    assert_eq!([status("/api/a?api_key=hunter1", &[]), status("/%61pi/a", &[])], ["200", "401"]);

    let many: String = (0..100_000).map(|number| format!("key-{number}\r\n")).collect();
    folder.write("api-keys.txt", format!("\u{feff}{many}hunter2 # new"));
    proxy.process.signal(Signal::HUP);
    proxy.process.wait_for("reloaded");
    assert_eq!(statuses(), ["401", "200"]);

    folder.write("api-keys.txt", "");
    proxy.process.signal(Signal::HUP);
    proxy.process.wait_for("api-keys.txt has no values");
    assert_eq!(statuses(), ["401", "200"]);
    assert!(!Value::from(proxy.stop()).to_string().contains("hunter"));
}

#[test]
fn a_csrf_token_has_to_equal_its_cookie() {
    let origin = Server::origin(&[]);
    let proxy = proxy(&example("api-keys.toml"), &origin.url, &[]);
    for (method, token, status) in [("POST", "a", "200"), ("POST", "b", "403"), ("GET", "b", "200")]
    {
        let fields = [("cookie", "id=1; csrf=a"), ("x-csrf-token", token)];
        assert_eq!(value(&fetch(&proxy, method, "/account/name", &fields), ":status"), status);
    }
}

#[test]
#[ignore = "needs curl"]
fn forwarded_fields_are_believed_only_from_a_trusted_proxy() {
    let (origin, config) = (Server::origin(&[]), example("forwarded.toml"));
    let exposed = proxy(&config, &origin.url, &[]);
    let behind = proxy(&config, &origin.url, &["--trusted-proxies=127.0.0.1"]);
    let hops = "6.6.6.6, 192.0.2.9";
    for (proxy, chain, client, status) in [
        (&exposed, "127.0.0.1", "127.0.0.1", "403"),
        (&behind, "6.6.6.6, 192.0.2.9, 127.0.0.1", "192.0.2.9", "200"),
    ] {
        let request = seen(proxy.curl("/").arg(format!("-Hx-forwarded-for: {hops}")));
        assert_eq!(field(&request, "x-forwarded-for")["value"], chain);
        assert_eq!(field(&request, "x-real-ip")["value"], client);
        assert_eq!(field(&request, "via")["value"], "2 h2tap");
        let response = fetch(proxy, "GET", "/admin", &[("x-forwarded-for", hops)]);
        assert_eq!(value(&response, ":status"), status);
    }
}

#[test]
#[ignore = "needs nghttpd"]
fn a_service_is_published_under_a_prefix() {
    let nghttpd = Nghttpd::start(&[]);
    let proxy = proxy(&example("prefix.toml"), &nghttpd.url, &[]);
    for (path, status, location) in [
        ("/shop/index.html", "200", "(absent)"),
        ("/%73hop/index.html?a", "200", "(absent)"),
        ("/index.html", "404", "(absent)"),
        ("/store/a%2Fb?c=d", "308", "/shop/a%2Fb?c=d"),
        ("/shop", "308", "/shop/"),
    ] {
        let response = fetch(&proxy, "GET", path, &[]);
        assert_eq!([value(&response, ":status"), value(&response, "location")], [status, location]);
    }

    // nghttpd redirects a folder to an absolute URL with a slash at its end.
    std::fs::create_dir(nghttpd.root.path().join("orders")).unwrap();
    let response = fetch(&proxy, "GET", "/shop/orders", &[]);
    assert!(value(&response, "location").ends_with("/shop/orders/"), "{response:?}");
}
