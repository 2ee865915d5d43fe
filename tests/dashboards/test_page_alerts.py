"""How the live page shows and acknowledges alerts, in Chromium, against a scripted monitor."""

import re
from types import SimpleNamespace

import pytest
from playwright.sync_api import expect

from precordia.dashboards.wording import title
from precordia.tests.support.browser import chromium, scripted_monitor
from precordia.tests.support.needs import program

expect.set_options(timeout=60_000)

ONSET, RAISED, LATER = (f"2026-03-01T10:{time}.000Z" for time in ("00:00", "00:04", "03:04"))


@pytest.fixture(scope="module")
def browser():
    with chromium(program("chromium")) as browser:
        yield browser


@pytest.fixture
def ward(browser):
    """Twelve patients of one name. The page's clock runs only when a test advances it."""
    patients = [{"id": f"bed-{n}", "name": "Ann Lee", "alerts": []} for n in range(12)]
    detail = {"vitals": {}, "intervals": {}, "limits": {}, "devices": [], "screening": []}
    state = {"monitor": "test", "broker_connected": True, "patients": patients, "detail": detail}
    history, errors = [], []
    with (
        scripted_monitor(state, history) as (url, acknowledged),
        browser.new_context(timezone_id="UTC") as context,
    ):
        page = context.new_page()
        page.on("pageerror", lambda error: errors.append(error))
        page.clock.install(time=0)
        page.clock.pause_at(1000)

        def add(bed, kind, priority="medium", **fields):
            alert = {
                "id": f"{bed}-{kind}{fields.get('source', '')}",
                "patient": f"bed-{bed}",
                "kind": kind,
                "title": title(kind),
                "message": "What happened",
                "priority": priority,
                "state": "raised",
                "latched": False,
                "onset": ONSET,
                "time": RAISED,
            } | fields
            patients[bed]["alerts"].append(alert)
            return alert

        def show(view=""):
            page.goto(f"{url}/#/{view}")
            expect(page.locator("#monitor")).to_have_text("test")
            return page

        def sent():
            """The acknowledgements so far, once any that is on its way has arrived."""
            page.evaluate("fetch('api/ward')")
            return acknowledged

        yield SimpleNamespace(state=state, history=history, add=add, show=show, sent=sent)
    assert not errors


def button(page, text):
    return page.get_by_role("button", name=re.compile(f"Acknowledge {text}"))


def centre(locator):
    box = locator.bounding_box()
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


@pytest.mark.parametrize(("view", "other_bed"), [("", 5), ("patients/bed-2", 2)])
def test_a_click_aimed_at_one_alert_does_not_acknowledge_the_one_that_took_its_place(
    ward, view, other_bed
):
    ward.add(2, "lead_off")
    page = ward.show(view)
    page.clock.run_for(1100)
    aim = centre(button(page, "Lead off"))

    ward.add(other_bed, "asystole", "high")
    assert centre(button(page, "Asystole")) == pytest.approx(aim, abs=5)
    page.clock.run_for(700)
    page.mouse.click(*aim)
    page.mouse.click(*centre(button(page, "Lead off")))
    assert ward.sent() == []

    page.clock.run_for(400)
    page.mouse.click(*aim)
    expect(button(page, "Asystole")).to_have_count(0)
    assert ward.sent() == [f"{other_bed}-asystole"]
    # A mouse user who then presses the space bar to scroll must not acknowledge anything.
    expect(button(page, "Lead off")).not_to_be_focused()


def test_a_notice_that_pushes_buttons_down_locks_them_but_scrolling_does_not(ward):
    ward.add(0, "lead_off")
    page = ward.show()
    page.clock.run_for(1100)
    page.evaluate("scrollTo(0, 30)")
    ward.sent()
    expect(button(page, "Lead off")).to_be_enabled()

    ward.state["delivery_problem"] = "The broker refuses <b>alerts</b>."
    expect(page.get_by_role("alert")).to_have_text("The broker refuses <b>alerts</b>.")
    expect(page.get_by_role("alert")).to_have_css("background-color", "rgb(255, 162, 76)")
    expect(button(page, "Lead off")).to_be_disabled()
    ward.state["delivery_problem"] = None
    expect(page.get_by_role("alert")).to_be_hidden()


@pytest.mark.parametrize("key", ["Enter", "Space"])
def test_the_focus_goes_to_the_next_waiting_alert_but_a_held_key_stops_there(ward, key):
    ward.add(1, "asystole", "high")
    ward.add(7, "lead_off")
    page = ward.show()
    page.clock.run_for(1100)
    button(page, "Asystole").press(key)
    expect(button(page, "Lead off")).to_be_focused()
    page.keyboard.press(key)  # It comes too soon, although this button has not moved.
    assert ward.sent() == ["1-asystole"]

    page.keyboard.down("Enter")
    page.clock.run_for(1100)
    page.keyboard.down("Enter")  # This is the held key's repeat.
    page.keyboard.up("Enter")
    assert ward.sent() == ["1-asystole"]

    ward.add(9, "tachycardia", "high")
    expect(button(page, "Tachycardia")).to_be_visible()
    expect(button(page, "Lead off")).to_be_focused()
    page.clock.run_for(1100)
    page.keyboard.press(key)
    expect(button(page, "Tachycardia")).to_be_focused()
    assert ward.sent() == ["1-asystole", "7-lead_off"]


def test_no_alert_hides_another_on_a_tile(ward):
    ward.add(3, "asystole", "high", state="acknowledged")
    ward.add(3, "no_data", source="patch")
    ward.add(3, "no_data", source="stethoscope", state="acknowledged")
    ward.add(1, "asystole", "high", latched=True, ended_by="recovery", duration_s=12)
    ward.add(1, "bradycardia")
    ward.add(2, "tachycardia", "high", latched=True, ended_by="signal_loss", duration_s=9)
    tiles = ward.show().locator(".tile")
    expect(tiles.nth(0).locator(".banner")).to_have_text(
        [
            "!!No data: patchAcknowledge",
            "!!!AsystoleAcknowledged",
            "!!No data: stethoscopeAcknowledged",
        ]
    )
    expect(tiles.nth(1).locator("strong")).to_have_text(["Asystole (ended)", "Bradycardia"])
    expect(tiles.nth(2).locator("strong")).to_have_text(["Tachycardia (signal lost)"])


@pytest.mark.parametrize("view", ["", "patients/bed-0"])
def test_a_scrolled_phone_names_the_patients_in_trouble(ward, view):
    ward.state["patients"][4]["name"] = "Maria " * 20
    ward.add(4, "asystole", "high", latched=True, ended_by="recovery", duration_s=12)
    ward.add(8, "bradycardia")
    page = ward.show(view)
    page.set_viewport_size({"width": 340, "height": 500})
    page.evaluate("scrollTo(0, 9999)")
    assert page.evaluate("scrollY") > 200
    links = page.locator(".bar .alert-link")
    expect(links).to_have_text([re.compile(r"bed-4Maria.*\(ended\)"), "!!bed-8Ann LeeBradycardia"])
    for part in links.locator("span, strong").all():
        expect(part).to_be_in_viewport(ratio=1)
        assert part.bounding_box()["width"] > 25
    assert page.evaluate("document.documentElement.scrollWidth") == 340
    links.last.click()
    expect(page.locator(".identity")).to_have_text("bed-8Ann Lee")
    expect(page).to_have_title("(2) Ann Lee (bed-8) · Precordia")


def test_a_phone_shows_an_alerts_whole_title_in_the_bar(ward):
    ward.add(4, "ventricular_fibrillation", "high", latched=True, ended_by="recovery")
    page = ward.show()
    page.set_viewport_size({"width": 340, "height": 500})
    shown = page.locator(".bar .alert-link strong")
    expect(shown).to_have_text("Ventricular fibrillation (ended)")
    assert shown.evaluate("node => node.scrollWidth <= node.clientWidth")


def test_a_tile_drops_a_rhythm_that_is_no_longer_judged_though_no_waveform_comes(ward):
    ward.state["patients"][0]["rhythm"] = "regular"
    rhythm = ward.show().locator("[data-patient=bed-0] .lane-name")
    expect(rhythm).to_have_text("regular")
    ward.state["patients"][0]["rhythm"] = None
    expect(rhythm).to_have_text("")


def test_a_browser_that_may_store_nothing_still_shows_and_sounds_alerts(ward):
    ward.add(2, "asystole", "high")
    page = ward.show()
    page.add_init_script(
        "Object.defineProperty(window, 'localStorage', {get() { throw new Error('denied') }})"
    )
    page.reload()
    expect(page.locator(".tile").first).to_contain_text("Asystole")
    page.get_by_role("button", name="Sound off").click()
    expect(page.get_by_role("button", name="Sound on")).to_be_visible()


def test_a_small_af_burden_is_not_shown_as_none(ward):
    ward.state["detail"]["vitals"] = {"af_burden": 0.004}
    expect(ward.show("patients/bed-0").locator(".numbers")).to_contain_text("AF burden0.4%")


def test_patients_of_one_name_differ_and_a_removed_one_leaves_the_ward(ward):
    ward.add(6, "lead_off")
    page = ward.show()
    expect(page.locator(".tile h2").first).to_have_text("bed-6Ann Lee")
    expect(button(page, "Lead off")).to_have_accessible_name(re.compile(r"Ann Lee \(bed-6\)"))
    del ward.state["patients"][1:7]
    expect(page.locator(".tile .patient-id")).to_have_text(
        [f"bed-{n}" for n in (0, 7, 8, 9, 10, 11)]
    )


def test_the_history_gives_the_conditions_length_and_how_it_ended(ward):
    ending = {"latched": True, "ended_by": "recovery", "duration_s": 12}
    ward.add(0, "asystole", "high", **ending)
    stored = {"title": "Tachycardia", "message": "", "priority": "high", "raised": RAISED}
    over = stored | {"onset": ONSET, "acknowledged": LATER, "cleared": LATER}
    ward.history += [
        stored | ending,
        stored | {"title": "No data", "source": "patch"},
        over | {"duration_s": 25, "ended_by": "recovery"},
        over | {"duration_s": 125, "ended_by": "escalation"},
        over | {"duration_s": 7, "ended_by": "signal_loss"},
        over | {"duration_s": 3720, "ended_by": "restart"},
        over | {"duration_s": 0, "ended_by": "removed"},
        stored | {"cleared": LATER},
        stored | {"ended_by": "restart"},
    ]
    page = ward.show("patients/bed-0")
    expect(page.locator(".history .note")).to_contain_text(
        [
            "Lasted 12 s · not acknowledged",
            "Still going on",
            "Lasted 25 s · acknowledged at Mar 1, 10:03:04",
            "Lasted 2 min 5 s, then a more urgent alert took over",
            "Lasted 7 s or more: the signal was lost",
            "Lasted 1 h 2 min or more: the monitor was stopped",
            "Lasted 0 s or more: monitoring ended",
            "Cleared at Mar 1, 10:03:04",
            "Length not known (monitor restarted)",
        ]
    )
    expect(page.locator(".history h3").nth(1)).to_contain_text("No data: patch")
    expect(page.locator(".banner .when")).to_have_text("Began at Mar 1, 10:00:00 · Lasted 12 s")
