//! Debian's Tomcat 10, with a base folder of its own.

use std::fs;
use std::process::Command;

use tempfile::TempDir;

use super::{Process, free_port};

const HOME: &str = "/usr/share/tomcat10";

/// Serves `index.html` on one loopback port, as HTTP/1.1 and as HTTP/2 without TLS.
pub struct Tomcat {
    _process: Process,
    pub url: String,
    _base: TempDir,
}

impl Tomcat {
    pub const INDEX: &str = "hello from tomcat\n";

    pub fn start() -> Self {
        let (base, port) = (TempDir::new().unwrap(), free_port());
        let in_base = |path: &str| base.path().join(path);
        for folder in ["conf", "webapps/ROOT"] {
            fs::create_dir_all(in_base(folder)).unwrap();
        }
        for file in ["web.xml", "catalina.properties"] {
            fs::copy(format!("{HOME}/etc/{file}"), in_base("conf").join(file)).unwrap();
        }
        fs::write(in_base("webapps/ROOT/index.html"), Self::INDEX).unwrap();
        let config = format!(
            r#"<Server port="-1"><Service name="Catalina">
                <Connector address="127.0.0.1" port="{port}">
                    <UpgradeProtocol className="org.apache.coyote.http2.Http2Protocol"/>
                </Connector>
                <Engine name="Catalina" defaultHost="localhost">
                    <Host name="localhost" appBase="webapps"/>
                </Engine>
            </Service></Server>"#
        );
        fs::write(in_base("conf/server.xml"), config).unwrap();

        let mut java = Command::new("java");
        java.args(["-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC", "-Duser.language=en", "-cp"])
            .arg(format!("{HOME}/bin/bootstrap.jar:{HOME}/bin/tomcat-juli.jar"))
            .arg(format!("-Dcatalina.home={HOME}"))
            .arg(format!("-Dcatalina.base={}", base.path().display()))
            .args(["org.apache.catalina.startup.Bootstrap", "start"]);
        let process = Process::start(&mut java);
        process.wait_for("Server startup in");
        Self { _process: process, url: format!("http://127.0.0.1:{port}"), _base: base }
    }
}
