//! The web UI's sources, joined into one HTML document under a Content-Security-Policy.

use aws_lc_rs::digest::{SHA256, digest};
use base64::prelude::{BASE64_STANDARD, Engine};

const BODY: &str = include_str!("page/body.html");
const STYLES: [&str; 2] = [include_str!("page/layout.css"), include_str!("page/block.css")];

/// Each comes after those that it imports. They end up in one scope, so their names must differ.
const MODULES: &[&str] = &[
    include_str!("page/dom.js"),
    include_str!("page/events.js"),
    include_str!("page/tables.js"),
    include_str!("page/model.js"),
    include_str!("page/sources.js"),
    include_str!("page/filter.js"),
    include_str!("page/virtual.js"),
    include_str!("page/rows.js"),
    include_str!("page/align.js"),
    include_str!("page/explain.js"),
    include_str!("page/pointing.js"),
    include_str!("page/encoding.js"),
    include_str!("page/detail.js"),
    include_str!("page/compression.js"),
    include_str!("page/app.js"),
    include_str!("page/main.js"),
];

pub(super) struct Document {
    pub(super) policy: String,
    pub(super) html: String,
}

impl Document {
    /// `events` is the HTML element that holds a file's events. Without one, the script reads the live feed.
    pub(super) fn new(events: Option<&str>) -> Self {
        let (style, script) = (STYLES.concat().replace("\r\n", "\n"), script());
        let hash = |source: &str| BASE64_STANDARD.encode(sha256(source.as_bytes()));
        let policy = format!(
            "default-src 'none'; script-src 'sha256-{}'; style-src 'sha256-{}'; connect-src {}; \
             img-src data:; base-uri 'none'; form-action 'none'; require-trusted-types-for 'script'",
            hash(&script),
            hash(&style),
            if events.is_some() { "'none'" } else { "'self'" },
        );
        let html = format!(
            r#"<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="{policy}">
<meta name="viewport" content="width=device-width">
<link rel="icon" href="data:,">
<title>h2tap</title>
<style>{style}</style>
{BODY}{}
<script type="module">{script}</script>
</html>
"#,
            events.unwrap_or_default(),
        );
        Self { policy, html }
    }
}

/// The modules without their imports. A browser hashes a script with LF for every line's end.
fn script() -> String {
    let mut script = String::new();
    let mut in_import = false;
    for line in MODULES.iter().flat_map(|module| module.lines()) {
        if in_import || line.starts_with("import ") {
            in_import = !line.ends_with(';');
        } else {
            script.extend([line, "\n"]);
        }
    }
    script
}

pub(super) fn sha256(bytes: &[u8]) -> Vec<u8> {
    digest(&SHA256, bytes).as_ref().to_vec()
}
