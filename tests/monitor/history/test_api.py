"""The history of a running monitor, through its HTTP API."""

import asyncio

import jsonschema
import numpy as np
import pytest

from precordia.tests.support.web import episode, served, simulated, until

BED = "/api/v1/patients/bed"


async def get(client, path, schema=None, **query):
    """The answer to a query, which must match the OpenAPI description."""
    async with client.get(path, params=query) as response:
        assert response.status == 200, await response.text()
        answer = await response.json()
    if schema:
        description = await get(client, "/api/v1/openapi.json")
        jsonschema.validate(answer, description | {"$ref": f"#/components/schemas/{schema}"})
    return answer


async def test_events_can_be_listed_seen_marked_and_reviewed(tmp_path):
    events = [episode("asystole", 40, 8), episode("lead_off", 70, 10)]
    bed = simulated("bed", channels=["ecg", "acc_z"], speed=40, events=events)
    async with served(tmp_path, [bed]) as (monitor, client):
        patient = monitor.ward.patients["bed"]
        await until(lambda: patient.status.checkpoint.now_s > 150)
        async with client.post(f"{BED}/marks", json={"note": "<palpitations>"}) as response:
            mark = await response.json()
        assert (response.status, mark["message"], mark["source"]) == (201, "<palpitations>", "page")
        assert mark["value"] == pytest.approx(70, abs=8)
        origin = patient.status.started_at.timestamp()

        listed, query = [], {"limit": 1}
        while query.get("cursor", True):
            page = await get(client, "/api/v1/events", "Events", **query)
            listed += page["events"]
            query["cursor"] = page["next_cursor"]
        assert listed == (await get(client, "/api/v1/events"))["events"]
        assert listed[0] == mark
        assert not (await get(client, "/api/v1/events", after_number=mark["number"]))["events"]
        (asystole,) = (await get(client, "/api/v1/events", kind="asystole"))["events"]
        # The alert is still latched, but its condition is over.
        assert asystole["ended_at"] - asystole["began_at"] == pytest.approx(8.5, abs=1.5)

        span = {"from": asystole["began_at"] - 30, "to": asystole["ended_at"] + 30}
        strip = await get(client, f"{BED}/signals", "Signals", **span)
        assert strip["channels"].keys() == {"ecg", "acc_z"}
        assert all(None not in each["samples"][:-1] for each in strip["channels"].values())
        assert np.diff([beat["at"] for beat in strip["beats"]]).max() > 8

        trend = await get(client, f"{BED}/trends", "Trends")
        (gap,) = trend["gaps"]
        assert (gap["reason"], gap["began_at"] - origin) == ("lead_off", pytest.approx(72, abs=4))
        assert trend["series"]["heart_rate_bpm"][1] == pytest.approx(70, abs=8)

        before = await get(client, f"{BED}/summary", "Summary")
        assert before["pauses"] == 1
        assert all(extreme["has_strip"] for extreme in before["extremes"].values())
        review = {"verdict": "artefact", "note": "a loose strap"}
        for event in listed:
            if event["kind"] in ("asystole", "pause"):
                await client.put(f"{BED}/events/{event['id']}/review", json=review)
        reviewed = await get(client, f"{BED}/events/{asystole['id']}", "Event")
        assert (reviewed["verdict"], reviewed["review_note"]) == tuple(review.values())
        after = await get(client, f"{BED}/summary")
        assert after["pauses"] == 0
        assert "longest_pause_s" not in after["extremes"]

        for path, status in {
            "/api/v1/events?limit=0": 400,
            "/api/v1/events?cursor=nan_1": 400,
            "/api/v1/events?after_number=99999999999999999999": 400,
            "/api/v1/events?priority=urgent": 400,
            f"{BED}/signals?from=0&to=601": 400,
            f"{BED}/trends?from=inf": 400,
            f"{BED}/trends?from=2026-01-01T00:00": 400,
            f"{BED}/trends?from=2026-01-01T00:00+01:00&to=2026-12-31T00:00Z": 200,
            f"{BED}/trends?admission=7": 404,
            f"{BED}/events/none": 404,
            "/api/v1/patients/nobody/summary": 404,
        }.items():
            assert (await client.get(path)).status == status, path
        for body in b"[", b'{"note": 1}', b'{"note": "%s"}' % (b"x" * 501):
            assert (await client.post(f"{BED}/marks", data=body)).status == 400

        await monitor.ward.apply(monitor.config.model_copy(update={"patients": ()}))
        await asyncio.sleep(0.3)
        await monitor.database.flush()
        (stay,) = (await get(client, "/api/v1/admissions", "Admissions"))["admissions"]
        assert stay["discharged_at"] is not None
        # The unfinished minute is stored too.
        final = await get(client, f"{BED}/summary")
        assert final["monitored_s"] + sum(final["unmonitored_s"].values()) == pytest.approx(
            stay["ended_at"] - stay["began_at"], abs=2
        )
