//! The nine bytes that open every frame, and the numbers that frames carry.

use std::fmt;

/// A frame's header (RFC 9113 §4.1).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Head {
    /// The payload's length; at most 2²⁴ − 1.
    pub len: usize,
    /// The frame's type.
    pub kind: FrameType,
    /// Flags, whose meaning depends on the type.
    pub flags: u8,
    /// The stream that the frame belongs to.
    pub stream: StreamId,
}

impl Head {
    /// A header's length on the wire.
    pub const LEN: usize = 9;

    /// Reads a header. The reserved bit is ignored.
    #[inline]
    pub fn parse(bytes: &[u8; Self::LEN]) -> Self {
        let [l0, l1, l2, kind, flags, stream @ ..] = *bytes;
        Self {
            len: u32::from_be_bytes([0, l0, l1, l2]) as usize,
            kind: FrameType(kind),
            flags,
            stream: StreamId::new(u32::from_be_bytes(stream)),
        }
    }

    /// The header as it is sent.
    #[inline]
    pub fn to_bytes(self) -> [u8; Self::LEN] {
        let [_, l0, l1, l2] = (self.len as u32).to_be_bytes();
        let [s0, s1, s2, s3] = self.stream.0.to_be_bytes();
        [l0, l1, l2, self.kind.0, self.flags, s0, s1, s2, s3]
    }

    /// Whether one of the [`flags`] is set.
    #[inline]
    pub fn has(self, flag: u8) -> bool {
        self.flags & flag != 0
    }
}

/// The bits of [`Head::flags`] (RFC 9113 §6).
pub mod flags {
    /// On DATA and HEADERS.
    pub const END_STREAM: u8 = 0x01;
    /// On SETTINGS and PING.
    pub const ACK: u8 = 0x01;
    /// On HEADERS, PUSH_PROMISE and CONTINUATION.
    pub const END_HEADERS: u8 = 0x04;
    /// On DATA, HEADERS and PUSH_PROMISE.
    pub const PADDED: u8 = 0x08;
    /// On HEADERS.
    pub const PRIORITY: u8 = 0x20;
}

/// A stream's 31-bit number (RFC 9113 §5.1.1).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct StreamId(u32);

impl StreamId {
    /// Stream 0, which stands for the connection as a whole.
    pub const CONNECTION: Self = Self(0);
    /// The highest number.
    pub const MAX: Self = Self(u32::MAX >> 1);

    /// The stream with this number. The top bit is reserved, and is dropped.
    #[inline]
    pub const fn new(id: u32) -> Self {
        Self(id & Self::MAX.0)
    }

    /// The number.
    #[inline]
    pub const fn get(self) -> u32 {
        self.0
    }

    /// Whether this is a stream that a client opens: an odd one.
    #[inline]
    pub const fn is_client_initiated(self) -> bool {
        self.0 % 2 == 1
    }
}

impl fmt::Display for StreamId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// Defines a number from an open registry: some values have names, and any value may arrive.
macro_rules! registry {
    ($(#[$doc:meta])* $type:ident($int:ty) { $($name:ident = $value:literal,)* }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, PartialEq, Eq, Hash)]
        pub struct $type(#[doc = "The number on the wire."] pub $int);

        impl $type {
            $(
                #[doc = concat!("`", stringify!($name), "` (", stringify!($value), ").")]
                pub const $name: Self = Self($value);
            )*

            /// The registered name, if this crate knows it.
            pub fn name(self) -> Option<&'static str> {
                match self {
                    $(Self::$name => Some(stringify!($name)),)*
                    _ => None,
                }
            }

            /// The value with this name, in any letter case.
            pub fn from_name(name: &str) -> Option<Self> {
                [$((Self::$name, stringify!($name)),)*]
                    .into_iter()
                    .find_map(|(value, known)| known.eq_ignore_ascii_case(name).then_some(value))
            }
        }

        impl std::fmt::Display for $type {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                match self.name() {
                    Some(name) => f.pad(name),
                    None => f.pad(&format!("{:#x}", self.0)),
                }
            }
        }

        impl std::fmt::Debug for $type {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                std::fmt::Display::fmt(self, f)
            }
        }
    };
}
pub(super) use registry;

registry! {
    /// A frame's type (RFC 9113 §6, RFC 7838, RFC 8336, RFC 9218).
    FrameType(u8) {
        DATA = 0x0,
        HEADERS = 0x1,
        PRIORITY = 0x2,
        RST_STREAM = 0x3,
        SETTINGS = 0x4,
        PUSH_PROMISE = 0x5,
        PING = 0x6,
        GOAWAY = 0x7,
        WINDOW_UPDATE = 0x8,
        CONTINUATION = 0x9,
        ALTSVC = 0xa,
        ORIGIN = 0xc,
        PRIORITY_UPDATE = 0x10,
    }
}

registry! {
    /// The reason in a RST_STREAM or GOAWAY frame (RFC 9113 §7).
    ErrorCode(u32) {
        NO_ERROR = 0x0,
        PROTOCOL_ERROR = 0x1,
        INTERNAL_ERROR = 0x2,
        FLOW_CONTROL_ERROR = 0x3,
        SETTINGS_TIMEOUT = 0x4,
        STREAM_CLOSED = 0x5,
        FRAME_SIZE_ERROR = 0x6,
        REFUSED_STREAM = 0x7,
        CANCEL = 0x8,
        COMPRESSION_ERROR = 0x9,
        CONNECT_ERROR = 0xa,
        ENHANCE_YOUR_CALM = 0xb,
        INADEQUATE_SECURITY = 0xc,
        HTTP_1_1_REQUIRED = 0xd,
    }
}
