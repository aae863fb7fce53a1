//! `h2tap health`.

use std::io::{self, Write};
use std::time::Duration;

use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;
use tokio::time::timeout;

use super::command::{CommandResult, Finding, block_on};
use super::proxy::reachable;
use crate::config::values;
use crate::event::text::Escaped;

const TIMEOUT: Duration = Duration::from_secs(3);
const MAX_STATUS_LINE: u64 = 200;

/// Ask a proxy's admin port whether it is healthy, where there is no curl
#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  Exit with 0 if the proxy is alive, and with 1 if not:
    h2tap health 127.0.0.1:9901
  The same, but with 1 also while it shuts down:
    h2tap health --ready 127.0.0.1:9901
  And also while the upstream cannot be reached:
    h2tap health --upstream 127.0.0.1:9901")]
pub(super) struct Args {
    /// The admin port, as HOST:PORT
    #[arg(value_name = "ADDR", env = "H2TAP_ADMIN", value_parser = host_and_port)]
    address: String,
    /// Ask /readyz instead of /healthz
    #[arg(long)]
    ready: bool,
    /// Ask /readyz/upstream, which also needs the upstream to be reachable
    #[arg(long)]
    upstream: bool,
}

impl Args {
    pub(super) fn run(self) -> CommandResult {
        let path = match self {
            Self { upstream: true, .. } => "/readyz/upstream",
            Self { ready: true, .. } => "/readyz",
            _ => "/healthz",
        };
        block_on(async {
            let answer = timeout(TIMEOUT, self.status_line(path)).await;
            let (finding, text) = match answer.unwrap_or(Err(io::ErrorKind::TimedOut.into())) {
                Ok(line) if line.starts_with(b"HTTP/1.1 200") => (Finding::Fine, "ok".to_owned()),
                Ok(line) if line.starts_with(b"HTTP/") => {
                    (Finding::AtFault, Escaped(line.trim_ascii()).to_string())
                }
                Ok(_) => (Finding::AtFault, "no HTTP/1.1 answer; is it the admin port?".to_owned()),
                Err(error) => (Finding::AtFault, error.to_string()),
            };
            writeln!(io::stdout(), "http://{}{path}: {text}", self.address)?;
            Ok(finding)
        })
    }

    async fn status_line(&self, path: &str) -> io::Result<Vec<u8>> {
        let host = &self.address;
        let mut stream = TcpStream::connect(host).await?;
        let request = format!("GET {path} HTTP/1.1\r\nhost: {host}\r\nconnection: close\r\n\r\n");
        stream.write_all(request.as_bytes()).await?;
        let mut line = Vec::new();
        BufReader::new(stream.take(MAX_STATUS_LINE)).read_until(b'\n', &mut line).await?;
        Ok(line)
    }
}

/// Also takes the URL that the proxy prints, and every form that its `--admin` does.
fn host_and_port(text: &str) -> Result<String, &'static str> {
    let text = text.trim().trim_start_matches("http://").trim_end_matches('/');
    if let Ok(address) = values::address(text) {
        return Ok(reachable(address).to_string());
    }
    let authority = text.parse::<http::uri::Authority>().ok();
    let port = authority.and_then(|authority| authority.port_u16());
    port.map(|_| text.to_owned()).ok_or("expected HOST:PORT, such as 127.0.0.1:9901")
}
