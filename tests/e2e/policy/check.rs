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

#[test]
fn each_common_policy_is_explained() {
    let preflight = ["-Horigin: https://app.example", "-Haccess-control-request-method: PUT"];
    let hops = "-Hx-forwarded-for: 192.0.2.9, 203.0.113.7";
    for (config, arguments, code, expected) in [
        (
            "security-headers.toml",
            &["--upstream-down"][..],
            1,
            &["\nanswer\n", ":status: 502", "+ strict-transport-security: max-age"][..],
        ),
        (
            "cors.toml",
            &["--request=OPTIONS /", preflight[0], preflight[1]],
            0,
            &[
                "rule preflight: matches, and responds",
                "+ access-control-allow-origin: https://app.example",
                "answered by rule preflight with 204",
            ],
        ),
        ("api-keys.toml", &["--request=/api/a", "-Hx-api-key: no"], 1, &["needs-key with 401"]),
        ("api-keys.toml", &["--request=/api/a?api_key=example-key-for-billing"], 0, &["allowed"]),
        (
            "forwarded.toml",
            &["--client-ip=10.0.0.5", hops],
            0,
            &["client.ip is 203.0.113.7", "x-forwarded-for: 192.0.2.9, 203.0.113.7, 10.0.0.5"],
        ),
        ("prefix.toml", &["--request=/%73hop/a?b"], 0, &["strip_prefix  + :path: /a?b"]),
        ("prefix.toml", &["--request=/store/a?b"], 0, &["with 308\n    location: /shop/a?b"]),
    ] {
        let ran = check(&example(config), arguments);
        assert_says(&ran, code, expected);
        assert!(!ran.stdout.contains("example-key"), "{}", ran.stdout);
    }
}

#[test]
fn a_message_fares_as_it_does_in_the_proxy() {
    let folder = Authority::new();
    let config =
        folder.write("a.toml", "limits.header_list_size = 1024\n[[rule]]\nrename.a = 'te'");
    let large = format!("-Hx: {}", "y".repeat(1000));
    for (arguments, code, expected) in [
        (&["-Ha: gzip"][..], 1, "failed: the rules made the message malformed"),
        (&[&large], 1, "refused: the list is larger than limits.header_list_size"),
        (&["--response-header=keep-alive: 5"], 0, "repaired: "),
        (&["--request=POST /", "-Hcontent-length: 100000", "--trailer=sum: 1"], 0, "sum: 1"),
        (&["-Hcontent-length: 5", "--response-header=content-length: 7"], 0, "allowed"),
        (&["--request=CONNECT a:1"], 0, "allowed"),
        (&["--request=CONNECT /chat", "-H:protocol: websocket"], 0, "allowed"),
    ] {
        assert_says(&check(&config, arguments), code, &[expected]);
    }
}

#[test]
fn the_environment_can_give_addresses_and_statuses() {
    let folder = Authority::new();
    let rule =
        "[[rule]]\non = 'response'\nwhen = { client.ip = '${env.NETS}', status = '${env.CODE}' }";
    let config = folder.write("a.toml", format!("{rule}\ndeny = 403"));
    for (ip, status, code) in [("::1", "503", 1), ("::2", "503", 0), ("10.0.0.1", "200", 0)] {
        let mut command = h2tap();
        command.args(["check", &config, "--client-ip", ip, "--response", status]);
        assert_says(&run(command.env("NETS", "10.0.0.0/8, ::1").env("CODE", "5xx")), code, &[]);
    }
}

#[test]
fn a_likely_mistake_gets_a_warning_with_its_line() {
    let folder = Authority::new();
    folder.write("quoted.txt", "a\n\"b\"");
    for (key, warning) in [
        ("when.header.a.prefix = ''", "`prefix`: it is empty, so every value matches"),
        ("when.path.suffix = ['.php', '']", "`suffix`: it is empty"),
        ("when.cookie.a.contains = ''", "`contains`: it is empty"),
        ("when.header.a.regex = ''", "`regex`: it is empty"),
        ("when.header.a.prefix = 'Bearer\u{a0}'", "no-break or zero-width space (U+00A0)"),
        ("set.a = 'b\u{202f}c'", "(U+202F)"),
        ("when.query.contains = 'a=1'", "this tests the parameter `contains`"),
        ("when.header.a.in_file = 'quoted.txt'", "line 2: the quotes are part of the value"),
    ] {
        let config = folder.write("a.toml", format!("[[rule]]\nremove = 'b'\n{key}"));
        assert_says(&check(&config, &[]), 0, &["a.toml: line 3, column", warning]);
    }
    let config = folder.write("a.toml", "[[rule]]\nwhen.header.a = ''\nset.b = ''");
    assert_eq!(check(&config, &[]).stderr, "");
}

#[test]
fn a_route_for_a_tunnelled_host_gets_a_warning() {
    let folder = Authority::new();
    let check_route = |tunnelled: &str| {
        let listener = format!("[[listener]]\nforward = true\ntunnel_host = '{tunnelled}'");
        check(&folder.write("a.toml", listener + "\n[[listener.route]]\nsni = 'a.test'"), &[])
    };
    assert_says(&check_route("*.test"), 0, &["line 5, column", "rules do not see its tunnels"]);
    assert!(!check_route("*.test:8443").stderr.contains("tunnels"));
}

#[test]
fn a_rule_that_cannot_work_is_refused_with_its_line() {
    let folder = Authority::new();
    folder.write("empty.txt", "# nothing yet\n");
    for (key, error) in [
        ("when.header.a.in_file = 'empty.txt'", "empty.txt has no values"),
        ("when.header.a.in_flie = 'a'", "did you mean `in_file`?"),
        ("when.qurey.a = 1", "did you mean `query`?"),
        ("when.query = 'a=1'", "name a parameter"),
        ("when.header.a.cidr = '10.0.0/8'", "expected an address"),
        ("when.header.a.contains = '${header.b}'", "takes only ${env.NAME}"),
        ("when.cookie.a = '${header.b}'\non = 'response'", "write ${request.header.NAME}"),
        ("on = 'answers'", "did you mean `answer`?"),
        ("deny = 403\non = 'answer'", "can only edit it"),
        ("respond = 204\non = 'request-trailers'", "too late"),
        ("respond = 204\ndeny = 403", "not both"),
        ("respond = true", "expected a status"),
        ("respond.headers.a = 1", "`status` is missing"),
        ("respond = { status = 200, body = 'ok' }", "has no body"),
        ("strip_prefix = 'api'", "starts with `/`"),
        ("strip_prefix = '/api'\non = 'response'", "only a request has it"),
        ("replace_prefix = '/api'", "expected a table"),
        ("replace_prefix.'/a' = '/b/../c'", "dot segments"),
        ("set.a = '${path.rest}'\nwhen.path.prefix = '/a'", "must end with `/`"),
        ("set.a = '${path.normalised}'", "did you mean `path.normal`?"),
    ] {
        let config = folder.write("a.toml", format!("[[rule]]\n{key}"));
        assert_says(&check(&config, &[]), 2, &["a.toml: line 2, column", error]);
    }
}

#[test]
fn a_client_alone_is_followed_with_the_default_request() {
    let files = crate::support::Authority::new();
    let config = files.write("h2tap.toml", "[[rule]]\nwhen.client.ip = '10.0.0.0/8'\ndeny = 403");
    let code = |ip| run(h2tap().args(["check", &config, "--client-ip", ip])).code;
    assert_eq!([code("10.1.1.1"), code("192.0.2.1")], [Some(1), Some(0)]);
}

#[test]
fn a_secret_host_stays_hidden_where_forwarded_copies_it() {
    let files = crate::support::Authority::new();
    let rules = "forwarded = true\n[[rule]]\nwhen.host = '${env.HOST}'\nset.a = '1'";
    let mut check = h2tap();
    check.args(["check", &files.write("h2tap.toml", rules), "--request", "http://hunter2.test/"]);
    let said = run(check.env("HOST", "hunter2.test")).stdout;
    assert!(said.contains("x-forwarded-host") && !said.contains("hunter2"), "{said}");
}
