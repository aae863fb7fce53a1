//! What compression achieved over all the blocks, and which fields cost the most.

use std::collections::BTreeMap;
use std::io::{self, Write};

use foldhash::HashMap;

use crate::event::Headers;
use crate::event::text::{BOLD, DIM, TextWriter, count, paint};

/// Names beyond this many, or this long, are counted together.
const MAX_NAMES: usize = 4096;
const MAX_NAME_LEN: usize = 256;
const COSTLIEST: usize = 5;

#[derive(Default)]
pub(in crate::explain) struct Summary {
    /// By sender, or under "" for bare blocks.
    senders: BTreeMap<&'static str, Cost>,
    representations: BTreeMap<&'static str, u64>,
    /// By the name as it is shown.
    names: HashMap<Vec<u8>, Cost>,
    unknown_fields: u64,
}

#[derive(Clone, Copy, Default)]
struct Cost {
    count: u64,
    /// Names and values, uncompressed.
    plain: u64,
    coded: u64,
}

impl Summary {
    pub(in crate::explain) fn add(&mut self, headers: &Headers<'_>) {
        let block = headers.block;
        let sender = headers.place.map_or("", |place| place.from.as_str());
        self.senders.entry(sender).or_default().add(block.list.plain_len(), block.bytes.len());

        let (mut counted_to, mut name) = (0, Vec::new());
        for field in block.list {
            let source = field.source();
            let representation =
                source.as_ref().map_or("from the reference set", |it| it.representation.as_str());
            *self.representations.entry(representation).or_default() += 1;
            self.unknown_fields += u64::from(field.name_is_unknown());
            // The values of one list share an instruction.
            let span = source.map(|source| source.span).filter(|span| span.start >= counted_to);
            counted_to = span.as_ref().map_or(counted_to, |span| span.end);
            name.clear();
            TextWriter::new(&mut name, false).name(&field);
            let cost = match self.names.get_mut(&name) {
                Some(cost) => cost,
                None => {
                    let fits = name.len() <= MAX_NAME_LEN && self.names.len() < MAX_NAMES;
                    let key = if fits { name.clone() } else { "‹other names›".into() };
                    self.names.entry(key).or_default()
                }
            };
            cost.add(field.name().len() + field.value().len(), span.map_or(0, |span| span.len()));
        }
    }

    pub(in crate::explain) fn write(&self, colour: bool, out: &mut dyn Write) -> io::Result<()> {
        if self.senders.is_empty() {
            return Ok(());
        }
        writeln!(out, "{}", paint(colour, BOLD, "compression"))?;
        for (sender, cost) in &self.senders {
            let from = if sender.is_empty() { "" } else { " from the " };
            let (blocks, plain) = (count(cost.count, "block"), count(cost.plain, "byte"));
            write!(out, "  {blocks}{from}{sender}: {plain} of names and values in {}", cost.coded)?;
            match percent(cost.coded, cost.plain) {
                Some(share) => writeln!(out, " ({share}%)")?,
                None => writeln!(out)?,
            }
        }
        if self.names.is_empty() {
            return Ok(());
        }
        let kinds: Vec<_> =
            self.representations.iter().map(|(kind, number)| format!("{number} {kind}")).collect();
        writeln!(
            out,
            "  {}: {}",
            count(self.representations.values().sum(), "field"),
            kinds.join(", ")
        )?;
        if self.unknown_fields > 0 {
            let unknown = count(self.unknown_fields, "unknown field");
            writeln!(out, "  {unknown} counted as empty, so the true ratio is better")?;
        }
        self.costliest(colour, out)
    }

    fn costliest(&self, colour: bool, out: &mut dyn Write) -> io::Result<()> {
        let mut names: Vec<_> = self.names.iter().collect();
        names.sort_by_key(|&(name, cost)| (std::cmp::Reverse(cost.coded), name));
        let total = self.senders.values().map(|cost| cost.coded).sum();
        writeln!(out, "{}", paint(colour, BOLD, "costliest fields"))?;
        writeln!(out, "{}", paint(colour, DIM, "     bytes  share     plain   times  name"))?;
        for (name, Cost { count, plain, coded }) in names.into_iter().take(COSTLIEST) {
            let (name, share) =
                (String::from_utf8_lossy(name), percent(*coded, total).unwrap_or(0));
            writeln!(out, "{coded:>10}  {share:>4}%  {plain:>8}  {count:>6}  {name}")?;
        }
        Ok(())
    }
}

impl Cost {
    fn add(&mut self, plain: usize, coded: usize) {
        self.count += 1;
        self.plain += plain as u64;
        self.coded += coded as u64;
    }
}

fn percent(part: u64, whole: u64) -> Option<u64> {
    (100 * part + whole / 2).checked_div(whole)
}
