//! Parses a scenario from TOML.

use std::path::Path;

use bytes::Bytes;

use super::expect::{error_code, registered};
use super::{
    BlockItem, BlockSpec, BlockWriter, Expectation, FieldSpec, FrameLayout, MAX_BYTES,
    ReactionPattern, Scenario, Step, StepAction, VERSION,
};
use crate::config::document::{self, DocumentError, Node, SpannedError, Table};
use crate::config::values::{self, ValueError, boolean, fold, number_in, one_of, size_in};
use crate::event::Side;
use crate::frame::{FrameType, LARGEST_FRAME_SIZE, Priority, Setting, SettingId, StreamId};
use crate::hpack::Representation;
use crate::lab::Url;

const ACTIONS: [&str; 6] = ["settings", "ack", "headers", "data", "reset", "frame"];

impl Scenario {
    /// `path` only names the text in errors.
    pub(crate) fn parse(path: &Path, text: &str) -> Result<Self, DocumentError> {
        document::parse(path, text, scenario)
    }
}

fn scenario(root: &Node) -> Result<Scenario, SpannedError> {
    let mut table = root.table()?;
    let version = table.require("version")?;
    if version.parse(number_in::<u32>(1..=u32::MAX.into()))? > VERSION {
        return Err(version.error(format!("this h2tap reads version {VERSION}; upgrade it")));
    }
    let roles = [("client", Side::Client), ("server", Side::Upstream)];
    let mut scenario = Scenario {
        id: table.parse("id", values::word)?,
        about: table.parse("about", values::word)?,
        section: table.parse("section", values::word)?,
        role: table.parse("role", |role| one_of(role, &roles))?.unwrap_or(Side::Client),
        skip_if: expectation(table.get("skip_if")?)?,
        table_size: table.parse("table_size", size_in(0..=u32::MAX.into()))?,
        steps: Vec::new(),
    };
    let steps = table.require("step")?;
    table.finish()?;

    let mut reader = StepReader {
        role: scenario.role,
        writer: BlockWriter::new(Url::example()),
        streams: DefaultStream::default(),
        room: MAX_BYTES,
    };
    scenario.steps =
        steps.items().iter().map(|step| reader.step(step)).collect::<Result<_, _>>()?;
    if scenario.steps.is_empty() {
        return Err(steps.error("a scenario needs at least one"));
    }
    Ok(scenario)
}

fn expectation(node: Option<&Node>) -> Result<Expectation, SpannedError> {
    Ok(Expectation(node.map(|node| node.parse_each(str::parse)).transpose()?.unwrap_or_default()))
}

/// Which stream a step is on if it does not say.
#[derive(Default)]
pub(super) struct DefaultStream {
    latest: StreamId,
    is_open: bool,
    highest: u32,
}

impl DefaultStream {
    pub(super) fn implied(&self, action: Option<&StepAction>) -> StreamId {
        match action {
            Some(StepAction::Settings(_) | StepAction::Ack | StepAction::Frame { .. }) => {
                StreamId::CONNECTION
            }
            Some(StepAction::Headers(_)) if !self.is_open => StreamId::new((self.highest + 1) | 1),
            _ => self.latest,
        }
    }

    pub(super) fn note(&mut self, step: &Step) {
        if let Some(StepAction::Headers(_) | StepAction::Data { .. } | StepAction::Reset(_)) =
            step.action
        {
            (self.latest, self.is_open) = (step.stream, !step.ends_stream());
            self.highest = self.highest.max(step.stream.get());
        }
    }
}

struct StepReader {
    role: Side,
    /// Detects `indexed` fields that no table holds.
    writer: BlockWriter,
    streams: DefaultStream,
    room: usize,
}

impl StepReader {
    fn step(&mut self, node: &Node) -> Result<Step, SpannedError> {
        let mut table = node.table()?;
        let mut actions = Vec::new();
        for key in ACTIONS {
            actions.extend(table.get(key)?);
        }
        let action = match actions[..] {
            [] => None,
            [action] => Some(self.action(action, &mut table)?),
            [_, second, ..] => {
                return Err(second.key_error("a step sends one thing; start another [[step]]"));
            }
        };
        let stream = table.parse("stream", stream_id)?;
        let stream = stream.unwrap_or_else(|| self.streams.implied(action.as_ref()));
        let step = Step { stream, action, expect: expectation(table.get("expect")?)? };
        table.finish()?;

        let needs_answer = step.expect.any(ReactionPattern::is_about_status);
        let needs_stream = needs_answer
            || step.expect.any(ReactionPattern::is_about_end)
            || matches!(step.action, Some(StepAction::Data { .. } | StepAction::Reset(_)));
        if step.action.is_none() && step.expect.is_empty() {
            return Err(node.error(format!("needs `expect` or one of {}", ACTIONS.join(", "))));
        } else if needs_stream && stream == StreamId::CONNECTION {
            return Err(node.error("needs a stream: send `headers` first, or give `stream`"));
        } else if needs_answer && self.role == Side::Upstream {
            return Err(node.error("a client sends no status; expect \"accepted\""));
        }
        self.streams.note(&step);
        Ok(step)
    }

    fn action(&mut self, node: &Node, step: &mut Table<'_>) -> Result<StepAction, SpannedError> {
        Ok(match fold(node.key()).as_str() {
            "settings" => StepAction::Settings(settings(node)?),
            "ack" if node.parse(boolean)? => StepAction::Ack,
            "ack" => return Err(node.error("can only be true; leave the step out")),
            "headers" => StepAction::Headers(BlockSpec {
                items: node.items().iter().map(|item| self.item(item)).collect::<Result<_, _>>()?,
                end_stream: step.parse("end_stream", boolean)?.unwrap_or(true),
                framing: framing(step)?,
            }),
            "data" => StepAction::Data {
                bytes: self.bytes(node)?,
                end_stream: step.parse("end_stream", boolean)?.unwrap_or(true),
            },
            "reset" => StepAction::Reset(node.parse(error_code)?),
            _ => self.frame(node)?,
        })
    }

    fn frame(&mut self, node: &Node) -> Result<StepAction, SpannedError> {
        let mut table = node.table()?;
        let kind = table.require("type")?.parse(|text| {
            registered(text, FrameType::from_name, FrameType)
                .ok_or("expected a frame type, such as PING or 6")
        })?;
        let flags = table.parse("flags", number_in(0..=255))?.unwrap_or(0);
        let payload = table.get("payload")?.map(|node| self.bytes(node)).transpose()?;
        table.finish()?;
        match payload.unwrap_or_default() {
            payload if payload.len() <= LARGEST_FRAME_SIZE => {
                Ok(StepAction::Frame { kind, flags, payload })
            }
            _ => Err(node.error("the payload is too long for a frame's length field")),
        }
    }

    fn item(&mut self, node: &Node) -> Result<BlockItem, SpannedError> {
        let item =
            if node.is_table() { self.item_table(node)? } else { BlockItem::Raw(hex(node)?) };
        self.writer.item(&item).map_err(|error| node.error(error))?;
        Ok(item)
    }

    fn item_table(&mut self, node: &Node) -> Result<BlockItem, SpannedError> {
        let mut table = node.table()?;
        let has =
            |key: &str| node.entries().into_iter().flatten().any(|entry| fold(entry.key()) == key);
        let item = if let Some(method) = table.get("request")? {
            if self.role == Side::Upstream {
                return Err(method.error("a server sends no request; start with `:status`"));
            }
            BlockItem::Request(method.parse(values::word)?)
        } else if let Some(size) = table.parse("size_update", integer)? {
            BlockItem::SizeUpdate(size)
        } else if let Some(bytes) = table.get("hex")? {
            BlockItem::Raw(hex(bytes)?)
        } else if has("index") && !has("name") {
            BlockItem::Index(table.require("index")?.parse(integer)?)
        } else {
            return self.field(node, table).map(BlockItem::Field);
        };
        table.finish().map(|()| item)
    }

    fn field(&mut self, node: &Node, mut table: Table<'_>) -> Result<FieldSpec, SpannedError> {
        use Representation::{Incremental, Indexed, NeverIndexed, WithoutIndexing};
        let names =
            [Indexed, Incremental, WithoutIndexing, NeverIndexed].map(|it| (it.as_str(), it));
        let representation = table.parse("repr", |text| one_of(text, &names))?;
        let representation = representation.unwrap_or(WithoutIndexing);
        let is_literal = representation != Indexed;
        let index = table.parse(if is_literal { "name_index" } else { "index" }, integer)?;
        let mut flag = |key| Ok(is_literal && table.parse(key, boolean)?.unwrap_or(false));
        let (huffman_name, huffman_value) = (flag("huffman_name")?, flag("huffman_value")?);
        let (name, value) = (table.get("name")?, table.get("value")?);
        table.finish()?;
        let name = match name {
            Some(name) => self.bytes(name)?,
            None if index.is_some_and(|index| index > 0) => Bytes::new(),
            None => return Err(node.error("a field needs a `name`")),
        };
        let value = self.bytes(value.ok_or_else(|| node.error("a field needs a `value`"))?)?;
        Ok(FieldSpec { name, value, representation, index, huffman_name, huffman_value })
    }

    /// Text, `{ hex = "00ff" }` or `{ repeat = "ab", times = 3 }`.
    fn bytes(&mut self, node: &Node) -> Result<Bytes, SpannedError> {
        if !node.is_table() {
            return Ok(Bytes::copy_from_slice(node.text()?.as_bytes()));
        }
        let mut table = node.table()?;
        let bytes = match table.get("hex")? {
            Some(digits) => hex(digits)?,
            None => {
                let text = table.require("repeat")?.text()?;
                let times: usize = table.require("times")?.parse(size_in(0..=MAX_BYTES as u64))?;
                self.room =
                    self.room.checked_sub(text.len().saturating_mul(times)).ok_or_else(|| {
                        node.error(format!("the scenario is over {} MiB", MAX_BYTES >> 20))
                    })?;
                text.repeat(times).into()
            }
        };
        table.finish().map(|()| bytes)
    }
}

fn settings(node: &Node) -> Result<Vec<Setting>, SpannedError> {
    let mut settings = Vec::new();
    for entry in node.entries()? {
        let name = fold(entry.key());
        let id = registered(name.trim_start_matches("settings_"), SettingId::from_name, SettingId);
        let id = id.ok_or_else(|| {
            let known = (1..=9).filter_map(|id| SettingId(id).name()).map(str::to_lowercase);
            entry.unknown_key(&known.collect::<Vec<_>>())
        })?;
        let values = entry.parse_each(size_in(0..=u32::MAX.into()))?;
        settings.extend(values.into_iter().map(|value| Setting { id, value }));
    }
    Ok(settings)
}

fn framing(step: &mut Table<'_>) -> Result<FrameLayout, SpannedError> {
    let largest = LARGEST_FRAME_SIZE as u64;
    let cut = step.get("cut")?.map(|cut| cut.parse_each(size_in(0..=largest))).transpose()?;
    Ok(FrameLayout {
        cut: cut.unwrap_or_default(),
        fragment_size: step.parse("fragment_size", size_in(1..=largest))?,
        padding: step.parse("padding", number_in(0..=255))?,
        priority: step.get("priority")?.map(priority).transpose()?,
    })
}

fn priority(node: &Node) -> Result<Priority, SpannedError> {
    let mut table = node.table()?;
    let weight: u16 = table.parse("weight", number_in(1..=256))?.unwrap_or(16);
    let priority = Priority {
        dependency: table.parse("depends_on", stream_id)?.unwrap_or_default(),
        exclusive: table.parse("exclusive", boolean)?.unwrap_or(false),
        weight: (weight - 1) as u8,
    };
    table.finish().map(|()| priority)
}

fn stream_id(text: &str) -> Result<StreamId, ValueError> {
    number_in(0..=StreamId::MAX.get().into())(text).map(StreamId::new)
}

fn integer(text: &str) -> Result<usize, ValueError> {
    number_in(0..=u32::MAX.into())(text)
}

fn hex(node: &Node) -> Result<Bytes, SpannedError> {
    let words = node.text()?.split([' ', '\t', '\n', ':', ',']);
    let digits: String = words.map(|word| word.trim_start_matches("0x")).collect();
    let problem = |error| match error {
        hex::FromHexError::OddLength => "expected hex, with two digits for each byte",
        _ => "expected hex, such as \"82 86 84\"",
    };
    hex::decode(digits).map(Bytes::from).map_err(|error| node.error(problem(error)))
}
