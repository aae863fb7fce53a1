"""Usage: lab_resizing_client.py PORT

Sends 200 requests to a loopback port with the h2 package. Before the last, it shrinks its table
and grows it again, so that block opens with two size updates. Prints how the connection ended.
"""

import socket
import sys

from h2.connection import H2Connection
from h2.events import ConnectionTerminated, DataReceived, StreamEnded

REQUESTS = 200


def fields(port: int, number: int) -> list[tuple[str, str]]:
    return [
        (":method", "GET"),
        (":scheme", "http"),
        (":authority", f"localhost:{port}"),
        (":path", f"/?page={number}"),
        ("user-agent", "resizing-client/1.0"),
        ("authorization", "Bearer 9f8e7d6c5b4a"),
        ("x-request-id", f"request-{number:04}"),
    ]


def answer(wire: socket.socket, connection: H2Connection) -> str | None:
    """Waits for one response. Returns what happened if there is none."""
    while True:
        wire.sendall(connection.data_to_send())
        received = wire.recv(65536)
        if not received:
            return "the connection was closed"
        for event in connection.receive_data(received):
            if isinstance(event, ConnectionTerminated):
                return f"GOAWAY({getattr(event.error_code, 'name', event.error_code)})"
            if isinstance(event, DataReceived):
                connection.acknowledge_received_data(
                    event.flow_controlled_length, event.stream_id
                )
            if isinstance(event, StreamEnded):
                return None


def main(port: int) -> str:
    connection = H2Connection()
    connection.initiate_connection()
    with socket.create_connection(("127.0.0.1", port), timeout=30) as wire:
        for number in range(1, REQUESTS + 1):
            if number == REQUESTS:
                connection.encoder.header_table_size = 100
                connection.encoder.header_table_size = 4096
            stream = connection.get_next_available_stream_id()
            connection.send_headers(stream, fields(port, number), end_stream=True)
            if failure := answer(wire, connection):
                return f"request {number}: {failure}"
    return f"all {REQUESTS} requests were answered"


if __name__ == "__main__":
    print(main(int(sys.argv[1])))
