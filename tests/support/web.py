"""The monitor with its HTTP server in this process, and patients as TOML for one outside it."""

import asyncio
import json
from base64 import b64encode
from contextlib import asynccontextmanager

import aiohttp

from precordia.monitor.accounts.users import User, UserStore, hash_password
from precordia.monitor.config import Config, load_config
from precordia.monitor.runtime.monitor import monitoring
from precordia.monitor.web.server import listen, serving

from .services import free_port


async def until(condition):
    """Like `services.wait_for`, inside the event loop."""
    async with asyncio.timeout(90):
        while not (value := condition()):
            await asyncio.sleep(0.02)
    return value


async def analyzer_of(monitor, patient):
    """The live analyzer of a patient of a monitor that runs in this process."""
    worker = monitor.ward.schedulers[0].host.worker
    return (await until(lambda: worker.sessions))[patient].analyzer


def simulated(patient, **settings):
    return {"id": patient, "devices": [{"driver": "simulator", **settings}]}


def episode(kind, at_s, duration_s):
    return {"kind": kind, "at_s": at_s, "duration_s": duration_s}


def basic(username, password):
    return {"Authorization": f"Basic {b64encode(f'{username}:{password}'.encode()).decode()}"}


async def status(client, path, headers=None, method="GET", **options):
    async with client.request(method, path, headers=headers, **options) as response:
        return response.status


def add_user(folder, name, role, patients=None, password="a long secret"):
    """Store a named user in a storage folder, and return the headers that sign them in."""
    user = User(name=name, role=role, patients=patients, password_hash=hash_password(password))
    UserStore(folder / "users.json").save(user)
    return basic(name, password)


def as_toml(patients):
    def value(given):
        if isinstance(given, dict):
            return "{" + ", ".join(pairs(given)) + "}"
        if isinstance(given, list | tuple):
            return "[" + ", ".join(map(value, given)) + "]"
        return json.dumps(given, default=str, ensure_ascii=False)

    def pairs(table):
        return [f"{key} = {value(item)}" for key, item in table.items() if item is not None]

    return "".join("\n".join(["[[patients]]", *pairs(patient), ""]) for patient in patients)


@asynccontextmanager
async def served(folder, patients, **http):
    """Yields the monitor and a client for it."""
    config = Config.model_validate(
        {
            "mqtt": {"url": f"embedded://127.0.0.1:{free_port()}"},
            "http": {"listen": f"127.0.0.1:{free_port()}", **http},
            "storage": {"dir": folder},
            "patients": patients,
        }
    )
    async with _served(config) as both:
        yield both


def served_from_file(folder, tables, head="", models=()):
    """Like `served`, from a config.toml that ends with `tables`, and that the monitor follows."""
    (path := folder / "config.toml").write_text(
        f'{head}\n[mqtt]\nurl = "embedded://127.0.0.1:{free_port()}"\n'
        f'[http]\nlisten = "127.0.0.1:{free_port()}"\n[storage]\ndir = "."\n{tables}',
        encoding="utf-8",
    )
    return _served(load_config(path), path, models)


@asynccontextmanager
async def _served(config, path=None, models=()):
    with listen(config.http.address) as listener:
        async with (
            monitoring(config, models, path) as monitor,
            serving(monitor, listener),
            aiohttp.ClientSession(f"http://{config.http.address}") as client,
        ):
            yield monitor, client
