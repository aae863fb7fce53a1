//! Reads what `probe` prints.

use crate::support::{h2tap, json_lines, run};

/// Runs `probe`, and returns the probes that did not pass, as `fail ID` or `skip ID`.
#[track_caller]
pub fn findings(arguments: &[&str]) -> Vec<String> {
    let ran = run(h2tap().args(["probe", "--format=json", "--timeout=30s"]).args(arguments));
    let results = json_lines(&ran.stdout);
    let is_whole = arguments.iter().all(|argument| !argument.starts_with("--only"));
    assert!(results.len() >= if is_whole { 100 } else { 1 }, "{ran:?}");
    let word = |result: &serde_json::Value, key: &str| result[key].as_str().unwrap().to_owned();
    assert!(
        results
            .iter()
            .all(|it| word(it, "section").starts_with("RFC") && !word(it, "got").is_empty())
    );
    let has_failed = results.iter().any(|result| result["result"] == "fail");
    assert_eq!(ran.code, Some(has_failed.into()), "{}", ran.stderr);
    let others = results.iter().filter(|result| result["result"] != "pass");
    others.map(|result| format!("{} {}", word(result, "result"), word(result, "id"))).collect()
}
