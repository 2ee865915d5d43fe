"""Host, Origin and the login. Other sites' names appear only in headers sent to loopback."""

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

from precordia.monitor.config.network import HttpSettings
from precordia.monitor.web.access import KnownHosts
from precordia.tests.support.web import basic, episode, served, simulated, status, until

PATHS = ("/", "/js/main.js", "/metrics", "/api/ward", "/api/patients/a/alerts")
WAITING = [simulated("a", channels="ecg", speed=10, events=[episode("lead_off", 0, 1e6)])]


async def test_a_login_guards_all_but_the_health_check(tmp_path):
    async with served(tmp_path, WAITING, username="nurse", password="pä:ss") as (_, client):
        wrong = [None, basic("nurse", "pä"), basic("Nurse", "pä:ss"), {"Authorization": "Basic é"}]
        for path in PATHS:
            assert {await status(client, path, headers) for headers in wrong} == {401}
            assert await status(client, path, basic("nurse", "pä:ss")) == 200
        assert await status(client, "/api/patients/a/alerts/x/acknowledge", method="POST") == 401
        assert await status(client, "/healthz") == 200


async def test_another_site_can_neither_read_nor_acknowledge(tmp_path):
    async with served(tmp_path, WAITING, allowed_hosts="Ward.example") as (monitor, client):
        own, state = str(monitor.config.http.address), monitor.ward.patients["a"].state
        alert = await until(lambda: state.alert("lead_off"))
        acknowledge = f"/api/patients/a/alerts/{alert['id']}/acknowledge"
        for headers in (
            {"Origin": "http://other.example"},
            {"Origin": "http://127.0.0.1:3000"},
            {"Origin": "null"},
            {"Host": "other.example", "Origin": "http://other.example"},
            {"Host": "localhost.other.example"},
            {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "script"},
        ):
            assert {await status(client, path, headers) for path in PATHS} == {403}
            assert await status(client, acknowledge, headers, "POST") == 403
        assert await status(client, acknowledge) == 405
        assert state.alert("lead_off")["state"] == "raised"

        link = {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "document"}
        proxied = {"Host": "ward.example", "Origin": "https://ward.example"}
        for headers in (link, proxied, {"Host": "localhost:8765"}, {"Host": "[::1]:8765"}):
            assert await status(client, "/", headers) == 200
        assert await status(client, acknowledge, {"Origin": f"http://{own}"}, "POST") == 204
        await until(lambda: state.alert("lead_off")["state"] == "acknowledged")

        async with client.get("/api/ward") as response:
            assert "frame-ancestors 'none'" in response.headers["Content-Security-Policy"]
            assert response.headers["Cache-Control"] == "no-store"
        for path in (
            "/api/patients/b",
            "/api/patients/a/trends/year",
            "/js/%2e%2e/%2e%2e/trends.py",
        ):
            assert await status(client, path) == 404
        assert await status(client, "/api/ward?after=soon") == 400


def test_off_loopback_any_address_is_known_but_no_strange_name():
    hosts = KnownHosts(HttpSettings(listen="0.0.0.0:8765", username="nurse", password="x"))
    assert "192.0.2.7:8765" in hosts
    assert "other.example:8765" not in hosts
    assert "192.0.2.7:8765" not in KnownHosts(HttpSettings())


def test_allowed_hosts_are_read_as_browsers_send_them():
    settings = HttpSettings(allowed_hosts=["https://Ward.Example:8443/", "süd.example."])
    assert settings.allowed_hosts == ("ward.example", "xn--sd-xka.example")
    with pytest.raises(ValidationError, match="no wildcards"):
        HttpSettings(allowed_hosts="*.example")


@given(st.text(max_size=12), st.sampled_from(["", ".", "@", "/", "#", ":", "[", "\\"]))
def test_no_text_around_a_foreign_name_makes_it_known(text, joint):
    hosts = KnownHosts(HttpSettings())
    assert f"other.example{joint}{text}" not in hosts
    assert f"localhost{joint}{text}other.example" not in hosts
