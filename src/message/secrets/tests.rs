use proptest::collection::vec;
use proptest::prelude::*;

use super::*;
use crate::testing::seeded;

/// Checks that exactly the parts of `marked` between `«` and `»` are found.
#[track_caller]
fn assert_hides(secrets: &Secrets, name: &str, marked: &str) {
    let value = marked.replace(['«', '»'], "");
    let field = Field::new(name, &value);
    let (found, mut shown) = (secrets.in_url(&field), value.clone());
    for range in found.iter().rev() {
        shown.insert(range.end, '»');
        shown.insert(range.start, '«');
    }
    assert_eq!(shown, marked, "in {name}");
    assert!(found.is_empty() || field.tag().may_have_url_secret(), "{name}: {value}");
}

#[track_caller]
fn assert_all(name: &str, values: &[&str]) {
    let secrets = Secrets::new(&[], &["pin".into()]).unwrap();
    values.iter().for_each(|marked| assert_hides(&secrets, name, marked));
}

#[test]
fn secret_names() {
    let secrets = Secrets::new(&["X-Tenant-*".into(), "etag".into()], &[]).unwrap();
    for name in [
        "set-cookie",
        "Authorization ",
        "x-amz-security-token",
        "x-goog-api-key",
        "x-db-password",
        "x-tenant-id",
        "etag",
    ] {
        assert!(secrets.covers(&Field::new(name, "v")), "{name}");
    }
    for name in [
        ":authority",
        "www-authenticate",
        "x-request-id",
        "access-control-allow-credentials",
        "x-tenant",
    ] {
        assert!(!secrets.covers(&Field::new(name, "v")), "{name}");
    }
}

#[test]
fn the_built_in_list_agrees_with_the_shortcut_for_known_names() {
    let secrets = Secrets::default();
    for name in Name::all().map(Name::as_str) {
        assert_eq!(secrets.covers(&Field::new(name, "v")), secrets.lists_field(name.as_bytes()));
    }
}

#[test]
fn a_shown_name_is_exempt_from_the_built_in_lists_only() {
    let shown = ["X-RateLimit-*", "cookie", "code", "pin", "x-own-token"].map(String::from);
    let secrets = Secrets::new(&["x-own-*".into()], &["pin".into()]).unwrap();
    let secrets = secrets.showing(&shown).unwrap();
    let limit = Field::new("x-ratelimit-remaining-tokens", "9");
    assert!(Secrets::default().covers(&limit));
    assert!(!secrets.covers(&limit) && !secrets.covers(&Field::new("cookie", "a=1")));
    for field in [
        limit.never_indexed(),
        limit.secret(),
        Field::new("x-own-token", "1"),
        Field::new("x-other-token", "1"),
    ] {
        assert!(secrets.covers(&field), "{field:?}");
    }
    assert_hides(&secrets, ":path", "/?code=US&code[]=FR&pin=«1»&key=«k»");
    assert_hides(&secrets, "x-ratelimit-docs", "https://«u:p»@h/?token=«t»");
}

#[test]
fn query_parameters() {
    assert_all(
        ":path",
        &[
            "/a?x=1&API_KEY=«k1»&y=2&%74oken=«t==»&PIN=«3»",
            "/login?next=/b?sig=«s»&monkey=1&token=",
            "/token=1",
            "/a&token=«t»",
            "/?token=«a b,c;d/e?f»&x=1",
            "/?a=1;token=«x/y»&b=2",
            "/?a=/b&amp;key=«x/y»",
            "/?state=token=«t»",
            "/?next=/reset-password/step=2",
            "/?key[]=«a»&key%5B%5D=«b»&key[0]=«c»&user[pwd]=«d»&keys[]=e&pin[]=«f»",
        ],
    );
    assert_all("location", &["https://a/cb#access_token=«t»&state=s"]);
    assert_all("x-original-uri", &["/a?q=\"b c\"&key=«k»", "/a?key=«a(b)'c'»"]);
}

#[test]
fn path_parameters() {
    for name in ["location", "referer", "content-location", "x-next"] {
        assert_all(
            name,
            &[
                "/cart;PHPSESSID=«s»?accessKey=«s»&api.key=«s»",
                "/cart;jsessionid=«s»",
                "cart;jsessionid=«s»?a=1",
                "app/cart;v=1;jsessionid=«s»;w=2",
                "../cart;sig=«s»",
                "HTTPS://H/cart;JSESSIONID=«s»#top",
                "/a;jsessionid=«1»/b/c?d=e",
                "/a(1);key=«k»/b",
                "/?next=/a;jsessionid=«1»/b&c=d",
            ],
        );
    }
    assert_all("location", &["cart;sig=«s»"]);
    assert_all("content-type", &["text/html;key=1", "multipart/signed;signature=detached"]);
    assert_all("cache-status", &["cdn;hit;key=home", "cdn; hit; key=home"]);
}

#[test]
fn user_names_and_passwords() {
    for name in ["location", "x-next"] {
        assert_all(
            name,
            &[
                "https://«bob:pw»@a/b@c?key=«k»",
                "//«u:p»@h",
                "https://«u:p/a?b#c»@h/",
                "https://h:8080/@me",
                "https://[::1]:80/@me",
                "https://«token»@h",
                "postgres://«u:p@w;(x),y»@h/db",
                "https://«corp\\u:p»@h",
                "https:\\\\«u:p»@h",
                "https://a/?next=https://«u:p»@h/&b=1",
                "https://a/?next=//«u:p»@h",
                "https://a/fetch/https://«u:p»@h/b",
                "https://a/?next=https://h:8080&email=a@b",
                "https://a/?l=[//«u:p»@h]",
                "https://a/?l=[//«token»@h]",
                "https://a/b//«u:p»@h",
                "https://a//b@c",
                "https://a/@b",
                "unix:///name@1",
                "mailto:ops@example.org",
            ],
        );
    }
    assert_all(":authority", &["«u:p»@h:443", "@abstract", "h"]);
    assert_all("x-forwarded-host", &["«u:p»@h"]);
}

#[test]
fn percent_encoded_urls() {
    assert_all(
        ":path",
        &[
            "/?next=%2Fcb%3Faccess_token%3D«t»%26a%3D1&to=%2Fa%3Fb%3Dc",
            "/?next=%2Fa%3Bjsessionid%3D«1»%2Fb",
            "/?next=a%3bjsessionid%3d«1»",
            "/?next=https%3A%2F%2F«u%3Ap»%40h%2F",
            "/?next=https://«u:p»%40h",
            "/?a=%2F%3Fb%3D%252F%253Fsig%253D«s»%2526c%253D1",
            "/?token=«a%26b%3Dc»",
            "/?next=%2Fa%3Ftoken%3D«ab?cd»&e=1",
            "/fetch/https%3A%2F%2Fh%3Fkey%3D«k»/small",
            "/?email=a%40b&c=100%&d=%zz%4",
        ],
    );
}

#[test]
fn fields_with_several_urls() {
    assert_all(
        "link",
        &[
            "<b>; anchor=\"c;sig=«s»\"; rel=up, <b>; ANCHOR=\"c;jsessionid=«s»\"",
            "</a;jsessionid=«s»>; rel=next, <b;sig=«s»>; rel=\"prev\"",
            "<https://a/?token=«t»>;rel=next;type=text/html,<https://«u:p»@b/?x=1>;rel=last",
        ],
    );
    assert_all(
        "refresh",
        &[
            "5; url=/a;jsessionid=«s»",
            "5;URL=a;sig=«s»/b",
            "0; url='https://a/?key=«k»'",
            "0;url=//«u:p»@h",
        ],
    );
    for name in ["content-security-policy", "content-security-policy-report-only"] {
        assert_all(
            name,
            &[
                "report-uri /r?token=«t»; default-src 'self' https://cdn.example",
                "report-uri https://«k»@s.example/r?sentry_key=«k»;img-src *",
                "report-uri /r;jsessionid=«s»;img-src *",
            ],
        );
    }
    assert_all(
        "x-urls",
        &[
            "https://a/ https://«u:p»@b/",
            r#"{"u":"https://h/?a=1\u0026sig=«s»"}"#,
            r#"{"u":"https://h/?sig\u003d«s»\u0026a\u003d1"}"#,
            "https://a/?key=«k», https://b/?x=1",
            "https://a/?key=«k»,https://«u:p»@b/",
            r#"{"url":"https:\/\/«u:p»@a\/r?key=«k»","max_age":1}"#,
        ],
    );
    assert_all(
        "user-agent",
        &[
            "Bot/1.0 (https://bot.example; ops@example.org)",
            "Bot/1.0 (+https://bot.example,ops@example.org)",
            "Bot/1.0 (https://bot.example:8443 ops@example.org)",
            "Bot/1.0 (https://bot.example/?key=«k») like Gecko",
        ],
    );
}

#[test]
fn a_cut_at_any_length_shows_no_part_of_a_secret() {
    let secrets = Secrets::default();
    for (name, value) in [
        (":path", "/?next=https://ZZ:Z@Z@h/&a=%2F%2FZZ%3AZZ%40h&b=%252F%252FZ%253AZ%2540h&key=ZZ"),
        (":authority", "ZZ:ZZ@host"),
    ] {
        for len in 0..=value.len() {
            let cut = Secrets::truncate(Field::new(name, value), len);
            let mut shown = cut.value().to_vec();
            secrets.in_url(&cut).into_iter().for_each(|range| shown[range].fill(b'x'));
            assert!(cut.value().len() <= len && !shown.contains(&b'Z'), "{cut:?}");
        }
    }
    assert_eq!(Secrets::truncate(Field::new(":path", "/a@b/cdef"), 6).value(), b"/a@b/c");
}

/// A quadratic search of any of these would take minutes.
#[test]
fn long_repetitive_values_take_linear_time() {
    for unit in [":\\\\", "//", "=//a", ",a", ";a", "(", "%25", "?a%3D", "a"] {
        let value = format!("/{}&key=k", unit.repeat(100_000 / unit.len()));
        let found = Secrets::default().in_url(&Field::new("x-a", &value));
        assert_eq!(found.last(), Some(&(value.len() - 1..value.len())), "{unit}");
    }
}

proptest! {
    #![proptest_config(seeded(512))]

    #[test]
    fn ranges_are_ordered_and_the_quick_test_misses_none(
        name in prop::sample::select(&[":path", ":authority", "link", "refresh", "accept", "x-a"][..]),
        parts in vec(prop::sample::select(&[
            "/", "//", ":", "@", "?", "#", "&", ";", "=", ",", " ", "<", ">", "(", ")", "\"", "\\",
            "%", "%3D", "%40", "%2F", "%25", "token=", "a",
        ][..]), 0..12),
    ) {
        thread_local!(static SECRETS: Secrets = Secrets::default());
        let value = parts.concat();
        let field = Field::new(name, &value);
        let found = SECRETS.with(|secrets| secrets.in_url(&field));
        prop_assert!(found.iter().all(|range| range.start < range.end && range.end <= value.len()));
        prop_assert!(found.windows(2).all(|pair| pair[0].end < pair[1].start));
        prop_assert!(found.is_empty() || name == "accept" || field.tag().may_have_url_secret());
    }
}
