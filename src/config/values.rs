//! Parsers for the values of flags, variables and keys.

use std::net::{Ipv4Addr, SocketAddr};
use std::ops::RangeInclusive;
use std::time::Duration;

use clap::ValueEnum;

use crate::hpack::{Huffman, Indexing};

/// The most that any size which is held in memory may be.
pub(crate) const MAX_SIZE: u64 = 256 << 20;
/// The most that any count may be.
pub(super) const MAX_COUNT: u64 = i32::MAX as u64;

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum ValueError {
    #[error("expected a size, such as 4096, 64KiB or 1MiB")]
    Size,
    #[error("expected a whole number")]
    Number,
    #[error("expected a number, a range such as \"400-499\", or bounds such as {{ min = 500 }}")]
    Numbers,
    #[error("expected a time, such as 500ms, 30s or 5m")]
    Duration,
    #[error("a time-out of zero would end everything at once; write \"off\" for none")]
    ZeroTimeout,
    #[error("expected true or false")]
    Boolean,
    #[error("expected an IP address and a port, such as 127.0.0.1:8443, [::1]:8443 or :8443")]
    Address,
    #[error("must be from {} to {}", .0.start(), .0.end())]
    Range(RangeInclusive<u64>),
    #[error("must not be empty")]
    Empty,
    #[error("must be UTF-8")]
    NotUtf8,
    #[error("expected one of {}{}", .names.join(", "), suggestion(.nearest.as_deref()))]
    Choice { names: Vec<String>, nearest: Option<String> },
}

/// Bytes. `K`, `M` and `G` are powers of 1024, as `KiB` is; `kB`, `MB` and `GB` are powers of 1000.
pub(crate) fn size(text: &str) -> Result<u64, ValueError> {
    let text = text.trim().to_ascii_lowercase().replace('_', "");
    let (digits, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    let unit: u64 = match unit {
        "" | "b" | "bytes" => 1,
        "k" | "ki" | "kib" => 1 << 10,
        "m" | "mi" | "mib" => 1 << 20,
        "g" | "gi" | "gib" => 1 << 30,
        "kb" => 1_000,
        "mb" => 1_000_000,
        "gb" => 1_000_000_000,
        _ => return Err(ValueError::Size),
    };
    let bytes = match digits.trim().parse::<f64>() {
        // `4.096` is more likely a thousands separator than a part of a byte.
        Ok(number) if unit > 1 || !digits.contains('.') => number * unit as f64,
        _ => return Err(ValueError::Size),
    };
    (0.0..u64::MAX as f64).contains(&bytes).then_some(bytes as u64).ok_or(ValueError::Size)
}

pub(crate) fn size_in<T: TryFrom<u64>>(
    range: RangeInclusive<u64>,
) -> impl Fn(&str) -> Result<T, ValueError> + Clone {
    move |text| within(size(text)?, &range)
}

pub(crate) fn number_in<T: TryFrom<u64>>(
    range: RangeInclusive<u64>,
) -> impl Fn(&str) -> Result<T, ValueError> + Clone {
    move |text| {
        within(text.trim().replace('_', "").parse().map_err(|_| ValueError::Number)?, &range)
    }
}

fn within<T: TryFrom<u64>>(number: u64, range: &RangeInclusive<u64>) -> Result<T, ValueError> {
    let fitting = range.contains(&number).then(|| number.try_into().ok());
    fitting.flatten().ok_or_else(|| ValueError::Range(range.clone()))
}

/// A bare number is seconds.
pub(crate) fn duration(text: &str) -> Result<Duration, ValueError> {
    let text = text.trim().to_lowercase();
    match text.parse::<f64>() {
        Ok(seconds) => Duration::try_from_secs_f64(seconds).map_err(|_| ValueError::Duration),
        Err(_) => humantime::parse_duration(&text).map_err(|_| ValueError::Duration),
    }
}

/// A duration above zero, or `off`, which is [`Duration::MAX`].
pub(crate) fn timeout(text: &str) -> Result<Duration, ValueError> {
    match text {
        _ if is_off(text) => Ok(Duration::MAX),
        _ => Some(duration(text)?).filter(|time| !time.is_zero()).ok_or(ValueError::ZeroTimeout),
    }
}

/// A count for each second, or `off`, which is [`u32::MAX`].
pub(super) fn rate(text: &str) -> Result<u32, ValueError> {
    match is_off(text) {
        true => Ok(u32::MAX),
        false => number_in(1..=MAX_COUNT)(text.trim().trim_end_matches("/s")),
    }
}

/// Also takes `off`, as 0.
pub(super) fn or_off<T: Default>(
    parse: impl Fn(&str) -> Result<T, ValueError>,
) -> impl Fn(&str) -> Result<T, ValueError> {
    move |text| if is_off(text) { Ok(T::default()) } else { parse(text) }
}

pub(super) fn is_off(text: &str) -> bool {
    matches!(fold(text).as_str(), "off" | "none" | "never" | "false")
}

pub(crate) fn boolean(text: &str) -> Result<bool, ValueError> {
    match fold(text).as_str() {
        "true" | "yes" | "on" | "1" => Ok(true),
        "false" | "no" | "off" | "0" => Ok(false),
        _ => Err(ValueError::Boolean),
    }
}

/// An address to listen on. `:PORT` is every IPv4 interface, and a bare port is on loopback.
pub(crate) fn address(text: &str) -> Result<SocketAddr, ValueError> {
    let text = text.trim();
    let (host, port) = text.rsplit_once(':').unwrap_or(("localhost", text));
    let ip = match host.to_ascii_lowercase().as_str() {
        "localhost" => Ipv4Addr::LOCALHOST,
        "" | "*" => Ipv4Addr::UNSPECIFIED,
        _ => return text.parse().map_err(|_| ValueError::Address),
    };
    port.parse().map(|port: u16| (ip, port).into()).map_err(|_| ValueError::Address)
}

/// Text without blanks around it.
pub(crate) fn word(text: &str) -> Result<String, ValueError> {
    Some(text.trim().to_owned()).filter(|word| !word.is_empty()).ok_or(ValueError::Empty)
}

/// A host with or without a port, as it stands in `:authority`.
pub(super) fn authority(text: &str) -> Result<String, &'static str> {
    let parsed = text.trim().parse::<http::uri::Authority>().ok();
    let is_valid = |it: &http::uri::Authority| it.port().is_some() || it.host() == it.as_str();
    (parsed.filter(|it| is_valid(it) && !it.as_str().contains('@')).map(|it| it.to_string())).ok_or(
        "expected a host and perhaps a port, such as app.example:8080, with no scheme or path",
    )
}

pub(crate) fn huffman(text: &str) -> Result<Huffman, ValueError> {
    use Huffman::{Always, Never, Shorter};
    one_of(text, &[("shorter", Shorter), ("always", Always), ("never", Never)])
}

pub(crate) fn indexing(text: &str) -> Result<Indexing, ValueError> {
    use Indexing::{Adaptive, All, None};
    one_of(text, &[("adaptive", Adaptive), ("all", All), ("none", None)])
}

/// One of the values that the flag for the same thing takes.
pub(crate) fn choice<T: ValueEnum>(text: &str) -> Result<T, ValueError> {
    let name = |variant: &T| Some(variant.to_possible_value()?.get_name().to_owned());
    let named = |variant: &T| Some((name(variant)?, variant.clone()));
    one_of(text, &T::value_variants().iter().filter_map(named).collect::<Vec<_>>())
}

pub(crate) fn one_of<T: Clone>(
    text: &str,
    choices: &[(impl AsRef<str>, T)],
) -> Result<T, ValueError> {
    let names = || choices.iter().map(|(name, _)| name.as_ref());
    match names().position(|name| fold(name) == fold(text)) {
        Some(position) => Ok(choices[position].1.clone()),
        None => Err(ValueError::Choice {
            names: names().map(str::to_owned).collect(),
            nearest: nearest(text, names()).map(str::to_owned),
        }),
    }
}

/// The spelling in which keys and keywords are compared.
pub(crate) fn fold(word: &str) -> String {
    word.trim().to_ascii_lowercase().replace(['-', ' '], "_")
}

/// The candidate that `typed` is most likely a misspelling of.
pub(crate) fn nearest<'a>(
    typed: &str,
    candidates: impl IntoIterator<Item = &'a str>,
) -> Option<&'a str> {
    let typed = fold(typed);
    let scored = candidates.into_iter().map(|name| (strsim::jaro(&typed, &fold(name)), name));
    scored.filter(|(score, _)| *score > 0.8).max_by(|a, b| a.0.total_cmp(&b.0)).map(|best| best.1)
}

/// The end of a message.
pub(super) fn suggestion(nearest: Option<&str>) -> String {
    nearest.map(|name| format!("; did you mean `{name}`?")).unwrap_or_default()
}
