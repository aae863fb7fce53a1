//! `query.NAME`, and the variables that come from the request's target.

use super::*;

#[test]
fn parameters_are_decoded() {
    let denied = ["/?a+b=c+d", "/?x&a%20b=%63%20d", "/?a%20%62=c+d&y=1"];
    assert_paths("query.'a b' = 'c d'", &denied, &["/", "/a+b=c+d", "/?A+b=c+d", "/?a+b=c%2Bd"]);
    assert_paths("not.query.q = 'c d'", &["/", "/?q=c%2Bd"], &["/?q=c+d", "/?q=c%20d"]);
    let denied = ["/?debug", "/?debug=", "/?a=?&%64ebug=1"];
    assert_paths("query.debug.present = true", &denied, &["/debug", "/?debugs", "/?a=debug"]);
    assert_paths("query.a = 'b=c&d'", &["/?a=b=c%26d"], &["/?a=b=c&d"]);
    assert_paths("query.a.count.min = 2", &["/?a&a"], &["/?a", "/?a&b"]);
}

#[test]
fn a_second_copy_does_not_help() {
    let mixed = ["/?x=bad&x=good", "/?x=good&%78=bad"];
    assert_paths("query.x = 'bad'", &mixed, &["/?x=good&x=good"]);
    assert_paths("not.query.x = 'good'", &mixed, &["/?x=good&x=good"]);

    let mut gate = Gate::of(&["set.y = '${query.x}'", "when.header.y = 'bad'\ndeny = 403"]);
    assert!(!gate.denies(&[":path: /?x=good"]));
    for path in [mixed[0], "/?x=good&a=1;x=bad", "/?x[]=bad"] {
        assert!(gate.denies(&[&format!(":path: {path}")]), "{path}");
    }
}

#[test]
fn nor_does_a_form_that_only_some_servers_read() {
    let hidden = ["/?a=1;x=bad", "/?x=bad;a", "/?x=bad#a", "/?x[]=bad", "/?x%5B0%5D=bad"];
    assert_paths("query.x = 'bad'", &hidden, &["/?a=1%3Bx=bad", "/?x=bad%23", "/?y[x]=bad"]);
    assert_paths("query.x = 'bad'", &["/?[x]=bad"], &["/?[y]=bad", "/?[y][x]=bad"]);
    assert_paths("query.'x[y]' = 'bad'", &["/?[x][y]=bad"], &["/?[x][z]=bad"]);
    let doubtful = ["/?x=good&a=1;x=bad", "/?x=good&x[]=bad", "/a#?x=good", "/?a#&x=good"];
    assert_paths("not.query.x = 'good'", &doubtful, &["/?x=good&a=1;b=2&c[]=3"]);
    assert_paths("query.x = 'a+b'", &["/?x=a+b", "/?x=a%2bb"], &["/?x=a%20b"]);
}

#[test]
fn variables_give_the_query_and_the_normal_path() {
    let rule = "set = { a = '${path.normal}?${query}', b = '<${query.q}>', c = '/?${query}&z=1' }";
    let mut gate = Gate::of(&[rule]);
    assert_eq!(
        gate.request(&[":path: /x/..//%61%20b%3f%25\\?q=%41+b"]),
        ["a: /a%20b%3F%25%5C?q=%41+b", "b: <A b>", "c: /?q=%41+b&z=1"]
    );
    assert_eq!(gate.request(&[":path: /a"]), ["a: /a", "c: /?z=1"]);
    assert_eq!(Gate::of(&["set.a = '/$query'"]).request(&[]), ["a: /$query"]);
}

#[test]
fn a_response_rule_sees_the_query() {
    let rule = "on = 'response'\nwhen.query.a = 1\nset.x = '${query.b} ${path.normal}'";
    let mut gate = Gate::of(&[rule]);
    gate.request(&[":path: /./p?a=1&b=2&b=2"]);
    assert_eq!(gate.response("200", &[], END), ["x: 2, 2 /p"]);
    gate.request(&[":path: /?a=2&b=2"]);
    assert_eq!(gate.response("200", &[], END), NOTHING);
}

#[test]
fn a_decoded_line_break_is_never_sent() {
    let mut gate = Gate::of(&["set.a = '${query.a}'"]);
    assert_eq!(gate.send(&[":path: /?a=1%0d%0ab:2"]), None);
    assert_eq!(gate.pair.trace(Upstream), NOTHING);
}
