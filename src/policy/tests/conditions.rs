use super::*;

#[test]
fn header_values() {
    for (test, denied, allowed) in [
        ("present = true", "x: ", "y: 1"),
        ("present = false", "y: 1", "x: 1"),
        ("exact = 'ab'", "x: ab", "x: AB"),
        ("one_of = ['a', 7]", "x: 7", "x: a7"),
        ("prefix = ['b', 'ab']", "x: abc", "x: a"),
        ("suffix = 'bc'", "x: abc", "x: c"),
        ("contains = 'b.é'", "x: ab.éd", "x: ab-éd"),
        ("regex = '^a[0-9]+$'", "x: a12", "x: a12b"),
        ("exact = 'ab', ignore_case = true", "x: AB", "x: ABC"),
        ("contains = 'b', case_insensitive = true", "x: ABC", "x: AC"),
        ("regex = '^b', ignore_case = true", "x: BC", "x: AB"),
        ("count = 2", "x: 1 | x: 1", "x: 1"),
        ("count.max = 0", "", "x: 1"),
        ("length.above = 3", "x: abcd", "x: abc"),
        ("length = { min = 2, below = 4 }", "x: abc", "x: abcd"),
        ("prefix = 'a', suffix = 'z'", "x: az", "x: ab | x: yz"),
    ] {
        assert_verdicts(&format!("header.X = {{ {test} }}"), &[denied], &[allowed]);
    }
}

#[test]
fn combinations() {
    let (a, b, both) = ("a: 1", "b: 1", "a: 1 | b: 1");
    assert_verdicts("header.a = 1, header.b = 1", &[both], &["", a, b]);
    assert_verdicts("all = [{ header.a = 1 }, { header.b = 1 }]", &[both], &["", a, b]);
    assert_verdicts("any = [{ header.a = 1 }, { header.b = 1 }]", &[a, b, both], &[""]);
    assert_verdicts("any = { header.a = 1, header.b = 1 }", &[a, b, both], &[""]);
    assert_verdicts("not = { header.a = 1, header.b = 1 }", &["", a, b], &[both]);
    assert_verdicts("not = [{ header.a = 1 }, { header.b = 1 }]", &[""], &[a, b, both]);
}

#[test]
fn methods_and_addresses() {
    assert_verdicts("method = ['put', 'POST']", &[":method: PUT", ":method: post"], &[""]);
    assert_verdicts("client.ip = ['fd00::/8', '192.0.2.0/29']", &[""], &[]);
    assert_verdicts("client.ip.cidr = '::ffff:192.0.2.7'", &[""], &[]);
    assert_verdicts("client.ip = '::ffff:192.0.2.0/125'", &[""], &[]);
    assert_verdicts("client.ip = '::ffff:192.0.2.0/126'", &[], &[""]);
    assert_verdicts("client.ip = '192.0.2.0/30'", &[], &["x-forwarded-for: 192.0.2.1"]);
}

/// Envoy 32611.
#[test]
fn cookie_crumbs_are_matched_joined_and_forwarded_apart() {
    let crumbs = "cookie: a=1 | x: y | cookie: b=2";
    assert_verdicts("header.cookie = 'a=1; b=2'", &[crumbs, "cookie: a=1; b=2"], &["cookie: a=1"]);
    assert_verdicts("not.header.cookie.contains = 'b=2'", &["cookie: a=1"], &[crumbs]);
    assert_verdicts("cookie.b = 2", &[crumbs, "cookie: b=1;b=2"], &["cookie: ab=2; b=22"]);
    let sent = ["!cookie: a=1", "!cookie: b=2"];
    assert_eq!(Gate::of(&["when.header.cookie = 'a=1'\nset.x = 1"]).request(&sent), sent);
    assert_verdicts("header.cookie = 'a=1'", &[crumbs], &["cookie: b=2"]);
}

#[test]
fn statuses() {
    for (status, hit, miss) in [
        ("404", "404", "405"),
        ("['200', '5XX']", "599", "499"),
        ("'400-404'", "404", "405"),
        ("{ min = 500 }", "500", "499"),
    ] {
        let mut gate = Gate::of(&[&format!("on = 'Response'\nwhen.status = {status}\nset.x = 1")]);
        for (code, expected) in [(hit, 1), (miss, 0)] {
            gate.request(&[]);
            assert_eq!(gate.response(code, &[], END).len(), expected, "{status} on {code}");
        }
    }
}

#[test]
fn later_phases_test_earlier_ones_as_they_were_forwarded() {
    let mut gate = Gate::of(&[
        "on = 'response'\nwhen = { path = '/a', request.header.x-seen = 1 }\nset.one = 1",
        "on = 'response-trailers'
         when = { method = 'GET', status = 200, response.header.one = 1, grpc.status = 'NotFound' }
         set.two = '${request.header.x-seen} ${path}'",
        "set.x-seen = 1",
    ]);
    gate.request(&[":path: /a"]);
    // Another stream's answers must not get mixed in.
    gate.request(&[":path: /b"]);
    assert_eq!(gate.response("200", &[], MORE), NOTHING);
    assert_eq!(gate.trailers(Upstream, &["grpc-status: 5"]), ["grpc-status: 5"]);
    gate.stream = 1;
    assert_eq!(gate.response("200", &[], MORE), ["one: 1"]);
    assert_eq!(gate.trailers(Upstream, &["grpc-status: 5"]), ["grpc-status: 5", "two: 1 /a"]);
}

#[test]
fn any_number_of_tests_is_remembered() {
    let rule = |n| format!("[[rule]]\non = 'response'\nwhen.path = '/{n}'\nadd.n = {n}\n");
    let mut gate = Gate::new(&(0..100).map(rule).collect::<String>());
    for n in [0, 31, 32, 63, 64, 99] {
        gate.request(&[&format!(":path: /{n}")]);
        assert_eq!(gate.response("200", &[], END), [format!("n: {n}")]);
    }
}
