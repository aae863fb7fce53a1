//! The forms in which people paste bytes.

mod doubts;
mod forms;
mod properties;

use super::{Expect, Hint, Paste, PastePart};

fn paste(text: &str, hint: Hint) -> Result<Paste, String> {
    super::read(text, hint, Expect::Anything).map_err(|error| error.to_string())
}

/// The hex of each block, with dots after one that is cut off.
fn blocks(text: &str, hint: Hint) -> Result<Vec<String>, String> {
    let paste = super::read(text, hint, Expect::Blocks).map_err(|error| error.to_string())?;
    let hex = |part: &PastePart| match part {
        PastePart::Block(block) => {
            hex::encode(&block.bytes) + if block.is_cut { "..." } else { "" }
        }
        other => panic!("{other:?}"),
    };
    Ok(paste.parts.iter().map(hex).collect())
}

fn read(text: &str) -> Result<Vec<String>, String> {
    blocks(text, Hint::None)
}

/// Reports every text that is misread, and not only the first.
#[track_caller]
fn assert_all_read_as(texts: &[&str], expected: &[&str]) {
    let is_misread = |text: &&&str| read(text).map_or(true, |read| read != expected);
    let misread =
        texts.iter().filter(is_misread).map(|text| format!("{text} -> {:?}\n", read(text)));
    let misread = String::from_iter(misread);
    assert!(misread.is_empty(), "{misread}");
}

/// Reports every text that lacks the warning or, if that is empty, has any.
#[track_caller]
fn assert_all_warn(texts: &[&str], expected: &str) {
    let warnings = |text: &str| paste(text, Hint::None).map(|paste| paste.warnings.concat());
    let is_right = |it: String| it.contains(expected) && it.is_empty() == expected.is_empty();
    let wrong = texts.iter().filter(|text| !warnings(text).is_ok_and(is_right));
    let wrong = String::from_iter(wrong.map(|text| format!("{text} -> {:?}\n", warnings(text))));
    assert!(wrong.is_empty(), "{wrong}");
}
