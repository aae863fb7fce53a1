//! A request's path and authority as rules match them, computed on first use.

use super::path::PathReadings;
use crate::hpack::{Field, HeaderList};
use crate::message::{Authority, Name};

#[derive(Default)]
pub(super) struct RequestTarget {
    has_path: bool,
    path: PathReadings,
    /// The length of the host in `authority`, once that is filled in.
    host_len: Option<usize>,
    authority: Vec<u8>,
    is_invalid: bool,
    /// Bytes of paths that have been resolved, for [`Self::take_work`].
    work: usize,
}

/// An authority in lower case, without user, default port or trailing dot.
pub(super) struct NormalAuthority<'a> {
    pub(super) authority: &'a [u8],
    pub(super) host: &'a [u8],
    /// It has a user, or bytes that no host name has. A server could read it as any host.
    pub(super) is_invalid: bool,
}

impl RequestTarget {
    /// Call this for a new list, or one whose path or authority has been edited.
    #[inline]
    pub(super) fn invalidate(&mut self) {
        (self.has_path, self.host_len) = (false, None);
    }

    #[inline]
    pub(super) fn path(&mut self, list: &HeaderList) -> &PathReadings {
        if !std::mem::replace(&mut self.has_path, true) {
            self.work += self.path.read(list.known(Name::Path));
        }
        &self.path
    }

    pub(super) fn take_work(&mut self) -> usize {
        std::mem::take(&mut self.work)
    }

    pub(super) fn authority(&mut self, list: &HeaderList) -> Option<NormalAuthority<'_>> {
        if self.host_len.is_none() {
            let raw = authority_field(list)?.value();
            let host_len = normalise(raw, &mut self.authority);
            self.is_invalid = raw.contains(&b'@') || !is_host(&self.authority[..host_len]);
            self.host_len = Some(host_len);
        }
        let host = &self.authority[..self.host_len?];
        Some(NormalAuthority { authority: &self.authority, host, is_invalid: self.is_invalid })
    }
}

/// `:authority`, or else `host`. In a well-formed request they agree.
pub(super) fn authority_field(list: &HeaderList) -> Option<Field<'_>> {
    list.known_field(Name::Authority).or_else(|| list.known_field(Name::Host))
}

/// What a rule's operand has to be to equal a request's authority.
pub(crate) fn normal_authority(authority: &[u8]) -> Vec<u8> {
    let mut normal = Vec::new();
    normalise(authority, &mut normal);
    normal
}

/// Returns the length of the host. The client chooses `:scheme`, so both 80 and 443 are default.
fn normalise(authority: &[u8], out: &mut Vec<u8>) -> usize {
    let start = authority.iter().rposition(|&byte| byte == b'@').map_or(0, |at| at + 1);
    let Authority { host, port } = Authority::parse(&authority[start..], b"https");
    out.clear();
    out.extend(host.iter().map(u8::to_ascii_lowercase));
    if let Some(port) = port.filter(|port| port != b"80") {
        out.push(b':');
        out.extend_from_slice(port);
    }
    host.len()
}

fn is_host(host: &[u8]) -> bool {
    match host {
        [b'[', address @ .., b']'] => {
            address.iter().all(|byte| byte.is_ascii_hexdigit() || matches!(byte, b':' | b'.'))
        }
        [.., b'.'] => false,
        _ => host.iter().all(|b| b.is_ascii_alphanumeric() || matches!(b, b'.' | b'-' | b'_')),
    }
}
