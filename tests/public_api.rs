//! Uses every public item that has been released, with its types and traits, as a library user would.
//!
//! A change that breaks such a user breaks this file. It may gain lines, and is never otherwise changed.

use std::borrow::Cow;
use std::error::Error;
use std::fmt::{Debug, Display};
use std::hash::Hash;
use std::num::NonZeroU32;
use std::ops::Range;
use std::panic::{RefUnwindSafe, UnwindSafe};

use h2tap::frame::{
    Assembler, Block, BlockHead, DEFAULT_MAX_FRAME_SIZE, ErrorCode, Frame, FrameError,
    FrameErrorKind, FrameType, Head, PREFACE, Priority, Reader, Setting, SettingId, Settings,
    StreamId, flags,
};
use h2tap::hpack::{
    DEFAULT_TABLE_SIZE, DecodeError, DecodeErrorKind, Decoder, DynamicTable, Encoder,
    EncoderOptions, Field, Fields, HeaderList, Huffman, Indexing, Representation, STATIC_TABLE_LEN,
    Source,
};

/// Compiles only if each type has these traits, and the ones that all our public types have.
macro_rules! implements {
    ($($type:ty),+ => $($bounds:tt)*) => {
        const _: () = {
            const fn check<T>()
            where
                T: Clone + Debug + Send + Sync + Unpin + UnwindSafe + RefUnwindSafe + $($bounds)*,
            {
            }
            $(check::<$type>();)+
        };
    };
}

implements!(DynamicTable => Sized);
implements!(Decoder, Encoder, Assembler, Reader => Default);
implements!(Source, Block<'static> => Eq);
implements!(HeaderList => Default + Eq + FromIterator<Field<'static>>);
implements!(Fields<'static> => ExactSizeIterator<Item = Field<'static>>);
implements!(Field<'static>, BlockHead, Frame<'static>, Head, Priority, Setting => Copy + Eq);
implements!(EncoderOptions, Huffman, Indexing, Settings<'static> => Copy + Eq + Default);
implements!(Representation, ErrorCode, FrameType, SettingId => Copy + Eq + Hash + Display);
implements!(StreamId => Copy + Ord + Hash + Display + Default);
implements!(DecodeError, DecodeErrorKind, FrameError, FrameErrorKind => Copy + Eq + Error);

#[test]
fn hpack_fields_and_lists() {
    let field = Field::new("a", b"bc");
    let parts: (&'static [u8], &'static [u8], usize) = (field.name(), field.value(), field.size());
    assert_eq!(parts, (&b"a"[..], &b"bc"[..], 35));
    assert!(field.source().is_none() && !field.is_never_indexed());
    assert!(field.never_indexed().is_never_indexed());

    let mut list = HeaderList::new();
    list.push(field);
    let fields: Fields<'_> = list.iter();
    assert!(fields.eq(&list) && list == HeaderList::from_iter([field]));
    assert_eq!((list.len(), list.size(), list.is_truncated()), (1_usize, 35_usize, false));
    assert_eq!((list.get(0_usize), list.value("a")), (Some(field), Some(&b"bc"[..])));
    list.clear();
    assert!(list.is_empty());
}

#[test]
fn hpack_encoder_and_decoder() {
    assert_eq!((DEFAULT_TABLE_SIZE, STATIC_TABLE_LEN), (4096_usize, 61_usize));
    let mut options = EncoderOptions::default();
    assert_eq!((options.huffman, options.indexing), (Huffman::Shorter, Indexing::Adaptive));
    assert_ne!((Huffman::Always, Indexing::None), (options.huffman, options.indexing));
    (options.table_size, options.huffman, options.indexing) =
        (64_usize, Huffman::Never, Indexing::All);
    (options.protect_secrets, options.size_update_every) = (false, NonZeroU32::new(9));
    let sizes = [Encoder::new(), Encoder::with_options(options)].map(|it| it.table().max_size());
    assert_eq!(sizes, [4096; 2]);

    let (mut encoder, mut block) = (Encoder::with_table_size(64_usize, options), Vec::new());
    encoder.set_table_size_limit(64_usize);
    encoder.encode([Field::new(":path", "/a")], &mut block);
    assert_eq!(block, b"\x44\x02/a");

    let (mut decoder, mut list) = (Decoder::with_table_size(64_usize), HeaderList::new());
    decoder.set_table_size_limit(64_usize);
    decoder.set_max_list_size(100_usize);
    decoder.set_max_string_len(100_usize);
    let result: Result<(), DecodeError> = decoder.decode(&block, &mut list);
    result.unwrap();
    let table: &DynamicTable = decoder.table();
    assert_eq!((table.len(), table.size(), table.max_size()), (1_usize, 39_usize, 64_usize));
    assert!(
        !table.is_empty() && table.iter().len() == 1 && table.iter().next_back() == list.get(0)
    );

    let Source { representation, index, span, value_span, huffman_name, huffman_value, .. } =
        list.get(0).unwrap().source().unwrap();
    let places: (Option<usize>, Range<usize>, Range<usize>) = (index, span, value_span);
    assert_eq!((places, huffman_name, huffman_value), ((Some(4), 0..4, 2..4), false, false));
    // Users may match this without a wildcard.
    let name: &'static str = match representation {
        Representation::Incremental => representation.as_str(),
        Representation::Indexed
        | Representation::WithoutIndexing
        | Representation::NeverIndexed => "",
    };
    assert_eq!(name, "incremental");
}

#[test]
fn hpack_errors() {
    let error = Decoder::new().decode(&[0x82, 0xbe], &mut HeaderList::new()).unwrap_err();
    let names: [&'static str; 2] = [error.code(), error.section()];
    assert_eq!((names, error.offset), (["hpack-index-out-of-range", "RFC 7541 §2.3.3"], 1_usize));
    let numbers: Vec<usize> = match error.kind {
        DecodeErrorKind::IndexOutOfRange { index, last, .. } => vec![index, last],
        DecodeErrorKind::StringTooLong { len, .. } => vec![len],
        DecodeErrorKind::SizeUpdateTooLarge { size, limit, .. } => vec![size, limit],
        DecodeErrorKind::SizeUpdateMissing { limit, .. } => vec![limit],
        DecodeErrorKind::Truncated
        | DecodeErrorKind::IntegerTooLarge
        | DecodeErrorKind::HuffmanEos
        | DecodeErrorKind::HuffmanPaddingTooLong
        | DecodeErrorKind::HuffmanPaddingNotOnes
        | DecodeErrorKind::IndexZero
        | DecodeErrorKind::SizeUpdateAfterField
        | DecodeErrorKind::ContextLost => Vec::new(),
        other => panic!("{other}"),
    };
    assert_eq!(numbers, [62, 61]);
}

#[test]
fn frame_constants() {
    let preface: &'static [u8; 24] = PREFACE;
    assert!(preface.starts_with(b"PRI * "));
    assert_eq!([DEFAULT_MAX_FRAME_SIZE, Head::LEN], [16384_usize, 9]);
    assert_eq!(
        [flags::END_STREAM, flags::ACK, flags::END_HEADERS, flags::PADDED, flags::PRIORITY],
        [1_u8, 1, 4, 8, 32]
    );
    const STREAM: StreamId = StreamId::new(3_u32);
    const PARTS: (u32, bool) = (STREAM.get(), STREAM.is_client_initiated());
    assert_eq!(PARTS, (3, true));
    assert_eq!([StreamId::CONNECTION, StreamId::MAX].map(StreamId::get), [0, 0x7fff_ffff]);

    macro_rules! registry {
        ($type:ident($int:ty): $($name:ident $number:literal)*) => {$(
            let (number, name): ($int, Option<&'static str>) = ($number, $type::$name.name());
            assert_eq!(($type::$name, $type::$name.0), ($type(number), number));
            assert_eq!(name, Some(stringify!($name)));
            assert!(matches!($type::from_name(stringify!($name)), Some($type::$name)));
        )*};
    }
    registry!(FrameType(u8): DATA 0 HEADERS 1 PRIORITY 2 RST_STREAM 3 SETTINGS 4 PUSH_PROMISE 5
        PING 6 GOAWAY 7 WINDOW_UPDATE 8 CONTINUATION 9 ALTSVC 10 ORIGIN 12 PRIORITY_UPDATE 16);
    registry!(ErrorCode(u32): NO_ERROR 0 PROTOCOL_ERROR 1 INTERNAL_ERROR 2 FLOW_CONTROL_ERROR 3
        SETTINGS_TIMEOUT 4 STREAM_CLOSED 5 FRAME_SIZE_ERROR 6 REFUSED_STREAM 7 CANCEL 8
        COMPRESSION_ERROR 9 CONNECT_ERROR 10 ENHANCE_YOUR_CALM 11 INADEQUATE_SECURITY 12
        HTTP_1_1_REQUIRED 13);
    registry!(SettingId(u16): HEADER_TABLE_SIZE 1 ENABLE_PUSH 2 MAX_CONCURRENT_STREAMS 3
        INITIAL_WINDOW_SIZE 4 MAX_FRAME_SIZE 5 MAX_HEADER_LIST_SIZE 6 ENABLE_CONNECT_PROTOCOL 8
        NO_RFC7540_PRIORITIES 9);
}

#[test]
fn every_frame_is_written_and_read() {
    let (stream, code, padding) = (StreamId::new(1), ErrorCode::CANCEL, Some(2_u8));
    let (fragment, end_headers, end_stream) = (&b"ab"[..], true, true);
    let priority = Priority { dependency: StreamId::new(3), exclusive: true, weight: 7_u8 };
    let head = Head { len: 2_usize, kind: FrameType::ALTSVC, flags: 4_u8, stream };
    assert!(head.has(4) && Head::parse(&head.to_bytes()) == head);
    assert_eq!(Frame::parse(head, fragment), Ok(Frame::Extension { head, payload: fragment }));

    let mut reader = Reader::new();
    reader.set_max_frame_size(100_usize);
    for frame in [
        Frame::data(stream, fragment, end_stream),
        Frame::Data { stream, data: fragment, end_stream, padding },
        Frame::Headers {
            stream,
            fragment,
            end_stream,
            end_headers,
            priority: Some(priority),
            padding,
        },
        Frame::Priority { stream, priority },
        Frame::Reset { stream, code },
        Frame::Settings(Settings::default()),
        Frame::SettingsAck,
        Frame::PushPromise { stream, promised: StreamId::new(2), fragment, end_headers, padding },
        Frame::Ping { payload: [1_u8; 8], ack: true },
        Frame::GoAway { last_stream: stream, code, debug: fragment },
        Frame::WindowUpdate { stream, increment: 1_u32 },
        Frame::Continuation { stream, fragment, end_headers },
    ] {
        let mut wire = Vec::new();
        frame.write(&mut wire);
        assert_eq!(reader.read(&mut &wire[..]), Ok(Some(frame)));
        assert!(reader.is_between_frames());
    }

    let (setting, mut wire) = (Setting { id: SettingId::ENABLE_PUSH, value: 1_u32 }, Vec::new());
    Frame::write_settings([setting], &mut wire);
    let Ok(Some(Frame::Settings(settings))) = reader.read(&mut &wire[..]) else { panic!() };
    assert!(settings.iter().len() == 1 && settings.iter().eq([setting]));
}

#[test]
fn blocks_are_split_and_joined() {
    let (mut head, mut wire) = (BlockHead::new(StreamId::new(1), true), Vec::new());
    (head.priority, head.promised, head.padding) = (None::<Priority>, None::<StreamId>, None::<u8>);
    assert_eq!((head.stream, head.end_stream), (StreamId::new(1), true));
    head.write(b"abc", 2_usize, &mut wire);

    for mut assembler in [Assembler::new(), Assembler::with_limits(3_usize, 1_usize)] {
        let (mut reader, mut input) = (Reader::new(), &wire[..]);
        assert_eq!(assembler.push(&reader.read(&mut input).unwrap().unwrap()), Ok(None));
        assert!(assembler.is_open());
        let block: Block<'_> =
            assembler.push(&reader.read(&mut input).unwrap().unwrap()).unwrap().unwrap();
        assert_eq!((block.head, block.bytes), (head, Cow::Borrowed(&b"abc"[..])));
    }
}

#[test]
fn frame_errors() {
    let head = Head::parse(&[0, 0, 4, 8, 0, 0, 0, 0, 1]);
    let error: FrameError = Frame::parse(head, &[0; 4]).unwrap_err();
    let names: [&'static str; 2] = [error.code(), error.section()];
    assert_eq!(names, ["zero-window-increment", "RFC 9113 §6.9"]);
    assert_eq!((error.head, error.error_code()), (head, ErrorCode::PROTOCOL_ERROR));
    assert!(error.is_stream_error() && error.kind == FrameErrorKind::ZeroIncrement);
    let others = [
        FrameErrorKind::TooLarge,
        FrameErrorKind::WrongLength,
        FrameErrorKind::WrongStream,
        FrameErrorKind::BadPadding,
        FrameErrorKind::BadPromisedStream,
        FrameErrorKind::BadSetting(Setting { id: SettingId::ENABLE_PUSH, value: 2 }),
        FrameErrorKind::BlockInterrupted,
        FrameErrorKind::StrayContinuation,
        FrameErrorKind::BlockTooLarge,
        FrameErrorKind::TooManyContinuations,
    ];
    assert!(!others.contains(&error.kind));
}

#[test]
fn traces_and_the_huffman_coder() {
    use h2tap::hpack::{Eviction, SizeUpdate, Trace, huffman};

    let (mut decoder, mut list, mut trace) = (Decoder::new(), HeaderList::new(), Trace::default());
    let inspected: Result<(), DecodeError> = decoder.inspect(b"\x44\x02/a", &mut list, &mut trace);
    assert_eq!(inspected.and(decoder.inspect(b"\x20", &mut list, &mut trace)), Ok(()));
    let Trace { size_updates, evictions, .. } = trace.clone();
    let (updates, evictions): (Vec<SizeUpdate>, Vec<Eviction>) = (size_updates, evictions);
    let SizeUpdate { span, size, .. } = updates[0].clone();
    assert_eq!((span, size, evictions[0].offset), (0..1_usize, 0_usize, 0_usize), "{trace:?}");
    assert_eq!(evictions[0].field(), Field::new(":path", "/a"));

    let (mut coded, mut plain) = (Vec::new(), Vec::new());
    huffman::encode(b"aa", &mut coded);
    let decoded: Result<(), DecodeError> = huffman::decode(&coded, &mut plain);
    assert_eq!((decoded, &plain[..]), (Ok(()), &b"aa"[..]));
    assert_eq!((huffman::encoded_len(b"aa"), huffman::code_len(b'a')), (2_usize, 5_usize));
}
