"""Looking back from the page, in Chromium, at a discharged patient whose bed has a new one."""

import asyncio
import re
import shutil
from urllib.parse import parse_qs

import pytest
from playwright.async_api import expect

from precordia.tests.support.browser import page_of, scrolls_sideways
from precordia.tests.support.needs import program
from precordia.tests.support.stays import NAME, RUNS, ZONE, store_night
from precordia.tests.support.web import as_toml, episode, served_from_file, simulated

expect.set_options(timeout=30_000)

LOOSE = [episode("lead_off", 4, 6)]
SUCCESSOR = simulated("bed", channels="ecg", speed=4, events=LOOSE) | {"name": "Next"}
# This counts the columns in which a canvas has a colour.
COLUMNS_OF = """(canvas, [red, green]) => {
    const {width, height} = canvas;
    const {data} = canvas.getContext("2d").getImageData(0, 0, width, height);
    const columns = new Set();
    for (let n = 0; n < data.length; n += 4) {
        const isNear = Math.abs(data[n] - red) < 6 && Math.abs(data[n + 1] - green) < 6;
        if (isNear) columns.add(n / 4 % width);
    }
    return columns.size;
}"""
VENTRICULAR = [0xD0, 0x11]


@pytest.fixture(scope="module")
def night(tmp_path_factory):
    store_night(folder := tmp_path_factory.mktemp("night"), channels=("ecg", "acc_z"))
    return folder


def press(place, name):
    return place.get_by_role("button", name=name, exact=True).click()


def query_of(page):
    return {key: value for key, (value,) in parse_qs(page.url.partition("?")[2]).items()}


async def drag(page, width, start, end):
    """Drag with the mouse on a desktop, and with a finger on a phone."""
    if width > 500:
        await page.mouse.move(*start)
        await page.mouse.down()
        await page.mouse.move(*end, steps=2)
        return await page.mouse.up()
    device = await page.context.new_cdp_session(page)
    for kind, points in ("touchStart", [start]), ("touchMove", [end]), ("touchEnd", []):
        touches = [{"x": x, "y": y} for x, y in points]
        await device.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": touches})
    return None


@pytest.mark.parametrize(("width", "px_per_s"), [(1280, 125), (360, 100)])
async def test_an_event_is_found_measured_reviewed_and_reported(night, tmp_path, width, px_per_s):
    shutil.copytree(night, tmp_path, dirs_exist_ok=True)
    async with (
        served_from_file(tmp_path, as_toml([SUCCESSOR]), f'time_zone = "{ZONE}"') as (monitor, _),
        page_of(monitor, program("chromium"), width, timezone_id="America/New_York") as page,
    ):
        sheet, rows = page.locator(".sheet"), page.locator(".row")
        await page.goto("/#/patients")
        await page.get_by_role("link", name=NAME).click()
        await expect(page.get_by_role("heading", level=1)).to_have_text(NAME)
        await expect(page.get_by_role("button", name="Palpitations now")).to_have_count(0)
        await expect(page.locator(".totals")).to_contain_text(re.compile(r"Pauses1Longest [78]"))
        await expect(page.locator(".timeline").last).to_contain_text("Not monitored")
        assert not await scrolls_sideways(page)
        plot = page.locator(".u-over").first
        await plot.click(position={"x": (await plot.bounding_box())["width"] / 2, "y": 50})
        await expect(page.locator(".paper")).to_contain_text("No signal is stored here")
        assert float(query_of(page)["at"]) == pytest.approx(min(RUNS).timestamp() + 5520, abs=60)
        await page.get_by_role("button", name=re.compile("On to 26 Oct, 02:58:00")).click()
        await expect(page.locator(".paper")).not_to_contain_text("No signal")

        await page.get_by_label("This patient's views").get_by_text("Events").click()
        await expect(page.locator(".events h2")).to_have_text(
            [re.compile(f"{d} Oct") for d in (26, 25)]
        )
        await expect(rows.last).to_contain_text("=Dizzy <i>Marked by anna · regular, 71 bpm")
        assert not await scrolls_sideways(page)
        await page.get_by_label("Type").select_option("ventricular_tachycardia")
        await expect(rows).to_have_count(1)
        await rows.click()
        await expect(page.locator(".event")).to_contain_text(re.compile(r"2025, 02:00:3\d CET"))
        async with asyncio.timeout(30):
            while await sheet.evaluate(COLUMNS_OF, VENTRICULAR) < 50:
                await asyncio.sleep(0.1)
        assert (await sheet.bounding_box())["height"] > 60 * px_per_s / 25  # It has two lanes.
        assert not await scrolls_sideways(page)

        await page.wait_for_url(re.compile("at="))
        at, box = float(query_of(page)["at"]), await sheet.bounding_box()
        left, right = ((box["x"] + x, box["y"] + 100) for x in (100, 100 + px_per_s))
        await drag(page, width, right, left)
        await page.keyboard.press("ArrowRight")
        await page.wait_for_url(re.compile(f"at={at + 2:.2f}"))
        await press(page, "Calipers")
        box = await sheet.bounding_box()
        left, right = ((box["x"] + x, box["y"] + 100) for x in (100, 100 + 0.8 * px_per_s))
        await drag(page, width, left, right)
        await page.keyboard.press("+")
        await page.wait_for_url(re.compile("speed=50&calipers="))
        await page.reload()
        # A height follows if the trace was centred anew during the drag.
        reading = re.compile(r"^800 ms · 75 bpm( · \d+\.\d\d mV)?$")
        await expect(page.locator(".paper")).to_have_text(reading)
        await expect(page.get_by_label("Speed")).to_have_value("50")
        await page.evaluate("dispatchEvent(new Event('beforeprint'))")
        await page.emulate_media(media="print")
        await expect(page.locator(".printed h2")).to_contain_text(NAME)
        await expect(sheet).to_be_hidden()
        line = await page.locator(".printed canvas").first.bounding_box()
        assert line["width"] == pytest.approx(180 * 96 / 25.4, abs=1)
        await page.emulate_media(media="screen")

        await page.get_by_label("Note on this event").fill("Brushing <teeth>")
        await press(page, "Artefact")
        await expect(page.locator(".event h2")).to_contain_text("Artefact")
        await expect(page.locator(".event")).to_contain_text("Brushing <teeth>")
        await press(page, "Previous event")
        await expect(page.locator(".event h2")).not_to_contain_text("Ventricular tachycardia")
        await page.get_by_label("This patient's views").get_by_text("Trends").click()
        await page.get_by_label("Show one day").fill("2025-10-26")
        await page.wait_for_url(re.compile("span=90000"))  # That day has 25 hours.
        async with page.expect_popup() as opened:
            await page.get_by_role("link", name="Report", exact=True).click()
        report = await opened.value
        await expect(report.locator(".found")).to_contain_text("artefact by a reviewer: 1 event")
        await expect(report.locator(".grave")).to_have_css("color", "rgb(179, 20, 29)")


async def test_a_tile_tells_what_came_and_went_until_it_is_looked_at(tmp_path):
    async with (
        served_from_file(tmp_path, as_toml([SUCCESSOR])) as (monitor, _),
        page_of(monitor, program("chromium"), 1280) as page,
    ):
        rows = page.locator(".row")
        await page.goto("/")
        await expect(page.locator(".unseen")).to_contain_text("Earlier: Lead off")
        await page.locator(".unseen").click()
        await expect(rows).to_have_count(1)
        await press(page, "Palpitations now")
        await expect(page.get_by_text("Marked at")).to_be_visible()
        await page.goto("/#/")
        await expect(page.locator(".unseen")).to_have_text(re.compile(r"^Earlier: Mark at [\d:]+$"))

        await page.goto("/#/events")
        await expect(rows).to_have_count(2)
        await page.goto("/#/")
        for number in range(19):
            monitor.ward.mark("bed", f"Note {number}", "anna")
        await monitor.database.flush()
        await page.goto("/#/events")
        await expect(rows).to_have_count(20)
        await page.get_by_role("link", name="Older").click()
        await expect(rows).to_have_text([re.compile("Lead off")])
        await page.get_by_label("Show").select_option(label="Since I last looked")
        await expect(rows).to_have_count(19)
        await expect(rows.first).to_contain_text("MarkNew")
