//! The whole way from capture files to HTTP/2 frames, in bounded memory.

use std::collections::{BTreeMap, VecDeque};
use std::io::{self, Read};
use std::rc::Rc;
use std::time::SystemTime;

use super::chunk::{CapturedConnection, Chunk, Content};
use super::http2::{Stack, UnreadReason, Update};
use super::tcp::{Defect, TcpReader};
use super::tls::KeyLog;
use crate::event::Side;
use crate::event::text::count;

/// The memory for TLS connections whose keys may still come: later in a pcapng file, or in a key
/// log that is being written.
const MAX_WAITING: usize = 8 << 20;
/// The memory for the unfinished frames, blocks and records of all connections.
const MAX_BUFFERED: usize = 128 << 20;
/// How many kinds of skipped packets are named.
const MAX_KINDS: usize = 8;

/// Yields what happened on each connection, in the order of the capture.
pub(crate) struct CaptureReader<'a> {
    tcp: TcpReader<'a>,
    keys: KeyLog,
    /// By the connection's id.
    open: BTreeMap<u64, Tracked>,
    buffered: usize,
    /// The chunks of the connections that wait for their keys.
    waiting: BTreeMap<u64, Vec<Chunk>>,
    waiting_size: usize,
    /// How many secrets the log had when they were last tried.
    secrets_tried: usize,
    ready: VecDeque<Chunk<Update>>,
}

struct Tracked {
    connection: Rc<CapturedConnection>,
    stack: Stack,
    buffered: usize,
    may_wait: bool,
}

impl<'a> CaptureReader<'a> {
    pub(crate) fn new(file: impl Read + 'a) -> Self {
        Self::joining(vec![Box::new(file)])
    }

    /// Reads the parts of a rotated capture, oldest first, as one.
    pub(crate) fn joining(files: Vec<Box<dyn Read + 'a>>) -> Self {
        Self {
            tcp: TcpReader::new(files),
            keys: KeyLog::default(),
            open: BTreeMap::new(),
            buffered: 0,
            waiting: BTreeMap::new(),
            waiting_size: 0,
            secrets_tried: 0,
            ready: VecDeque::new(),
        }
    }

    /// Decrypts with these secrets, and with any that the capture holds.
    pub(crate) fn with_keys(self, keys: KeyLog) -> Self {
        Self { keys, ..self }
    }

    /// When a file's first packet was captured.
    pub(crate) fn first_time(file: impl Read + 'a) -> Option<SystemTime> {
        TcpReader::new(vec![Box::new(file)]).first_time()
    }

    /// What has been found wrong with the files so far, each with the position of its file.
    pub(crate) fn defects(&self) -> &[(usize, Defect)] {
        self.tcp.defects()
    }

    /// What has been skipped so far of the key log and of the packets.
    pub(crate) fn warnings(&self) -> impl Iterator<Item = String> {
        let kinds = self.tcp.unread();
        let mut named: Vec<_> = kinds
            .iter()
            .take(MAX_KINDS)
            .map(|(kind, packets)| format!("{packets} {kind}"))
            .collect();
        named.extend((kinds.len() > MAX_KINDS).then(|| "and others".into()));
        let total = kinds.iter().map(|(_, packets)| packets).sum();
        let packets = format!("skipped {}: {}", count(total, "packet"), named.join(", "));
        self.keys.warning().into_iter().chain((total > 0).then_some(packets))
    }

    fn add(&mut self, chunk: Chunk) {
        let id = chunk.connection.id;
        let open = self.open.entry(id).or_insert_with(|| Tracked::new(&chunk.connection, true));
        if open.may_wait && open.stack.lacks_keys(&mut self.keys) {
            self.waiting_size += cost(&chunk);
            return self.waiting.entry(id).or_default().push(chunk);
        }
        if self.waiting.contains_key(&id) {
            self.resume(id);
            return self.add(chunk);
        }
        let Chunk { connection, time, content } = chunk;
        let (is_last, mut updates) = (content == Content::Closed, Vec::new());
        open.stack.handle(content, &mut self.keys, &mut updates);
        self.buffered -= open.buffered;
        open.buffered = if is_last { 0 } else { open.stack.buffered() };
        self.buffered += open.buffered;
        if is_last {
            self.open.remove(&id);
        }
        self.emit(&connection, time, updates);
        if self.buffered > MAX_BUFFERED {
            self.shed(time);
        }
    }

    /// Goes on with the connections whose keys have come, or with all that wait.
    fn retry(&mut self, give_up: bool) {
        self.secrets_tried = self.keys.secret_count();
        for id in Vec::from_iter(self.waiting.keys().copied()) {
            let Some(open) = self.open.get_mut(&id) else { continue };
            let lacks_keys = open.stack.lacks_keys(&mut self.keys);
            if give_up || !lacks_keys {
                open.may_wait = !give_up;
                self.resume(id);
            }
        }
    }

    fn resume(&mut self, id: u64) {
        for chunk in self.waiting.remove(&id).unwrap_or_default() {
            self.waiting_size -= cost(&chunk);
            self.add(chunk);
        }
    }

    /// Closes the connections that hold most. If one continues, it is read as if
    /// the capture started there.
    fn shed(&mut self, time: SystemTime) {
        let mut sizes: Vec<_> = self.open.iter().map(|(&id, open)| (open.buffered, id)).collect();
        sizes.sort_unstable();
        while self.buffered > MAX_BUFFERED / 2
            && let Some((size, id)) = sizes.pop()
            && let Some(Tracked { connection, .. }) = self.open.remove(&id)
        {
            self.buffered -= size;
            self.open.insert(id, Tracked::new(&connection, false));
            let skipped = Side::BOTH.map(|side| Update::Skipped(side, UnreadReason::Memory));
            self.emit(&connection, time, skipped.into_iter().chain([Update::Closed]));
        }
    }

    fn emit(
        &mut self,
        connection: &Rc<CapturedConnection>,
        time: SystemTime,
        updates: impl IntoIterator<Item = Update>,
    ) {
        let chunk = |content| Chunk { connection: connection.clone(), time, content };
        self.ready.extend(updates.into_iter().map(chunk));
    }
}

impl Iterator for CaptureReader<'_> {
    type Item = io::Result<Chunk<Update>>;

    fn next(&mut self) -> Option<Self::Item> {
        while self.ready.is_empty() {
            let chunk = match self.tcp.next(&mut self.keys) {
                Ok(Some(chunk)) => chunk,
                Ok(None) => {
                    self.retry(true);
                    break;
                }
                Err(error) => return Some(Err(error)),
            };
            let is_full = self.waiting_size > MAX_WAITING;
            if is_full || self.keys.secret_count() != self.secrets_tried {
                self.retry(is_full);
            }
            self.add(chunk);
        }
        self.ready.pop_front().map(Ok)
    }
}

impl Tracked {
    fn new(connection: &Rc<CapturedConnection>, is_first: bool) -> Self {
        let stack = Stack::captured(connection, is_first);
        Self { connection: connection.clone(), stack, buffered: 0, may_wait: true }
    }
}

fn cost(chunk: &Chunk) -> usize {
    size_of::<Chunk>() + if let Content::Bytes(_, bytes) = &chunk.content { bytes.len() } else { 0 }
}
