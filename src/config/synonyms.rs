//! What a user who guesses a key, or knows another proxy's, is likely to have meant.

use super::values::{fold, nearest};

const SYNONYMS: &[(&str, &[&str])] = &[
    ("when", &["if", "match", "condition", "conditions"]),
    ("on", &["phase", "stage", "direction"]),
    ("shadow", &["dry_run"]),
    ("all", &["and"]),
    ("any", &["or"]),
    ("client.ip", &["ip", "client_ip", "remote_addr", "source", "src"]),
    ("grpc.service", &["service", "grpc_service"]),
    ("grpc.method", &["grpc_method"]),
    ("grpc.status", &["grpc_status"]),
    ("header.\":path\"", &["uri", "url"]),
    ("header.\":scheme\"", &["scheme"]),
    ("exact", &["eq", "equals", "is", "value"]),
    ("one_of", &["in"]),
    ("prefix", &["starts_with", "begins_with"]),
    ("suffix", &["ends_with"]),
    ("regex", &["match", "matches", "pattern"]),
    ("present", &["exists", "absent", "missing"]),
    ("remove", &["delete", "drop", "strip", "unset"]),
    ("keep", &["allow", "allow_list", "allowlist"]),
    ("add", &["append"]),
    ("with", &["replacement", "substitution", "to"]),
    ("deny", &["block", "reject"]),
    ("respond", &["redirect", "return", "reply", "direct_response"]),
    ("replace_prefix", &["prefix_rewrite", "rewrite"]),
    ("query", &["param", "params", "arg", "args"]),
    ("in_file", &["file", "list"]),
    ("status", &["code"]),
    ("message", &["body", "reason"]),
];

/// The key to suggest for `typed`, in a table that takes `known`.
pub(super) fn meant<'a>(typed: &str, known: &[&'a str]) -> Option<&'a str> {
    let typed = fold(typed);
    let is_known = |key: &str| key.split('.').next().is_some_and(|first| known.contains(&first));
    let synonym = SYNONYMS.iter().find(|(key, others)| others.contains(&&*typed) && is_known(key));
    synonym.map(|(key, _)| *key).or_else(|| nearest(&typed, known.iter().copied()))
}
