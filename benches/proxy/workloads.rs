//! The loads, and what is measured of each. Every response is checked.

use std::process::Command;
use std::time::{Duration, Instant};

use h2tap::frame::Frame;
use h2tap::hpack::{Field, HeaderList};

use crate::peers::{Bench, Origin, Peer, Running, Setup, is_installed};
use crate::support::client::{Client, Reply, get, trusting};
use crate::support::{in_project, output_of};

const BROWSER: [&str; 7] = [
    "user-agent: Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/131.0.0.0 Safari/537.36",
    "accept: text/html,application/xhtml+xml,application/xml;q=0.9,image/avif,image/webp,*/*;q=0.8",
    "accept-language: en-GB,en;q=0.9",
    "accept-encoding: gzip, deflate, br, zstd",
    "referer: https://localhost/catalogue/index.html",
    "cookie: session=6f1d0c2b9a8e4d7fb3a5c4e2d1f09876; theme=dark; consent=2026-01-05",
    "authorization: Bearer eyJhbGciOiJFUzI1NiJ9.eyJzdWIiOiJiZW5jaCIsImV4cCI6MTc5OTk5OTk5OX0.c2lnbmF0dXJlLW9mLW5vYm9keS1pbi1wYXJ0aWN1bGFy",
];

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, clap::ValueEnum)]
pub enum Workload {
    Small,
    TwentyRules,
    AdminPort,
    /// The log keeps a sample of 1%.
    LogSampled,
    /// The log holds every exchange until it ends, in case it fails.
    LogFailed,
    TenfoldConnections,
    TwoWorkers,
    Churn,
    ChurnRolling,
    ChurnRules,
    TenfoldTable,
    Logged,
    Text,
    /// The twenty rules, with the default log.
    TextRules,
    Connect,
    Stream,
    Http1Client,
    Http1Upstream,
    Bulk,
    Serial,
    Idle,
    Empty,
    TenStreams,
    TenfoldStreams,
    TenFields,
    TenfoldFields,
    OneKey,
    ManyKeys,
    SetRules,
    TenfoldSetRules,
}

use Workload::*;

impl Workload {
    /// What a variation is compared with. The others are compared with the peers.
    pub fn base(self) -> Option<Self> {
        match self {
            TwentyRules | AdminPort | LogSampled | LogFailed | TenfoldConnections | TwoWorkers => {
                Some(Small)
            }
            TextRules => Some(Text),
            ChurnRules | TenfoldTable => Some(Churn),
            TenStreams | TenfoldStreams => Some(TenStreams),
            TenFields | TenfoldFields => Some(TenFields),
            OneKey | ManyKeys => Some(OneKey),
            SetRules | TenfoldSetRules => Some(SetRules),
            Small | Churn | ChurnRolling | Logged | Text | Connect | Stream | Bulk | Serial
            | Idle | Empty => None,
            Http1Client | Http1Upstream => None,
        }
    }

    pub fn applies_to(self, peer: Peer) -> bool {
        match self {
            _ if peer == Peer::H2tap => true,
            Logged | Text => peer == Peer::Haproxy,
            Http1Client | Http1Upstream => matches!(peer, Peer::Haproxy | Peer::Nghttpx),
            _ => self.base().is_none(),
        }
    }

    pub fn lack(self, bench: &Bench) -> Option<&'static str> {
        if self == Http1Upstream && !is_installed("nginx") {
            return Some("nginx (Debian: nginx)");
        }
        (matches!(self, Churn | ChurnRolling | ChurnRules | TenfoldTable)
            && bench.stories.is_none())
        .then_some("recorded requests (set H2TAP_TEST_SETS)")
    }

    pub fn unit(self) -> &'static str {
        match self {
            Bulk => "ms CPU per GiB",
            Connect => "µs CPU per connection",
            Stream => "µs CPU per message",
            Serial => "µs per round trip",
            Idle => "KiB per connection",
            Empty => "MiB resident",
            TenFields | TenfoldFields => "ns CPU per field",
            SetRules | TenfoldSetRules => "ns CPU per rule",
            _ => "µs CPU per request",
        }
    }

    pub fn measure(self, bench: &Bench, peer: Peer) -> f64 {
        let proxy = &bench.start(peer, &self.setup(bench));
        // Slower peers get less load, to keep the run short.
        let scale = match peer {
            Peer::H2tap | Peer::Blind => 1,
            Peer::Haproxy | Peer::Nghttpx => 2,
            Peer::Envoy => 8,
        };
        let small = |connections, streams, headers: &[&str]| {
            h2load(proxy, "/small", 4000, connections, streams, headers);
            let count = 160_000 / scale;
            cpu_per(proxy, count, || h2load(proxy, "/small", count, connections, streams, headers))
        };
        match self {
            Small | TwentyRules | AdminPort | LogSampled | LogFailed | TwoWorkers
            | Http1Upstream => small(8, 32, &BROWSER),
            Http1Client => {
                h2load_http1(proxy, 4000);
                cpu_per(proxy, 40_000, || h2load_http1(proxy, 40_000))
            }
            TenfoldConnections => small(80, 32, &BROWSER),
            TenStreams => small(8, 10, &BROWSER),
            TenfoldStreams => small(8, 100, &BROWSER),
            TenFields | TenfoldFields => {
                let count = if self == TenFields { 10 } else { 100 };
                // h2load adds five fields of its own.
                let headers: Vec<_> =
                    (5..count).map(|number| format!("x-field-{number}: value-{number}")).collect();
                small(8, 32, &headers.iter().map(String::as_str).collect::<Vec<_>>()) * 1e3
                    / f64::from(count)
            }
            OneKey | ManyKeys => small(8, 32, &[&BROWSER[..], &["x-api-key: key-0"]].concat()),
            SetRules | TenfoldSetRules => {
                let load = || h2load(proxy, "/small", 4000, 8, 32, &BROWSER);
                load();
                cpu_per(proxy, 4000 * self.config_items(), load) * 1e3
            }
            Logged | Text | TextRules => {
                let cost = small(8, 32, &BROWSER);
                assert!(
                    std::fs::metadata(&proxy.log).unwrap().len() as usize > 160_000 / scale * 500,
                    "{peer:?} logged too little"
                );
                cost
            }
            Churn | ChurnRules | TenfoldTable => churn(bench, proxy, 96_000 / scale, 32),
            ChurnRolling => churn(bench, proxy, 96_000 / scale, 96_000 / scale),
            Connect => {
                let hundred = || h2load(proxy, "/small", 100, 100, 1, &[]);
                hundred();
                cpu_per(proxy, 1000, || (0..10).for_each(|_| hundred()))
            }
            Stream => stream(bench, proxy, 4000 / scale),
            Bulk => cpu_per(proxy, 1000, || h2load(proxy, "/bulk", 1024, 4, 4, &[])),
            Serial => {
                let (start, count) = (Instant::now(), 8000);
                h2load(proxy, "/small", count, 1, 1, &BROWSER);
                start.elapsed().as_secs_f64() * 1e6 / count as f64
            }
            Idle => idle(bench, proxy),
            Empty => proxy.process.memory("VmRSS") as f64 / 1024.0,
        }
    }

    /// How many keys or rules its config has.
    fn config_items(self) -> usize {
        match self {
            SetRules => 100,
            TenfoldSetRules => 1000,
            ManyKeys => 100_000,
            _ => 1,
        }
    }

    fn setup(self, bench: &Bench) -> Setup {
        let lines =
            |line: fn(usize) -> String| (0..self.config_items()).map(line).collect::<String>();
        let config =
            |text: &str| vec!["--config".into(), bench.authority.write("rules.toml", text)];
        let flags = match self {
            TwentyRules | ChurnRules | TextRules => vec![
                "--config".into(),
                in_project("tests/data/config/twenty-rules.toml").display().to_string(),
            ],
            OneKey | ManyKeys => {
                bench.authority.write("keys.txt", lines(|number| format!("key-{number}\n")));
                config("[[rule]]\nwhen.not.header.x-api-key.in_file = 'keys.txt'\ndeny = 401")
            }
            SetRules | TenfoldSetRules => {
                config(&lines(|number| format!("[[rule]]\nset.x-{number} = 'a'\n")))
            }
            LogSampled => vec!["--log-sample=0.01".into()],
            LogFailed => vec!["--log-failed".into()],
            AdminPort => vec!["--admin".into(), "127.0.0.1:0".into()],
            TenfoldTable => vec!["--to-upstream-table-size".into(), "40960".into()],
            _ => Vec::new(),
        };
        let log = match self {
            Logged | LogSampled | LogFailed => Some("json"),
            Text | TextRules => Some("text"),
            _ => None,
        };
        let origin = match self {
            TenfoldTable => Origin::LargeTable,
            Stream => Origin::Echo,
            Http1Upstream => Origin::Http1,
            _ => Origin::Nghttpd,
        };
        Setup { log, origin, two_workers: self == TwoWorkers, flags }
    }
}

fn cpu_per(proxy: &Running, units: usize, load: impl FnOnce()) -> f64 {
    let before = proxy.cpu();
    load();
    // Work that a proxy puts off, such as writing its log, is its cost too.
    std::thread::sleep(Duration::from_millis(50));
    (proxy.cpu() - before) / units as f64
}

fn h2load(
    proxy: &Running,
    path: &str,
    count: usize,
    connections: usize,
    streams: usize,
    headers: &[&str],
) {
    let mut command = Command::new("h2load");
    command.args([format!("-n{count}"), format!("-c{connections}"), format!("-m{streams}")]);
    command
        .args(headers.iter().flat_map(|header| ["-H", header]))
        .arg(format!("https://{}{path}", proxy.address));
    let report = output_of(&mut command);
    assert!(
        report.contains(&format!("{count} succeeded")) && report.contains(&format!("{count} 2xx")),
        "{report}"
    );
}

/// h2load counts a response without a reason phrase, as HAProxy's are, as failed. So this checks the
/// size of the bodies.
fn h2load_http1(proxy: &Running, count: usize) {
    let mut command = Command::new("h2load");
    command.args([
        "--h1",
        "-c64",
        &format!("-n{count}"),
        &format!("https://{}/small", proxy.address),
    ]);
    let report = output_of(command.args(BROWSER.iter().flat_map(|header| ["-H", header])));
    assert!(report.contains(&format!("({}) data", count << 10)), "{report}");
}

/// Recorded requests, each with a fresh id, so that the tables turn over. At most 32 are open, and
/// each batch waits for the end of the one before.
fn churn(bench: &Bench, proxy: &Running, count: usize, batch: usize) -> f64 {
    let is_get = |list: &&Vec<(String, String)>| {
        list.iter().any(|(name, value)| name == ":method" && value == "GET")
    };
    let requests: Vec<HeaderList> = (bench.stories.iter().flatten().flatten().filter(is_get))
        .map(|recorded| {
            let path =
                recorded.iter().find(|(name, _)| name == ":path").map_or("", |(_, path)| path);
            let mut request = get(&format!("/small?{path}"));
            // They were recorded from HTTP/1.1, and the origin must not answer 304.
            let is_kept = |name: &str| {
                ![":", "connection", "if-", "content-length"]
                    .iter()
                    .any(|start| name.starts_with(start))
            };
            recorded
                .iter()
                .filter(|(name, _)| is_kept(name))
                .for_each(|(name, value)| request.push(Field::new(name, value.trim())));
            request
        })
        .collect();
    let mut ids = fastrand::Rng::with_seed(7541);
    let mut client = Client::connect_tls(proxy.address, trusting(&bench.authority.ca));
    client.status("/small");
    cpu_per(proxy, count, || {
        for start in (0..count).step_by(batch) {
            client.drive(batch, 32, |client, number| {
                let id = format!("{:032x}", ids.u128(..));
                let request = &requests[(start + number) % requests.len()];
                client.send(request.iter().chain([Field::new("x-request-id", &id)]), true);
            });
        }
    })
}

/// In each round, 32 gRPC calls send one message each and wait for its echo. Both count as messages.
fn stream(bench: &Bench, proxy: &Running, rounds: usize) -> f64 {
    const CALLS: usize = 32;
    let message = [&[0, 0, 0, 0, 100][..], &[b'x'; 100]].concat();
    let request = [
        (":method", "POST"),
        (":scheme", "https"),
        (":authority", "localhost"),
        (":path", "/bench.Echo/Stream"),
        ("content-type", "application/grpc"),
        ("te", "trailers"),
    ]
    .map(|(name, value)| Field::new(name, value));
    let mut client = Client::connect_tls(proxy.address, trusting(&bench.authority.ca));
    let streams = [(); CALLS].map(|()| client.send(request, false));
    let mut round = || {
        for stream in streams {
            Frame::data(stream, &message, false).write(&mut client.out);
        }
        let mut awaited = CALLS * message.len();
        while awaited > 0 {
            match client.reply() {
                Reply::Headers(list, false) if list.value(":status") == Some(b"200") => {}
                Reply::Data(len, false) if len <= awaited => awaited -= len,
                other => panic!("{other:?} in place of an echo"),
            }
        }
    };
    (0..100).for_each(|_| round());
    cpu_per(proxy, 2 * CALLS * rounds, || (0..rounds).for_each(|_| round()))
}

fn idle(bench: &Bench, proxy: &Running) -> f64 {
    const CONNECTIONS: usize = 1000;
    let config = trusting(&bench.authority.ca);
    let connect = |_| {
        let mut client = Client::connect_tls(proxy.address, config.clone());
        assert_eq!(client.status("/small"), "200");
        client.flush().unwrap();
        client
    };
    let _first = connect(0);
    let before = proxy.process.memory("VmRSS");
    let _clients: Vec<_> = (0..CONNECTIONS).map(connect).collect();
    std::thread::sleep(Duration::from_millis(500));
    (proxy.process.memory("VmRSS") - before) as f64 / CONNECTIONS as f64
}
