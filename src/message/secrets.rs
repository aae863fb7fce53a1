//! Which fields, and which parts of URLs, are secret.

use std::borrow::Cow;
use std::ops::Range;

use regex::bytes::{Regex, RegexBuilder};

use crate::hpack::{Field, Name};

/// Letter case is ignored, and most are matched anywhere in a name: a malformed `Authorization`
/// is logged too, and is as secret as a well-formed one.
const FIELDS: &[&str] = &[
    "*authorization*",
    "*cookie*",
    "*token*",
    "*secret*",
    "*password*",
    "*passwd*",
    "*credential*",
    "*signature*",
    "*session*",
    "*jwt*",
    "*apikey*",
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

const QUERY_PARAMETERS: &[&str] = &[
    "*token*",
    "*secret*",
    "*password*",
    "*passwd*",
    "*credential*",
    "*signature*",
    "*session*",
    "*jwt*",
    "*apikey*",
    "*-key",
    "*_key",
    "key",
    "sig",
    "code",
    "auth",
    "authorization",
    "pwd",
];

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

    /// Where a value that holds a URL has the values of secret query parameters.
    #[inline]
    pub(crate) fn in_query<'a>(
        &'a self,
        value: &'a [u8],
    ) -> impl Iterator<Item = Range<usize>> + 'a {
        let mut next = memchr::memchr2(b'?', b'#', value).map(|mark| mark + 1);
        std::iter::from_fn(move || {
            loop {
                let start = next?;
                let separator =
                    memchr::memchr2(b'&', b'#', &value[start..]).map(|offset| start + offset);
                next = separator.map(|separator| separator + 1);
                let end = separator.unwrap_or(value.len());
                if let Some(secret) = self.secret_start(&value[start..end]) {
                    return Some(start + secret..end);
                }
            }
        })
    }

    /// Where the value of a secret parameter begins, looking also into a URL nested in this one.
    fn secret_start(&self, pair: &[u8]) -> Option<usize> {
        let mut name_start = 0;
        for (at, &byte) in pair.iter().enumerate() {
            if byte == b'=' && at + 1 < pair.len() {
                let name = Cow::from(percent_encoding::percent_decode(&pair[name_start..at]));
                if self.query_parameters.is_match(&name) {
                    return Some(at + 1);
                }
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
    let globs = built_in.iter().copied().chain(added.iter().map(|glob| glob.trim()));
    let patterns: Vec<String> = globs.map(glob_to_regex).collect();
    RegexBuilder::new(&patterns.join("|")).unicode(false).case_insensitive(true).build()
}
