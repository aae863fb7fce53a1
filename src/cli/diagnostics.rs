//! What h2tap says about itself on standard error, as opposed to its log of traffic.
//!
//! A proxy must keep serving when nobody reads its standard error. Its diagnostics therefore go
//! through a bounded queue to a thread of their own, and are dropped when the queue is full.

use std::backtrace::{Backtrace, BacktraceStatus};
use std::collections::VecDeque;
use std::io::{self, Write};
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use clap::ArgAction;
use tracing_subscriber::EnvFilter;
use tracing_subscriber::fmt::layer;
use tracing_subscriber::prelude::*;

use crate::event::Format;

/// The most bytes that wait for standard error.
const CAPACITY: usize = 256 << 10;
/// How long an exit waits for them.
const FLUSH_TIMEOUT: Duration = Duration::from_secs(1);

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Diagnostics")]
pub(super) struct Verbosity {
    /// Say more on standard error. RUST_LOG works too
    #[arg(long, short, global = true, action = ArgAction::Count, display_order = 1000)]
    verbose: u8,
    /// Only warnings and errors; twice for only errors
    #[arg(long, short, global = true, action = ArgAction::Count, display_order = 1001)]
    quiet: u8,
}

impl Verbosity {
    fn filter(&self) -> EnvFilter {
        let directives = match i16::from(self.verbose) - i16::from(self.quiet) {
            ..=-2 => "error".into(),
            -1 => "warn".into(),
            // A RUST_LOG that is meant for another program must not silence h2tap's errors.
            0 => format!("info,{}", std::env::var("RUST_LOG").unwrap_or_default()),
            1 => "info,h2tap=debug".into(),
            2.. => "trace".into(),
        };
        EnvFilter::builder().parse_lossy(directives)
    }
}

/// Starts writing text straight to standard error.
pub(super) fn init(verbosity: &Verbosity) {
    let has_colour = anstream::AutoStream::choice(&io::stderr()) != anstream::ColorChoice::Never;
    // The format is in the config, and reading that can itself give warnings. So each message is
    // rendered in both, and the wrong one is discarded once the format is known.
    let text =
        layer().with_ansi(has_colour).with_target(false).with_writer(|| FormatWriter(Format::Text));
    let json = layer().json().flatten_event(true).with_span_list(false);
    tracing_subscriber::registry()
        .with(verbosity.filter())
        .with(text)
        .with(json.with_writer(|| FormatWriter(Format::Json)))
        .init();
}

/// Queues diagnostics until [`start_thread`] says what format they have.
pub(super) fn hold() {
    queue().mode = Delivery::Held;
}

/// From now on, no diagnostic blocks.
pub(super) fn start_thread(format: Format) -> io::Result<()> {
    std::thread::Builder::new().name("h2tap-stderr".into()).spawn(write_queued)?;
    queue().choose(format);
    CHANGED.notify_all();
    std::panic::set_hook(Box::new(|panic| {
        let trace = Some(Backtrace::capture());
        let trace = trace.filter(|trace| trace.status() == BacktraceStatus::Captured);
        tracing::error!(backtrace = trace.map(tracing::field::display), "{panic}");
    }));
    Ok(())
}

/// Writes the error that ends the program, whatever the verbosity.
pub(super) fn fatal(error: &dyn std::error::Error) {
    let format = match queue().mode {
        Delivery::Queued(format) => format,
        Delivery::Direct | Delivery::Held => Format::Text,
    };
    let line = match format {
        Format::Text => format!("h2tap: {error}\n"),
        Format::Json => {
            let timestamp = humantime::format_rfc3339_micros(std::time::SystemTime::now());
            let (timestamp, message) = (timestamp.to_string(), format!("h2tap: {error}"));
            let object =
                serde_json::json!({"timestamp": timestamp, "level": "ERROR", "message": message});
            format!("{object}\n")
        }
    };
    let _ = FormatWriter(format).write_all(line.as_bytes());
}

/// Waits a short time for what is queued to be written.
pub(super) fn flush() {
    let mut queue = queue();
    if queue.mode == Delivery::Held {
        queue.choose(Format::Text);
        queue.mode = Delivery::Direct;
        queue.lines.drain(..).for_each(|(_, line)| write_stderr(&line));
        queue.bytes = 0;
    }
    drop(CHANGED.wait_timeout_while(queue, FLUSH_TIMEOUT, |queue| queue.bytes > 0));
}

static QUEUE: Mutex<StderrQueue> = Mutex::new(StderrQueue {
    mode: Delivery::Direct,
    lines: VecDeque::new(),
    bytes: 0,
    dropped: 0,
});
static CHANGED: Condvar = Condvar::new();

struct StderrQueue {
    mode: Delivery,
    lines: VecDeque<(Format, Vec<u8>)>,
    /// Of `lines`, and of the one being written.
    bytes: usize,
    dropped: u64,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Delivery {
    Direct,
    Held,
    Queued(Format),
}

impl StderrQueue {
    fn choose(&mut self, format: Format) {
        self.mode = Delivery::Queued(format);
        self.lines.retain(|(rendered_as, _)| *rendered_as == format);
        self.bytes = self.lines.iter().map(|(_, line)| line.len()).sum();
    }
}

fn queue() -> MutexGuard<'static, StderrQueue> {
    QUEUE.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Takes whole lines of one format.
struct FormatWriter(Format);

impl Write for FormatWriter {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        let mut queue = queue();
        match queue.mode {
            Delivery::Direct if self.0 == Format::Text => write_stderr(line),
            Delivery::Direct => {}
            Delivery::Queued(format) if format != self.0 => {}
            Delivery::Queued(_) if queue.bytes >= CAPACITY => queue.dropped += 1,
            Delivery::Queued(_) | Delivery::Held => {
                queue.bytes += line.len();
                queue.lines.push_back((self.0, line.to_vec()));
                CHANGED.notify_all();
            }
        }
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

fn write_queued() {
    let mut queue = self::queue();
    loop {
        let has_format = matches!(queue.mode, Delivery::Queued(_));
        if let Some((_, line)) = queue.lines.pop_front_if(|_| has_format) {
            drop(queue);
            write_stderr(&line);
            queue = self::queue();
            queue.bytes -= line.len();
            CHANGED.notify_all();
        } else if queue.dropped > 0 {
            let count = std::mem::take(&mut queue.dropped);
            drop(queue);
            tracing::warn!(count, "diagnostics were dropped, because standard error was full");
            queue = self::queue();
        } else {
            queue = CHANGED.wait(queue).unwrap_or_else(PoisonError::into_inner);
        }
    }
}

/// There is nowhere to report a failure.
fn write_stderr(line: &[u8]) {
    let _ = io::stderr().write_all(line);
}
