"""Runs Home Assistant's core with only its MQTT integration, in Home Assistant's own Python.

    python run_core.py FOLDER BROKER_PORT PROTOCOL

It keeps every entity's state in FOLDER/states.json, and runs the automation of the manual, which
acknowledges an alert by its `id` attribute, when the file FOLDER/acknowledge names an entity.
"""

import asyncio
import json
import logging
import sys
from pathlib import Path
from types import MappingProxyType

from homeassistant import auth, bootstrap, config_entries, core, loader
from homeassistant.setup import async_setup_component


async def start(folder, port, protocol):
    hass = core.HomeAssistant(str(folder))
    hass.config.skip_pip = True
    loader.async_setup(hass)
    hass.config_entries = config_entries.ConfigEntries(hass, {})
    assert await bootstrap.async_load_base_functionality(hass)
    hass.auth = await auth.auth_manager_from_config(hass, [], [])
    assert await async_setup_component(hass, "homeassistant", {})
    entry = config_entries.ConfigEntry(
        data={"broker": "127.0.0.1", "port": port, "protocol": protocol},
        discovery_keys=MappingProxyType({}),
        domain="mqtt",
        minor_version=1,
        options={},
        source="user",
        subentries_data=None,
        title="Broker",
        unique_id=None,
        version=2,
    )
    await hass.config_entries.async_add(entry)
    await hass.async_start()
    return hass


async def main(folder, port, protocol):
    hass = await start(folder, port, protocol)
    while True:
        states = {s.entity_id: {**s.attributes, "is": s.state} for s in hass.states.async_all()}
        (folder / "new.json").write_text(json.dumps(states, default=str))
        (folder / "new.json").replace(folder / "states.json")
        if (request := folder / "acknowledge").exists() and (entity := request.read_text()):
            request.unlink()
            alert = states[entity]
            topic = f"precordia/{alert['patient']}/commands/acknowledge"
            message = {"topic": topic, "payload": json.dumps({"id": alert["id"]})}
            await hass.services.async_call("mqtt", "publish", message, blocking=True)
        await asyncio.sleep(0.1)


if __name__ == "__main__":
    logging.basicConfig(level=logging.WARNING)
    asyncio.run(main(Path(sys.argv[1]), int(sys.argv[2]), sys.argv[3]))
