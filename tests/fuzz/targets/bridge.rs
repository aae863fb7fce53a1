#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| h2tap::fuzz::bridge(bytes));
