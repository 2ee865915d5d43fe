"""The stethoscope examination in Chromium, from the first position to the sheet and its erasure."""

import subprocess
import sys

from playwright.sync_api import expect

from precordia.tests.support.browser import chromium
from precordia.tests.support.needs import program
from precordia.tests.support.services import MonitorProcess
from precordia.tests.support.web import as_toml, episode, simulated

expect.set_options(timeout=60_000)


def test_an_examination_is_guided_retried_stored_and_erased(tmp_path):
    patient = simulated("a", channels="pcg", speed=15, events=[episode("murmur", 0, 100_000)])
    with (
        MonitorProcess(tmp_path, as_toml([patient])) as monitor,
        chromium(program("chromium")) as browser,
    ):
        page = browser.new_page()
        page.goto(f"{monitor.url}#/patients/a")
        expect(page.locator(".scores")).to_contain_text("Murmur heard")
        page.get_by_role("link", name="Listen").click()
        page.get_by_role("button", name="Start").click()
        expect(page.locator(".advice")).to_have_text("Every position is done.")
        page.get_by_role("button", name="Retry pulmonary").click()
        expect(page.locator("[aria-current=step]")).to_contain_text("Pulmonary")
        expect(page.locator(".advice")).to_have_text("Every position is done.")
        page.get_by_role("button", name="Save").click()
        expect(page.locator(".examinations")).to_contain_text("Murmur heard at the aortic, pul")
        with page.expect_popup() as opened:
            page.get_by_role("link", name="Open the sheet").click()
        expect(opened.value.locator("audio")).to_have_count(4)
        expect(opened.value.locator("audio").first).to_have_js_property("duration", 15)
        assert (
            "Stethoscope examination. Murmur"
            in page.request.get(f"{monitor.url}/api/v1/events").text()
        )
        assert page.request.get(f"{monitor.url}/api/patients/a/examinations/..%2Fa").status == 404

    assert len(list(tmp_path.rglob("*.wav"))) == 4
    subprocess.run(
        [sys.executable, "-m", "precordia", "erase", "a", "--yes"], cwd=tmp_path, check=True
    )
    assert not list(tmp_path.rglob("*.wav"))
