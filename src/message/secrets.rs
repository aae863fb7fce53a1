//! Which fields, and which parts of URLs, are secret.

use std::borrow::Cow;
use std::ops::Range;

use regex::bytes::{Regex, RegexBuilder};

use crate::hpack::{Field, Name};

/// Secret both as the name of a field and as that of a query parameter.
const ANYWHERE: &[&str] = &[
    "*token*",
    "*secret*",
    "*password*",
    "*passwd*",
    "*credential*",
    "*signature*",
    "*session*",
    "*jwt*",
    "*apikey*",
];

/// Letter case is ignored, and most are matched anywhere in a name: a malformed `Authorization`
/// is logged too, and is as secret as a well-formed one.
const FIELDS: &[&str] = &[
    "*authorization*",
    "*cookie*",
    "*api-key*",
    "*api_key*",
    "*access-key*",
    "*private-key*",
    "*subscription-key*",
    "*functions-key*",
    "*customer-key*",
    "*-auth",
    "*auth-key*",
    "authentication*",
];

const QUERY_PARAMETERS: &[&str] =
    &["*-key", "*_key", "key", "sig", "code", "auth", "authorization", "pwd"];

/// How deep a URL is looked for inside the percent-encoded parameters of another.
const MAX_NESTING: usize = 2;

/// The built-in lists of secret names, and a user's additions.
#[derive(Clone, Debug)]
pub(crate) struct Secrets {
    fields: Regex,
    query_parameters: Regex,
    /// Whether a user's pattern has to be tried on the names that [`Name`] knows.
    extended: bool,
}

impl Secrets {
    /// Adds names to the built-in ones. `*` stands for any run of bytes.
    pub(crate) fn new(
        fields: &[String],
        query_parameters: &[String],
    ) -> Result<Self, regex::Error> {
        Ok(Self {
            fields: any_of(FIELDS, fields)?,
            query_parameters: any_of(QUERY_PARAMETERS, query_parameters)?,
            extended: !fields.is_empty(),
        })
    }

    /// Whether the whole value is secret.
    #[inline(always)]
    pub(crate) fn covers(&self, field: &Field<'_>) -> bool {
        let name = field.known_name();
        field.is_never_indexed()
            || field.is_secret()
            || name.is_credential()
            // Without its name, nothing says that a value is harmless.
            || field.facts().name_is_unknown() && !field.value().is_empty()
            || (name == Name::Other || self.extended) && self.covers_name(field.name())
    }

    fn covers_name(&self, name: &[u8]) -> bool {
        self.fields.is_match(name) && name != b"access-control-allow-credentials"
    }

    /// Where a field that holds a URL has a password or the values of secret parameters, in order.
    pub(crate) fn in_url(&self, field: &Field<'_>) -> Vec<Range<usize>> {
        let value = field.value();
        let authority = match field.known_name() {
            Name::Authority | Name::Host => Some(0),
            _ => memchr::memmem::find(value, b"://").map(|scheme_end| scheme_end + 3),
        };
        let userinfo = authority.and_then(|start| {
            let authority = value[start..].split(|byte| b"/?#".contains(byte)).next()?;
            memchr::memrchr(b'@', authority).filter(|&at| at > 0).map(|at| start..start + at)
        });
        // A path's segments may have parameters too, such as `;jsessionid=`.
        let has_path = authority.is_some() || value.starts_with(b"/");
        let mut secrets = self.parameters(value, has_path, MAX_NESTING);
        if let Some(userinfo) = userinfo
            .filter(|userinfo| !secrets.iter().any(|secret| secret.contains(&userinfo.start)))
        {
            secrets.retain(|secret| !userinfo.contains(&secret.start));
            secrets.push(userinfo);
            secrets.sort_by_key(|secret| secret.start);
        }
        secrets
    }

    fn parameters(&self, url: &[u8], has_path: bool, nesting: usize) -> Vec<Range<usize>> {
        let mut secrets = Vec::new();
        let mut separator = memchr::memchr3(b'?', b'#', if has_path { b';' } else { b'?' }, url);
        while let Some(start) = separator.map(|separator| separator + 1) {
            separator = memchr::memchr2(b'&', b'#', &url[start..]).map(|offset| start + offset);
            let end = separator.unwrap_or(url.len());
            secrets.extend(
                self.secret_start(&url[start..end], nesting).map(|secret| start + secret..end),
            );
        }
        secrets
    }

    /// Where the value of a secret parameter begins, or of one that holds a URL with a secret.
    fn secret_start(&self, pair: &[u8], nesting: usize) -> Option<usize> {
        let decoded = |bytes| Cow::from(percent_encoding::percent_decode(bytes));
        let value_start = memchr::memchr(b'=', pair)? + 1;
        if nesting > 0
            && let Cow::Owned(nested) = decoded(&pair[value_start..])
            && !self.parameters(&nested, false, nesting - 1).is_empty()
        {
            return Some(value_start);
        }
        let mut name_start = 0;
        for (at, &byte) in pair.iter().enumerate() {
            if byte == b'='
                && at + 1 < pair.len()
                && self.query_parameters.is_match(&decoded(&pair[name_start..at]))
            {
                return Some(at + 1);
            }
            if matches!(byte, b'=' | b'?' | b';') {
                name_start = at + 1;
            }
        }
        None
    }
}

impl Default for Secrets {
    fn default() -> Self {
        Self::new(&[], &[]).expect("the built-in patterns are valid")
    }
}

/// A regular expression for a whole name, from a pattern in which `*` is any run of bytes.
pub(crate) fn glob_to_regex(glob: &str) -> String {
    let parts: Vec<String> = glob.split('*').map(regex::escape).collect();
    format!("^(?s:{})$", parts.join(".*"))
}

fn any_of(built_in: &[&str], added: &[String]) -> Result<Regex, regex::Error> {
    let globs =
        ANYWHERE.iter().chain(built_in).copied().chain(added.iter().map(|glob| glob.trim()));
    let patterns: Vec<String> = globs.map(glob_to_regex).collect();
    RegexBuilder::new(&patterns.join("|")).unicode(false).case_insensitive(true).build()
}
