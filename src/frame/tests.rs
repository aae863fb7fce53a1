use proptest::collection::vec;
use proptest::prelude::*;
use serde_json::{Value, json};

use super::*;
use crate::testing::{outside_cases, seeded};

/// A frame's payload in the terms of the outside test set.
fn described(frame: Frame<'_>) -> Value {
    let text = String::from_utf8_lossy;
    let with_priority = |mut value: Value, priority: Option<Priority>| {
        value["stream_dependency"] = json!(priority.map(|priority| priority.dependency.get()));
        value["weight"] = json!(priority.map(|priority| u16::from(priority.weight) + 1));
        value["exclusive"] = json!(priority.map(|priority| priority.exclusive));
        value
    };
    match frame {
        Frame::Data { data, padding, .. } => json!({"data": text(data), "padding_length": padding}),
        Frame::Headers { fragment, priority, padding, .. } => with_priority(
            json!({"header_block_fragment": text(fragment), "padding_length": padding}),
            priority,
        ),
        Frame::Priority { priority, .. } => with_priority(json!({}), Some(priority)),
        Frame::Reset { code, .. } => json!({"error_code": code.0}),
        Frame::Settings(settings) => {
            json!({"settings": settings.iter().map(|setting| (setting.id.0, setting.value)).collect::<Vec<_>>()})
        }
        Frame::PushPromise { promised, fragment, padding, .. } => {
            json!({"header_block_fragment": text(fragment), "padding_length": padding, "promised_stream_id": promised.get()})
        }
        Frame::Ping { payload, .. } => json!({"opaque_data": String::from_utf8_lossy(&payload)}),
        Frame::GoAway { last_stream, code, debug } => {
            json!({"last_stream_id": last_stream.get(), "error_code": code.0, "additional_debug_data": text(debug)})
        }
        Frame::WindowUpdate { increment, .. } => json!({"window_size_increment": increment}),
        Frame::Continuation { fragment, .. } => json!({"header_block_fragment": text(fragment)}),
        Frame::SettingsAck | Frame::Extension { .. } => json!({}),
    }
}

#[test]
#[ignore = "needs H2TAP_TEST_SETS"]
fn outside_frame_cases() {
    let folders = "continuation data error goaway headers ping priority push_promise rst_stream settings window_update";
    for (path, case) in
        folders.split(' ').flat_map(|folder| outside_cases(&format!("frame-cases/{folder}")))
    {
        let wire = hex::decode(case["wire"].as_str().unwrap()).unwrap();
        match Reader::new().read(&mut &wire[..]) {
            Err(error) => assert!(
                case["error"].as_array().unwrap().contains(&error.error_code().0.into()),
                "{path:?}: {error}"
            ),
            Ok(frame) => {
                let (head, expected) = (Head::parse(wire.first_chunk().unwrap()), &case["frame"]);
                assert_eq!(
                    json!([head.len, head.kind.0, head.flags, head.stream.get()]),
                    json!(
                        ["length", "type", "flags", "stream_identifier"].map(|key| &expected[key])
                    ),
                    "{path:?}"
                );
                let payload = described(frame.unwrap());
                for (key, value) in expected["frame_payload"]
                    .as_object()
                    .unwrap()
                    .iter()
                    .filter(|(key, _)| *key != "padding")
                {
                    assert_eq!(&payload[key], value, "{path:?} {key}");
                }
            }
        }
    }
}

/// Each frame as it would be written again, or its error.
fn read_all<'a>(pieces: impl Iterator<Item = &'a [u8]>) -> Vec<Result<Vec<u8>, FrameError>> {
    let (mut reader, mut all) = (Reader::new(), Vec::new());
    for mut piece in pieces {
        while let Some(result) = reader.read(&mut piece).transpose() {
            all.push(result.map(|frame| {
                let mut bytes = Vec::new();
                frame.write(&mut bytes);
                assert_eq!(Reader::new().read(&mut &bytes[..]), Ok(Some(frame)));
                bytes
            }));
        }
    }
    all
}

#[test]
fn an_oversized_frame_is_refused_on_its_header_and_skipped() {
    let mut wire = Vec::new();
    Frame::data(StreamId::new(1), &[0; 16385], false).write(&mut wire);
    Frame::SettingsAck.write(&mut wire);
    assert_eq!(Reader::new().read(&mut &wire[..9]).unwrap_err().kind, FrameErrorKind::TooLarge);
    assert_eq!(read_all(wire.chunks(100))[1], Ok(wire[wire.len() - 9..].to_vec()));
}

proptest! {
    #![proptest_config(seeded(256))]

    #[test]
    fn any_split_of_the_bytes_gives_the_same_frames(
        frames in vec((0..12u8, any::<u8>(), 0..3u32, vec(0..4u8, 0..14)), 0..12),
        cut in 1..40usize,
    ) {
        let mut wire = Vec::new();
        for (kind, flags, stream, payload) in &frames {
            let head = Head { len: payload.len(), kind: FrameType(*kind), flags: *flags, stream: StreamId::new(*stream) };
            Frame::Extension { head, payload }.write(&mut wire);
        }
        let whole = read_all([&wire[..]].into_iter());
        prop_assert_eq!(whole.len(), frames.len());
        prop_assert_eq!(read_all(wire.chunks(cut)), whole);
    }

    #[test]
    fn a_block_is_split_within_the_frame_size_and_joined_again(
        block in vec(any::<u8>(), 0..200),
        max_frame_size in 16..64usize,
        padding in proptest::option::of(0..8u8),
        is_promise in any::<bool>(),
    ) {
        let head = BlockHead { padding, promised: is_promise.then_some(StreamId::new(2)), ..BlockHead::new(StreamId::new(1), !is_promise) };
        let mut wire = Vec::new();
        head.write(&block, max_frame_size, &mut wire);

        let (mut reader, mut assembler, mut input, mut blocks) = (Reader::new(), Assembler::new(), &wire[..], Vec::new());
        reader.set_max_frame_size(max_frame_size);
        while let Some(frame) = reader.read(&mut input).unwrap() {
            blocks.extend(assembler.push(&frame).unwrap().map(|block| (block.head, block.bytes.into_owned())));
        }
        prop_assert_eq!(blocks, [(head, block)]);
    }
}
