//! Decrypting a captured TLS 1.2 or 1.3 connection with the secrets of a key log.

mod cipher;
mod handshake;
mod key_log;
mod records;
#[cfg(any(test, fuzzing))]
pub(crate) mod sample;
#[cfg(test)]
mod tests;

use self::cipher::{Cipher, HEADER_LEN, RecordKey, TLS_1_2, TLS_1_3};
use self::handshake::{CLIENT_HELLO, ClientHello, NEW_SESSION_TICKET, SERVER_HELLO, ServerHello};
use self::key_log::SecretKind;
pub(crate) use self::key_log::{KeyLog, KeyLogError};
pub(super) use self::records::looks_like_record;
use self::records::{
    ALERT, APPLICATION_DATA, BadRecord, CHANGE_CIPHER_SPEC, Deframer, Epoch, HANDSHAKE,
    KeySchedule, Opened,
};
use super::chunk::Content;
use crate::event::{PerSide, Side};

/// The most that is kept of one handshake message, and of early data.
const MAX_KEPT: usize = 256 << 10;
/// A direction is given up after this many records in a row that no key opens. A few are normal:
/// the last of a rejected run of early data, or a handshake whose own secrets are not in the log.
const MAX_FAILURES: u32 = 32;

/// Why a direction cannot be decrypted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, thiserror::Error)]
pub(crate) enum DecryptError {
    #[error(
        "it is TLS, and no keys were given. Run the client with SSLKEYLOGFILE=FILE and give \
         --keylog FILE, or send the traffic through `h2tap proxy --record FILE`"
    )]
    NoKeyLog,
    #[error(
        "it is TLS, and its key is not in the key log. The log has to be written while the \
         capture runs"
    )]
    NoKey,
    #[error("it is TLS, and the key log has a wrong key for it")]
    WrongKey,
    #[error(
        "it is TLS with the cipher suite {0:#06x}; h2tap decrypts only AES-GCM and \
         ChaCha20-Poly1305"
    )]
    Cipher(u16),
    #[error("it is TLS of version {0:#06x}; h2tap decrypts only TLS 1.2 and 1.3")]
    Version(u16),
    #[error(
        "it is TLS, and its handshake is not in the capture. Start the capture before the \
         connection, and give --keylog FILE"
    )]
    NoHandshake,
    #[error("it is TLS, and the capture has a gap in its handshake")]
    HandshakeGap,
    #[error("it is TLS, and the server did not accept the handshake")]
    Refused,
    #[error("it is TLS with early data, and the server's answer to that is not in the capture")]
    UnansweredEarlyData,
    #[error("it is TLS, and the records after a gap or a damaged record cannot be decrypted")]
    AfterGap,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct TlsInfo {
    /// Such as `1.3`.
    pub(crate) version: &'static str,
    pub(crate) server_name: Option<String>,
}

#[derive(Default)]
pub(super) struct Decryptor {
    deframers: PerSide<Deframer>,
    directions: PerSide<TlsDirection>,
    client_hello: Option<ClientHello>,
    server_hello: Option<ServerHello>,
    /// The client's records, until it is known whether the server accepts early data.
    early_records: Option<(Vec<Vec<u8>>, usize)>,
    is_early_data_accepted: bool,
    has_gap: bool,
}

#[derive(Default)]
struct TlsDirection {
    /// The start of a handshake message.
    handshake: Vec<u8>,
    keys: KeySchedule,
    /// TLS 1.2: it has sent ChangeCipherSpec.
    is_encrypted: bool,
    /// It has sent an alert without encryption.
    has_alert: bool,
    /// A record that could hold application data has been opened.
    has_data: bool,
    /// Bytes have been lost since the last record that was opened.
    is_after_gap: bool,
    /// Bytes that were lost before `has_data`. They may all have been the handshake's.
    lost: u64,
    failures: u32,
    /// Records that no key opens are early data that the server rejected (RFC 8446 §4.2.10).
    is_skipping: bool,
    error: Option<DecryptError>,
}

impl Decryptor {
    /// Appends the plaintext to `out`. A gap in it has the length of the lost ciphertext.
    pub(super) fn push(
        &mut self,
        side: Side,
        bytes: &[u8],
        keys: &mut KeyLog,
        out: &mut Vec<Content>,
    ) {
        if self.directions[side].error.is_some() {
            return;
        }
        let mut deframer = std::mem::take(&mut self.deframers[side]);
        deframer.push(bytes);
        while self.directions[side].error.is_none() {
            match deframer.next() {
                Ok(Some(record)) => self.record(side, record, keys, out),
                Ok(None) => return self.deframers[side] = deframer,
                Err(BadRecord) => {
                    return self.gap(side, deframer.buffered() as u64, keys, out);
                }
            }
        }
        out.push(Content::Gap(side, 0));
    }

    pub(super) fn gap(&mut self, side: Side, len: u64, keys: &mut KeyLog, out: &mut Vec<Content>) {
        let direction = &mut self.directions[side];
        if len == 0 || direction.error.is_some() {
            return out.push(Content::Gap(side, 0));
        }
        self.has_gap = true;
        self.deframers[side].gap();
        direction.lose(side, len, out);
        direction.keys.gap(len);
        direction.handshake.clear();
        if side == Side::Upstream {
            self.release_early_data(None, keys, out);
        }
    }

    /// Reports what is still unreported of a direction, and why it could not be read to its end.
    pub(super) fn close(&mut self, side: Side, out: &mut Vec<Content>) -> Option<DecryptError> {
        let direction = &self.directions[side];
        let lacks_hello = self.client_hello.is_none() || self.server_hello.is_none();
        let error = match direction.error {
            None if direction.failures > 0 => Some(direction.failure()),
            None if lacks_hello && self.has_gap => Some(DecryptError::NoHandshake),
            None if self.server_hello.is_none()
                && side == Side::Upstream
                && direction.has_alert =>
            {
                Some(DecryptError::Refused)
            }
            None if side == Side::Client
                && self.early_records.as_ref().is_some_and(|(records, _)| !records.is_empty()) =>
            {
                Some(DecryptError::UnansweredEarlyData)
            }
            error => error,
        };
        let unread = if direction.has_data { self.deframers[side].buffered() as u64 } else { 0 };
        if error.is_none() && direction.lost + unread > 0 {
            out.push(Content::Gap(side, direction.lost + unread));
        }
        error
    }

    /// Whether the handshake has named keys that the log does not have yet.
    pub(super) fn lacks_keys(&self, keys: &mut KeyLog) -> bool {
        let Some(hello) = &self.client_hello else { return false };
        let is_decided = |side| {
            let direction: &TlsDirection = &self.directions[side];
            direction.error.is_some() || !direction.keys.is_empty()
        };
        let is_logged = |keys: &KeyLog| {
            let has = |kind| keys.secret(kind, &hello.random).is_some();
            has(SecretKind::Master)
                || Side::BOTH.into_iter().all(|side| has(SecretKind::Traffic(side)))
                || self.resumed_master(keys).is_some()
        };
        if Side::BOTH.into_iter().all(is_decided) || is_logged(keys) {
            return false;
        }
        keys.refresh();
        !is_logged(keys)
    }

    pub(super) fn info(&self) -> TlsInfo {
        TlsInfo {
            version: if self.is_tls12() { "1.2" } else { "1.3" },
            server_name: self.client_hello.as_ref().and_then(|hello| hello.server_name.clone()),
        }
    }

    pub(super) fn buffered(&self) -> usize {
        let of = |side| self.deframers[side].buffered() + self.directions[side].handshake.len();
        of(Side::Client) + of(Side::Upstream) + self.early_records.as_ref().map_or(0, |it| it.1)
    }

    fn record(&mut self, side: Side, record: &[u8], keys: &mut KeyLog, out: &mut Vec<Content>) {
        let is_encrypted = record[0] == APPLICATION_DATA || self.directions[side].is_encrypted;
        if !is_encrypted {
            return self.control(side, record[0], &record[HEADER_LEN..], keys);
        }
        if let (Side::Client, Some((records, size))) = (side, &mut self.early_records) {
            *size += record.len() + size_of::<Vec<u8>>();
            records.push(record.into());
            if *size > MAX_KEPT {
                self.release_early_data(None, keys, out);
            }
            return;
        }
        if self.directions[side].keys.is_empty() {
            self.install_keys(side, keys);
        }
        let is_tls12 = self.is_tls12();
        let opened = self.directions[side].open(side, record, is_tls12, out);
        if side == Side::Upstream && self.early_records.is_some() {
            let first = opened.as_ref().filter(|it| it.epoch == Epoch::Handshake && it.seq == 0);
            let is_accepted = first.and_then(|it| handshake::accepts_early_data(&it.plaintext));
            self.release_early_data(is_accepted, keys, out);
        }
        match opened {
            Some(Opened { kind: APPLICATION_DATA, plaintext, .. }) => {
                out.push(Content::Bytes(side, plaintext));
            }
            // A renegotiation is a handshake inside the encryption.
            Some(Opened { kind, plaintext, .. }) if is_tls12 => {
                self.control(side, kind, &plaintext, keys);
            }
            _ => {}
        }
    }

    /// Takes the plaintext of a record that is not application data.
    fn control(&mut self, side: Side, kind: u8, body: &[u8], keys: &mut KeyLog) {
        self.directions[side].has_alert |= kind == ALERT;
        // In TLS 1.3, ChangeCipherSpec means nothing.
        let is_tls13 = self.server_hello.as_ref().is_some_and(|it| it.version == TLS_1_3);
        if kind == CHANGE_CIPHER_SPEC && self.server_hello.is_some() && !is_tls13 {
            return self.install_keys(side, keys);
        } else if kind != HANDSHAKE {
            return;
        }
        let mut bytes = std::mem::take(&mut self.directions[side].handshake);
        bytes.extend_from_slice(body);
        let mut rest = &bytes[..];
        while let Some((kind, body)) = handshake::first_message(rest) {
            rest = &rest[4 + body.len()..];
            match (side, kind) {
                (Side::Client, CLIENT_HELLO) => {
                    self.client_hello = ClientHello::parse(body);
                    let has_early_data = self.client_hello.iter().any(|it| it.has_early_data);
                    self.early_records = has_early_data.then(Default::default);
                }
                (Side::Upstream, SERVER_HELLO) => self.server_hello = ServerHello::parse(body),
                (Side::Upstream, NEW_SESSION_TICKET) => {
                    if let Some((ticket, master)) = handshake::ticket(body).zip(self.master(keys)) {
                        keys.add_session(ticket, &master);
                    }
                }
                _ => {}
            }
        }
        if rest.len() <= MAX_KEPT {
            self.directions[side].handshake = rest.into();
        }
    }

    /// If the server's answer is not known, early data is left as a gap: it may be sent again.
    fn release_early_data(
        &mut self,
        is_accepted: Option<bool>,
        keys: &mut KeyLog,
        out: &mut Vec<Content>,
    ) {
        let Some((records, size)) = self.early_records.take() else { return };
        let is_resumed = self.server_hello.as_ref().is_some_and(|it| it.has_pre_shared_key);
        self.is_early_data_accepted = is_accepted == Some(true);
        let secret =
            self.client_hello.as_ref().map(|it| keys.secret(SecretKind::Early, &it.random));
        if is_accepted.map_or(is_resumed, |is_accepted| is_accepted && secret.flatten().is_none()) {
            out.push(Content::Gap(Side::Client, size.max(1) as u64));
        }
        self.directions[Side::Client].is_skipping = is_accepted == Some(false);
        for record in records {
            self.record(Side::Client, &record, keys, out);
        }
        self.directions[Side::Client].is_skipping = false;
    }

    fn install_keys(&mut self, side: Side, keys: &mut KeyLog) {
        let (derived, is_tls12) = (self.derive_keys(side, keys), self.is_tls12());
        let direction = &mut self.directions[side];
        match derived {
            Ok(derived) => direction.keys.set_keys(derived),
            Err(error) => direction.error = Some(error),
        }
        direction.is_encrypted = is_tls12;
    }

    fn derive_keys(
        &self,
        side: Side,
        keys: &mut KeyLog,
    ) -> Result<Vec<(Epoch, RecordKey)>, DecryptError> {
        let (Some(client), Some(server)) = (&self.client_hello, &self.server_hello) else {
            return Err(DecryptError::NoHandshake);
        };
        if ![TLS_1_2, TLS_1_3].contains(&server.version) {
            return Err(DecryptError::Version(server.version));
        }
        let suite = server.cipher_suite;
        let cipher = Cipher::of_suite(suite).ok_or(DecryptError::Cipher(suite))?;
        let no_key = if keys.is_given() { DecryptError::NoKey } else { DecryptError::NoKeyLog };
        if server.version == TLS_1_2 {
            let master = self.master(keys).ok_or(no_key)?;
            keys.add_session(&server.session_id, &master);
            let key = RecordKey::tls12(cipher, &master, [&client.random, &server.random], side);
            return Ok(vec![(Epoch::Application, key.ok_or(DecryptError::WrongKey)?)]);
        }
        let key = |epoch, kind| {
            Some((epoch, RecordKey::tls13(cipher, keys.secret(kind, &client.random)?)?))
        };
        let has_early_data = side == Side::Client && self.is_early_data_accepted;
        let derived = [
            key(Epoch::Early, SecretKind::Early).filter(|_| has_early_data),
            key(Epoch::Handshake, SecretKind::Handshake(side)),
            Some(key(Epoch::Application, SecretKind::Traffic(side)).ok_or(no_key)?),
        ];
        Ok(derived.into_iter().flatten().collect())
    }

    fn master(&self, keys: &KeyLog) -> Option<Vec<u8>> {
        let logged = keys.secret(SecretKind::Master, &self.client_hello.as_ref()?.random);
        logged.or_else(|| self.resumed_master(keys)).map(Vec::from)
    }

    /// The master secret of the TLS 1.2 session that is being resumed.
    fn resumed_master<'a>(&self, keys: &'a KeyLog) -> Option<&'a [u8]> {
        let client = self.client_hello.as_ref()?;
        match &self.server_hello {
            Some(server) if server.session_id != client.session_id => {
                keys.session(&server.session_id)
            }
            _ => keys.session(&client.ticket).or_else(|| keys.session(&client.session_id)),
        }
    }

    fn is_tls12(&self) -> bool {
        self.server_hello.as_ref().is_some_and(|hello| hello.version == TLS_1_2)
    }
}

impl TlsDirection {
    fn open(
        &mut self,
        side: Side,
        record: &[u8],
        is_tls12: bool,
        out: &mut Vec<Content>,
    ) -> Option<Opened> {
        let Some(opened) = self.keys.open(record) else {
            if self.is_skipping {
                return None;
            }
            self.failures += 1;
            self.keys.gap(0);
            if self.has_data && !self.is_after_gap {
                self.lose(side, record.len() as u64, out);
            }
            out.push(Content::Gap(side, 0));
            self.error = self.error.or((self.failures == MAX_FAILURES).then(|| self.failure()));
            return None;
        };
        (self.failures, self.is_after_gap, self.is_skipping) = (0, false, false);
        if opened.epoch != Epoch::Handshake && !std::mem::replace(&mut self.has_data, true) {
            let lost = std::mem::take(&mut self.lost);
            // TLS 1.2's record 0 is the Finished message.
            if opened.seq > u64::from(is_tls12) {
                out.push(Content::Gap(side, lost.max(1)));
            }
        }
        Some(opened)
    }

    fn lose(&mut self, side: Side, len: u64, out: &mut Vec<Content>) {
        self.is_after_gap = true;
        self.lost += if self.has_data { 0 } else { len };
        out.push(Content::Gap(side, if self.has_data { len } else { 0 }));
    }

    fn failure(&self) -> DecryptError {
        if self.is_after_gap { DecryptError::AfterGap } else { DecryptError::WrongKey }
    }
}
