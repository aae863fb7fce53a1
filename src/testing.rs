//! What the tests of several modules have in common.

use std::path::PathBuf;

use proptest::test_runner::{Config, RngSeed};

/// The same cases in every run, so that a failure can be repeated and a pass means the same.
pub(crate) fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(7541), failure_persistence: None, ..Config::default() }
}

/// The JSON files of one folder of the outside test sets, by name.
pub(crate) fn outside_cases(folder: &str) -> Vec<(PathBuf, serde_json::Value)> {
    let root = std::env::var_os("H2TAP_TEST_SETS")
        .expect("H2TAP_TEST_SETS names the folder that holds hpack-stories and frame-cases");
    json_files(PathBuf::from(root).join(folder))
}

/// The JSON files of one folder under `tests/data`, by name.
pub(crate) fn own_cases(folder: &str) -> Vec<(PathBuf, serde_json::Value)> {
    json_files(PathBuf::from(env!("CARGO_MANIFEST_DIR")).join("tests/data").join(folder))
}

fn json_files(folder: PathBuf) -> Vec<(PathBuf, serde_json::Value)> {
    let mut paths: Vec<_> =
        std::fs::read_dir(&folder).unwrap().map(|entry| entry.unwrap().path()).collect();
    paths.sort();
    assert!(!paths.is_empty(), "{} is empty", folder.display());
    let read = |path: &PathBuf| serde_json::from_slice(&std::fs::read(path).unwrap()).unwrap();
    paths.into_iter().map(|path| (path.clone(), read(&path))).collect()
}
