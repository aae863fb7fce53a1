//! What one list can make the rules do and keep.

use proptest::prelude::*;

use super::*;
use crate::policy::{self, EvalBuffers, Phase, Policy, Report, RuleInput, StreamState};
use crate::testing::seeded;

fn policy_of(config: &str) -> std::sync::Arc<Policy> {
    config::from_toml(config).unwrap().relay.policy
}

fn run(policy: &Policy, request: &[(&str, &str)]) -> (Report, StreamState) {
    let (mut report, mut state) = (Report::default(), StreamState::new(None));
    policy.apply(RuleInput {
        phase: Phase::Request,
        end_stream: true,
        client: &policy::Client::default(),
        state: &mut state,
        received: &mut list(request),
        edited: &mut HeaderList::new(),
        report: &mut report,
        buffers: &mut EvalBuffers::default(),
    });
    (report, state)
}

#[test]
fn a_long_path_with_many_readings_is_resolved_once_and_could_be_any_path() {
    let odd = format!("/{}", r"a;/%2f\..".repeat(450));
    let policy = policy_of(include_str!("../../../config/gateway.toml"));
    let (report, _) = run(&policy, &[(":method", "GET"), (":path", &odd)]);
    assert_eq!(report.answer.unwrap().status, 400);
    assert!((odd.len()..10 * odd.len()).contains(&report.work), "{}", report.work);

    let ordinary = format!("/a/{};v=1", "b%2Fc%20".repeat(4000));
    assert_paths("path.prefix = '/admin'", &[&odd], &[&ordinary]);
    assert_paths("not.path.prefix = '/a'", &[&odd], &[&ordinary]);
}

#[test]
fn all_replacements_in_a_list_share_one_limit() {
    let (there, back) = ("{ regex = 'x', with = 'y' }", "{ regex = 'y', with = 'x' }");
    let policy = policy_of(&format!("[[rule]]\nreplace.a = {there}\n[[rule]]\nreplace.a = {back}"));
    let (report, _) = run(&policy, &[("a", &"x".repeat(5000))]);
    assert_eq!(report.answer.map(|answer| (answer.rule, answer.status)), Some((1, 500)));
    assert!(report.work > 16 << 20);
}

#[test]
fn a_stream_holds_only_what_a_later_rule_can_use() {
    let (id, other) = ("i".repeat(4000), format!("other={}", "o".repeat(4000)));
    let held = |rule: &str, request: &[(&str, &str)]| {
        let policy = policy_of(&format!("[[rule]]\n{rule}"));
        let (_, mut state) = run(&policy, request);
        let before = state.heap_size();
        policy.release_after_response(&mut state);
        (before / 1000, state.heap_size() / 1000)
    };
    let echo = "set.id = '${request.header.id}'";
    let (on_response, on_trailers) =
        (format!("on = 'response'\n{echo}"), format!("on = 'response-trailers'\n{echo}"));
    assert_eq!(held(&on_response, &[("id", &*id); 16]), (4, 0));
    assert_eq!(held(&on_response, &[("id", &id), ("id", &other)]), (8, 0));
    assert_eq!(held(&on_trailers, &[("id", &id)]), (4, 4));
    assert_eq!(held(&format!("{on_response}\nwhen.path = '/a'"), &[("id", &id)]), (0, 0));
    let cookies = [("cookie", "a=1"), ("cookie", &other)];
    assert_eq!(held("on = 'response'\nset.a = '${cookie.a}'", &cookies), (0, 0));
    assert_eq!(run(&policy_of("[[rule]]\nset.a = '${request.id}'"), &GET).1.heap_size(), 0);
}

#[test]
fn a_secret_is_followed_through_a_long_chain_of_rules() {
    let copy = |n: usize| format!("[[rule]]\nset.x-{n} = '${{header.x-{}}}'\n", n + 1);
    let mut gate = Gate::new(&((0..300).map(copy).collect::<String>() + "redact = 'x-300'"));
    assert_eq!(gate.request(&["x-1: hunter"]), ["!x-0: hunter"]);
    assert!(!gate.log().contains("hunter"));
}

const RULES: &[&str] = &[
    "set.a = 1",
    "set.b = '${header.a}'",
    "add.a = 2",
    "add_if_absent.c = 3",
    "remove = 'b'",
    "rename.a = 'c'",
    "rename.c = 'b'",
    "when.header.c.count = 2\nset.c = 4",
    "when.header.a = '${header.b}'\nremove = 'a'",
    "when.header.b = 2\ndeny = 403",
];

proptest! {
    #![proptest_config(seeded(48))]

    #[test]
    fn a_policy_that_is_large_enough_for_an_index_gives_the_same_results(
        rules in prop::collection::vec(prop::sample::select(RULES), 1..8),
        sent in prop::collection::vec("[abcd]: [12]", 0..6),
    ) {
        let sent: Vec<&str> = sent.iter().map(String::as_str).collect();
        let padded = [&rules[..], &["remove = 'absent'"; 70]].concat();
        prop_assert_eq!(Gate::of(&padded).send(&sent), Gate::of(&rules).send(&sent));
    }
}
