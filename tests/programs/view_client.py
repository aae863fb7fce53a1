"""An h2c client for the page's tests. Its HPACK is python-hyper's, so its tables are an oracle."""

import socket
import struct
from urllib.parse import urlsplit

from hpack import Decoder, Encoder

PREFACE = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"
DATA, HEADERS, RST_STREAM, SETTINGS, GOAWAY, WINDOW_UPDATE = 0, 1, 3, 4, 7, 8
END_STREAM, ACK, END_HEADERS = 1, 1, 4


class Client:
    def __init__(self, url):
        address = urlsplit(url)
        self.socket = socket.create_connection((address.hostname, address.port), timeout=30)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.input = self.socket.makefile("rb")
        self.encoder, self.decoder = Encoder(), Decoder()
        self.stream = -1
        self.socket.sendall(PREFACE)
        self.send(SETTINGS, 0, 0, b"")
        self.send(WINDOW_UPDATE, 0, 0, struct.pack(">I", 1 << 30))

    def request(self, path, *fields, method="GET"):
        """Returns the block that was sent, once it has been answered."""
        start = [(":method", method), (":scheme", "http"), (":authority", "shop.example")]
        block = self.encoder.encode([*start, (":path", path), *fields])
        self.send_block(block)
        return block

    def send_block(self, block):
        self.stream += 2
        self.send(HEADERS, END_STREAM | END_HEADERS, self.stream, block)
        while True:
            length, kind, flags, stream = struct.unpack(">3sBBI", self.input.read(9))
            payload = self.input.read(int.from_bytes(length, "big"))
            if kind == SETTINGS and not flags & ACK:
                self.send(SETTINGS, ACK, 0, b"")
            if kind == HEADERS:
                self.decoder.decode(payload)
            has_ended = kind == RST_STREAM or (kind in (DATA, HEADERS) and flags & END_STREAM)
            if kind == GOAWAY or (has_ended and stream == self.stream):
                return

    def send(self, kind, flags, stream, payload):
        head = struct.pack(">3sBBI", len(payload).to_bytes(3, "big"), kind, flags, stream)
        self.socket.sendall(head + payload)

    def close(self):
        self.input.close()
        self.socket.close()


def table_of(codec):
    """An encoder's or decoder's dynamic table, newest first."""
    return list(codec.header_table.dynamic_entries)


def as_shown(entries):
    pairs = [f"{bytes(name).decode()} {bytes(value).decode()}" for name, value in entries]
    return [pair.replace("\u202e", "\\u{202e}") for pair in pairs]


def without(entries, others):
    """By identity: a block may evict an entry and insert its like."""
    return [entry for entry in entries if not any(entry is other for other in others)]
