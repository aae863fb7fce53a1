//! HPACK's speed and compression beside libnghttp2's, interleaved in one run.
#![expect(unsafe_code, reason = "the peer is a C library")]

#[path = "support/stories.rs"]
mod stories;

use std::ffi::{c_int, c_void};
use std::hint::black_box;
use std::process::ExitCode;
use std::ptr::null_mut;
use std::time::Instant;

use h2tap::hpack::{Decoder, Encoder, Field, HeaderList};
use libloading::Library;

type List<'a> = Vec<(&'a str, &'a str)>;

const ROUNDS: usize = 301;

fn main() -> ExitCode {
    let Some(stories) = stories::load() else {
        eprintln!(
            "Set H2TAP_TEST_SETS to the folder that holds hpack-stories; see docs/performance.md."
        );
        return ExitCode::from(2);
    };
    // SAFETY: libnghttp2 runs no code when it is loaded.
    let Ok(library) = (unsafe { Library::new("libnghttp2.so.14") }) else {
        eprintln!("libnghttp2.so.14 was not found; on Debian, install libnghttp2-14.");
        return ExitCode::from(2);
    };
    let peer = Nghttp2::new(&library);
    // A proxy's strings lie together, so neither codec is made to chase them round the heap.
    let text: String = stories
        .iter()
        .flatten()
        .flatten()
        .flat_map(|(name, value)| [name.as_str(), value])
        .collect();
    let mut rest = text.as_str();
    let mut take = |like: &String| {
        let taken;
        (taken, rest) = rest.split_at(like.len());
        taken
    };
    let stories: Vec<Vec<List<'_>>> = stories
        .iter()
        .map(|story| {
            story
                .iter()
                .map(|list| list.iter().map(|(name, value)| (take(name), take(value))).collect())
                .collect()
        })
        .collect();
    let as_pairs: Vec<Vec<Vec<Pair>>> = stories
        .iter()
        .map(|story| story.iter().map(|list| list.iter().map(Pair::new).collect()).collect())
        .collect();
    let fields = stories.iter().flatten().map(Vec::len).sum::<usize>() as f64;

    // Both decoders read the peer's blocks, and each must be able to read ours.
    let [mut ours, mut theirs] = [(); 2].map(|()| vec![Vec::new(); stories.len()]);
    encode(&stories, |story, block| ours[story].push(block.to_vec()));
    peer.encode(&as_pairs, |story, block| theirs[story].push(block.to_vec()));
    // A proxy has just read its blocks into one buffer, too.
    let [ours, theirs] = [ours, theirs].map(|blocks| (blocks.concat().concat(), blocks));
    let [ours, theirs] = [&ours, &theirs].map(|(joined, stories)| {
        let mut rest = &joined[..];
        let mut take = |like: &Vec<u8>| rest.split_off(..like.len()).unwrap();
        stories.iter().map(|story| story.iter().map(&mut take).collect()).collect::<Vec<Vec<_>>>()
    });
    assert_eq!(
        [decode(&ours), peer.decode(&ours), decode(&theirs), peer.decode(&theirs)],
        [text.len(); 4]
    );

    let discard = |_: usize, block: &[u8]| _ = black_box(block);
    let jobs: [&dyn Fn(); 4] = [
        &|| _ = black_box(decode(&theirs)),
        &|| _ = black_box(peer.decode(&theirs)),
        &|| encode(&stories, discard),
        &|| peer.encode(&as_pairs, discard),
    ];
    let mut times = [(); 4].map(|()| Vec::new());
    for _ in 0..ROUNDS {
        for (job, times) in jobs.iter().zip(&mut times) {
            let start = Instant::now();
            job();
            times.push(start.elapsed());
        }
    }
    let [decoding, peer_decoding, encoding, peer_encoding] = times.map(|mut times| {
        times.sort();
        times[ROUNDS / 2].as_nanos() as f64 / fields
    });
    let [size, peer_size] = [ours, theirs].map(|blocks| blocks.concat().concat().len());
    println!("| | h2tap | libnghttp2 | ratio |\n|---|---|---|---|");
    println!(
        "| Decode, ns a field | {decoding:.1} | {peer_decoding:.1} | {:.2} |",
        peer_decoding / decoding
    );
    println!(
        "| Encode, ns a field | {encoding:.1} | {peer_encoding:.1} | {:.2} |",
        peer_encoding / encoding
    );
    println!("| Bytes written | {size} | {peer_size} | {:.3} |", peer_size as f64 / size as f64);
    ExitCode::SUCCESS
}

fn encode(stories: &[Vec<List<'_>>], mut written: impl FnMut(usize, &[u8])) {
    let mut block = Vec::new();
    for (number, story) in stories.iter().enumerate() {
        let mut encoder = Encoder::new();
        for list in story {
            block.clear();
            encoder.encode(list.iter().map(|(name, value)| Field::new(name, value)), &mut block);
            written(number, &block);
        }
    }
}

/// Returns the bytes of all names and values.
fn decode(stories: &[Vec<&[u8]>]) -> usize {
    let (mut list, mut total) = (HeaderList::new(), 0);
    for story in stories {
        let mut decoder = Decoder::new();
        for block in story {
            decoder.decode(block, &mut list).unwrap();
            total +=
                list.iter().map(|field| field.name().len() + field.value().len()).sum::<usize>();
        }
    }
    total
}

/// `nghttp2_nv`.
#[repr(C)]
struct Pair {
    name: *const u8,
    value: *const u8,
    name_len: usize,
    value_len: usize,
    flags: u8,
}

impl Pair {
    fn new((name, value): &(&str, &str)) -> Self {
        Self {
            name: name.as_ptr(),
            value: value.as_ptr(),
            name_len: name.len(),
            value_len: value.len(),
            flags: 0,
        }
    }
}

type Handle = *mut c_void;

struct Nghttp2 {
    deflate_new: unsafe extern "C" fn(*mut Handle, usize) -> c_int,
    deflate: unsafe extern "C" fn(Handle, *mut u8, usize, *const Pair, usize) -> isize,
    deflate_del: unsafe extern "C" fn(Handle),
    inflate_new: unsafe extern "C" fn(*mut Handle) -> c_int,
    inflate: unsafe extern "C" fn(Handle, *mut Pair, *mut c_int, *const u8, usize, c_int) -> isize,
    inflate_end: unsafe extern "C" fn(Handle) -> c_int,
    inflate_del: unsafe extern "C" fn(Handle),
}

impl Nghttp2 {
    fn new(library: &Library) -> Self {
        // SAFETY: the types are those of nghttp2.h, and `main` keeps the library loaded.
        unsafe {
            Self {
                deflate_new: *library.get("nghttp2_hd_deflate_new").unwrap(),
                deflate: *library.get("nghttp2_hd_deflate_hd").unwrap(),
                deflate_del: *library.get("nghttp2_hd_deflate_del").unwrap(),
                inflate_new: *library.get("nghttp2_hd_inflate_new").unwrap(),
                inflate: *library.get("nghttp2_hd_inflate_hd2").unwrap(),
                inflate_end: *library.get("nghttp2_hd_inflate_end_headers").unwrap(),
                inflate_del: *library.get("nghttp2_hd_inflate_del").unwrap(),
            }
        }
    }

    fn encode(&self, stories: &[Vec<Vec<Pair>>], mut written: impl FnMut(usize, &[u8])) {
        let mut block = [0; 16 << 10];
        for (number, story) in stories.iter().enumerate() {
            let mut deflater = null_mut();
            // SAFETY: the pairs point into strings that outlive them, and the lengths are true.
            unsafe {
                assert_eq!((self.deflate_new)(&mut deflater, 4096), 0);
                for list in story {
                    let len = (self.deflate)(
                        deflater,
                        block.as_mut_ptr(),
                        block.len(),
                        list.as_ptr(),
                        list.len(),
                    );
                    written(number, &block[..usize::try_from(len).unwrap()]);
                }
                (self.deflate_del)(deflater);
            }
        }
    }

    fn decode(&self, stories: &[Vec<&[u8]>]) -> usize {
        const FINAL: c_int = 1;
        const EMIT: c_int = 2;
        let (mut pair, mut total) = (Pair::new(&Default::default()), 0);
        for story in stories {
            let mut inflater = null_mut();
            // SAFETY: only the lengths of the emitted pairs are read.
            unsafe {
                assert_eq!((self.inflate_new)(&mut inflater), 0);
                for block in story {
                    let (mut rest, mut flags) = (*block, 0);
                    while flags & FINAL == 0 {
                        let len = (self.inflate)(
                            inflater,
                            &mut pair,
                            &mut flags,
                            rest.as_ptr(),
                            rest.len(),
                            1,
                        );
                        rest = &rest[usize::try_from(len).unwrap()..];
                        total += if flags & EMIT == 0 { 0 } else { pair.name_len + pair.value_len };
                    }
                    (self.inflate_end)(inflater);
                }
                (self.inflate_del)(inflater);
            }
        }
        total
    }
}
