"""One GET with httpx, for `h2tap probe --client`. It prints the response's headers.

usage: lab_get.py URL
"""

import sys

import httpx

with httpx.Client(http1=False, http2=True) as client:
    response = client.get(sys.argv[1])
for name, value in response.headers.raw:
    sys.stdout.buffer.write(name + b": " + value + b"\n")
sys.exit(response.status_code != 200)
