//! The settings of a log: its format, its detail and what it hides.

use super::{Detail, Redactor};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum Format {
    /// For a person
    #[default]
    Text,
    /// One JSON object a line
    Json,
}

#[derive(Clone, Debug)]
pub(crate) struct Renderer {
    pub(crate) format: Format,
    pub(crate) detail: Detail,
    /// Text only.
    pub(crate) colour: bool,
    pub(crate) redactor: Redactor,
}
