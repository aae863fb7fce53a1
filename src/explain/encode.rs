//! Header lists to blocks, for `h2tap encode`.

use std::error::Error;
use std::ffi::OsString;
use std::io::{self, Write};

use regex::bytes::{RegexSet, RegexSetBuilder};

use super::blocks::story::{Story, StoryError, looks_like_story};
use super::error::InputError;
use super::input::source::{name_of, open_file};
use super::input::table_size;
use crate::config::{text, values};
use crate::event::text::Escaped;
use crate::hpack::drafts::{self, Dialect};
use crate::hpack::{
    DEFAULT_TABLE_SIZE, Encoder, EncoderOptions, Field, HeaderList, Huffman, Indexing,
};
use crate::message::glob_to_regex;

#[derive(Clone, Debug, clap::Args)]
pub(crate) struct EncodeArgs {
    /// A story, a file of `name: value` lines, `-` for standard input, or such lines themselves
    #[arg(value_name = "INPUT", required = true)]
    arguments: Vec<OsString>,
    /// The dialect to write [default: a story's own, or rfc7541]
    #[arg(long, ignore_case = true)]
    dialect: Option<Dialect>,
    /// The size of the encoder's table [default: 4096]
    #[arg(long, value_name = "N", value_parser = table_size)]
    table_size: Option<usize>,
    /// When to Huffman-code a string: shorter, always or never
    #[arg(long, value_name = "WHEN", default_value = "shorter", value_parser = values::huffman)]
    huffman: Huffman,
    /// Which fields enter the table: adaptive, all or none
    #[arg(long, value_name = "WHICH", default_value = "adaptive", value_parser = values::indexing)]
    indexing: Indexing,
    /// Send fields with these names never-indexed; `*` is any run of characters
    #[arg(long, value_name = "NAME", value_delimiter = ',')]
    never_index: Vec<String>,
    /// Whether to keep authorization and short cookies out of the table
    #[arg(long, value_name = "BOOL", default_value = "true", value_parser = values::boolean, action = clap::ArgAction::Set)]
    protect_secrets: bool,
}

#[derive(Debug, thiserror::Error)]
enum EncodeError {
    #[error("{0}: line {1} is not `name: value`")]
    NotAField(String, usize),
    #[error("{0}: there is no such file, and it is not `name: value`")]
    NeitherFileNorField(String),
    #[error("{0} is a story, so it has to be the only input")]
    StoryAmongOthers(String),
    #[error("the draft of 2013-10-16 has no Huffman code")]
    NoHuffman,
}

struct ListEncoder {
    encoder: AnyEncoder,
    never_indexed: RegexSet,
}

enum AnyEncoder {
    Rfc(Box<Encoder>),
    Draft(drafts::DraftEncoder),
}

impl EncodeArgs {
    pub(crate) fn write(&self, out: &mut dyn Write) -> Result<(), Box<dyn Error>> {
        let (mut lists, mut literal) = (Vec::new(), HeaderList::new());
        for argument in &self.arguments {
            let name = name_of(argument);
            let Some(file) = open_file(argument)? else {
                let lists = parse_lines(&argument.to_string_lossy());
                let lists = lists.map_err(|_| EncodeError::NeitherFileNorField(name))?;
                lists.iter().flatten().for_each(|field| literal.push(field));
                continue;
            };
            let text =
                text::read_from(file).map_err(|error| InputError::Text(name.clone(), error))?;
            match looks_like_story(&text) {
                true if self.arguments.len() > 1 => {
                    return Err(EncodeError::StoryAmongOthers(name).into());
                }
                true => return self.write_story(&name, &text, out),
                false => lists
                    .extend(parse_lines(&text).map_err(|line| EncodeError::NotAField(name, line))?),
            }
        }
        lists.extend((!literal.is_empty()).then_some(literal));
        if lists.is_empty() {
            return Err(InputError::Empty("the input".into()).into());
        }
        self.write_hex(&lists, out)
    }

    /// One paragraph for each block, which is how `decode` reads them.
    fn write_hex(&self, lists: &[HeaderList], out: &mut dyn Write) -> Result<(), Box<dyn Error>> {
        let dialect = self.dialect.unwrap_or_default();
        let mut context = self.context(dialect)?;
        let mut names = lists.iter().flatten().map(|field| field.name());
        if let Some(name) = names.find(|name| name.iter().any(u8::is_ascii_uppercase)) {
            let name = Escaped(name);
            writeln!(
                io::stderr(),
                "h2tap: `{name}` is encoded as given, but HTTP/2 refuses names with upper case"
            )?;
        }
        for (position, list) in lists.iter().enumerate() {
            let hex = hex::encode(context.encode(list));
            let separator = if position > 0 { "\n" } else { "" };
            writeln!(out, "{separator}{}", if hex.is_empty() { "\"\"" } else { &hex })?;
        }
        Ok(())
    }

    fn write_story(
        &self,
        name: &str,
        text: &str,
        out: &mut dyn Write,
    ) -> Result<(), Box<dyn Error>> {
        let failed = |error| InputError::Story(name.into(), error);
        let mut story = Story::parse(text).map_err(failed)?;
        let dialect = self.dialect.map_or_else(|| story.dialect(), Ok).map_err(failed)?;
        let mut context = self.context(dialect)?;
        for case in &mut story.cases {
            match (case.table_size().map_err(failed)?, self.needed_limit(dialect)) {
                (Some(limit), _) => context.set_table_size_limit(limit),
                (None, Some(limit)) if case.number == 0 => case.set_table_size(limit),
                (None, _) => {}
            }
            let headers =
                case.headers().and_then(|it| it.ok_or(StoryError::NoHeaders(case.number)));
            case.set_wire(&context.encode(&headers.map_err(failed)?));
        }
        Ok(writeln!(out, "{:#}", story.into_json(dialect))?)
    }

    /// The SETTINGS_HEADER_TABLE_SIZE that `--table-size` calls for, if the default will not do.
    fn needed_limit(&self, dialect: Dialect) -> Option<usize> {
        self.table_size
            .filter(|&size| size > DEFAULT_TABLE_SIZE || dialect == Dialect::Draft20131016)
    }

    fn context(&self, dialect: Dialect) -> Result<ListEncoder, Box<dyn Error>> {
        if dialect == Dialect::Draft20131016 && self.huffman == Huffman::Always {
            return Err(EncodeError::NoHuffman.into());
        }
        let options = EncoderOptions {
            table_size: self.table_size.unwrap_or(DEFAULT_TABLE_SIZE),
            huffman: self.huffman,
            indexing: self.indexing,
            protect_secrets: self.protect_secrets,
            ..EncoderOptions::default()
        };
        let encoder = match dialect {
            Dialect::Rfc7541 => AnyEncoder::Rfc(Box::new(Encoder::with_options(options))),
            draft => {
                AnyEncoder::Draft(drafts::DraftEncoder::new(draft, DEFAULT_TABLE_SIZE, options))
            }
        };
        let patterns = self.never_index.iter().map(|glob| glob_to_regex(glob.trim()));
        let never_indexed =
            RegexSetBuilder::new(patterns).case_insensitive(true).unicode(false).build()?;
        let mut context = ListEncoder { encoder, never_indexed };
        self.needed_limit(dialect)
            .into_iter()
            .for_each(|limit| context.set_table_size_limit(limit));
        Ok(context)
    }
}

impl ListEncoder {
    fn set_table_size_limit(&mut self, limit: usize) {
        match &mut self.encoder {
            AnyEncoder::Rfc(encoder) => encoder.set_table_size_limit(limit),
            AnyEncoder::Draft(encoder) => encoder.set_table_size_limit(limit),
        }
    }

    fn encode(&mut self, list: &HeaderList) -> Vec<u8> {
        let fields = list.iter().map(|field| match self.never_indexed.is_match(field.name()) {
            true => field.never_indexed(),
            false => field,
        });
        let mut block = Vec::new();
        match &mut self.encoder {
            AnyEncoder::Rfc(encoder) => encoder.encode(fields, &mut block),
            AnyEncoder::Draft(encoder) => encoder.encode(fields, &mut block),
        }
        block
    }
}

/// Each paragraph is a list. The error is the number of the first line that is not a field.
fn parse_lines(text: &str) -> Result<Vec<HeaderList>, usize> {
    let lines = (1..).zip(text.lines().map(str::trim));
    let lines: Vec<_> = lines.filter(|(_, line)| !line.starts_with('#')).collect();
    let paragraphs = lines.split(|(_, line)| line.is_empty()).filter(|lines| !lines.is_empty());
    paragraphs
        .map(|lines| lines.iter().map(|&(number, line)| parse_field(line).ok_or(number)).collect())
        .collect()
}

fn parse_field(line: &str) -> Option<Field<'_>> {
    // A pseudo-header's name starts with a colon.
    let (colon, _) = line.match_indices(':').find(|&(colon, _)| colon > 0)?;
    let name = Some(line[..colon].trim_end()).filter(|name| !name.contains(char::is_whitespace))?;
    Some(Field::new(name, line[colon + 1..].trim_start()))
}
