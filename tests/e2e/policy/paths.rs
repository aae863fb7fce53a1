//! The readings of a path, against a URL parser that we did not write.

use std::process::Command;

use crate::support::client::Client;
use crate::support::{Authority, Proxy, Server, in_project, output_of};

#[test]
#[ignore = "needs node"]
fn every_path_that_node_routes_to_a_page_is_denied_with_it() {
    let paths =
        output_of(Command::new("node").arg(in_project("tests/programs/policy_url_paths.mjs")));
    assert!(
        paths.lines().any(|path| path == "//x/admin") && paths.lines().count() > 300,
        "{paths}"
    );

    let (origin, folder) = (Server::origin(&[]), Authority::new());
    let config = folder.write("a.toml", "[[rule]]\nwhen.path = '/admin'\ndeny = 403");
    let flags = ["--config", &config, "--upstream", &origin.url, "--plaintext", "--log-detail=off"];
    let proxy = Proxy::start(&flags);
    let mut client = Client::connect(proxy.address);
    assert_eq!(client.status("/x/admin"), "200");
    let passed: Vec<&str> = paths.lines().filter(|path| client.status(path) != "403").collect();
    assert!(passed.is_empty(), "{passed:?}");
}
