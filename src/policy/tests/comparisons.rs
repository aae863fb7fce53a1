//! Operands that come from list files, from other fields and from the environment, and `cidr`.

use super::*;

fn error_of(when: &str) -> String {
    let config = format!("[[rule]]\nwhen = {{ {when} }}\ndeny = 403");
    config::from_toml(&config).map(drop).unwrap_err().to_string()
}

#[test]
fn a_list_file_reads_the_same_however_it_was_saved() {
    let clean = "# keys\n\nk1\n  Bearer k2  # billing\nk#3\ncafé";
    let windows = format!("\u{feff}{}\r\n", clean.replace('\n', "\r\n"));
    let utf16 = |order: fn(u16) -> [u8; 2]| windows.encode_utf16().flat_map(order).collect();
    let saved: [Vec<u8>; 7] = [
        clean.into(),
        windows.clone().into(),
        utf16(u16::to_le_bytes),
        utf16(u16::to_be_bytes),
        clean.replace('\n', "\r").into(),
        clean.replace('\n', "\u{a0}\t\n\u{feff}").into(),
        format!("{clean}\n\u{1a}").into(),
    ];
    for bytes in saved {
        let (_file, keys) = file_of(bytes);
        let denied = ["", "x: ", "x: # keys", "x: k", "x: K1", "x: k1 | x: k4", "x: billing"];
        let allowed = ["x: k1", "x: Bearer k2", "x: k#3", "x: café", "x: k1 | x: k#3"];
        assert_verdicts(&format!("not.header.x.in_file = {keys}"), &denied, &allowed);
    }
}

#[test]
fn a_list_is_matched_as_its_subject_is() {
    let ((_a, hosts), (_b, paths)) = (file_of("A.example."), file_of("/a%20b"));
    assert_verdicts(&format!("host.in_file = {hosts}"), &[":authority: a.EXAMPLE:1"], &[""]);
    assert_paths(&format!("path.in_file = {paths}"), &["/./a%20%62?c"], &["/a"]);
    let when = format!("header.x = {{ in_file = [{hosts}, {paths}], ignore_case = true }}");
    assert_verdicts(&when, &["x: a.example.", "x: /A%20b"], &["x: a.example"]);

    let (_c, blocks) = file_of("10.0.0.0/8\n10.1.0.0/16 # inside the first\n192.0.2.7\n::1");
    assert_verdicts(&format!("client.ip.in_file = {blocks}"), &[""], &[]);
    let when = format!("header.x.cidr.in_file = {blocks}");
    assert_verdicts(&when, &["x: 10.2.0.1", "x: ::1"], &["x: 11.0.0.0", "x: 9.0.0.1", "x: ::2"]);
}

#[test]
fn a_bad_list_is_refused_with_its_line_and_without_its_values() {
    for (subject, content, expected) in [
        ("header.x", &b""[..], "has no values"),
        ("header.x", b"# only a comment\n \n", "has no values"),
        ("header.x", b"a\nhunter\tbilling", "line 2: a value cannot hold a tab"),
        ("header.x", b"a\nhunter\xe9", "line 2 is not valid UTF-8"),
        ("path", b"/a\n\nhunter", "line 3: a path starts with `/`"),
        ("client.ip", b"::1\nhunter", "line 2: expected an address"),
    ] {
        let (_file, list) = file_of(content);
        let error = error_of(&format!("{subject}.in_file = {list}"));
        assert!(error.starts_with("test.toml: line 2,") && error.contains(expected), "{error}");
        assert!(!error.contains("hunter"), "{error}");
    }
    assert!(error_of("header.x.in_file = 'no-such.txt'").contains("there is no file"));
}

#[test]
fn a_token_is_compared_with_its_cookie() {
    let denied = [
        "",
        "t: a",
        "cookie: c=a",
        "t:  | cookie: c=",
        "t: a | cookie: c=b",
        "t: a | t: b | cookie: c=a",
        "t: a | cookie: c=a; c=b",
        "t: a, b | cookie: c=a | cookie: c=b",
        "t: a, a | cookie: c=a; c=a",
    ];
    let allowed = ["t: a | cookie: x=1; c=a", "t: a | t: a | cookie: c=a | cookie: c=a"];
    assert_verdicts("not.header.t = '${cookie.c}'", &denied, &allowed);
    assert_verdicts("not.cookie.c = '${header.t}'", &denied, &allowed);
    assert_verdicts("header.a = '${header.b}'", &["a: 1 | b: 2 | b: 1"], &["", "a: 1 | b: 2"]);
}

#[test]
fn an_operand_can_mix_text_and_variables() {
    let when = "not.header.origin = ['https://${authority}', 'https://app.example']";
    let allowed = ["origin: https://example.com", "origin: https://app.example"];
    assert_verdicts(when, &["origin: https://example.com.evil", "origin: null"], &allowed);
    assert_paths("not.path.prefix = '/${query.user}/'", &["/a/x?user=b", "//x"], &["/a/x?user=a"]);

    let mut gate =
        Gate::of(&["on = 'response'\nwhen.header.a = '${request.header.a}'\nset.same = 1"]);
    for (value, count) in [("a: 1", 2), ("a: 2", 1)] {
        gate.request(&["a: 1"]);
        assert_eq!(gate.response("200", &[value], END).len(), count);
    }
}

#[test]
fn neither_side_of_a_comparison_comes_back_in_trailers_or_through_an_edit() {
    let compare = "when.not.header.a = '${header.b}'\ndeny = 403";
    let mut gate = Gate::of(&[compare]);
    gate.request(&["a: 1", "b: 1"]);
    assert_eq!(gate.trailers(Client, &["a: 2", "b: 3", "c: 4"]), ["c: 4"]);

    let mut gate = Gate::of(&["when.header.x = 'good'\nset.b = 1", compare]);
    assert!(!gate.denies(&["a: 1", "x: good"]));
    assert!(gate.denies(&["a: 1", "x: good", "x: bad"]));
}

#[test]
fn a_field_is_tested_against_networks() {
    let inside = [
        "x: 10.1.2.3",
        "x: 10.1.2.3:80",
        "x: ::ffff:10.0.0.1",
        "x: fd00::1%eth0",
        "x: \"[FD00::1]:443\"",
        "x: 10.0.0.1, fd00::2",
    ];
    let outside = ["", "x: ", "x: 11.0.0.1", "x: unknown", "x: 10.0.0.256", "x: 10.0.0.1.example"];
    let unclear =
        ["x: 1.1.1.1, 10.0.0.1", "x: 10.0.0.1 | x: ::1", "x: 10.1", "x: 012.0.0.1", "x: 0xa000001"];
    let test = "header.x.cidr = ['10.0.0.0/8', 'fd00::/8']";
    assert_verdicts(test, &[&inside[..], &unclear].concat(), &outside);
    assert_verdicts(&format!("not.{test}"), &[&outside[..], &unclear].concat(), &inside);
}

#[test]
fn addresses_and_numbers_can_be_loaded() {
    let loaded = |file: &tempfile::NamedTempFile| format!("'${{file.{}}}'", file.path().display());
    let ((blocks, _), (status, _), (two, _)) =
        (file_of("::1, 192.0.2.0/24\n"), file_of("404,5xx"), file_of("2"));
    assert_verdicts(&format!("client.ip = {}", loaded(&blocks)), &[""], &[]);
    assert_verdicts(&format!("header.x.length.min = {}", loaded(&two)), &["x: ab"], &["x: a"]);

    let mut gate =
        Gate::of(&[&format!("on = 'response'\nwhen.status = {}\nset.x = 1", loaded(&status))]);
    for (code, count) in [("404", 1), ("503", 1), ("200", 0)] {
        gate.request(&[]);
        assert_eq!(gate.response(code, &[], END).len(), count);
    }
}
