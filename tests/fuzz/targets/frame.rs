//! Any bytes give the same frames and blocks however they are cut, and frames survive rewriting.
#![no_main]

use h2tap::frame::{Assembler, FrameError, Reader};

type Read = Result<(Vec<u8>, Option<Vec<u8>>), FrameError>;

fn read(bytes: &[u8], cut: usize) -> Vec<Read> {
    let (mut reader, mut assembler, mut all) =
        (Reader::new(), Assembler::with_limits(200, 4), Vec::new());
    for mut piece in bytes.chunks(cut) {
        while let Some(result) = reader.read(&mut piece).transpose() {
            all.push(result.and_then(|frame| {
                let mut rewritten = Vec::new();
                frame.write(&mut rewritten);
                assert_eq!(Reader::new().read(&mut &rewritten[..]), Ok(Some(frame)));
                Ok((rewritten, assembler.push(&frame)?.map(|block| block.bytes.into_owned())))
            }));
        }
    }
    all
}

libfuzzer_sys::fuzz_target!(|input: (u8, &[u8])| {
    let (cut, bytes) = input;
    assert_eq!(read(bytes, usize::from(cut) + 1), read(bytes, usize::MAX));
});
