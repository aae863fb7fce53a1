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


globals()[sys.argv[1]](*sys.argv[2:])
