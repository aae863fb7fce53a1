//! The `[limits]` table.

use std::time::Duration;

use super::document::{SpannedError, Table};
use super::values::{self, MAX_SIZE, ValueError, is_off, number_in, size_in, timeout};
use crate::relay::Limits;

pub(super) fn read(root: &mut Table<'_>) -> Result<Limits, SpannedError> {
    let default = Limits::default();
    // Each key is a field's name, and a field that is left out here does not compile.
    macro_rules! limits {
        ($($field:ident: $parser:expr,)*) => {
            Limits {$(
                $field: root
                    .parse(concat!("limits.", stringify!($field)), $parser)?
                    .unwrap_or(default.$field),
            )*}
        };
    }
    Ok(limits! {
        header_list_size: size_in(1..=MAX_SIZE),
        block_size: size_in(1..=MAX_SIZE),
        continuations: number_in(0..=MAX_COUNT),
        table_size: size_in(0..=MAX_SIZE),
        // RFC 9113 §6.5.2.
        frame_size: size_in(1 << 14..=(1 << 24) - 1),
        concurrent_streams: number_in(1..=MAX_COUNT),
        unacked_settings: number_in(1..=10_000),
        connections: number_in(1..=MAX_COUNT),
        reset_rate: rate,
        ping_rate: rate,
        settings_rate: rate,
        empty_frame_rate: rate,
        local_answer_rate: rate,
        handshake_timeout: timeout,
        preface_timeout: timeout,
        block_timeout: timeout,
        dial_timeout: timeout,
        write_timeout: timeout,
        idle_timeout: timeout,
        shutdown_timeout: grace,
    })
}

const MAX_COUNT: u64 = i32::MAX as u64;

fn rate(text: &str) -> Result<u32, ValueError> {
    match is_off(text) {
        true => Ok(u32::MAX),
        false => number_in(1..=MAX_COUNT)(text.trim().trim_end_matches("/s")),
    }
}

/// Unlike the other time-outs, it makes sense at zero.
fn grace(text: &str) -> Result<Duration, ValueError> {
    values::duration(text).or_else(|_| timeout(text))
}
