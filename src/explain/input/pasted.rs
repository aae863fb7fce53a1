//! The parts of a paste, as events.

use crate::capture::CaptureReader;
use crate::event::{Event, Stamp};
use crate::explain::blocks::PastedBlocks;
use crate::explain::connections::{Selection, read_capture, read_stream};
use crate::explain::error::InputError;
use crate::explain::paste::{Paste, PastePart};
use crate::explain::{Item, ItemSink};

pub(super) fn read_paste(
    name: &str,
    paste: Paste,
    blocks: &mut PastedBlocks,
    selection: Selection<'_>,
    out: &mut ItemSink<'_>,
) -> Result<(), InputError> {
    if let Some(reading) = paste.reading {
        out.put(Item::Reading(&format!("{name}: {reading}")));
    }
    paste.warnings.iter().for_each(|warning| out.warn(&format!("{name}: {warning}")));
    for part in paste.parts {
        match part {
            PastePart::Block(block) => blocks.add(block, out),
            PastePart::Frames(bytes) => read_stream(name, &bytes[..], out)?,
            PastePart::Connection(capture) => read_packets(name, &capture, false, selection, out)?,
            PastePart::Packets(capture) => read_packets(name, &capture, true, selection, out)?,
            PastePart::Other(protocol) => out.reject(&format!(
                "{name}: this looks like {protocol}, not HTTP/2's own bytes; --input hex reads it as a block"
            )),
        }
        out.check().map_err(InputError::Output)?;
    }
    Ok(())
}

/// A paste has no times, so the events get none.
fn read_packets(
    name: &str,
    capture: &[u8],
    has_addresses: bool,
    selection: Selection<'_>,
    out: &mut ItemSink<'_>,
) -> Result<(), InputError> {
    let mut visit = |item: Item<'_>| {
        match item {
            Item::Event(Event::Open(_) | Event::Close(_), ..) if !has_addresses => {}
            Item::Event(event, stamp, origin) => {
                let mut timeless = Stamp::default();
                timeless.conn = stamp.conn;
                out.put(Item::Event(event, &timeless, origin));
            }
            other => out.put(other),
        }
        out.check()
    };
    let mut inner = ItemSink::new(&mut visit);
    read_capture(CaptureReader::new(capture), &[name.into()], selection, &mut inner)?;
    inner.check().map_err(InputError::Output)?;
    let is_at_fault = inner.assessment.is_at_fault;
    out.assessment.is_at_fault |= is_at_fault;
    Ok(())
}
