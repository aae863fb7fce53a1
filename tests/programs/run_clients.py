"""Clients that are told nothing of a proxy or a CA, for `h2tap run`.

usage: run_clients.py httpx URL | grpc ADDRESS
"""

import sys

import grpc
import httpx


def main(client, target):
    if client == "httpx":
        with httpx.Client(http2=True, timeout=30) as session:
            response = session.get(target)
        print(response.status_code, response.http_version)
    else:
        with grpc.secure_channel(target, grpc.ssl_channel_credentials()) as channel:
            print(channel.unary_unary("/test.Echo/Unary")(b"abc", timeout=30).decode())


if __name__ == "__main__":
    main(*sys.argv[1:])
