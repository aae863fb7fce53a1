//! What a connection remembers of its requests never changes a verdict.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;

use super::*;
use crate::policy::{self, Memo, Phase, Policy, Precedent, Report, Run, Workspace};
use crate::testing::seeded;

const RULES: &[&str] = &[
    "when = { method = 'PUT', path.prefix = '/a' }\ndeny = 401",
    "when.any = [{ header.x-a = '1' }, { path.suffix = 'b' }]\nset.x-b = '${client.ip}'",
    "when = { header.x-b.present = true, host = 'b.example' }\ndeny = 402",
    "when.header.x-a.count.min = 2\nremove = 'x-b'",
    "when.not.header.x-b = '2'\nadd.x-a = '${header.x-b}'",
    "when.cookie.c = '1'\ndeny = 403",
    "when.header.x-a.regex = '2$'\nset.':path' = '/a/b'",
    "when.authority = 'a.example'\nset.host = 'b.example'",
    "when.header.x-b = '1'\nrename.x-b = 'x-a'",
    "when.client.ip = '192.0.2.0/24'\nadd.x-c = 'from ${client.ip}${client.sni}'",
    "set = { x-c = '3', x-a = '1' }\nadd_if_absent.x-c = '4'",
    "on = ['request', 'response']\nadd.x-b = { value = '${client.port}', secret = true }",
    "add_if_absent.x-b = '2'",
    "when.path.ambiguous = true\ndeny = 404\nshadow = true",
    "on = 'response'\nwhen = { path = '/a/b', request.header.x-a = '1' }\ndeny = 405",
];

fn any_request() -> impl Strategy<Value = Vec<(&'static str, &'static str)>> {
    let regular = &[("x-a", "1"), ("x-a", "2"), ("!x-a", "1"), ("x-b", "1"), ("x-b", "2")];
    let others = &[("cookie", "c=1"), ("cookie", "c=2"), ("accept", "1")];
    (
        select(&["GET", "GET", "PUT"]),
        select(&["/", "/a", "/a/b", "/c/..;/a"]),
        select(&[":authority", ":authority", "host"]),
        select(&["a.example", "b.example"]),
        prop_oneof![9 => vec(select([&regular[..], others].concat()), 0..3), 1 => vec(select(regular), 12..16)],
    )
        .prop_map(|(method, path, name, authority, regular)| {
            [&[(":method", method), (":path", path), (name, authority)], &regular[..]].concat()
        })
}

/// What comes of a request and its response. With changes logged, rules take no short cut.
fn outcome(
    policy: &Policy,
    precedent: &mut Precedent,
    is_logged: bool,
    request: &[(&str, &str)],
) -> [String; 2] {
    let client = &policy::Client { ip: Some([192, 0, 2, 7].into()), ..Default::default() };
    let memo = &mut Memo::default();
    [(Phase::Request, request), (Phase::Response, &[(":status", "200")])].map(|(phase, fields)| {
        let (received, edited) = (&mut list(fields), &mut HeaderList::new());
        let report = &mut Report::default();
        let space = &mut Workspace::default();
        report.reset(is_logged);
        let run = Run {
            phase,
            end_stream: true,
            client,
            precedent,
            received,
            is_read_later: is_logged,
            edited,
            memo,
            report,
            space,
        };
        format!(
            "{:?}",
            (policy.apply(run), received.plain_len(), edited, &report.hits, &report.shadow_denials)
        )
    })
}

proptest! {
    #![proptest_config(seeded(128))]

    #[test]
    fn a_request_fares_the_same_whatever_came_before_it(
        rules in vec(select(RULES), 1..6),
        requests in vec((any_request(), 1..3), 1..40),
    ) {
        let config: String = rules.iter().map(|rule| format!("[[rule]]\n{rule}\n")).collect();
        let policy = config::from_toml(&config).unwrap().relay.policy;
        let mut precedent = Precedent::default();
        for (request, repeats) in requests {
            let alone = outcome(&policy, &mut Precedent::default(), true, &request);
            for _ in 0..repeats {
                prop_assert_eq!(&outcome(&policy, &mut precedent, false, &request), &alone);
            }
        }
    }
}

#[test]
fn new_rules_are_not_judged_by_the_old_ones_precedent() {
    let mut gate = Gate::denying("path = '/other'");
    assert!(!gate.denies(&[]));
    let reloaded = config::from_toml("[[rule]]\nwhen.path = '/'\ndeny = 403").unwrap().relay;
    gate.pair.relay.reload(&reloaded.into());
    assert!(gate.denies(&[]));
}
