"""Changing the ward from the page, in Chromium, with simulated Bluetooth sensors in reach."""

import re
import tomllib

import pytest
from playwright.async_api import expect

from precordia.devices import discovery
from precordia.monitor.web import ward_api
from precordia.tests.support.bluetooth import Air
from precordia.tests.support.browser import page_of, scrolls_sideways
from precordia.tests.support.needs import program
from precordia.tests.support.peripherals import PolarH10, Strap
from precordia.tests.support.web import (
    add_user,
    as_toml,
    episode,
    served_from_file,
    simulated,
    status,
    until,
)

expect.set_options(timeout=30_000)

NAME = '<b>Zoë</b> "O\'Neil" #1'
LOOSE = simulated("loose", channels="ecg", speed=2, events=[episode("lead_off", 0, 1e6)])
TABLES = f"# Ask the charge nurse first.\n{as_toml([LOOSE])}"


@pytest.fixture(autouse=True)
async def sensors(monkeypatch):
    monkeypatch.setattr(ward_api, "_SCAN_S", 0.5)
    monkeypatch.setattr(discovery, "serial_ports", list)
    monkeypatch.setattr(discovery, "audio_inputs", list)
    async with Air([PolarH10(), Strap()]):
        yield


def press(place, name):
    return place.get_by_role("button", name=name, exact=True).click()


async def sign_in(page, name):
    await page.get_by_label("Name").fill(name)
    await page.get_by_label("Password").fill("a long secret")
    await press(page, "Sign in")


async def test_a_stay_from_admission_to_discharge_on_a_phone(tmp_path, caplog):
    add_user(tmp_path, "anna", "admin")
    async with (
        served_from_file(tmp_path, TABLES) as (monitor, _),
        page_of(monitor, program("chromium"), 360) as page,
    ):
        patients, dialog = monitor.ward.patients, page.get_by_role("dialog")
        await page.goto("/")
        await sign_in(page, "anna")
        await page.get_by_role("link", name="Admit a patient").click()
        await page.get_by_label("Bed or id").fill("bed 2")
        await page.get_by_label(re.compile("^Name")).fill(NAME)
        await page.get_by_role("radio", name="Polar H10").check()
        await press(page, "Admit")
        await expect(page.locator(".problem")).to_contain_text("needs 1 to 64 letters")
        assert not await scrolls_sideways(page)
        await page.get_by_label("Bed or id").fill("bed-2")
        await press(page, "Admit")
        await expect(page.get_by_role("heading", level=1)).to_have_text(NAME)
        await expect(page.locator(".devices")).to_contain_text("polar · connected")

        await page.get_by_label("This patient's views").get_by_text("Settings").click()
        await press(page, "Swap")
        await dialog.get_by_role("radio", name=re.compile(r"strap, -\d+ dBm")).check()
        await press(dialog, "Use this sensor")
        await expect(page.locator(".sensors")).to_contain_text("heart_rate")
        await page.get_by_label("Bradycardia below").fill("110")
        await page.get_by_label("Tachycardia above").fill("100")
        await press(page, "Save limits")
        await expect(page.locator(".problem")).to_contain_text("must be below tachycardia_bpm")
        await page.get_by_label("Bradycardia below").fill("35")
        await press(page, "Save limits")
        await expect(page.locator(".activity")).to_contain_text("anna changed bradycardia bpm from")
        assert patients["bed-2"].settings.alarms.tachycardia_bpm == 100

        await page.get_by_role("checkbox", name="Asystole").uncheck()
        await press(page, "Save policy")
        await press(dialog, "Confirm")  # The box is not ticked yet.
        await expect(dialog).to_contain_text("asystole will raise no alert at all")
        assert not patients["bed-2"].settings.alarms.policy
        await dialog.get_by_role("checkbox").check()
        await press(dialog, "Confirm")
        await expect(page.locator(".alerts-off")).to_have_text("Off: asystole")
        assert "bed-2: the asystole alert is turned off, by anna" in caplog.text
        assert not await scrolls_sideways(page)
        saved = tomllib.loads(monitor.live_config.path.read_text())["patients"][1]
        assert saved["alarms"]["policy"] == {"asystole": {"off": True, "confirmed": True}}

        await press(page, "Discharge")
        await press(dialog, "Discharge")
        await expect(page.locator(".tile")).to_have_count(1)
        assert monitor.live_config.path.read_text().endswith(TABLES)
        await press(page, "Sign out")
        await expect(page.get_by_label("Password")).to_be_visible()


async def test_standby_counts_down_and_the_page_says_what_it_cannot_do(tmp_path):
    add_user(tmp_path, "ben", "nurse")
    async with (
        served_from_file(tmp_path, TABLES) as (monitor, _),
        page_of(monitor, program("chromium"), 1280) as page,
    ):
        path, tile = monitor.live_config.path, page.locator(".tile")
        await page.goto("/#/patients/loose")
        await sign_in(page, "ben")
        await page.get_by_role("button", name="Acknowledge Lead off").click()
        await expect(page.locator(".banner")).to_contain_text("Acknowledged by ben")
        await expect(page.locator(".history")).to_contain_text("acknowledged by ben")
        await press(page, "Standby")
        await press(page, "20 min")
        await press(page, "Start standby")
        await expect(page.locator(".standby")).to_be_visible()
        await page.goto("/#/")
        await expect(tile).to_contain_text(re.compile(r"Standby 19:[345]\d left"))
        await expect(tile.locator(".banner")).to_have_count(0)
        await press(tile, "Resume")
        await expect(tile.locator(".banner")).to_contain_text("Lead off")

        text, notice = path.read_text(), page.locator("#config-notice")
        path.write_text(f"{text}[alarms]\nasystole_s = 99\n")
        await expect(notice).to_contain_text(re.compile("refused.*alarms.asystole_s"))
        path.write_text(f'name = "other"\n{text}')
        await expect(notice).to_have_text("The monitor must be restarted to apply name.")
        path.chmod(0o444)
        await page.goto("/#/settings")
        await expect(page.locator("main .caution")).to_contain_text("config.toml is read-only")
        await expect(page.get_by_label("Bradycardia below")).to_be_disabled()
        await expect(page.locator(".activity")).to_contain_text("ben acknowledged lead off")
        await expect(page.locator(".activity")).not_to_contain_text("signed in")


async def test_what_the_page_may_not_change_is_refused_and_the_file_stays(tmp_path):
    admin, nurse = add_user(tmp_path, "anna", "admin"), add_user(tmp_path, "ben", "nurse")
    strap = {"driver": "polar", "name": "Polar H10 1"}
    tables = TABLES + as_toml([{"id": "worn", "devices": [strap]}])
    async with served_from_file(tmp_path, tables) as (monitor, client):
        path, loose = monitor.live_config.path, "/api/v1/patients/loose"
        text, off = path.read_text(), {"policy": {"asystole": {"off": True}}}
        for method, route, body, user, refusal in (
            ("POST", f"{loose}/devices", {"driver": "replay", "path": str(path)}, admin, 400),
            ("POST", f"{loose}/devices", {"driver": "shimmer", "port": str(path)}, admin, 400),
            ("POST", f"{loose}/devices", {"driver": "polar", "rate": 1}, admin, 400),
            ("POST", f"{loose}/devices", strap, admin, 409),
            ("DELETE", f"{loose}/devices/simulator", None, admin, 400),
            ("POST", "/api/v1/patients", {"id": "LOOSE", "devices": [strap]}, admin, 409),
            ("POST", "/api/v1/patients", {"id": "../x", "devices": [strap]}, admin, 400),
            ("DELETE", f"{loose}?admission=7", None, admin, 409),
            ("PATCH", f"{loose}/alarms", off, admin, 400),
            ("PATCH", f"{loose}/alarms", {"policy": {"nothing": {"off": True}}}, admin, 400),
            ("PATCH", f"{loose}/alarms", {"asystole_s": 99}, admin, 400),
            ("PATCH", f"{loose}/alarms", {"policy": {"pause": {"off": True}}}, nurse, 403),
            ("PATCH", "/api/v1/alarms", {"asystole_s": 5}, nurse, 403),
            ("PUT", f"{loose}/standby", {"minutes": 0}, nurse, 400),
        ):
            assert await status(client, route, user, method, json=body) == refusal, (route, body)
        path.write_text(f"{text}half an edit")
        assert await status(client, loose, admin, "DELETE") == 400
        path.write_text(text)
        path.chmod(0o444)
        assert await status(client, loose, admin, "DELETE") == 409
        assert path.read_text() == text
        path.chmod(0o644)
        assert await status(client, "/api/v1/alarms", admin, "PATCH", json={"asystole_s": 5}) == 204
        await until(lambda: monitor.ward.patients["worn"].settings.alarms.asystole_s == 5)
