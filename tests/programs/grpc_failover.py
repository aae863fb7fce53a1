"""A grpcio replica that stops gracefully, and a client that counts its failed calls.

usage: grpc_failover.py serve PORT | call POLICY wait|fail-fast PORTS | pings PORT | retries PORT
"""

import json
import signal
import sys
import threading
import time
from concurrent import futures

import grpc

NO_PROXY = ("grpc.enable_http_proxy", 0)


def until_sigterm():
    stop = threading.Event()
    signal.signal(signal.SIGTERM, lambda *_: stop.set())
    return stop


def serve(port):
    def who(_request, _context):
        time.sleep(0.002)
        return port.encode()

    def fail(request, context):
        print("ran", flush=True)
        context.set_trailing_metadata([("x-padding", "x" * int(request))])
        context.abort(grpc.StatusCode.NOT_FOUND, "ends in a space ")

    methods = {"Who": who, "Fail": fail}
    handlers = {name: grpc.unary_unary_rpc_method_handler(it) for name, it in methods.items()}
    stop = until_sigterm()
    server = grpc.server(futures.ThreadPoolExecutor(4))
    server.add_generic_rpc_handlers([grpc.method_handlers_generic_handler("test.Echo", handlers)])
    server.add_insecure_port(f"127.0.0.1:{port}")
    server.start()
    print("serving on", port, flush=True)
    stop.wait()
    server.stop(20).wait()


def outcome(channel, method, request=b"", **options):
    try:
        reply = channel.unary_unary(f"/test.Echo/{method}")(request, timeout=25, **options)
    except grpc.RpcError as error:
        return f"failed {error.code().name}"
    return f"ok {reply.decode()}"


def call(policy, waits, ports):
    """Prints a line for each call, until SIGTERM."""
    stop = until_sigterm()
    target = "ipv4:" + ",".join(f"127.0.0.1:{port}" for port in ports.split(","))
    backoff = [(f"grpc.{it}_reconnect_backoff_ms", 200) for it in ("initial", "max")]
    options = [NO_PROXY, ("grpc.lb_policy_name", policy), *backoff]
    with grpc.insecure_channel(target, options) as channel:
        print("calling", flush=True)
        while not stop.is_set():
            print(outcome(channel, "Who", wait_for_ready=waits == "wait"), flush=True)


def retries(port):
    policy = {
        "maxAttempts": 4,
        "initialBackoff": "0.01s",
        "maxBackoff": "0.01s",
        "backoffMultiplier": 1,
        "retryableStatusCodes": ["UNAVAILABLE"],
    }
    config = json.dumps({"methodConfig": [{"name": [{}], "retryPolicy": policy}]})
    options = [NO_PROXY, ("grpc.service_config", config)]
    with grpc.insecure_channel(f"127.0.0.1:{port}", options) as channel:
        for padding in (b"1", b"1500"):
            print(outcome(channel, "Fail", padding))


def pings(port):
    """Keep-alive PINGs between calls, which a server allows only after its own responses."""
    options = [
        NO_PROXY,
        ("grpc.keepalive_time_ms", 100),
        ("grpc.keepalive_permit_without_calls", 1),
        ("grpc.http2.max_pings_without_data", 1),
    ]
    with grpc.insecure_channel(f"127.0.0.1:{port}", options) as channel:
        for _ in range(12):
            outcome(channel, "Denied")
            time.sleep(0.15)
        print(outcome(channel, "Who"))


if __name__ == "__main__":
    {"serve": serve, "call": call, "retries": retries, "pings": pings}[sys.argv[1]](*sys.argv[2:])
