//! `h2tap check`.

mod dry_run;
mod explanation;

use std::io::{self, Write};
use std::net::{IpAddr, Ipv4Addr};
use std::path::{Path, PathBuf};

use self::dry_run::DryRun;
use super::command::{CommandResult, Finding};
use crate::config::document::DocumentError;
use crate::config::{self, Config, Flags, Listener, ProxySettings};
use crate::event::{DEFAULT_LISTENER, text};
use crate::hpack::{Field, HeaderList};
use crate::net::Proxy;
use crate::policy::{Client, Phase};

/// Validate a config, and show what its rules would do to a request
#[derive(Debug, clap::Args)]
#[command(mut_args = hide_proxy_flag)]
#[command(after_help = "The flags and variables of `h2tap proxy` apply here too.
Exit status: 0 allowed, or answered by `respond`; 1 denied or malformed; 2 the config is not valid.

Examples:
  Validate a config and its certificates:
    h2tap check gateway.toml
  Follow a request through the rules:
    h2tap check gateway.toml --request 'GET /admin' -H 'authorization: Bearer abc'
  And its response:
    h2tap check gateway.toml --request 'GET /' --response 200 --response-header 'server: nginx'")]
pub(super) struct Args {
    /// The TOML file, or `-` for standard input [default: that of --config or H2TAP_CONFIG]
    #[arg(value_name = "CONFIG")]
    file: Option<PathBuf>,
    /// A method and a path or URL, such as 'GET /x' [default: 'GET /', if a related flag is given]
    #[arg(long, value_name = "LINE", value_parser = request_line)]
    request: Option<HeaderList>,
    /// A field of the request, such as 'accept: */*'
    #[arg(long, short = 'H', value_name = "FIELD", value_parser = field_line)]
    header: Vec<(String, String)>,
    /// A field of the request's trailers
    #[arg(long, value_name = "FIELD", value_parser = field_line)]
    trailer: Vec<(String, String)>,
    /// The status of a response to follow too [default: 200, if a related flag is given]
    #[arg(long, value_name = "STATUS", value_parser = clap::value_parser!(u16).range(200..=999))]
    response: Option<u16>,
    /// A field of the response
    #[arg(long, value_name = "FIELD", value_parser = field_line)]
    response_header: Vec<(String, String)>,
    /// A field of the response's trailers
    #[arg(long, value_name = "FIELD", value_parser = field_line)]
    response_trailer: Vec<(String, String)>,
    /// Follow the 502 that the request gets if the upstream cannot be reached
    #[arg(long, conflicts_with_all = ["trailer", "response", "response_header", "response_trailer"])]
    upstream_down: bool,
    /// The listener that the request comes to, if the config has several
    #[arg(long, value_name = "NAME")]
    listener: Option<String>,
    /// The address that the connection comes from [default: 127.0.0.1]
    #[arg(long, value_name = "IP")]
    client_ip: Option<IpAddr>,
    /// The server name in the client's TLS handshake, which also chooses the route
    #[arg(long, value_name = "NAME")]
    client_sni: Option<String>,
    /// The subject of the client's certificate, such as 'CN=billing'
    #[arg(long, value_name = "NAME")]
    client_subject: Option<String>,
    /// A subject alternative name of the client's certificate
    #[arg(long, value_name = "NAME")]
    client_san: Vec<String>,
    #[command(flatten)]
    flags: Flags,
}

/// The proxy's flags are the ones that have an environment variable.
fn hide_proxy_flag(flag: clap::Arg) -> clap::Arg {
    let is_the_proxys = flag.get_env().is_some();
    flag.hide(is_the_proxys)
}

impl Args {
    pub(super) fn run(self) -> CommandResult {
        let path = self.file.as_ref().or(self.flags.config.as_ref());
        let path = path.ok_or("name the config to check, as in `h2tap check h2tap.toml`")?;
        let text = match path.as_os_str() == "-" {
            true => config::text::read_from(io::stdin()),
            false => config::text::read(path),
        };
        let text = text.map_err(|error| DocumentError::Unreadable { path: path.clone(), error })?;
        let config = config::preview(path, &text, &self.flags)?;
        Proxy::check(&config)?;

        // The verdict is the exit status, even if nobody reads to the end.
        let mut out = Vec::new();
        summarise(path, &config, &mut out)?;
        let (messages, mut finding) = (self.messages(), Finding::Fine);
        if !messages.is_empty() || self.listener.is_some() {
            let (listener, client) = (self.chosen_listener(&config)?, self.client());
            let request = self.request_list();
            let host = client.sni.as_deref().map(str::as_bytes).or(request.value(":authority"));
            let route = &listener.routes[listener.router.choose(host)];
            if let Some(name) = &route.name {
                writeln!(out, "\nroute {name}")?;
            }
            let explanation;
            (finding, explanation) =
                DryRun::new(&route.settings, client, self.upstream_down).exchange(&messages);
            out.extend_from_slice(explanation.as_bytes());
        }
        match io::stdout().write_all(&out) {
            Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(error.into()),
            _ => Ok(finding),
        }
    }

    fn chosen_listener<'a>(&self, config: &'a Config) -> Result<&'a Listener, String> {
        let name = |listener: &'a Listener| listener.name.as_deref().unwrap_or(DEFAULT_LISTENER);
        let found = match (&self.listener, &config.listeners[..]) {
            (None, [only]) => Some(only),
            (wanted, all) => all.iter().find(|it| wanted.as_deref() == Some(name(it))),
        };
        found.ok_or_else(|| {
            let names: Vec<&str> = config.listeners.iter().map(name).collect();
            format!("give --listener one of these names: {}", names.join(", "))
        })
    }

    fn client(&self) -> Client {
        Client {
            ip: Some(self.client_ip.map_or(Ipv4Addr::LOCALHOST.into(), |ip| ip.to_canonical())),
            port: 0,
            sni: self.client_sni.as_deref().map(str::to_ascii_lowercase),
            subject: self.client_subject.clone(),
            sans: self.client_san.clone(),
        }
    }

    fn messages(&self) -> Vec<(Phase, HeaderList)> {
        let mut messages = Vec::new();
        if !self.trailer.is_empty() {
            messages.push((Phase::RequestTrailers, fields(&self.trailer).collect()));
        }
        if self.response.is_some() || self.response_header.len() + self.response_trailer.len() > 0 {
            let status = self.response.unwrap_or(200).to_string();
            let head = std::iter::once(Field::new(":status", &status));
            messages.push((Phase::Response, head.chain(fields(&self.response_header)).collect()));
        }
        if !self.response_trailer.is_empty() {
            messages.push((Phase::ResponseTrailers, fields(&self.response_trailer).collect()));
        }
        let has_request = self.request.is_some() || !self.header.is_empty() || self.upstream_down;
        let has_client = self.client_ip.is_some()
            || self.client_sni.is_some()
            || self.client_subject.is_some()
            || !self.client_san.is_empty();
        if has_request || has_client || !messages.is_empty() {
            messages.insert(0, (Phase::Request, self.request_list()));
        }
        messages
    }

    /// As with curl, a `host` field names the authority, unless the request's URL has.
    fn request_list(&self) -> HeaderList {
        let given = |name: &str| fields(&self.header).find(|field| field.name() == name.as_bytes());
        let in_line = |name: &str| self.request.as_ref()?.value(name);
        let host = given("host").map(|host| host.value());
        let pseudo = [
            (":method", &b"GET"[..]),
            (":scheme", b"https"),
            (":authority", host.unwrap_or(b"localhost")),
            (":path", b"/"),
        ];
        let pseudo = pseudo.map(|(name, default)| {
            given(name).unwrap_or(Field::new(name, in_line(name).unwrap_or(default)))
        });
        let is_tunnel = pseudo[0].value() == b"CONNECT" && given(":protocol").is_none();
        let is_sent =
            |field: &Field<'_>| !is_tunnel || !matches!(field.name(), b":scheme" | b":path");
        let is_other = |field: &Field<'_>| pseudo.iter().all(|known| known.name() != field.name());
        pseudo.into_iter().filter(is_sent).chain(fields(&self.header).filter(is_other)).collect()
    }
}

/// The first line of the output, and a line for each listener and route.
fn summarise(path: &Path, config: &Config, out: &mut Vec<u8>) -> io::Result<()> {
    let rules = |settings: &ProxySettings| text::count(settings.relay.policy.len() as u64, "rule");
    let contents = match config.listeners[0].name {
        Some(_) => text::count(config.listeners.len() as u64, "listener"),
        None => rules(config.global()),
    };
    let remark = if config.has_upstreams() { "" } else { "; the proxy will need --upstream" };
    writeln!(out, "{} is valid, with {contents}{remark}", path.display())?;
    for listener in &config.listeners {
        let (Some(name), own) = (&listener.name, listener.settings()) else { continue };
        writeln!(out, "  listener {name} on {}: {}", own.listen, rules(own))?;
        for route in &listener.routes {
            if let Some(name) = &route.name {
                writeln!(out, "    route {name}: {}", rules(&route.settings))?;
            }
        }
    }
    Ok(())
}

fn fields(lines: &[(String, String)]) -> impl Iterator<Item = Field<'_>> {
    lines.iter().map(|(name, value)| Field::new(name, value))
}

fn field_line(line: &str) -> Result<(String, String), &'static str> {
    let line = line.trim();
    let (colon, _) =
        line.match_indices(':').find(|(at, _)| *at > 0).ok_or("expected 'name: value'")?;
    Ok((line[..colon].trim().to_ascii_lowercase(), line[colon + 1..].trim().to_owned()))
}

/// The pseudo-header fields that a line such as `GET https://example.com/x` gives.
fn request_line(line: &str) -> Result<HeaderList, &'static str> {
    let words: Vec<&str> = line.split_whitespace().collect();
    let (method, target) = match words[..] {
        [target] if target.contains('/') => ("GET", target),
        [method, target] => (method, target),
        [method, target, version] if version.starts_with("HTTP/") => (method, target),
        _ => return Err("expected a method and a path or URL, such as 'GET /x'"),
    };
    let method = method.to_ascii_uppercase();
    let mut list = HeaderList::from_iter([Field::new(":method", &method)]);
    match target.split_once("://").filter(|_| !target.starts_with('/')) {
        Some((scheme, rest)) => {
            let (authority, path) = rest.split_at(rest.find(['/', '?']).unwrap_or(rest.len()));
            let root = if path.starts_with('/') { "" } else { "/" };
            list.push(Field::new(":scheme", &scheme.to_ascii_lowercase()));
            list.push(Field::new(":authority", authority));
            list.push(Field::new(":path", &format!("{root}{path}")));
        }
        None if method == "CONNECT" && !target.starts_with('/') => {
            list.push(Field::new(":authority", target));
        }
        None => list.push(Field::new(":path", target)),
    }
    Ok(list)
}
