"""The routes that change the ward: admissions, sensors, alarms and standby."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime
from functools import partial
from typing import Annotated, Any, Literal, Self

from aiohttp import web
from pydantic import Field, StringConstraints, field_validator, model_validator

from ...dashboards.wording import alert_title
from ...devices import discovery
from ...devices.ble.link import shared_adapter
from ...devices.driver import Driver
from ...stream.errors import PrecordiaError
from ...stream.messages import Payload
from ..alarms.rules import SCREENING, AlarmLimits, AlarmPolicy, all_rules
from ..config import editing
from ..config.changes import describe_alarm_changes
from ..config.tables import TopicLevel
from ..runtime.monitor import Monitor
from ..runtime.ward import LONGEST_STANDBY_MINUTES
from .inputs import Input, monitored_patient, read_body
from .permissions import caller, permit, require_role

_SCAN_S = 6
_LIMITS = [name for name in AlarmLimits.model_fields if name != "policy"]
# These keys say which sensor a device is.
_IDENTITY = ("name", "address", "port")

Text = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=200)]


class _Device(Input):
    """The part of a device's table that the page may write. No key of it takes a file's path."""

    driver: Literal[
        "polar",
        "movesense",
        "heart_rate",
        "nordic_uart",
        "shimmer",
        "serial",
        "audio",
        "mqtt",
        "simulator",
    ]
    name: Text | None = None
    address: Text | None = None
    port: Text | None = None  # It must be one that a scan finds.
    columns: Annotated[list[Text], Field(max_length=32)] | None = None
    rate: int | float | None = None
    optional: bool = False


class _Admission(Input):
    id: TopicLevel
    name: Text | None = None
    devices: Annotated[list[_Device], Field(min_length=1, max_length=8)]


class _AlarmChanges(Input):
    """New values for some limits and for some kinds' whole policy. None restores the default."""

    model_config = Input.model_config | {"extra": "allow"}
    __pydantic_extra__: dict[str, int | float | None]  # pyright: ignore
    policy: dict[str, AlarmPolicy | None] = Field(default_factory=dict)

    @field_validator("policy")
    @classmethod
    def _confirmed(cls, policy: dict[str, AlarmPolicy | None]) -> dict[str, AlarmPolicy | None]:
        """Each change needs its own confirmation, whatever the file has confirmed before."""
        for kind, each in policy.items():
            if each is not None and each.weakens(kind) and not each.confirmed:
                raise ValueError(f"this weakens {kind}, of high priority, and is not `confirmed`")
        return policy

    @model_validator(mode="after")
    def _known(self) -> Self:
        if unknown := (self.model_extra or {}).keys() - _LIMITS:
            raise ValueError(f"{min(unknown)!a} is no limit")
        return self

    def table(self) -> Payload:
        cleared = dict.fromkeys(AlarmPolicy.model_fields)
        policy = {
            kind: each and cleared | each.model_dump(exclude_unset=True)
            for kind, each in self.policy.items()
        }
        return {**(self.model_extra or {}), "policy": policy}


class _Standby(Input):
    minutes: float = Field(gt=0, le=LONGEST_STANDBY_MINUTES)


class WardApi:
    """Every change but a standby is written to config.toml, the only source of settings."""

    def __init__(self, monitor: Monitor) -> None:
        self._monitor = monitor
        self._ward = monitor.ward

    def routes(self) -> list[web.RouteDef]:
        patient = "/api/v1/patients/{patient}"
        return [
            web.get("/api/v1/settings", self._ward_settings),
            web.patch("/api/v1/alarms", self._set_ward_alarms),
            web.post("/api/v1/scan", self._scan),
            web.post("/api/v1/patients", self._admit),
            web.delete(patient, self._discharge),
            web.get(f"{patient}/settings", self._patient_settings),
            web.patch(f"{patient}/alarms", self._set_patient_alarms),
            web.post(f"{patient}/devices", self._set_device),
            web.put(f"{patient}/devices/{{device}}", self._set_device),
            web.delete(f"{patient}/devices/{{device}}", self._set_device),
            web.put(f"{patient}/standby", self._standby),
            web.delete(f"{patient}/standby", self._resume),
        ]

    @permit(filters_patients=True)
    async def _ward_settings(self, _: web.Request) -> web.Response:
        rules = all_rules() | dict.fromkeys(self._ward.models, SCREENING)
        return web.json_response(
            {
                "read_only": await self._why_read_only(),
                "alarms": self._monitor.config.alarms.model_dump(),
                "limits": {
                    name: {key: schema[key] for key in ("type", "default", "minimum", "maximum")}
                    for name, schema in AlarmLimits.model_json_schema()["properties"].items()
                    if name in _LIMITS
                },
                "kinds": {
                    kind: {
                        "title": alert_title(kind, rule.category),
                        "priority": rule.priority,
                        "delay_s": rule.raise_after_s,
                    }
                    for kind, rule in rules.items()
                },
            }
        )

    async def _patient_settings(self, request: web.Request) -> web.Response:
        patient = monitored_patient(self._monitor, request)
        devices = [
            {"device": name, "sensor": _sensor_of(device), "optional": device.optional}
            for name, device in patient.settings.named_devices().items()
        ]
        alarms = patient.settings.alarms.model_dump()
        return web.json_response(
            {"admission": patient.admission.number, "alarms": alarms, "devices": devices}
        )

    @permit(filters_patients=True)
    async def _scan(self, _: web.Request) -> web.Response:
        searches = {
            "Bluetooth": _bluetooth_sensors(),
            "Serial ports": asyncio.to_thread(discovery.serial_ports),
            "Sound inputs": asyncio.to_thread(discovery.audio_inputs),
        }
        results = await asyncio.gather(*searches.values(), return_exceptions=True)
        found, problems = [], []
        for title, result in zip(searches, results, strict=True):
            if isinstance(result, BaseException):
                problems.append(str(result) if title in str(result) else f"{title}: {result}")
            else:
                found += [
                    {"note": note, "device": keys, "in_use": self._wearer(keys) is not None}
                    for note, keys in result
                ]
        return web.json_response({"found": found, "problems": problems})

    async def _admit(self, request: web.Request) -> web.Response:
        given = await read_body(request, _Admission)
        if any(given.id.casefold() == id_.casefold() for id_ in self._ward.patients):
            raise web.HTTPConflict(text=f"Someone is already monitored as {given.id}.\n")
        patient = given.model_dump(exclude_defaults=True, exclude={"devices"}) | {
            "admitted": datetime.now(self._monitor.config.zone).isoformat(" ", "seconds"),
            "devices": [await self._checked(device) for device in given.devices],
        }
        await self._edit(request, partial(editing.admit, patient=patient))
        return web.Response(status=201)

    async def _discharge(self, request: web.Request) -> web.Response:
        patient = monitored_patient(self._monitor, request)
        return await self._edit(request, partial(editing.discharge, patient_id=patient.id))

    async def _set_device(self, request: web.Request) -> web.Response:
        patient, name = monitored_patient(self._monitor, request), request.match_info.get("device")
        device = None
        if request.method != "DELETE":
            device = await self._checked(await read_body(request, _Device), (patient.id, name))
        return await self._edit(
            request, lambda text: editing.set_device(text, patient.id, name, device)
        )

    async def _set_patient_alarms(self, request: web.Request) -> web.Response:
        patient = monitored_patient(self._monitor, request)
        changes = await read_body(request, _AlarmChanges)
        if changes.policy:
            require_role(caller(request), "admin")
        return await self._edit(
            request, lambda text: editing.set_alarms(text, patient.id, changes.table())
        )

    @permit("admin")
    async def _set_ward_alarms(self, request: web.Request) -> web.Response:
        changes, before = await read_body(request, _AlarmChanges), self._monitor.config.alarms
        done = await self._edit(
            request, lambda text: editing.set_alarms(text, None, changes.table())
        )
        if changed := describe_alarm_changes(before, self._monitor.config.alarms):
            self._ward.admissions.log_action(
                caller(request).name, "change", None, "; ".join(changed)
            )
        return done

    async def _standby(self, request: web.Request) -> web.Response:
        minutes = (await read_body(request, _Standby)).minutes
        patient = monitored_patient(self._monitor, request)
        self._ward.standby(patient.id, minutes, caller(request).name)
        return web.Response(status=204)

    async def _resume(self, request: web.Request) -> web.Response:
        self._ward.resume(monitored_patient(self._monitor, request).id, caller(request).name)
        return web.Response(status=204)

    async def _why_read_only(self) -> str | None:
        return await asyncio.to_thread(editing.why_read_only, self._monitor.live_config.path)

    async def _edit(self, request: web.Request, change: Callable[[str], str]) -> web.Response:
        who, live_config = caller(request), self._monitor.live_config
        if cause := await self._why_read_only():
            raise web.HTTPConflict(text=f"Nothing was changed, because {cause}.\n")
        try:
            await live_config.edit(change, who.name)
        except PrecordiaError as error:
            cause = str(error).removeprefix(f"{live_config.path}: ")
            if live_config.problem and who.patients is not None:  # It may name another patient.
                cause = "the saved config has a fault; ask an admin"
            raise web.HTTPBadRequest(text=f"The change is refused: {cause}.\n") from None
        return web.Response(status=204)

    async def _checked(
        self, device: _Device, replaced: tuple[str, str | None] | None = None
    ) -> Payload:
        """A device's table for the config. A port must exist, and the sensor must not be in use.

        `replaced` is the patient's id and the name of the device that it is to replace.
        """
        table = device.model_dump(exclude_defaults=True)
        if device.port is not None:
            ports = await asyncio.to_thread(discovery.serial_ports)
            if device.port not in (found.keys["port"] for found in ports):
                raise web.HTTPBadRequest(text="port: must be a serial port that a scan finds.\n")
        if self._wearer(table) not in (None, replaced):
            raise web.HTTPConflict(text="This sensor is already in use.\n")
        return table

    def _wearer(self, table: Payload) -> tuple[str, str] | None:
        """The patient who has the sensor that a table names, and their name for the device."""
        wanted = {str(table[key]).casefold() for key in _IDENTITY if key in table}
        for patient in self._ward.patients.values():
            for name, device in patient.settings.named_devices().items():
                if (_sensor_of(device) or "").casefold() in wanted:
                    return patient.id, name
        return None


def _sensor_of(device: Driver) -> str | None:
    values: list[Any] = [getattr(device, key, None) for key in _IDENTITY]
    return next((str(value) for value in values if value), None)


async def _bluetooth_sensors() -> list[discovery.DiscoveredDevice]:
    """The radio does one thing at a time, so this takes turns with the sensors that connect."""
    adapter, asked_at_s = shared_adapter(), asyncio.get_running_loop().time()
    with suppress(TimeoutError):
        async with asyncio.timeout(5 * _SCAN_S), adapter.lock:
            heard = await adapter.scan(_SCAN_S, asked_at_s=asked_at_s)
            return list(discovery.describe_sensors(heard))
    raise PrecordiaError("the radio is busy; try again")
