//! The fields of handshake messages that decryption needs (RFC 8446 §4, RFC 5246 §7.4).

use super::key_log::Random;

pub(super) const CLIENT_HELLO: u8 = 1;
pub(super) const SERVER_HELLO: u8 = 2;
pub(super) const NEW_SESSION_TICKET: u8 = 4;
const ENCRYPTED_EXTENSIONS: u8 = 8;

const SERVER_NAME: u16 = 0;
const SESSION_TICKET: u16 = 35;
const PRE_SHARED_KEY: u16 = 41;
const EARLY_DATA: u16 = 42;
const SUPPORTED_VERSIONS: u16 = 43;

/// How the random of a HelloRetryRequest starts (RFC 8446 §4.1.3).
const RETRY_RANDOM: [u8; 8] = [0xcf, 0x21, 0xad, 0x74, 0xe5, 0x9a, 0x61, 0x11];

pub(super) struct ClientHello {
    pub(super) random: Random,
    pub(super) session_id: Vec<u8>,
    /// TLS 1.2's. Empty if there is none.
    pub(super) ticket: Vec<u8>,
    /// Only if it is safe to print.
    pub(super) server_name: Option<String>,
    pub(super) has_early_data: bool,
}

pub(super) struct ServerHello {
    pub(super) random: Random,
    pub(super) session_id: Vec<u8>,
    pub(super) version: u16,
    pub(super) cipher_suite: u16,
    pub(super) has_pre_shared_key: bool,
}

/// The unread part of a message.
#[derive(Clone, Copy, Default)]
struct MessageReader<'a>(&'a [u8]);

/// The type and the body of the first message, if it is whole.
pub(super) fn first_message(bytes: &[u8]) -> Option<(u8, &[u8])> {
    let mut fields = MessageReader(bytes);
    Some((fields.take(1)?[0], fields.vector(3)?.0))
}

/// The ticket in TLS 1.2's NewSessionTicket.
pub(super) fn ticket(body: &[u8]) -> Option<&[u8]> {
    Some(MessageReader(body.get(4..)?).vector(2)?.0)
}

/// `None` unless the bytes start with a whole EncryptedExtensions message.
pub(super) fn accepts_early_data(bytes: &[u8]) -> Option<bool> {
    let (_, body) = first_message(bytes).filter(|&(kind, _)| kind == ENCRYPTED_EXTENSIONS)?;
    Some(MessageReader(body).vector(2)?.extension(EARLY_DATA).is_some())
}

impl ClientHello {
    pub(super) fn parse(body: &[u8]) -> Option<Self> {
        let mut body = MessageReader(body);
        let (_version, random) = (body.number(2)?, body.take(32)?.try_into().ok()?);
        let (session_id, _suites, _compression) =
            (body.vector(1)?, body.vector(2)?, body.vector(1)?);
        let extensions = body.vector(2).unwrap_or_default();
        // The name follows the list's length and its own type.
        let name =
            extensions.extension(SERVER_NAME).and_then(|it| MessageReader(it.get(3..)?).vector(2));
        let name = name.filter(|it| it.0.len() < 256 && it.0.iter().all(u8::is_ascii_graphic));
        Some(Self {
            random,
            session_id: session_id.0.into(),
            ticket: extensions.extension(SESSION_TICKET).unwrap_or_default().into(),
            server_name: name.map(|name| String::from_utf8_lossy(name.0).into()),
            has_early_data: extensions.extension(EARLY_DATA).is_some(),
        })
    }
}

impl ServerHello {
    /// `None` for a HelloRetryRequest too.
    pub(super) fn parse(body: &[u8]) -> Option<Self> {
        let mut body = MessageReader(body);
        let (version, random): (_, Random) = (body.number(2)?, body.take(32)?.try_into().ok()?);
        let (session_id, suite, _compression) = (body.vector(1)?, body.number(2)?, body.take(1)?);
        let extensions = body.vector(2).unwrap_or_default();
        let chosen =
            extensions.extension(SUPPORTED_VERSIONS).and_then(|it| MessageReader(it).number(2));
        (!random.starts_with(&RETRY_RANDOM)).then(|| Self {
            random,
            session_id: session_id.0.into(),
            version: chosen.unwrap_or(version) as u16,
            cipher_suite: suite as u16,
            has_pre_shared_key: extensions.extension(PRE_SHARED_KEY).is_some(),
        })
    }
}

impl<'a> MessageReader<'a> {
    fn take(&mut self, len: usize) -> Option<&'a [u8]> {
        self.0.split_off(..len)
    }

    fn number(&mut self, len: usize) -> Option<usize> {
        Some(self.take(len)?.iter().fold(0, |number, &byte| number << 8 | usize::from(byte)))
    }

    /// A length of `prefix_len` bytes, and then that many.
    fn vector(&mut self, prefix_len: usize) -> Option<Self> {
        self.number(prefix_len).and_then(|len| self.take(len)).map(Self)
    }

    fn extension(mut self, wanted: u16) -> Option<&'a [u8]> {
        loop {
            let (kind, body) = (self.number(2)?, self.vector(2)?);
            if kind == usize::from(wanted) {
                return Some(body.0);
            }
        }
    }
}
