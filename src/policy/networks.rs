//! Sets of IP addresses, and addresses as header fields write them.

use std::net::{IpAddr, Ipv4Addr};

use ipnet::IpNet;

/// Sorted blocks that do not overlap, so that a lookup is a binary search.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Networks(Vec<IpNet>);

impl Networks {
    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// An IPv4 address must not be in its IPv6-mapped form.
    pub(crate) fn contains(&self, ip: IpAddr) -> bool {
        let after = self.0.partition_point(|block| block.addr() <= ip);
        self.0[..after].last().is_some_and(|block| block.contains(&ip))
    }
}

impl FromIterator<IpNet> for Networks {
    fn from_iter<I: IntoIterator<Item = IpNet>>(blocks: I) -> Self {
        let mut blocks: Vec<IpNet> = blocks.into_iter().map(unmapped).collect();
        blocks.sort_unstable_by_key(|block| (block.addr(), block.prefix_len()));
        blocks.dedup_by(|later, earlier| earlier.contains(&*later));
        Self(blocks)
    }
}

fn unmapped(block: IpNet) -> IpNet {
    let block = match (block.addr().to_canonical(), block.prefix_len().checked_sub(96)) {
        (ip @ IpAddr::V4(_), Some(len)) => IpNet::new(ip, len).unwrap_or(block),
        _ => block,
    };
    block.trunc()
}

/// The items of a list such as `x-forwarded-for`. Empty ones do not count (RFC 9110 §5.6.1.2).
pub(super) fn list_items(value: &[u8]) -> impl DoubleEndedIterator<Item = &[u8]> {
    value.split(|&byte| byte == b',').map(<[u8]>::trim_ascii).filter(|item| !item.is_empty())
}

/// An address, which may have quotes, brackets, a zone or a port.
pub(super) fn parse_address(item: &[u8]) -> Option<IpAddr> {
    bare_address(item)?.parse().ok().map(|ip: IpAddr| ip.to_canonical())
}

/// What `inet_aton` makes of a form such as `127.1`, `0x7f000001` or `0177.0.0.1`.
pub(super) fn parse_legacy_address(item: &[u8]) -> Option<IpAddr> {
    let number = |part: &str| match part.as_bytes() {
        [b'0', b'x' | b'X', ..] => u32::from_str_radix(&part[2..], 16).ok(),
        [b'0', ..] => u32::from_str_radix(part, 8).ok(),
        _ => part.parse().ok(),
    };
    let parts: Vec<u32> = bare_address(item)?.splitn(4, '.').map(number).collect::<Option<_>>()?;
    // The last part fills all the bytes that the others leave.
    let (&last, leading) = parts.split_last()?;
    let mut bytes = last.to_be_bytes();
    for (byte, &part) in bytes.iter_mut().zip(leading) {
        *byte = u8::try_from(part).ok().filter(|_| *byte == 0)?;
    }
    Some(Ipv4Addr::from(bytes).into())
}

fn bare_address(item: &[u8]) -> Option<&str> {
    let text = str::from_utf8(item).ok()?.trim_matches('"');
    let is_port = |port: &str| port.parse::<u16>().is_ok();
    let host = match text.rsplit_once(':') {
        Some((host, port)) if is_port(port) && (host.ends_with(']') || !host.contains(':')) => host,
        _ => text,
    };
    let host = host.strip_prefix('[').and_then(|host| host.strip_suffix(']')).unwrap_or(host);
    Some(host.split_once('%').filter(|(ip, _)| ip.contains(':')).map_or(host, |(ip, _zone)| ip))
}
