"""What a scrape says. tests/dashboards/test_prometheus.py lints it, and runs queries on it."""

import asyncio

import pytest
from prometheus_client.parser import text_string_to_metric_families

from precordia.tests.support.web import episode, served, simulated


async def scrape_until(client, condition):
    """The first scrape that meets the condition, as values by name and any kind of alert."""
    async with asyncio.timeout(90):
        while True:
            families = text_string_to_metric_families(await (await client.get("/metrics")).text())
            values = {
                f"{s.name.removeprefix('precordia_')} {s.labels.get('kind', '')}".strip(): s.value
                for family in families
                for s in family.samples
            }
            if condition(values):
                return values
            await asyncio.sleep(0.2)


async def test_intervals_are_in_seconds(tmp_path):
    patient = simulated("a", channels=["ecg", "acc"], heart_rate_bpm=60, speed=20)
    async with served(tmp_path, [patient]) as (_, client):
        values = await scrape_until(client, lambda values: "lvet_seconds" in values)
    assert values["heart_rate_bpm"] == pytest.approx(60, abs=4)
    assert values["lvet_seconds"] == pytest.approx(0.31, abs=0.04)
    assert values["pep_from_q_seconds"] - values["pep_seconds"] == pytest.approx(0.04, abs=0.015)
    assert values["qrs_seconds"] == pytest.approx(0.09, abs=0.02)
    assert values["posture"] == values["activity"] == 1
    assert values["tst_seconds"] + values["tdt_seconds"] == pytest.approx(1, abs=0.06)


async def test_a_loose_lead_takes_the_rate_away_and_shows_as_an_alert(tmp_path):
    patient = simulated("a", channels="ecg", speed=20, events=[episode("lead_off", 20, 10_000)])
    async with served(tmp_path, [patient]) as (_, client):
        values = await scrape_until(client, lambda values: "alert_active lead_off" in values)
    assert values["beats_total"] > 15 and values["alert_level"] > 0
    assert "heart_rate_bpm" not in values


async def test_pauses_marks_and_unmonitored_time_are_counted(tmp_path):
    events = [episode("asystole", 20, 6), episode("lead_off", 40, 90)]
    patient = simulated("a", channels="ecg", speed=60, events=events)
    async with served(tmp_path, [patient]) as (monitor, client):
        monitor.ward.mark("a", "", "anna")
        values = await scrape_until(client, lambda values: values["monitored_seconds_total"] > 100)
        text = await (await client.get("/metrics")).text()
    assert (values["episodes_total pause"], values["episodes_total mark"]) == (1, 1)
    assert 0 < values["storage_used_bytes"] < values["storage_quota_bytes"]
    lead_off_s = float(text.split('reason="lead_off"} ')[1].split()[0])
    assert lead_off_s == pytest.approx(90, abs=4)
