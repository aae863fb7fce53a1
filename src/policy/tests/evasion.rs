//! Ways round a rule.

use proptest::prelude::*;

use super::*;
use crate::message::{Kind, Validation, examine};
use crate::policy::path::PathReadings;
use crate::testing::seeded;

#[test]
fn paths_are_normalised_for_matching_and_forwarded_as_they_came() {
    let usual = ["/admin?x", "//admin", "/%61dmin", "/./admin", "/a/../admin", "/../admin"];
    let encoded = ["/a/%2e%2E/admin", "/%2fadmin", "/a%2f..%2fadmin", "/a//../admin"];
    let quirky = ["/a/..;/admin", "/;x/admin", "/admin;x", "/a\\..\\admin", "/%5cadmin"];
    let cut = [
        "/admin#x",
        "/admin%00.png",
        "/a#/../admin",
        "/a%00/../admin#x",
        "/a%2fb/../admin",
        "/admin//../../admin",
    ];
    let others = ["/a?/../admin", "/admin/../a", "/%2561dmin", "/Admin", "/admin/", "//a/%7e/%zz"];
    assert_paths("path = '/admin'", &[&usual[..], &encoded, &quirky, &cut].concat(), &others);
    assert_paths(
        "path.prefix = '/admin/'",
        &["/admin/.", "/admin/..%2fa", "/admin//../a"],
        &["/admin"],
    );
    assert_paths("path.regex = '^/a.*z$'", &["/a%0az", "/a%ffz"], &["/az%0a"]);
    assert_paths("path = '/caf%C3%A9'", &["/caf%c3%a9", "/café"], &["/cafe"]);
}

/// What `new URL(path, base)` does in Node and in browsers.
#[test]
fn a_path_that_starts_with_two_slashes_may_name_a_host() {
    let slashes = ["//x/admin", "///x/admin", "//u@x:1/admin?a", "//x/a/../admin", "//x/%61dmin"];
    let backslashes = ["/\\x/admin", "/\\x\\admin", "//x\\admin", "/\\/\\x/admin", "//x\\y/admin"];
    let others = ["/x/admin", "/a//x/admin", "//x/y/admin", "/%2fx/admin", "//", "/\\"];
    assert_paths("path = '/admin'", &[slashes, backslashes].concat(), &others);
    assert_paths("not.path.prefix = '/public/'", &["//public/a"], &["/public//a"]);
    assert_paths("path.ambiguous = true", &["//a", "//a/b"], &["//", "/a//b"]);
}

#[test]
fn an_allowed_path_has_to_be_so_in_every_reading() {
    let denied =
        ["/public/../a", "/public/..;/a", "/public/..\\a", "/a/..%2fpublic/", "/a#/../public/"];
    let allowed = ["/public/a%2Fb", "/public/a;v=1", "/a/../public/", "/public//a%20b"];
    assert_paths("not.path.prefix = '/public/'", &denied, &allowed);
    assert_paths("path.ambiguous = true", &denied[1..], &["/a%2Fb", "/a/../b", "/a//b?c;d"]);
}

#[test]
fn grpc_names_come_from_the_path_whatever_the_content_type() {
    let denied = ["/a.B/Drop", "//a.B/%44rop?x", "/c.D/../a.B/Drop"];
    assert_paths("grpc = { service = 'a.B', method = 'Drop' }", &denied, &["/a.B/Get", "/Drop"]);
    assert_paths("not.grpc.service = 'a.B'", &["/", "/a.B", "/c/a.B/Get"], &["/a.B/Get"]);
}

#[test]
fn authorities_are_normalised() {
    let denied = [
        ":authority: ADMIN.example.",
        ":authority: admin.example:0443",
        ":authority: admin.example:",
        ":authority: admin.example:1234",
        ":authority: admin.example:x",
        ":authority:  | host: admin.example:80",
    ];
    for when in [
        "authority = 'Admin.Example.:443'",
        "host = 'admin.example'",
        "header.host = 'admin.example'",
    ] {
        assert_verdicts(when, &denied, &["", ":authority: admin.example.org:1234"]);
        for authority in [":authority: a@admin.example", ":authority: admin.example:1@a"] {
            assert_eq!(Gate::denying(when).send(&[authority]), None);
        }
    }
    let others = [":authority: a", ":authority: a:8444", ":authority: "];
    assert_verdicts(
        "not.authority = ['a:8443', '[::1]']",
        &others,
        &[":authority: A:8443", ":authority: [::1]:443"],
    );

    let mut gate = Gate::denying("authority = 'admin.example'");
    assert_eq!(gate.send(&["host: admin.example"]), None);
    assert_eq!(gate.pair.violations(), ["host-mismatch"]);
}

#[test]
fn a_websocket_is_a_get_too() {
    for (when, is_denied) in [
        ("method = 'GET'", true),
        ("method = 'CONNECT'", true),
        ("not.method = 'GET'", true),
        ("not.method = 'CONNECT'", false),
        ("method = 'POST'", false),
    ] {
        let mut gate = Gate::denying(when);
        gate.pair.agree(Upstream, &[(SettingId::ENABLE_CONNECT_PROTOCOL, 1)]);
        let opening = [(":method", "CONNECT"), (":protocol", "websocket")];
        gate.pair.headers(Client, 1, &[&opening[..], &GET[1..]].concat(), MORE);
        assert_eq!(gate.heard(Upstream).is_none(), is_denied, "{when}");
        assert_eq!(gate.pair.events("denied").len(), usize::from(is_denied), "{when}");
    }
    assert!(!Gate::denying("method = 'GET'").denies(&[
        ":method: CONNECT",
        ":authority: a:1",
        ":scheme: ",
        ":path: "
    ]));
}

#[test]
fn tolerated_blanks_hide_nothing() {
    let rule = "validation.allow_blanks = true\n[[rule]]\nwhen.header.x = 'bad'\ndeny = true";
    assert!(Gate::new(rule).denies(&["x:  bad\t"]));
}

#[test]
fn nor_does_the_letter_case_of_a_scheme() {
    assert_verdicts("header.':scheme' = 'http'", &[":scheme: HTTP"], &[""]);
}

#[test]
fn nor_do_quotes_or_escapes_in_a_cookie() {
    let denied = ["cookie: x=\"bad\"", "cookie: x=%62ad", "cookie: x=good; x=\"b%61d\""];
    assert_verdicts("cookie.x = 'bad'", &denied, &["cookie: x=\"good\"", "cookie: x=\""]);
    assert_verdicts("not.cookie.x.prefix = 's%3A'", &["cookie: x=s%3a1"], &["cookie: x=s%3A1"]);
    assert_verdicts("not.cookie.x = 'good'", &["cookie: x=\"good\""], &["cookie: x=good"]);
}

#[test]
fn a_second_copy_does_not_help() {
    let mixed = ["x: bad | x: good", "x: good | x: bad"];
    assert_verdicts("header.x = 'bad'", &mixed, &["x: good | x: good"]);
    assert_verdicts("not.header.x = 'good'", &mixed, &["x: good | x: good"]);
    assert_verdicts("not.cookie.x = 'good'", &["cookie: x=good; x=bad"], &["cookie: x=good"]);
}

#[test]
fn nor_does_it_by_way_of_an_earlier_rule() {
    for rules in [
        &["when.header.x = 'good'\nset.ok = 1", "when.header.ok.present = false\ndeny = 403"][..],
        &["set.y = '${header.x}'", "when.header.y = 'bad'\ndeny = 403"],
        &["when.header.x = 'good'\nremove = 'x'", "when.header.x = 'bad'\ndeny = 403"],
        &[
            "when.header.x = 'good'\nset.ok = 1",
            "when.header.ok.present = false\nset.evil = 1",
            "when.header.evil = 1\ndeny = 403",
        ],
    ] {
        let mut gate = Gate::of(rules);
        assert!(!gate.denies(&["x: good"]), "{rules:?}");
        assert!(gate.denies(&["x: bad"]), "{rules:?}");
        assert!(gate.denies(&["x: bad", "x: good"]), "{rules:?}");
    }
}

#[test]
fn trailers_bring_nothing_back() {
    let mut gate = Gate::of(&[
        "remove = 'gone-*'\nset.set = 1\nadd.added = 1\nrename.old = 'new'\nremove_cookie = 'c'",
        "when.path = '/a'\nremove = 'on-a'\nnever_index = 'pin'",
        "when.header.debug.present = true\nremove = 'debug'",
        "when.header.role = 'admin'\ndeny = 403",
    ]);
    let trailers = [
        "gone-1: x",
        "set: x",
        "added: x",
        "old: x",
        "new: x",
        "cookie: c=1",
        "debug: x",
        "role: admin",
        "on-a: x",
        "pin: x",
        "sum: x",
    ];
    gate.request(&[":path: /a"]);
    assert_eq!(gate.trailers(Client, &trailers), ["!pin: x", "sum: x"]);
    gate.request(&[":path: /b"]);
    assert_eq!(gate.trailers(Client, &trailers), ["on-a: x", "pin: x", "sum: x"]);

    let mut gate = Gate::of(&["keep = 'sum'"]);
    gate.request(&[]);
    assert_eq!(gate.trailers(Client, &trailers), ["sum: x"]);
}

#[test]
fn early_hints_leak_nothing() {
    let mut gate = Gate::of(&[
        "on = 'response'\nwhen.status = 200\nremove = 'inner'\nset.server = 'edge'\nadd.link = '<b>'",
        "on = 'response'\nreplace.link = { regex = 'backend', with = 'www' }",
        "on = 'response'\nwhen.path = '/other'\nremove = 'kept'",
        "on = 'response'\nwhen.header.debug.present = true\ndeny = 502",
    ]);
    gate.request(&[]);
    let hints = ["inner: 1", "server: app", "link: <backend>", "kept: 1", "debug: 1"];
    assert_eq!(gate.response("103", &hints, MORE), ["link: <www>", "kept: 1"]);
    assert_eq!(gate.response("200", &[], END), ["server: edge", "link: <b>"]);
}

#[test]
fn pushes_leak_nothing() {
    let mut gate = Gate::of(&[
        "when.path.prefix = '/admin'\ndeny = 403",
        "when.path = '/page'\nset.injected = 'key'",
        "on = 'response'\nwhen.path = '/'\nremove = 'inner'",
    ]);
    gate.request(&[":path: /page"]);
    gate.pair.promise(
        1,
        2,
        &[&GET[..], &pairs(&["injected: key", "inner: 1", "accept: a"])].concat(),
    );
    assert_eq!(regular(&gate.heard(Client).unwrap()), ["accept: a"]);
    gate.stream = 2;
    assert_eq!(gate.response("200", &["inner: 1"], END), NOTHING);

    gate.pair.promise(1, 4, &[&GET[..3], &[(":path", "/admin/a")]].concat());
    assert_eq!(gate.pair.trace(Client), NOTHING);
    assert_eq!(gate.pair.trace(Upstream), ["RST_STREAM 4 CANCEL"]);
}

#[test]
fn a_trailers_only_response_is_both() {
    let mut gate = Gate::of(&[
        "on = ['response', 'response-trailers']\nadd.n = 1",
        "on = 'response-trailers'\nwhen.status = 200\nkeep = ['grpc-status', 'n']",
        "on = 'response'\nkeep = ['content-type', 'n']",
    ]);
    gate.request(&[]);
    let sent = ["content-type: application/grpc", "grpc-status: 13", "grpc-message: at main.rs"];
    assert_eq!(gate.response("200", &sent, END), [sent[0], sent[1], "n: 1"]);
}

fn condition() -> impl Strategy<Value = String> {
    let tests = vec!["exact = 'a'", "prefix = 'a'", "regex = 'b$'", "length = 2", "present = true"];
    let test = ("[xyz]", prop::sample::select(tests));
    test.prop_map(|(name, test)| format!("{{ header.{name}.{test} }}")).prop_recursive(
        3,
        8,
        2,
        |inner| {
            (prop::sample::select(vec!["all", "any", "not"]), prop::collection::vec(inner, 1..3))
                .prop_map(|(how, parts)| format!("{{ {how} = [{}] }}", parts.join(", ")))
        },
    )
}

proptest! {
    #![proptest_config(seeded(64))]

    #[test]
    fn adding_a_copy_never_turns_a_denial_into_a_pass(
        (first, second) in (condition(), condition()),
        edit in prop::sample::select(vec!["set.z = 'a'", "remove = 'y'", "rename.x = 'z'", "set.y = '${header.x}'"]),
        sent in prop::collection::vec("[xyz]: [ab]{1,2}", 1..4),
    ) {
        let mut gate = Gate::of(&[&format!("when = {first}\n{edit}"), &format!("when = {second}\ndeny = 403")]);
        let sent: Vec<&str> = sent.iter().map(String::as_str).collect();
        if gate.denies(&sent) {
            for (line, value) in sent.iter().flat_map(|line| ["a", "b", "ab", "ba"].map(|value| (line, value))) {
                let copy = format!("{}{value}", &line[..3]);
                prop_assert!(gate.denies(&[&sent[..], &[&copy]].concat()), "{}", copy);
            }
        }
    }
}

proptest! {
    #![proptest_config(seeded(512))]

    #[test]
    fn no_request_makes_a_rule_panic_or_a_malformed_message(
        path in r"(/|/a/|\*|)(/|\.\.|a|%[0-9a-f]?|%2f|%0[0a]|;|#|\\|\?|&|=|\+|\[|é){0,12}",
        value in r#"(0x|[0-9]{1,4}|\.|:|,|\[|\]|%|"|;|a=| |é){0,8}"#,
    ) {
        thread_local!(static OPTIONS: crate::relay::Options = config::from_toml(
            "trusted_proxies = '192.0.2.7'\nforwarded = true
            [[rule]]
            on = ['request', 'answer']
            when.any = [{ path.prefix = ['/', '/a/'] }, { header.x.cidr = '::/0' }]
            set = { b = '${path.rest}?${query}', c = '${header.c}, ${path.normal}, ${client.ip}' }
            [[rule]]
            when.any = [{ header.x.cidr = '0.0.0.0/1' }, { query.a.suffix = '${cookie.a}' }]
            respond = { status = 302, headers.location = '/${query.a}' }
            [[rule]]
            replace_prefix = { '/a' = '/', '/' = '/b/' }",
        ).unwrap().relay);
        let mut gate = Gate { pair: Pair::with(OPTIONS.with(Clone::clone)), stream: 0 };
        let fields = ["x", "x-forwarded-for", "cookie"].map(|name| format!("{name}: {value}"));
        let (list, kind) = match gate.send(&[&format!(":path: {path}"), &fields[0], &fields[1], &fields[2]]) {
            Some(request) => (request, Kind::Request),
            None => (gate.heard(Client).unwrap(), Kind::Response),
        };
        prop_assert!(examine(&list, kind, Validation::default()).1.is_ok(), "{:?}", list);
        prop_assert_ne!(list.value(":status"), Some(&b"500"[..]));
    }

    #[test]
    fn the_usual_reading_is_a_normal_path(path in r"/(/|\.|\.\.|a|%2[ef]|%5c|%00|;|#|\\|%){0,12}") {
        let mut readings = PathReadings::default();
        readings.read(Some(path.as_bytes()));
        prop_assert!(readings.iter().all(|reading| reading.starts_with(b"/")));
        let usual = String::from_utf8_lossy(readings.iter().next().unwrap()).into_owned();
        prop_assert!(!usual.contains("//") && usual.split('/').all(|part| part != "." && part != ".."));
    }
}
