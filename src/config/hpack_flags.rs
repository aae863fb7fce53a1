//! The encoder's options, which exist once for each direction: `--to-client-huffman` is
//! `H2TAP_TO_CLIENT_HUFFMAN`, and `huffman` in `[hpack.to_client]`.

use std::num::{NonZeroU32, NonZeroUsize};

use super::values::{self, MAX_SIZE, ValueError, number_in, size_in};
use crate::event::{PerSide, Side};
use crate::hpack::{Huffman, Indexing};
use crate::relay::Encoding;

/// One option, as given.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Choice {
    TableSize(usize),
    Huffman(Huffman),
    Indexing(Indexing),
    ProtectSecrets(bool),
    FragmentSize(usize),
    SizeUpdateEvery(u32),
    AdvertiseTableSize(u32),
}

impl Choice {
    pub(super) fn apply(self, encoding: &mut Encoding) {
        match self {
            Self::TableSize(size) => encoding.encoder.table_size = size,
            Self::Huffman(huffman) => encoding.encoder.huffman = huffman,
            Self::Indexing(indexing) => encoding.encoder.indexing = indexing,
            Self::ProtectSecrets(protect) => encoding.encoder.protect_secrets = protect,
            Self::FragmentSize(size) => encoding.fragment_size = NonZeroUsize::new(size),
            Self::SizeUpdateEvery(n) => encoding.encoder.size_update_every = NonZeroU32::new(n),
            Self::AdvertiseTableSize(size) => encoding.advertised_table_size = Some(size),
        }
    }
}

pub(super) struct Knob {
    pub(super) key: &'static str,
    pub(super) parse: fn(&str) -> Result<Choice, ValueError>,
    value_name: &'static str,
    help: &'static str,
}

pub(super) const KNOBS: [Knob; 7] = [
    Knob {
        key: "table_size",
        parse: |text| size_in(0..=MAX_SIZE)(text).map(Choice::TableSize),
        value_name: "SIZE",
        help: "The dynamic table to use, where the receiver allows it [default: 4096]",
    },
    Knob {
        key: "huffman",
        parse: |text| values::huffman(text).map(Choice::Huffman),
        value_name: "WHEN",
        help: "When to Huffman-code a string: shorter, always or never [default: shorter]",
    },
    Knob {
        key: "indexing",
        parse: |text| values::indexing(text).map(Choice::Indexing),
        value_name: "WHICH",
        help: "Which fields enter the table: adaptive, all or none [default: adaptive]",
    },
    Knob {
        key: "protect_secrets",
        parse: |text| values::boolean(text).map(Choice::ProtectSecrets),
        value_name: "BOOL",
        help: "Keep credentials out of the table even if their sender did not [default: true]",
    },
    Knob {
        key: "fragment_size",
        parse: |text| unless_off(text, size_in(1..=MAX_SIZE)).map(Choice::FragmentSize),
        value_name: "SIZE",
        help: "Cut blocks into frames of at most this size [default: off]",
    },
    Knob {
        key: "size_update_every",
        parse: |text| unless_off(text, number_in(0..=u32::MAX.into())).map(Choice::SizeUpdateEvery),
        value_name: "N",
        help: "Open every Nth block with a table size update [default: off]",
    },
    Knob {
        key: "advertise_table_size",
        parse: |text| size_in(0..=MAX_SIZE)(text).map(Choice::AdvertiseTableSize),
        value_name: "SIZE",
        help: "The HEADER_TABLE_SIZE to send this side, in place of the other side's",
    },
];

/// Off is 0.
fn unless_off<T: Default>(
    text: &str,
    parse: impl Fn(&str) -> Result<T, ValueError>,
) -> Result<T, ValueError> {
    if values::is_off(text) { Ok(T::default()) } else { parse(text) }
}

impl Knob {
    /// Such as `to_client_huffman`.
    pub(super) fn name(&self, to: Side) -> String {
        format!("to_{}_{}", to.as_str(), self.key)
    }

    fn flag(&self, to: Side) -> clap::Arg {
        // clap keeps only static names. These few are made once or twice in a process.
        let keep = |name: String| -> &'static str { name.leak() };
        clap::Arg::new(keep(self.name(to)))
            .long(keep(self.name(to).replace('_', "-")))
            .env(keep(format!("H2TAP_{}", self.name(to).to_uppercase())))
            .value_name(self.value_name)
            .value_parser(self.parse)
            .help(self.help)
            .help_heading(match to {
                Side::Client => "Encoding toward the client",
                Side::Upstream => "Encoding toward the upstream",
            })
    }
}

/// By receiver, and then in the order of [`KNOBS`].
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct HpackFlags(pub(super) PerSide<[Option<Choice>; KNOBS.len()]>);

impl clap::Args for HpackFlags {
    fn augment_args(command: clap::Command) -> clap::Command {
        let flags = |to: Side| KNOBS.map(|knob| knob.flag(to));
        command.args(flags(Side::Upstream)).args(flags(Side::Client))
    }

    fn augment_args_for_update(command: clap::Command) -> clap::Command {
        Self::augment_args(command)
    }
}

impl clap::FromArgMatches for HpackFlags {
    fn from_arg_matches(matches: &clap::ArgMatches) -> Result<Self, clap::Error> {
        Ok(Self(PerSide::from_fn(|to| KNOBS.map(|knob| matches.get_one(&knob.name(to)).copied()))))
    }

    fn update_from_arg_matches(&mut self, matches: &clap::ArgMatches) -> Result<(), clap::Error> {
        *self = Self::from_arg_matches(matches)?;
        Ok(())
    }
}
