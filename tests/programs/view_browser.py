"""Drives the page in Chromium: view_browser.py CHECK ARGUMENT... runs the function CHECK."""

import shutil
import sys
from pathlib import Path

from playwright.sync_api import expect, sync_playwright
from view_client import Client, as_shown, table_of, without

from hpack import Encoder, NeverIndexedHeaderTuple

MARKUP = "</script><img src=x onerror=\"document.title='owned'\"><b id=injected>"
# A cookie that enters the table, a credential, a query parameter, and two that rules protect.
SECRETS = ["c00kie-long-enough-to-index", "bearer-s3cret", "query-s3cret", "pin-s3cret", "tenant-s3cret"]


def send_samples(url):
    """Returns the first block, and the client's table after each request."""
    client = Client(url)
    first = client.request("/first", ("x-note", MARKUP), ("x-bytes", "caf\u00e9 \u202e"))
    tables = {"/first": table_of(client.encoder)}
    for number in range(6):
        client.request(f"/fill/{number}", ("x-fill", str(number) * 900), ("x-note", MARKUP))
        tables[f"/fill/{number}"] = table_of(client.encoder)
    client.request("/admin")
    client.request("/admin/rpc", ("content-type", "application/grpc"), method="POST")
    for _ in range(2):
        client.request(
            f"/secrets?token={SECRETS[2]}",
            ("cookie", SECRETS[0]),
            NeverIndexedHeaderTuple("authorization", SECRETS[1]),
            ("x-pin", SECRETS[3]),
            ("x-tenant", SECRETS[4]),
            ("x-internal-debug", "1"),
        )
    client.send_block(b"\x82\x86\xff\x20")
    client.close()
    return first, tables


def live(page, page_url, proxy_url):
    page.goto(page_url)
    expect(page.get_by_text("Waiting for traffic")).to_be_visible()
    expect(page.locator("#source")).to_contain_text("Live")
    first, tables = send_samples(proxy_url)
    check_samples(page, first, tables)
    check_rules(page)
    assert_no_secret(page.evaluate(READ_HISTORY))


def record(_page, proxy_url):
    send_samples(proxy_url)


def recording(page, file, proxy_url):
    """The same samples again give the blocks and tables that the recording must show."""
    page.goto(f"file://{file}")
    check_samples(page, *send_samples(proxy_url))
    assert_no_secret(Path(file).read_text())
    expect(page.locator("#connections .row")).to_have_count(2)
    expect(page.locator("#pause")).to_be_hidden()
    choose(page, "/secrets")
    expect(page.locator(".cell.in.removed")).to_contain_text("x-internal-debug")
    expect(page.locator(".cell.out.added")).to_contain_text("x-client-ip 127.0.0.1")
    choose(page, "/admin")
    expect(page.locator(".side")).to_contain_text("not forwarded")
    page.keyboard.press("ArrowRight")
    expect(page.locator(".side")).to_contain_text("written by the proxy")


def check_samples(page, first, tables):
    expect(page.locator("#count")).to_have_text("12 exchanges")
    check_block(page, first)
    check_tables(page, tables)
    check_pointing(page)
    check_keys(page)
    check_filters(page)
    check_fault(page)
    expect(page.locator(".cost").first).to_contain_text("x-fill")
    expect(page.locator(".plot .column")).to_have_count(23)
    choose(page, "/secrets")
    expect(page.locator(".cell.out .never-indexed", has_text="authorization")).to_contain_text("◆")
    expect(page.locator(".entry", has_text="cookie").first).to_contain_text("redacted")


def check_block(page, block):
    choose(page, "/first")
    expect(page.locator(".bytes").first).to_have_text(block.hex(" "))
    for side in ["in", "out"]:
        expect(page.locator(f".cell.{side} .value").nth(4)).to_have_text(MARKUP)
    expect(page.locator(".cell.in .value").nth(5)).to_have_text("caf\u00e9 \\u{202e}")
    expect(page.locator("#injected, img")).to_have_count(0)
    assert page.title() != "owned"


def check_tables(page, tables):
    before, evictions = [], 0
    for path, table in tables.items():
        choose(page, path)
        assert entries(page, ":not(.evicted, .static)") == as_shown(table)
        assert entries(page, ".inserted") == as_shown(without(table, before))
        assert entries(page, ".evicted") == as_shown(without(before, table))
        before, evictions = table, evictions + len(entries(page, ".evicted"))
    assert evictions > 0
    capacity = page.locator(".capacity").first
    slab = capacity.locator(".slab").first.bounding_box()["width"]
    assert abs(slab - capacity.bounding_box()["width"] * (sum(map(len, before[0])) + 32) / 4096) < 1


def check_pointing(page):
    choose(page, "/fill/0")
    trio = [
        page.locator(".cell.in .field", has_text="x-note"),
        page.locator(".bytes").first.locator(".run").last,
        page.locator(".table").first.locator(".entry", has_text="x-note"),
    ]
    for pointed in trio:
        pointed.hover()
        expect(page.locator(".lit:not(.slab)")).to_have_count(3)
        for part in trio:
            expect(part).to_contain_class("lit")
    trio[0].hover()
    expect(page.locator("#caption")).to_contain_text("dynamic entry 65")
    page.mouse.move(0, 0)
    page.locator(".cell.in .field").first.focus()
    page.keyboard.press("ArrowDown")
    expect(page.locator(".entry.lit")).to_contain_text(":scheme http")


def check_keys(page):
    choose(page, "/first")
    for key, path, tab in [
        ("ArrowRight", "/first", "response"),
        ("Shift+ArrowRight", "/fill/0", "response"),
        ("ArrowLeft", "/fill/0", "request"),
        ("ArrowDown", "/fill/1", "request"),
        ("Home", "/first", "request"),
    ]:
        page.keyboard.press(key)
        expect(page.locator("#head h2")).to_have_text(f"GET {path}")
        expect(page.locator(".tab[aria-pressed=true]")).to_contain_text(tab)


def check_filters(page):
    page.keyboard.press("/")
    expect(page.locator("#filter")).to_be_focused()
    counts = {
        "FILL/": 6,
        "header:x-fill=333": 1,
        "header:x-note -/first": 6,
        "status:4xx": 1,
        "grpc:7": 1,
        "grpc:permission": 1,
        "is:fault": 1,
        "is:never-indexed": 2,
        '"img src"': 7,
        "absent": 0,
    }
    assert {query: matches(page, query) for query in counts} == counts
    expect(page.get_by_text("Nothing matches")).to_be_visible()
    page.fill("#filter", "")


def check_fault(page):
    choose(page, "✕ fault")
    expect(page.locator(".notice.fault")).to_contain_text("The client broke RFC 7541 §2.3.3")
    expect(page.locator(".notice.fault")).to_contain_text("At byte 2 of the block")
    expect(page.locator(".bytes mark")).to_have_text("ff")


def check_rules(page):
    choose(page, "/secrets")
    expect(page.locator(".cell.out.removed")).to_contain_text("rule edge: remove")
    expect(page.locator(".cell.in.added")).to_contain_text("rule edge: set")
    choose(page, "⊘ denied")
    expect(page.locator(".notice.denied")).to_contain_text("Rule no-admin denied the request")
    assert [matches(page, query) for query in ["rule:no-admin", "rule:edge"]] == [2, 2]


def joining_late(page, page_url, proxy_url):
    """The page is opened in mid-connection, paused, and left for a while."""
    client = Client(proxy_url)
    for visit in range(2):
        client.request(f"/unseen/{visit}", ("x-unseen", str(visit)))
        page.goto(page_url)
        expect(page.locator("#source")).to_contain_text("Live")
        client.request(f"/seen/{visit}")
        choose(page, f"/seen/{visit}")
        assert entries(page, ":not(.static)") == as_shown(table_of(client.encoder))
        page.goto("about:blank")

    page.goto(page_url)
    choose(page, "/seen/1")
    page.keyboard.press("p")
    expect(page.locator("#source")).to_contain_text("Paused")
    count = page.locator("#count").text_content()
    # Far more than the proxy's history and the buffers on the way can hold.
    for number in range(1500):
        client.request(f"/flood/{number}", *[("x-flood", "f" * 1500)] * 20)
    client.request("/last")
    expect(page.locator("#count")).to_have_text(count)
    page.keyboard.press("p")
    expect(page.locator("#warnings")).to_contain_text("fell behind and missed")
    page.fill("#filter", "/last")
    choose(page, "/last")
    assert entries(page, ":not(.evicted, .static)") == as_shown(table_of(client.encoder))


def own_requests(page, page_url, proxy_url):
    page.goto(page_url)
    expect(page.locator("#source")).to_contain_text("Live")
    visitor = page.context.browser.new_page(ignore_https_errors=True)
    visitor.goto(f"{proxy_url}/from-chromium")
    assert visitor.evaluate("performance.getEntriesByType('navigation')[0].nextHopProtocol") == "h2"
    choose(page, "/from-chromium")
    for side in ["in", "out"]:
        expect(page.locator(f".cell.{side}", has_text="user-agent")).to_contain_text("Chrome/")
    expect(page.locator("#head .title")).to_contain_text("200")


def large(page, file, exchanges):
    page.goto(f"file://{file}")
    expect(page.locator("#count")).to_have_text(f"{int(exchanges):,} exchanges")
    page.keyboard.press("End")
    expect(page.locator("#head .title")).to_contain_text(f"stream {2 * int(exchanges) - 1}")
    expect(page.locator("#exchanges [aria-selected=true]")).to_be_in_viewport()
    assert page.locator("#exchanges .row").count() < 100


def story(page, file):
    """RFC 7541 C.5.3."""
    page.goto(f"file://{file}")
    expect(page.locator("#count")).to_have_text("3 exchanges")
    page.keyboard.press("ArrowRight")
    page.keyboard.press("ArrowRight")
    expect(page.locator(".table h3")).to_contain_text("215 of 256 B · 3 entries · 3 inserted · 4 evicted")
    assert entries(page, ".inserted")[1] == "content-encoding gzip"
    expect(page.locator(".side")).to_contain_text("6 fields · 180 B → 98 B")
    expect(page.locator("#compression h3")).to_contain_text("368 B → 176 B")


def draft(page, file):
    """Two static entries are copied in. Then one leaves the reference set, and `a: b` comes."""
    page.goto(f"file://{file}")
    expect(page.locator(".entry.inserted .tag")).to_have_text(["+ 1", "+ 2"])
    page.keyboard.press("ArrowRight")
    expect(page.locator(".field .pair")).to_have_text(["a b", ":scheme http"])
    expect(page.locator(".bytes")).to_have_text("82 00 01 61 01 62")
    page.locator(".field").last.hover()
    expect(page.locator(".entry.lit")).to_contain_text("= 2:scheme http")
    expect(page.locator("#caption")).to_contain_text("reference set")


READ_HISTORY = """async () => {
    const reader = (await fetch("events" + location.search)).body.getReader();
    let text = "";
    while (!text.includes('"violation"')) text += new TextDecoder().decode((await reader.read()).value);
    return text;
}"""


def assert_no_secret(text):
    assert "x-tenant" in text
    for secret in SECRETS:
        for form in [secret, Encoder().huffman_coder.encode(secret.encode()).hex()]:
            assert form not in text, [line for line in text.splitlines() if form in line]


def choose(page, text):
    page.locator("#exchanges .row", has_text=text).first.click()


def entries(page, kind):
    return page.locator(".table").first.locator(f".entry{kind} .pair").all_text_contents()


def matches(page, query):
    page.fill("#filter", query)
    return page.locator("#exchanges .row").count()


def main(check, *arguments):
    expect.set_options(timeout=20_000)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=shutil.which("chromium") or sys.exit("chromium is not installed"),
            args=["--disable-background-networking", "--no-proxy-server"],
        )
        page = browser.new_page(viewport={"width": 1440, "height": 1000})
        complaints = []
        page.on("pageerror", lambda error: complaints.append(error.stack))
        page.on("console", lambda message: complaints.append(message.text))
        try:
            globals()[check](page, *arguments)
        finally:
            print(*complaints, sep="\n", file=sys.stderr)
        assert not complaints


if __name__ == "__main__":
    main(*sys.argv[1:])
