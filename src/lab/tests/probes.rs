use std::collections::BTreeSet;

use tokio::io::{AsyncWriteExt, duplex};

use super::{TIMEOUT, against, against_origin, outcomes, probe_scenarios, scenario};
use crate::event::Side;
use crate::frame::PREFACE;
use crate::hpack::Representation;
use crate::lab::play::{PlayOptions, ResponseStatus, play};
use crate::lab::probe::{Probe, ProbeContext, ProbeReport, ProbeResult, probes};
use crate::lab::scenario::{
    BlockItem, BlockSpec, FieldSpec, ReactionPattern, STATIC_TABLE, Scenario, plain_encoding,
};

const USUAL: ResponseStatus = ResponseStatus { status: 200, grpc_status: None };

#[tokio::test(start_paused = true)]
async fn every_probe_is_as_legal_as_it_says_and_passes_on_the_origin() {
    for scenario in probe_scenarios(Side::Client) {
        let run = against_origin(&scenario).await;
        let report = ProbeReport::new(&scenario, &run, Some(USUAL));
        assert_eq!(report.result, ProbeResult::Pass, "{report:?}");
        let last = scenario.steps.last().unwrap();
        let has_bad_block =
            last.expect == ReactionPattern::ConnectionError.into() && last.block().is_some();
        let undecodable = run.illegal_blocks.iter().filter(|block| block.is_fatal);
        assert_eq!(undecodable.count(), usize::from(has_bad_block), "{}", report.id);
        let may_be_malformed = last.expect.any(ReactionPattern::is_error);
        assert!(may_be_malformed || run.illegal_blocks.is_empty(), "{:?}", run.illegal_blocks);
    }
}

#[test]
fn every_probe_has_its_own_id_and_few_blocks() {
    let ids: BTreeSet<&str> = probes().map(|probe| probe.id).collect();
    assert_eq!(ids.len(), probes().count());
    let mut used = BTreeSet::new();
    for scenario in Side::BOTH.into_iter().flat_map(probe_scenarios) {
        assert!(scenario.blocks().count() <= 6, "{scenario}");
        assert!(scenario.blocks().all(|block| block.items.len() < 95), "{scenario}");
        used.insert(scenario.id.unwrap());
    }
    assert!(ids.into_iter().eq(used.iter().map(String::as_str)));
}

/// The builder's model of the table against the real decoder, for every kind of target.
#[test]
fn built_blocks_decode_to_the_fields_that_they_name() {
    let long = format!("https://example.com/{}", "a".repeat(63));
    for (role, url, limit) in [
        (Side::Client, "http://a/", 4096),
        (Side::Client, &long, 65536),
        (Side::Client, &format!("{long}a"), 70),
        (Side::Client, "http://a/", 0),
        (Side::Upstream, "http://a/", 16384),
    ] {
        let mut context = ProbeContext::new(role, url.parse().unwrap());
        (context.table_size_limit, context.url.is_grpc) = (limit, limit == 70);
        let seeds = |probe: &Probe| if probe.is_generated() { 0..20 } else { 0..1 };
        let cases = probes().flat_map(|probe| seeds(probe).map(move |seed| (probe, seed)));
        for scenario in cases.filter_map(|(probe, seed)| probe.scenario(&context, seed)) {
            let is_spelled_out = |block: &BlockSpec| {
                block
                    .items
                    .iter()
                    .all(|item| matches!(item, BlockItem::Field(_) | BlockItem::SizeUpdate(_)))
            };
            let is_legal =
                scenario.steps.last().unwrap().expect != ReactionPattern::ConnectionError.into();
            if !is_legal || !scenario.blocks().all(is_spelled_out) {
                continue;
            }
            let fields = |scenario: &Scenario| -> Vec<_> {
                let fields = scenario.blocks().flat_map(BlockSpec::fields);
                fields.map(|field| (field.name.clone(), field.value.clone())).collect()
            };
            let decoded = plain_encoding(&scenario, &context.url).unwrap();
            assert!(fields(&decoded) == fields(&scenario), "{scenario}");
        }
    }
}

#[test]
fn every_static_entry_and_huffman_symbol_is_sent() {
    let scenarios = probe_scenarios(Side::Client);
    let fields = || scenarios.iter().flat_map(Scenario::blocks).flat_map(BlockSpec::fields);
    let whole = || fields().filter(|field| field.representation == Representation::Indexed);
    for (index, entry) in (1..).zip(STATIC_TABLE.iter()) {
        let is_entry = |it: &FieldSpec| it.name == entry.name() && it.value == entry.value();
        // An empty `:authority` is malformed, and every request uses the name.
        assert!(index == 1 || whole().any(is_entry), "{index}");
    }
    let coded = fields().filter(|field| field.huffman_value);
    let symbols: BTreeSet<u8> = coded.flat_map(|field| field.value.clone()).collect();
    assert!(symbols.into_iter().eq((1..=255).filter(|byte| !b"\r\n".contains(byte))));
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
    let (ok, scenarios) = (status(200), probe_scenarios(Side::Client));
    let failed_call = "{ headers = [{ index = 8 }, { name = 'grpc-status', value = '13' }] }";
    let silent = "{ stream = 9, headers = [] }";
    for (id, server, result) in [
        ("plain-request", ok.clone(), ProbeResult::Pass),
        ("plain-request", status(429), ProbeResult::Skip),
        ("plain-request", failed_call.into(), ProbeResult::Skip),
        ("plain-request", reset("REFUSED_STREAM"), ProbeResult::Skip),
        ("plain-request", reset("PROTOCOL_ERROR"), ProbeResult::Fail),
        ("plain-request", silent.into(), ProbeResult::Fail),
        ("plain-request", "{ headers = 'ff00' }".into(), ProbeResult::Fail),
        ("field-larger-than-frame", reset("PROTOCOL_ERROR"), ProbeResult::Skip),
        ("empty-fragments", reset("PROTOCOL_ERROR"), ProbeResult::Fail),
        ("dynamic-entry", format!("{ok}, {}", goaway(1, 0)), ProbeResult::Skip),
        ("dynamic-entry", format!("{ok}, {}", goaway(1, 11)), ProbeResult::Skip),
        ("dynamic-entry", format!("{ok}, {}", goaway(1, 9)), ProbeResult::Fail),
        (
            "dynamic-entry",
            format!("{{ settings = {{ header_table_size = 0 }} }}, {ok}, {ok}"),
            ProbeResult::Skip,
        ),
        (
            "plain-request",
            format!("{{ settings = {{ header_table_size = 0 }} }}, {ok}"),
            ProbeResult::Pass,
        ),
        (
            "size-update-too-large",
            format!("{{ settings = {{ header_table_size = '1GiB' }} }}, {ok}"),
            ProbeResult::Skip,
        ),
        ("stale-index", format!("{ok}, {}", goaway(1, 0)), ProbeResult::Skip),
        ("size-update-after-reduction", ok.clone(), ProbeResult::Fail),
        ("size-update-after-reduction", "{ headers = '20 88' }".into(), ProbeResult::Pass),
    ] {
        let probe = scenarios.iter().find(|probe| probe.id.as_deref() == Some(id)).unwrap();
        let (run, _) = against(probe, &format!("step = [{server}]")).await;
        let report = ProbeReport::new(probe, &run, Some(USUAL));
        assert_eq!(report.result, result, "{id} against {server}: {}", report.got);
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
    assert_eq!(ProbeReport::new(&client, &run, Some(USUAL)).result, ProbeResult::Pass);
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
    for (steps, farewell, result) in [
        ("{ headers = 'be', expect = 'connection-error' }", error, ProbeResult::Pass),
        ("{ headers = 'be', expect = 'connection-error' }", graceful, ProbeResult::Fail),
        ("{ headers = 'be', expect = 'reset' }", graceful, ProbeResult::Fail),
        ("{ headers = 'be', expect = 'connection-error' }", "", ProbeResult::Skip),
        ("{ headers = '88', expect = 'accepted' }", graceful, ProbeResult::Pass),
        ("{ headers = '88', expect = 'close' }", "", ProbeResult::Pass),
        (
            "{ headers = '88' }, { headers = 'be', expect = 'connection-error' }",
            graceful,
            ProbeResult::Skip,
        ),
    ] {
        let server = scenario(&format!("role = 'server'\nstep = [{steps}]"));
        let (near, mut far) = duplex(4096);
        let frames = hex::decode([request, farewell].concat().replace(' ', "")).unwrap();
        far.write_all(&[&PREFACE[..], &frames[..]].concat()).await.unwrap();
        far.shutdown().await.unwrap();
        let run = play(Box::new(near), &server, &PlayOptions::new(TIMEOUT)).await;
        let report = ProbeReport::new(&server, &run, None);
        assert_eq!(report.result, result, "{steps}, {farewell}: {}", report.got);
    }
}
