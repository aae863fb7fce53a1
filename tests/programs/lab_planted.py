"""A server and a client on Python's h2, with a bug planted in its HPACK table.

usage: lab_planted.py BUG serve | lab_planted.py BUG get URL [REQUESTS]

BUG is `none`, or `evicts-one-too-many`. The server sends many different headers, so that a long
connection fills the client's table.
"""

import random
import socket
import sys
import threading
from urllib.parse import urlsplit

from h2 import config, connection, events, exceptions
from hpack.table import HeaderTable, table_entry_size


class EvictsOneTooMany(HeaderTable):
    def add(self, name, value):
        before = len(self.dynamic_entries)
        super().add(name, value)
        if 1 < len(self.dynamic_entries) <= before:
            self._current_size -= table_entry_size(*self.dynamic_entries.pop())


def start(sock, client_side):
    sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    peer = connection.H2Connection(config.H2Configuration(client_side=client_side))
    if sys.argv[1] != "none":
        peer.decoder.header_table = {"evicts-one-too-many": EvictsOneTooMany}[sys.argv[1]]()
    peer.initiate_connection()
    return peer


def incoming(sock, peer):
    """Yields events until the connection ends. An error is sent to the other side."""
    while True:
        sock.sendall(peer.data_to_send())
        if not (data := sock.recv(65536)):
            return
        try:
            yield from peer.receive_data(data)
        except exceptions.ProtocolError:
            sock.sendall(peer.data_to_send())
            return


def answer(sock):
    with sock:
        peer, rng = start(sock, client_side=False), random.Random(7541)
        for event in incoming(sock, peer):
            if isinstance(event, events.StreamEnded):
                response = [(":status", "200")]
                response += [(name, str(rng.randrange(99))) for name in ("x-a", "x-b", "x-c")]
                peer.send_headers(event.stream_id, response, end_stream=True)


def serve():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        print("serving on", listener.getsockname()[1], flush=True)
        while True:
            threading.Thread(target=answer, args=(listener.accept()[0],), daemon=True).start()


def get(url, requests="1"):
    url = urlsplit(url)
    with socket.create_connection((url.hostname, url.port)) as sock:
        peer = start(sock, client_side=True)
        received = incoming(sock, peer)
        for number in range(int(requests)):
            request = [(":method", "GET"), (":scheme", "http"), (":authority", "a"), (":path", "/")]
            peer.send_headers(2 * number + 1, request, end_stream=True)
            if not any(isinstance(event, events.StreamEnded) for event in received):
                sys.exit(f"request {number + 1} failed")


{"serve": serve, "get": get}[sys.argv[2]](*sys.argv[3:])
