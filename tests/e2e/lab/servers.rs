//! The servers that the lab's tools are aimed at, all on loopback and without TLS.

use std::os::unix::fs::PermissionsExt;
use std::process::Command;

use rustix::process::Signal;
use tempfile::TempDir;

use crate::support::{Process, free_port, h2tap, in_project, wait_for_port};

pub struct Server {
    pub process: Process,
    pub url: String,
    _folder: Option<TempDir>,
}

impl Server {
    pub fn origin(arguments: &[&str]) -> Self {
        let process =
            Process::start(h2tap().args(["origin", "--listen", "127.0.0.1:0"]).args(arguments));
        Self { url: process.wait_for("listening on "), process, _folder: None }
    }

    pub fn caddy() -> Self {
        let config = lab_config("Caddyfile").replace(":8080 {", ":PORT {\nbind 127.0.0.1");
        Self::start("caddy", &["run", "--adapter", "caddyfile", "--config"], &config)
    }

    pub fn h2o() -> Self {
        let config = lab_config("h2o.conf").replace("8080", "{ host: 127.0.0.1, port: PORT }");
        Self::start("h2o", &["--conf"], &config.replace("/srv/www", "FOLDER"))
    }

    pub fn haproxy() -> Self {
        Self::start(
            "haproxy",
            &["-f"],
            &lab_config("haproxy.cfg").replace(":8080", "127.0.0.1:PORT"),
        )
    }

    pub fn nginx() -> Self {
        let config = "daemon off; master_process off; pid FOLDER/pid; events {}
            http { access_log off; server { listen 127.0.0.1:PORT http2; return 200; } }";
        Self::start("nginx", &["-e", "stderr", "-c"], config)
    }

    pub fn envoy() -> Self {
        let config = "static_resources:
          listeners:
          - address: { socket_address: { address: 127.0.0.1, port_value: PORT } }
            filter_chains:
            - filters:
              - name: http
                typed_config:
                  '@type': TYPES.network.http_connection_manager.v3.HttpConnectionManager
                  stat_prefix: lab
                  route_config:
                    virtual_hosts:
                    - name: all
                      domains: ['*']
                      routes: [{ match: { prefix: / }, direct_response: { status: 200 } }]
                  http_filters: [{ name: router, typed_config: { '@type': TYPES.http.router.v3.Router } }]";
        let config = config.replace("TYPES", "type.googleapis.com/envoy.extensions.filters");
        let shell =
            r#"exec envoy --concurrency 1 --disable-hot-restart --config-yaml "$(cat "$0")""#;
        Self::start("sh", &["-c", shell], &config)
    }

    /// It answers with its request's headers.
    pub fn hypercorn() -> Self {
        let app = format!("{}:app", in_project("tests/programs/lab_asgi.py").display());
        Self::start("hypercorn", &[&app, "--config"], "bind = '127.0.0.1:PORT'\nworkers = 0")
    }

    /// Tells a server that has stopped gracefully from one that was killed.
    pub fn stop(&mut self) -> Option<i32> {
        self.process.signal(Signal::TERM);
        self.process.wait()
    }

    fn start(program: &str, arguments: &[&str], config: &str) -> Self {
        let (folder, port) = (TempDir::new().unwrap(), free_port());
        // h2o gives up root.
        std::fs::set_permissions(&folder, std::fs::Permissions::from_mode(0o755)).unwrap();
        let config = config.replace("PORT", &port.to_string());
        let path = folder.path().join("config");
        std::fs::write(&path, config.replace("FOLDER", folder.path().to_str().unwrap())).unwrap();
        let mut command = Command::new(program);
        command.args(arguments).arg(path);
        command.env("XDG_DATA_HOME", folder.path()).env("XDG_CONFIG_HOME", folder.path());
        let process = Process::start(command.env("PYTHONDONTWRITEBYTECODE", "1"));
        wait_for_port(port);
        Self { process, url: format!("http://127.0.0.1:{port}"), _folder: Some(folder) }
    }
}

fn lab_config(name: &str) -> String {
    std::fs::read_to_string(in_project("docker/lab").join(name)).unwrap()
}
