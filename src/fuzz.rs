//! The private code that the targets in `tests/fuzz` drive.
#![allow(missing_docs)]

use crate::relay::tests::model;

pub fn relay(script: &[u8]) {
    match script.split_first() {
        Some((choice, script)) if choice % 2 == 0 => model::valid_peers(script),
        Some((_, script)) => model::hostile_peers(script),
        None => {}
    }
}

pub fn bridge(script: &[u8]) {
    use crate::bridge::tests::model::{noise, requests};
    match script.split_first() {
        Some((choice, script)) if choice % 2 == 0 => _ = requests(script),
        Some((_, script)) => noise(script),
        None => {}
    }
}

pub fn paste(bytes: &[u8]) {
    crate::explain::paste::fuzz(bytes);
}

pub fn capture(bytes: &[u8]) {
    crate::explain::fuzz(bytes);
}

pub fn tls(script: &[u8]) {
    crate::capture::sample::fuzz(script);
}

pub fn preamble(bytes: &[u8]) {
    crate::preamble::tests::fuzz(bytes);
}

pub fn drafts(bytes: &[u8]) {
    crate::hpack::drafts::fuzz(bytes);
}
