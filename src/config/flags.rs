//! The schema's flags and `H2TAP_*` variables, for clap.

use std::path::PathBuf;

use clap::{Arg, ArgMatches, Command};

use super::declaration::ParsedSetting;
use super::schema::SCHEMA;

#[derive(Clone, Debug, Default)]
pub(crate) struct Flags {
    pub(crate) config: Option<PathBuf>,
    /// What was given, each with its flag's name.
    pub(super) given: Vec<(&'static str, ParsedSetting)>,
}

impl Flags {
    pub(super) fn has(&self, name: &str) -> bool {
        self.given.iter().any(|(given, _)| *given == name)
    }

    /// All of them but the `omitted`.
    pub(super) fn args(omitted: &[&str]) -> Vec<Arg> {
        let config = Arg::new("config")
            .long("config")
            .env("H2TAP_CONFIG")
            .value_name("FILE")
            .value_parser(clap::value_parser!(PathBuf))
            .help("TOML file of settings and rules")
            .long_help(
                "TOML file of settings and rules. Flags override variables, and variables override the file",
            );
        let flags = std::iter::once(config).chain(named(omitted).map(|(_, arg)| arg.clone()));
        flags.map(ignore_empty_variable).collect()
    }

    pub(super) fn read(matches: &ArgMatches, omitted: &[&str]) -> Self {
        let given = named(omitted).flat_map(|(name, _)| {
            let assignments = matches.get_many::<ParsedSetting>(name).into_iter().flatten();
            assignments.map(move |assignment| (name, assignment.clone()))
        });
        Self { config: matches.get_one("config").cloned(), given: given.collect() }
    }
}

impl clap::Args for Flags {
    fn augment_args(command: Command) -> Command {
        command.args(Self::args(&[]))
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}

impl clap::FromArgMatches for Flags {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        Ok(Self::read(matches, &[]))
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        *self = Self::from_arg_matches(matches)?;
        Ok(())
    }
}

fn named(omitted: &[&str]) -> impl Iterator<Item = (&'static str, &'static Arg)> {
    let all = SCHEMA.iter().filter_map(|setting| Some((setting.arg.get_long()?, &setting.arg)));
    all.filter(|(name, _)| !omitted.contains(name))
}

/// `H2TAP_CERT=${CERT:-}` in a Compose file means no certificate, not one without a name.
fn ignore_empty_variable(flag: Arg) -> Arg {
    match flag.get_env().and_then(std::env::var_os) {
        Some(value) if value.is_empty() => flag.env(None),
        _ => flag,
    }
}
