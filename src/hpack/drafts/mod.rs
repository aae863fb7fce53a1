//! Earlier drafts of HPACK, for `decode` and `encode`.
