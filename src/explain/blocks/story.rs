//! Stories: JSON files whose cases share one context, as in the hpack-test-case collection.

use clap::ValueEnum;
use serde_json::{Map, Value};

use crate::explain::paste::{self, PasteError};
use crate::hpack::drafts::Dialect;
use crate::hpack::{Field, HeaderList};

#[derive(Debug, thiserror::Error)]
pub(crate) enum StoryError {
    #[error("it is not valid JSON: {0}")]
    Json(#[from] serde_json::Error),
    #[error("it is JSON, but a story is an object with a list of objects under `cases`")]
    NoCases,
    #[error("its dialect, {0}, is not one that h2tap knows; --dialect chooses one")]
    Dialect(String),
    #[error("case {0}: `headers` must be a list of objects, each with one name and a string")]
    Headers(usize),
    #[error("case {0}: `header_table_size` must be null, or a whole number below 2^32")]
    TableSize(usize),
    #[error("case {0}: `wire`, {1}")]
    Wire(usize, PasteError),
    #[error("case {0} has no `wire` string to decode; `h2tap encode` writes one")]
    NoWire(usize),
    #[error("case {0} has no `headers` to encode")]
    NoHeaders(usize),
}

/// Keeps the members that it does not know, so that `encode` loses none.
pub(crate) struct Story {
    members: Map<String, Value>,
    pub(crate) cases: Vec<Case>,
}

/// Cases count from 0, as their `seqno` does.
pub(crate) struct Case {
    pub(crate) number: usize,
    members: Map<String, Value>,
}

/// Whether text is a story. A leading brace is not enough, since a C array has one too.
pub(crate) fn looks_like_story(text: &str) -> bool {
    let lines = text.lines().map(str::trim).filter(|line| !paste::is_remark(line));
    let start: String = lines.flat_map(str::chars).take(256).collect();
    let inside = start.strip_prefix('{');
    inside.is_some_and(|inside| inside.trim_start().starts_with(['"', '}', '“', '\'']))
}

impl Story {
    pub(crate) fn parse(text: &str) -> Result<Self, StoryError> {
        // Comment lines are emptied and not removed, so that line numbers stay right.
        let lines = text.lines().map(|line| if paste::is_remark(line.trim()) { "" } else { line });
        let Value::Object(mut members) = serde_json::from_str(&Vec::from_iter(lines).join("\n"))?
        else {
            return Err(StoryError::NoCases);
        };
        let Some(Value::Array(cases)) = members.remove("cases") else {
            return Err(StoryError::NoCases);
        };
        let cases = cases.into_iter().enumerate().map(|(number, case)| match case {
            Value::Object(members) => Ok(Case { number, members }),
            _ => Err(StoryError::NoCases),
        });
        Ok(Self { members, cases: cases.collect::<Result<_, _>>()? })
    }

    pub(crate) fn dialect(&self) -> Result<Dialect, StoryError> {
        let member = |key| self.members.get(key).filter(|value| !value.is_null());
        let Some(named) = member("dialect").or(member("draft")) else {
            return Ok(Dialect::Rfc7541);
        };
        let name = named.as_str().map_or_else(|| named.to_string(), str::to_owned);
        match name.parse::<u32>() {
            Ok(6) => Ok(Dialect::Draft06),
            // These drafts have the same wire format as RFC 7541.
            Ok(9..) => Ok(Dialect::Rfc7541),
            _ => Dialect::from_str(&name, true).map_err(|_| StoryError::Dialect(named.to_string())),
        }
    }

    pub(crate) fn into_json(mut self, dialect: Dialect) -> Value {
        self.members.retain(|key, _| key != "draft" && key != "dialect");
        self.members.extend(match dialect {
            Dialect::Rfc7541 => None,
            Dialect::Draft06 => Some(("draft".into(), 6.into())),
            Dialect::Draft20131016 => Some(("dialect".into(), dialect.to_string().into())),
        });
        let cases = self.cases.into_iter().map(|case| Value::Object(case.members));
        self.members.insert("cases".into(), cases.collect());
        self.members.into()
    }
}

impl Case {
    pub(crate) fn headers(&self) -> Result<Option<HeaderList>, StoryError> {
        fn field(header: &Value) -> Option<Field<'_>> {
            let (name, value) = header.as_object().filter(|it| it.len() == 1)?.iter().next()?;
            Some(Field::new(name, value.as_str()?))
        }
        let list =
            |headers: &Value| headers.as_array()?.iter().map(field).collect::<Option<HeaderList>>();
        self.member("headers")
            .map(|it| list(it).ok_or(StoryError::Headers(self.number)))
            .transpose()
    }

    pub(crate) fn table_size(&self) -> Result<Option<usize>, StoryError> {
        let size = |size: &Value| {
            let text = size.as_str().map_or_else(|| size.to_string(), str::to_owned);
            Some(text.trim().trim_end_matches(".0").parse::<u32>().ok()? as usize)
        };
        let size = |value| size(value).ok_or(StoryError::TableSize(self.number));
        self.member("header_table_size").map(size).transpose()
    }

    pub(crate) fn wire(&self) -> Result<Vec<u8>, StoryError> {
        let wire = self.member("wire").and_then(Value::as_str);
        paste::block(wire.ok_or(StoryError::NoWire(self.number))?)
            .map_err(|error| StoryError::Wire(self.number, error))
    }

    pub(crate) fn set_table_size(&mut self, size: usize) {
        self.members.insert("header_table_size".into(), size.into());
    }

    pub(crate) fn set_wire(&mut self, block: &[u8]) {
        self.members.entry("seqno").or_insert(self.number.into());
        self.members.insert("wire".into(), hex::encode(block).into());
    }

    fn member(&self, key: &str) -> Option<&Value> {
        self.members.get(key).filter(|value| !value.is_null())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_pasted_story_reads_as_the_plain_one() {
        for size in ["256", "256.0", "\"256\""] {
            let text = format!(
                "# from a report\n```json\n{{\"cases\": [{{\"header_table_size\": {size}}}]}}\n```"
            );
            assert_eq!(Story::parse(&text).unwrap().cases[0].table_size().unwrap(), Some(256));
        }
    }
}
