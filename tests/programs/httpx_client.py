"""Prints the status, or the error, of each request that httpx makes over HTTP/2.

usage: httpx_client.py URL CA CLIENTS METHOD...
"""

import ssl
import sys

import httpx


def main(url, ca, clients, *methods):
    trust = ssl.create_default_context(cafile=ca)
    for _ in range(int(clients)):
        with httpx.Client(http2=True, verify=trust, trust_env=False, timeout=30) as client:
            for method in methods:
                body = {"POST": b"body", "PUT": bytes(300_000)}.get(method)
                try:
                    print(client.request(method, url, content=body).status_code)
                except httpx.HTTPError as error:
                    print(repr(error))


if __name__ == "__main__":
    main(*sys.argv[1:])
