//! An h2c origin for long gRPC streams: it answers each DATA frame with the same bytes.
//!
//! It does not count flow-control windows. The load has only a few KiB in flight, which every
//! peer's window allows.

use std::io::{self, Read, Write};
use std::net::{TcpListener, TcpStream};

use h2tap::frame::{
    Assembler, BlockHead, DEFAULT_MAX_FRAME_SIZE, Frame, PREFACE, Reader, Setting, SettingId,
    StreamId,
};
use h2tap::hpack::{Encoder, Field};

const WINDOW: u32 = 1 << 30;

/// Serves until the process ends, and returns the port.
pub fn start() -> u16 {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = listener.local_addr().unwrap().port();
    std::thread::spawn(move || {
        for socket in listener.incoming().flatten() {
            // A proxy that is stopped resets its connections, which is no fault.
            std::thread::spawn(|| serve(socket).ok());
        }
    });
    port
}

fn serve(mut socket: TcpStream) -> io::Result<()> {
    socket.set_nodelay(true)?;
    socket.read_exact(&mut [0; PREFACE.len()])?;
    let (mut reader, mut assembler, mut encoder) =
        (Reader::new(), Assembler::new(), Encoder::new());
    let (mut buffer, mut out) = (vec![0; 64 << 10], Vec::new());
    Frame::write_settings(
        [Setting { id: SettingId::INITIAL_WINDOW_SIZE, value: WINDOW }],
        &mut out,
    );
    Frame::WindowUpdate { stream: StreamId::CONNECTION, increment: WINDOW }.write(&mut out);
    loop {
        socket.write_all(out.drain(..).as_slice())?;
        let len @ 1.. = socket.read(&mut buffer)? else { return Ok(()) };
        let mut input = &buffer[..len];
        while let Some(frame) = reader.read(&mut input).unwrap() {
            if let Some(request) = assembler.push(&frame).unwrap() {
                let fields = [(":status", "200"), ("content-type", "application/grpc")];
                let mut block = Vec::new();
                encoder.encode(fields.map(|(name, value)| Field::new(name, value)), &mut block);
                let head = BlockHead::new(request.head.stream, false);
                head.write(&block, DEFAULT_MAX_FRAME_SIZE, &mut out);
            }
            match frame {
                Frame::Data { .. } => frame.write(&mut out),
                Frame::Settings(_) => Frame::SettingsAck.write(&mut out),
                Frame::Ping { payload, ack: false } => {
                    Frame::Ping { payload, ack: true }.write(&mut out);
                }
                _ => {}
            }
        }
    }
}
