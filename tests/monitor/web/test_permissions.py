"""Roles, and users who are limited to some patients."""

import json
import re

import pytest
from aiohttp import web

from precordia.monitor.config.tables import PatientSettings
from precordia.tests.support.web import add_user, episode, served, simulated, status, until

WAITING = {"channels": "ecg", "speed": 10, "events": [episode("lead_off", 0, 1e6)]}
BEDS = [simulated("own", **WAITING), simulated("unseen", **WAITING)]


@pytest.fixture
def routes(monkeypatch):
    """Every method and path that the server has. It gains two routes that state no permission."""
    found, set_up = [], web.AppRunner

    async def careless(_):
        return web.Response(text="unseen")

    def runner(app, **options):
        app.add_routes([web.get("/new", careless), web.post("/new/{patient}", careless)])
        every = [(route.method, route.resource.canonical) for route in app.router.routes()]
        found.extend(each for each in every if each[0] != "HEAD")
        return set_up(app, **options)

    monkeypatch.setattr(web, "AppRunner", runner)
    return found


def filled(path, patient):
    return re.sub(r"\{\w+\}", "day", path.replace("{patient}", patient))


async def text_of(client, path, headers):
    async with client.get(path, headers=headers) as response:
        return await response.text(errors="replace")


async def test_every_route_keeps_to_the_role_and_the_patients(tmp_path, routes):
    viewer = add_user(tmp_path, "vera", "viewer")
    limited = add_user(tmp_path, "lena", "admin", ["own"])
    async with served(tmp_path, BEDS) as (monitor, client):
        await until(lambda: all(p.state.alert("lead_off") for p in monitor.ward.patients.values()))
        await monitor.database.flush()
        # The unlimited user comes first, so that the other might share her live updates.
        for path in "/api/ward", "/api/status", "/api/patients/own", "/metrics", "/api/v1/events":
            assert "unseen" in await text_of(client, path, viewer)
            assert "own" in await text_of(client, path, limited)
        for method, pattern in routes:
            if re.search(r"\.(js|css|svg|woff2)$|^/(healthz|api/session)$", pattern):
                continue
            path = filled(pattern, "unseen")
            assert await status(client, path, None, method) == 401, path
            if method != "GET":
                assert await status(client, path, viewer, method) == 403, path
            if "{patient}" in pattern:
                assert await status(client, path, limited, method) == 403, path
            if method == "GET" and pattern not in ("/", "/index.html"):
                for query in "", "?patient=unseen", "?admission=2":
                    answer = await text_of(client, filled(pattern, "own") + query, limited)
                    assert "unseen" not in answer, pattern + query
        assert await status(client, "/new/own", limited, "POST") == 200
        assert await status(client, "/nowhere", limited) == 404
        paths = json.loads(await text_of(client, "/api/v1/openapi.json", viewer))["paths"]
        described = {(method.upper(), path) for path in paths for method in paths[path]}
        assert described == {route for route in routes if route[1].startswith("/api/v1/")}


async def test_a_limited_user_does_not_see_the_beds_earlier_occupant(tmp_path):
    everyone = add_user(tmp_path, "nina", "nurse")
    limited = add_user(tmp_path, "lena", "nurse", ["own"])
    async with served(tmp_path, [BEDS[0] | {"name": "Earlier"}]) as (monitor, client):
        mark = monitor.ward.mark("own", "Earlier's note", "nina")
        later = PatientSettings.model_validate(BEDS[0] | {"admitted": "today"})
        await monitor.ward.apply(monitor.config.model_copy(update={"patients": (later,)}))
        await monitor.database.flush()
        for path in "admissions", "events", f"patients/own/events/{mark}", "events?admission=1":
            assert "Earlier" in await text_of(client, f"/api/v1/{path}", everyone)
            assert "Earlier" not in await text_of(client, f"/api/v1/{path}", limited)
        for number, wanted in ("2", 200), ("1", 403), ("01", 403), ("2&admission=1", 403):
            path = f"/api/v1/patients/own/summary?admission={number}"
            assert await status(client, path, limited) == wanted
        review = f"/api/v1/patients/own/events/{mark}/review"
        assert await status(client, review, limited, "PUT", json={"verdict": None}) == 404
