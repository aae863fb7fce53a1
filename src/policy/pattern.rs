//! Regular expressions over bytes, in linear time.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use regex::bytes::{Regex, RegexBuilder};

const COPIES: usize = 32;

/// Only one thread can use a `Regex`'s cache without a lock, so each thread has its own copy.
#[derive(Clone, Debug)]
pub(crate) struct Pattern {
    original: Regex,
    copies: Box<[OnceLock<Regex>; COPIES]>,
}

impl Pattern {
    /// `.` is any byte, so that neither a decoded newline nor broken UTF-8 ends a match.
    pub(crate) fn new(source: &str, ignore_case: bool) -> Result<Self, regex::Error> {
        let original = RegexBuilder::new(source)
            .unicode(false)
            .dot_matches_new_line(true)
            .case_insensitive(ignore_case)
            .build()?;
        Ok(Self { original, copies: Box::default() })
    }

    #[inline]
    pub(crate) fn regex(&self) -> &Regex {
        static THREADS: AtomicUsize = AtomicUsize::new(0);
        thread_local!(static THREAD: usize = THREADS.fetch_add(1, Relaxed) % COPIES);
        self.copies[THREAD.with(|thread| *thread)].get_or_init(|| self.original.clone())
    }
}
