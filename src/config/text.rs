//! Text files as people save them. Every text input goes through here.

use std::io::{self, Read};
use std::path::Path;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

/// More than any config, certificate or story; stops a wrong path such as `/dev/zero`.
const MAX_LEN: u64 = 256 << 20;

#[derive(Debug, thiserror::Error)]
pub(crate) enum TextError {
    #[error("{0}")]
    Io(#[from] io::Error),
    #[error("line {line} is not valid {encoding}; save the file as UTF-8")]
    Encoding { line: usize, encoding: &'static str },
    #[error("the file is UTF-32; save it as UTF-8")]
    Utf32,
    #[error("the file is larger than {} MiB", MAX_LEN >> 20)]
    TooLarge,
}

pub(crate) fn read(path: &Path) -> Result<String, TextError> {
    read_from(std::fs::File::open(path)?)
}

pub(crate) fn read_from(reader: impl Read) -> Result<String, TextError> {
    let mut bytes = Vec::new();
    match reader.take(MAX_LEN + 1).read_to_end(&mut bytes)? as u64 {
        ..=MAX_LEN => decode(&bytes),
        _ => Err(TextError::TooLarge),
    }
}

/// Decodes UTF-8 or UTF-16, with or without a byte-order mark, and ends every line with LF.
pub(crate) fn decode(bytes: &[u8]) -> Result<String, TextError> {
    let (encoding, mark_len) = match bytes {
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => return Err(TextError::Utf32),
        [1..0x80, 0, ..] => (UTF_16LE, 0),
        [0, 1..0x80, ..] => (UTF_16BE, 0),
        _ => Encoding::for_bom(bytes).unwrap_or((UTF_8, 0)),
    };
    let (text, is_malformed) = encoding.decode_without_bom_handling(&bytes[mark_len..]);
    let text = text.trim_start_matches('\u{feff}').replace("\r\n", "\n").replace('\r', "\n");
    if is_malformed {
        let line =
            text.lines().position(|line| line.contains(char::REPLACEMENT_CHARACTER)).unwrap_or(0)
                + 1;
        return Err(TextError::Encoding { line, encoding: encoding.name() });
    }
    Ok(text)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn saved_forms_read_as_the_clean_one() {
        let utf16 = |text: &str, order: fn(u16) -> [u8; 2]| {
            text.encode_utf16().flat_map(order).collect::<Vec<_>>()
        };
        for saved in [
            "\u{feff}a = \"é\"\r\nb\r\n".as_bytes().to_vec(),
            "a = \"é\"\rb\r".as_bytes().to_vec(),
            utf16("\u{feff}a = \"é\"\r\nb\r\n", u16::to_le_bytes),
            utf16("\u{feff}a = \"é\"\nb\n", u16::to_be_bytes),
            utf16("a = \"é\"\nb\n", u16::to_le_bytes),
        ] {
            assert_eq!(decode(&saved).unwrap(), "a = \"é\"\nb\n");
        }
    }

    #[test]
    fn a_legacy_code_page_is_refused_with_its_line() {
        let error = decode(b"a\ncaf\xe9\n").unwrap_err();
        assert_eq!(error.to_string(), "line 2 is not valid UTF-8; save the file as UTF-8");
    }
}
