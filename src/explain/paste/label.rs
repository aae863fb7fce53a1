//! What the words around the bytes say about them.

/// The last word of a label whose value is a number, and not bytes.
const NUMBER_NAMES: [&str; 22] = [
    "len",
    "length",
    "size",
    "count",
    "offset",
    "stream",
    "id",
    "flags",
    "type",
    "port",
    "pid",
    "fd",
    "time",
    "timestamp",
    "ts",
    "code",
    "status",
    "line",
    "packet",
    "peer",
    "seq",
    "version",
];
const TYPE_NAMES: [&str; 12] = [
    "byte", "sbyte", "u8", "i8", "uint8", "int8", "uint8_t", "char", "unsigned", "as", "ubyte",
    "int",
];

/// For each kind of word, those of one direction and those of the other.
type Opposites = [&'static [&'static str]; 2];
const MESSAGES: Opposites = [&["request", "req"], &["response", "resp", "reply"]];
const PARTIES: Opposites = [&["client", "peer0"], &["server", "upstream", "peer1"]];
const VERBS: Opposites = [
    &[
        "send", "sent", "sending", "sendto", "sendmsg", "write", "writev", "wrote", "writing",
        "outbound", "out", "tx",
    ],
    &[
        "recv",
        "received",
        "receive",
        "receiving",
        "recvfrom",
        "recvmsg",
        "read",
        "readv",
        "reading",
        "inbound",
        "rx",
    ],
];

/// One of the two ways that bytes go. Which is the client's depends on who wrote the log.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Direction {
    #[default]
    Forward,
    Back,
}

/// The direction that a label or a heading names.
pub(super) fn direction(label: &str) -> Option<Direction> {
    let label =
        label[..label.floor_char_boundary(256)].to_ascii_lowercase().replace("peer: ", "peer");
    let is_back = |[forward, back]: Opposites| {
        let mut words = label.split(|it: char| !it.is_ascii_alphanumeric());
        words.find(|it| forward.contains(it) || back.contains(it)).map(|it| back.contains(&it))
    };
    let arrow = match label.split(' ').next() {
        Some(">" | ">>" | ">>>" | "->" | "=>" | "→") => Some(false),
        Some("<" | "<<<" | "<-" | "<=" | "←") => Some(true),
        _ => None,
    };
    let is_back = is_back(MESSAGES).or(match (is_back(PARTIES), is_back(VERBS)) {
        (Some(is_server), Some(is_read)) => Some(is_server != is_read),
        (party, verb) => party.or(verb).or(arrow),
    })?;
    Some(if is_back { Direction::Back } else { Direction::Forward })
}

/// Whether a label names a number, as `len`, `b_bin_len` and `streamId` do.
pub(super) fn names_a_number(word: &str) -> bool {
    let camel = word.rfind(|it: char| it.is_ascii_uppercase()).map_or(word, |at| &word[at..]);
    let snake = word.rsplit(['_', '-', '.']).next().unwrap_or(word);
    NUMBER_NAMES
        .iter()
        .any(|name| name.eq_ignore_ascii_case(camel) || name.eq_ignore_ascii_case(snake))
}

pub(super) fn is_type_name(word: &str) -> bool {
    TYPE_NAMES.iter().any(|name| name.eq_ignore_ascii_case(word))
}
