//! The config file. Each flag has a key in a table, and also one of its own name at the top.

use std::fmt::Display;
use std::path::PathBuf;

use super::document::{Node, SpannedError, Table};
use super::flags::{self, Flags, LogFlags, RecordFlags, TlsFlags, UpstreamTlsFlags};
use super::folder::Folder;
use super::hpack_flags::{HpackFlags, KNOBS};
use super::values::{address, boolean, choice, word};
use super::{ConfigError, Target, limits, rules};
use crate::event::Side;
use crate::message::Validation;
use crate::policy::Policy;
use crate::relay::Limits;

/// What only the file can say.
#[derive(Debug, Default)]
pub(super) struct FileOnly {
    pub(super) limits: Limits,
    pub(super) validation: Validation,
    pub(super) policy: Policy,
    pub(super) is_blank: bool,
}

/// Fills in what the flags leave open. The keys that they override are checked all the same.
pub(super) fn read(
    root: &Node,
    folder: Folder<'_>,
    flags: &mut Flags,
) -> Result<FileOnly, SpannedError> {
    // It is valid, but it is also what a failed write leaves.
    let is_blank = root.entries()?.is_empty();
    if is_blank {
        tracing::warn!("the config file is empty, so there are no rules");
    }
    if let Some(step) = root.entries()?.iter().find(|entry| entry.key() == "step") {
        return Err(step.key_error("this is a scenario, which `h2tap replay` runs, and no config"));
    }
    let mut file = File { root: root.table()?, folder };
    file.general(flags)?;
    file.tls(&mut flags.tls)?;
    file.upstream_tls(&mut flags.upstream_tls)?;
    file.log(&mut flags.log)?;
    file.record(&mut flags.record)?;
    file.hpack(&mut flags.hpack)?;
    let limits = limits::read(&mut file.root)?;
    let validation = file.validation()?;
    let tables = file.root.get_any(&["rule", "rules"])?.map_or(&[][..], Node::items);
    file.root.finish()?;
    let rules = rules::read(tables, &file.root, folder, validation)?;
    let policy = Policy::new(rules, &mut flags.log.redact)
        .map_err(|error| root.error(ConfigError::Redact(error)))?;
    Ok(FileOnly { limits, validation, policy, is_blank })
}

struct File<'a> {
    root: Table<'a>,
    folder: Folder<'a>,
}

impl File<'_> {
    fn general(&mut self, flags: &mut Flags) -> Result<(), SpannedError> {
        let folder = self.folder;
        let target = |text: &str| {
            text.parse().map(|target| match target {
                Target::Unix(path) => Target::Unix(folder.join(&path)),
                tcp => tcp,
            })
        };
        self.fill(&mut flags.listen, &["listen"], address)?;
        self.fill(&mut flags.upstream, &["upstream"], target)?;
        self.fill(&mut flags.mode, &["mode"], choice)?;
        self.fill(&mut flags.tunnel_http1, &["tunnel_http1"], boolean)?;
        self.fill(&mut flags.threads, &["threads"], flags::threads)?;
        self.fill(&mut flags.admin, &["admin.listen", "admin"], address)?;
        self.fill(&mut flags.admin_token, &["admin.token", "admin_token"], word)
    }

    fn tls(&mut self, flags: &mut TlsFlags) -> Result<(), SpannedError> {
        // A flag's choice between TLS and none overrides the file's.
        if !flags.cert.is_empty() {
            flags.plaintext.get_or_insert(false);
        }
        let is_overridden = flags.plaintext == Some(true);
        let mut certs = self.inputs("cert", !is_overridden && flags.cert.is_empty())?;
        let mut keys = self.inputs("key", !is_overridden && flags.key.is_empty())?;
        let has_own = is_overridden || !flags.cert.is_empty();
        for entry in self.root.get("tls.certificate")?.map_or(&[][..], Node::items) {
            let mut table = entry.table()?;
            let (cert, key) = (table.require("cert")?, table.require("key")?);
            table.finish()?;
            if !has_own {
                certs.push(cert.parse(|text| self.folder.input(text))?);
                keys.push(key.parse(|text| self.folder.input(text))?);
            }
        }
        flags.cert.extend(certs);
        flags.key.extend(keys);

        self.fill(&mut flags.plaintext, &["plaintext"], boolean)?;
        self.extend(&mut flags.cert_name, &["tls.cert_name", "cert_name"])?;
        self.fill_input(&mut flags.client_ca, &["tls.client_ca", "client_ca"])?;
        self.fill(&mut flags.client_auth, &["tls.client_auth", "client_auth"], choice)
    }

    /// The files under a key of `[tls]`, or none if flags take their place.
    fn inputs(&mut self, key: &str, is_used: bool) -> Result<Vec<PathBuf>, SpannedError> {
        match self.root.get_any(&[&format!("tls.{key}"), key])? {
            Some(node) if is_used => node.parse_each(|text| self.folder.input(text)),
            _ => Ok(Vec::new()),
        }
    }

    fn upstream_tls(&mut self, flags: &mut UpstreamTlsFlags) -> Result<(), SpannedError> {
        let insecure = ["upstream_tls.insecure", "upstream_insecure"];
        self.fill(&mut flags.upstream_insecure, &insecure, boolean)?;
        self.fill(&mut flags.upstream_sni, &["upstream_tls.sni", "upstream_sni"], word)?;
        self.fill_input(&mut flags.upstream_ca, &["upstream_tls.ca", "upstream_ca"])?;
        self.fill_input(&mut flags.upstream_cert, &["upstream_tls.cert", "upstream_cert"])?;
        self.fill_input(&mut flags.upstream_key, &["upstream_tls.key", "upstream_key"])
    }

    fn log(&mut self, flags: &mut LogFlags) -> Result<(), SpannedError> {
        let folder = self.folder;
        self.fill(&mut flags.log_detail, &["log.detail", "log_detail"], choice)?;
        self.fill(&mut flags.log_format, &["log.format", "log_format"], choice)?;
        self.fill(&mut flags.log_file, &["log.file", "log_file"], |text| folder.output(text))?;
        self.fill(&mut flags.log_on_full, &["log.on_full", "log_on_full"], choice)?;
        self.fill(&mut flags.show_secrets, &["log.show_secrets", "show_secrets"], boolean)?;
        self.extend(&mut flags.redact, &["log.redact", "redact"])?;
        self.extend(&mut flags.redact_query, &["log.redact_query", "redact_query"])
    }

    fn record(&mut self, flags: &mut RecordFlags) -> Result<(), SpannedError> {
        let folder = self.folder;
        let RecordFlags { record, record_max_size, record_max_files, record_overwrite } = flags;
        self.fill(record, &["record.file", "record"], |text| folder.output(text))?;
        self.fill(record_max_size, &["record.max_size", "record_max_size"], flags::record_size)?;
        self.fill(
            record_max_files,
            &["record.max_files", "record_max_files"],
            flags::record_files,
        )?;
        self.fill(record_overwrite, &["record.overwrite", "record_overwrite"], boolean)
    }

    fn hpack(&mut self, flags: &mut HpackFlags) -> Result<(), SpannedError> {
        for to in Side::BOTH {
            for (knob, slot) in KNOBS.iter().zip(&mut flags.0[to]) {
                let key = format!("hpack.to_{}.{}", to.as_str(), knob.key);
                self.fill(slot, &[&key, &knob.name(to)], knob.parse)?;
            }
        }
        Ok(())
    }

    fn validation(&mut self) -> Result<Validation, SpannedError> {
        let mut allows = |key: &str| self.root.parse(key, boolean).map(Option::unwrap_or_default);
        Ok(Validation {
            allow_blanks: allows("validation.allow_blanks")?,
            allow_connection_fields: allows("validation.allow_connection_fields")?,
            ..Validation::default()
        })
    }

    fn fill<T, E: Display>(
        &mut self,
        slot: &mut Option<T>,
        keys: &[&str],
        parser: impl FnOnce(&str) -> Result<T, E>,
    ) -> Result<(), SpannedError> {
        if let Some(node) = self.root.get_any(keys)? {
            slot.get_or_insert(node.parse(parser)?);
        }
        Ok(())
    }

    /// A file that a flag has replaced need not exist.
    fn fill_input(
        &mut self,
        slot: &mut Option<PathBuf>,
        keys: &[&str],
    ) -> Result<(), SpannedError> {
        let folder = self.folder;
        match slot {
            Some(_) => self.fill(slot, keys, |text| folder.output(text)),
            None => self.fill(slot, keys, |text| folder.input(text)),
        }
    }

    /// Lists of names add up, so that a flag never uncovers what the file hides.
    fn extend(&mut self, names: &mut Vec<String>, keys: &[&str]) -> Result<(), SpannedError> {
        if let Some(node) = self.root.get_any(keys)? {
            for listed in node.parse_each(word)? {
                names.extend(listed.split(',').filter_map(|name| word(name).ok()));
            }
        }
        Ok(())
    }
}
