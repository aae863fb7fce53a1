//! Sets of names in which letter case is ignored, and `*` is any run of bytes.

use std::sync::Arc;

use foldhash::HashSet;
use regex::bytes::{Regex, RegexBuilder};

/// Rules can add thousands of whole names, so those are looked up and not compiled.
#[derive(Clone, Debug, Default)]
pub(super) struct NamePatterns {
    /// In lower case.
    whole: Option<Arc<HashSet<Vec<u8>>>>,
    globs: Option<Regex>,
}

impl NamePatterns {
    pub(super) fn new(names: &[String]) -> Result<Self, regex::Error> {
        let (globs, whole): (Vec<_>, Vec<_>) =
            names.iter().map(|name| name.trim()).partition(|name| name.contains('*'));
        let lower_case = whole.iter().map(|name| name.as_bytes().to_ascii_lowercase());
        Ok(Self {
            whole: (!whole.is_empty()).then(|| Arc::new(lower_case.collect())),
            globs: (!globs.is_empty()).then(|| any_of(globs.into_iter())).transpose()?,
        })
    }

    pub(super) fn insert(&mut self, whole_name: &str) {
        let names = Arc::make_mut(self.whole.get_or_insert_default());
        names.insert(whole_name.as_bytes().to_ascii_lowercase());
    }

    #[inline]
    pub(super) fn contains(&self, name: &[u8]) -> bool {
        self.whole.as_deref().is_some_and(|whole| has_in_any_case(whole, name))
            || self.globs.as_ref().is_some_and(|globs| globs.is_match(name))
    }
}

fn has_in_any_case(names: &HashSet<Vec<u8>>, name: &[u8]) -> bool {
    match name.iter().any(u8::is_ascii_uppercase) {
        true => names.contains(&name.to_ascii_lowercase()),
        false => names.contains(name),
    }
}

/// A regular expression for a whole name, from a pattern in which `*` is any run of bytes.
pub(crate) fn glob_to_regex(glob: &str) -> String {
    let parts: Vec<String> = glob.split('*').map(regex::escape).collect();
    format!("^(?s:{})$", parts.join(".*"))
}

pub(super) fn any_of<'a>(globs: impl Iterator<Item = &'a str>) -> Result<Regex, regex::Error> {
    let patterns: Vec<String> = globs.map(glob_to_regex).collect();
    RegexBuilder::new(&patterns.join("|")).unicode(false).case_insensitive(true).build()
}
