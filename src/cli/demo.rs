//! `h2tap demo`.

use std::convert::Infallible;
use std::error::Error;
use std::io::{self, Write};
use std::net::{Ipv4Addr, SocketAddr};
use std::num::NonZeroUsize;
use std::time::Duration;

use tokio::sync::oneshot;

use super::command::{CommandResult, Finding, block_on};
use super::diagnostics;
use super::proxy::{announce, reachable, shell_word, start};
use crate::config::{Admin, Config, ListenAddress, ProxySettings, Target, UpstreamTls, values};
use crate::event::text::{BAD, BOLD, NOTABLE, count, paint};
use crate::lab::demo::{DemoClient, LESSONS};
use crate::lab::origin::Origin;
use crate::net::{self, Control, Dialer, Proxy, Signals};
use crate::view::History;

const PROXY_PORT: u16 = 8443;
const ADMIN_PORT: u16 = 9901;

/// See the proxy at work: a built-in server, three sample requests, then yours
#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  Watch the samples, then send requests of your own:
    h2tap demo
  Only the samples:
    h2tap demo --once")]
pub(super) struct Args {
    /// Exit after the sample requests
    #[arg(long)]
    once: bool,
    /// Where the proxy listens [default: 127.0.0.1:8443, or any port if that is taken]
    #[arg(long, value_name = "ADDR", value_parser = values::address)]
    listen: Option<SocketAddr>,
}

impl Args {
    pub(super) fn run(self) -> CommandResult {
        block_on(async {
            let listener = net::listen((Ipv4Addr::LOCALHOST, 0).into())?;
            let settings = ProxySettings {
                listen: ListenAddress::Tcp(self.listen.unwrap_or_else(|| preferring(PROXY_PORT))),
                upstream: Some(target(listener.local_addr()?, false)),
                admin: Some(Admin { listen: preferring(ADMIN_PORT), token: None }),
                threads: NonZeroUsize::MIN,
                ..ProxySettings::default()
            };
            let origin = Origin { listener, tls: None };
            tokio::spawn(origin.serve(settings.log.redactor.clone(), std::future::pending()));

            let (config, signals) = (Config::from(settings), Signals::new()?);
            let proxy = start(config.clone(), History::Always)?;
            announce(&proxy, 0);
            diagnostics::flush();
            let tour = Tour::of(&proxy)?;
            let (leave, left) = oneshot::channel::<()>();
            let mut outcome = Ok(Finding::Fine);
            let guide = async {
                outcome = tour.give(self.once).await;
                let _leave = Some(leave).filter(|_| !self.once && outcome.is_ok());
                std::future::pending::<()>().await;
            };
            let reload = || Ok::<_, Infallible>(config.clone());
            tokio::select! {
                () = proxy.serve(signals, reload, async { drop(left.await) }) => {}
                () = guide => {}
            }
            outcome
        })
    }
}

struct Tour {
    dialer: Dialer,
    address: SocketAddr,
    ca: String,
    control: Control,
}

impl Tour {
    fn of(proxy: &Proxy) -> Result<Self, Box<dyn Error>> {
        let (endpoint, not_tcp) = (proxy.endpoint(0), "the demo listens on TCP only");
        let (address, ca) = (reachable(endpoint.address.tcp().ok_or(not_tcp)?), endpoint.local_ca);
        let tls = UpstreamTls { ca: ca.map(Into::into), ..UpstreamTls::default() };
        Ok(Self {
            dialer: Dialer::new(target(address, true), &tls, Duration::from_secs(20))?,
            address,
            ca: ca.map(|ca| shell_word(&ca.to_string_lossy())).unwrap_or_default(),
            control: proxy.control(),
        })
    }

    async fn give(&self, once: bool) -> CommandResult {
        // Not locked: the log's thread writes here too.
        let mut out = anstream::AutoStream::auto(io::stdout());
        writeln!(out, "\nclient --TLS--> h2tap --h2c--> origin\n")?;
        writeln!(out, "Three requests follow. Under each heading is h2tap's log of it.")?;
        let mut client =
            DemoClient::new(self.dialer.dial().await?.into_io(), self.address.to_string());
        let mut finding = Finding::Fine;
        for (number, lesson) in (1..).zip(&LESSONS) {
            self.control.flush_log().await;
            let title = paint(true, BOLD, format!("{number}. {}", lesson.title));
            writeln!(out, "\n{title}\n{}\n", lesson.explanation)?;
            let arrival = client.ask(lesson).await?;
            self.control.flush_log().await;
            let (name, size) = (arrival.name, count(arrival.bytes, "byte"));
            let seen = format!("The origin saw {name} as `{}`, in {size}.", arrival.representation);
            writeln!(out, "\n{}", paint(true, NOTABLE, seen))?;
            if !arrival.is_as_taught {
                writeln!(out, "{}", paint(true, BAD, "That is not what should have arrived."))?;
                finding = Finding::AtFault;
            }
        }
        writeln!(out)?;
        client.close().await;
        self.control.flush_log().await;
        if !once {
            let curl = format!("curl --cacert {} https://{}/", self.ca, self.address);
            let heading =
                paint(true, BOLD, "Your turn. From another terminal (Ctrl-C here stops):");
            writeln!(out, "\n{heading}\n\n  {curl} -H 'authorization: Bearer s3cret'\n")?;
        }
        Ok(finding)
    }
}

fn target(address: SocketAddr, tls: bool) -> Target {
    Target::Tcp { host: address.ip().to_string(), port: address.port(), tls }
}

/// This port on loopback if it is free, or else any.
fn preferring(port: u16) -> SocketAddr {
    let address = SocketAddr::from((Ipv4Addr::LOCALHOST, port));
    if net::listen(address).is_ok() { address } else { (Ipv4Addr::LOCALHOST, 0).into() }
}
