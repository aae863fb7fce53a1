//! TOML files whose errors are reported by line and column.
//!
//! Keys are matched without regard to letter case, and with `-` for `_`. Every scalar is read as
//! text, so `403` and `"403"` are the same, and a flag's parser serves for its key too.

use std::cell::OnceCell;
use std::fmt::Display;
use std::path::{Path, PathBuf};

use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::synonyms::meant;
use super::text::{self, TextError};
use super::values::fold;

const MAX_WARNINGS: usize = 20;

/// No message quotes the file's line, which may hold a secret.
#[derive(Debug, thiserror::Error)]
pub(crate) enum DocumentError {
    #[error("cannot read {}: {error}", path.display())]
    Unreadable { path: PathBuf, error: TextError },
    #[error("{}: line {line}, column {column}: {problem}", path.display())]
    Invalid { path: PathBuf, line: usize, column: usize, problem: String },
}

/// What is wrong at one byte offset of a document.
#[derive(Debug)]
pub(crate) struct SpannedError {
    at: usize,
    problem: String,
}

/// Reads a file, and passes its top-level table to `interpret`.
pub(crate) fn read<T>(
    path: &Path,
    interpret: impl FnOnce(&Node) -> Result<T, SpannedError>,
) -> Result<T, DocumentError> {
    let text =
        text::read(path).map_err(|error| DocumentError::Unreadable { path: path.into(), error })?;
    parse(path, &text, interpret)
}

/// The same for text in memory; `path` only names it in errors.
pub(crate) fn parse<T>(
    path: &Path,
    text: &str,
    interpret: impl FnOnce(&Node) -> Result<T, SpannedError>,
) -> Result<T, DocumentError> {
    let root = DeTable::parse(text).map_err(|error| syntax_error(text, &error)).map(|table| {
        let value = Value::of_table(table.into_inner());
        Node {
            key: String::new(),
            key_at: 0,
            at: 0,
            value,
            is_boolean: false,
            warning: OnceCell::new(),
        }
    });
    let locate = |SpannedError { at, problem }| {
        let before = &text[..text.floor_char_boundary(at)];
        let line = before.matches('\n').count() + 1;
        let column = before.chars().rev().take_while(|&character| character != '\n').count() + 1;
        DocumentError::Invalid { path: path.into(), line, column, problem }
    };
    let root = root.map_err(locate)?;
    let interpreted = interpret(&root).map_err(locate)?;
    let mut warnings = Vec::new();
    root.take_warnings(&mut warnings);
    let unshown = warnings.len().saturating_sub(MAX_WARNINGS);
    for warning in warnings.into_iter().take(MAX_WARNINGS) {
        tracing::warn!("{}", locate(warning));
    }
    if unshown > 0 {
        tracing::warn!(file = %path.display(), count = unshown, "more warnings are not shown");
    }
    Ok(interpreted)
}

fn syntax_error(text: &str, error: &toml::de::Error) -> SpannedError {
    let at = text.floor_char_boundary(error.span().map_or(0, |span| span.start));
    let line_start = text[..at].rfind('\n').map_or(0, |newline| newline + 1);
    let line = text[line_start..].lines().next().unwrap_or_default();
    let hint = match error.message() {
        _ if line.starts_with("```") => "; remove the line with the code fence",
        _ if line.contains(['“', '”', '‘', '’']) => "; use straight quotes",
        _ if line.contains(['\u{a0}', '\u{200b}', '\u{3000}']) => {
            "; the line holds a space that is not ASCII"
        }
        message if message.contains("escape") => "; put text with backslashes in 'single quotes'",
        _ => "",
    };
    SpannedError { at, problem: format!("not valid TOML: {}{hint}", error.message()) }
}

/// A value, with the key that it stands under. The items of a list share the list's key.
#[derive(Debug)]
pub(crate) struct Node {
    key: String,
    key_at: usize,
    at: usize,
    value: Value,
    /// It is `true` or `false`, without quotes.
    pub(crate) is_boolean: bool,
    warning: OnceCell<SpannedError>,
}

#[derive(Debug)]
enum Value {
    Scalar(String),
    List(Vec<Node>),
    /// In the file's order.
    Table(Vec<Node>),
}

impl Value {
    fn of_table(table: DeTable<'_>) -> Self {
        let node = |(key, value): (Spanned<std::borrow::Cow<'_, str>>, _)| {
            Node::new(key.get_ref(), key.span().start, value)
        };
        let mut entries: Vec<Node> = table.into_iter().map(node).collect();
        entries.sort_by_key(|entry| entry.key_at);
        Self::Table(entries)
    }
}

impl Node {
    fn new(key: &str, key_at: usize, value: Spanned<DeValue<'_>>) -> Self {
        let (at, is_boolean) = (value.span().start, matches!(value.get_ref(), DeValue::Boolean(_)));
        let value = match value.into_inner() {
            DeValue::String(text) => Value::Scalar(text.into_owned()),
            DeValue::Integer(number) => Value::Scalar(
                i128::from_str_radix(number.as_str(), number.radix())
                    .map_or_else(|_| number.to_string(), |number| number.to_string()),
            ),
            DeValue::Float(number) => Value::Scalar(number.to_string()),
            DeValue::Boolean(truth) => Value::Scalar(truth.to_string()),
            DeValue::Datetime(time) => Value::Scalar(time.to_string()),
            DeValue::Array(items) => {
                Value::List(items.into_iter().map(|item| Self::new(key, key_at, item)).collect())
            }
            DeValue::Table(table) => Value::of_table(table),
        };
        Self { key: key.to_owned(), key_at, at, value, is_boolean, warning: OnceCell::new() }
    }

    /// As it was written.
    pub(crate) fn key(&self) -> &str {
        &self.key
    }

    pub(crate) fn is_table(&self) -> bool {
        matches!(self.value, Value::Table(_))
    }

    pub(crate) fn text(&self) -> Result<&str, SpannedError> {
        match &self.value {
            Value::Scalar(text) => Ok(text),
            Value::List(_) => Err(self.error("expected one value, not a list")),
            Value::Table(_) => Err(self.error("expected a value, not a table")),
        }
    }

    pub(crate) fn parse<T, E: Display>(
        &self,
        parser: impl FnOnce(&str) -> Result<T, E>,
    ) -> Result<T, SpannedError> {
        parser(self.text()?).map_err(|error| self.error(error))
    }

    /// The items of a list. Anything else is a list of one.
    pub(crate) fn items(&self) -> &[Self] {
        match &self.value {
            Value::List(items) => items,
            _ => std::slice::from_ref(self),
        }
    }

    pub(crate) fn parse_each<T, E: Display>(
        &self,
        parser: impl Fn(&str) -> Result<T, E>,
    ) -> Result<Vec<T>, SpannedError> {
        self.items().iter().map(|item| item.parse(&parser)).collect()
    }

    /// The entries of a table whose keys are the user's to choose, in the file's order.
    pub(crate) fn entries(&self) -> Result<&[Self], SpannedError> {
        match &self.value {
            Value::Table(entries) => Ok(entries),
            _ => Err(self.error("expected a table, such as { key = \"value\" }")),
        }
    }

    /// A table whose keys are fixed.
    pub(crate) fn table(&self) -> Result<Table<'_>, SpannedError> {
        self.entries().map(|_| Table { node: self, known: Vec::new() })
    }

    /// An error at the value.
    pub(crate) fn error(&self, problem: impl Display) -> SpannedError {
        match self.key.as_str() {
            "" => SpannedError { at: self.at, problem: problem.to_string() },
            key => SpannedError {
                at: self.at,
                problem: format!("`{}`: {problem}", key.escape_debug()),
            },
        }
    }

    /// Notes a likely mistake in the value, which is reported if the whole document is valid.
    pub(crate) fn warn(&self, problem: impl Display) {
        self.warning.get_or_init(|| self.error(problem));
    }

    fn take_warnings(self, warnings: &mut Vec<SpannedError>) {
        warnings.extend(self.warning.into_inner());
        if let Value::List(nodes) | Value::Table(nodes) = self.value {
            nodes.into_iter().for_each(|node| node.take_warnings(warnings));
        }
    }

    /// An error at the key.
    pub(crate) fn key_error(&self, problem: impl Display) -> SpannedError {
        SpannedError { at: self.key_at, problem: problem.to_string() }
    }

    /// An error for a key that is none of `known`, with a suggestion.
    pub(crate) fn unknown_key(&self, known: &[impl AsRef<str>]) -> SpannedError {
        let known: Vec<&str> = known.iter().map(AsRef::as_ref).collect();
        let advice = match meant(&self.key, &known) {
            Some(key) => format!("did you mean `{key}`?"),
            None => format!("the keys here are {}", known.join(", ")),
        };
        self.key_error(format!("unknown key `{}`; {advice}", self.key.escape_debug()))
    }

    fn find<'a>(&'a self, path: &str, found: &mut Vec<&'a Self>) {
        let (first, rest) = path.split_once('.').unzip();
        let entries = self.entries().unwrap_or_default().iter();
        for entry in entries.filter(|entry| fold(&entry.key) == first.unwrap_or(path)) {
            match rest {
                Some(rest) => entry.find(rest, found),
                None => found.push(entry),
            }
        }
    }
}

/// A table that remembers which keys were asked for. [`Table::finish`] refuses all others.
pub(crate) struct Table<'a> {
    node: &'a Node,
    known: Vec<String>,
}

impl<'a> Table<'a> {
    /// The value under a key in `snake_case`, which may be dotted.
    pub(crate) fn get(&mut self, key: &str) -> Result<Option<&'a Node>, SpannedError> {
        self.get_any(&[key])
    }

    /// The value under one of several names for the same thing. A name that is the start of
    /// another, as `admin` is of `admin.listen`, is its short form.
    pub(crate) fn get_any(&mut self, keys: &[&str]) -> Result<Option<&'a Node>, SpannedError> {
        let mut found = Vec::new();
        for key in keys {
            let is_short_form = keys.iter().any(|other| below(other, key).is_some());
            let mut nodes = Vec::new();
            self.node.find(key, &mut nodes);
            found.extend(nodes.into_iter().filter(|node| !(is_short_form && node.is_table())));
            self.known.push((*key).to_owned());
        }
        found.sort_by_key(|node| node.key_at);
        match found[..] {
            [_, again, ..] => Err(again.key_error(format!("`{}` is set twice", keys[0]))),
            _ => Ok(found.pop()),
        }
    }

    pub(crate) fn require(&mut self, key: &str) -> Result<&'a Node, SpannedError> {
        self.get(key)?.ok_or_else(|| {
            let is_misspelt = |entry: &&Node| {
                !self.known.contains(&fold(&entry.key)) && meant(&entry.key, &[key]).is_some()
            };
            match self.node.entries().unwrap_or_default().iter().find(is_misspelt) {
                Some(entry) => entry.unknown_key(&[key]),
                None => self.node.error(format!("`{key}` is missing")),
            }
        })
    }

    pub(crate) fn parse<T, E: Display>(
        &mut self,
        key: &str,
        parser: impl FnOnce(&str) -> Result<T, E>,
    ) -> Result<Option<T>, SpannedError> {
        self.get(key)?.map(|node| node.parse(parser)).transpose()
    }

    pub(crate) fn finish(&self) -> Result<(), SpannedError> {
        refuse_unknown(self.node, &self.known(), &self.known())
    }

    /// The same, but points out a top-level key that was written in this table by mistake.
    pub(crate) fn finish_below(&self, root: &Table<'_>) -> Result<(), SpannedError> {
        let top: Vec<&str> = root.known().into_iter().filter(|key| !key.contains('.')).collect();
        refuse_unknown(self.node, &self.known(), &top)
    }

    fn known(&self) -> Vec<&str> {
        self.known.iter().map(String::as_str).collect()
    }
}

/// `known` is relative to `table`, and `all` to the outermost one.
fn refuse_unknown(table: &Node, known: &[&str], all: &[&str]) -> Result<(), SpannedError> {
    for entry in table.entries()? {
        let key = fold(&entry.key);
        let inner: Vec<&str> = known.iter().filter_map(|path| below(path, &key)).collect();
        match (known.contains(&key.as_str()) && !key.contains('.'), inner.is_empty()) {
            (true, true) => {}
            (true, false) if !entry.is_table() => {}
            (_, false) => refuse_unknown(entry, &inner, all)?,
            (false, true) => return Err(misplaced_or_unknown(entry, known, all)),
        }
    }
    Ok(())
}

fn misplaced_or_unknown(entry: &Node, known: &[&str], all: &[&str]) -> SpannedError {
    let key = fold(&entry.key);
    let home = all.iter().find_map(|path| match path.rsplit_once('.') {
        Some((table, last)) => (last == key).then(|| format!("in [{table}]")),
        None => (*path == key).then(|| "at the top, before the first [table]".to_owned()),
    });
    let mut here: Vec<&str> = known.iter().filter_map(|path| path.split('.').next()).collect();
    here.sort_unstable();
    here.dedup();
    match home {
        Some(home) => entry.key_error(format!("unknown key `{key}` here; it belongs {home}")),
        None => entry.unknown_key(&here),
    }
}

/// What is left of a dotted path inside one of its tables.
fn below<'a>(path: &'a str, table: &str) -> Option<&'a str> {
    path.strip_prefix(table)?.strip_prefix('.')
}
