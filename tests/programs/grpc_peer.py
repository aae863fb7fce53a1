"""A grpcio server, and a client that checks it. Messages are plain bytes.

usage: grpc_peer.py serve ADDRESS | check ADDRESS CA | cancel ADDRESS CA | call ADDRESS CA
"""

import queue
import sys
from concurrent import futures
from pathlib import Path

import grpc

BINARY = bytes(range(256))


def unary(request, context):
    sent = dict(context.invocation_metadata())
    context.set_trailing_metadata([("echo-bin", sent.get("trace-bin", b""))])
    return request[::-1]


def chat(requests, _context):
    for request in requests:
        yield request.upper()


def fail(_request, context):
    context.abort(grpc.StatusCode.NOT_FOUND, "no such thing: é")


def serve(address):
    methods = {
        "Unary": grpc.unary_unary_rpc_method_handler(unary),
        "Chat": grpc.stream_stream_rpc_method_handler(chat),
        "Fail": grpc.unary_unary_rpc_method_handler(fail),
    }
    server = grpc.server(futures.ThreadPoolExecutor(8))
    server.add_generic_rpc_handlers([grpc.method_handlers_generic_handler("test.Echo", methods)])
    port = server.add_insecure_port(address)
    server.start()
    print("serving on", port, flush=True)
    server.wait_for_termination()


def outcome(channel, method):
    try:
        channel.unary_unary(f"/test.Echo/{method}")(b"", timeout=20)
    except grpc.RpcError as error:
        return f"{error.code().name}: {error.details()}"
    return "OK"


def check(channel):
    large = b"ab" * 1_000_000
    reply, call = channel.unary_unary("/test.Echo/Unary").with_call(
        large, metadata=[("trace-bin", BINARY)], timeout=20
    )
    assert reply == large[::-1]
    assert dict(call.trailing_metadata())["echo-bin"] == BINARY

    # Each message waits for the reply to the last, so a proxy that buffers would hang.
    outbox = queue.Queue()
    replies = channel.stream_stream("/test.Echo/Chat")(iter(outbox.get, None), timeout=20)
    for number in range(50):
        outbox.put(b"message %d" % number)
        assert next(replies) == b"MESSAGE %d" % number
    outbox.put(None)
    assert list(replies) == []
    print(outcome(channel, "Fail"))


def cancel(channel):
    grpc.channel_ready_future(channel).result(20)
    for _ in range(3000):
        channel.unary_unary("/test.Echo/Unary").future(b"x").cancel()
    print(outcome(channel, "Unary"))


def call(channel):
    print(outcome(channel, "Unary"))


def main(command, address, ca=None):
    if command == "serve":
        serve(address)
        return
    credentials = grpc.ssl_channel_credentials(Path(ca).read_bytes())
    with grpc.secure_channel(address, credentials, [("grpc.enable_http_proxy", 0)]) as channel:
        {"check": check, "cancel": cancel, "call": call}[command](channel)


if __name__ == "__main__":
    main(*sys.argv[1:])
