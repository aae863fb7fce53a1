use super::decoder::{BUGS, Bug};
use super::peers::Planted;
use crate::event::Side;
use crate::lab::probe::{ProbeReport, ProbeResult, Runner, Series, probes};
use crate::lab::replay::replay;
use crate::lab::target::{TestTarget, WithEcho};
use crate::lab::tests::scenario;

const SERIES: Series = Series { seed: 1, count: 40, time_limit: None };

/// Runs the default probes, and returns the first that does not pass or, if skips are allowed, fails.
async fn first_finding(target: impl TestTarget, allows_skips: bool) -> Option<ProbeReport> {
    let mut runner = Runner::start(target).await.unwrap();
    for probe in probes() {
        let Some(report) = runner.probe(probe, SERIES).await.unwrap() else { continue };
        if report.result == ProbeResult::Fail || report.result == ProbeResult::Skip && !allows_skips
        {
            return Some(report);
        }
    }
    None
}

async fn missed(role: Side, echoes: bool, bugs: &[Bug]) -> Vec<Bug> {
    let mut missed = Vec::new();
    for &bug in bugs {
        let target = WithEcho::new(Planted::new(role, Some(bug), echoes), echoes);
        missed.extend(first_finding(target, true).await.is_none().then_some(bug));
    }
    missed
}

/// These change a value and nothing else.
const NEED_ECHO: [Bug; 2] = [Bug::StaticValueIsWrong, Bug::HuffmanSymbolsAreSwapped];

#[tokio::test(start_paused = true)]
async fn a_servers_bugs_are_found() {
    assert_eq!(missed(Side::Client, false, BUGS).await, NEED_ECHO);
}

#[tokio::test(start_paused = true)]
async fn a_clients_bugs_are_found() {
    let missed = missed(Side::Upstream, false, BUGS).await;
    // A response has no `:path`.
    assert_eq!(missed, [&[Bug::StaticPathsAreSwapped][..], &NEED_ECHO].concat());
}

#[tokio::test(start_paused = true)]
async fn echo_finds_wrong_values() {
    for role in Side::BOTH {
        assert_eq!(missed(role, true, &NEED_ECHO).await, []);
    }
}

#[tokio::test(start_paused = true)]
async fn a_decoder_without_a_bug_passes_everything() {
    for (role, echoes) in Side::BOTH.into_iter().flat_map(|role| [(role, false), (role, true)]) {
        let target = WithEcho::new(Planted::new(role, None, echoes), echoes);
        let finding = first_finding(target, false).await;
        assert!(finding.is_none(), "{role:?}, echo {echoes}: {finding:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_generated_failure_comes_with_its_seed_and_a_small_scenario() {
    let generated = probes().find(|probe| probe.is_generated()).unwrap();
    for (role, bug) in [
        (Side::Client, Bug::EvictsOneTooMany),
        (Side::Client, Bug::InsertsNeverIndexed),
        (Side::Upstream, Bug::UpdateEvictsOneTooMany),
    ] {
        let target = |bug| Planted::new(role, bug, false);
        let mut runner = Runner::start(target(Some(bug))).await.unwrap();
        let report = runner.probe(generated, SERIES).await.unwrap().unwrap();
        let (seed, small) = report.reproduction.unwrap_or_else(|| panic!("{bug:?} is not found"));
        assert!(small.steps.len() <= 3, "{small}");
        assert!(!target(Some(bug)).play(&small).await.unwrap().is_clean(), "{small}");
        assert!(target(None).play(&small).await.unwrap().is_clean(), "{small}");

        let alone = Series { seed, count: 1, ..SERIES };
        assert_eq!(
            runner.probe(generated, alone).await.unwrap().unwrap().result,
            ProbeResult::Fail
        );
    }
}

#[tokio::test(start_paused = true)]
async fn a_server_that_drops_some_connections_is_not_blamed() {
    let mut server = Planted::new(Side::Client, None, false);
    server.drops = |number| number % 3 == 0;
    let finding = first_finding(server, true).await;
    assert!(finding.is_none(), "{finding:?}");
}

#[tokio::test(start_paused = true)]
async fn a_server_that_stops_working_is_not_blamed() {
    let mut server = Planted::new(Side::Client, None, false);
    server.drops = |number| number > 1;
    let mut runner = Runner::start(server).await.unwrap();
    let error = runner.probe(probes().next().unwrap(), SERIES).await.unwrap_err();
    assert!(error.to_string().contains("a plain request fails too"), "{error}");
}

#[tokio::test(start_paused = true)]
async fn a_replay_confirms_a_difference() {
    type ByNumber = fn(u32) -> bool;
    let cases: [(ByNumber, _, _, _); 4] = [
        (|_| false, 404, ProbeResult::Fail, false),
        (|number| number == 1, 200, ProbeResult::Skip, false),
        (|_| true, 200, ProbeResult::Skip, true),
        (|_| false, 200, ProbeResult::Pass, false),
    ];
    for (drops, status, result, is_unhealthy) in cases {
        let mut input =
            scenario(&format!("step = {{ headers = [{{ request = 'GET' }}], expect = {status} }}"));
        let mut server = Planted::new(Side::Client, None, false);
        server.drops = drops;
        let replay = replay(&mut server, &mut input, true).await.unwrap();
        assert_eq!((replay.results, replay.unhealthy.is_some()), (vec![result], is_unhealthy));
    }
}
