//! Payloads to typed frames (RFC 9113 §6).

use bytes::Buf;

use super::FrameErrorKind::{self, *};
use super::{ErrorCode, FrameError, FrameType, Head, Settings, StreamId, flags};

/// A frame that is valid by itself, borrowing its payload.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[expect(missing_docs, reason = "fields are named as in RFC 9113")]
pub enum Frame<'a> {
    /// Part of a body. `padding` counts the bytes after the data, if the PADDED flag is set.
    Data { stream: StreamId, data: &'a [u8], end_stream: bool, padding: Option<u8> },
    /// The start of a block.
    Headers {
        stream: StreamId,
        fragment: &'a [u8],
        end_stream: bool,
        end_headers: bool,
        priority: Option<Priority>,
        padding: Option<u8>,
    },
    /// A stream's place in the priority tree of RFC 7540.
    Priority { stream: StreamId, priority: Priority },
    /// RST_STREAM: the end of one stream.
    Reset { stream: StreamId, code: ErrorCode },
    /// The sender's settings.
    Settings(Settings<'a>),
    /// SETTINGS with the ACK flag.
    SettingsAck,
    /// The start of the block of a request that the server will answer without being asked.
    PushPromise {
        stream: StreamId,
        promised: StreamId,
        fragment: &'a [u8],
        end_headers: bool,
        padding: Option<u8>,
    },
    /// A PING, or with `ack` its answer.
    Ping { payload: [u8; 8], ack: bool },
    /// The sender will act on no stream above `last_stream`.
    GoAway { last_stream: StreamId, code: ErrorCode, debug: &'a [u8] },
    /// Flow-control credit, for a stream or for the connection.
    WindowUpdate { stream: StreamId, increment: u32 },
    /// More of a block.
    Continuation { stream: StreamId, fragment: &'a [u8], end_headers: bool },
    /// A type that RFC 9113 does not define. Types from other RFCs will always be this variant.
    Extension { head: Head, payload: &'a [u8] },
}

impl<'a> Frame<'a> {
    /// Parses the payload that followed `head`.
    ///
    /// # Errors
    ///
    /// If the payload is not as long as `head` says, or the frame breaks a rule of RFC 9113 §6 that
    /// needs no state to check.
    ///
    /// ```
    /// use h2tap::frame::{ErrorCode, Frame, Head};
    ///
    /// let head = Head::parse(&[0, 0, 4, 8, 0, 0, 0, 0, 1]);
    /// let frame = Frame::parse(head, &[0, 0, 1, 0]);
    /// assert!(matches!(frame, Ok(Frame::WindowUpdate { increment: 256, .. })));
    ///
    /// let error = Frame::parse(head, &[0; 4]).unwrap_err();
    /// assert_eq!(error.error_code(), ErrorCode::PROTOCOL_ERROR);
    /// assert!(error.is_stream_error());
    /// assert_eq!(Frame::parse(head, &[]).unwrap_err().code(), "frame-wrong-length");
    /// ```
    #[inline]
    pub fn parse(head: Head, payload: &'a [u8]) -> Result<Self, FrameError> {
        Self::parse_payload(head, payload).map_err(|kind| kind.on(head))
    }

    /// A DATA frame without padding.
    pub fn data(stream: StreamId, data: &'a [u8], end_stream: bool) -> Self {
        Self::Data { stream, data, end_stream, padding: None }
    }

    #[inline]
    fn parse_payload(head: Head, mut payload: &'a [u8]) -> Result<Self, FrameErrorKind> {
        if payload.len() != head.len {
            return Err(WrongLength);
        }
        check_stream(head)?;
        let stream = head.stream;
        let end_stream = head.has(flags::END_STREAM);
        let end_headers = head.has(flags::END_HEADERS);
        Ok(match head.kind {
            FrameType::DATA => {
                let padding = pad_length(head, &mut payload)?;
                Self::Data { stream, data: unpadded(payload, padding)?, end_stream, padding }
            }
            FrameType::HEADERS => {
                let padding = pad_length(head, &mut payload)?;
                let priority =
                    head.has(flags::PRIORITY).then(|| Priority::read(&mut payload)).transpose()?;
                let fragment = unpadded(payload, padding)?;
                Self::Headers { stream, fragment, end_stream, end_headers, priority, padding }
            }
            FrameType::PRIORITY => Self::Priority {
                stream,
                priority: Priority::read(&mut &exactly::<5>(payload)?[..])?,
            },
            FrameType::RST_STREAM => {
                Self::Reset { stream, code: ErrorCode(u32::from_be_bytes(exactly(payload)?)) }
            }
            FrameType::SETTINGS if head.has(flags::ACK) => {
                exactly::<0>(payload).map(|_| Self::SettingsAck)?
            }
            FrameType::SETTINGS => Self::Settings(settings(payload)?),
            FrameType::PUSH_PROMISE => {
                let padding = pad_length(head, &mut payload)?;
                let promised = StreamId::new(word(&mut payload)?);
                let fragment = unpadded(payload, padding)?;
                if promised == StreamId::CONNECTION || promised.is_client_initiated() {
                    return Err(BadPromisedStream);
                }
                Self::PushPromise { stream, promised, fragment, end_headers, padding }
            }
            FrameType::PING => Self::Ping { payload: exactly(payload)?, ack: head.has(flags::ACK) },
            FrameType::GOAWAY => Self::GoAway {
                last_stream: StreamId::new(word(&mut payload)?),
                code: ErrorCode(word(&mut payload)?),
                debug: payload,
            },
            FrameType::WINDOW_UPDATE => {
                match u32::from_be_bytes(exactly(payload)?) & (u32::MAX >> 1) {
                    0 => return Err(ZeroIncrement),
                    increment => Self::WindowUpdate { stream, increment },
                }
            }
            FrameType::CONTINUATION => {
                Self::Continuation { stream, fragment: payload, end_headers }
            }
            _ => Self::Extension { head, payload },
        })
    }
}

/// The priority fields of HEADERS and PRIORITY (RFC 9113 §6.3).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Priority {
    /// The stream that this one depends on.
    pub dependency: StreamId,
    /// Whether it is to be that stream's only dependant.
    pub exclusive: bool,
    /// The weight as sent: one less than the weight meant.
    pub weight: u8,
}

impl Priority {
    fn read(payload: &mut &[u8]) -> Result<Self, FrameErrorKind> {
        let dependency = word(payload)?;
        let weight = payload.try_get_u8().map_err(|_| WrongLength)?;
        Ok(Self { dependency: StreamId::new(dependency), exclusive: dependency >> 31 == 1, weight })
    }
}

/// Checks a DATA frame of which only the first byte of payload is known, and returns how much of
/// it is data.
#[inline]
pub(super) fn data_len(head: Head, mut start: &[u8]) -> Result<usize, FrameErrorKind> {
    check_stream(head)?;
    match pad_length(head, &mut start)? {
        None => Ok(head.len),
        Some(padding) => head.len.checked_sub(1 + usize::from(padding)).ok_or(BadPadding),
    }
}

#[inline]
fn check_stream(head: Head) -> Result<(), FrameErrorKind> {
    let on_connection = head.stream == StreamId::CONNECTION;
    let fits = match head.kind {
        FrameType::SETTINGS | FrameType::PING | FrameType::GOAWAY => on_connection,
        FrameType::DATA
        | FrameType::HEADERS
        | FrameType::PRIORITY
        | FrameType::RST_STREAM
        | FrameType::PUSH_PROMISE
        | FrameType::CONTINUATION => !on_connection,
        _ => true,
    };
    if fits { Ok(()) } else { Err(WrongStream) }
}

fn settings(payload: &[u8]) -> Result<Settings<'_>, FrameErrorKind> {
    let (entries, []) = payload.as_chunks() else {
        return Err(WrongLength);
    };
    match Settings(entries).iter().find(|setting| !setting.is_in_range()) {
        Some(setting) => Err(BadSetting(setting)),
        None => Ok(Settings(entries)),
    }
}

#[inline]
fn pad_length(head: Head, payload: &mut &[u8]) -> Result<Option<u8>, FrameErrorKind> {
    head.has(flags::PADDED).then(|| payload.try_get_u8().map_err(|_| WrongLength)).transpose()
}

#[inline]
fn unpadded(payload: &[u8], padding: Option<u8>) -> Result<&[u8], FrameErrorKind> {
    let len = payload.len().checked_sub(padding.map_or(0, usize::from)).ok_or(BadPadding)?;
    Ok(&payload[..len])
}

fn word(payload: &mut &[u8]) -> Result<u32, FrameErrorKind> {
    payload.try_get_u32().map_err(|_| WrongLength)
}

fn exactly<const LEN: usize>(payload: &[u8]) -> Result<[u8; LEN], FrameErrorKind> {
    payload.try_into().map_err(|_| WrongLength)
}
