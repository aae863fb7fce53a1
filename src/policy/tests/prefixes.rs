//! `strip_prefix`, `replace_prefix` and `${path.rest}`.

use proptest::prelude::*;

use super::*;
use crate::policy::path::PathReadings;
use crate::testing::seeded;

/// The path that the upstream gets, or else the status that the client does.
fn outcome(gate: &mut Gate, path: &str) -> String {
    let (list, name) = match gate.send(&[&format!(":path: {path}")]) {
        Some(request) => (request, ":path"),
        None => (gate.heard(Client).unwrap(), ":status"),
    };
    String::from_utf8(list.value(name).unwrap().to_vec()).unwrap()
}

#[track_caller]
fn assert_outcomes(rule: &str, cases: &[(&str, &str)]) {
    let mut gate = Gate::of(&[rule]);
    for (path, expected) in cases {
        assert_eq!(outcome(&mut gate, path), *expected, "{rule} on {path}");
    }
}

#[test]
fn every_spelling_that_a_condition_matches_is_rewritten() {
    let spellings = [
        "/api/x",
        "/%61pi/x",
        "//api/x",
        "/./api/x",
        "/a/../api/x",
        "/api%2Fx",
        "/api;v=1/x",
        "/api\\x",
        "//host/api/x",
        "/api//x",
        "/api/y/../x",
    ];
    assert_paths("path.prefix = '/api/'", &spellings, &[]);
    assert_outcomes("strip_prefix = '/api'", &spellings.map(|path| (path, "/x")));
    assert_outcomes("replace_prefix.'/api/' = '/v2/'", &spellings.map(|path| (path, "/v2/x")));
}

#[test]
fn the_rest_and_the_query_keep_their_spelling() {
    let cases = [
        ("/%61pi/a%2Fb;c=%7e/?x=/api/%41", "/v2/a%2Fb;c=%7e/?x=/api/%41"),
        ("/api?x", "/v2?x"),
        ("/api/", "/v2/"),
        ("/api/old/a", "/v1/a"),
        ("/./api/a%20b%3f%2541", "/v2/a%20b%3F%2541"),
        ("/other/../x", "/other/../x"),
    ];
    assert_outcomes("replace_prefix = { '/api' = '/v2', '/api/old' = '/v1' }", &cases);
    assert_outcomes(
        "strip_prefix = ['/a', '/b/']",
        &[("/a", "/"), ("/b", "/b"), ("/b/a/c", "/a/c")],
    );
}

#[test]
fn a_rewrite_is_no_way_round_a_rule() {
    let cases = [
        ("/apiadmin", "/apiadmin"),
        ("/api../admin", "/api../admin"),
        ("/api/..;/admin", "400"),
        ("/api/..%2fadmin", "400"),
        ("/api/a\\..\\..\\admin", "400"),
        ("/api//x/admin", "/x/admin"),
        ("/api/\\x/admin", "/%5Cx/admin"),
    ];
    assert_outcomes("strip_prefix = '/api'", &cases);
    let mut gate = Gate::of(&["strip_prefix = '/api'", "when.path = '/admin'\ndeny = 403"]);
    assert_eq!(outcome(&mut gate, "/%61pi/admin"), "403");
}

#[test]
fn a_redirect_takes_the_rest_of_the_path() {
    let mut gate = Gate::of(&["when.path.prefix = ['/old/', '/old/er/']
         respond = { status = 308, headers.location = '/${path.rest}?${query}' }"]);
    for (path, location) in [
        ("/%6fld/a%2Fb?c=d", "/a%2Fb?c=d"),
        ("/old/er/a", "/a"),
        ("/old/", "/"),
        ("/old//evil.example", "/evil.example"),
        ("/old/\\evil.example", "/%5Cevil.example"),
        ("/old/%0d%0a/./a", "/%0d%0a/./a"),
        ("/old/..;/a", "/"),
    ] {
        assert_eq!(gate.send(&[&format!(":path: {path}")]), None);
        let answer = gate.heard(Client).unwrap();
        assert_eq!(answer.value("location"), Some(location.as_bytes()), "{path}");
    }
}

proptest! {
    #![proptest_config(seeded(512))]

    #[test]
    fn a_matched_path_ends_up_under_the_new_prefix_in_every_reading(
        path in r"(/api|/%61pi|/|/x)(/|/|\.\.|\.|api|a|%2[ef]|%5c|%00|;|#|\\|%){0,8}",
    ) {
        let rule = "when.path.prefix = '/api/'\nreplace_prefix.'/api/' = '/v2/'\nset.matched = 1";
        let forwarded = Gate::of(&[rule]).send(&[&format!(":path: {path}")]);
        if let Some(list) = forwarded.filter(|list| list.value("matched").is_some()) {
            let mut readings = PathReadings::default();
            readings.read(list.value(":path"));
            prop_assert!(readings.iter().all(|reading| reading.starts_with(b"/v2/")), "{:?}", list);
        }
    }
}
