use super::*;
use crate::relay::tests::prelude::{GET, list};

fn flaw(kind: Kind, fields: &[(&str, &str)]) -> Option<Flaw> {
    examine(&list(fields), kind, Validation::default()).1.err().map(|malformed| malformed.flaw)
}

#[test]
fn fields_of_a_request() {
    for (field, expected) in [
        (("x-ok", "a\tb \u{1}\u{7f}é"), None),
        (("x_{}", ""), None),
        (("", "a"), Some(Flaw::BadName)),
        (("a b", ""), Some(Flaw::BadName)),
        (("a:b", ""), Some(Flaw::BadName)),
        (("é", ""), Some(Flaw::BadName)),
        (("Accept", ""), Some(Flaw::UppercaseName)),
        (("a", "0123456789\0"), Some(Flaw::BadValue)),
        (("a", "\n"), Some(Flaw::BadValue)),
        (("a", "\tb"), Some(Flaw::BlankEnd)),
        (("transfer-encoding", "chunked"), Some(Flaw::ConnectionField)),
        (("te", "Trailers"), None),
        (("te", "\x0ctrailers"), Some(Flaw::BadTe)),
        (("content-length", "1\x0c"), Some(Flaw::BadContentLength)),
        (("host", "\x0cexample.com"), Some(Flaw::HostMismatch)),
        (("te", "gzip"), Some(Flaw::BadTe)),
        ((":other", "a"), Some(Flaw::UnknownPseudo)),
        ((":status", "200"), Some(Flaw::MisplacedPseudo)),
        ((":path", "/"), Some(Flaw::RepeatedPseudo)),
        ((":protocol", "websocket"), Some(Flaw::UnexpectedProtocol)),
        (("host", "EXAMPLE.com.:0443"), None),
        (("host", "example.com:80"), Some(Flaw::HostMismatch)),
        (("content-length", "+1"), Some(Flaw::BadContentLength)),
        (("content-length", "99999999999999999999"), Some(Flaw::BadContentLength)),
    ] {
        assert_eq!(flaw(Kind::Request, &[&GET[..], &[field]].concat()), expected, "{field:?}");
    }
}

#[test]
fn shapes_of_a_request() {
    let [method, scheme, authority, path] = GET;
    let connect = (":method", "CONNECT");
    for (fields, expected) in [
        (&[method, scheme, path][..], None),
        (&[scheme, path], Some(Flaw::MissingPseudo(Name::Method))),
        (&[method, path], Some(Flaw::MissingPseudo(Name::Scheme))),
        (&[method, scheme], Some(Flaw::MissingPseudo(Name::Path))),
        (&[method, scheme, ("a", ""), path], Some(Flaw::LatePseudo)),
        (&[(":method", "GET /"), scheme, path], Some(Flaw::BadMethod)),
        (&[method, scheme, (":path", "")], Some(Flaw::BadPath)),
        (&[method, scheme, (":path", "http://a/admin")], Some(Flaw::BadPath)),
        (&[method, scheme, (":path", "*")], Some(Flaw::BadPath)),
        (&[(":method", "OPTIONS"), scheme, (":path", "*")], None),
        (&[method, scheme, (":authority", "a@b"), path], Some(Flaw::Userinfo)),
        (&[method, scheme, path, ("host", "a@b")], Some(Flaw::Userinfo)),
        (&[method, scheme, (":authority", "/run/user@1/a.sock"), path], None),
        (&[method, scheme, (":authority", "@u:pw@b"), path], Some(Flaw::Userinfo)),
        (&[method, scheme, (":authority", "u:pw@b/@c"), path], Some(Flaw::Userinfo)),
        (&[method, scheme, (":authority", "@abstract"), path], None),
        (&[method, scheme, (":authority", ""), path], Some(Flaw::MissingPseudo(Name::Authority))),
        (&[method, (":scheme", "https://a/admin?"), path], Some(Flaw::BadScheme)),
        (&[method, (":scheme", "svn+ssh"), path], None),
        (&[connect, (":authority", "example.com:443")], None),
        (&[connect, authority], Some(Flaw::BadConnect)),
        (&[connect], Some(Flaw::MissingPseudo(Name::Authority))),
        (&[connect, authority, path], Some(Flaw::BadConnect)),
        (&[method, scheme, path, ("host", "a"), ("host", "b")], Some(Flaw::HostMismatch)),
        (
            &[method, scheme, path, ("content-length", "1"), ("content-length", "2")],
            Some(Flaw::BadContentLength),
        ),
    ] {
        assert_eq!(flaw(Kind::Request, fields), expected, "{fields:?}");
    }
}

#[test]
fn statuses() {
    for (status, is_valid) in [
        ("200", true),
        ("999", true),
        ("101", false),
        ("099", false),
        ("20", false),
        ("2x0", false),
    ] {
        assert_eq!(
            flaw(Kind::Response, &[(":status", status)]),
            (!is_valid).then_some(Flaw::BadStatus)
        );
    }
    assert_eq!(flaw(Kind::Response, &[]), Some(Flaw::MissingPseudo(Name::Status)));
}

#[test]
fn leniency_never_reaches_line_breaks_or_pseudo_header_fields() {
    let lenient =
        Validation { allow_blanks: true, allow_connection_fields: true, ..Validation::default() };
    assert_eq!(check_field(&Field::new("a", " b "), lenient), Ok(()));
    assert_eq!(check_field(&Field::new("upgrade", "a\r\n"), lenient), Err(Flaw::BadValue));
    assert_eq!(check_field(&Field::new(":path", "/a "), lenient), Err(Flaw::BlankEnd));
}

#[test]
fn grpc_is_recognised_by_its_content_type() {
    for (value, expected) in [
        ("application/grpc", true),
        ("Application/GRPC+proto", true),
        ("application/grpc-web", false),
    ] {
        assert_eq!(grpc::is_content_type(value.as_bytes()), expected);
    }
    assert_eq!(grpc::encode_message("100% é\n."), "100%25 %C3%A9%0A.");
}
