//! Every setting of the proxy, each declared once.
//!
//! A row gives the setting's key, its parser and the field that it is stored in. `.flag` adds a
//! flag and its `H2TAP_` variable. The default is the field's own. A setting can also stand in a
//! listener or a route, unless `.per_process` or `.per_listener` says otherwise. Checks that span
//! several settings are in [`SettingsBuilder::build`](super::builder::SettingsBuilder::build).

use std::num::{NonZeroU32, NonZeroUsize};
use std::sync::LazyLock;

use super::builder::{ClientCertificate, SettingsBuilder};
use super::declaration::{
    Declaration, Location, ParseError, Raw, choice, input, list, output, raw, switch, table, value,
    word,
};
use super::document::{Node, SpannedError};
use super::filter;
use super::listen_address::ListenAddress;
use super::settings::{Http1, Identity};
use super::target::Target;
use super::values::{self, MAX_COUNT, MAX_SIZE, number_in, or_off, rate, size_in, timeout};
use crate::event::Side;
use crate::relay::SocketBuffer;

const MAX_MEMORY: u64 = isize::MAX as u64;

pub(super) static SCHEMA: LazyLock<Vec<Declaration>> = LazyLock::new(|| {
    let each = |rows: Vec<_>, change: fn(_) -> _| rows.into_iter().map(change).collect();
    let sections: [(_, Vec<Declaration>); _] = [
        (None, general()),
        (Some("The upstream"), upstream()),
        (Some("Forward proxy"), each(forward(), Declaration::per_listener)),
        (Some("TLS toward clients"), each(client_tls(), Declaration::per_listener)),
        (Some("TLS toward the upstream"), upstream_tls()),
        (Some("Log"), each(log(), Declaration::per_process)),
        (Some("Recording"), each(recording(), Declaration::per_process)),
        (Some("Encoding toward the upstream"), encoding(Side::Upstream)),
        (Some("Encoding toward the client"), encoding(Side::Client)),
        (None, limits()),
        (Some("Validation"), validation()),
    ];
    let rows = sections.into_iter().flat_map(|(heading, rows)| {
        rows.into_iter().map(move |row| row.with(|arg| arg.help_heading(heading)))
    });
    rows.collect()
});

#[rustfmt::skip]
fn general() -> Vec<Declaration> {
    vec![
        raw("listen", |raw| listen_address(&raw), |to, address| to.settings.listen = address)
            .flag("listen", "ADDR", "IP:PORT or unix:PATH [default: 127.0.0.1:8443]")
            .common().per_listener(),
        switch("proxy_protocol", |to, on| to.settings.proxy_protocol = on)
            .flag("proxy-protocol", "BOOL", "Require a PROXY header, version 1 or 2, and take the client's address from it")
            .per_listener(),
        raw("upstream", |raw| target(&raw), |to, target| to.settings.upstream = Some(target))
            .flag("upstream", "URL", "https://HOST:PORT, http://HOST:PORT or unix:PATH")
            .common(),
        choice("mode", |to, mode| to.settings.relay.mode = mode)
            .flag("mode", "MODE", "What happens to header blocks [default: reencode]")
            .common().per_listener(),
        switch("tunnel_http1", tunnel_http1)
            .flag("tunnel-http1", "BOOL", "The same as --http1 tunnel")
            .per_listener(),
        choice("http1", |to, what| to.settings.http1 = Some(what))
            .flag("http1", "WHAT", "What to do with HTTP/1.1 clients [default: bridge; in passthrough, refuse, or tunnel with --forward]")
            .per_listener(),
        value("threads", threads, |to, count| to.settings.threads = count)
            .flag("threads", "N", "Worker threads [default: the CPUs that the process may use]")
            .per_process(),
        value("admin.listen", values::address, |to, address| to.admin = Some(address))
            .flag("admin", "ADDR", "Serve health, metrics and the web UI here")
            .common().per_process(),
        word("admin.token", |to, token| to.admin_token = token)
            .flag("admin-token", "TOKEN", "The web UI's access token [default: none on loopback, a random one elsewhere]")
            .with(|arg| arg.hide_env_values(true).allow_hyphen_values(true))
            .per_process(),
    ]
}

#[rustfmt::skip]
fn upstream() -> Vec<Declaration> {
    vec![
        choice("upstream_protocol", |to, protocol| to.settings.upstream_protocol = protocol)
            .flag("upstream-protocol", "PROTOCOL", "What the upstream speaks [default: auto]"),
        choice("when_upstream_down", |to, action| to.settings.relay.when_down = action)
            .flag("when-upstream-down", "ACTION", "What a client gets while the upstream cannot be reached [default: auto]"),
        choice("upstream_scheme", |to, scheme| to.settings.relay.rewrite.scheme = Some(scheme))
            .flag("upstream-scheme", "SCHEME", "The :scheme that the upstream gets [default: the client's]"),
        value("upstream_authority", values::authority, |to, name| to.settings.relay.rewrite.authority = Some(name))
            .flag("upstream-authority", "NAME", "The :authority that the upstream gets [default: the client's]"),
        switch("forwarded", |to, on| to.forwarded = on)
            .flag("forwarded", "BOOL", "Write x-forwarded-for, x-forwarded-proto and x-forwarded-host"),
        list("trusted_proxies", super::rules::network, |to, block| to.trusted_proxies.push(block))
            .flag("trusted-proxies", "CIDR", "Believe the x-forwarded- fields of connections from these addresses"),
    ]
}

#[rustfmt::skip]
fn forward() -> Vec<Declaration> {
    vec![
        switch("forward", |to, on| to.is_forward = Some(on))
            .flag("forward", "BOOL", "Be a forward proxy, in place of --upstream"),
        list("allow", str::parse, |to, entry| to.forward.allow.push(entry))
            .flag("allow", "HOST[:PORT]", "Where it may connect: a name, a glob, an address or a CIDR block. Required unless it listens on loopback"),
        list("tunnel_host", str::parse, |to, entry| to.forward.tunnel_hosts.push(entry))
            .flag("tunnel-host", "HOST[:PORT]", "Tunnel these hosts without inspection, for clients that pin certificates"),
    ]
}

#[rustfmt::skip]
fn client_tls() -> Vec<Declaration> {
    vec![
        switch("plaintext", |to, on| to.certificates.plaintext = Some(on))
            .flag("plaintext", "BOOL", "Listen without TLS")
            .common(),
        input("tls.cert", |to, path| to.certificates.certs.push(path))
            .flag("cert", "FILE", "PEM certificate chain [default: from a local CA]")
            .with(|arg| arg.long_help("PEM certificate chain; repeat with --key to choose by SNI [default: from a local CA]"))
            .repeated().replaced_by("plaintext").common(),
        input("tls.key", |to, path| to.certificates.keys.push(path))
            .flag("key", "FILE", "PEM private key of --cert")
            .repeated().replaced_by("plaintext").common(),
        table("tls.certificate", identity, |to, identity| to.certificates.push(identity))
            .repeated().replaced_by("plaintext").replaced_by("cert"),
        list("tls.cert_name", values::word, |to, name| to.cert_names.push(name))
            .flag("cert-name", "NAME", "Another name or address for the local CA's certificate"),
        input("tls.client_ca", |to, path| to.client_ca = Some(path))
            .flag("client-ca", "FILE", "Ask clients for a certificate, and verify it against this PEM file"),
        choice("tls.client_auth", |to, when: ClientCertificate| to.client_auth = Some(when))
            .flag("client-auth", "WHEN", "Whether clients must have a certificate [default: required]"),
    ]
}

#[rustfmt::skip]
fn upstream_tls() -> Vec<Declaration> {
    vec![
        input("upstream_tls.ca", |to, path| to.settings.upstream_tls.ca = Some(path))
            .flag("upstream-ca", "FILE", "PEM file to verify against [default: system roots]")
            .common(),
        word("upstream_tls.sni", |to, name| to.settings.upstream_tls.sni = name)
            .flag("upstream-sni", "NAME", "The name to send and to verify, in place of the URL's host"),
        switch("upstream_tls.insecure", |to, on| to.settings.upstream_tls.insecure = on)
            .flag("upstream-insecure", "BOOL", "Do not verify the upstream's certificate")
            .common(),
        input("upstream_tls.cert", |to, path| to.upstream_cert = Some(path))
            .flag("upstream-cert", "FILE", "PEM client certificate to show the upstream"),
        input("upstream_tls.key", |to, path| to.upstream_key = Some(path))
            .flag("upstream-key", "FILE", "PEM private key of --upstream-cert"),
    ]
}

#[rustfmt::skip]
fn log() -> Vec<Declaration> {
    vec![
        choice("log.detail", |to, detail| to.settings.log.detail = detail)
            .flag("log-detail", "LEVEL", "How much to log [default: headers]")
            .common(),
        choice("log.format", |to, format| to.settings.log.format = format)
            .flag("log-format", "FORMAT", "How to write events [default: text]")
            .common(),
        output("log.file", |to, path| to.settings.log.file = (path.as_os_str() != "-").then_some(path))
            .flag("log-file", "FILE", "Append to this file [default: standard output]"),
        choice("log.on_full", |to, action| to.settings.log.on_full = action)
            .flag("log-on-full", "ACTION", "What to do when the log's reader falls behind [default: block]"),
        list("log.fields", filter::field_name, |to, name| to.settings.relay.log.fields.push(name))
            .flag("log-fields", "NAME", "Add these fields to each exchange"),
        list("log.path", filter::path_prefix, |to, test| to.filter.paths.push(test))
            .flag("log-path", "PREFIX", "Log only exchanges whose path starts with one of these"),
        list("log.status", filter::status, |to, test| to.filter.statuses.push(test))
            .flag("log-status", "STATUS", "Log only these statuses, such as 404,5xx. With --log-failed or --log-slower-than, an exchange needs to match only one"),
        switch("log.failed", |to, on| to.filter.failed = on)
            .flag("log-failed", "BOOL", "Log only exchanges with a 5xx status or a gRPC error, or that were reset or left unfinished")
            .common(),
        value("log.slower_than", values::duration, |to, time| to.filter.slower_than = Some(time))
            .flag("log-slower-than", "TIME", "Log only exchanges that took at least this long")
            .common(),
        value("log.when", filter::condition, |to, when| to.filter.when = Some(when))
            .or_table(table("log.when", |node, at| filter::condition_in_file(node, at.folder), |to, when| to.filter.when = Some(when)))
            .flag("log-when", "CONDITION", "Log only exchanges that meet a rule's condition, such as 'method = \"POST\", status = 401'"),
        value("log.sample", filter::share, |to, share| to.filter.sample = Some(share))
            .flag("log-sample", "SHARE", "Log only this share of exchanges, by trace id where there is one [default: 1]"),
        switch("log.show_secrets", |to, on| to.show_secrets = on)
            .flag("show-secrets", "BOOL", "Turn redaction off")
            .common(),
        // Lists of names add up, so that a flag never uncovers what the file hides.
        list("log.redact", values::word, |to, name| to.redact.push(name))
            .flag("redact", "NAME", "Also hide the values of these fields; `*` matches anything"),
        list("log.redact_query", values::word, |to, name| to.redact_query.push(name))
            .flag("redact-query", "NAME", "Also hide the values of these query parameters"),
        list("log.show", values::word, |to, name| to.show.push(name))
            .flag("show", "NAME", "Exempt these fields and query parameters from the built-in lists of secret names"),
    ]
}

#[rustfmt::skip]
fn recording() -> Vec<Declaration> {
    vec![
        output("record.file", |to, path| to.record.file = path)
            .flag("record", "FILE", "Write both sides' plaintext, secrets included, to this pcapng file")
            .common(),
        value("record.max_size", size_in(1 << 10..=1 << 50), |to, size| to.record.max_size = size)
            .flag("record-max-size", "SIZE", "Start another file at this size [default: 256MiB]"),
        value("record.max_files", number_in(1..=10_000), |to, count| to.record.max_files = count)
            .flag("record-max-files", "N", "How many files to keep [default: 4]"),
        switch("record.overwrite", |to, on| to.record.overwrite = on)
            .flag("record-overwrite", "BOOL", "Replace a recording that exists"),
    ]
}

/// The options of the encoder whose blocks `side` receives.
#[rustfmt::skip]
fn encoding(side: Side) -> Vec<Declaration> {
    let key = |name: &str| format!("hpack.to_{}.{name}", side.as_str());
    let flag = |name: &str| format!("to-{}-{name}", side.as_str());
    vec![
        value(&key("table_size"), size_in(0..=MAX_SIZE), move |to, size| to.encoding(side).encoder.table_size = size)
            .flag(&flag("table-size"), "SIZE", "The dynamic table to use, where the receiver allows it [default: 4096]"),
        value(&key("huffman"), values::huffman, move |to, when| to.encoding(side).encoder.huffman = when)
            .flag(&flag("huffman"), "WHEN", "When to Huffman-code a string: shorter, always or never [default: shorter]"),
        value(&key("indexing"), values::indexing, move |to, which| to.encoding(side).encoder.indexing = which)
            .flag(&flag("indexing"), "WHICH", "Which fields enter the table: adaptive, all or none [default: adaptive]"),
        value(&key("protect_secrets"), values::boolean, move |to, on| to.encoding(side).encoder.protect_secrets = on)
            .flag(&flag("protect-secrets"), "BOOL", "Keep credentials out of the table even if their sender did not [default: true]"),
        value(&key("fragment_size"), or_off(size_in(1..=MAX_SIZE)), move |to, size| to.encoding(side).fragment_size = NonZeroUsize::new(size))
            .flag(&flag("fragment-size"), "SIZE", "Cut blocks into frames of at most this size [default: off]"),
        value(&key("size_update_every"), or_off(number_in(0..=u32::MAX.into())), move |to, n| to.encoding(side).encoder.size_update_every = NonZeroU32::new(n))
            .flag(&flag("size-update-every"), "N", "Open every Nth block with a table size update [default: off]"),
        value(&key("advertise_table_size"), size_in(0..=MAX_SIZE), move |to, size| to.encoding(side).advertised_table_size = Some(size))
            .flag(&flag("advertise-table-size"), "SIZE", "The HEADER_TABLE_SIZE to send this side, in place of the other side's"),
    ]
}

/// The key in `[limits]` is the name of the field.
macro_rules! limit {
    ($field:ident, $parser:expr) => {
        value(concat!("limits.", stringify!($field)), $parser, |to, limit| {
            to.settings.relay.limits.$field = limit;
        })
    };
}

fn limits() -> Vec<Declaration> {
    vec![
        limit!(header_list_size, size_in(1..=MAX_SIZE)),
        limit!(block_size, size_in(1..=MAX_SIZE)),
        limit!(continuations, number_in(0..=MAX_COUNT)),
        limit!(table_size, size_in(0..=MAX_SIZE)),
        // RFC 9113 §6.5.2.
        limit!(frame_size, size_in(1 << 14..=(1 << 24) - 1)),
        limit!(concurrent_streams, number_in(1..=MAX_COUNT)),
        limit!(unacked_settings, number_in(1..=10_000)),
        limit!(connections, number_in(1..=MAX_COUNT)).per_process(),
        limit!(connection_memory, size_in(64 << 10..=MAX_MEMORY)),
        limit!(memory, |text| size_in(1 << 20..=MAX_MEMORY)(text).map(Some)).per_process(),
        limit!(socket_buffer, socket_buffer),
        limit!(upstream_connections, number_in(0..=MAX_COUNT)),
        limit!(reset_rate, rate),
        limit!(ping_rate, rate),
        limit!(settings_rate, rate),
        limit!(empty_frame_rate, rate),
        limit!(local_answer_rate, rate),
        limit!(handshake_timeout, timeout).per_listener(),
        limit!(preface_timeout, timeout),
        limit!(block_timeout, timeout),
        limit!(dial_timeout, timeout),
        limit!(write_timeout, timeout),
        limit!(idle_timeout, timeout),
        // Unlike the other time-outs, it makes sense at zero.
        limit!(shutdown_timeout, |text| values::duration(text).or_else(|_| timeout(text)))
            .per_process(),
    ]
}

#[rustfmt::skip]
fn validation() -> Vec<Declaration> {
    vec![
        switch("validation.allow_blanks", |to, on| to.settings.relay.validation.allow_blanks = on)
            .flag("allow-blanks", "BOOL", "Forward values that start or end with a blank, unchanged"),
        switch("validation.allow_connection_fields", |to, on| to.settings.relay.validation.allow_connection_fields = on)
            .flag("allow-connection-fields", "BOOL", "Forward `connection`, `keep-alive` and the like, unchanged"),
        switch("validation.repair_responses", |to, on| to.settings.relay.validation.repair_responses = on)
            .flag("repair-responses", "BOOL", "Remove such blanks and fields from a response, instead of answering 502 [default: true]"),
    ]
}

fn listen_address(raw: &Raw<'_>) -> Result<ListenAddress, ParseError> {
    Ok(match raw.text()?.parse()? {
        ListenAddress::Unix(path) => ListenAddress::Unix(raw.resolve(&path)),
        tcp => tcp,
    })
}

fn target(raw: &Raw<'_>) -> Result<Target, ParseError> {
    Ok(match raw.text()?.parse()? {
        Target::Unix(path) => Target::Unix(raw.resolve(&path)),
        tcp => tcp,
    })
}

fn socket_buffer(text: &str) -> Result<SocketBuffer, values::ValueError> {
    match text.trim() {
        text if text.eq_ignore_ascii_case("auto") => Ok(SocketBuffer::Auto),
        text if values::is_off(text) => Ok(SocketBuffer::Unlimited),
        text => size_in(16 << 10..=MAX_SIZE)(text).map(SocketBuffer::Size),
    }
}

/// Turning it off undoes only a tunnel that a lower layer of settings asked for.
fn tunnel_http1(to: &mut SettingsBuilder, on: bool) {
    let other = to.settings.http1.filter(|&what| what != Http1::Tunnel);
    to.settings.http1 = if on { Some(Http1::Tunnel) } else { other };
}

fn threads(text: &str) -> Result<NonZeroUsize, values::ValueError> {
    number_in(1..=1024)(text).map(|count| NonZeroUsize::new(count).unwrap_or(NonZeroUsize::MIN))
}

fn identity(node: &Node, location: Location<'_>) -> Result<Identity, SpannedError> {
    let mut table = node.table()?;
    let (cert, key) = (table.require("cert")?, table.require("key")?);
    table.finish()?;
    let path = |node: &Node| node.parse(|text| location.input(text));
    Ok(Identity { cert: path(cert)?, key: path(key)? })
}
