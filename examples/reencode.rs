//! The core of an HTTP/2 intermediary: frames in, header blocks decoded and encoded again, frames out.
//!
//! It copies one direction of a connection from standard input to standard output. A field that came
//! never-indexed leaves never-indexed. A real proxy also reads the other direction's SETTINGS, and
//! passes their table and frame sizes to the codecs.
//!
//! ```sh
//! cargo run --no-default-features --example reencode < client.bin > reencoded.bin
//! ```

use std::error::Error;
use std::io::{self, Read, Write};
use std::process::ExitCode;

use h2tap::frame::{Assembler, DEFAULT_MAX_FRAME_SIZE, PREFACE, Reader};
use h2tap::hpack::{Decoder, Encoder, HeaderList};

fn main() -> ExitCode {
    match copy() {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("reencode: {error}");
            ExitCode::FAILURE
        }
    }
}

fn copy() -> Result<(), Box<dyn Error>> {
    let mut input = Vec::new();
    io::stdin().read_to_end(&mut input)?;
    Ok(io::stdout().write_all(&reencode(&input)?)?)
}

fn reencode(input: &[u8]) -> Result<Vec<u8>, Box<dyn Error>> {
    // Only a client sends the preface.
    let (mut out, mut input) = match input.strip_prefix(PREFACE) {
        Some(frames) => (PREFACE.to_vec(), frames),
        None => (Vec::new(), input),
    };
    let (mut reader, mut assembler) = (Reader::new(), Assembler::new());
    let (mut decoder, mut encoder) = (Decoder::new(), Encoder::new());
    let (mut list, mut encoded) = (HeaderList::new(), Vec::new());

    while let Some(frame) = reader.read(&mut input)? {
        if let Some(block) = assembler.push(&frame)? {
            decoder.decode(&block.bytes, &mut list)?;
            if list.is_truncated() {
                return Err("a header list is over the decoder's limit".into());
            }
            encoded.clear();
            encoder.encode(&list, &mut encoded);
            block.head.write(&encoded, DEFAULT_MAX_FRAME_SIZE, &mut out);
        } else if !assembler.is_open() {
            frame.write(&mut out);
        }
    }
    if !reader.is_between_frames() || assembler.is_open() {
        return Err("the input ends inside a frame or a block".into());
    }
    Ok(out)
}
