"""Real clients for the bridge: http1_clients.py CHECK ARGUMENT... runs the function CHECK."""

import shutil
import sys


def with_requests(url, ca):
    import requests

    session = requests.Session()
    session.trust_env = False
    session.verify = ca
    page = session.get(f"{url}/index.html")
    assert (page.text, page.headers["x-served-by"]) == ("hello from nghttpd\n", "h2tap")
    assert session.head(f"{url}/index.html").headers["content-length"] == str(len(page.text))
    body = bytes(range(256)) * 2000
    assert session.post(f"{url}/echo", data=body).content == body
    assert session.post(f"{url}/echo", data=iter([body, body])).content == body * 2
    assert session.post(f"{url}/admin", data=body).status_code == 403
    assert session.get(f"{url}/index.html").ok


PROTOCOL = "performance.getEntriesByType('navigation')[0].nextHopProtocol"
POST_MANY = """Promise.all(Array.from({length: 20}, (_, n) =>
    fetch('/post', {method: 'POST', body: 'x'.repeat(n * 9000)}).then(response => response.json())))"""


def with_chromium(app_url, site_url):
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=["--no-proxy-server"])
        page = browser.new_context(ignore_https_errors=True).new_page()
        for url in [site_url, app_url]:
            response = page.goto(url)
            assert (response.status, response.headers["x-served-by"]) == (200, "h2tap")
            assert page.evaluate(PROTOCOL) == "h2"
            assert page.evaluate("fetch('/admin').then(response => response.status)") == 403
        for number, seen in enumerate(page.evaluate(POST_MANY)):
            assert (seen["length"], seen["cookie"], seen["checked"]) == (number * 9000, "one=1; two=2", "yes"), seen


def web_ui(page_url, proxy_url, *sides):
    """`sides` are those that speak HTTP/1.1."""
    import subprocess

    from playwright.sync_api import expect, sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=["--no-proxy-server"])
        page, errors = browser.new_page(viewport={"width": 1400, "height": 900}), []
        page.on("pageerror", lambda error: errors.append(error))
        page.goto(page_url)
        expect(page.locator("#source")).to_contain_text("Live")
        version = "--http1.1" if "client" in sides else "--http2-prior-knowledge"
        curl = ["curl", "--silent", "--noproxy", "*", version, "-H", "x-note: seen", "-H", "x-api-key: s3cret"]
        subprocess.run([*curl, f"{proxy_url}/shown"], check=True, capture_output=True)
        page.locator(".row.exchange", has_text="/shown").click()
        for side, tab in [("client", "request"), ("upstream", "response")]:
            page.locator(".tab", has_text=tab).click()
            block = page.locator("#block")
            expect(block).to_contain_text("x-note seen" if side == "client" else ":status 200")
            expect(block).not_to_contain_text("s3cret")
            heading = block.locator("h3.side").first
            expect(heading).to_contain_text("· HTTP/1.1" if side in sides else "%")
            expect(block.get_by_text("Dynamic table")).to_have_count(2 - len(sides))
        for side in sides:
            expect(page.get_by_text(f"the {side} speaks HTTP/1.1")).to_be_visible()
        assert not errors, errors


globals()[sys.argv[1]](*sys.argv[2:])
