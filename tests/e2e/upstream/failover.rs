//! gRPC clients lose no call through a sidecar that they would not lose without one.

use std::process::Command;

use rustix::process::Signal;
use tempfile::TempDir;

use crate::support::{Process, Proxy, eventually, free_port, python, run, wait_for_port};

/// An app that can be stopped and started, and perhaps a sidecar in front of it.
struct Replica {
    command: Command,
    app_port: u16,
    app: Option<Process>,
    sidecar: Option<Proxy>,
}

impl Replica {
    fn new(app: impl FnOnce(u16) -> Command, has_sidecar: bool) -> Self {
        let app_port = free_port();
        let sidecar = has_sidecar.then(|| sidecar(0, app_port));
        Self { command: app(app_port), app_port, app: None, sidecar }
    }

    fn port(&self) -> u16 {
        self.sidecar.as_ref().map_or(self.app_port, |sidecar| sidecar.address.port())
    }

    fn start_app(&mut self) {
        self.app = Some(Process::start(&mut self.command));
        wait_for_port(self.app_port);
    }

    fn stop_app(&mut self) {
        let mut app = self.app.take().unwrap();
        app.signal(Signal::TERM);
        app.wait();
    }

    /// As a rolling update does: the sidecar drains, and then the app stops.
    fn replace(&mut self) {
        let port = self.port();
        let had_sidecar = self.sidecar.take().map(Proxy::stop).is_some();
        self.stop_app();
        self.sidecar = had_sidecar.then(|| sidecar(port, self.app_port));
        self.start_app();
    }
}

fn sidecar(port: u16, app_port: u16) -> Proxy {
    let (listen, upstream) = (format!("127.0.0.1:{port}"), format!("http://127.0.0.1:{app_port}"));
    Proxy::start(&["--plaintext", "--listen", &listen, "--upstream", &upstream])
}

/// Runs a scenario directly and through sidecars. It returns its number of failed calls.
fn assert_no_worse(scenario: impl Fn(bool) -> usize) {
    let [direct, through_h2tap] = [false, true].map(scenario);
    println!("failed calls: {direct} directly, {through_h2tap} through h2tap");
    assert!(through_h2tap <= direct);
}

fn grpcio_replica(has_sidecar: bool) -> Replica {
    let app = |port: u16| {
        let mut command = python("grpc_failover.py");
        command.args(["serve", &port.to_string()]);
        command
    };
    Replica::new(app, has_sidecar)
}

/// Makes one call after another.
struct GrpcioClient(Process);

impl GrpcioClient {
    fn start(policy: &str, waits: &str, replicas: &[Replica]) -> Self {
        let ports: Vec<_> = replicas.iter().map(|replica| replica.port().to_string()).collect();
        let arguments = ["call", policy, waits, &ports.join(",")];
        let process = Process::start(python("grpc_failover.py").args(arguments));
        process.wait_for("calling");
        Self(process)
    }

    fn wait_for_calls_to(&self, replica: &Replica) {
        let served = || self.0.stdout().matches(&format!("ok {}\n", replica.app_port)).count();
        let before = served();
        let has_more = eventually(|| (served() >= before + 40).then_some(()));
        assert!(has_more.is_some(), "{}", self.0.stdout());
    }

    fn failures(mut self) -> usize {
        self.0.signal(Signal::TERM);
        self.0.wait();
        // grpcio's server cancels a call that arrives just as it stops, with or without a sidecar.
        let lines = self.0.stdout();
        lines
            .lines()
            .filter(|line| line.starts_with("failed") && !line.ends_with("CANCELLED"))
            .count()
    }
}

#[test]
#[ignore = "needs grpcio"]
fn grpcio_with_a_dead_replica() {
    assert_no_worse(|has_sidecar| {
        let mut replicas = [(); 2].map(|()| grpcio_replica(has_sidecar));
        replicas[1].start_app();
        let failures = ["pick_first", "round_robin"].map(|policy| {
            let client = GrpcioClient::start(policy, "fail-fast", &replicas);
            client.wait_for_calls_to(&replicas[1]);
            client.failures()
        });
        failures.iter().sum()
    });
}

#[test]
#[ignore = "needs grpcio"]
fn grpcio_with_a_late_start_and_a_restart() {
    assert_no_worse(|has_sidecar| {
        let mut replicas = [grpcio_replica(has_sidecar)];
        let client = GrpcioClient::start("pick_first", "wait", &replicas);
        replicas[0].start_app();
        client.wait_for_calls_to(&replicas[0]);
        replicas[0].stop_app();
        replicas[0].start_app();
        client.wait_for_calls_to(&replicas[0]);
        client.failures()
    });
}

#[test]
#[ignore = "needs grpcio"]
fn grpcio_with_a_rolling_sigterm() {
    assert_no_worse(|has_sidecar| {
        let mut replicas = [(); 2].map(|()| grpcio_replica(has_sidecar));
        replicas.iter_mut().for_each(Replica::start_app);
        let client = GrpcioClient::start("round_robin", "fail-fast", &replicas);
        client.wait_for_calls_to(&replicas[1]);
        for replica in &mut replicas {
            replica.replace();
            client.wait_for_calls_to(replica);
        }
        client.failures()
    });
}

/// A cluster of one. Two of them share no data, which a client that only writes cannot tell.
fn etcd_replica(data: &TempDir, has_sidecar: bool) -> Replica {
    let app = |port: u16| {
        let (url, peer_url) = (local_url(port), local_url(free_port()));
        let mut command = Command::new("etcd");
        command.arg("--data-dir").arg(data.path().join(port.to_string()));
        command.args(["--listen-client-urls", &url, "--advertise-client-urls", &url]);
        command.args(["--listen-peer-urls", &peer_url, "--initial-advertise-peer-urls", &peer_url]);
        command.args(["--initial-cluster", &format!("default={peer_url}")]);
        command.args(["--heartbeat-interval", "20", "--election-timeout", "200"]);
        command
    };
    Replica::new(app, has_sidecar)
}

fn local_url(port: u16) -> String {
    format!("http://127.0.0.1:{port}")
}

fn etcdctl_put(replicas: &[Replica]) -> Command {
    let urls: Vec<_> = replicas.iter().map(|replica| local_url(replica.port())).collect();
    let mut command = Command::new("etcdctl");
    command.env_clear().env("PATH", std::env::var_os("PATH").unwrap());
    command.args(["--endpoints", &urls.join(","), "--command-timeout", "25s", "put", "a", "b"]);
    command
}

#[test]
#[ignore = "needs etcd and etcdctl"]
fn grpc_go_with_a_late_start_a_restart_and_a_dead_replica() {
    assert_no_worse(|has_sidecar| {
        let data = TempDir::new().unwrap();
        let mut replicas = [(); 2].map(|()| etcd_replica(&data, has_sidecar));
        let mut failures = 0;
        for is_restart in [false, true] {
            if is_restart {
                replicas[1].stop_app();
            }
            let mut put = Process::start(&mut etcdctl_put(&replicas[1..]));
            replicas[1].start_app();
            failures += usize::from(put.wait() != Some(0));
        }
        assert!(has_sidecar || failures == 0);
        failures + (0..20).filter(|_| run(&mut etcdctl_put(&replicas)).code != Some(0)).count()
    });
}

#[test]
#[ignore = "needs etcd and etcdctl"]
fn grpc_go_with_a_rolling_sigterm() {
    assert_no_worse(|has_sidecar| {
        let data = TempDir::new().unwrap();
        let mut replicas = [(); 2].map(|()| etcd_replica(&data, has_sidecar));
        replicas.iter_mut().for_each(Replica::start_app);
        let mut put = etcdctl_put(&replicas);
        let rolling = std::thread::spawn(move || {
            replicas.iter_mut().for_each(Replica::replace);
            replicas
        });
        let mut failures = 0;
        while !rolling.is_finished() {
            failures += usize::from(run(&mut put).code != Some(0));
        }
        rolling.join().unwrap();
        failures
    });
}
