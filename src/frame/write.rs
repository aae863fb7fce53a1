//! Typed frames to bytes.

use bytes::BufMut;

use super::{Frame, FrameType, Head, LARGEST_FRAME_SIZE, Priority, Setting, StreamId, flags};

impl Frame<'_> {
    /// Appends the frame to `out`. Keeping it within the receiver's frame size is the caller's job.
    ///
    /// # Panics
    ///
    /// If the payload is longer than any frame can be: 2²⁴ − 1 bytes.
    pub fn write(&self, out: &mut Vec<u8>) {
        let connection = StreamId::CONNECTION;
        match *self {
            Self::Data { stream, data, end_stream, padding } => {
                padded(
                    out,
                    FrameType::DATA,
                    flag(end_stream, flags::END_STREAM),
                    stream,
                    padding,
                    |out| out.put(data),
                );
            }
            Self::Headers { stream, fragment, end_stream, end_headers, priority, padding } => {
                let flags = flag(end_stream, flags::END_STREAM)
                    | flag(end_headers, flags::END_HEADERS)
                    | flag(priority.is_some(), flags::PRIORITY);
                padded(out, FrameType::HEADERS, flags, stream, padding, |out| {
                    priority.into_iter().for_each(|priority| priority.write(out));
                    out.put(fragment);
                });
            }
            Self::Priority { stream, priority } => {
                framed(out, FrameType::PRIORITY, 0, stream, |out| priority.write(out))
            }
            Self::Reset { stream, code } => {
                framed(out, FrameType::RST_STREAM, 0, stream, |out| out.put_u32(code.0))
            }
            Self::Settings(settings) => Self::write_settings(settings.iter(), out),
            Self::SettingsAck => framed(out, FrameType::SETTINGS, flags::ACK, connection, |_| {}),
            Self::PushPromise { stream, promised, fragment, end_headers, padding } => {
                let flags = flag(end_headers, flags::END_HEADERS);
                padded(out, FrameType::PUSH_PROMISE, flags, stream, padding, |out| {
                    out.put_u32(promised.get());
                    out.put(fragment);
                });
            }
            Self::Ping { payload, ack } => {
                framed(out, FrameType::PING, flag(ack, flags::ACK), connection, |out| {
                    out.put(&payload[..])
                });
            }
            Self::GoAway { last_stream, code, debug } => {
                framed(out, FrameType::GOAWAY, 0, connection, |out| {
                    out.put_u32(last_stream.get());
                    out.put_u32(code.0);
                    out.put(debug);
                })
            }
            Self::WindowUpdate { stream, increment } => {
                framed(out, FrameType::WINDOW_UPDATE, 0, stream, |out| out.put_u32(increment));
            }
            Self::Continuation { stream, fragment, end_headers } => {
                let flags = flag(end_headers, flags::END_HEADERS);
                framed(out, FrameType::CONTINUATION, flags, stream, |out| out.put(fragment));
            }
            Self::Extension { head, payload } => {
                framed(out, head.kind, head.flags, head.stream, |out| out.put(payload))
            }
        }
    }

    /// Appends a SETTINGS frame to `out`.
    ///
    /// ```
    /// use h2tap::frame::{Frame, Setting, SettingId};
    ///
    /// let mut wire = Vec::new();
    /// Frame::write_settings([Setting { id: SettingId::HEADER_TABLE_SIZE, value: 0 }], &mut wire);
    /// assert_eq!(wire, [0, 0, 6, 4, 0, 0, 0, 0, 0, 0, 1, 0, 0, 0, 0]);
    /// ```
    pub fn write_settings(settings: impl IntoIterator<Item = Setting>, out: &mut Vec<u8>) {
        framed(out, FrameType::SETTINGS, 0, StreamId::CONNECTION, |out| {
            for setting in settings {
                out.put_u16(setting.id.0);
                out.put_u32(setting.value);
            }
        });
    }
}

impl Priority {
    fn write(self, out: &mut Vec<u8>) {
        out.put_u32(self.dependency.get() | u32::from(self.exclusive) << 31);
        out.put_u8(self.weight);
    }
}

#[inline]
fn flag(set: bool, flag: u8) -> u8 {
    if set { flag } else { 0 }
}

#[inline]
fn framed(
    out: &mut Vec<u8>,
    kind: FrameType,
    flags: u8,
    stream: StreamId,
    payload: impl FnOnce(&mut Vec<u8>),
) {
    let start = out.len();
    out.extend_from_slice(&[0; Head::LEN]);
    payload(out);
    let len = out.len() - start - Head::LEN;
    assert!(len <= LARGEST_FRAME_SIZE, "a frame cannot hold {len} bytes");
    out[start..start + Head::LEN].copy_from_slice(&Head { len, kind, flags, stream }.to_bytes());
}

#[inline]
fn padded(
    out: &mut Vec<u8>,
    kind: FrameType,
    flags: u8,
    stream: StreamId,
    padding: Option<u8>,
    payload: impl FnOnce(&mut Vec<u8>),
) {
    match padding {
        None => framed(out, kind, flags, stream, payload),
        Some(padding) => framed(out, kind, flags | flags::PADDED, stream, |out| {
            out.put_u8(padding);
            payload(out);
            out.put_bytes(0, padding.into());
        }),
    }
}
