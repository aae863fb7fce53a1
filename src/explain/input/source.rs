//! Opening an argument, and recognising what it holds.

use std::ffi::OsStr;
use std::fs::File;
use std::io::{self, Cursor, ErrorKind, Read};
use std::path::Path;

use indicatif::ProgressBar;

use crate::capture::{
    Boundary, KeyLog, find_frames, gunzip, is_capture, is_cut_off_headers, starts_connection,
};
use crate::config::text;
use crate::event::text::Escaped;
use crate::explain::blocks::story::{Story, looks_like_story};
use crate::explain::error::{InputError, MAX_BLOCK};
use crate::explain::paste::{self, Expect, Hint, Paste};
use crate::frame::PREFACE;

/// How much of an input is looked at to recognise it.
const SAMPLE: u64 = 64 << 10;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
pub(super) enum Form {
    /// Recognise it
    #[default]
    Auto,
    /// Header blocks in hex
    Hex,
    /// Header blocks in hex, each line starting with an offset
    Dump,
    /// Numbers in decimal, where they could be hex or octal
    Decimal,
    /// Numbers in octal, where they could be decimal
    Octal,
    /// Base64, where it could be hex or a word
    Base64,
    /// One header block, in binary
    Block,
    /// JSON, as in the hpack-test-case collection
    Story,
    /// The frames that one side sent, in binary or in hex
    #[value(alias = "raw", alias = "frames")]
    Stream,
    /// pcap or pcapng
    #[value(alias = "pcap", alias = "pcapng")]
    Capture,
}

pub(super) enum OpenedInput {
    Paste(Paste),
    Story(Story),
    Stream(Box<dyn Read>),
    Capture(Box<dyn Read>),
}

/// An argument, for a message.
pub(crate) fn name_of(argument: &OsStr) -> String {
    match argument.as_encoded_bytes() {
        b"-" => "standard input".into(),
        bytes if bytes.len() > 256 => format!("{}…", Escaped(&bytes[..32])),
        bytes => Escaped(bytes).to_string(),
    }
}

/// `None` if the argument names no file, and so may be the input itself.
pub(in crate::explain) fn open_file(argument: &OsStr) -> Result<Option<Box<dyn Read>>, InputError> {
    if argument == "-" {
        return Ok(Some(Box::new(io::stdin())));
    }
    match File::open(Path::new(argument)) {
        Ok(file) => Ok(Some(Box::new(file))),
        Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::InvalidFilename) => {
            Ok(None)
        }
        Err(error) => Err(InputError::Io(name_of(argument), error)),
    }
}

impl OpenedInput {
    pub(super) fn open(
        argument: &OsStr,
        form: Form,
        progress: &ProgressBar,
    ) -> Result<Self, InputError> {
        let (name, literal) = (name_of(argument), argument.to_string_lossy());
        let Some(file) = open_file(argument)? else {
            return match Self::of_text(&name, &literal, form) {
                _ if form == Form::Capture => Err(InputError::Io(name, ErrorKind::NotFound.into())),
                Err(InputError::Empty(_)) => Ok(Self::Paste(Paste::of_block(Vec::new()))),
                Err(InputError::Paste(name, error))
                    if !literal.contains(|it: char| it.is_whitespace() || "[<\"".contains(it)) =>
                {
                    Err(InputError::NeitherFileNorHex(name, error))
                }
                other => other,
            };
        };
        if form == Form::Auto && hex::decode(&*literal).is_ok() {
            return Err(InputError::FileAndHex(name));
        }
        let file: Box<dyn Read> = Box::new(progress.wrap_read(file));
        let file = if form == Form::Block { Ok(file) } else { gunzip(file) };
        Self::of_reader(&name, file.map_err(|error| InputError::Io(name.clone(), error))?, form)
    }

    fn of_reader(name: &str, mut reader: Box<dyn Read>, form: Form) -> Result<Self, InputError> {
        let mut start = Vec::new();
        let mut read = |len: u64, start: &mut Vec<u8>| {
            let read = reader.by_ref().take(len).read_to_end(start);
            read.map_err(|error| match error.kind() {
                ErrorKind::UnexpectedEof | ErrorKind::InvalidInput => {
                    InputError::Gzip(name.into(), error)
                }
                _ => InputError::Io(name.into(), error),
            })
        };
        // A capture may be live, so no more of it is waited for than its magic number.
        read(4, &mut start)?;
        let form = if form == Form::Auto && is_capture(&start) { Form::Capture } else { form };
        match form {
            Form::Capture => {}
            Form::Block if read(MAX_BLOCK, &mut start)? as u64 == MAX_BLOCK => {
                return Err(InputError::TooLarge(name.into()));
            }
            Form::Block => return Ok(Self::Paste(Paste::of_block(start))),
            _ => drop(read(SAMPLE, &mut start)?),
        }
        let is_text = is_text(&start) && !start.starts_with(&PREFACE[..6]);
        if form == Form::Auto && !is_text {
            check_stream(name, &start)?;
        }
        let whole = Box::new(Cursor::new(start).chain(reader));
        match form {
            Form::Capture => Ok(Self::Capture(whole)),
            Form::Auto | Form::Stream if !is_text => Ok(Self::Stream(whole)),
            _ => {
                let text =
                    text::read_from(whole).map_err(|error| InputError::Text(name.into(), error))?;
                Self::of_text(name, &text, form)
            }
        }
    }

    fn of_text(name: &str, text: &str, form: Form) -> Result<Self, InputError> {
        if KeyLog::is_in(text) {
            return Err(InputError::KeyLogAsInput);
        }
        let (hint, expect) = match form {
            Form::Hex | Form::Block => (Hint::Hex, Expect::Blocks),
            Form::Dump => (Hint::Dump, Expect::Blocks),
            Form::Decimal => (Hint::Decimal, Expect::Anything),
            Form::Octal => (Hint::Octal, Expect::Anything),
            Form::Base64 => (Hint::Base64, Expect::Anything),
            Form::Stream => (Hint::None, Expect::Frames),
            Form::Auto | Form::Story | Form::Capture => (Hint::None, Expect::Anything),
        };
        let paste = || paste::read(text, hint, expect);
        if form == Form::Story || form == Form::Auto && looks_like_story(text) {
            let error = match Story::parse(text) {
                Ok(story) => return Ok(Self::Story(story)),
                Err(error) => InputError::Story(name.into(), error),
            };
            // Other JSON can hold bytes too, such as a log's line or Node's Buffer.
            let is_story = form == Form::Story || text.to_ascii_lowercase().contains("cases");
            let paste = (!is_story).then(paste).and_then(Result::ok);
            return paste.filter(|paste| !paste.parts.is_empty()).map(Self::Paste).ok_or(error);
        }
        match paste().map_err(|error| InputError::Paste(name.into(), error))? {
            paste if paste.parts.is_empty() => Err(InputError::Empty(name.into())),
            paste => Ok(Self::Paste(paste)),
        }
    }
}

fn check_stream(name: &str, start: &[u8]) -> Result<(), InputError> {
    match start {
        _ if start.starts_with(&PREFACE[..6]) || starts_connection(start) => Ok(()),
        _ if find_frames(start, true) == Boundary::At(0) || is_cut_off_headers(start) => Ok(()),
        [0x16, 3, ..] => Err(InputError::Tls(name.into())),
        [0x1f, 0x8b, ..]
        | [0x28, 0xb5, 0x2f, 0xfd, ..]
        | [0xfd, b'7', b'z', ..]
        | [b'P', b'K', 3, 4, ..] => Err(InputError::Compressed(name.into())),
        _ => Err(InputError::Unrecognised(name.into())),
    }
}

/// In any encoding, so that one which cannot be read gets a message about that.
fn is_text(start: &[u8]) -> bool {
    let has_mark = matches!(
        start,
        [0xff, 0xfe, ..] | [0xfe, 0xff, ..] | [0xef, 0xbb, 0xbf, ..] | [0, 0, 0xfe, 0xff, ..]
    );
    let is_control = |byte: &u8| matches!(byte, 1..=8 | 0x0e..=0x19 | 0x1c..=0x1f);
    has_mark
        || start.first().is_none_or(u8::is_ascii)
            && !start.iter().any(is_control)
            && memchr::memmem::find(start, &[0, 0]).is_none()
}
