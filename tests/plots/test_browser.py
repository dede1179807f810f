"""The report and the dashboard in real Chromium, which may talk to 127.0.0.1 alone."""

import base64
import functools
import http.server
import io
import json
import os
import re
import shutil
import signal
import subprocess
import sys
import tarfile
import threading
from importlib.util import find_spec
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np
import pytest
from PIL import Image

from crowdbid.plots import write_report

pytestmark = pytest.mark.slow

FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]


def need(found, name):
    if not found:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(f"{name} is not installed")
    return found


@pytest.fixture
def page():
    """A tab. The test fails if its page raises an error or asks for anything off this machine."""
    chromium = need(shutil.which("chromium") or shutil.which("chromium-browser"), "chromium")
    need(find_spec("playwright"), "playwright")
    from playwright.sync_api import expect, sync_playwright

    faults = []

    def guard(route):
        url = urlsplit(route.request.url)
        if url.hostname == "127.0.0.1" or url.scheme == "file":
            route.continue_()
        else:
            faults.append(route.request.url)
            route.abort()

    expect.set_options(timeout=120_000)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=FLAGS)
        tab = browser.new_page(viewport={"width": 1400, "height": 1000})
        tab.set_default_timeout(120_000)
        tab.route("**/*", guard)
        tab.on("pageerror", lambda error: faults.append(str(error)))
        yield tab
        browser.close()
    assert faults == []


@pytest.fixture(scope="module")
def front_end(tmp_path_factory):
    """The address of a local copy of the packages that Solara would fetch from its CDN."""
    npm = need(shutil.which("npm"), "npm")
    solara = Path(need(find_spec("solara"), "solara").origin).parent
    users = ["server/templates/solara.html.j2", "server/settings.py", "widgets/vue/gridlayout.vue"]
    text = "".join((solara / name).read_text(encoding="utf-8") for name in users)
    names = "@widgetti/solara-vuetify-app|@widgetti/vue-grid-layout|requirejs|font-awesome"
    wanted = sorted(set(re.findall(rf"(?:{names})@[\w.-]+", text)))
    root = tmp_path_factory.mktemp("cdn")
    command = [npm, "pack", "--json", "--ignore-scripts", *wanted]
    packed = subprocess.run(command, cwd=root, check=True, capture_output=True, timeout=180)
    for package in json.loads(packed.stdout):
        with tarfile.open(root / package["filename"]) as archive:
            archive.extractall(root, filter="data")
        (root / package["id"]).parent.mkdir(exist_ok=True)
        (root / "package").rename(root / package["id"])

    class Handler(http.server.SimpleHTTPRequestHandler):
        def end_headers(self):
            self.send_header("Access-Control-Allow-Origin", "*")
            super().end_headers()

        def log_message(self, *_):
            pass

    handler = functools.partial(Handler, directory=root)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/"
        server.shutdown()


@pytest.fixture
def dashboard(front_end, tmp_path):
    """The address of `crowdbid dashboard`, which must end quietly on Ctrl-C."""
    command = [sys.executable, "-m", "crowdbid.cli", "dashboard", "--port", "0", "--no-browser"]
    # As for a user, the server fetches the packages, keeps them, and hands them to the browser.
    environment = os.environ | {
        "SOLARA_ASSETS_CDN": front_end,
        "SOLARA_ASSETS_PROXY_CACHE_DIR": str(tmp_path / "cache"),
        "SOLARA_HOME": str(tmp_path / "home"),
        "no_proxy": "127.0.0.1",
    }
    log = tmp_path / "stderr.txt"
    with (
        log.open("w") as errors,
        subprocess.Popen(
            command,
            env=environment,
            cwd=tmp_path,
            stdout=subprocess.PIPE,
            stderr=errors,
            text=True,
            # A shell starts background jobs with Ctrl-C ignored, and children inherit that.
        ) as server,
    ):
        try:
            found = re.search(r"http://127\.0\.0\.1:\d+", server.stdout.readline())
            assert found, log.read_text()
            yield found.group()
            server.send_signal(signal.SIGINT)
            assert server.wait(60) == 130
        finally:
            server.kill()
    assert log.read_text() == ""


def pixels_of(colour, image):
    """How many pixels of an <img> are close to this colour."""
    data = base64.b64decode(image.get_attribute("src").partition(",")[2])
    pixels = np.asarray(Image.open(io.BytesIO(data)).convert("RGB"), dtype=int)
    return int((np.abs(pixels - colour).max(axis=2) < 12).sum())


def test_the_dashboard_steps_plays_and_resets(dashboard, page, tmp_path):
    from playwright.sync_api import expect

    greedy, vcg = (0xE6, 0x9F, 0), (0, 0x72, 0xB2)
    status, cost = page.locator(".crowdbid-status"), page.locator("img#cost")
    page.goto(dashboard)
    expect(status).to_have_text("Round 0 · greedy · 50% overbid · M = 3 · N = 10")
    images = page.locator(".crowdbid-figures img")
    expect(images).to_have_count(4)
    assert all(image.bounding_box()["width"] > 300 for image in images.all())
    before = [image.get_attribute("src") for image in images.all()]

    page.get_by_role("button", name="Step", exact=True).click()
    expect(status).to_contain_text("Round 1 ·")
    for image, source in zip(images.all(), before, strict=True):
        expect(image).not_to_have_attribute("src", source)

    page.get_by_role("button", name="▶").click()
    expect(status).to_contain_text(re.compile(r"Round ([5-9]|\d\d+) ·"))
    page.get_by_role("button", name="❚❚").click()
    expect(page.get_by_role("button", name="Step", exact=True)).to_be_enabled()
    assert pixels_of(greedy, cost) > 200
    assert pixels_of(vcg, cost) == 0
    page.screenshot(path=tmp_path / "greedy.png")

    for menu, choice in {
        "Mechanism": "vcg",
        "Misreporters' strategy": "hedge",
        "M, orders in a bundle": "2",
        "N, bids of a carrier": "no limit",
    }.items():
        page.locator(".v-select", has_text=menu).click()
        page.get_by_role("option", name=choice, exact=True).locator("visible=true").last.click()
    page.locator(".v-input", has_text="Misreporters (%)").get_by_role("slider").press("End")
    before = cost.get_attribute("src")
    page.get_by_role("button", name="Reset").click()
    expect(status).to_have_text("Round 0 · vcg · 100% hedge · M = 2 · N = no limit")
    expect(cost).not_to_have_attribute("src", before)
    assert pixels_of(vcg, cost) > 50
    assert pixels_of(greedy, cost) == 0
    assert "Traceback" not in page.inner_text("body")
    page.screenshot(path=tmp_path / "vcg.png")


def test_the_report_shows_alone_and_keeps_names_as_text(odd_names, page, tmp_path):
    alone = shutil.copy(write_report(odd_names), tmp_path)
    page.goto(Path(alone).as_uri())
    widths = page.eval_on_selector_all("img", "all => all.map(each => each.naturalWidth)")
    assert len(widths) >= 6
    assert min(widths) >= 1000
    for name in odd_names.mechanisms:
        assert name in page.inner_text("#summary")
    assert page.locator("#summary b, #findings b, script").count() == 0
    defaults = page.locator("#reproduce details").nth(1)
    assert not defaults.locator("pre").is_visible()
    defaults.locator("summary").click()
    assert "max_orders" in defaults.inner_text()
    page.screenshot(path=tmp_path / "report.png", full_page=True)
    page.set_viewport_size({"width": 380, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth") <= 380
