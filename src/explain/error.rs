//! Why an input cannot be read at all.

use std::io;

use super::blocks::story::StoryError;
use super::paste::PasteError;
use crate::capture::KeyLogError;
use crate::config::text::TextError;

/// The largest file that `--input block` reads.
pub(super) const MAX_BLOCK: u64 = 64 << 20;

pub(super) const TLS_ADVICE: &str = "TLS, which h2tap decrypts only in a capture of both directions, \
                                     with --keylog. Or send the traffic through `h2tap proxy --record FILE`";

/// Most start with the name of the input.
#[derive(Debug, thiserror::Error)]
pub(super) enum InputError {
    #[error("cannot read {0}: {1}")]
    Io(String, io::Error),
    #[error("{0}: {1}")]
    Text(String, TextError),
    #[error("{0}: {1}")]
    Paste(String, PasteError),
    #[error("{0}: {1}")]
    Story(String, StoryError),
    #[error("{0}: there is no such file, and it is not hex: {problem}", problem = .1.problem)]
    NeitherFileNorHex(String, PasteError),
    #[error("{0} is ambiguous, as both hex and a file's name: write ./{0} or 0x{0}")]
    FileAndHex(String),
    #[error("{0} is empty, or holds only comments")]
    Empty(String),
    #[error(
        "{0} is compressed, and h2tap reads only one layer of gzip; unpack it into `h2tap decode -`"
    )]
    Compressed(String),
    #[error("{0} is compressed with gzip, and is damaged: {1}")]
    Gzip(String, io::Error),
    #[error("{0} is {TLS_ADVICE}")]
    Tls(String),
    #[error(
        "{0} is binary, and is no capture and no start of an HTTP/2 connection. Give --input block if \
         it is one header block, or --input stream to search it for frames"
    )]
    Unrecognised(String),
    #[error("{0} is larger than {mib} MiB, which no header block is", mib = MAX_BLOCK >> 20)]
    TooLarge(String),
    #[error("{0} holds frames, which are always RFC 7541; --dialect is for hex and stories")]
    Dialect(String),
    #[error("an input holds TLS secrets; give a key log with --keylog, beside its capture")]
    KeyLogAsInput,
    #[error(transparent)]
    KeyLog(#[from] KeyLogError),
    #[error(transparent)]
    Output(io::Error),
}
