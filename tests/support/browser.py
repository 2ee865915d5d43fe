"""Headless Chromium without background traffic, and a scripted server for the live page."""

import json
import time
from contextlib import asynccontextmanager, contextmanager, suppress
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from threading import Thread
from urllib.parse import unquote, urlsplit

from playwright.async_api import async_playwright
from playwright.sync_api import sync_playwright

from precordia import dashboards

FLAGS = (
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",
    "--disable-quic",
    "--disable-sync",
    "--no-first-run",
)


@contextmanager
def chromium(path):
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=FLAGS)
        try:
            yield browser
        finally:
            browser.close()


@asynccontextmanager
async def page_of(monitor, path, width, **options):
    """A page for a monitor in this process. A script error or a blocked resource fails the test."""
    faults = []
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=path, args=FLAGS)
        try:
            page = await browser.new_page(
                base_url=f"http://{monitor.config.http.address}",
                viewport={"width": width, "height": 900},
                has_touch=width < 500,
                locale="en-GB",
                **options,
            )
            page.on("pageerror", lambda error: faults.append(error))
            page.on("console", lambda line: "Security Policy" in line.text and faults.append(line))
            yield page
        finally:
            await browser.close()
    assert not faults


async def scrolls_sideways(page):
    return await page.evaluate("document.documentElement.scrollWidth > innerWidth")


@contextmanager
def scripted_monitor(state, history):
    """Serve the live page on loopback, with a state and a history that the test edits.

    Yields the page's URL and the list of alert ids that the page has acknowledged.
    """
    acknowledged = []

    class Handler(SimpleHTTPRequestHandler):
        def do_GET(self):
            path = urlsplit(self.path).path
            if not path.startswith("/api/"):
                return super().do_GET()
            time.sleep(0.1)
            update = {"update": 1, "state": state, "news": []}
            body = history if path.endswith("/alerts") else [] if "/trends/" in path else update
            if path.endswith("/events"):
                body = {"events": [], "next_cursor": None, "last_number": 0}
            self.send_response(200)
            self.end_headers()
            with suppress(ConnectionError):
                return self.wfile.write(json.dumps(body).encode())

        def do_POST(self):
            acknowledged.append(unquote(self.path.split("/")[-2]))
            for patient in state["patients"]:
                for alert in patient["alerts"]:
                    if alert["id"] == acknowledged[-1]:
                        alert["state"] = "acknowledged"
            self.send_response(204)
            self.end_headers()

        def log_message(self, *_):
            pass

    handler = partial(Handler, directory=Path(dashboards.__file__).with_name("page"))
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        Thread(target=server.serve_forever, args=[0.02]).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}", acknowledged
        finally:
            server.shutdown()
