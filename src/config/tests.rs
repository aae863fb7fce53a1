use std::time::Duration;

use clap::{Args, FromArgMatches};
use proptest::prelude::*;
use tempfile::TempDir;

use super::settings::{ClientAuth, Log};
use super::values::{self, ValueError};
use super::*;
use crate::event::{Detail, Format, Side};
use crate::hpack::{Huffman, Indexing};
use crate::relay::Mode;
use crate::testing::seeded;

fn command() -> clap::Command {
    Flags::augment_args(clap::Command::new("h2tap").no_binary_name(true))
}

/// Loads a config from a folder that also holds `a.pem` and `b.pem`.
fn load_with(
    config: impl AsRef<[u8]>,
    arguments: &[&str],
) -> (Result<ProxySettings, String>, TempDir) {
    let folder = TempDir::new().unwrap();
    for name in ["a.pem", "b.pem", "h2tap.toml"] {
        std::fs::write(folder.path().join(name), &config).unwrap();
    }
    let matches =
        command().mut_args(|flag| flag.env(None)).try_get_matches_from(arguments).unwrap();
    let config = Some(folder.path().join("h2tap.toml"));
    let flags = Flags { config, ..Flags::from_arg_matches(&matches).unwrap() };
    (load(&flags).map(|config| config.global().clone()).map_err(|error| error.to_string()), folder)
}

#[track_caller]
fn assert_refused(cases: &[(&str, &str)], prefix: &str) {
    for (config, expected) in cases {
        let error = from_toml(&format!("{prefix}{config}")).expect_err(config).to_string();
        assert!(error.contains(expected) && !error.contains('\n'), "{config}\n{error}");
    }
}

#[test]
fn every_table_is_read_with_paths_relative_to_the_file() {
    let (settings, folder) = load_with(
        "listen = ':443'\nupstream = 'unix:app.sock'\nthreads = '3'
         admin = { listen = 'localhost:9901', token = 't' }
         record = { file = 'x.pcapng', max_size = '1 MiB', max_files = 2, overwrite = 'yes' }
         [TLS]\ncert = 'a.pem'\nkey = 'b.pem'\nclient-ca = 'a.pem'\nclient_auth = 'Optional'
         [[TLS.certificate]]\ncert = 'b.pem'\nkey = 'a.pem'
         [log]\ndetail = 'HPACK'\nformat = 'json'\nfile = 'log'\non_full = 'drop'
         [limits]\nheader_list_size = '32k'\nidle_timeout = 'off'\ndial_timeout = 2\nping_rate = 0x10
         [validation]\nallow_connection_fields = true
         [hpack.to_client]\nhuffman = 'Never'\nadvertise_table_size = 0\nfragment_size = 1
         [hpack.to_upstream]\nindexing = 'all'\ntable_size = '8KiB'\nprotect_secrets = false",
        &[],
    );
    let (settings, path) = (settings.unwrap(), |name: &str| folder.path().join(name));
    assert_eq!((settings.listen.to_string().as_str(), settings.threads.get()), ("0.0.0.0:443", 3));
    assert_eq!(settings.upstream, Some(Target::Unix(path("app.sock"))));
    let admin = Admin { listen: "127.0.0.1:9901".parse().unwrap(), token: Some("t".into()) };
    assert_eq!(settings.admin, Some(admin));
    let record =
        Record { file: path("x.pcapng"), max_size: 1 << 20, max_files: 2, overwrite: true };
    assert_eq!(settings.record, Some(record));

    let tls = settings.tls.unwrap();
    let identity = |cert: &str, key: &str| Identity { cert: path(cert), key: path(key) };
    assert_eq!(tls.identities, [identity("a.pem", "b.pem"), identity("b.pem", "a.pem")]);
    assert_eq!(tls.client_auth, Some(ClientAuth { ca: path("a.pem"), required: false }));
    let Log { detail, format, file, on_full, .. } = settings.log;
    assert_eq!(
        (detail, format, file, on_full),
        (Detail::Hpack, Format::Json, Some(path("log")), OnFull::Drop)
    );

    let crate::relay::Options { limits, validation, encoding, .. } = settings.relay;
    assert_eq!((limits.header_list_size, limits.ping_rate), (32 << 10, 16));
    assert_eq!((limits.idle_timeout, limits.dial_timeout), (Duration::MAX, Duration::from_secs(2)));
    assert!(validation.allow_connection_fields && !validation.allow_blanks);
    let (down, up) = (encoding[Side::Client], encoding[Side::Upstream].encoder);
    assert_eq!((down.encoder.huffman, down.advertised_table_size), (Huffman::Never, Some(0)));
    assert_eq!(down.fragment_size, std::num::NonZeroUsize::new(1));
    assert_eq!((up.indexing, up.table_size, up.protect_secrets), (Indexing::All, 8192, false));
}

#[test]
fn every_flag_has_help_a_variable_a_key_and_a_row_in_the_manual() {
    let manual = include_str!("../../docs/config.md");
    for flag in command().get_arguments() {
        let long = flag.get_long().unwrap();
        let key = long.replace('-', "_");
        assert!(flag.get_help().is_some(), "{long}");
        assert_eq!(
            flag.get_env().unwrap().to_str().unwrap(),
            format!("H2TAP_{}", key.to_uppercase())
        );
        let row = long.replace("to-client", "to-upstream");
        assert!(manual.contains(&format!("`--{row}`")), "{long}");
        let error = from_toml(&format!("{key} = [[]]")).unwrap_err().to_string();
        assert!(error.contains(&format!("`{key}`: ")) || key == "config", "{error}");
    }
}

#[test]
fn every_key_has_a_row_in_the_manual() {
    let manual = include_str!("../../docs/config.md");
    for setting in schema::SCHEMA.iter() {
        let (key, last) = (&setting.keys[0], setting.keys[0].rsplit('.').next().unwrap());
        let spellings = [format!("`{key}`"), format!("`{last}`"), format!("[[{key}]]")];
        assert!(spellings.iter().any(|spelling| manual.contains(spelling)), "{key}");
    }
}

#[test]
fn the_short_help_fits_a_screen() {
    let help = command().term_width(100).render_help().to_string();
    assert!(help.lines().count() <= 40 && help.contains("--upstream "), "{help}");
}

#[test]
fn flags_win_over_the_file() {
    let file =
        "upstream = 'http://a'\nmode = 'passthrough'\nplaintext = true\nupstream_ca = 'gone.pem'";
    let arguments = [
        "--mode=reencode",
        "--cert=c",
        "--key=k",
        "--upstream-ca=ca",
        "--to-client-huffman=always",
    ];
    let settings = load_with(file, &arguments).0.unwrap();
    assert_eq!(settings.relay.mode, Mode::Reencode);
    assert_eq!(settings.relay.encoding[Side::Client].encoder.huffman, Huffman::Always);
    assert_eq!(settings.tls.unwrap().identities[0].cert, Path::new("c"));

    let file =
        "upstream = 'https://a'\nupstream_tls.insecure = true\ntls = { cert = 'x', key = 'y' }";
    let settings = load_with(file, &["--plaintext", "--upstream-insecure=false"]).0.unwrap();
    assert_eq!((settings.tls, settings.upstream_tls.insecure), (None, false));
}

#[test]
fn a_file_reads_the_same_however_it_was_saved() {
    let text = "\u{feff}upstream = 'http://a'\r\n[[rule]]\r\nname = 'é'\r\ndeny = \"403\"\r\n";
    let utf16 = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
    for saved in [text.as_bytes().to_vec(), utf16] {
        assert_eq!(load_with(saved, &[]).0.unwrap().relay.policy.rule_name(0), "é");
    }
}

#[test]
fn mistakes_have_a_place_and_a_suggestion() {
    assert_refused(
        &[
            ("\n  lsiten = ':1'", "line 2, column 3: unknown key `lsiten`; did you mean `listen`?"),
            ("[limit]\nx = 1", "unknown key `limit`; did you mean `limits`?"),
            ("[hpack.to_client]\nhufman = 1", "did you mean `huffman`?"),
            ("detail = 'off'", "it belongs in [log]"),
            ("[log]\nlisten = ':1'", "it belongs at the top"),
            ("log = 'off'", "`log`: expected a table"),
            (
                "mode = 'passthru'",
                "line 1, column 8: `mode`: expected one of reencode, passthrough; did you mean `passthrough`?",
            ),
            ("log_file = 'a'\n[log]\nfile = 'b'", "line 3, column 1: `log.file` is set twice"),
            ("limits.frame_size = '16kB'", "must be from 16384 to 16777215"),
            ("limits.block_size = '1GiB'", "must be from 1 to 268435456"),
            ("limits.idle_timeout = 0", "write \"off\""),
            ("tls.cert = 'Cargo.tmol'", "there is no file Cargo.tmol; did you mean `Cargo.toml`?"),
            ("log.file = \"C:\\logs\"", "'single quotes'"),
            ("mode = “reencode”", "use straight quotes"),
        ],
        "",
    );
    let error = from_toml("admin_token = hunter2").unwrap_err().to_string();
    assert!(error.contains("line 1, column 15") && !error.contains("hunter"), "{error}");
}

#[test]
fn settings_that_contradict_each_other_are_refused() {
    assert_refused(
        &[
            ("mode = 'passthrough'\n[[rule]]\ndeny = 403", "cannot have rules"),
            ("mode = 'passthrough'\nhpack.to_client.huffman = 'never'", "encoder options"),
            ("tunnel_http1 = true\n[[rule]]\ndeny = 403", "would bypass them"),
            ("plaintext = true\ntls.client_ca = 'Cargo.toml'", "a client CA"),
            ("tls.cert = 'Cargo.toml'", "needs one --key"),
            ("forward = true\nupstream = 'http://a'", "cannot have an upstream"),
            ("allow = '127.0.0.1'", "need --forward"),
            ("[[listener]]\ntunnel_host = 'a'", "need --forward"),
            ("forward = true\nupstream_sni = 'a'", "cannot have --upstream-sni"),
            ("tls.client_auth = 'required'", "needs --client-ca"),
            ("upstream_tls.key = 'Cargo.toml'", "go together"),
            ("hpack.to_client.advertise_table_size = '1MiB'", "above limits.table_size"),
        ],
        "",
    );
}

#[test]
fn listeners_and_routes_inherit_settings_rules_and_secret_names() {
    let text = "upstream = 'http://top'\nlimits.ping_rate = 5\ntls = { cert = 'Cargo.toml', key = 'Cargo.lock' }
        [[rule]]\nremove = 'a'
        [[listener]]\nlisten = 'unix:h2tap.sock'\nplaintext = true
        [[listener]]\nname = 'web'\nlimits.ping_rate = 6\n[[listener.rule]]\nremove = 'b'
        [[listener.route]]\nsni = ['a.test', '*.b.test']\nupstream = 'http://api'
        [[listener.route.rule]]\nredact = 'x-tenant'";
    let config = preview(Path::new("test.toml"), text, &Flags::default()).unwrap();
    let summary = |Route { settings, .. }: &Route| {
        let policy = &settings.relay.policy;
        let rules: Vec<_> = (0..policy.len()).map(|rule| policy.rule_name(rule)).collect();
        let certificates = settings.tls.as_ref().map(|tls| tls.identities.len());
        let (upstream, rate) =
            (settings.upstream.as_ref().unwrap(), settings.relay.limits.ping_rate);
        format!("{upstream} {rate} {certificates:?} {}", rules.join(" "))
    };
    assert_eq!(
        config.routes().map(summary).collect::<Vec<_>>(),
        [
            "http://top:80 5 None rule-1",
            "http://api:80 6 Some(1) rule-1 web/rule-1 web/route-1/rule-1",
            "http://top:80 6 Some(1) rule-1 web/rule-1",
        ]
    );
    assert_eq!(config.listeners[0].name.as_deref(), Some("unix:h2tap.sock"));
    let tenant = crate::hpack::Field::new("x-tenant", "acme");
    assert!(
        !crate::event::text::value(&config.global().log.redactor, &tenant)
            .to_string()
            .contains("acme")
    );
}

#[test]
fn listeners_and_routes_that_cannot_work_are_refused_with_their_line() {
    assert_refused(
        &[
            (
                "[[listener]]",
                "line 2, column 1: `listener`: the listener `127.0.0.1:8443` already has",
            ),
            ("listen = '[::]:1'\n[[listener]]\nlisten = '1'", "line 4, column 10"),
            (
                "name = 'a'\n[[listener]]\nname = 'a'\nlisten = '1'",
                "an earlier listener is called `a`",
            ),
            ("log.detail = 'off'", "line 2, column 5: `log.detail` applies to the whole process"),
            ("lsiten = '1'", "did you mean `listen`?"),
            (
                "mode = 'passthrough'\n[[listener.rule]]\ndeny = 403",
                "line 1, column 1: `listener`: passthrough",
            ),
            ("[[listener.route]]\nupstream = 'http://a'", "`sni` is missing"),
            ("[[listener.route]]\nsni = []", "must not be empty"),
            ("[[listener.route]]\nsni = 'a'\nmode = 'passthrough'", "before a route is chosen"),
            ("[[listener.route]]\nsni = 'a.test:443'", "and nothing more"),
            ("[[listener.route]]\nsni = '127.0.0.1'", "no SNI for an IP address"),
            (
                "plaintext = true\n[[listener.route]]\nsni = 'a'",
                "line 4, column 7: `sni`: the route can never match",
            ),
            (
                "[[listener.route]]\nsni = '*.test'\n[[listener.route]]\nsni = 'A.test'",
                "line 5, column 7: `sni`: `a.test` can never match",
            ),
            (
                "rule = { name = 'a', deny = 403 }\n[[rule]]\nname = 'a'\ndeny = 403",
                "the same name",
            ),
        ],
        "[[listener]]\n",
    );
    let error = load_with("[[listener]]\nname = 'a'", &[]).0.unwrap_err();
    assert!(error.ends_with("line 1, column 1: `listener`: `upstream` is missing"), "{error}");
}

#[test]
fn rules_that_cannot_work_are_refused() {
    assert_refused(
        &[
            ("remvoe = 'a'", "line 2, column 1: unknown key `remvoe`; did you mean `remove`?"),
            ("name = 'a'", "it does nothing"),
            ("name = 'a'\ndeny = 403\n[[rule]]\nname = 'a'\ndeny = 403", "the same name"),
            ("on = 'responses'", "did you mean `response`?"),
            ("deny = 403\nset.a = 1", "no other action"),
            ("deny = 103", "from 200 to 599"),
            ("deny.grpc_status = 'UNAVAILBLE'", "did you mean `UNAVAILABLE`?"),
            ("when = {}", "must not be empty"),
            ("when.header.x-debug = true", "add `.present`"),
            ("when.paht = '/'", "did you mean `path`?"),
            ("when.path.prefx = '/'", "did you mean `prefix`?"),
            (
                "when.path.regex = '(a'",
                "line 2, column 19: `regex`: not a valid regex: unclosed group; close it",
            ),
            ("when.path.regex = 'a(?!b)'", "under `not`"),
            ("when.path.prefix = 'admin'", "starts with `/`"),
            ("when.path = '/a?b'", "without the query"),
            ("when.path = '/a/*'", "no wildcard"),
            ("when.authority = 'https://a'", "no scheme"),
            ("when.method = 'GET, HEAD'", "several methods"),
            ("when.status = 200", "a request has no `status`"),
            ("when.client.ip = '10.0.0.0/33'", "such as 10.0.0.0/8"),
            ("when.header.a.ignore_case = true", "nothing is tested"),
            ("when.header.a.length = { min = 2, max = 1 }", "no number"),
            ("when.client.ip = '${header.a}'", "the only variables here"),
            ("remove = 'a,b'", "several names"),
            ("remove = '^x-.*'", "looks like a regex"),
            ("redact = { regex = 'a' }", "no regex"),
            ("set.a = '${client.pi}'", "did you mean `client.ip`?"),
            ("set.a = '${client.ip'", "never closed"),
            ("set.a = 'for=$client.ip;'", "`$client.ip` needs braces"),
            ("set.a = 'Bearer $env.TOKEN'", "`$env.TOKEN` needs braces"),
            ("set.a = '$env:TOKEN'", "`$env:TOKEN` needs braces"),
            ("set.a = '$file./run/api-key'", "`$file./run/api-key` needs braces"),
            ("set.a = '$header.x-user-id'", "`$header.x-user-id` needs braces"),
            ("set.a = '$sni.internal'", "`$sni` needs braces"),
            ("set.a = '$client.ip-1'", "`$client.ip` needs braces"),
            ("replace.a = { regex = '(?<all>.*)', with = '$all.' }", "`$all` needs braces"),
            ("set.a = '${env.H2TAP_NO_SUCH}'", "H2TAP_NO_SUCH is not set"),
            ("set.a = '${file.no-such}'", "there is no file"),
            ("replace.a = { regex = '(a)', with = '$2' }", "no group `2`"),
            ("replace.a = { regex = 'a', wiht = '' }", "did you mean `with`?"),
        ],
        "[[rule]]\n",
    );
}

#[test]
fn rules_that_would_quietly_do_something_else_are_refused() {
    assert_refused(
        &[
            ("when.host = 'a.example:8443'", "without a port"),
            ("when.host = '[::1]:8443'", "without a port"),
            ("when.authority = '::1'", "in brackets"),
            ("when.path.contains = '../'", "the raw one"),
            ("when.path.contains = '%2E%2e'", "the raw one"),
            ("when.header = { name = 'a', exact = 'b' }", "on the left"),
            ("set = { name = 'a', value = 'b' }", "on the left"),
            ("rename = { from = 'a', to = 'b' }", "on the left"),
            ("deny.message = 'not from ${client.ip}'", "takes no variables"),
            ("deny.headers.content-type = 'text/plain'", "no body"),
        ],
        "[[rule]]\n",
    );
    let rule = "when = { host = '[::1]', path.prefix = '/.' }\nset = { name = 1, from = 2 }";
    from_toml(&format!("[[rule]]\n{rule}")).unwrap();
}

#[test]
fn a_guess_is_answered_with_the_right_spelling() {
    assert_refused(
        &[
            ("match.path = '/'", "did you mean `when`?"),
            ("when.path.match = '/'", "did you mean `regex`?"),
            ("when.path.starts-with = '/'", "did you mean `prefix`?"),
            ("when.client_ip = '::1'", "did you mean `client.ip`?"),
            ("replace.a = { pattern = 'a', with = '' }", "did you mean `regex`?"),
            ("deny = 403\nlisten = ':1'", "it belongs at the top"),
            ("deny = 'Forbidden'", "expected a status"),
            ("on = 'response'\nwhen.status = '>=500'", "{ min = 500 }"),
            ("set.a = '${uuid}'", "request.id, "),
        ],
        "[[rule]]\n",
    );
}

#[test]
fn rules_that_would_make_a_message_malformed_are_refused() {
    assert_refused(
        &[
            ("remove = ':path'", "without its pseudo-header"),
            ("rename.':path' = 'a'", "cannot be renamed"),
            ("rename.a = 'host'", "only `set` and `replace`"),
            ("add.':path' = '/'", "only `set` and `replace`"),
            ("set.':path' = 'a${path}'", "does not start with `/`"),
            ("set.':method' = 'HEAD'", "cannot change it"),
            ("set.host = 'me@a'", "user"),
            ("set.':other' = 1", "no such pseudo-header"),
            ("on = 'request-trailers'\nset.':path' = '/'", "only a request has it"),
            ("set.'a b' = 1", "cannot hold ` `"),
            ("set.a = ' ${sni}'", "starts or ends with a space"),
            ("set.a = \"a\\r\\nb: c\"", "NUL, CR or LF"),
            ("set.a = '${file.Cargo.toml}'", "NUL, CR or LF"),
            ("set.Connection = 'close'", "connection-specific"),
            ("set.te = 'gzip'", "`trailers`"),
            ("set.content-length = 1", "another length"),
            ("deny.headers.content-length = 1", "another length"),
        ],
        "[[rule]]\n",
    );
}

#[test]
fn sizes_and_times_as_people_write_them() {
    for (text, bytes) in
        [("64KiB", 65_536), (" 64 k", 65_536), ("1.5MiB", 3 << 19), ("2kB", 2000), ("1_024", 1024)]
    {
        assert_eq!(values::size(text), Ok(bytes), "{text}");
    }
    for text in ["", "-1", "4.096", "4,096", "1TiBs", "1e3", "KiB"] {
        assert_eq!(values::size(text), Err(ValueError::Size), "{text}");
    }
    for (text, millis) in [("30s", 30_000), ("1m 30S", 90_000), ("250 ms", 250), ("1.5", 1500)] {
        assert_eq!(values::duration(text), Ok(Duration::from_millis(millis)), "{text}");
    }
    for text in ["", "-1", "inf", "soon"] {
        assert_eq!(values::duration(text), Err(ValueError::Duration), "{text}");
    }
}

#[test]
fn the_manuals_examples_load() {
    let pages = [
        include_str!("../../docs/config.md"),
        include_str!("../../docs/listeners.md"),
        include_str!("../../docs/rules.md"),
    ];
    let blocks = pages.iter().flat_map(|page| page.split("```toml\n").skip(1));
    let examples: Vec<&str> = blocks.filter_map(|block| block.split("```").next()).collect();
    assert!(examples.len() > 4);
    for example in examples {
        let example = example.replace("${file.api-key.txt}", "key");
        let example =
            example.split('"').map(|part| if part.ends_with(".pem") { "Cargo.toml" } else { part });
        from_toml(&example.collect::<Vec<_>>().join("\"")).unwrap();
    }
}

proptest! {
    #![proptest_config(seeded(128))]

    #[test]
    fn a_damaged_config_loads_or_has_its_mistake_placed(
        at in any::<prop::sample::Index>(),
        cut in 0..12usize,
        junk in r#"[\[\]{}$.,='"é*\\\n0-9a-z-]{0,3}"#,
    ) {
        let mut text = include_str!("../../config/gateway.toml").to_owned();
        let at = at.index(text.len() - cut);
        text.replace_range(at..at + cut, &junk);
        if let Err(error) = from_toml(&text) {
            prop_assert!(error.to_string().starts_with("test.toml: line "), "{}", error);
        }
    }
}

#[test]
fn encoder_options_that_are_off_by_default_can_be_said_to_be() {
    let settings =
        from_toml("hpack.to_client = { fragment_size = 'off', size_update_every = 'never' }");
    let encoding = settings.unwrap().relay.encoding[Side::Client];
    assert_eq!((encoding.fragment_size, encoding.encoder.size_update_every), (None, None));
}

#[test]
fn a_proxy_is_not_its_own_upstream() {
    for (listen, upstream, loops) in [
        ("127.0.0.1:9000", "127.0.0.1:9000", true),
        ("0.0.0.0:9000", "LOCALHOST:9000", true),
        ("[::]:9000", "[::1]:9000", true),
        ("127.0.0.2:9000", "localhost:9000", false),
        ("0.0.0.0:9000", "backend:9000", false),
        ("0.0.0.0:9000", "localhost:9001", false),
    ] {
        let loaded = from_toml(&format!("listen = '{listen}'\nupstream = 'http://{upstream}'"));
        assert_eq!(matches!(loaded, Err(ConfigError::Loop(_))), loops, "{listen} {upstream}");
    }
}

#[test]
fn an_open_stream_is_reported_once_the_filter_can_tell_that_it_is_slow() {
    for filter in ["slower_than = '6s'", "when.not.duration.below = '6s'"] {
        let settings = from_toml(&format!("log.{filter}")).unwrap();
        assert_eq!(settings.relay.log.ongoing_after, Duration::from_secs(6), "{filter}");
    }
}

#[test]
fn the_admin_port_is_not_a_listeners() {
    let taken = "the admin port, 127.0.0.1:9000, is also where clients connect";
    let cases = [("listen = ':9000'", taken), ("[[listener]]\nlisten = '127.0.0.1:9000'", taken)];
    assert_refused(&cases, "admin.listen = '127.0.0.1:9000'\n");
    from_toml("listen = '127.0.0.1:0'\nadmin.listen = '127.0.0.1:0'").unwrap();
}

#[test]
fn text_that_is_no_config_is_named_for_what_it_is() {
    for (text, cause) in [("```toml\n", "code fence"), ("version = 1\n[[step]]", "a scenario")] {
        assert!(from_toml(text).unwrap_err().to_string().contains(cause));
    }
}
