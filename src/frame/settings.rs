//! The payload of a SETTINGS frame (RFC 9113 §6.5).

use super::head::registry;
use super::{DEFAULT_MAX_FRAME_SIZE, LARGEST_FRAME_SIZE, LARGEST_WINDOW};

registry! {
    /// Which setting a value is for (RFC 9113 §6.5.2, RFC 8441, RFC 9218).
    SettingId(u16) {
        HEADER_TABLE_SIZE = 0x1,
        ENABLE_PUSH = 0x2,
        MAX_CONCURRENT_STREAMS = 0x3,
        INITIAL_WINDOW_SIZE = 0x4,
        MAX_FRAME_SIZE = 0x5,
        MAX_HEADER_LIST_SIZE = 0x6,
        ENABLE_CONNECT_PROTOCOL = 0x8,
        NO_RFC7540_PRIORITIES = 0x9,
    }
}

/// One setting and its value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Setting {
    /// Which setting.
    pub id: SettingId,
    /// Its value.
    pub value: u32,
}

impl Setting {
    pub(super) const LEN: usize = 6;

    pub(super) fn is_in_range(self) -> bool {
        match self.id {
            SettingId::ENABLE_PUSH
            | SettingId::ENABLE_CONNECT_PROTOCOL
            | SettingId::NO_RFC7540_PRIORITIES => self.value <= 1,
            SettingId::INITIAL_WINDOW_SIZE => self.value <= LARGEST_WINDOW,
            SettingId::MAX_FRAME_SIZE => {
                (DEFAULT_MAX_FRAME_SIZE..=LARGEST_FRAME_SIZE).contains(&(self.value as usize))
            }
            _ => true,
        }
    }
}

/// The settings of one frame, in order. An id may occur more than once.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Settings<'a>(pub(super) &'a [[u8; Setting::LEN]]);

impl<'a> Settings<'a> {
    /// The settings, in the order in which they apply.
    pub fn iter(self) -> impl ExactSizeIterator<Item = Setting> + 'a {
        self.0.iter().map(|&[id0, id1, value @ ..]| Setting {
            id: SettingId(u16::from_be_bytes([id0, id1])),
            value: u32::from_be_bytes(value),
        })
    }
}
