//! A server and a client in memory, on the decoder with a planted bug.

use std::collections::BTreeMap;

use tokio::io::{AsyncReadExt, AsyncWriteExt, DuplexStream, duplex};

use super::decoder::{Bug, Decoder, Header};
use crate::event::Side;
use crate::frame::{Assembler, BlockHead, ErrorCode, Frame, Head, PREFACE, StreamId};
use crate::lab::Url;
use crate::lab::play::{PlayOptions, Run, play};
use crate::lab::scenario::Scenario;
use crate::lab::target::{PlayError, TestTarget, apply_exit};
use crate::lab::tests::TIMEOUT;

const EMPTY_SETTINGS: &[u8] = &[0, 0, 0, 4, 0, 0, 0, 0, 0];

pub(super) struct Planted {
    bug: Option<Bug>,
    role: Side,
    options: PlayOptions,
    /// How many requests a client makes.
    pub(super) requests: u32,
    pub(super) connections: u32,
    /// A server closes at once each connection for whose number this is true.
    pub(super) drops: fn(u32) -> bool,
}

impl Planted {
    /// `role` is ours, so `Side::Client` makes a server.
    pub(super) fn new(role: Side, bug: Option<Bug>, echoes: bool) -> Self {
        let options = PlayOptions {
            keeps_messages: echoes,
            serves_until_close: role == Side::Upstream,
            ..PlayOptions::new(TIMEOUT)
        };
        Self { bug, role, options, requests: 1, connections: 0, drops: |_| false }
    }
}

impl TestTarget for Planted {
    fn role(&self) -> Side {
        self.role
    }

    fn url(&self) -> &Url {
        &self.options.url
    }

    async fn play(&mut self, scenario: &Scenario) -> Result<Run, PlayError> {
        let (near, far) = duplex(1 << 20);
        let connection =
            Connection { io: far, assembler: Assembler::new(), decoder: Decoder::new(self.bug) };
        let ours = play(Box::new(near), scenario, &self.options);
        self.connections += 1;
        if self.role == Side::Client {
            let connection = Some(connection).filter(|_| !(self.drops)(self.connections));
            return Ok(tokio::join!(ours, async { connection?.serve().await }).0);
        }
        let (mut run, output) = tokio::join!(ours, connection.fetch(self.requests));
        apply_exit(&mut run, Some(output.is_none().into()), &output.unwrap_or_default());
        Ok(run)
    }
}

struct Connection {
    io: DuplexStream,
    assembler: Assembler,
    decoder: Decoder,
}

impl Connection {
    /// Answers with the request's headers, and with 404 for `/index.html`.
    async fn serve(mut self) -> Option<()> {
        self.io.read_exact(&mut vec![0; PREFACE.len()]).await.ok()?;
        self.io.write_all(EMPTY_SETTINGS).await.ok()?;
        let mut open = BTreeMap::new();
        while let Some((head, list)) = self.next_block().await {
            let stream = head.stream;
            let request = open.remove(&stream).unwrap_or(list);
            if !head.end_stream {
                open.insert(stream, request);
            } else if is_well_formed(&request, &[":authority", ":method", ":path", ":scheme"]) {
                let is_missing = request.contains(&(":path".into(), "/index.html".into()));
                self.send_headers(stream, if is_missing { b"\x8d" } else { b"\x88" }, false)
                    .await?;
                for part in as_text(&request).chunks(16_000) {
                    self.send(Frame::data(stream, part, false)).await?;
                }
                self.send(Frame::data(stream, &[], true)).await?;
            } else {
                self.send(Frame::Reset { stream, code: ErrorCode::PROTOCOL_ERROR }).await?;
            }
        }
        let (last_stream, code) = (StreamId::CONNECTION, ErrorCode::COMPRESSION_ERROR);
        self.send(Frame::GoAway { last_stream, code, debug: &[] }).await
    }

    /// Returns the last response's headers. On any error it just closes, which shows the least.
    async fn fetch(mut self, requests: u32) -> Option<Vec<u8>> {
        self.io.write_all(PREFACE).await.ok()?;
        self.io.write_all(EMPTY_SETTINGS).await.ok()?;
        let mut output = Vec::new();
        for stream in (0..requests).map(|number| StreamId::new(2 * number + 1)) {
            self.send_headers(stream, b"\x82\x86\x84\x01\x01a", true).await?;
            output.clear();
            loop {
                let (head, list) = self.next_block().await?;
                let pseudo: &[&str] = if output.is_empty() { &[":status"] } else { &[] };
                is_well_formed(&list, pseudo).then_some(())?;
                if !output.is_empty() || !list[0].1.starts_with(b"1") {
                    output.extend(as_text(&list));
                }
                if head.end_stream {
                    break;
                }
            }
        }
        output.starts_with(b":status: 200").then_some(output)
    }

    async fn next_block(&mut self) -> Option<(BlockHead, Vec<Header>)> {
        loop {
            let mut head = [0; 9];
            self.io.read_exact(&mut head).await.ok()?;
            let head = Head::parse(&head);
            let mut payload = vec![0; head.len];
            self.io.read_exact(&mut payload).await.ok()?;
            let frame = Frame::parse(head, &payload).ok()?;
            if let Some(block) = self.assembler.push(&frame).ok()? {
                return Some((block.head, self.decoder.decode(&block.bytes)?));
            }
            match frame {
                Frame::Settings(_) => self.send(Frame::SettingsAck).await?,
                Frame::Ping { payload, ack: false } => {
                    self.send(Frame::Ping { payload, ack: true }).await?
                }
                _ => {}
            }
        }
    }

    /// The size update to 0 satisfies any HEADER_TABLE_SIZE.
    async fn send_headers(
        &mut self,
        stream: StreamId,
        block: &[u8],
        end_stream: bool,
    ) -> Option<()> {
        let fragment = &[&[0x20], block].concat();
        let (priority, padding) = (None, None);
        self.send(Frame::Headers {
            stream,
            fragment,
            end_stream,
            end_headers: true,
            priority,
            padding,
        })
        .await
    }

    async fn send(&mut self, frame: Frame<'_>) -> Option<()> {
        let mut bytes = Vec::new();
        frame.write(&mut bytes);
        self.io.write_all(&bytes).await.ok()
    }
}

/// Whether the list starts with exactly these pseudo-headers, which are sorted, and has no others.
fn is_well_formed(list: &[Header], pseudo: &[&str]) -> bool {
    let Some((start, rest)) = list.split_at_checked(pseudo.len()) else { return false };
    let mut names: Vec<&[u8]> = start.iter().map(|(name, _)| &name[..]).collect();
    names.sort_unstable();
    names.into_iter().eq(pseudo.iter().map(|name| name.as_bytes()))
        && rest.iter().all(|(name, _)| name.first().is_some_and(|&first| first != b':'))
}

fn as_text(list: &[Header]) -> Vec<u8> {
    list.iter().flat_map(|(name, value)| [&name[..], b": ", value, b"\n"].concat()).collect()
}
