"""A gRPC server and client for config/grpc.toml: `serve`, or `call ADDRESS`."""

import json
import sys
from concurrent.futures import ThreadPoolExecutor

import grpc


def echo_metadata(_request: bytes, context: grpc.ServicerContext) -> bytes:
    metadata = dict(context.invocation_metadata())
    metadata.pop("user-agent")
    remaining = context.time_remaining()
    return json.dumps({"metadata": metadata, "has_deadline": remaining < 60}).encode()


def crash(_request: bytes, context: grpc.ServicerContext) -> bytes:
    context.abort(grpc.StatusCode.INTERNAL, "Traceback: orders.py, line 7")


def serve() -> None:
    handlers = {"Get": echo_metadata, "Delete": echo_metadata, "Crash": crash}
    methods = {name: grpc.unary_unary_rpc_method_handler(run) for name, run in handlers.items()}
    services = [
        grpc.method_handlers_generic_handler(name, methods) for name in ("shop.Orders", "shop.Admin")
    ]
    server = grpc.server(ThreadPoolExecutor(2), services)
    port = server.add_insecure_port("127.0.0.1:0")
    server.start()
    print(f"serving on {port}", flush=True)
    server.wait_for_termination()


def call(address: str) -> None:
    calls = [
        ("/shop.Orders/Get", [("x-internal-role", "admin"), ("x-tenant-key", "hunter2")]),
        ("/shop.Admin/Get", []),
        ("/shop.Orders/Delete", []),
        ("/shop.Orders/Delete", [("authorization", "Bearer hunter2")]),
        ("/shop.Orders/Crash", []),
    ]
    with grpc.insecure_channel(address, [("grpc.enable_http_proxy", 0)]) as channel:
        for method, metadata in calls:
            try:
                print(channel.unary_unary(method)(bytes(100_000), metadata=metadata).decode())
            except grpc.RpcError as error:
                print(json.dumps([error.code().name, error.details()]))


if __name__ == "__main__":
    if sys.argv[1] == "serve":
        serve()
    else:
        call(sys.argv[2])
