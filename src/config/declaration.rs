//! What a row of the [schema](super::schema) is made of: a key, perhaps a flag, a parser, and the
//! place where the value is stored.

use std::error::Error;
use std::ffi::{OsStr, OsString};
use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use clap::builder::{EnumValueParser, OsStringValueParser, TypedValueParser};
use clap::{Arg, ArgAction, ValueEnum, ValueHint};

use super::builder::SettingsBuilder;
use super::document::{Node, SpannedError};
use super::folder::Folder;
use super::values::{self, ValueError};

/// One setting.
pub(super) struct Declaration {
    /// Its key in the file, and then its flag's name, which is a key too.
    pub(super) keys: Vec<String>,
    /// It has no name if the setting is in the file only.
    pub(super) arg: Arg,
    /// Flags that replace the files which this setting names, so that those need not exist.
    pub(super) replaced_by: Vec<&'static str>,
    pub(super) scope: SettingScope,
    read: Box<Read>,
}

/// The innermost level of the config file at which a setting can stand.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum SettingScope {
    Process,
    Listener,
    Route,
}

type Read = dyn Fn(&Node, Location<'_>) -> Result<ParsedSetting, SpannedError> + Send + Sync;
pub(super) type ParseError = Box<dyn Error + Send + Sync>;

/// A parsed value that knows where it is to be stored.
#[derive(Clone)]
pub(super) struct ParsedSetting(Arc<dyn Fn(&mut SettingsBuilder) + Send + Sync>);

/// How to treat the paths in a config file.
#[derive(Clone, Copy)]
pub(super) struct Location<'a> {
    pub(super) folder: Folder<'a>,
    /// A flag takes the place of this value.
    pub(super) is_replaced: bool,
}

/// A value as it was written.
pub(super) struct Raw<'a> {
    value: &'a OsStr,
    /// `None` for a flag or a variable.
    pub(super) location: Option<Location<'a>>,
}

/// What a setting's parser can return.
pub(super) trait ParserOutput: Clone + Send + Sync + 'static {}

impl<T: Clone + Send + Sync + 'static> ParserOutput for T {}

/// A value that `parse` reads from text.
pub(super) fn value<T: ParserOutput, E: Into<ParseError>>(
    key: &str,
    parse: impl Fn(&str) -> Result<T, E> + Send + Sync + 'static,
    store: impl Fn(&mut SettingsBuilder, T) + ParserOutput,
) -> Declaration {
    raw(key, move |raw| parse(raw.text()?).map_err(Into::into), store)
}

/// `--flag` is true, and `--flag=false` overrides a variable or the file.
pub(super) fn switch(
    key: &str,
    store: impl Fn(&mut SettingsBuilder, bool) + ParserOutput,
) -> Declaration {
    value(key, values::boolean, store)
        .with(|arg| arg.num_args(0..=1).require_equals(true).default_missing_value("true"))
}

/// One of an enum's values, which the help and the shell completions list.
pub(super) fn choice<T: ParserOutput + ValueEnum>(
    key: &str,
    store: impl Fn(&mut SettingsBuilder, T) + ParserOutput,
) -> Declaration {
    value(key, values::choice, store.clone()).with(|arg| {
        let assign = move |value| ParsedSetting::new(value, store.clone());
        arg.value_parser(EnumValueParser::<T>::new().map(assign)).ignore_case(true)
    })
}

/// Text without blanks around it. A flag that is blank gives `None`.
pub(super) fn word(
    key: &str,
    store: impl Fn(&mut SettingsBuilder, Option<String>) + ParserOutput,
) -> Declaration {
    raw(key, |raw| Ok(values::word(raw.filled_text()?).ok()), store)
}

/// Values in a list, in repeated flags, or separated by commas. `store` is called for each.
pub(super) fn list<T: ParserOutput, E: Into<ParseError>>(
    key: &str,
    parse: impl Fn(&str) -> Result<T, E> + Send + Sync + 'static,
    store: impl Fn(&mut SettingsBuilder, T) + ParserOutput,
) -> Declaration {
    let parse_all = move |raw: Raw<'_>| -> Result<Vec<T>, ParseError> {
        let items = raw.filled_text()?.split(',').map(str::trim).filter(|item| !item.is_empty());
        items.map(|item| parse(item).map_err(Into::into)).collect()
    };
    let store_all = move |to: &mut SettingsBuilder, items: Vec<T>| {
        items.into_iter().for_each(|item| store(to, item));
    };
    raw(key, parse_all, store_all).repeated()
}

/// A file that will be read.
pub(super) fn input(
    key: &str,
    store: impl Fn(&mut SettingsBuilder, PathBuf) + ParserOutput,
) -> Declaration {
    raw(key, |raw| raw.path(true), store).with(|arg| arg.value_hint(ValueHint::FilePath))
}

/// A file that will be written.
pub(super) fn output(
    key: &str,
    store: impl Fn(&mut SettingsBuilder, PathBuf) + ParserOutput,
) -> Declaration {
    raw(key, |raw| raw.path(false), store).with(|arg| arg.value_hint(ValueHint::FilePath))
}

/// A value whose parser needs to know where it was written.
pub(super) fn raw<T: ParserOutput>(
    key: &str,
    parse: impl Fn(Raw<'_>) -> Result<T, ParseError> + Send + Sync + 'static,
    store: impl Fn(&mut SettingsBuilder, T) + ParserOutput,
) -> Declaration {
    let parse = Arc::new(parse);
    let (parse_flag, store_flag) = (parse.clone(), store.clone());
    let flag_parser = OsStringValueParser::new().try_map(move |value: OsString| {
        let parsed = parse_flag(Raw { value: &value, location: None });
        parsed.map(|value| ParsedSetting::new(value, store_flag.clone()))
    });
    let read = move |node: &Node, location: Location<'_>| {
        node.parse(|text| parse(Raw { value: text.as_ref(), location: Some(location) }))
    };
    table(key, read, store).with(|arg| arg.value_parser(flag_parser))
}

/// A value with a structure, which therefore has no flag.
pub(super) fn table<T: ParserOutput>(
    key: &str,
    read: impl Fn(&Node, Location<'_>) -> Result<T, SpannedError> + Send + Sync + 'static,
    store: impl Fn(&mut SettingsBuilder, T) + ParserOutput,
) -> Declaration {
    Declaration {
        keys: vec![key.to_owned()],
        arg: Arg::default().hide_short_help(true),
        replaced_by: Vec::new(),
        scope: SettingScope::Route,
        read: Box::new(move |node, location| {
            read(node, location).map(|value| ParsedSetting::new(value, store.clone()))
        }),
    }
}

impl Declaration {
    /// Adds `--name` and its `H2TAP_` variable.
    pub(super) fn flag(mut self, name: &str, value_name: &'static str, help: &'static str) -> Self {
        // clap keeps only static names. The schema is built once in a process.
        let name: &'static str = name.to_owned().leak();
        let key = name.replace('-', "_");
        let variable: &'static str = format!("H2TAP_{}", key.to_uppercase()).leak();
        if key != self.keys[0] {
            self.keys.push(key);
        }
        self.replaced_by.push(name);
        self.with(|arg| arg.id(name).long(name).env(variable).value_name(value_name).help(help))
    }

    /// Reads the key with `read`, for a value that is text as a flag and has a structure in the file.
    pub(super) fn or_table(self, table: Self) -> Self {
        Self { read: table.read, ..self }
    }

    /// Shows the flag in `-h` as well as in `--help`.
    pub(super) fn common(self) -> Self {
        self.with(|arg| arg.hide_short_help(false))
    }

    /// Allows a list in the file, and the flag several times.
    pub(super) fn repeated(self) -> Self {
        self.with(|arg| arg.action(ArgAction::Append))
    }

    /// Keeps the setting out of listeners and routes.
    pub(super) fn per_process(self) -> Self {
        Self { scope: SettingScope::Process, ..self }
    }

    /// Keeps the setting out of routes.
    pub(super) fn per_listener(self) -> Self {
        Self { scope: SettingScope::Listener, ..self }
    }

    pub(super) fn replaced_by(mut self, flag: &'static str) -> Self {
        self.replaced_by.push(flag);
        self
    }

    pub(super) fn with(self, change: impl FnOnce(Arg) -> Arg) -> Self {
        Self { arg: change(self.arg), ..self }
    }

    pub(super) fn read(
        &self,
        node: &Node,
        location: Location<'_>,
    ) -> Result<Vec<ParsedSetting>, SpannedError> {
        let items = match self.arg.get_action() {
            ArgAction::Append => node.items(),
            _ => std::slice::from_ref(node),
        };
        items.iter().map(|item| (self.read)(item, location)).collect()
    }
}

impl SettingScope {
    /// The error for a key in a listener or route that belongs at an outer level.
    pub(super) fn advice(self) -> &'static str {
        match self {
            Self::Process => {
                "applies to the whole process; it belongs before the first [[listener]]"
            }
            _ => "applies before a route is chosen; it belongs in the route's [[listener]]",
        }
    }
}

impl ParsedSetting {
    fn new<T: ParserOutput>(
        value: T,
        store: impl Fn(&mut SettingsBuilder, T) + ParserOutput,
    ) -> Self {
        Self(Arc::new(move |builder| store(builder, value.clone())))
    }

    pub(super) fn apply(&self, builder: &mut SettingsBuilder) {
        self.0(builder);
    }
}

impl fmt::Debug for ParsedSetting {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Assignment")
    }
}

impl Location<'_> {
    pub(super) fn input(self, text: &str) -> Result<PathBuf, ParseError> {
        Ok(if self.is_replaced { self.folder.output(text) } else { self.folder.input(text) }?)
    }
}

impl Raw<'_> {
    pub(super) fn text(&self) -> Result<&str, ValueError> {
        self.value.to_str().ok_or(ValueError::NotUtf8)
    }

    /// A blank flag is what `--flag "$UNSET"` gives, but a blank key is a mistake.
    fn filled_text(&self) -> Result<&str, ValueError> {
        let text = self.text()?;
        if self.location.is_some() && text.trim().is_empty() {
            return Err(ValueError::Empty);
        }
        Ok(text)
    }

    fn path(&self, is_input: bool) -> Result<PathBuf, ParseError> {
        match self.location {
            Some(location) if is_input => location.input(self.text()?),
            Some(location) => Ok(location.folder.output(self.text()?)?),
            None if self.value.is_empty() => Err(ValueError::Empty.into()),
            None => Ok(self.value.into()),
        }
    }

    /// Makes a path inside this value relative to the file that it was written in.
    pub(super) fn resolve(&self, path: &Path) -> PathBuf {
        self.location.map_or_else(|| path.into(), |location| location.folder.join(path))
    }
}
