//! The httpwg suite, through the proxy.

use std::collections::BTreeSet;
use std::process::Command;

use crate::support::{Nghttpd, Proxy, in_project, run};

#[test]
#[ignore = "needs httpwg and nghttpd"]
fn every_httpwg_case_passes_or_is_explained_in_the_docs() {
    let origin = Nghttpd::start(&[]);
    let proxy = Proxy::start(&["--plaintext", "--upstream", &origin.url, "--log-detail", "off"]);
    let mut suite = Command::new("httpwg");
    // The cases share one thread. While it works out a backtrace for one, the others time out.
    suite.env("RUST_BACKTRACE", "0").env("RUST_LIB_BACKTRACE", "0");
    suite.env("RUST_LOG", "error").args([
        "--verbose",
        "--frame-timeout",
        "3000",
        "--address",
        &proxy.address.to_string(),
    ]);
    let report = run(&mut suite).stderr;

    // A case that panics is reported as neither passed nor failed.
    let cases = |marker| {
        report
            .lines()
            .filter(|line| line.contains(marker))
            .filter_map(|line| line.rsplit(" :: ").next())
            .collect::<BTreeSet<_>>()
    };
    let (all, passed) = (cases("Running test"), cases("Test passed"));
    assert!(all.len() > 100, "{report}");
    let docs = std::fs::read_to_string(in_project("docs/conformance.md")).unwrap();
    let unexplained: Vec<_> =
        all.difference(&passed).filter(|case| !docs.contains(&format!("| {case} |"))).collect();
    assert!(unexplained.is_empty(), "{unexplained:?}\n{report}");
}
