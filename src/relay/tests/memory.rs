//! The account of a relay's memory, and the work that one call may do.

use proptest::prelude::*;

use super::prelude::*;
use crate::event::Detail;
use crate::relay::Relay;

const HOLDS_FIELDS: &str = "[[rule]]\non = 'response'\nset.x-id = '${request.header.x-id}'";

/// What dropping the relay frees, as the allocator sees it.
fn really_held(relay: Relay) -> usize {
    (-allocation_counter::measure(|| drop(relay)).bytes_current) as usize
}

fn holding_fields(more: &str) -> Pair {
    let mut pair =
        Pair::with(crate::config::from_toml(&format!("{more}\n{HOLDS_FIELDS}")).unwrap().relay);
    pair.log.renderer.detail = Detail::Requests;
    pair
}

proptest! {
    #![proptest_config(crate::testing::seeded(60))]

    #[test]
    fn the_account_is_what_the_relay_really_holds(
        steps in prop::collection::vec((0..8u8, 1..3000usize, 1..12usize), 1..120),
        unfinished in 0..60_000usize,
    ) {
        let mut pair = holding_fields("upstream_authority = 'app'\nupstream = 'unix:unused'");
        let _options = pair.relay.options.clone();
        let mut open = Vec::new();
        for (stream, (action, len, copies)) in (1..).step_by(2).zip(steps) {
            let value = format!("/{}", "x".repeat(len));
            match action {
                0..=3 => {
                    let fields = [GET[0], GET[1], (":authority", &value[1..]), (":path", &value)];
                    let fields = [&fields[..], &vec![("x-id", &*value); copies]].concat();
                    pair.headers(Client, stream, &fields, END);
                    open.push(stream);
                }
                4 if !open.is_empty() => {
                    let stream = open.swap_remove(len % open.len());
                    pair.respond(stream, "200", &[(&format!("x-{len}"), &value)], END);
                }
                5 if !open.is_empty() => {
                    pair.reset(Client, open.swap_remove(len % open.len()), ErrorCode::CANCEL);
                }
                6 => pair.agree(Upstream, &[(SettingId::HEADER_TABLE_SIZE, 20 * len as u32)]),
                _ => pair.wait(Duration::from_secs(copies as u64)),
            }
        }
        // A block that stops inside a frame.
        let mut bytes = Vec::new();
        BlockHead::new(StreamId::new(1001), END).write(&vec![0; unfinished + 1], 16384, &mut bytes);
        pair.bytes(Client, &bytes[..bytes.len() - 1]);

        prop_assert_eq!(pair.violations(), NOTHING);
        let (counted, held) = (pair.relay.heap_size(), really_held(pair.relay));
        prop_assert!(counted.abs_diff(held) <= 512 + held / 50, "{counted} counted, {held} held");
    }
}

#[test]
fn references_to_one_entry_cannot_multiply_it_without_bound() {
    let mut pair = holding_fields("limits.connection_memory = '1MiB'");
    pair.log.renderer.detail = Detail::Off;
    let value = "x".repeat(3900);
    for count in 0..1000 {
        pair.request(2 * count + 1, &[("x-id", &*value); 16], MORE);
    }
    assert_eq!(pair.trace(Client).last().unwrap(), "RST_STREAM 1999 REFUSED_STREAM");

    // Room that is freed can be used again.
    (0..1000).for_each(|count| pair.reset(Client, 2 * count + 1, ErrorCode::CANCEL));
    pair.take(Upstream);
    pair.request(2001, &[("x-id", &*value); 16], MORE);
    pair.request(2003, &[("x-id", &*value); 16], MORE);
    assert_eq!(pair.trace(Upstream), ["HEADERS 2001", "HEADERS 2003"]);
}

#[test]
fn one_call_stops_after_a_bounded_amount_of_decoded_bytes() {
    let deny_all = crate::config::from_toml("[[rule]]\ndeny = 403").unwrap().relay;
    let mut pair = Pair::with(deny_all);
    let (path, mut bytes) = (format!("/{}", "a".repeat(3900)), Vec::new());
    for count in 0..1000 {
        let head = BlockHead::new(StreamId::new(2 * count + 1), END);
        let request = list(&[GET[0], GET[1], (":path", &path)]);
        pair.ends[Client].write_block(head, &request, 16384, &mut bytes);
    }
    pair.call(|relay, cx| relay.handle_bytes(Client, &bytes, cx));
    assert!((1..20).contains(&pair.events("denied").len()));
}
