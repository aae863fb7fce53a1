"""A WSGI app that reports the request it got, or sends a gibibyte."""

import itertools
import json


def app(environ, start_response):
    if environ["PATH_INFO"] == "/gibibyte":
        start_response("200 OK", [])
        return itertools.repeat(bytes(1 << 20), 1 << 10)
    length = 0
    while chunk := environ["wsgi.input"].read(1 << 20):
        length += len(chunk)
    seen = {
        "protocol": environ["SERVER_PROTOCOL"],
        "method": environ["REQUEST_METHOD"],
        "cookie": environ.get("HTTP_COOKIE"),
        "checked": environ.get("HTTP_X_CHECKED"),
        "length": length,
    }
    start_response("200 OK", [("Content-Type", "text/plain"), ("Set-Cookie", "one=1"), ("Set-Cookie", "two=2")])
    return [json.dumps(seen).encode()]
