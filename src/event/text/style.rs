//! The colours of text output.

use anstyle::{AnsiColor, Style};

use crate::hpack::Representation;

pub(crate) const DIM: Style = Style::new().dimmed();
pub(crate) const BOLD: Style = Style::new().bold();
pub(crate) const BAD: Style = AnsiColor::Red.on_default().bold();
pub(crate) const NOTABLE: Style = AnsiColor::Yellow.on_default();

pub(crate) fn style_of(representation: Representation) -> Style {
    match representation {
        Representation::Indexed => AnsiColor::Green.on_default(),
        Representation::Incremental => AnsiColor::Blue.on_default(),
        Representation::WithoutIndexing => Style::new(),
        Representation::NeverIndexed => AnsiColor::Magenta.on_default().bold(),
    }
}
