"""Calls an API from pages on other origins, in Chromium: policy_cors.py API_URL CERT KEY.

Prints what each page could read, as one JSON line for each call.
"""

import json
import shutil
import ssl
import sys
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from playwright.sync_api import sync_playwright

# PUT with these fields is not a simple request, so Chromium sends a preflight first.
CALL = """async ([url, token]) => {
    const headers = { "content-type": "application/json" };
    if (token) headers.authorization = token;
    try {
        const reply = await fetch(url, { method: "PUT", headers, body: "{}", credentials: "include" });
        return { status: reply.status, challenge: reply.headers.get("www-authenticate") };
    } catch (error) {
        return error.name;
    }
}"""


class EmptyPage(BaseHTTPRequestHandler):
    def do_GET(self):
        self.send_response(200)
        self.send_header("content-type", "text/html")
        self.send_header("content-length", "0")
        self.end_headers()

    def log_message(self, *_):
        pass


def main(api_url, cert, key):
    # Playwright answers preflights itself while it intercepts requests, so the pages are real.
    pages = ThreadingHTTPServer(("127.0.0.1", 0), EmptyPage)
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(cert, key)
    pages.socket = tls.wrap_socket(
        pages.socket, server_side=True, do_handshake_on_connect=False
    )
    threading.Thread(target=pages.serve_forever, daemon=True).start()
    hosts = f"MAP *.example 127.0.0.1:{pages.server_port}, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
    flags = [
        f"--host-resolver-rules={hosts}",
        "--ignore-certificate-errors",
        "--no-proxy-server",
    ]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=shutil.which("chromium"), args=flags
        )
        page = browser.new_page()
        for site, token in [("app", "Bearer a"), ("app", None), ("evil", "Bearer a")]:
            page.goto(f"https://{site}.example/")
            print(json.dumps(page.evaluate(CALL, [f"{api_url}/orders", token])))
        browser.close()


if __name__ == "__main__":
    main(*sys.argv[1:])
