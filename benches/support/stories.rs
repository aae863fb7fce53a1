//! The recorded header lists of http2jp/hpack-test-case.

use std::path::PathBuf;

pub type List = Vec<(String, String)>;

/// Each story's lists, or `None` if H2TAP_TEST_SETS is not set.
pub fn load() -> Option<Vec<Vec<List>>> {
    let folder = PathBuf::from(std::env::var_os("H2TAP_TEST_SETS")?).join("hpack-stories/raw-data");
    let entries =
        std::fs::read_dir(&folder).unwrap_or_else(|error| panic!("{}: {error}", folder.display()));
    let mut paths: Vec<_> = entries.map(|entry| entry.unwrap().path()).collect();
    paths.sort();
    Some(paths.iter().map(|path| lists(&std::fs::read(path).unwrap())).collect())
}

fn lists(story: &[u8]) -> Vec<List> {
    #[derive(serde::Deserialize)]
    struct Story {
        cases: Vec<Case>,
    }
    #[derive(serde::Deserialize)]
    struct Case {
        headers: Vec<std::collections::HashMap<String, String>>,
    }
    let story: Story = serde_json::from_slice(story).unwrap();
    story.cases.into_iter().map(|case| case.headers.into_iter().flatten().collect()).collect()
}
