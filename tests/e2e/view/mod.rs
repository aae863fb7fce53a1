//! The browser page. What is checked inside Chromium is in tests/programs/view_browser.py.

mod file;
mod live;

use crate::support::{Process, Proxy, h2tap, in_project, output_of, python};

/// A proxy with its admin port on, before the built-in origin.
struct Site {
    proxy: Proxy,
    page_url: String,
    _origin: Process,
}

impl Site {
    fn start(arguments: &[&str]) -> Self {
        let origin = Process::start(h2tap().args(["origin", "--listen", "127.0.0.1:0"]));
        let upstream = origin.wait_for("listening on ");
        let common = ["--upstream", &upstream, "--admin", "127.0.0.1:0", "--log-detail", "off"];
        let proxy = Proxy::start(&[&common, arguments].concat());
        Self { page_url: proxy.process.wait_for("watch in a browser: "), proxy, _origin: origin }
    }

    fn with_rules(arguments: &[&str]) -> Self {
        let rules = in_project("tests/data/view/rules.toml");
        Self::start(&[&["--plaintext", "--config", rules.to_str().unwrap()], arguments].concat())
    }
}

#[track_caller]
fn in_chromium(check: &str, arguments: &[&str]) {
    output_of(python("view_browser.py").arg(check).args(arguments));
}
