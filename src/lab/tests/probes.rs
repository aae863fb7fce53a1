use tokio::io::{AsyncWriteExt, duplex};

use super::{PATIENCE, against, against_origin, outcomes, scenario};
use crate::frame::PREFACE;
use crate::lab::play::{Answer, play};
use crate::lab::probe::{PROBES, Report, Verdict};
use crate::lab::scenario::Pattern;

const USUAL: Answer = Answer { status: 200, grpc_status: None };

#[tokio::test(start_paused = true)]
async fn every_probe_is_as_legal_as_it_says_and_passes_on_the_origin() {
    for probe in PROBES {
        let scenario = probe.scenario();
        assert_eq!(scenario.id.as_deref(), Some(probe.id));
        let run = against_origin(&scenario).await;
        let report = Report::new(&scenario, &run, Some(USUAL));
        assert_eq!(report.verdict, Verdict::Pass, "{report:?}");
        let last = scenario.steps.last().unwrap();
        let has_bad_block =
            last.expect == Pattern::ConnectionError.into() && last.block().is_some();
        assert_eq!(run.flaws.len(), usize::from(has_bad_block), "{}: {:?}", probe.id, run.flaws);
    }
}

#[tokio::test(start_paused = true)]
async fn only_what_the_rfcs_forbid_is_a_failure() {
    let status =
        |status: u16| format!("{{ headers = [{{ name = ':status', value = '{status}' }}] }}");
    let goaway = |last: u32, code: u32| {
        format!("{{ frame = {{ type = 'GOAWAY', payload = {{ hex = '{last:08x}{code:08x}' }} }} }}")
    };
    let reset = |code: &str| {
        format!(
            "{{ headers = [{{ name = ':status', value = '100' }}], end_stream = false }}, {{ reset = '{code}' }}"
        )
    };
    let ok = status(200);
    let failed_call = "{ headers = [{ index = 8 }, { name = 'grpc-status', value = '13' }] }";
    let silent = "{ stream = 9, headers = [] }";
    for (id, server, verdict) in [
        ("plain-request", ok.clone(), Verdict::Pass),
        ("plain-request", status(429), Verdict::Skip),
        ("plain-request", failed_call.into(), Verdict::Skip),
        ("plain-request", reset("REFUSED_STREAM"), Verdict::Skip),
        ("plain-request", reset("PROTOCOL_ERROR"), Verdict::Fail),
        ("plain-request", silent.into(), Verdict::Fail),
        ("plain-request", "{ headers = 'ff00' }".into(), Verdict::Fail),
        ("field-larger-than-frame", reset("PROTOCOL_ERROR"), Verdict::Skip),
        ("empty-fragments", reset("PROTOCOL_ERROR"), Verdict::Fail),
        ("dynamic-entry", format!("{ok}, {}", goaway(1, 0)), Verdict::Skip),
        ("dynamic-entry", format!("{ok}, {}", goaway(1, 11)), Verdict::Skip),
        ("dynamic-entry", format!("{ok}, {}", goaway(1, 9)), Verdict::Fail),
        (
            "dynamic-entry",
            format!("{{ settings = {{ header_table_size = 0 }} }}, {ok}, {ok}"),
            Verdict::Skip,
        ),
        (
            "plain-request",
            format!("{{ settings = {{ header_table_size = 0 }} }}, {ok}"),
            Verdict::Pass,
        ),
        (
            "size-update-too-large",
            format!("{{ settings = {{ header_table_size = '1GiB' }} }}, {ok}"),
            Verdict::Skip,
        ),
        ("stale-index", format!("{ok}, {}", goaway(1, 0)), Verdict::Skip),
        ("size-update-after-reduction", ok.clone(), Verdict::Fail),
        ("size-update-after-reduction", "{ headers = '20 88' }".into(), Verdict::Pass),
    ] {
        let probe = PROBES.iter().find(|probe| probe.id == id).unwrap().scenario();
        let (run, _) = against(&probe, &format!("step = [{server}]")).await;
        let report = Report::new(&probe, &run, Some(USUAL));
        assert_eq!(report.verdict, verdict, "{id} against {server}: {}", report.got);
    }
}

#[tokio::test(start_paused = true)]
async fn trailers_do_not_change_how_a_response_opened() {
    let client = scenario(
        "step = [{ headers = [{ request = 'GET' }], expect = 'end' }, { stream = 1, expect = 'response' }]",
    );
    let server = "step = [{ headers = '88', end_stream = false }, \
        { stream = 1, headers = [{ name = 'grpc-status', value = '13' }] }]";
    let (run, _) = against(&client, server).await;
    assert_eq!(outcomes(&run), ["grpc-status 13", "status 200"]);
    assert_eq!(Report::new(&client, &run, Some(USUAL)).verdict, Verdict::Pass);
}

#[tokio::test(start_paused = true)]
async fn a_server_hears_what_a_client_makes_of_its_block() {
    let client =
        scenario("step = { stream = 13, headers = [{ request = 'GET' }], expect = 'response' }");
    for (block, outcome) in [("88", "accepted"), ("88 be", "goaway COMPRESSION_ERROR")] {
        let (_, run) = against(&client, &format!("step = {{ headers = '{block}' }}")).await;
        assert_eq!(outcomes(&run), [outcome]);
    }
}

#[tokio::test(start_paused = true)]
async fn a_client_that_leaves_has_not_objected() {
    let request = "000000 04 00 00000000  000003 01 05 00000001 828684";
    let (graceful, error) =
        ("000008 07 00 00000000 00000000 00000000", "000008 07 00 00000000 00000000 00000009");
    for (steps, farewell, verdict) in [
        ("{ headers = 'be', expect = 'connection-error' }", error, Verdict::Pass),
        ("{ headers = 'be', expect = 'connection-error' }", graceful, Verdict::Fail),
        ("{ headers = 'be', expect = 'reset' }", graceful, Verdict::Fail),
        ("{ headers = 'be', expect = 'connection-error' }", "", Verdict::Skip),
        ("{ headers = '88', expect = 'accepted' }", graceful, Verdict::Pass),
        ("{ headers = '88', expect = 'close' }", "", Verdict::Pass),
        (
            "{ headers = '88' }, { headers = 'be', expect = 'connection-error' }",
            graceful,
            Verdict::Skip,
        ),
    ] {
        let server = scenario(&format!("role = 'server'\nstep = [{steps}]"));
        let (near, mut far) = duplex(4096);
        let frames = hex::decode([request, farewell].concat().replace(' ', "")).unwrap();
        far.write_all(&[&PREFACE[..], &frames[..]].concat()).await.unwrap();
        far.shutdown().await.unwrap();
        let run = play(Box::new(near), &server, None, PATIENCE).await;
        let report = Report::new(&server, &run, None);
        assert_eq!(report.verdict, verdict, "{steps}, {farewell}: {}", report.got);
    }
}
