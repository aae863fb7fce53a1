use tokio::time::timeout;

use super::{TIMEOUT, against_origin, origin, outcomes, scenario};
use crate::event::Side;
use crate::frame::{BlockHead, ErrorCode, Frame, Setting, SettingId, StreamId};
use crate::lab::endpoint::{Endpoint, PeerEvent, ReadError};

const GET: &[u8] = b"\x82\x86\x84\x01\x01a";
const FIRST: StreamId = StreamId::new(1);

#[tokio::test(start_paused = true)]
async fn each_kind_of_request_gets_its_answer() {
    let post = "{ headers = [{ request = 'POST' }, { name = 'content-length', value = '300000' }], end_stream = false }";
    let body = |len: usize| {
        format!("{post}, {{ data = {{ repeat = 'a', times = {len} }}, expect = 'response' }}")
    };
    let get = |field: &str| {
        format!("{{ headers = [{{ request = 'GET' }}, {field}], expect = 'response' }}")
    };
    for (steps, outcome) in [
        (body(300_000), "status 200"),
        (body(299_999), "reset PROTOCOL_ERROR"),
        (get("{ name = 'Upper', value = '' }"), "reset PROTOCOL_ERROR"),
        (get("{ name = 'big', value = { repeat = 'a', times = 300000 } }"), "status 431"),
        ("{ headers = [{ request = 'HEAD' }], expect = 'end' }".into(), "end"),
        ("{ stream = 2, headers = [{ request = 'GET' }] }".into(), "goaway PROTOCOL_ERROR"),
        ("{ stream = 5, headers = [{ request = 'GET' }], end_stream = false }, { stream = 3, headers = [{ request = 'GET' }], expect = 'response' }".into(), "goaway PROTOCOL_ERROR"),
        ("{ stream = 1, data = 'idle' }".into(), "goaway PROTOCOL_ERROR"),
        ("{ frame = { type = 8, payload = { hex = '7fffffff' } } }".into(), "goaway FLOW_CONTROL_ERROR"),
        ("{ settings = { initial_window_size = 0 } }, { headers = [{ request = 'GET' }], expect = 'end' }".into(), "end"),
    ] {
        let run = against_origin(&scenario(&format!("step = [{steps}]"))).await;
        assert_eq!(outcomes(&run), [outcome], "{steps}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_body_keeps_to_the_window_and_reports_the_fields() {
    let (io, _stop) = origin();
    let mut client = Endpoint::new(io, Side::Client);
    client.send_settings(&[Setting { id: SettingId::INITIAL_WINDOW_SIZE, value: 7 }]);
    client.send_block(BlockHead::new(FIRST, true), GET, &[1]);
    let mut body = Vec::new();
    loop {
        if let PeerEvent::Data { data, end_stream, .. } = client.next().await.unwrap() {
            assert!(data.len() <= 7);
            body.extend(data);
            if end_stream {
                break;
            }
        }
    }
    let report: serde_json::Value = serde_json::from_slice(&body).unwrap();
    assert_eq!(report["fields"][3]["repr"], "without-indexing");
    assert_eq!((&report["wire"], &report["frames"]), (&"828684010161".into(), &2.into()));
}

#[tokio::test(start_paused = true)]
async fn streams_over_the_limit_are_refused() {
    let (io, _stop) = origin();
    let mut client = Endpoint::new(io, Side::Client);
    client.send_settings(&[]);
    for stream in (1..=513).step_by(2) {
        client.send_block(BlockHead::new(StreamId::new(stream), false), GET, &[]);
    }
    loop {
        if let PeerEvent::Reset { stream, code } = client.next().await.unwrap() {
            break assert_eq!((stream.get(), code), (513, ErrorCode::REFUSED_STREAM));
        }
    }
}

#[tokio::test(start_paused = true)]
async fn an_open_stream_is_finished_before_a_stop() {
    let (io, stop) = origin();
    let mut client = Endpoint::new(io, Side::Client);
    client.send_settings(&[]);
    client.send_block(BlockHead::new(FIRST, false), GET, &[]);
    while timeout(TIMEOUT, client.next()).await.is_ok() {}
    stop.send_replace(true);
    while !matches!(client.next().await.unwrap(), PeerEvent::GoAway { last_stream: FIRST, .. }) {}

    client.send(Frame::data(FIRST, b"late", true));
    while !matches!(client.next().await.unwrap(), PeerEvent::Data { end_stream: true, .. }) {}
    loop {
        if let Err(end) = timeout(TIMEOUT, client.next()).await.unwrap() {
            break assert_eq!(end, ReadError::Closed);
        }
    }
}
