//! `h2tap decode`, `h2tap encode` and `h2tap proxy --record`.

mod blocks;
mod captures;
mod encode;
mod pastes;
mod recording;
mod tls;

use std::io::{Seek, Write};
use std::process::Command;

use serde_json::Value;

use crate::support::{Ran, h2tap, in_project, json_lines, run};

/// Runs h2tap among the test data, with `input` as its standard input.
fn given(input: impl AsRef<[u8]>, arguments: &[&str]) -> Ran {
    let mut file = tempfile::tempfile().unwrap();
    file.write_all(input.as_ref()).and_then(|()| file.rewind()).unwrap();
    run(command(arguments).stdin(file))
}

fn command(arguments: &[&str]) -> Command {
    let mut command = h2tap();
    command.args(arguments).current_dir(in_project("tests/data"));
    command
}

fn decode(arguments: &[&str]) -> Ran {
    run(command(&["decode"]).args(arguments))
}

/// The `headers` events of an input that has no fault.
#[track_caller]
fn blocks_of(arguments: &[&str]) -> Vec<Value> {
    let ran = decode(&[arguments, &["--format", "json"]].concat());
    assert_eq!(ran.code, Some(0), "{ran:?}");
    only_headers(json_lines(&ran.stdout))
}

/// The path and the status of each exchange in JSON output.
fn exchanges(ran: &Ran) -> Vec<String> {
    let events = json_lines(&ran.stdout).into_iter().filter(|event| event["event"] == "exchange");
    events.map(|it| format!("{} {}", it["path"].as_str().unwrap_or("?"), it["status"])).collect()
}

fn only_headers(events: Vec<Value>) -> Vec<Value> {
    events.into_iter().filter(|event| event["event"] == "headers").collect()
}

#[track_caller]
fn assert_has(text: &str, part: &str) {
    assert!(text.contains(part), "no {part:?} in:\n{text}");
}
