//! The variables that send a command's calls through the proxy.

use std::net::SocketAddr;
use std::path::Path;
use std::process::Command;

use super::trust::{BUNDLE_VARIABLES, JAVA_PASSWORD};

pub(super) fn set(command: &mut Command, proxy: SocketAddr, pem: &Path, jks: &Path) {
    let url = format!("http://{proxy}");
    for name in ["http_proxy", "https_proxy", "all_proxy"] {
        command.env(name, &url).env(name.to_uppercase(), &url);
    }
    command.env("grpc_proxy", &url).env("NODE_USE_ENV_PROXY", "1");
    // h2tap itself still goes by the user's list.
    for name in ["no_proxy", "NO_PROXY", "no_grpc_proxy"] {
        command.env_remove(name);
    }
    command.envs(BUNDLE_VARIABLES.map(|name| (name, pem)));

    // Of two values for a property, Java takes the later.
    let mut java = std::env::var_os("JAVA_TOOL_OPTIONS").unwrap_or_default();
    for scheme in ["http", "https"] {
        let (host, port) = (proxy.ip(), proxy.port());
        java.push(format!(" -D{scheme}.proxyHost={host} -D{scheme}.proxyPort={port}"));
    }
    java.push(format!(
        " -Dhttp.nonProxyHosts= -Djavax.net.ssl.trustStore=\"{}\" \
         -Djavax.net.ssl.trustStoreType=JKS -Djavax.net.ssl.trustStorePassword={JAVA_PASSWORD}",
        jks.display()
    ));
    command.env("JAVA_TOOL_OPTIONS", java);
}
