//! The arguments that say what to decode, and the one way through them.

mod pasted;
mod selection;
pub(super) mod source;

use std::error::Error;
use std::ffi::OsString;
use std::fs::File;
use std::io::{self, IsTerminal, Read};
use std::path::{Path, PathBuf};

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use self::pasted::read_paste;
use self::selection::{FilterArgs, Selected};
use self::source::{Form, OpenedInput, name_of};
use super::blocks::{DecoderSetup, PastedBlocks, read_story};
use super::connections::{Leg, Selection, read_capture, read_stream};
use super::error::InputError;
use super::paste::PastePart;
use super::{Assessment, Item, ItemSink};
use crate::capture::{CaptureReader, KeyLog};
use crate::config::values;
use crate::hpack::drafts::Dialect;

#[derive(Clone, Debug, clap::Args)]
pub(crate) struct Inputs {
    /// Bytes as a program printed them, or a file of such, a story, a raw HTTP/2 stream or a packet capture; `-` is standard input
    #[arg(value_name = "INPUT", required = true)]
    arguments: Vec<OsString>,
    /// What the input is, where that is ambiguous
    #[arg(long, value_name = "FORM", default_value = "auto", ignore_case = true)]
    input: Form,
    /// The dialect of hex and stories [default: a story's own, or rfc7541]
    #[arg(long, ignore_case = true)]
    dialect: Option<Dialect>,
    /// The size that the table of hex and stories starts with, and may not exceed [default: 4096]
    #[arg(long, value_name = "N", value_parser = table_size)]
    table_size: Option<usize>,
    /// The hex starts in the middle of a connection: show earlier table entries as unknown
    #[arg(long, conflicts_with_all = ["dialect", "table_size"])]
    partial: bool,
    /// Which leg of a recording to show
    #[arg(long, default_value = "both", ignore_case = true)]
    leg: Leg,
    /// Show only these connections of a capture; a recording's have the live log's numbers
    #[arg(long, value_name = "N", value_delimiter = ',')]
    conn: Vec<u64>,
    /// The TLS secrets of a capture, as programs write them [default: $SSLKEYLOGFILE]
    #[arg(long, value_name = "FILE")]
    keylog: Option<PathBuf>,
    #[command(flatten)]
    filter: FilterArgs,
}

pub(super) fn table_size(text: &str) -> Result<usize, values::ValueError> {
    values::size_in(0..=u32::MAX.into())(text)
}

impl Inputs {
    /// Hands `visit` all that the inputs hold, with events at `Detail::Hpack`. An error of
    /// `visit`'s comes back as it is.
    pub(crate) fn read(
        &self,
        visit: &mut dyn FnMut(Item<'_>) -> io::Result<()>,
    ) -> Result<Assessment, Box<dyn Error>> {
        let (progress, shares_terminal) = (self.progress(), io::stdout().is_terminal());
        let mut visit = |item: Item<'_>| match shares_terminal
            || matches!(item, Item::Warning(_) | Item::Reading(_))
        {
            true => progress.suspend(|| visit(item)),
            false => visit(item),
        };
        let mut selected = self.filter.filter()?.as_ref().map(Selected::new);
        let mut select = |item: Item<'_>| match &mut selected {
            Some(selected) => selected.offer(item, &mut visit),
            None => visit(item),
        };
        let mut out = ItemSink::new(&mut select);
        let assessment = match self.read_all(&progress, &mut out) {
            Ok(()) => out.check().map(|()| out.assessment)?,
            Err(InputError::Output(error)) => return Err(error.into()),
            Err(error) => return Err(error.into()),
        };
        selected.map(|selected| selected.finish(&mut visit)).transpose()?;
        Ok(assessment)
    }

    /// Whether some exchanges may be left out.
    pub(crate) fn is_filtered(&self) -> bool {
        matches!(self.filter.filter(), Ok(Some(_)))
    }

    /// Whether input may come slowly, so that output should not wait for more.
    pub(crate) fn may_be_live(&self) -> bool {
        let is_pipe = |path: &Path| path.metadata().is_ok_and(|found| !found.is_file());
        self.arguments.iter().any(|argument| argument == "-" || is_pipe(Path::new(argument)))
    }

    fn read_all(&self, progress: &ProgressBar, out: &mut ItemSink<'_>) -> Result<(), InputError> {
        let (dialect, table_size) = (self.dialect.unwrap_or_default(), self.table_size);
        let mut blocks =
            PastedBlocks::new(DecoderSetup { dialect, table_size, is_partial: self.partial });
        let mut captures = Vec::new();
        let is_draft = dialect != Dialect::Rfc7541;
        for (argument, position) in self.arguments.iter().zip(1..) {
            // An argument that is the input itself may hold secrets.
            let is_named = argument == "-" || Path::new(argument).exists();
            let name = if is_named { name_of(argument) } else { format!("argument {position}") };
            let mut source = OpenedInput::open(argument, self.input, progress)?;
            if is_draft && let OpenedInput::Paste(paste) = &mut source {
                paste.take_frames_for_blocks();
            }
            for flag in self.flags_without_effect(&source) {
                out.warn(&format!("{name}: {flag} does not apply to this kind of input"));
            }
            match source {
                OpenedInput::Paste(paste)
                    if !is_draft
                        || !paste.has(|part| {
                            !matches!(part, PastePart::Block(_) | PastePart::Other(_))
                        }) =>
                {
                    read_paste(&name, paste, &mut blocks, self.selection(), out)?;
                }
                OpenedInput::Story(story) => {
                    if self.arguments.len() > 1 {
                        out.put(Item::Note(&name));
                    }
                    (self.dialect.map_or_else(|| story.dialect(), Ok))
                        .and_then(|dialect| read_story(&story, dialect, self.table_size, out))
                        .map_err(|error| InputError::Story(name, error))?;
                }
                OpenedInput::Paste(_) => return Err(InputError::Dialect(name)),
                _ if is_draft => return Err(InputError::Dialect(name)),
                OpenedInput::Stream(stream) => read_stream(&name, stream, out)?,
                OpenedInput::Capture(capture) => captures.push((argument, capture)),
            }
            out.check().map_err(InputError::Output)?;
        }
        if blocks.count() > 2
            && blocks.count() == self.arguments.len()
            && self.arguments.iter().all(|argument| argument.len() == 2)
        {
            out.warn("each argument is a block of its own; put the bytes of one block in quotes");
        }
        blocks.finish(out);
        self.read_captures(captures, out)
    }

    fn flags_without_effect(&self, source: &OpenedInput) -> impl Iterator<Item = &'static str> {
        let has = |is_wanted: fn(&PastePart) -> bool| matches!(source, OpenedInput::Paste(it) if it.has(is_wanted));
        let is_hex = has(|part| matches!(part, PastePart::Block(_)));
        let is_story = matches!(source, OpenedInput::Story(_));
        let is_capture = matches!(source, OpenedInput::Capture(_))
            || has(|part| matches!(part, PastePart::Packets(_)));
        let flags = [
            ("--table-size", self.table_size.is_some() && !is_hex && !is_story),
            ("--partial", self.partial && !is_hex),
            ("--conn", !self.conn.is_empty() && !is_capture),
            ("--keylog", self.keylog.is_some() && !is_capture),
            ("--leg", self.leg != Leg::Both && !is_capture),
        ];
        flags.into_iter().filter_map(|(flag, is_idle)| is_idle.then_some(flag))
    }

    /// Several are taken for the parts of one, in whatever order they were given.
    fn read_captures(
        &self,
        mut captures: Vec<(&OsString, Box<dyn Read>)>,
        out: &mut ItemSink<'_>,
    ) -> Result<(), InputError> {
        if captures.is_empty() {
            return Ok(());
        }
        if captures.len() > 1 && !self.may_be_live() {
            // The files of a recording can share a time, and then the higher suffix is the older.
            captures.sort_by_cached_key(|(path, _)| {
                let age =
                    Path::new(path).extension().and_then(|age| age.to_str()?.parse::<u32>().ok());
                (File::open(path).ok().and_then(CaptureReader::first_time), std::cmp::Reverse(age))
            });
        }
        let (names, files): (Vec<_>, _) =
            captures.into_iter().map(|(argument, file)| (name_of(argument), file)).unzip();
        let reader = CaptureReader::joining(files).with_keys(KeyLog::open(self.keylog.as_deref())?);
        read_capture(reader, &names, self.selection(), out)
    }

    fn selection(&self) -> Selection<'_> {
        Selection { leg: self.leg, connections: &self.conn }
    }

    /// It is drawn on a terminal only, and only for files that take a while.
    fn progress(&self) -> ProgressBar {
        const WORTH_SHOWING: u64 = 1 << 20;
        let sizes = self.arguments.iter().filter_map(|path| Path::new(path).metadata().ok());
        let total: u64 = sizes.map(|found| found.len()).sum();
        let style =
            ProgressStyle::with_template("{bar:40} {percent}% of {total_bytes}, {eta} left");
        match style {
            Ok(style) if total >= WORTH_SHOWING => {
                ProgressBar::new(total).with_style(style).with_finish(ProgressFinish::AndClear)
            }
            _ => ProgressBar::hidden(),
        }
    }
}
