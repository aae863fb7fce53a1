//! Both drafts.
