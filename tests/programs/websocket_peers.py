"""WebSocket echo servers and clients: websocket_peers.py ROLE ARGUMENT... runs the function ROLE.

A server first says who it is and what `x-checked` it saw. A client prints that.
"""

import asyncio
import socket
import sys

MESSAGES = ["h\u00e9llo", bytes(range(256)) * 40]


def listen():
    listener = socket.create_server(("127.0.0.1", 0))
    print("serving on", listener.getsockname()[1], flush=True)
    return listener


def serve_http1():
    from websockets.sync.server import serve

    def echo(websocket):
        websocket.send(f"serve_http1 {websocket.request.headers['x-checked']}")
        for message in websocket:
            websocket.send(message)

    serve(echo, sock=listen(), subprotocols=["chat"]).serve_forever()


def serve_http2():
    from hypercorn.asyncio import serve
    from hypercorn.config import Config

    async def echo(scope, receive, send):
        if scope["type"] != "websocket":
            return
        assert scope["http_version"] == "2"
        await receive()
        await send({"type": "websocket.accept", "subprotocol": "chat"})
        await send({"type": "websocket.send", "text": f"serve_http2 {dict(scope['headers'])[b'x-checked'].decode()}"})
        while (message := await receive())["type"] == "websocket.receive":
            await send({**message, "type": "websocket.send"})

    config = Config()
    config.bind = [f"fd://{listen().detach()}"]
    asyncio.run(serve(echo, config))


def talk_http1(address):
    from websockets.exceptions import InvalidStatus
    from websockets.sync.client import connect

    with connect(f"ws://{address}/chat", subprotocols=["chat"], proxy=None) as websocket:
        assert websocket.subprotocol == "chat"
        print(websocket.recv(30))
        for message in MESSAGES * 20:
            websocket.send(message)
            assert websocket.recv(30) == message
    assert websocket.close_code == 1000
    try:
        with connect(f"ws://{address}/admin", proxy=None):
            raise AssertionError("the rule did not deny it")
    except InvalidStatus as refusal:
        assert refusal.response.status_code == 403


def talk_http2(address):
    import h2.connection
    import h2.events
    from wsproto.connection import Connection, ConnectionType
    from wsproto.events import CloseConnection, Message

    host, port = address.split(":")
    stream = socket.create_connection((host, int(port)), timeout=30)
    http, websocket = h2.connection.H2Connection(), Connection(ConnectionType.CLIENT)

    def read_events():
        while True:
            stream.sendall(http.data_to_send())
            received = stream.recv(1 << 16)
            assert received, "the proxy closed the connection"
            yield from http.receive_data(received)

    events = read_events()

    def wait_for(kind):
        return next(event for event in events if isinstance(event, kind))

    def open_websocket(number, path):
        pseudo = {":method": "CONNECT", ":protocol": "websocket", ":scheme": "http", ":authority": address}
        fields = {":path": path, "sec-websocket-version": "13", "sec-websocket-protocol": "chat"}
        http.send_headers(number, list((pseudo | fields).items()))
        return dict(wait_for(h2.events.ResponseReceived).headers)

    def receive():
        parts = []
        while True:
            for event in websocket.events():
                if isinstance(event, CloseConnection):
                    return event.code
                parts.append(event.data)
                if event.message_finished:
                    return parts[0][:0].join(parts)
            data = wait_for(h2.events.DataReceived)
            http.acknowledge_received_data(data.flow_controlled_length, data.stream_id)
            websocket.receive_data(data.data)

    http.initiate_connection()
    wait_for(h2.events.RemoteSettingsChanged)
    assert http.remote_settings.enable_connect_protocol
    assert open_websocket(1, "/admin")[b":status"] == b"403"
    response = open_websocket(3, "/chat")
    assert (response[b":status"], response[b"sec-websocket-protocol"]) == (b"200", b"chat")
    print(receive())
    for message in MESSAGES * 3:
        http.send_data(3, websocket.send(Message(message)))
        assert receive() == message
    http.send_data(3, websocket.send(CloseConnection(1000)))
    assert receive() == 1000


globals()[sys.argv[1]](*sys.argv[2:])
