//! The command line: one file for each subcommand.

mod check;
mod command;
mod decode;
mod demo;
mod diagnostics;
mod encode;
mod generate;
mod health;
mod origin;
mod probe;
mod proxy;
mod redaction;
mod replay;
mod run;
mod shrink;
mod target;
mod view;

use std::error::Error;
use std::io::{self, ErrorKind};
use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};

use self::command::Finding;

/// An HTTP/2 proxy and HPACK inspector that keeps never-indexed fields never-indexed
#[derive(Debug, Parser)]
#[command(name = "h2tap", version, max_term_width = 100)]
#[command(after_help = "Start with `h2tap demo`. `h2tap COMMAND --help` has examples.

Exit status: 0 fine; 1 the thing examined is at fault; 2 usage, config or I/O.")]
struct Cli {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    verbosity: diagnostics::Verbosity,
}

#[derive(Debug, Subcommand)]
enum Command {
    Demo(demo::Args),
    Run(Box<run::Args>),
    Proxy(Box<proxy::Args>),
    Check(Box<check::Args>),
    Decode(decode::Args),
    Encode(encode::Args),
    View(view::Args),
    Origin(origin::Args),
    Probe(probe::Args),
    Replay(replay::Args),
    Shrink(shrink::Args),
    Health(health::Args),
    Generate(generate::Args),
}

/// Runs the command that the process's arguments name.
pub fn run() -> ExitCode {
    let cli = Cli::parse();
    diagnostics::init(&cli.verbosity);
    let outcome = match cli.command {
        Command::Demo(args) => args.run(),
        Command::Run(args) => return args.run(),
        Command::Proxy(args) => args.run(),
        Command::Check(args) => args.run(),
        Command::Decode(args) => args.run(),
        Command::Encode(args) => args.run(),
        Command::View(args) => args.run(),
        Command::Origin(args) => args.run(),
        Command::Probe(args) => args.run(),
        Command::Replay(args) => args.run(),
        Command::Shrink(args) => args.run(),
        Command::Health(args) => args.run(),
        Command::Generate(args) => args.run(Cli::command()),
    };
    let status = match outcome {
        Ok(Finding::Fine) => ExitCode::SUCCESS,
        Ok(Finding::AtFault) => ExitCode::from(1),
        Err(error) if is_closed_pipe(&*error) => ExitCode::SUCCESS,
        Err(error) => {
            diagnostics::fatal(&*error);
            ExitCode::from(2)
        }
    };
    diagnostics::flush();
    status
}

/// Only a bare `io::Error` counts: that is what writing the output gives. Commands wrap all others.
fn is_closed_pipe(error: &(dyn Error + 'static)) -> bool {
    error.downcast_ref::<io::Error>().is_some_and(|error| error.kind() == ErrorKind::BrokenPipe)
}
