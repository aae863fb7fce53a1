"""Confirms a probe's failure without any of h2tap's code.

usage: h2tap probe --print ID [URL] | lab_second_opinion.py URL [--grpc]
       h2tap probe --print ID --client ... | lab_second_opinion.py --client CERT KEY PROGRAM...

It encodes the scenario's blocks itself, has Python's hpack say whether they are legal, and sends
them to the server. It prints `legal` or `illegal`, and then what the server did with the last block
that it got: a status, `reset`, `goaway` or `close`. For a client, which is given an https:// URL
as its last argument, it prints `succeeded` or `failed`.
"""

import socket
import ssl
import subprocess
import sys
import tomllib
from urllib.parse import urlsplit

from hpack.hpack import encode_integer
from hpack.huffman_constants import REQUEST_CODES, REQUEST_CODES_LENGTH
from hpack.table import HeaderTable
from hyperframe import frame

from hpack import Decoder, HPACKError
from hpack.huffman import HuffmanEncoder

PREFACE = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"
PREFIXES = {
    "indexed": (0x80, 7),
    "incremental": (0x40, 6),
    "never-indexed": (0x10, 4),
    "without-indexing": (0x00, 4),
}


def integer(value, pattern, prefix):
    encoded = encode_integer(value, prefix)
    encoded[0] |= pattern
    return bytes(encoded)


def string(data, huffman):
    if huffman:
        data = HuffmanEncoder(REQUEST_CODES, REQUEST_CODES_LENGTH).encode(data)
    return integer(len(data), 0x80 if huffman else 0, 7) + data


def as_bytes(value):
    if isinstance(value, str):
        return value.encode()
    if "hex" in value:
        return bytes.fromhex(value["hex"])
    return value["repeat"].encode() * value["times"]


def encode(item, url):
    if "request" in item:
        fields = {":method": "GET", ":scheme": "http", ":authority": url.netloc, ":path": "/"}
        if "--grpc" in sys.argv:
            fields |= {":method": "POST", "content-type": "application/grpc", "te": "trailers"}
        return b"".join(encode({"name": name, "value": fields[name]}, url) for name in fields)
    if "size_update" in item:
        return integer(item["size_update"], 0x20, 5)
    if "hex" in item:
        return bytes.fromhex(item["hex"])
    if "index" in item:
        return integer(item["index"], 0x80, 7)
    name, value = as_bytes(item.get("name", "")), as_bytes(item["value"])
    representation = item.get("repr", "without-indexing")
    if representation == "indexed":
        return integer(HeaderTable.STATIC_TABLE.index((name, value)) + 1, 0x80, 7)
    index = item.get("name_index", 0)
    spelled_out = b"" if index else string(name, item.get("huffman_name"))
    start = integer(index, *PREFIXES[representation])
    return start + spelled_out + string(value, item.get("huffman_value"))


class Sender:
    def __init__(self, url):
        self.url, self.judge, self.legality = url, Decoder(), "legal"

    def send(self, sock, stream, step):
        block = b"".join(encode(item, self.url) for item in step["headers"])
        try:
            self.judge.decode(block, raw=True)
        except HPACKError:
            self.legality = "illegal"
        headers = frame.HeadersFrame(stream, block, flags=["END_HEADERS"])
        if step.get("end_stream", True):
            headers.flags.add("END_STREAM")
        if "padding" in step:
            headers.flags.add("PADDED")
            headers.pad_length = step["padding"]
        sock.sendall(headers.serialize())


def frames(sock, reader):
    """Yields the peer's frames, and acknowledges its SETTINGS."""
    while len(head := reader.read(9)) == 9:
        received, length = frame.Frame.parse_frame_header(memoryview(head))
        received.parse_body(memoryview(reader.read(length)))
        if isinstance(received, frame.SettingsFrame) and "ACK" not in received.flags:
            sock.sendall(frame.SettingsFrame(flags=["ACK"]).serialize())
        yield received


def answer(incoming, decoder, stream):
    for received in incoming:
        match received:
            case frame.GoAwayFrame():
                return "goaway"
            case frame.RstStreamFrame() if received.stream_id == stream:
                return "reset"
            case frame.HeadersFrame():
                fields = dict(decoder.decode(received.data))
                if received.stream_id == stream:
                    return f"{fields[':status']} {fields.get('grpc-status', '')}"
    return "close"


def try_server(steps, url):
    sender, decoder = Sender(url), Decoder()
    with socket.create_connection((url.hostname, url.port), timeout=30) as sock:
        sock.sendall(PREFACE + frame.SettingsFrame().serialize())
        incoming = frames(sock, sock.makefile("rb"))
        for number, step in enumerate(steps):
            sender.send(sock, 2 * number + 1, step)
            if not (outcome := answer(incoming, decoder, 2 * number + 1))[0].isdigit():
                break
    print(sender.legality, outcome)


def try_client(steps, cert, key, *program):
    sender, tls = Sender(None), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(cert, key)
    tls.set_alpn_protocols(["h2"])
    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.settimeout(30)
        url = f"https://127.0.0.1:{listener.getsockname()[1]}/"
        client = subprocess.Popen([*program, url], stdout=subprocess.DEVNULL)
        with tls.wrap_socket(listener.accept()[0], server_side=True) as sock:
            sock.sendall(frame.SettingsFrame().serialize())
            reader = sock.makefile("rb")
            reader.read(len(PREFACE))
            request = next(it for it in frames(sock, reader) if isinstance(it, frame.HeadersFrame))
            for step in steps:
                sender.send(sock, request.stream_id, step)
            print(sender.legality, "failed" if client.wait(30) else "succeeded")


scenario = tomllib.load(sys.stdin.buffer)
if sys.argv[1] == "--client":
    try_client(scenario["step"], *sys.argv[2:])
else:
    try_server(scenario["step"], urlsplit(sys.argv[1]))
