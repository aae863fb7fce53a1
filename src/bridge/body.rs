//! Reading and writing the body of an HTTP/1.1 message (RFC 9112 §6, §7).

use std::io::Write;

use httparse::{Header, Status};

use super::error::Error;
use super::fields::{self, ConnectionOptions, Known};
use super::head::Scanner;

/// The longest line of a chunk's size and extensions.
const MAX_SIZE_LINE: usize = 4096;

/// How the end of a body is found.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Framing {
    Length(u64),
    Chunked,
    UntilClose,
}

impl Framing {
    pub(super) const EMPTY: Self = Self::Length(0);
}

pub(super) struct BodyReader {
    state: BodyState,
    options: ConnectionOptions,
    max_trailers_len: usize,
}

enum BodyState {
    Length(u64),
    UntilClose,
    ChunkSize,
    Chunk(u64),
    ChunkEnd,
    Trailers(Scanner),
}

pub(super) enum BodyPart<'a> {
    Data {
        data: &'a [u8],
        is_last: bool,
    },
    /// The end of a chunked body, with the trailers that may be forwarded.
    End(Vec<Header<'a>>),
}

impl BodyReader {
    pub(super) fn new(
        framing: Framing,
        options: ConnectionOptions,
        max_trailers_len: usize,
    ) -> Self {
        let state = match framing {
            Framing::Length(length) => BodyState::Length(length),
            Framing::Chunked => BodyState::ChunkSize,
            Framing::UntilClose => BodyState::UntilClose,
        };
        Self { state, options, max_trailers_len }
    }

    pub(super) fn for_tunnel() -> Self {
        Self::new(Framing::UntilClose, ConnectionOptions::default(), 0)
    }

    pub(super) fn ends_at_close(&self) -> bool {
        matches!(self.state, BodyState::UntilClose)
    }

    /// Whether the next byte is data, and so needs room.
    pub(super) fn is_in_data(&self) -> bool {
        matches!(self.state, BodyState::Length(_) | BodyState::UntilClose | BodyState::Chunk(_))
    }

    pub(super) fn heap_size(&self) -> usize {
        self.options.heap_size()
    }

    /// Takes the next part, with at most `room` bytes of data. `None` if it needs input or room.
    pub(super) fn read<'a>(
        &mut self,
        input: &mut &'a [u8],
        room: usize,
    ) -> Result<Option<BodyPart<'a>>, Error> {
        loop {
            match &mut self.state {
                BodyState::UntilClose => {
                    return Ok(
                        take(input, room).map(|data| BodyPart::Data { data, is_last: false })
                    );
                }
                BodyState::Chunk(0) => self.state = BodyState::ChunkEnd,
                BodyState::Length(left) | BodyState::Chunk(left) => {
                    let most = usize::try_from(*left).map_or(room, |left| left.min(room));
                    let Some(data) = take(input, most) else { return Ok(None) };
                    *left -= data.len() as u64;
                    let is_last = matches!(self.state, BodyState::Length(0));
                    return Ok(Some(BodyPart::Data { data, is_last }));
                }
                BodyState::ChunkEnd => match *input {
                    [b'\r', b'\n', rest @ ..] => {
                        (*input, self.state) = (rest, BodyState::ChunkSize)
                    }
                    [] | [b'\r'] => return Ok(None),
                    _ => return Err(Error::BadChunk),
                },
                BodyState::ChunkSize => match chunk_size(input)? {
                    None => return Ok(None),
                    Some(0) => self.state = BodyState::Trailers(Scanner::default()),
                    Some(size) => self.state = BodyState::Chunk(size),
                },
                BodyState::Trailers(scanner) => {
                    let Some(section) = scanner.find(input, self.max_trailers_len)? else {
                        return Ok(None);
                    };
                    *input = &input[section.bytes.len()..];
                    let mut trailers = section.trailers()?;
                    trailers.retain(|field| {
                        !Known::of(field.name.as_bytes()).is_barred_from_trailers()
                            && !self.options.contains(field.name)
                    });
                    return Ok(Some(BodyPart::End(trailers)));
                }
            }
        }
    }
}

fn take<'a>(input: &mut &'a [u8], most: usize) -> Option<&'a [u8]> {
    input.split_off(..most.min(input.len())).filter(|taken| !taken.is_empty())
}

/// Takes the line that opens a chunk, once it is whole.
fn chunk_size(input: &mut &[u8]) -> Result<Option<u64>, Error> {
    let Some(end) = memchr::memchr(b'\n', &input[..input.len().min(MAX_SIZE_LINE)]) else {
        return if input.len() < MAX_SIZE_LINE { Ok(None) } else { Err(Error::BadChunk) };
    };
    let (line, rest) = input.split_at(end + 1);
    // `httparse` would read a missing size as 0, and allows any byte in an extension.
    let is_plain = line[0].is_ascii_hexdigit()
        && line.strip_suffix(b"\r\n").is_some_and(|text| fields::check_value(text).is_ok());
    match httparse::parse_chunk_size(line) {
        Ok(Status::Complete((_, size))) if is_plain && i64::try_from(size).is_ok() => {
            *input = rest;
            Ok(Some(size))
        }
        _ => Err(Error::BadChunk),
    }
}

pub(super) struct BodyWriter {
    /// For a body with a length, it holds the bytes that remain.
    framing: Framing,
    /// In HTTP/1.1 the last byte completes a message of known length, but an HTTP/2 stream can
    /// still fail after it. So that byte waits for the stream's end.
    last_byte: Option<u8>,
}

impl BodyWriter {
    pub(super) fn new(framing: Framing) -> Self {
        Self { framing, last_byte: None }
    }

    pub(super) fn ends_at_close(&self) -> bool {
        self.framing == Framing::UntilClose
    }

    /// Takes back the last byte of `out` if that would complete the message.
    pub(super) fn hold_last_byte(&mut self, out: &mut Vec<u8>) {
        if self.framing == Framing::EMPTY {
            self.last_byte = out.pop();
        }
    }

    /// Nothing is ever written beyond the length that the head gave.
    pub(super) fn write(&mut self, data: &[u8], out: &mut Vec<u8>) {
        match &mut self.framing {
            _ if data.is_empty() => {}
            Framing::Length(0) => {}
            Framing::Length(left) => {
                let len = usize::try_from(*left).map_or(data.len(), |left| left.min(data.len()));
                *left -= len as u64;
                out.extend_from_slice(&data[..len]);
                self.hold_last_byte(out);
            }
            Framing::Chunked => {
                write!(out, "{:x}\r\n", data.len()).expect("writing to memory does not fail");
                out.extend_from_slice(data);
                out.extend_from_slice(b"\r\n");
            }
            Framing::UntilClose => out.extend_from_slice(data),
        }
    }

    /// Completes the message. Only a chunked body can carry the trailers.
    pub(super) fn finish(&mut self, trailer_lines: &[u8], out: &mut Vec<u8>) -> Result<(), Error> {
        match self.framing {
            Framing::Length(1..) => return Err(Error::CutBody),
            Framing::Length(0) | Framing::UntilClose => out.extend(self.last_byte.take()),
            Framing::Chunked => {
                for part in [b"0\r\n", trailer_lines, b"\r\n"] {
                    out.extend_from_slice(part);
                }
            }
        }
        Ok(())
    }
}
