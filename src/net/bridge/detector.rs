//! Watching the first bytes of an upstream that was taken for an HTTP/2 one.
//!
//! Until they come, all that the relay writes is kept. If the upstream has to be bridged after all,
//! the bridge is given that copy, and the relay never notices.

use crate::frame::{Frame, FrameType, Head, PREFACE, Setting, SettingId};

pub(crate) struct Detector {
    sent: Vec<u8>,
    /// How much of what the relay writes the upstream has been sent ahead.
    sent_ahead: usize,
}

#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Detected {
    Http1,
    Http2 {
        offers_extended_connect: bool,
    },
    /// The relay will say what is wrong.
    Neither,
}

impl Detector {
    pub(crate) fn new(sent_ahead: usize) -> Self {
        Self { sent: Vec::new(), sent_ahead }
    }

    /// Keeps the relay's bytes, and returns those that the upstream has yet to be sent.
    pub(crate) fn keep<'a>(&mut self, bytes: &'a [u8]) -> &'a [u8] {
        let skipped = self.sent_ahead.saturating_sub(self.sent.len()).min(bytes.len());
        self.sent.extend_from_slice(bytes);
        &bytes[skipped..]
    }

    /// What the relay has written so far.
    pub(crate) fn sent(&self) -> &[u8] {
        &self.sent
    }

    /// Judges the upstream's first bytes. `None` if they are too few, or if the relay has yet to
    /// write the preface, and so has not heard what the client wants.
    pub(crate) fn detect(&self, answer: &[u8]) -> Option<Detected> {
        if is_http1_answer(answer) {
            return Some(Detected::Http1);
        }
        if self.sent.len() < PREFACE.len() {
            return None;
        }
        // A SETTINGS frame is shorter than 65,536 bytes.
        if *answer.first()? != 0 {
            return Some(Detected::Neither);
        }
        let head = Head::parse(answer.first_chunk()?);
        if head.kind != FrameType::SETTINGS {
            return Some(Detected::Neither);
        }
        let offer = Setting { id: SettingId::ENABLE_CONNECT_PROTOCOL, value: 1 };
        Some(match Frame::parse(head, answer[Head::LEN..].get(..head.len)?) {
            Ok(Frame::Settings(settings)) => {
                Detected::Http2 { offers_extended_connect: settings.iter().any(|it| it == offer) }
            }
            _ => Detected::Neither,
        })
    }
}

/// Any text counts, since Python's server answers the preface with a body and no status line. A
/// frame or a TLS alert starts with a control byte.
pub(super) fn is_http1_answer(answer: &[u8]) -> bool {
    answer.first().is_some_and(|byte| byte.is_ascii_graphic() || byte.is_ascii_whitespace())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_is_http1_and_only_whole_settings_are_http2() {
        let mut detector = Detector::new(0);
        detector.keep(PREFACE);
        let detect = |answer: &[u8]| detector.detect(answer);
        assert_eq!(detect(b"HTTP/1.1 400 Bad Request\r\n"), Some(Detected::Http1));
        assert_eq!(detect(b"<!DOCTYPE HTML>"), Some(Detected::Http1));
        assert_eq!(detect(b"\x15\x03\x01\x00\x02\x02\x46"), Some(Detected::Neither));
        assert_eq!(detect(b"\0\0\x08\x07\0\0\0\0\0"), Some(Detected::Neither));
        let settings = b"\0\0\x06\x04\0\0\0\0\0\0\x08\0\0\0\x01";
        assert!((0..settings.len()).all(|len| detect(&settings[..len]).is_none()));
        assert_eq!(detect(settings), Some(Detected::Http2 { offers_extended_connect: true }));
    }

    #[test]
    fn what_was_sent_ahead_is_kept_but_not_sent_again() {
        let mut detector = Detector::new(4);
        assert_eq!(
            [b"abc", b"def", b"ghi"].map(|bytes| detector.keep(bytes)),
            [&b""[..], b"ef", b"ghi"]
        );
        assert_eq!(detector.sent(), b"abcdefghi");
    }
}
