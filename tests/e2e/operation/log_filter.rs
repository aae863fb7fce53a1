//! Finding one request in a busy log, or in a capture.

use std::process::Command;

use h2tap::frame::Frame;
use h2tap::hpack::{Field, HeaderList};
use rustix::process::Signal;
use serde_json::{Value, json};
use tempfile::TempDir;

use super::{admin, metric};
use crate::support::client::{Client, get};
use crate::support::{Proxy, Server, eventually, h2tap, json_lines, output_of, run};

const TRACE: &str = "4bf92f3577b34da6a3ce929d0e0e4736";
const RULES: &str = r#"
[[rule]]
when.path.prefix = "/fail"
deny = 503

[[rule]]
when.path.prefix = "/forbidden"
deny = 403
"#;

/// A proxy whose rules make `/fail` fail.
struct Setup {
    proxy: Proxy,
    folder: TempDir,
    _origin: Server,
}

impl Setup {
    fn start(config: &str, flags: &[&str]) -> Self {
        let (origin, folder) = (Server::origin(&[]), tempfile::tempdir().unwrap());
        let path = folder.path().join("h2tap.toml");
        std::fs::write(&path, [config, RULES].concat()).unwrap();
        let usual = ["--plaintext", "--upstream", &origin.url, "--config", path.to_str().unwrap()];
        let proxy = Proxy::start(&[&usual[..], &["--admin", "127.0.0.1:0"], flags].concat());
        Self { proxy, folder, _origin: origin }
    }

    fn client(&self) -> Client {
        Client::connect(self.proxy.address)
    }

    /// Sends the requests on one connection, and returns the whole log.
    fn log_of(self, requests: &[HeaderList]) -> Vec<Value> {
        let mut client = self.client();
        requests.iter().for_each(|request| _ = client.fetch(request));
        drop(client);
        self.proxy.stop()
    }
}

fn request(path: &str, fields: &[(&str, &str)]) -> HeaderList {
    let mut request = get(path);
    fields.iter().for_each(|(name, value)| request.push(Field::new(name, value)));
    request
}

fn traceparent(id: &str) -> String {
    format!("00-{id}-00f067aa0ba902b7-01")
}

fn of_kind<'a>(events: &'a [Value], kind: &str) -> Vec<&'a Value> {
    events.iter().filter(|event| event["event"] == kind).collect()
}

/// One member of each exchange.
fn each<'a>(events: &'a [Value], member: &str) -> Vec<&'a str> {
    of_kind(events, "exchange").iter().map(|it| it[member].as_str().unwrap_or("")).collect()
}

/// Five requests, which each filter tells apart in its own way.
fn mixed() -> Vec<HeaderList> {
    let grpc = [("content-type", "application/grpc"), ("te", "trailers")];
    vec![
        get("/"),
        request("/api/cart", &[("x-tenant", "a")]),
        get("/fail"),
        get("/forbidden"),
        request("/forbidden.Service/Call", &grpc),
    ]
}

#[test]
fn an_exchange_has_its_client_its_ids_and_the_named_fields() {
    let config = r#"
        trusted_proxies = ["127.0.0.1"]
        log = { detail = "requests", fields = ["X-Tenant", "authorization", "content-type"] }"#;
    let parent = traceparent(TRACE);
    let log = Setup::start(config, &[]).log_of(&[
        request(
            "/",
            &[
                ("traceparent", &parent),
                ("x-request-id", "r-1"),
                ("x-tenant", "a"),
                ("authorization", "hunter2"),
            ],
        ),
        request("/", &[("x-b3-traceid", TRACE), ("x-forwarded-for", "192.0.2.7")]),
        request("/", &[("grpc-trace-bin", "AABL+S81d7NNpqPOkp0ODkc2AQDwZ6oLqQK3AgE")]),
    ]);
    assert_eq!(each(&log, "trace_id"), [TRACE; 3]);
    assert_eq!(each(&log, "request_id"), ["r-1", "", ""]);
    assert_eq!(each(&log, "client_ip"), ["", "192.0.2.7", ""]);
    assert!(each(&log, "client").iter().all(|client| client.starts_with("127.0.0.1:")));
    let fields = &log[0]["fields"];
    assert_eq!(fields[0], json!({"name": "x-tenant", "value": "a"}));
    assert!(fields[1]["redacted"].is_string() && !log[0].to_string().contains("hunter2"));
    assert_eq!(fields[2]["name"], "content-type");
}

#[test]
fn ids_are_redacted_like_their_fields() {
    let parent = traceparent(TRACE);
    let fields = [("traceparent", &*parent), ("x-request-id", "hunter2")];
    for format in ["json", "text"] {
        let flags = ["--redact", "traceparent,x-request-id", "--log-format", format];
        let setup = Setup::start("log.detail = 'requests'", &flags);
        setup.client().fetch(&request("/", &fields));
        let log =
            eventually(|| Some(setup.proxy.process.stdout()).filter(|it| it.contains("exchange")))
                .unwrap();
        assert!(
            log.matches("redacted").count() == 2
                && !log.contains(TRACE)
                && !log.contains("hunter2"),
            "{log}"
        );
    }
}

#[test]
fn an_id_that_a_rule_removed_is_not_the_exchange_s() {
    let mut request = get("/");
    request.push(Field::new("x-request-id", "r-1"));
    let log = Setup::start("[[rule]]\nremove = 'x-request-id'", &[]).log_of(&[request]);
    assert_eq!(each(&log, "request_id"), [""]);
}

#[test]
fn an_id_that_a_rule_made_is_the_exchange_s() {
    for name in ["x-request-id", "x-correlation-id"] {
        let config = format!("[[rule]]\nset.{name} = '${{request.id}}'");
        let log = Setup::start(&config, &[]).log_of(&[get("/")]);
        let made = &of_kind(&log, "headers")[0]["changes"][0]["after"]["value"];
        assert_eq!(each(&log, "request_id"), [made.as_str().unwrap()]);
    }
}

#[test]
fn conditions_and_flags_choose_exchanges() {
    let [root, cart, fail, forbidden, call] =
        ["/", "/api/cart", "/fail", "/forbidden", "/forbidden.Service/Call"];
    for (config, flags, expected) in [
        ("log.when.status = '5xx'", &[][..], &[fail][..]),
        ("log.when.header.x-tenant = 'a'", &[], &[cart]),
        ("log.when.grpc.status = 'PERMISSION_DENIED'", &[], &[call]),
        ("log.when.response.header.proxy-status.present = false", &[], &[root, cart]),
        ("log.when = { failed = false, client.ip = '127.0.0.0/8' }", &[], &[root, cart, forbidden]),
        ("log.when.any = { path = '/', duration.above = '1h' }", &[], &[root]),
        ("", &["--log-failed"], &[fail, call]),
        ("", &["--log-slower-than", "1h"], &[]),
        ("", &["--log-slower-than", "1h", "--log-failed"], &[fail, call]),
        ("", &["--log-slower-than", "0s", "--log-path", "/api"], &[cart]),
        ("", &["--log-path", "/api,/fail"], &[cart, fail]),
        ("", &["--log-status", "403", "--log-failed", "--log-path", "/for"], &[forbidden, call]),
        ("log.when.status = 200", &["--log-when", "not.status = 200"], &[fail, forbidden]),
        ("log.sample = 0", &[], &[]),
    ] {
        let log = Setup::start(config, flags).log_of(&mixed());
        assert_eq!(each(&log, "path"), expected, "{config} {flags:?}");
        assert_eq!(of_kind(&log, "headers").len(), 2 * expected.len(), "{config} {flags:?}");
    }
}

#[test]
fn a_chosen_exchange_is_logged_as_it_is_without_a_filter() {
    let varying = ["time", "duration_ms", "client", "upstream"];
    let of_stream_5 = |flags: &[&str]| {
        let config = "[[rule]]\nset.x-added = 'yes'";
        let mut log = Setup::start(config, flags).log_of(&mixed()[..3]);
        log.retain(|event| event["stream"] == 5 || event["event"] == "open");
        log.iter_mut()
            .for_each(|it| it.as_object_mut().unwrap().retain(|key, _| !varying.contains(&&**key)));
        log
    };
    for detail in ["requests", "headers", "hpack"] {
        let whole = of_stream_5(&["--log-detail", detail]);
        assert!(whole.len() >= 2);
        assert_eq!(of_stream_5(&["--log-detail", detail, "--log-failed"]), whole);
    }
}

#[test]
fn violations_and_metrics_are_never_filtered() {
    let setup = Setup::start("log.sample = 0", &[]);
    let mut client = setup.client();
    client.fetch(&get("/"));
    client.fetch(&request("/", &[("Upper", "case")]));
    setup.proxy.event(json!({"event": "violation", "code": "uppercase-field-name"}));
    assert_eq!(metric(&setup.proxy, "exchange_duration_seconds_count"), 2);
    drop(client);
    assert!(each(&setup.proxy.stop(), "path").is_empty());
}

#[test]
fn a_sample_keeps_whole_exchanges_and_the_same_traces_in_every_proxy() {
    let traced = |number: usize| {
        request("/", &[("traceparent", &traceparent(&format!("{:032x}", number / 2 + 1)))])
    };
    let requests: Vec<_> = (0..400).map(traced).collect();
    let logs = [(); 2].map(|()| Setup::start("log.sample = 0.25", &[]).log_of(&requests));
    let kept = each(&logs[0], "trace_id");
    assert!((60..140).contains(&kept.len()), "{}", kept.len());
    assert!(kept.chunks(2).all(|pair| pair[0] == pair[1]));
    assert_eq!(kept, each(&logs[1], "trace_id"));
    assert_eq!(of_kind(&logs[0], "headers").len(), 2 * kept.len());

    let log = Setup::start("", &["--log-sample", "25%"]).log_of(&vec![get("/"); 400]);
    assert!((60..140).contains(&each(&log, "path").len()));
}

#[test]
fn a_stream_that_stays_open_is_reported_once_and_counts_as_slow() {
    let plain = Setup::start("log.detail = 'requests'", &[]);
    let filtered = Setup::start("log.when.any = { failed = true, duration.above = '4s' }", &[]);
    let clients = [&plain, &filtered].map(|setup| {
        let mut client = setup.client();
        client.fetch(&get("/"));
        let stream = client.send(&get("/watch"), false);
        client.flush().unwrap();
        (client, stream)
    });
    for (setup, (mut client, stream)) in [plain, filtered].into_iter().zip(clients) {
        let ongoing = setup.proxy.event(json!({"event": "ongoing", "path": "/watch"}));
        assert!(ongoing["duration_ms"].as_f64() >= Some(5000.0));
        Frame::data(stream, b"", true).write(&mut client.out);
        client.flush().unwrap();
        setup.proxy.event(json!({"event": "exchange", "path": "/watch"}));
        drop(client);
        let log = setup.proxy.stop();
        assert_eq!(of_kind(&log, "ongoing").len(), 1);
        let is_filtered = log[0]["event"] == "open";
        assert_eq!(each(&log, "path").contains(&"/"), !is_filtered);
        assert_eq!(of_kind(&log, "headers").len(), if is_filtered { 2 } else { 0 });
    }
}

#[test]
fn an_open_stream_whose_path_is_ambiguous_is_logged_before_it_ends() {
    let setup = Setup::start("", &["--log-path", "/hang"]);
    let mut client = setup.client();
    client.send(&get("/hang/a%2f..%2f..%2fb"), false);
    client.flush().unwrap();
    setup.proxy.event(json!({"event": "headers", "kind": "request"}));
}

#[test]
fn a_key_that_the_filter_looks_for_stays_secret_where_a_rule_copies_it() {
    let keys = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&keys, "hunter2\n").unwrap();
    let filter = format!("log.when.query.k.in_file = {:?}\n", keys.path());
    let setup = Setup::start(&(filter + "[[rule]]\nset.x-copy = '${query.k}'\n"), &[]);
    setup.client().fetch(&get("/?k=hunter2"));
    setup.proxy.event(json!({"event": "exchange"}));
    let log = setup.proxy.process.stdout();
    assert!(log.contains("x-copy") && !log.contains("hunter2"), "{log}");
}

#[test]
fn what_is_held_counts_as_memory_and_has_a_bound() {
    const STREAMS: usize = 60;
    let held = |flags: &[&str]| {
        let setup = Setup::start("limits.connection_memory = '1MiB'", flags);
        let (mut client, filler) = (setup.client(), "f".repeat(8000));
        (0..STREAMS).for_each(|_| _ = client.send(&request("/", &[("x-filler", &filler)]), false));
        // Until the upstream has read those, its socket's buffers count as well.
        assert_eq!(client.status("/"), "200");
        eventually(|| (metric(&setup.proxy, "open_streams") == STREAMS as u64).then_some(()))
            .unwrap();
        let held = metric(&setup.proxy, "memory_bytes");
        drop(client);
        (held, setup.proxy.stop())
    };
    let ((without, _), (with, log)) =
        (held(&["--log-detail", "requests"]), held(&["--log-failed"]));
    assert!((without + 100_000..without + 400_000).contains(&with), "{without} {with}");
    assert_eq!(each(&log, "outcome"), ["unfinished"; STREAMS]);
    assert!(of_kind(&log, "dropped").iter().any(|dropped| dropped["what"] == "events"));
}

#[test]
fn a_reload_changes_the_filter_of_an_open_connection() {
    let setup = Setup::start("", &[]);
    let mut client = setup.client();
    client.fetch(&get("/before"));
    let config = ["log.when = { client.ip = '127.0.0.1', failed = true }", RULES].concat();
    std::fs::write(setup.folder.path().join("h2tap.toml"), config).unwrap();
    setup.proxy.process.signal(Signal::HUP);
    eventually(|| (metric(&setup.proxy, "reloads_total{result=\"ok\"}") == 1).then_some(()))
        .unwrap();
    client.fetch(&get("/after"));
    client.fetch(&get("/fail"));
    drop(client);
    assert_eq!(each(&setup.proxy.stop(), "path"), ["/before", "/fail"]);
}

#[test]
fn metrics_have_histograms_and_grpc_statuses_have_names() {
    let setup = Setup::start("", &[]);
    let mut client = setup.client();
    client.fetch(&request("/", &[("x-filler", &"f".repeat(3000))]));
    client.fetch(&mixed()[4]);
    setup.proxy.event(json!({"grpc_status": 7, "grpc_status_name": "PERMISSION_DENIED"}));
    for (series, count) in [
        ("exchange_duration_seconds_bucket{le=\"+Inf\"}", 2),
        ("header_list_size_bytes_bucket{le=\"2048.0\",from=\"client\"}", 1),
        ("header_list_size_bytes_bucket{le=\"4096.0\",from=\"client\"}", 2),
        ("header_list_size_bytes_count{from=\"upstream\"}", 1),
        ("grpc_calls_total{grpc_code=\"PERMISSION_DENIED\"}", 1),
    ] {
        assert_eq!(
            metric(&setup.proxy, series),
            count,
            "{series}\n{}",
            admin(&setup.proxy, "/metrics")
        );
    }
}

#[test]
fn a_mistake_in_a_filter_is_an_error_with_its_line() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("h2tap.toml");
    for (line, problem) in [
        ("sample = 1.5", "from 0 to 1"),
        ("sample = -0.1", "from 0 to 1"),
        ("sample = nan", "from 0 to 1"),
        ("when.stauts = 500", "`status`"),
        ("when.duration = '1s'", "duration.above"),
        ("when.duration = { above = '2s', below = '1s' }", "within these bounds"),
        ("when.grpc.status = 'BROKEN'", "UNAVAILABLE"),
        ("fields = ['x tenant']", "name of a field"),
    ] {
        std::fs::write(&path, format!("upstream = 'http://127.0.0.1:1'\n[log]\n{line}\n")).unwrap();
        let ran = run(h2tap().arg("check").arg(&path));
        assert!(
            ran.code != Some(0) && ran.stderr.contains("line 3") && ran.stderr.contains(problem),
            "{line}: {ran:?}"
        );
    }
}

#[test]
fn decode_and_view_take_the_same_filter_and_a_stream_and_a_time_range() {
    let folder = tempfile::tempdir().unwrap();
    let recording = folder.path().join("traffic.pcapng");
    Setup::start("", &["--record", recording.to_str().unwrap()]).log_of(&mixed());
    let command = |name: &str, flags: &[&str]| -> Command {
        let mut command = h2tap();
        command.arg(name).arg(&recording).args(flags);
        command
    };
    let decode = |flags: &[&str]| {
        json_lines(&output_of(command("decode", flags).args(["--format", "json"])))
    };
    let all = decode(&[]);
    let time_of = |stream: u32| {
        let request = all.iter().find(|it| it["stream"] == stream && it["kind"] == "request");
        request.unwrap()["time"].as_str().unwrap()
    };
    for (flags, expected) in [
        (&["--status", "5xx"][..], &["/fail"][..]),
        (&["--failed", "--path", "/forbidden"], &["/forbidden.Service/Call"]),
        (&["--when", "header.x-tenant = 'a', client.ip = '127.0.0.1'"], &["/api/cart"]),
        (&["--stream", "1,7"], &["/", "/forbidden"]),
        (&["--since", time_of(3), "--until", &time_of(5)[11..26]], &["/api/cart", "/fail"]),
        (&["--since", "1h"], &[]),
    ] {
        let chosen = decode(flags);
        assert_eq!(each(&chosen, "path"), expected, "{flags:?}");
        assert_eq!(of_kind(&chosen, "headers").len(), 2 * expected.len(), "{flags:?}");
        assert!(chosen.iter().all(|event| all.contains(event)), "{flags:?}");
    }
    let page = run(&mut command("view", &["--status", "503", "--output", "-"]));
    assert!(
        page.stdout.contains(r#""path":"/fail""#) && !page.stdout.contains(r#""path":"/api/cart""#)
    );
    assert!(page.stderr.contains("the filter chose 1 of 5 exchanges"), "{}", page.stderr);
}
