//! From what was given to what the proxy runs by: defaults, and the checks that span keys.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::sync::Arc;

use super::file::FileOnly;
use super::flags::{Flags, LogFlags, Presence, RecordFlags, TlsFlags, UpstreamTlsFlags};
use super::hpack_flags::HpackFlags;
use super::{
    Admin, ClientAuth, ConfigError, Identity, ListenerTls, Log, Record, Settings, Target,
    UpstreamTls, values,
};
use crate::event::{PerSide, Redactor, Side};
use crate::hpack::DEFAULT_TABLE_SIZE;
use crate::message::Secrets;
use crate::relay::{self, Encoding, Mode};

pub(super) fn settings(flags: Flags, file: FileOnly) -> Result<Settings, ConfigError> {
    let default = Settings::new(flags.upstream.ok_or(ConfigError::NoUpstream)?);
    let tunnel_http1 = flags.tunnel_http1.unwrap_or(default.tunnel_http1);
    if tunnel_http1 && !file.policy.is_empty() {
        return Err(ConfigError::TunnelWithRules);
    }
    let token = flags.admin_token.as_deref().and_then(|token| values::word(token).ok());
    let listen = flags.listen.unwrap_or(default.listen);
    if leads_to(&default.upstream, listen) {
        return Err(ConfigError::Loop(listen));
    }
    Ok(Settings {
        listen,
        is_file_blank: file.is_blank,
        tls: listener_tls(flags.tls)?,
        upstream_tls: upstream_tls(flags.upstream_tls, &default.upstream)?,
        upstream: default.upstream,
        tunnel_http1,
        log: log(flags.log)?,
        relay: relay_options(flags.mode.unwrap_or_default(), &flags.hpack, file)?,
        record: record(flags.record),
        admin: flags.admin.map(|listen| Admin { listen, token }),
        threads: flags.threads.unwrap_or(default.threads),
    })
}

/// As far as can be told without a lookup.
fn leads_to(target: &Target, listener: SocketAddr) -> bool {
    let Target::Tcp { host, port, .. } = target else { return false };
    let named = host.eq_ignore_ascii_case("localhost").then_some(Ipv4Addr::LOCALHOST.into());
    let is_listened_on = |ip: IpAddr| {
        ip == listener.ip()
            || listener.ip().is_unspecified()
                && ip.is_loopback()
                && ip.is_ipv4() == listener.is_ipv4()
    };
    *port == listener.port() && named.or(host.parse().ok()).is_some_and(is_listened_on)
}

fn listener_tls(flags: TlsFlags) -> Result<Option<ListenerTls>, ConfigError> {
    let TlsFlags { plaintext, cert, key, cert_name, client_ca, client_auth } = flags;
    let client_auth = match (client_ca, client_auth) {
        (Some(ca), when) => Some(ClientAuth { ca, required: when != Some(Presence::Optional) }),
        (None, Some(_)) => return Err(ConfigError::NoClientCa),
        (None, None) => None,
    };
    match plaintext {
        Some(true) if client_auth.is_some() => Err(ConfigError::PlaintextWith("a client CA")),
        Some(true) if !cert.is_empty() => Err(ConfigError::PlaintextWith("a certificate")),
        Some(true) => Ok(None),
        _ if cert.len() != key.len() => Err(ConfigError::Unpaired),
        _ => Ok(Some(ListenerTls {
            identities: cert
                .into_iter()
                .zip(key)
                .map(|(cert, key)| Identity { cert, key })
                .collect(),
            names: cert_name.iter().filter_map(|name| values::word(name).ok()).collect(),
            client_auth,
        })),
    }
}

fn upstream_tls(flags: UpstreamTlsFlags, target: &Target) -> Result<UpstreamTls, ConfigError> {
    let tls = UpstreamTls {
        ca: flags.upstream_ca,
        sni: flags.upstream_sni,
        insecure: flags.upstream_insecure.unwrap_or_default(),
        identity: match (flags.upstream_cert, flags.upstream_key) {
            (Some(cert), Some(key)) => Some(Identity { cert, key }),
            (None, None) => None,
            _ => return Err(ConfigError::UnpairedUpstream),
        },
    };
    if tls != UpstreamTls::default() && matches!(target, Target::Tcp { tls: false, .. }) {
        tracing::warn!("{target} is reached without TLS, so the upstream's TLS options are unused");
    }
    Ok(tls)
}

fn log(flags: LogFlags) -> Result<Log, ConfigError> {
    let secrets = Secrets::new(&flags.redact, &flags.redact_query).map_err(ConfigError::Redact)?;
    Ok(Log {
        detail: flags.log_detail.unwrap_or_default(),
        format: flags.log_format.unwrap_or_default(),
        file: flags.log_file.filter(|file| file.as_os_str() != "-"),
        redactor: match flags.show_secrets {
            Some(true) => Redactor::showing_all(),
            _ => Redactor::hiding(secrets),
        },
        on_full: flags.log_on_full.unwrap_or_default(),
    })
}

fn record(flags: RecordFlags) -> Option<Record> {
    let default = Record::new(flags.record?);
    Some(Record {
        max_size: flags.record_max_size.unwrap_or(default.max_size),
        max_files: flags.record_max_files.unwrap_or(default.max_files),
        overwrite: flags.record_overwrite.unwrap_or(default.overwrite),
        ..default
    })
}

fn relay_options(
    mode: Mode,
    hpack: &HpackFlags,
    file: FileOnly,
) -> Result<relay::Options, ConfigError> {
    let FileOnly { limits, validation, policy, .. } = file;
    if mode == Mode::Passthrough && !policy.is_empty() {
        return Err(ConfigError::PassthroughWith("rules"));
    }
    if mode == Mode::Passthrough && *hpack != HpackFlags::default() {
        return Err(ConfigError::PassthroughWith("encoder options"));
    }
    let mut encoding = PerSide::<Encoding>::default();
    for to in Side::BOTH {
        hpack.0[to].into_iter().flatten().for_each(|choice| choice.apply(&mut encoding[to]));
        let Encoding { encoder, advertised_table_size, .. } = encoding[to];
        if encoder.table_size > DEFAULT_TABLE_SIZE.max(limits.table_size as usize)
            || advertised_table_size > Some(limits.table_size)
        {
            return Err(ConfigError::TableOverLimit { to, limit: limits.table_size });
        }
    }
    Ok(relay::Options { mode, limits, validation, encoding, policy: Arc::new(policy) })
}
