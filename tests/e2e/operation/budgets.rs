//! No client can exhaust the proxy's memory, or keep its thread from the others.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::process::Command;

use h2tap::frame::{ErrorCode, Frame, PREFACE, StreamId};
use h2tap::hpack::Field;
use serde_json::json;

use super::limits::gush;
use super::{Configured, metric};
use crate::support::client::{Client, Reply, get};
use crate::support::{Proxy, Server, eventually, output_of};

/// A connection that leaves a block of nearly 1 MiB unfinished.
pub(super) fn unfinished_block() -> Vec<u8> {
    let (mut bytes, stream, fragment) = (PREFACE.to_vec(), StreamId::new(1), &[0; 16384][..]);
    Frame::write_settings([], &mut bytes);
    let (end_stream, end_headers, priority, padding) = (false, false, None, None);
    Frame::Headers { stream, fragment, end_stream, end_headers, priority, padding }
        .write(&mut bytes);
    (0..60).for_each(|_| Frame::Continuation { stream, fragment, end_headers }.write(&mut bytes));
    bytes
}

#[test]
fn streams_are_refused_while_their_connection_holds_too_much() {
    let origin = Server::origin(&[]);
    let config = "limits.connection_memory = '256KiB'
        [[rule]]\non = 'response'\nset.x-id = '${request.header.x-id}'";
    let Configured { proxy, .. } = &Configured::start(&origin.url, config);
    let mut client = Client::connect(proxy.address);
    let id = "x".repeat(4000);
    for _ in 0..90 {
        client.send(get("/upload").iter().chain([Field::new("x-id", &id)]), false);
    }
    assert_eq!(client.reply(), Reply::Reset(ErrorCode::REFUSED_STREAM));
    proxy.event(json!({"code": "limit-connection-memory", "consequence": "stream-ended"}));
    assert!(metric(proxy, "memory_bytes") < 512 << 10);
    assert_eq!(Client::connect(proxy.address).status("/"), "200");
}

#[test]
fn heavy_connections_are_shed_and_light_ones_are_served() {
    let origin = Server::origin(&[]);
    let Configured { proxy, .. } = &Configured::start(&origin.url, "limits.memory = '8MiB'");
    let mut light = Client::connect(proxy.address);
    let (block, before) = (unfinished_block(), proxy.process.memory("VmHWM"));
    let _heavy = [(); 100].map(|()| {
        let mut stream = TcpStream::connect(proxy.address).unwrap();
        let _ = stream.write_all(&block);
        assert_eq!(light.status("/"), "200");
        stream
    });
    let shed = || metric(proxy, "violations_total{code=\"limit-memory\",from=\"client\"}");
    eventually(|| (shed() >= 92).then_some(())).unwrap();
    assert_eq!(metric(proxy, "memory_limit_bytes"), 8 << 20);
    assert!(proxy.process.memory("VmHWM") - before < 32 << 10);
    assert_eq!(light.status("/"), "200");
}

#[test]
#[ignore = "needs ss"]
fn a_stalled_download_holds_little_in_the_kernel() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    let proxy = Proxy::start(&["--plaintext", "--upstream", &url]);
    let mut client = Client::connect(proxy.address);
    client.send(&get("/"), true);
    std::thread::spawn(move || gush(&listener, 16384));
    // A fast start is what makes the kernel grow its buffers.
    (0..4096).for_each(|_| drop(client.reply()));

    let held = || {
        let flags = ["--tcp", "--memory", "--info", "--processes", "-OH"];
        let (sockets, pid) = (output_of(Command::new("ss").args(flags)), proxy.process.id());
        let ours = sockets.lines().filter(|line| line.contains(&format!("pid={pid},")));
        // What has reached the client counts as ours too, until its delayed ACK comes.
        let is_settled = ours.clone().all(|line| !line.contains("unacked:"));
        let counters = ours.flat_map(|line| line.split_once("skmem:(").unwrap().1.split(','));
        let sizes = counters.filter_map(|it| it.strip_prefix(['r', 'w'])?.parse::<usize>().ok());
        is_settled.then(|| sizes.sum::<usize>())
    };
    let mut previous = 0;
    let level = eventually(|| held().filter(|&now| std::mem::replace(&mut previous, now) == now));
    println!("kernel memory of a stalled download: {level:?}");
    assert!((64 << 10..768 << 10).contains(&level.unwrap()));
}

#[test]
fn a_slow_but_steady_reader_outlasts_the_write_timeout() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    let Configured { proxy, .. } = &Configured::start(&url, "limits.write_timeout = '2s'");
    let socket = socket2::Socket::new(socket2::Domain::IPV4, socket2::Type::STREAM, None).unwrap();
    socket.set_recv_buffer_size(2048).unwrap();
    socket.connect(&proxy.address.into()).unwrap();
    let mut request = Client::over(Box::new(std::io::empty()));
    request.send(&get("/"), true);
    (&socket).write_all(&request.out).unwrap();
    std::thread::spawn(move || gush(&listener, 1024));

    // In one time-out this is a quarter of what the kernel would report as progress.
    for _ in 0..50 {
        (&socket).read_exact(&mut [0; 800]).unwrap();
        std::thread::sleep(std::time::Duration::from_millis(100));
    }
    assert!(!proxy.process.stdout().contains("limit-write-timeout"));
    proxy.event(json!({"code": "limit-write-timeout"}));
}

#[test]
fn shutdown_waits_for_a_reader_that_has_paused() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    let mut proxy = Proxy::start(&["--plaintext", "--upstream", &url]);
    let mut client = Client::connect(proxy.address);
    client.send(&get("/"), true);
    client.flush().unwrap();
    // All of this fits into the client's kernel.
    gush(&listener, 3);
    Frame::WindowUpdate { stream: StreamId::CONNECTION, increment: 1 }.write(&mut client.out);
    client.flush().unwrap();
    proxy.process.signal(rustix::process::Signal::TERM);
    std::thread::sleep(std::time::Duration::from_millis(2500));

    for _ in 0..2 {
        Frame::WindowUpdate { stream: StreamId::CONNECTION, increment: 1 }.write(&mut client.out);
        client.flush().expect("the proxy has not reset the connection");
    }
    assert_eq!(client.response().value(":status").unwrap(), b"200");
    drop(client);
    assert_eq!(proxy.process.wait(), Some(0));
}
