use super::example;
use crate::support::{Authority, Ran, h2tap, in_project, output_of, run};

fn check(config: &str, arguments: &[&str]) -> Ran {
    run(h2tap().args(["check", config]).args(arguments))
}

#[track_caller]
fn assert_says(ran: &Ran, code: i32, expected: &[&str]) {
    assert_eq!(ran.code, Some(code), "{ran:?}");
    let said = format!("{}{}", ran.stdout, ran.stderr);
    expected.iter().for_each(|text| assert!(said.contains(text), "no {text:?} in:\n{said}"));
}

#[test]
fn the_manuals_transcript_is_what_it_prints() {
    let manual = std::fs::read_to_string(in_project("docs/rules.md")).unwrap();
    let arguments = ["--request", "GET /x/../admin", "-H", "user-agent: curl"];
    let ran = run(h2tap()
        .current_dir(in_project(""))
        .args(["check", "config/gateway.toml"])
        .args(arguments));
    assert_says(&ran, 1, &["denied by rule admin-needs-token"]);
    assert!(manual.contains(&format!("curl'\n{}```", ran.stdout)), "{}", ran.stdout);
}

#[test]
fn an_exchange_is_explained_rule_by_rule() {
    let ran = check(
        &example("gateway.toml"),
        &[
            "--request=post https://shop.example/metrics",
            "--client-ip=10.1.2.3",
            "-HX-Internal-Role: admin",
            "-Hx-api-key: hunter2",
            "--trailer=x-client-ip: 1",
            "--response=302",
            "--response-header=location: http://127.0.0.1:8080/a",
        ],
    );
    let expected = [
        "rule metrics-stay-inside: does not match",
        "rule needs-user-agent: matches, and would deny with 403 (shadow)",
        "remove        - x-internal-role: admin",
        "set           + x-client-ip: 10.1.2.3",
        "rule edge: holds for the trailers too",
        "replace       + location: https://shop.example/a",
        "\nallowed\n",
    ];
    assert_says(&ran, 0, &expected);
    assert!(!ran.stdout.contains("hunter2"));
}

#[test]
fn a_denied_or_malformed_request_exits_1() {
    let call = ["--request", "POST /shop.Orders/Delete", "-H", "content-type: application/grpc"];
    assert_says(&check(&example("grpc.toml"), &call), 1, &["grpc-status 16 (UNAUTHENTICATED)"]);
    let hosts = ["--request", "GET https://a/", "-H", "host: b"];
    assert_says(&check(&example("gateway.toml"), &hosts), 1, &["malformed: field `host`"]);
}

#[test]
fn a_bad_config_or_certificate_exits_2() {
    let authority = Authority::new();
    let config = authority.write("typo.toml", "[log]\nfromat = 'json'");
    assert_says(&check(&config, &[]), 2, &["typo.toml: line 2, column 1", "`format`"]);
    assert_says(&check("no-such.toml", &[]), 2, &["cannot read no-such.toml"]);

    let _ = (authority.issue("a"), authority.issue("b"));
    let config = authority.write("good.toml", "[tls]\ncert = 'a.pem'\nkey = 'a.key'");
    assert_says(&check(&config, &[]), 0, &["is valid, with 0 rules"]);
    assert_says(&check(&authority.write("empty.toml", ""), &[]), 0, &["file is empty"]);
    let config = authority.write("piped.toml", "[[rule]]\ndeny = 403");
    let piped = run(h2tap().args(["check", "-"]).stdin(std::fs::File::open(config).unwrap()));
    assert_says(&piped, 0, &["with 1 rule; the proxy will need --upstream"]);
    let config = authority.write("mixed.toml", "[tls]\ncert = 'a.pem'\nkey = 'b.key'");
    assert_says(&check(&config, &[]), 2, &["b.key"]);
}

#[test]
fn flags_win_over_variables_and_those_over_the_file() {
    let authority = Authority::new();
    let config =
        authority.write("a.toml", "log.show_secrets = true\n[[rule]]\nset.a = '${env.PIN}'");
    let shows = |variables: &[(&str, &str)], flags: &[&str]| {
        let mut command = h2tap();
        command.args(["check", &config, "--request", "GET /"]).args(flags).env("PIN", "hunter2");
        output_of(command.envs(variables.iter().copied())).contains("a: hunter2 (never-indexed)")
    };
    assert!(shows(&[], &[]));
    assert!(!shows(&[("H2TAP_SHOW_SECRETS", "0")], &[]));
    assert!(shows(&[("H2TAP_SHOW_SECRETS", "0")], &["--show-secrets"]));
}

#[test]
fn an_empty_variable_is_unset() {
    let names = ["CONFIG", "CERT", "PLAINTEXT", "UPSTREAM", "MODE", "TO_CLIENT_HUFFMAN"];
    let variables = names.map(|name| (format!("H2TAP_{name}"), ""));
    let ran = run(h2tap().args(["check", &example("gateway.toml")]).envs(variables.clone()));
    assert_says(&ran, 0, &["is valid, with 9 rules\n"]);
    assert_says(&run(h2tap().arg("proxy").envs(variables)), 2, &["no upstream is set"]);
}

#[test]
fn the_config_can_be_named_as_it_is_for_the_proxy() {
    let config = example("gateway.toml");
    assert_says(&check("--config", &[&config]), 0, &["gateway.toml is valid"]);
    let ran = run(h2tap().arg("check").env("H2TAP_CONFIG", &config));
    assert_says(&ran, 0, &["gateway.toml is valid"]);
    assert_says(&run(h2tap().arg("check")), 2, &["name the config"]);
}

#[test]
fn help_keeps_the_admin_token_to_itself() {
    let help = output_of(h2tap().args(["proxy", "--help"]).env("H2TAP_ADMIN_TOKEN", "hunter2"));
    assert!(help.contains("H2TAP_ADMIN_TOKEN") && !help.contains("hunter2"));
}

#[test]
fn checking_makes_no_local_ca() {
    let (authority, data) = (Authority::new(), tempfile::tempdir().unwrap());
    let config = authority.write("h2tap.toml", "tls.client_ca = 'ca.pem'");
    output_of(h2tap().args(["check", &config]).env("XDG_DATA_HOME", data.path()));
    assert_eq!(data.path().read_dir().unwrap().count(), 0);
}
