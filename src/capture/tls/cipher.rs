//! Deriving record keys from secrets, and opening records with them.

use aws_lc_rs::aead::{self, Aad, LessSafeKey, NONCE_LEN, Nonce, UnboundKey};
use aws_lc_rs::{hkdf, tls_prf};

use super::key_log::Random;
use crate::event::Side;

pub(super) const TLS_1_2: u16 = 0x0303;
pub(super) const TLS_1_3: u16 = 0x0304;

/// Of a record: its type, its version and its length.
pub(super) const HEADER_LEN: usize = 5;
const TAG_LEN: usize = 16;

/// A cipher suite, as far as records are concerned.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Cipher {
    Aes128Gcm,
    Aes256Gcm,
    ChaCha20Poly1305,
}

pub(super) struct RecordKey {
    cipher: Cipher,
    key: LessSafeKey,
    iv: [u8; NONCE_LEN],
    /// TLS 1.3's traffic secret, which the next key is derived from. `None` in TLS 1.2.
    secret: Option<Vec<u8>>,
}

impl Cipher {
    /// The numbers are from IANA's registry of TLS cipher suites.
    pub(super) fn of_suite(suite: u16) -> Option<Self> {
        let is_even = suite.is_multiple_of(2);
        Some(match suite {
            0x1301 => Self::Aes128Gcm,
            0x1302 => Self::Aes256Gcm,
            0x1303 | 0xcca8..=0xccae => Self::ChaCha20Poly1305,
            0x009c..=0x00ad if is_even => Self::Aes128Gcm,
            0xc02b..=0xc032 if !is_even => Self::Aes128Gcm,
            0x009c..=0x00ad | 0xc02b..=0xc032 => Self::Aes256Gcm,
            _ => return None,
        })
    }

    fn aead(self) -> &'static aead::Algorithm {
        match self {
            Self::Aes128Gcm => &aead::AES_128_GCM,
            Self::Aes256Gcm => &aead::AES_256_GCM,
            Self::ChaCha20Poly1305 => &aead::CHACHA20_POLY1305,
        }
    }

    /// HKDF-Expand-Label with an empty context (RFC 8446 §7.1).
    fn expand(self, secret: &[u8], label: &[u8], len: usize) -> Option<Vec<u8>> {
        struct Len(usize);
        impl hkdf::KeyType for Len {
            fn len(&self) -> usize {
                self.0
            }
        }
        let hash = if self == Self::Aes256Gcm { hkdf::HKDF_SHA384 } else { hkdf::HKDF_SHA256 };
        let info: [&[u8]; 4] = [&[0, len as u8, 6 + label.len() as u8], b"tls13 ", label, &[0]];
        let mut output = vec![0; len];
        let key = hkdf::Prk::new_less_safe(hash, secret);
        key.expand(&info, Len(len)).ok()?.fill(&mut output).ok()?;
        Some(output)
    }
}

impl RecordKey {
    /// RFC 8446 §7.3.
    pub(super) fn tls13(cipher: Cipher, secret: &[u8]) -> Option<Self> {
        let key = cipher.expand(secret, b"key", cipher.aead().key_len())?;
        Self::new(cipher, &key, &cipher.expand(secret, b"iv", NONCE_LEN)?, Some(secret.into()))
    }

    /// RFC 5246 §6.3.
    pub(super) fn tls12(
        cipher: Cipher,
        master: &[u8],
        [client_random, server_random]: [&Random; 2],
        sender: Side,
    ) -> Option<Self> {
        let hash =
            if cipher == Cipher::Aes256Gcm { &tls_prf::P_SHA384 } else { &tls_prf::P_SHA256 };
        let key_len = cipher.aead().key_len();
        let iv_len = if cipher == Cipher::ChaCha20Poly1305 { NONCE_LEN } else { 4 };
        let seed = [*server_random, *client_random].concat();
        let master = tls_prf::Secret::new(hash, master).ok()?;
        let block = master.derive(b"key expansion", &seed, 2 * (key_len + iv_len)).ok()?;
        let (keys, ivs) = block.as_ref().split_at(2 * key_len);
        let position = usize::from(sender == Side::Upstream);
        let (key, iv) = (keys.chunks(key_len).nth(position)?, ivs.chunks(iv_len).nth(position)?);
        Self::new(cipher, key, iv, None)
    }

    fn new(cipher: Cipher, key: &[u8], iv_start: &[u8], secret: Option<Vec<u8>>) -> Option<Self> {
        let mut iv = [0; NONCE_LEN];
        iv[..iv_start.len()].copy_from_slice(iv_start);
        let key = LessSafeKey::new(UnboundKey::new(cipher.aead(), key).ok()?);
        Some(Self { cipher, key, iv, secret })
    }

    /// The key that follows a KeyUpdate (RFC 8446 §7.2).
    pub(super) fn updated(&self) -> Option<Self> {
        let secret = self.secret.as_ref()?;
        Self::tls13(self.cipher, &self.cipher.expand(secret, b"traffic upd", secret.len())?)
    }

    /// The real type and the plaintext of a record, if this key and sequence number fit it.
    pub(super) fn open(&self, seq: u64, record: &[u8]) -> Option<(u8, Vec<u8>)> {
        let (header, mut body) = record.split_first_chunk::<HEADER_LEN>()?;
        let mut counter = seq.to_be_bytes();
        // RFC 5288 §3: with AES-GCM, TLS 1.2 sends this part of the nonce.
        if self.secret.is_none() && self.cipher != Cipher::ChaCha20Poly1305 {
            (counter, body) = body.split_first_chunk().map(|(sent, rest)| (*sent, rest))?;
        }
        let mut nonce = self.iv;
        nonce[4..].iter_mut().zip(counter).for_each(|(byte, counter)| *byte ^= counter);
        let (nonce, len) = (Nonce::assume_unique_for_key(nonce), body.len().checked_sub(TAG_LEN)?);
        let aad = match self.secret {
            Some(_) => header.to_vec(),
            None => [&seq.to_be_bytes()[..], &header[..3], &(len as u16).to_be_bytes()].concat(),
        };
        let mut plaintext = body.to_vec();
        self.key.open_in_place(nonce, Aad::from(aad), &mut plaintext).ok()?;
        plaintext.truncate(len);
        if self.secret.is_none() {
            return Some((header[0], plaintext));
        }
        // RFC 8446 §5.2: the type is the last byte before the padding.
        plaintext.truncate(plaintext.iter().rposition(|&byte| byte != 0)? + 1);
        Some((plaintext.pop()?, plaintext))
    }
}
