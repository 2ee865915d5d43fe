"""The live page in Chromium, behind a login, with a real recording among the patients."""

import re
import signal

import pytest
from playwright.sync_api import expect

from precordia.dashboards.wording import RESEARCH_HEADING
from precordia.tests.support.browser import chromium
from precordia.tests.support.needs import program, shared
from precordia.tests.support.services import MonitorProcess, wait_for
from precordia.tests.support.web import as_toml, episode, simulated

ODD_NAME = '<img src=x onerror=alert(1)> "O\'Neil" a/b #+'
LOST = re.compile(r"\blost\b")
COUNT_INK = """canvas => {
    const {data} = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
    return data.filter((value, index) => index % 4 < 3 && value > 200).length;
}"""
COUNT_TONES = """
    window.tones = [];
    const start = OscillatorNode.prototype.start;
    OscillatorNode.prototype.start = function (...given) {
        tones.push(this.frequency.value);
        return start.apply(this, given);
    };
"""

expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def monitor(tmp_path_factory):
    folder = tmp_path_factory.mktemp("monitor")
    (folder / "strap.csv").write_text("rr [ms]\n" + "800\n810\n790\n" * 400)
    real = {"driver": "replay", "path": shared("data/vhd/up03.hea"), "speed": 3, "loop": True}
    pause = [episode("asystole", 6, 9)]
    patients = [
        {"id": "real", "devices": [real]},
        simulated("sound", channels="pcg"),
        simulated("fast", channels="ecg", speed=2, heart_rate_bpm=150),
        {"id": "strap", "devices": [{"driver": "replay", "path": "strap.csv", "speed": 2}]},
        simulated("pausé", channels="ecg", speed=3, events=pause) | {"name": ODD_NAME},
    ]
    login = 'username = "nurse"\npassword = "secret"'
    with MonitorProcess(folder, as_toml(patients), http=login) as process:
        yield process


@pytest.fixture(scope="module")
def browser():
    with chromium(program("chromium")) as browser:
        yield browser


@pytest.fixture
def visit(monitor, browser):
    """Opens a view. Any script error, or request to another place, fails the test."""
    faults = []
    with browser.new_context(
        http_credentials={"username": "nurse", "password": "secret"}
    ) as context:
        context.on("request", lambda r: r.url.startswith(monitor.url) or faults.append(r.url))

        def open_view(view="", width=1280):
            page = context.new_page()
            page.on("pageerror", lambda error: faults.append(error))
            page.on("console", lambda line: "Security Policy" in line.text and faults.append(line))
            page.add_init_script(COUNT_TONES)
            page.set_viewport_size({"width": width, "height": 900})
            page.goto(f"{monitor.url}/#/{view}")
            return page

        yield open_view
    assert not faults


def wait_for_ink(canvas):
    wait_for(lambda: canvas.evaluate(COUNT_INK) > 100, what="a trace")


def test_an_alert_comes_first_sounds_and_is_acknowledged_by_keyboard(visit):
    page = visit()
    first = page.locator(".tile").first
    expect(first).to_contain_text("Asystole (ended)")
    expect(first.get_by_role("link")).to_have_text(ODD_NAME)
    expect(first.get_by_role("img", name="high priority")).to_have_text("!!!")
    expect(page).to_have_title(re.compile(r"^\(\d\) Ward"))
    for tile in page.locator(".tile canvas").all():
        wait_for_ink(tile)
    expect(page.locator("[data-patient=strap] .value")).to_have_text("75")
    expect(page.locator("[data-patient=sound] .rate")).to_contain_text("bpm · sound")

    assert page.evaluate("tones") == []
    page.get_by_role("button", name="Sound off").press("Enter")
    wait_for(lambda: page.evaluate("tones").count(880) >= 10, what="the high-priority burst")
    elsewhere = visit("patients/sound")
    expect(elsewhere.get_by_label("Other patients")).to_contain_text(f"{ODD_NAME}Asystole")
    elsewhere.close()

    for key in ("Tab", "Tab"):
        page.keyboard.press(key)
    expect(first.get_by_role("button")).to_be_focused()
    expect(first.get_by_role("button")).to_be_enabled()
    page.keyboard.press("Enter")
    expect(page.locator("[data-patient=pausé]")).to_contain_text("No alerts")
    expect(page.locator("[data-patient=fast] button").first).to_be_focused()
    page.locator("[data-patient=pausé] a").press("Enter")
    expect(page.get_by_role("heading", level=1)).to_have_text(ODD_NAME)
    expect(page.locator(".history")).to_contain_text(re.compile(r"Lasted (9|10|11) s · ack"))
    page.keyboard.press("Escape")
    expect(page.locator(".tile")).to_have_count(5)


@pytest.mark.parametrize(("view", "place"), [("", "[data-patient=fast]"), ("patients/fast", "")])
def test_a_rate_beyond_its_limit_takes_the_alerts_colour(visit, view, place):
    expect(visit(view).locator(f"{place} .value")).to_have_css("color", "rgb(255, 210, 63)")


def test_a_real_recording_fills_the_patients_view(visit):
    page = visit("patients/real")
    expect(page.locator(".legend h2")).to_have_text(["ECG", "SCG", "GCG", "Scalogram"])
    for canvas in page.locator(".lane canvas").all():
        wait_for_ink(canvas)
    expect(page.locator(".rate .value")).to_have_text(re.compile(r"^[789]\d$"))
    expect(page.locator("text.event")).to_have_text(
        [re.compile(r"AO \d\d"), re.compile(r"AC 3\d\d")]
    )
    for verdict in ("selected", "rejected"):
        expect(page.locator(f"polyline.{verdict}").first).to_be_attached()
    research = re.compile(rf"{RESEARCH_HEADING}.*stenosis[01]\.\d\d")
    expect(page.locator(".research")).to_contain_text(research)
    expect(page.get_by_text("LVET: how long it flows out")).to_be_visible()
    page.get_by_role("button", name="24 h").click()
    expect(page.locator("figcaption").first).to_contain_text("Heart rate")


@pytest.mark.parametrize(
    ("patient", "lanes"), [("sound", ["PCG", "Scalogram"]), ("strap", ["Beats"]), ("nobody", [])]
)
def test_a_phone_shows_what_the_sensors_allow(visit, patient, lanes):
    page = visit(f"patients/{patient}", width=340)
    expect(page.locator(".lane canvas, .tile canvas").first).to_be_visible()
    expect(page.locator(".legend h2")).to_have_text(lanes)
    expect(page.get_by_text("Ensemble beat")).to_have_count(0)
    assert page.evaluate("document.documentElement.scrollWidth") == 340


def test_a_silent_monitor_greys_the_page_within_three_seconds(visit, monitor):
    page = visit("patients/real")
    body = page.locator("body")
    page.clock.install()  # so that a busy machine cannot stretch the seconds
    page.reload()
    expect(page.locator(".lane").first).to_be_visible()
    expect(body).not_to_have_class(LOST)
    monitor.process.send_signal(signal.SIGSTOP)  # as with a pulled cable, nothing is closed
    try:
        page.wait_for_timeout(300)  # for an answer that was already on its way
        page.clock.run_for(2600)
        assert LOST.search(body.get_attribute("class") or "")
        expect(page.get_by_role("alert")).to_contain_text("Nothing here is live")
        expect(page.locator("main")).to_have_css("filter", "grayscale(1)")
    finally:
        monitor.process.send_signal(signal.SIGCONT)
    expect(body).not_to_have_class(LOST)


def test_the_page_comes_back_with_a_restarted_monitor(visit, monitor):
    page = visit("patients/sound")
    wait_for_ink(page.locator(".lane canvas").first)
    assert monitor.stop() == 0
    expect(page).to_have_title("Not live · Precordia")
    monitor.start()
    # The count is of the other patients' unacknowledged alerts, which outlive the restart.
    expect(page).to_have_title(re.compile(r"^\(\d\) sound · Precordia$"))
    wait_for_ink(page.locator(".lane canvas").first)
