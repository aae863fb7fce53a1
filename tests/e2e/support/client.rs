//! A blocking HTTP/2 client, for what no outside client can be made to do.

use std::collections::VecDeque;
use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use h2tap::frame::{
    Assembler, BlockHead, DEFAULT_MAX_FRAME_SIZE, ErrorCode, Frame, PREFACE, Reader, Setting,
    SettingId, StreamId,
};
use h2tap::hpack::{Decoder, Encoder, EncoderOptions, Field, HeaderList, Indexing};
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use rustls::{ClientConfig, ClientConnection, RootCertStore, StreamOwned};

pub trait Io: Read + Write + Send {}

impl<T: Read + Write + Send> Io for T {}

pub struct Client {
    io: Box<dyn Io>,
    encoder: Encoder,
    decoder: Decoder,
    reader: Reader,
    assembler: Assembler,
    /// Sent with the next read.
    pub out: Vec<u8>,
    /// With the PINGs among them, each to be answered only when what came before it has been seen.
    replies: VecDeque<Result<Reply, [u8; 8]>>,
    next_stream: u32,
}

#[derive(Debug, PartialEq)]
pub enum Reply {
    Headers(HeaderList, bool),
    Data(usize, bool),
    Reset(ErrorCode),
    GoAway(u32, ErrorCode),
    Closed,
}

/// A GET for a path.
pub fn get(path: &str) -> HeaderList {
    let pairs =
        [(":method", "GET"), (":scheme", "https"), (":authority", "localhost"), (":path", path)];
    pairs.into_iter().map(|(name, value)| Field::new(name, value)).collect()
}

pub fn trusting(ca: impl AsRef<Path>) -> Arc<ClientConfig> {
    let mut roots = RootCertStore::empty();
    roots.add(CertificateDer::from_pem_file(ca).unwrap()).unwrap();
    let builder =
        ClientConfig::builder_with_provider(rustls::crypto::aws_lc_rs::default_provider().into());
    let mut config = builder
        .with_safe_default_protocol_versions()
        .unwrap()
        .with_root_certificates(roots)
        .with_no_client_auth();
    config.alpn_protocols = vec![b"h2".into()];
    Arc::new(config)
}

impl Client {
    pub fn connect(address: SocketAddr) -> Self {
        Self::over(Box::new(socket(address)))
    }

    pub fn connect_tls(address: SocketAddr, config: Arc<ClientConfig>) -> Self {
        Self::connect_as(address, config, "localhost")
    }

    pub fn connect_as(address: SocketAddr, config: Arc<ClientConfig>, sni: &'static str) -> Self {
        let tls = ClientConnection::new(config, sni.try_into().unwrap()).unwrap();
        Self::over(Box::new(StreamOwned::new(tls, socket(address))))
    }

    pub fn over(io: Box<dyn Io>) -> Self {
        let mut out = PREFACE.to_vec();
        Frame::write_settings(
            [Setting { id: SettingId::INITIAL_WINDOW_SIZE, value: 1 << 30 }],
            &mut out,
        );
        Frame::WindowUpdate { stream: StreamId::CONNECTION, increment: 1 << 30 }.write(&mut out);
        // As browsers do: index everything, in as large a table as the server allows.
        let mut options = EncoderOptions::default();
        (options.indexing, options.protect_secrets, options.table_size) =
            (Indexing::All, false, 1 << 16);
        let (reader, assembler, replies) = Default::default();
        Self {
            io,
            encoder: Encoder::with_options(options),
            decoder: Decoder::new(),
            reader,
            assembler,
            out,
            replies,
            next_stream: 1,
        }
    }

    /// Opens a stream.
    pub fn send<'a>(
        &mut self,
        fields: impl IntoIterator<Item = Field<'a>>,
        end_stream: bool,
    ) -> StreamId {
        let (stream, mut block) = (StreamId::new(self.next_stream), Vec::new());
        self.next_stream += 2;
        self.encoder.encode(fields, &mut block);
        BlockHead::new(stream, end_stream).write(&block, DEFAULT_MAX_FRAME_SIZE, &mut self.out);
        stream
    }

    /// Sends a request, and returns the head of its response once the stream has ended.
    #[track_caller]
    pub fn fetch(&mut self, request: &HeaderList) -> HeaderList {
        self.send(request, true);
        self.response()
    }

    #[track_caller]
    pub fn response(&mut self) -> HeaderList {
        let mut head = None;
        loop {
            match self.reply() {
                Reply::Headers(list, true) => return head.unwrap_or(list),
                Reply::Headers(list, false) => head = Some(list),
                Reply::Data(_, true) => return head.unwrap(),
                Reply::Data(..) | Reply::GoAway(_, ErrorCode::NO_ERROR) => {}
                other => panic!("{other:?} in place of a response"),
            }
        }
    }

    #[track_caller]
    pub fn status(&mut self, path: &str) -> String {
        String::from_utf8_lossy(self.fetch(&get(path)).value(":status").unwrap()).into()
    }

    /// Keeps `depth` requests in flight until `count` have been answered, each with 200.
    pub fn drive(&mut self, count: usize, depth: usize, mut send: impl FnMut(&mut Self, usize)) {
        let (mut sent, mut answered) = (0, 0);
        while answered < count {
            while sent < count && sent - answered < depth {
                send(self, sent);
                sent += 1;
            }
            match self.reply() {
                Reply::Headers(list, ends) if list.value(":status") == Some(b"200") => {
                    answered += usize::from(ends)
                }
                Reply::Data(_, ends) => answered += usize::from(ends),
                other => panic!("{other:?} in place of a 200"),
            }
        }
    }

    pub fn flush(&mut self) -> std::io::Result<()> {
        self.io.write_all(&std::mem::take(&mut self.out))?;
        self.io.flush()
    }

    pub fn reply(&mut self) -> Reply {
        loop {
            while let Some(reply) = self.replies.pop_front() {
                match reply {
                    Ok(reply) => return reply,
                    Err(payload) => Frame::Ping { payload, ack: true }.write(&mut self.out),
                }
            }
            // What the server said before it closed is still to be read.
            let _ = self.flush();
            let mut buffer = [0; 16 << 10];
            match self.io.read(&mut buffer) {
                Ok(len @ 1..) => self.take_in(&buffer[..len]),
                Err(error) if error.kind() == std::io::ErrorKind::WouldBlock => {
                    panic!("no reply in time")
                }
                _ => return Reply::Closed,
            }
        }
    }

    fn take_in(&mut self, mut input: &[u8]) {
        while let Some(frame) = self.reader.read(&mut input).unwrap() {
            if let Some(block) = self.assembler.push(&frame).unwrap() {
                let mut list = HeaderList::new();
                self.decoder.decode(&block.bytes, &mut list).unwrap();
                self.replies.push_back(Ok(Reply::Headers(list, block.head.end_stream)));
            }
            match frame {
                Frame::Settings(settings) => {
                    for setting in
                        settings.iter().filter(|setting| setting.id == SettingId::HEADER_TABLE_SIZE)
                    {
                        self.encoder.set_table_size_limit(setting.value as usize);
                    }
                    Frame::SettingsAck.write(&mut self.out);
                }
                Frame::Ping { payload, ack: false } => self.replies.push_back(Err(payload)),
                Frame::Data { data, end_stream, .. } => {
                    self.replies.push_back(Ok(Reply::Data(data.len(), end_stream)))
                }
                Frame::Reset { code, .. } => self.replies.push_back(Ok(Reply::Reset(code))),
                Frame::GoAway { last_stream, code, .. } => {
                    self.replies.push_back(Ok(Reply::GoAway(last_stream.get(), code)))
                }
                _ => {}
            }
        }
    }
}

fn socket(address: SocketAddr) -> TcpStream {
    let socket = TcpStream::connect(address).unwrap();
    socket.set_nodelay(true).unwrap();
    socket.set_read_timeout(Some(Duration::from_secs(30))).unwrap();
    socket
}
