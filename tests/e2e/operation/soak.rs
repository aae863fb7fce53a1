//! Many connections and requests, with reloads, an outage, and heavy connections under a cap on
//! memory. Bounded, and on loopback.

use std::process::Command;

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use super::budgets::unfinished_block;
use super::{Configured, DENY_ADMIN, metric};
use crate::support::client::{Client, trusting};
use crate::support::{Nghttpd, Process, Proxy, eventually};

const ROUNDS: usize = 10;
const HEAVY_PER_ROUND: usize = 100;
const HEAVY_ROOM: usize = 16 << 20;
const REQUESTS_PER_ROUND: usize = 500_000;

#[test]
#[ignore = "needs h2load and nghttpd, and is slow without optimisation"]
fn memory_stays_flat_and_no_request_fails_outside_the_outage() {
    let Rlimit { maximum, .. } = getrlimit(Resource::Nofile);
    setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum }).unwrap();
    let connections = (maximum.unwrap_or(u64::MAX) / 2 - 300).min(10_000) as usize;

    let mut origin = Nghttpd::start(&[]);
    // Room for the light connections, and for some of the heavy ones.
    let cap = (connections << 10) * 24 + HEAVY_ROOM;
    let config = format!("limits.memory = {cap}\n{DENY_ADMIN}");
    let running =
        Configured::start_with(&["--upstream", &origin.url, "--log-file", "/dev/null"], &config);
    let (proxy, mut resident) = (&running.proxy, Vec::new());
    let trust = trusting(proxy.ca());
    let connect = || Client::connect_tls(proxy.address, trust.clone());
    for half in 0..2 {
        let mut crowd = Vec::new();
        for round in 0..ROUNDS / 2 {
            crowd.resize_with(connections, || {
                let mut client = connect();
                assert_eq!(client.status("/"), "200");
                // Its SETTINGS ACK is still to go, and nghttpd will not wait for ever.
                client.flush().unwrap();
                client
            });
            let load = h2load(proxy);
            let heavy = [(); HEAVY_PER_ROUND].map(|()| {
                let mut client = connect();
                client.out = unfinished_block();
                let _ = client.flush();
                client
            });
            running.reload(&format!("{config}# {round}"));
            assert!(crowd.iter_mut().all(|client| client.status("/") == "200"));
            assert!(
                load.wait_for("status codes: ").starts_with(&format!("{REQUESTS_PER_ROUND} 2xx"))
            );
            resident.push(proxy.process.memory("VmRSS"));
            drop(heavy);
        }
        if half == 0 {
            let port = origin.port;
            drop(origin);
            assert_eq!(connect().status("/"), "502");
            origin = Nghttpd::start_on(port, &[]);
        }
        drop(crowd);
        eventually(|| (metric(proxy, "open_connections") == 0).then_some(())).unwrap();
    }

    println!("{connections} connections; KiB resident after each round: {resident:?}");
    assert_eq!(metric(proxy, "responses_total{status=\"502\"}"), 1);
    assert_eq!(metric(proxy, "open_streams"), 0);
    let shed = metric(proxy, "violations_total{code=\"limit-memory\",from=\"client\"}");
    let peak = proxy.process.memory("VmHWM") << 10;
    println!("{shed} connections shed; peak of {peak} bytes under a cap of {cap}");
    // The default cap is three quarters of a container.
    assert!(shed > 0 && peak < cap as u64 / 3 * 4);
    // Flat over the second half's requests, and neither the outage nor the second crowd added any.
    // The allocator may or may not keep what the heavy connections have freed.
    let last = resident[ROUNDS - 1] - (HEAVY_ROOM >> 10) as u64;
    assert!(last < resident[ROUNDS / 2] * 11 / 10);
    assert!(last < resident[ROUNDS / 2 - 1] * 23 / 20);
}

fn h2load(proxy: &Proxy) -> Process {
    Process::start(Command::new("h2load").args([
        &format!("-n{REQUESTS_PER_ROUND}"),
        "-c16",
        "-m32",
        &format!("{}/", proxy.url),
    ]))
}
