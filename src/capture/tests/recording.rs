//! Writing recordings, and reading them back.

use std::time::Duration;

use super::{TcpReader, chunks, client, contents, open, read};
use crate::capture::{Content, Endpoints, RecordError, Recorder};
use crate::config::Record;
use crate::event::{PerSide, Side};

fn route() -> Endpoints {
    let address = "[::1]:5".parse().unwrap();
    Endpoints {
        conn: 9,
        client: address,
        listener: address,
        upstream: "unix:a \"b".into(),
        client_is_http1: false,
        upstream_is_http1: false,
    }
}

/// Records one connection, on which the client sends `turns` times 100 bytes.
fn record(settings: &Record, turns: usize) -> Result<(), RecordError> {
    let recorder = Recorder::new(settings);
    recorder.open(settings)?;
    let mut tap = recorder.tap(route(), true);
    for _ in 0..turns {
        tap.received(Side::Client, &[b'a'; 100]);
        tap.sent(&PerSide::new(Vec::new(), vec![b'b'; 100]));
    }
    drop(tap);
    assert!(recorder.flush(Duration::from_secs(60)));
    Ok(())
}

#[test]
fn each_file_of_a_rotation_is_within_its_size_and_names_its_connections() {
    let folder = tempfile::tempdir().unwrap();
    let settings =
        Record { max_size: 2000, max_files: 3, ..Record::new(folder.path().join("a.pcapng")) };
    record(&settings, 50).unwrap();
    assert_eq!(folder.path().read_dir().unwrap().count(), 3);
    let files = ["a.pcapng.2", "a.pcapng.1", "a.pcapng"]
        .map(|name| std::fs::read(folder.path().join(name)).unwrap());
    for file in &files {
        assert!(file.len() <= 2000);
        for chunk in chunks(&mut open(file)) {
            let connection = chunk.connection;
            assert_eq!(connection.label.as_ref().unwrap().route.upstream, "unix:a \"b");
            assert_eq!((connection.number(), connection.has_start[Side::Client]), (9, false));
        }
    }
    let joined =
        contents(&mut TcpReader::new(files.iter().map(|file| Box::new(&file[..]) as _).collect()));
    assert!(!joined.iter().any(|content| matches!(content, Content::Gap(..))));
    assert_eq!(joined.iter().filter(|&content| *content == Content::Closed).count(), 2);
}

#[test]
fn an_earlier_recording_is_replaced_only_on_request_and_then_wholly() {
    let folder = tempfile::tempdir().unwrap();
    let (settings, rotated) = (Record::new(folder.path().join("a")), folder.path().join("a.2"));
    std::fs::write(&rotated, "old").unwrap();
    assert!(matches!(record(&settings, 1), Err(RecordError::Exists(path)) if path == rotated));
    assert!(!settings.file.exists());

    let settings = Record { overwrite: true, ..settings };
    record(&settings, 1).unwrap();
    assert!(settings.file.exists() && !rotated.exists());
    std::os::unix::fs::symlink(&settings.file, &rotated).unwrap();
    assert!(matches!(record(&settings, 1), Err(RecordError::NotAFile(_))));
}

#[test]
fn overwriting_deletes_a_recording_that_kept_more_files() {
    let folder = tempfile::tempdir().unwrap();
    let settings = Record { max_size: 2000, max_files: 6, ..Record::new(folder.path().join("a")) };
    record(&settings, 50).unwrap();
    assert_eq!(folder.path().read_dir().unwrap().count(), 6);
    record(&Record { max_files: 2, overwrite: true, ..settings }, 0).unwrap();
    assert_eq!(folder.path().read_dir().unwrap().count(), 1);
}

#[test]
fn a_stalled_disk_costs_a_gap_of_the_right_length_and_no_more_memory() {
    const MIB: usize = 1 << 20;
    let folder = tempfile::tempdir().unwrap();
    let settings = Record::new(folder.path().join("a"));
    // Nothing takes from the queue until the file is opened.
    let recorder = Recorder::new(&settings);
    let mut tap = recorder.tap(route(), false);
    let mut send = |bytes: &[u8]| {
        tap.received(Side::Client, bytes);
        tap.sent(&PerSide::default());
    };
    (0..12).for_each(|_| send(&vec![b'a'; MIB]));
    recorder.open(&settings).unwrap();
    assert!(recorder.flush(Duration::from_secs(60)));
    send(b"after");
    assert!(recorder.flush(Duration::from_secs(60)));

    let contents = read(&std::fs::read(&settings.file).unwrap());
    let [Content::Bytes(_, kept), Content::Gap(Side::Client, lost), after, Content::Closed] =
        &contents[..]
    else {
        panic!("{} contents", contents.len())
    };
    assert!((MIB..=8 * MIB).contains(&kept.len()));
    assert_eq!((kept.len() + *lost as usize, after), (12 * MIB, &client("after")));
}
