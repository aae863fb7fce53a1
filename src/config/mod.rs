//! Flags and TOML, resolved into validated settings.

mod flags;
mod settings;
mod target;
pub(crate) mod text;

pub(crate) use flags::Flags;
pub(crate) use settings::{
    Admin, ClientAuth, Identity, ListenerTls, Log, OnFull, Record, Settings, UpstreamTls,
};
pub(crate) use target::Target;

use crate::event::Redactor;

#[derive(Debug, thiserror::Error)]
pub(crate) enum ConfigError {
    #[error(
        "no upstream is set; give one with --upstream, such as --upstream http://127.0.0.1:8080"
    )]
    NoUpstream,
}

pub(crate) fn load(flags: &Flags) -> Result<Settings, ConfigError> {
    let mut settings = Settings::new(flags.upstream.clone().ok_or(ConfigError::NoUpstream)?);
    settings.listen = flags.listen.unwrap_or(settings.listen);
    settings.tls = (!flags.plaintext).then(|| ListenerTls {
        identities: Option::zip(flags.cert.clone(), flags.key.clone())
            .map(|(cert, key)| Identity { cert, key })
            .into_iter()
            .collect(),
        ..ListenerTls::default()
    });
    settings.upstream_tls.ca = flags.upstream_ca.clone();
    settings.upstream_tls.sni = flags.upstream_sni.clone();
    settings.upstream_tls.insecure = flags.upstream_insecure;
    settings.relay.mode = flags.mode.unwrap_or_default();
    settings.log.detail = flags.log_detail.unwrap_or_default();
    settings.log.format = flags.log_format.unwrap_or_default();
    settings.log.file = flags.log_file.clone();
    if flags.show_secrets {
        settings.log.redactor = Redactor::showing_all();
    }
    settings.admin = flags.admin.map(|listen| Admin { listen, token: None });
    settings.threads = flags.threads.unwrap_or(settings.threads);
    Ok(settings)
}
