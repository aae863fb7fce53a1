"""Python's h2 and hpack at both ends of a proxy, saying which fields arrive never-indexed.

usage: never_indexed.py serve | ask PORT
"""

import socket
import sys

from h2.config import H2Configuration
from h2.connection import H2Connection
from h2.events import RequestReceived, ResponseReceived

from hpack import NeverIndexedHeaderTuple

# The plain field puts the same name and value in the proxy's table.
FIELDS = [
    ("x-pin", "4711"),
    NeverIndexedHeaderTuple("x-pin", "4711"),
    NeverIndexedHeaderTuple("etag", "1"),
    ("x-plain", "1"),
]


def connect(client_side):
    config = H2Configuration(client_side=client_side, normalize_inbound_headers=False)
    connection = H2Connection(config)
    connection.initiate_connection()
    return connection


def events(sock, connection):
    while True:
        sock.sendall(connection.data_to_send())
        data = sock.recv(65536)
        if not data:
            return
        yield from connection.receive_data(data)


def send(connection, stream, pseudo):
    # With a table, this encoder would itself send the second x-pin as an index.
    connection.encoder.header_table_size = 0
    connection.send_headers(stream, [*pseudo, *FIELDS], end_stream=True)


def report(headers):
    marked = [field[0].decode() for field in headers if isinstance(field, NeverIndexedHeaderTuple)]
    print("never-indexed:", *marked, flush=True)


def serve():
    listener = socket.create_server(("127.0.0.1", 0))
    print("serving on", listener.getsockname()[1], flush=True)
    connection = connect(client_side=False)
    for event in events(listener.accept()[0], connection):
        if isinstance(event, RequestReceived):
            report(event.headers)
            send(connection, event.stream_id, [(":status", "200")])


def ask(port):
    connection = connect(client_side=True)
    request = [(":method", "GET"), (":scheme", "http"), (":authority", "a"), (":path", "/")]
    send(connection, 1, request)
    arriving = events(socket.create_connection(("127.0.0.1", int(port)), timeout=20), connection)
    report(next(event for event in arriving if isinstance(event, ResponseReceived)).headers)


if __name__ == "__main__":
    {"serve": serve, "ask": ask}[sys.argv[1]](*sys.argv[2:])
