//! Frames, a line each.

use std::fmt;

use super::{Escaped, Text, count, direction};
use crate::event::{FrameSeen, Party};
use crate::frame::{Frame, FrameType, Head, flags};

impl Text<'_> {
    pub(super) fn frame(&mut self, event: &FrameSeen<'_>) {
        let (arrow, style) = direction(event.from, event.to);
        self.start_with(Some(event.head.stream), style, |out| {
            write!(out, "{arrow} {}", event.head.kind)
        });
        let own = if event.from == Party::Proxy { "from the proxy, " } else { "" };
        write!(self.out, "{own}{}", count(event.head.len as u64, "byte"));
        for flag in flag_names(event.head) {
            write!(self.out, " {flag}");
        }
        match event.frame.copied() {
            Some(
                Frame::Headers { priority: Some(priority), .. } | Frame::Priority { priority, .. },
            ) => {
                let exclusive = if priority.exclusive { " exclusively" } else { "" };
                write!(
                    self.out,
                    ", depends{exclusive} on {}, weight {}",
                    priority.dependency,
                    u16::from(priority.weight) + 1
                );
            }
            Some(Frame::Reset { code, .. }) => write!(self.out, ", {code}"),
            Some(Frame::Settings(settings)) => {
                for setting in settings.iter() {
                    write!(self.out, ", {} {}", setting.id, setting.value);
                }
            }
            Some(Frame::PushPromise { promised, .. }) => {
                write!(self.out, ", promises stream {promised}");
            }
            Some(Frame::Ping { payload, .. }) => write!(self.out, ", {}", hex::encode(payload)),
            Some(Frame::GoAway { last_stream, code, debug }) => {
                let colon = if debug.is_empty() { "" } else { ": " };
                write!(self.out, ", last stream {last_stream}, {code}{colon}{}", Escaped(debug));
            }
            Some(Frame::WindowUpdate { increment, .. }) => write!(self.out, ", +{increment}"),
            _ => {}
        }
        self.out.end_line();
    }
}

fn flag_names(head: Head) -> impl Iterator<Item = impl fmt::Display> {
    use FrameType as Type;
    const NAMES: [(&str, u8, &[Type]); 5] = [
        ("ACK", flags::ACK, &[Type::SETTINGS, Type::PING]),
        ("END_STREAM", flags::END_STREAM, &[Type::DATA, Type::HEADERS]),
        (
            "END_HEADERS",
            flags::END_HEADERS,
            &[Type::HEADERS, Type::PUSH_PROMISE, Type::CONTINUATION],
        ),
        ("PADDED", flags::PADDED, &[Type::DATA, Type::HEADERS, Type::PUSH_PROMISE]),
        ("PRIORITY", flags::PRIORITY, &[Type::HEADERS]),
    ];
    NAMES
        .into_iter()
        .filter(move |(_, flag, types)| head.has(*flag) && types.contains(&head.kind))
        .map(|(name, ..)| name)
}
