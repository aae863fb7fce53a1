//! Rules written in TOML, at work in a relay.

mod actions;
mod answers;
mod comparisons;
mod conditions;
mod cost;
mod denials;
mod evasion;
mod prefixes;
mod query;
mod secrets;
mod trusted_proxies;

use crate::config;
use crate::event::Detail;
use crate::hpack::HeaderList;
use crate::relay::tests::prelude::*;

struct Gate {
    pair: Pair,
    /// That of the latest request.
    stream: u32,
}

impl Gate {
    #[track_caller]
    fn new(config: &str) -> Self {
        let settings = config::from_toml(config).unwrap_or_else(|error| panic!("{error}"));
        let mut pair = Pair::with(settings.relay);
        (pair.log.renderer.redactor, pair.log.renderer.detail) =
            (settings.log.redactor, Detail::Hpack);
        Self { pair, stream: 0 }
    }

    /// One rule for each item.
    #[track_caller]
    fn of(rules: &[&str]) -> Self {
        Self::new(&rules.iter().map(|rule| format!("[[rule]]\n{rule}\n")).collect::<String>())
    }

    #[track_caller]
    fn denying(when: &str) -> Self {
        Self::of(&[&format!("when = {{ {when} }}\ndeny = 403")])
    }

    /// Opens a stream with a GET for `/`, whose pseudo-header fields `lines` may replace, and
    /// leaves it open. `None` if the upstream hears nothing of it.
    fn send(&mut self, lines: &[&str]) -> Option<HeaderList> {
        let given = pairs(lines);
        let pseudo =
            GET.map(|field| *given.iter().find(|(name, _)| *name == field.0).unwrap_or(&field));
        let regular = given.iter().filter(|(name, _)| !name.starts_with(':')).copied();
        let fields: Vec<_> =
            pseudo.into_iter().filter(|(_, value)| !value.is_empty()).chain(regular).collect();
        self.stream = (self.stream + 1) | 1;
        self.pair.headers(Client, self.stream, &fields, MORE);
        self.heard(Upstream)
    }

    fn denies(&mut self, lines: &[&str]) -> bool {
        let is_stopped = self.send(lines).is_none();
        if is_stopped {
            assert_eq!(self.heard(Client).unwrap().value(":status").unwrap(), b"403", "{lines:?}");
        }
        is_stopped
    }

    /// The regular fields that reach the upstream.
    #[track_caller]
    fn request(&mut self, lines: &[&str]) -> Vec<String> {
        regular(&self.send(lines).expect("a forwarded request"))
    }

    #[track_caller]
    fn trailers(&mut self, from: Side, lines: &[&str]) -> Vec<String> {
        self.pair.headers(from, self.stream, &pairs(lines), END);
        regular(&self.heard(from.other()).expect("forwarded trailers"))
    }

    #[track_caller]
    fn response(&mut self, status: &str, lines: &[&str], end_stream: bool) -> Vec<String> {
        self.pair.respond(self.stream, status, &pairs(lines), end_stream);
        regular(&self.heard(Client).expect("a response"))
    }

    fn heard(&mut self, side: Side) -> Option<HeaderList> {
        self.pair.take(side).into_iter().rev().find_map(|got| match got {
            Got::Block { list, .. } => Some(list),
            _ => None,
        })
    }

    fn log(&self) -> &str {
        str::from_utf8(&self.pair.log.bytes).unwrap()
    }
}

/// `name: value`, with a `!` before a never-indexed field.
fn pairs<'a>(lines: &[&'a str]) -> Vec<(&'a str, &'a str)> {
    lines.iter().map(|line| line.split_once(": ").unwrap()).collect()
}

fn regular(list: &HeaderList) -> Vec<String> {
    let fields = list.iter().filter(|field| !field.name().starts_with(b":"));
    let line = |field: crate::hpack::Field<'_>| {
        let mark = if field.is_never_indexed() { "!" } else { "" };
        format!("{mark}{}: {}", field.name().escape_ascii(), String::from_utf8_lossy(field.value()))
    };
    fields.map(line).collect()
}

/// Each path is denied, or else forwarded unchanged.
#[track_caller]
fn assert_paths(when: &str, denied: &[&str], allowed: &[&str]) {
    let mut gate = Gate::denying(when);
    for path in denied {
        assert!(gate.denies(&[&format!(":path: {path}")]), "{when} on {path}");
    }
    for path in allowed {
        let forwarded = gate.send(&[&format!(":path: {path}")]);
        let forwarded = forwarded.as_ref().and_then(|list| list.value(":path"));
        assert_eq!(forwarded, Some(path.as_bytes()), "{when} on {path}");
    }
}

/// A file with this content, and its path as a TOML string.
fn file_of(content: impl AsRef<[u8]>) -> (tempfile::NamedTempFile, String) {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, content).unwrap();
    let path = format!("'{}'", file.path().display());
    (file, path)
}

/// Each request is its lines, joined by ` | `.
#[track_caller]
fn assert_verdicts(when: &str, denied: &[&str], allowed: &[&str]) {
    let mut gate = Gate::denying(when);
    for (requests, expected) in [(denied, true), (allowed, false)] {
        for request in requests {
            let lines: Vec<&str> = request.split(" | ").filter(|line| !line.is_empty()).collect();
            assert_eq!(gate.denies(&lines), expected, "{when} on {request}");
        }
    }
}
