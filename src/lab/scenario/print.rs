//! Prints a scenario as TOML that parses to the same scenario.

use std::fmt::{self, Display, Formatter, Result};

use super::parse::DefaultStream;
use super::{
    BlockItem, BlockSpec, Expectation, FieldSpec, FrameLayout, Scenario, Step, StepAction, VERSION,
};
use crate::event::Side;
use crate::frame::{Priority, Setting};
use crate::hpack::Representation;

/// A longer run of one byte is written as `repeat`.
const LONGEST_RUN: usize = 40;

impl Display for Scenario {
    fn fmt(&self, f: &mut Formatter<'_>) -> Result {
        writeln!(f, "version = {VERSION}")?;
        for (key, text) in [("id", &self.id), ("about", &self.about), ("section", &self.section)] {
            if let Some(text) = text {
                writeln!(f, "{key} = {}", quoted(text))?;
            }
        }
        if self.role == Side::Upstream {
            writeln!(f, "role = \"server\"")?;
        }
        self.table_size.iter().try_for_each(|size| writeln!(f, "table_size = {size}"))?;
        expectation("skip_if", &self.skip_if, f)?;
        let mut streams = DefaultStream::default();
        for step @ Step { stream, action: sent, expect } in &self.steps {
            writeln!(f, "\n[[step]]")?;
            if *stream != streams.implied(sent.as_ref()) {
                writeln!(f, "stream = {stream}")?;
            }
            streams.note(step);
            sent.iter().try_for_each(|sent| action(sent, f))?;
            expectation("expect", expect, f)?;
        }
        Ok(())
    }
}

fn expectation(key: &str, expectation: &Expectation, f: &mut Formatter<'_>) -> Result {
    match &expectation.0[..] {
        [] => Ok(()),
        patterns => {
            writeln!(f, "{key} = {}", one_or_list(patterns.iter().map(|it| format!("\"{it}\""))))
        }
    }
}

fn action(action: &StepAction, f: &mut Formatter<'_>) -> Result {
    match action {
        StepAction::Settings(list) => writeln!(f, "settings = {}", settings(list)),
        StepAction::Ack => writeln!(f, "ack = true"),
        StepAction::Headers(headers) => block(headers, f),
        StepAction::Data { bytes: data, end_stream } => {
            writeln!(f, "data = {}", bytes(data))?;
            stays_open(*end_stream, f)
        }
        StepAction::Reset(code) => writeln!(f, "reset = \"{code}\""),
        StepAction::Frame { kind, flags, payload } => {
            let payload = bytes(payload);
            writeln!(f, "frame = {{ type = \"{kind}\", flags = {flags}, payload = {payload} }}")
        }
    }
}

/// A key cannot be repeated, so the values of one setting are gathered at its first place.
fn settings(settings: &[Setting]) -> String {
    let mut entries = Vec::new();
    for (position, Setting { id, .. }) in settings.iter().enumerate() {
        if settings[..position].iter().all(|earlier| earlier.id != *id) {
            let same = settings.iter().filter(|setting| setting.id == *id);
            let values = one_or_list(same.map(|setting| setting.value.to_string()));
            entries.push(format!("{} = {values}", id.to_string().to_lowercase()));
        }
    }
    if entries.is_empty() { "{}".into() } else { format!("{{ {} }}", entries.join(", ")) }
}

fn block(block: &BlockSpec, f: &mut Formatter<'_>) -> Result {
    writeln!(f, "headers = [")?;
    for item in &block.items {
        f.write_str("  { ")?;
        match item {
            BlockItem::Request(method) => write!(f, "request = {}", quoted(method)),
            BlockItem::Field(spec) => field(spec, f),
            BlockItem::Index(index) => write!(f, "index = {index}"),
            BlockItem::SizeUpdate(size) => write!(f, "size_update = {size}"),
            BlockItem::Raw(raw) => write!(f, "hex = \"{}\"", hex::encode(raw)),
        }?;
        f.write_str(" },\n")?;
    }
    writeln!(f, "]")?;
    stays_open(block.end_stream, f)?;

    let FrameLayout { cut, fragment_size, padding, priority } = &block.framing;
    if !cut.is_empty() {
        writeln!(f, "cut = {cut:?}")?;
    }
    fragment_size.iter().try_for_each(|size| writeln!(f, "fragment_size = {size}"))?;
    padding.iter().try_for_each(|len| writeln!(f, "padding = {len}"))?;
    priority.iter().try_for_each(|Priority { dependency, exclusive, weight }| {
        let weight = u16::from(*weight) + 1;
        let members =
            format!("depends_on = {dependency}, exclusive = {exclusive}, weight = {weight}");
        writeln!(f, "priority = {{ {members} }}")
    })
}

fn field(field: &FieldSpec, f: &mut Formatter<'_>) -> Result {
    let FieldSpec { name, value, representation, .. } = field;
    write!(f, "name = {}, value = {}, repr = \"{representation}\"", bytes(name), bytes(value))?;
    let key = if *representation == Representation::Indexed { "index" } else { "name_index" };
    field.index.iter().try_for_each(|index| write!(f, ", {key} = {index}"))?;
    let flags = [("huffman_name", field.huffman_name), ("huffman_value", field.huffman_value)];
    flags.iter().filter(|flag| flag.1).try_for_each(|(key, _)| write!(f, ", {key} = true"))
}

fn stays_open(end_stream: bool, f: &mut Formatter<'_>) -> Result {
    if end_stream { Ok(()) } else { writeln!(f, "end_stream = false") }
}

/// Only printable ASCII is written as text, so that the file is safe to show and to paste.
fn bytes(bytes: &[u8]) -> impl Display {
    fmt::from_fn(move |f| match str::from_utf8(bytes) {
        Ok(text) if bytes.iter().all(|byte| matches!(byte, b' '..=b'~')) => {
            match text.len() > LONGEST_RUN && bytes.iter().all(|&byte| byte == bytes[0]) {
                true => write!(f, "{{ repeat = {}, times = {} }}", quoted(&text[..1]), text.len()),
                false => quoted(text).fmt(f),
            }
        }
        _ => write!(f, "{{ hex = \"{}\" }}", hex::encode(bytes)),
    })
}

fn quoted(text: &str) -> impl Display {
    fmt::from_fn(move |f| {
        f.write_str("\"")?;
        text.chars().try_for_each(|character| match character {
            '"' | '\\' => write!(f, "\\{character}"),
            _ if character.is_control() => write!(f, "\\u{:04x}", u32::from(character)),
            _ => write!(f, "{character}"),
        })?;
        f.write_str("\"")
    })
}

fn one_or_list(items: impl Iterator<Item = String>) -> String {
    match &items.collect::<Vec<_>>()[..] {
        [one] => one.clone(),
        items => format!("[{}]", items.join(", ")),
    }
}
