//! `h2tap decode` beside tshark on large captures of h2load and nghttpd: time and peak memory.
//!
//! Both print every field to a file. h2tap's time is the median of three runs, and tshark runs once.
//! `H2TAP_TEST_BINARY` names another binary to measure.

#[expect(dead_code, unused_imports, reason = "the tests use more of it")]
#[path = "../tests/e2e/support/mod.rs"]
mod support;

use std::fs::{self, File};
use std::io::{self, BufWriter, Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::Mutex;
use std::time::{Duration, Instant};

use clap::Parser;
use etherparse::PacketBuilder;
use flate2::Compression;
use flate2::write::GzEncoder;
use pcap_file::pcap::{PcapPacket, PcapWriter};
use support::{Authority, Process, free_port, h2tap, output_of, wait_for_port};
use tempfile::TempDir;

const CONNECTIONS: usize = 8;
const ETHERNET_SEGMENT: usize = 1448;

#[derive(Parser)]
struct Args {
    /// About how large each capture is, in MB
    #[arg(long, default_value_t = 200)]
    megabytes: usize,
    /// The size of each response's body, in bytes
    #[arg(long, default_value_t = 16_000)]
    body: usize,
    /// Passed by cargo
    #[arg(long, hide = true)]
    bench: bool,
}

struct Traffic {
    is_tls: bool,
    body: Vec<u8>,
    requests: usize,
    segment_len: usize,
}

struct Capture {
    folder: TempDir,
    file: PathBuf,
    keys: PathBuf,
    requests: usize,
}

struct Cost {
    seconds: f64,
    peak_mib: f64,
}

fn main() {
    let Args { megabytes, body, .. } = Args::parse();
    let traffic = |is_tls, megabytes: usize| Traffic {
        is_tls,
        body: std::iter::repeat_with(|| fastrand::u8(..)).take(body).collect(),
        requests: (megabytes * 1_000_000 / (body + 100)).max(CONNECTIONS),
        segment_len: ETHERNET_SEGMENT,
    };
    println!("| Capture | MB | Requests | h2tap, s | MiB | tshark, s | MiB | Times as fast |");
    println!("|---|--:|--:|--:|--:|--:|--:|--:|");
    for (name, is_tls) in [("h2c", false), ("TLS 1.3", true)] {
        Capture::of(&traffic(is_tls, megabytes / 10)).report(&format!("{name}, a tenth"), false);
        Capture::of(&traffic(is_tls, megabytes)).report(name, true);
    }
    let zeros = Traffic {
        is_tls: false,
        body: vec![0; 5_000_000],
        requests: megabytes,
        segment_len: 65_000,
    };
    let mut capture = Capture::of(&zeros);
    let ratio = capture.gzip();
    capture.report(&format!("h2c of zeros, gzipped {ratio}:1"), false);
}

impl Capture {
    /// Runs h2load against nghttpd, through a forwarder that writes down the bytes as packets.
    fn of(traffic: &Traffic) -> Self {
        let (folder, authority, port) = (TempDir::new().unwrap(), Authority::new(), free_port());
        let (file, keys) = (folder.path().join("capture"), folder.path().join("keys"));
        fs::write(folder.path().join("body"), &traffic.body).unwrap();
        fs::write(&keys, "").unwrap();
        let issued = authority.issue("localhost");
        let mut nghttpd = Command::new("nghttpd");
        nghttpd.args(["--address=127.0.0.1", &port.to_string(), "--htdocs"]).arg(folder.path());
        match traffic.is_tls {
            true => nghttpd.args([&issued.key, &issued.cert]),
            false => nghttpd.arg("--no-tls"),
        };
        let _nghttpd = Process::start(&mut nghttpd);
        wait_for_port(port);

        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let scheme = if traffic.is_tls { "https" } else { "http" };
        let mut h2load = Command::new("h2load");
        h2load
            .args([format!("-n{}", traffic.requests), format!("-c{CONNECTIONS}"), "-m8".into()])
            .arg(format!("{scheme}://{}/body", listener.local_addr().unwrap()))
            .env("SSLKEYLOGFILE", &keys);
        let writer = PcapWriter::new(BufWriter::new(File::create(&file).unwrap())).unwrap();
        let packets = &Mutex::new(Packets {
            writer,
            server_port: if traffic.is_tls { 443 } else { 80 },
            seq: [[0; 2]; CONNECTIONS],
            start: Instant::now(),
        });
        std::thread::scope(|scope| {
            scope.spawn(move || output_of(&mut h2load));
            for conn in 0..CONNECTIONS {
                let server = || TcpStream::connect(("127.0.0.1", port)).unwrap();
                let ends = [listener.accept().unwrap().0, server()];
                (0..2).for_each(|sender| packets.lock().unwrap().write(conn, sender, &[]));
                for sender in 0..2 {
                    let [from, to] = [sender, 1 - sender].map(|end| ends[end].try_clone().unwrap());
                    scope.spawn(move || {
                        forward(from, to, |bytes| {
                            let mut packets = packets.lock().unwrap();
                            let segments = bytes.chunks(traffic.segment_len);
                            segments.for_each(|segment| packets.write(conn, sender, segment));
                        })
                    });
                }
            }
        });
        Self { folder, file, keys, requests: traffic.requests }
    }

    /// Compresses the file, and returns by how much.
    fn gzip(&mut self) -> u64 {
        let packed = self.file.with_extension("gz");
        let mut gzip = GzEncoder::new(File::create(&packed).unwrap(), Compression::default());
        let len = io::copy(&mut File::open(&self.file).unwrap(), &mut gzip).unwrap();
        self.file = packed;
        len / gzip.finish().unwrap().metadata().unwrap().len()
    }

    fn report(&self, name: &str, with_tshark: bool) {
        let mut decode = h2tap();
        decode.args(["decode", "--format", "json", "--keylog"]).arg(&self.keys).arg(&self.file);
        let mut runs = [(); 3].map(|()| self.measure(&mut decode));
        runs.sort_by(|a, b| a.seconds.total_cmp(&b.seconds));
        let [_, ours, _] = runs;

        let mut tshark = Command::new("tshark");
        tshark
            .args(["-n", "-o", &format!("tls.keylog_file:{}", self.keys.display())])
            .args(["-d", "tcp.port==80,http2", "-Y", "http2.header", "-Tfields"])
            .args(["-ehttp2.header.name", "-ehttp2.header.value", "-r"])
            .arg(&self.file);
        let theirs = with_tshark.then(|| self.measure(&mut tshark)).map_or(" | | ".into(), |it| {
            format!("{:.2} | {:.0} | {:.1}", it.seconds, it.peak_mib, it.seconds / ours.seconds)
        });
        let megabytes = self.file.metadata().unwrap().len() as f64 / 1e6;
        println!(
            "| {name} | {megabytes:.0} | {} | {:.2} | {:.0} | {theirs} |",
            self.requests, ours.seconds, ours.peak_mib
        );
    }

    /// Runs a command that has to print the fields of every response.
    fn measure(&self, command: &mut Command) -> Cost {
        let output = self.folder.path().join("output");
        command.stdout(File::create(&output).unwrap()).stderr(Stdio::null());
        let (start, mut peak_kib) = (Instant::now(), 0.0);
        let mut child = command.spawn().unwrap_or_else(|error| panic!("{command:?}: {error}"));
        let status = PathBuf::from(format!("/proc/{}/status", child.id()));
        while child.try_wait().unwrap().is_none() {
            std::thread::sleep(Duration::from_millis(2));
            peak_kib = high_water_mark(&status).unwrap_or(peak_kib);
        }
        let seconds = start.elapsed().as_secs_f64();
        let responses = memchr::memmem::find_iter(&fs::read(output).unwrap(), ":status").count();
        assert_eq!(responses, self.requests, "responses found by {command:?}");
        Cost { seconds, peak_mib: peak_kib / 1024.0 }
    }
}

fn high_water_mark(status: &Path) -> Option<f64> {
    let status = fs::read_to_string(status).ok()?;
    status.split_once("VmHWM:")?.1.split_whitespace().next()?.parse().ok()
}

fn forward(mut from: TcpStream, mut to: TcpStream, mut record: impl FnMut(&[u8])) {
    let mut buffer = vec![0; 256 << 10];
    to.set_nodelay(true).unwrap();
    while let Ok(len @ 1..) = from.read(&mut buffer) {
        record(&buffer[..len]);
        if to.write_all(&buffer[..len]).is_err() {
            break;
        }
    }
    _ = to.shutdown(Shutdown::Write);
}

struct Packets {
    writer: PcapWriter<BufWriter<File>>,
    server_port: u16,
    /// For each connection, the client's and the server's.
    seq: [[u32; 2]; CONNECTIONS],
    start: Instant,
}

impl Packets {
    /// An empty payload makes a SYN.
    fn write(&mut self, conn: usize, sender: usize, payload: &[u8]) {
        let (ports, seq) = ([40_000 + conn as u16, self.server_port], &mut self.seq[conn]);
        let hosts = [[10, 0, 0, 1], [10, 0, 0, 2]];
        let tcp = PacketBuilder::ethernet2([2; 6], [2; 6])
            .ipv4(hosts[sender], hosts[1 - sender], 64)
            .tcp(ports[sender], ports[1 - sender], seq[sender], u16::MAX);
        let tcp = if payload.is_empty() { tcp.syn() } else { tcp };
        let tcp = if *seq == [0, 0] { tcp } else { tcp.ack(seq[1 - sender]) };
        seq[sender] = seq[sender].wrapping_add(payload.len().max(1) as u32);
        let mut frame = Vec::new();
        tcp.write(&mut frame, payload).unwrap();
        let packet = PcapPacket::new(self.start.elapsed(), frame.len() as u32, &frame[..]).unwrap();
        self.writer.write_packet(&packet).unwrap();
    }
}
