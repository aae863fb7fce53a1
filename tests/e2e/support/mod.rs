//! Starting h2tap and other programs, and reading what they say.

pub mod certificates;
pub mod client;
mod process;
mod servers;
mod tomcat;

use std::path::{Path, PathBuf};
use std::process::{Command, Output};

pub use certificates::Authority;
pub use process::{Process, eventually};
use serde_json::Value;
pub use servers::{Nghttpd, Proxy, Server, demo, free_port, wait_for_port};
pub use tomcat::Tomcat;

/// The binary under test: the one that H2TAP_TEST_BINARY names, or else the one just built.
pub fn h2tap() -> Command {
    let binary = std::env::var_os("H2TAP_TEST_BINARY");
    let mut command = Command::new(binary.unwrap_or(env!("CARGO_BIN_EXE_h2tap").into()));
    // The user's own settings and local CA stay out of it.
    for (name, _) in std::env::vars().filter(|(name, _)| name.starts_with("H2TAP_")) {
        command.env_remove(name);
    }
    command.env("XDG_DATA_HOME", env!("CARGO_TARGET_TMPDIR")).env_remove("SSLKEYLOGFILE");
    command
}

/// A script of `tests/programs`, under the interpreter that H2TAP_TEST_PYTHON names.
pub fn python(script: &str) -> Command {
    let mut command =
        Command::new(std::env::var_os("H2TAP_TEST_PYTHON").unwrap_or("python3".into()));
    command.arg("-B").arg(in_project("tests/programs").join(script));
    command
}

pub fn in_project(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

/// What a command that has ended left behind.
#[derive(Debug)]
pub struct Ran {
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

pub fn run(command: &mut Command) -> Ran {
    let Output { status, stdout, stderr } =
        command.output().unwrap_or_else(|error| panic!("{command:?}: {error}"));
    let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
    Ran { code: status.code(), stdout: text(&stdout), stderr: text(&stderr) }
}

/// Runs a command that must succeed, and returns its output.
#[track_caller]
pub fn output_of(command: &mut Command) -> String {
    let ran = run(command);
    assert_eq!(ran.code, Some(0), "{command:?}\n{}{}", ran.stdout, ran.stderr);
    ran.stdout
}

pub fn json_lines(text: &str) -> Vec<Value> {
    text.lines()
        .map(|line| serde_json::from_str(line).unwrap_or_else(|error| panic!("{error}: {line}")))
        .collect()
}

/// The first field with this name in a `headers` event.
#[track_caller]
pub fn field<'a>(event: &'a Value, name: &str) -> &'a Value {
    let mut fields = event["fields"].as_array().into_iter().flatten();
    fields.find(|field| field["name"] == name).unwrap_or_else(|| panic!("no {name} in {event}"))
}
