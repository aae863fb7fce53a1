//! Which fields, and which parts of URLs, are secret.

mod name_set;
#[cfg(test)]
mod tests;
mod url;

use std::borrow::Cow;
use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::LazyLock;

pub(crate) use name_set::glob_to_regex;
use name_set::{NamePatterns, any_of};
use regex::bytes::Regex;
use url::ParameterPlace;

use crate::hpack::Field;
use crate::message::name::Name;

/// Secret both as the name of a field and as the name of a parameter.
const ANYWHERE: &[&str] = &[
    "*token*",
    "*secret*",
    "*password*",
    "*passwd*",
    "*credential*",
    "*signature*",
    "*session*",
    "*sessid*",
    "*jwt*",
    "*apikey*",
    "*accesskey*",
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

const URL_PARAMETERS: &[&str] =
    &["*-key", "*_key", "*.key", "key", "sig", "code", "auth", "authorization", "pwd"];

/// The built-in lists of secret names, with a user's additions and exemptions.
#[derive(Clone, Debug)]
pub(crate) struct Secrets {
    built_in: BuiltIn,
    added_fields: NamePatterns,
    added_parameters: NamePatterns,
    /// Exempt from the built-in lists, and from nothing else.
    shown: NamePatterns,
}

/// Whole names of fields and of query parameters.
#[derive(Clone, Debug, Default)]
pub(crate) struct SecretNames {
    pub(crate) fields: BTreeSet<String>,
    pub(crate) parameters: BTreeSet<String>,
}

impl SecretNames {
    pub(crate) fn extend(&mut self, other: &Self) {
        self.fields.extend(other.fields.iter().cloned());
        self.parameters.extend(other.parameters.iter().cloned());
    }
}

#[derive(Clone, Debug)]
struct BuiltIn {
    anywhere: Regex,
    fields: Regex,
    url_parameters: Regex,
}

impl Secrets {
    /// Adds names to the built-in ones. `*` stands for any run of bytes.
    pub(crate) fn new(fields: &[String], parameters: &[String]) -> Result<Self, regex::Error> {
        Ok(Self {
            added_fields: NamePatterns::new(fields)?,
            added_parameters: NamePatterns::new(parameters)?,
            ..Self::default()
        })
    }

    /// Exempts fields and parameters from the built-in lists. A never-indexed field stays hidden,
    /// and so does a name that the user added.
    pub(crate) fn showing(self, names: &[String]) -> Result<Self, regex::Error> {
        Ok(Self { shown: NamePatterns::new(names)?, ..self })
    }

    pub(crate) fn add(&mut self, names: &SecretNames) {
        names.fields.iter().for_each(|name| self.added_fields.insert(name));
        names.parameters.iter().for_each(|name| self.added_parameters.insert(name));
    }

    /// Whether the whole value is secret.
    #[inline]
    pub(crate) fn covers(&self, field: &Field<'_>) -> bool {
        let is_listed = match field.known_name() {
            Name::Authorization | Name::ProxyAuthorization | Name::Cookie | Name::SetCookie => true,
            Name::Other => self.lists_field(field.name()),
            _ => false,
        };
        is_listed && !self.shown.contains(field.name())
            || field.is_never_indexed()
            || field.is_secret()
            // Without its name, nothing says that a value is harmless.
            || field.name_is_unknown() && !field.value().is_empty()
            || self.added_fields.contains(field.name())
    }

    /// Where the URLs in a field have a user name and password, or the value of a secret parameter.
    /// The ranges are in order and do not overlap.
    pub(crate) fn in_url(&self, field: &Field<'_>) -> Vec<Range<usize>> {
        url::find_secrets(field, &|name, place| self.covers_parameter_in(name, place))
    }

    /// Whether the value of a query parameter with this name is secret.
    pub(crate) fn covers_parameter(&self, name: &[u8]) -> bool {
        self.covers_parameter_in(name, ParameterPlace::Url)
    }

    /// A field with at most `max_len` bytes of its value, in which every secret is still found.
    ///
    /// A password is recognised by the `@` after it, so the cut moves to before a password that
    /// would lose it. A parameter's name comes before its value, so that needs no such care.
    #[inline]
    pub(crate) fn truncate(field: Field<'_>, max_len: usize) -> Field<'_> {
        let value = field.value();
        if value.len() <= max_len {
            return field;
        }
        let short = field.with_value(&value[..max_len]);
        if memchr::memchr3(b'@', b'%', b'\\', value).is_none() {
            return short;
        }
        let [whole, kept] = [field, short].map(|field| url::find_secrets(&field, &|_, _| false));
        match whole.iter().rfind(|userinfo| userinfo.start < max_len) {
            Some(last) if !kept.contains(last) => field.with_value(&value[..last.start]),
            _ => short,
        }
    }

    fn lists_field(&self, name: &[u8]) -> bool {
        self.built_in.fields.is_match(name) && name != b"access-control-allow-credentials"
    }

    fn covers_parameter_in(&self, name: &[u8], place: ParameterPlace) -> bool {
        let list = match place {
            ParameterPlace::Url => &self.built_in.url_parameters,
            ParameterPlace::MaybeUrl => &self.built_in.anywhere,
        };
        let name = Cow::from(percent_encoding::percent_decode(name));
        // Frameworks read `key[]` as a list called `key`, and `user[key]` as a member of `user`.
        let parts = || name.split(|byte| b"[]".contains(byte)).filter(|part| !part.is_empty());
        parts().any(|part| list.is_match(part) && !self.shown.contains(part))
            && !self.shown.contains(&name)
            || parts().chain([&name[..]]).any(|part| self.added_parameters.contains(part))
    }
}

impl Default for Secrets {
    fn default() -> Self {
        static BUILT_IN: LazyLock<BuiltIn> = LazyLock::new(|| {
            let [anywhere, fields, url_parameters] = [&[], FIELDS, URL_PARAMETERS].map(|more| {
                any_of(ANYWHERE.iter().chain(more).copied()).expect("the built-in names are valid")
            });
            BuiltIn { anywhere, fields, url_parameters }
        });
        let none = NamePatterns::default;
        Self {
            built_in: BUILT_IN.clone(),
            added_fields: none(),
            added_parameters: none(),
            shown: none(),
        }
    }
}
