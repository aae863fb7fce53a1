use super::*;

/// Sends the request twice, so that what may be indexed is in the log's dumps of tables too.
#[track_caller]
fn assert_hidden(rules: &[&str], sent: &[&str], forwarded: &[&str]) {
    let mut gate = Gate::of(rules);
    for _ in 0..2 {
        assert_eq!(
            gate.request(&[sent, &["plain: shown"]].concat())
                .join(" | ")
                .replace("plain: shown", "-"),
            forwarded.join(" | ")
        );
    }
    assert!(gate.log().contains("shown") && !gate.log().contains("hunter"), "{}", gate.log());
}

#[test]
fn a_copy_of_a_secret_is_secret() {
    let copy = ["set.b = 'is ${header.a}'"];
    assert_hidden(&copy, &["!a: hunter"], &["!a: hunter", "-", "!b: is hunter"]);
    let copy = ["set.b = '${header.x-session}'", "set.c = '${header.b}'"];
    assert_hidden(
        &copy,
        &["x-session: hunter"],
        &["x-session: hunter", "-", "!b: hunter", "!c: hunter"],
    );
    assert_hidden(
        &["set.b = '${cookie.id}'\nremove = 'cookie'"],
        &["cookie: id=hunter"],
        &["-", "!b: hunter"],
    );
}

#[test]
fn a_renamed_or_rewritten_secret_is_secret() {
    assert_hidden(
        &["rename.authorization = 'b'"],
        &["authorization: hunter"],
        &["!b: hunter", "-"],
    );
    assert_hidden(&["rename.a = 'b'"], &["!a: hunter"], &["!b: hunter", "-"]);
    let rule = ["replace.a = { regex = '2', with = '3' }"];
    assert_hidden(&rule, &["!a: hunter2"], &["!a: hunter3", "-"]);
    assert_hidden(
        &["shadow = true\nrename.x-token = 'b'"],
        &["x-token: hunter"],
        &["x-token: hunter", "-"],
    );
}

#[test]
fn what_becomes_a_secret_was_one_before() {
    assert_hidden(&["rename.a = 'b'", "never_index = 'b'"], &["a: hunter"], &["!b: hunter", "-"]);
    let rule = ["set.authorization = 'Bearer ${header.a}'\nremove = 'a'"];
    assert_hidden(&rule, &["a: hunter"], &["-", "!authorization: Bearer hunter"]);
    assert_hidden(
        &["set.pin = 'hunter2'", "redact = 'p*n-x'\nnever_index = 'pin'"],
        &["pin: hunter1"],
        &["!pin: hunter2", "-"],
    );
}

#[test]
fn redaction_leaves_the_wire_alone_and_covers_denied_requests() {
    let rules = ["when.path = '/no'\ndeny = 403", "redact = 'x-*'"];
    assert_hidden(&rules, &["x-pin: hunter"], &["x-pin: hunter", "-"]);
    let mut gate = Gate::of(&rules);
    assert!(gate.denies(&[":path: /no", "x-pin: hunter"]));
    assert!(!gate.log().contains("hunter"));
}

#[test]
fn a_host_that_is_compared_with_a_secret_is_hidden_under_both_names() {
    let (file, _) = file_of("hunter.example");
    let loaded = format!("'${{file.{}}}'", file.path().display());
    for (test, is_hidden) in [
        (format!("host = {loaded}"), true),
        (format!("authority.suffix = {loaded}"), true),
        (format!("host = {{ exact = {loaded}, secret = false }}"), false),
        (format!("host = {{ value = {loaded}, secret = false }}"), false),
        (format!("host.prefix = {{ value = {loaded}, secret = false }}"), false),
        ("host = { exact = 'hunter.example', secret = true }".into(), true),
    ] {
        let mut gate = Gate::denying(&test);
        assert!(gate.denies(&[":authority: hunter.example"]), "{test}");
        assert!(gate.denies(&[":authority: ", "host: hunter.example"]), "{test}");
        assert_eq!(!gate.log().contains("hunter"), is_hidden, "{test}: {}", gate.log());
    }
}

#[test]
fn a_parameter_is_hidden_alone_and_its_copies_are_secret() {
    let (_file, keys) = file_of("hunter");
    let path = ":path: /shown?k=hunter";
    assert_hidden(&[&format!("when.not.query.k.in_file = {keys}\ndeny = 403")], &[path], &["-"]);
    assert_hidden(&["set.authorization = '${query.k}'"], &[path], &["-", "!authorization: hunter"]);
    let path = ":path: /?token=hunter";
    assert_hidden(&["set.a = '${query.token}'"], &[path], &["-", "!a: hunter"]);
    assert_hidden(&["set.a = '${query}'"], &[path], &["-", "!a: token=hunter"]);
    assert_hidden(&["set.a = '/b?${query}'"], &[path], &["-", "a: /b?token=hunter"]);
}

#[test]
fn a_field_that_is_compared_with_a_secret_one_is_hidden() {
    for test in ["header.a = '${header.x-token}'", "header.x-token = '${header.a}'"] {
        let sent = ["a: hunter", "x-token: hunter"];
        assert_hidden(&[&format!("when.not.{test}\ndeny = 403")], &sent, &[sent[0], sent[1], "-"]);
    }
}

#[test]
fn a_file_is_secret_unless_it_is_said_not_to_be() {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, "\u{feff}hunter\r\n").unwrap();
    let loaded = format!("'${{file.{}}}'", file.path().display());
    assert_hidden(&[&format!("set.a = {loaded}")], &["a: hunter1"], &["!a: hunter", "-"]);

    let check = format!("when.not.header.a = {loaded}\ndeny = 403");
    assert_hidden(&[&check], &["a: hunter"], &["a: hunter", "-"]);
    assert!(Gate::of(&[&check]).denies(&["a: hunted"]));

    let rule = format!(
        "set.a = {{ value = {loaded}, secret = false }}\nset.b = {{ value = 1, secret = true }}"
    );
    assert_eq!(Gate::of(&[&rule]).request(&[]), ["a: hunter", "!b: 1"]);

    let rule = format!("replace.a = {{ regex = '1', with = {loaded}");
    assert_hidden(&[&format!("{rule} }}")], &["a: 1"], &["!a: hunter", "-"]);
    let rule = format!("{rule}, secret = false }}");
    assert_eq!(Gate::of(&[&rule]).request(&["a: 1"]), ["a: hunter"]);
}
