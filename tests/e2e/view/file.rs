use std::os::unix::fs::PermissionsExt;
use std::process::Command;

use tempfile::TempDir;

use super::{Site, in_chromium};
use crate::support::{Ran, h2tap, in_project, output_of, run};

/// `cookie: s3cret`, which enters the table; its index; and a size update that evicts it.
const BLOCKS: [&str; 3] = ["6006733363726574", "be", "20"];

#[test]
fn secrets_stay_out_of_the_file_unless_they_are_asked_for() {
    let folder = TempDir::new().unwrap();
    let (hidden, shown) = (path_in(&folder, "hidden.html"), path_in(&folder, "shown.html"));
    assert_eq!(view(&BLOCKS, &hidden).code, Some(0));
    assert_eq!(view(&[&BLOCKS[..], &["--show-secrets"]].concat(), &shown).code, Some(0));
    for secret in ["s3cret", &BLOCKS[0][4..]] {
        assert!(!std::fs::read_to_string(&hidden).unwrap().contains(secret));
        assert!(std::fs::read_to_string(&shown).unwrap().contains(secret));
    }
    assert_eq!(std::fs::metadata(&shown).unwrap().permissions().mode() & 0o077, 0);
}

#[test]
fn a_page_that_is_overwritten_with_secrets_becomes_private() {
    let folder = TempDir::new().unwrap();
    let page = path_in(&folder, "page.html");
    assert_eq!(view(&BLOCKS, &page).code, Some(0));
    std::fs::set_permissions(&page, PermissionsExt::from_mode(0o644)).unwrap();
    assert_eq!(view(&[BLOCKS[0], "--show-secrets"], &page).code, Some(0));
    assert_eq!(std::fs::metadata(&page).unwrap().permissions().mode() & 0o077, 0);
}

#[test]
fn a_value_whose_name_was_not_seen_stays_hidden_when_it_is_evicted() {
    let page = view(&["--partial", "7e06733363726574", "be", "20"], "-").stdout;
    assert!(page.contains(r#""evicted":[{"name_unknown":true,"redacted":"#));
    assert!(!page.contains("s3cret"));
}

#[test]
fn a_fault_is_in_the_page_and_in_the_exit_status() {
    let ran = view(&["82ff20"], "-");
    assert_eq!(ran.code, Some(1));
    assert!(ran.stdout.contains(r#""code":"hpack-index-out-of-range""#));
}

#[test]
fn only_a_page_is_overwritten() {
    let folder = TempDir::new().unwrap();
    let (input, page) = (path_in(&folder, "block.hex"), path_in(&folder, "page.html"));
    std::fs::write(&input, "8286").unwrap();
    let ran = view(&[&input], &input);
    assert_eq!(ran.code, Some(2));
    assert!(ran.stderr.contains("is not an HTML page"), "{}", ran.stderr);
    assert_eq!(std::fs::read_to_string(&input).unwrap(), "8286");

    assert_eq!([view(&[&input], &page).code, view(&[&input], &page).code], [Some(0); 2]);
    let written = std::fs::read(&page).unwrap();
    assert_eq!(view(&[&path_in(&folder, "missing.pcapng")], &page).code, Some(2));
    assert_eq!(std::fs::read(&page).unwrap(), written);
}

#[test]
#[ignore = "needs chromium and playwright"]
fn a_recording_shows_what_came_in_beside_what_went_out() {
    let folder = TempDir::new().unwrap();
    let (recording, page) = (path_in(&folder, "samples.pcapng"), path_in(&folder, "page.html"));
    let site = Site::with_rules(&["--record", &recording]);
    in_chromium("record", &[&site.proxy.url]);
    site.proxy.stop();
    assert_eq!(view(&[&recording, "--redact", "x-pin,x-tenant"], &page).code, Some(1));
    in_chromium("recording", &[&page, &Site::with_rules(&[]).proxy.url]);
}

#[test]
#[ignore = "needs h2load, chromium and playwright"]
fn a_recording_of_20000_blocks_is_small_and_can_be_read_to_its_end() {
    let folder = TempDir::new().unwrap();
    let (recording, page) = (path_in(&folder, "load.pcapng"), path_in(&folder, "page.html"));
    let site = Site::start(&["--plaintext", "--record", &recording]);
    output_of(Command::new("h2load").args(["-n", "10000", "-m", "10", &site.proxy.url]));
    site.proxy.stop();
    assert_eq!(view(&[&recording], &page).code, Some(0));
    assert!(std::fs::metadata(&page).unwrap().len() < 2 << 20);
    in_chromium("large", &[&page, "10000"]);
}

#[test]
#[ignore = "needs chromium and playwright"]
fn a_story_shows_the_tables_that_the_rfc_prints() {
    let folder = TempDir::new().unwrap();
    let (story, page) = (in_project("tests/data/rfc7541/C.5.json"), path_in(&folder, "page.html"));
    assert_eq!(view(&[story.to_str().unwrap()], &page).code, Some(0));
    in_chromium("story", &[&page]);
}

#[test]
#[ignore = "needs chromium and playwright"]
fn a_draft_has_its_own_indexes_and_its_reference_set() {
    let folder = TempDir::new().unwrap();
    let page = path_in(&folder, "page.html");
    assert_eq!(view(&["--dialect", "draft-06", "8287", "820001610162"], &page).code, Some(0));
    in_chromium("draft", &[&page]);
}

fn view(arguments: &[&str], output: &str) -> Ran {
    run(h2tap().arg("view").args(arguments).args(["--output", output]))
}

fn path_in(folder: &TempDir, name: &str) -> String {
    folder.path().join(name).to_str().unwrap().to_owned()
}
